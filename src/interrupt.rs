//! Ends numerical work early, when it is stopped or a user's own code fails.
//!
//! The loops that call an operator have no way to return an error, and one would slow every step. So the error
//! unwinds the stack to the nearest [`catch`]. That is no panic: it prints nothing, and runs no hook.

use std::cell::{Cell, OnceCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, ErrorKind, Result};

thread_local!(static STOP: OnceCell<Arc<AtomicBool>> = const { OnceCell::new() });
thread_local!(static ONLY_SETS_UP: Cell<bool> = const { Cell::new(false) });

pub fn abort(error: Error) -> ! {
    resume_unwind(Box::new(error))
}

/// What `work` was changing is left half done, and must be dropped.
pub fn catch<R>(work: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|payload| Err(*payload.downcast().unwrap_or_else(|panic| resume_unwind(panic))))
}

/// Has [`poll`] on this thread obey the flag.
pub fn obey(stop: &Arc<AtomicBool>) {
    STOP.with(|cell| _ = cell.set(Arc::clone(stop)));
}

/// Aborts if a stop was asked for. Long loops of the set-up call it, since they have nothing to save.
pub fn poll() {
    if STOP.with(|cell| cell.get().is_some_and(|stop| stop.load(Ordering::Relaxed))) {
        abort(
            Error::new(ErrorKind::Interrupted, "stopped on request, during the set-up")
                .help("give the same command again to continue"),
        );
    }
}

/// Declares that this thread will never advance a chain.
pub fn only_set_up() {
    ONLY_SETS_UP.set(true);
}

/// As [`poll`], for code that chains call too. They must finish their step, and save.
pub fn poll_in_set_up() {
    if ONLY_SETS_UP.get() {
        poll();
    }
}
