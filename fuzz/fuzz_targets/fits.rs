//! Fuzzes FITS headers and compressed tiles.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| -> libfuzzer_sys::Corpus {
    ipula_fuzz::exercise_if(data.starts_with(b"SIMPLE  ="), data)
});
