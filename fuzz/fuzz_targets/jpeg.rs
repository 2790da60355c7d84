//! Fuzzes JPEG's segments and its lossless coding.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| -> libfuzzer_sys::Corpus {
    ipula_fuzz::exercise_if(data.starts_with(b"\xff\xd8\xff"), data)
});
