//! Turns a third-party decoder's failure, even a panic, into a refusal of the file.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use super::limits::damaged;
use crate::error::Result;

thread_local! {
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Runs one call into a decoder of `format`. After an error the decoder must not be used again.
pub(super) fn guarded<T, E: Display>(format: &str, call: impl FnOnce() -> Result<T, E>) -> Result<T> {
    // The hook is global, so it stays in place and passes on every panic but those caught here.
    static QUIET_HOOK: Once = Once::new();
    QUIET_HOOK.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !DECODING.get() {
                previous(info);
            }
        }));
    });
    let outer = DECODING.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(call));
    DECODING.set(outer);
    match outcome {
        Ok(result) => result.map_err(|cause| damaged(format, cause)),
        Err(_) => Err(damaged(format, "its data contradict each other")),
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;
    use crate::ErrorKind;

    #[test]
    fn a_decoders_panic_becomes_bad_input() {
        let error = guarded("TIFF", || -> Result<(), String> { panic!("index out of bounds") }).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::BadInput);
        assert!(!DECODING.get());
    }

    #[test]
    fn a_decoders_panic_prints_nothing() {
        let mut test = Command::new(std::env::current_exe().unwrap());
        let output = test.args(["a_decoders_panic_becomes_bad_input", "--nocapture"]).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"));
        assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    }
}
