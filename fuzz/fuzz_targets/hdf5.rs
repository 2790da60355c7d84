//! Fuzzes HDF5 and its layouts.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| -> libfuzzer_sys::Corpus {
    ipula_fuzz::exercise_if(data.starts_with(b"\x89HDF") || data.starts_with(b"MATLAB 7"), data)
});
