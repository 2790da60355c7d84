//! Does the work on another thread, so that the calling one is free for signals and progress.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use ipula::Control;
use pyo3::prelude::*;

use crate::errors;
use crate::log::{Line, Log};
use crate::progress::Progress;

/// How often Python gets to see signals and progress.
const TICK: Duration = Duration::from_millis(50);

/// What is needed of an `ipula._progress.Supervisor`.
#[derive(FromPyObject)]
pub struct Supervisor<'py> {
    /// 0 is one for each core.
    pub threads: usize,
    hear: Bound<'py, PyAny>,
}

impl Supervisor<'_> {
    /// An exception from a signal's handler or from `hear` stops the work, and is raised once that has saved.
    pub fn watch<R: Send>(&self, work: impl FnOnce(&Control) -> ipula::Result<R> + Send) -> PyResult<R> {
        let (py, stop) = (self.hear.py(), Arc::new(AtomicBool::new(false)));
        let (control, events) =
            Control::default().threads(self.threads).stop_flag(Arc::clone(&stop)).watched();
        let ((log, lines), (working, mut ended)) = (channel(), channel::<()>());
        thread::scope(|scope| {
            let worker = thread::Builder::new().stack_size(8 << 20).spawn_scoped(scope, move || {
                let _working = working;
                tracing::subscriber::with_default(Log(log), || work(&control))
            })?;
            let mut progress = Progress::default();
            let heard = loop {
                let ended = &mut ended;
                let is_over = py.detach(move || ended.recv_timeout(TICK) != Err(RecvTimeoutError::Timeout));
                events.try_iter().for_each(|event| progress.note(event));
                let heard =
                    py.check_signals().and_then(|()| self.tell(&progress, lines.try_iter().collect()));
                if is_over || heard.is_err() {
                    break heard;
                }
            };
            stop.store(true, Ordering::Relaxed);
            // A user's operator needs the interpreter to finish its step.
            let outcome = py.detach(|| worker.join());
            heard?;
            outcome
                .map_err(|payload| errors::of_panic(py, &*payload))?
                .map_err(|error| errors::translate(py, &error))
        })
    }

    fn tell(&self, progress: &Progress, lines: Vec<Line>) -> PyResult<()> {
        self.hear.call1((progress.stage, progress.done, progress.total, lines)).map(drop)
    }
}
