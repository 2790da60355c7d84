//! Fuzzes text tables.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| -> libfuzzer_sys::Corpus {
    ipula_fuzz::exercise_if(
        data.starts_with(b"\xff\xfe") || data.starts_with(b"\xfe\xff") || !data.contains(&0),
        data,
    )
});
