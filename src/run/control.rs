//! How a caller steers and watches work in progress. None of it changes the results.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam::channel::{Receiver, Sender, unbounded};

use crate::error::{Error, ErrorKind, Result};

/// News of the work. Step counts include warm-up.
#[derive(Clone, Debug)]
pub enum Event {
    /// These chains, given with the steps that they have taken, are about to advance.
    Round {
        chains: Vec<(u32, u64)>,
        target: u64,
        ends_in_check: bool,
    },
    Advanced {
        chain: u32,
        steps: u64,
    },
    Merging {
        pixels: usize,
    },
    Merged {
        pixels: usize,
    },
    /// The work that the last `Round` or `Merging` announced is over.
    Done,
}

/// The threads that a run may use, and a flag that stops it.
#[derive(Clone, Debug, Default)]
pub struct Control {
    threads: Option<NonZeroUsize>,
    stop: Arc<AtomicBool>,
    events: Option<Sender<Event>>,
}

impl Control {
    /// Limits the threads. The default, and 0, is one for each core.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: NonZeroUsize::new(threads), ..self }
    }

    /// Once this flag is set, chains save at their next step, and the call ends with
    /// [`ErrorKind::Interrupted`].
    #[must_use]
    pub fn stop_flag(self, stop: Arc<AtomicBool>) -> Self {
        Self { stop, ..self }
    }

    pub(crate) fn stopper(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.stop)
    }

    pub(crate) fn thread_limit(&self) -> Option<NonZeroUsize> {
        self.threads
    }

    pub(crate) fn watched(self) -> (Self, Receiver<Event>) {
        let (sender, receiver) = unbounded();
        (Self { events: Some(sender), ..self }, receiver)
    }

    pub(crate) fn announce(&self, event: Event) {
        if let Some(events) = &self.events {
            // A watcher that has gone is no reason to stop.
            let _ = events.send(event);
        }
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    pub(crate) fn check_not_stopped(&self) -> Result<()> {
        if self.is_stopped() {
            return Err(Error::new(ErrorKind::Interrupted, "stopped on request; every step so far is saved")
                .help("give the same command again to continue"));
        }
        Ok(())
    }

    /// Does `work` on a pool of the chosen size.
    pub(crate) fn install<R: Send>(&self, work: impl FnOnce() -> Result<R> + Send) -> Result<R> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from)).build();
        pool.map_err(|error| {
            Error::new(ErrorKind::Io, format!("cannot start threads: {error}")).help("lower --threads")
        })?
        .install(work)
    }
}
