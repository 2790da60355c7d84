//! Fuzzes NumPy headers.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| -> libfuzzer_sys::Corpus {
    ipula_fuzz::exercise_if(data.starts_with(b"\x93NUMPY"), data)
});
