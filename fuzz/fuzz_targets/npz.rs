//! Fuzzes ZIP archives: NumPy's, with sparse matrices, and workbooks.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| -> libfuzzer_sys::Corpus {
    ipula_fuzz::exercise_if(data.starts_with(b"PK"), data)
});
