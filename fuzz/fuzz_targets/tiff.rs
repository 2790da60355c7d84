//! Fuzzes TIFF directories and stack descriptions.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| -> libfuzzer_sys::Corpus {
    ipula_fuzz::exercise_if(data.starts_with(b"II") || data.starts_with(b"MM"), data)
});
