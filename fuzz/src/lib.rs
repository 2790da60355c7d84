//! What every fuzz target checks: a file is refused, or it reads and a map can be written like it.

use std::panic;
use std::sync::Once;

use ipula::ErrorKind;
use ipula::formats::{Choice, Origin, decode, decode_complex, encode_like};
use libfuzzer_sys::Corpus;

/// Reads `data` whole and cropped, if it is of the target's format.
pub fn exercise_if(is_of_format: bool, data: &[u8]) -> Corpus {
    // libFuzzer's hook aborts at once, even on a decoder's panic that the library turns into an
    // error. A panic that escapes the target still aborts without it.
    static PLAIN_HOOK: Once = Once::new();
    PLAIN_HOOK.call_once(|| drop(panic::take_hook()));
    if !is_of_format {
        return Corpus::Reject;
    }
    let mut cropped = Choice::default();
    cropped.crop = Some("1:,1:".to_owned());
    for choice in [Choice::default(), cropped] {
        let image = match decode(data, &choice).or_else(|_| decode_complex(data, &choice)) {
            Ok(image) => image,
            Err(error) => {
                assert_eq!(error.kind(), ErrorKind::BadInput);
                break;
            }
        };
        assert_eq!(image.axes.len(), image.values.ndim());
        let kept: Origin = serde_json::from_str(&serde_json::to_string(&image.origin).unwrap()).unwrap();
        assert_eq!(kept, image.origin);
        if image.is_complex() {
            continue;
        }
        if let Some((_, map)) = encode_like(&kept, image.values.view()).unwrap() {
            assert!(!map.is_empty());
        }
    }
    Corpus::Keep
}
