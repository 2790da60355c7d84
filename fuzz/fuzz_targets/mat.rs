//! Fuzzes MAT files of versions 4 to 7.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| -> libfuzzer_sys::Corpus {
    ipula_fuzz::exercise_if(data.starts_with(b"MATLAB 5") || data.get(2..4) == Some(&[0, 0]), data)
});
