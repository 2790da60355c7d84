//! Fuzzes DICOM meta information, fragments, RLE and geometry.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| -> libfuzzer_sys::Corpus {
    ipula_fuzz::exercise_if(data.get(128..132) == Some(b"DICM") || matches!(data, [2 | 8, 0, ..]), data)
});
