//! Fuzzes NIfTI headers.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| -> libfuzzer_sys::Corpus {
    ipula_fuzz::exercise_if(
        [348_u32, 540]
            .iter()
            .any(|size| data.starts_with(&size.to_le_bytes()) || data.starts_with(&size.to_be_bytes())),
        data,
    )
});
