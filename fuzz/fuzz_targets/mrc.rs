//! Fuzzes MRC headers.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| -> libfuzzer_sys::Corpus {
    ipula_fuzz::exercise_if(data.get(208..211) == Some(b"MAP"), data)
});
