//! How a caller steers and watches work in progress. None of it changes the results.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};

use crate::error::{Error, ErrorKind, Result};
use crate::interrupt;

/// News of the work. Step counts include warm-up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A stage of the set-up begins.
    #[non_exhaustive]
    Preparing {
        /// What it does, in words.
        stage: &'static str,
    },
    /// Chains are about to advance. Where a stack is sampled in parts, each part of a chain has a number of its own.
    #[non_exhaustive]
    Round {
        /// Each chain's number, and the steps that it has taken.
        chains: Vec<(u32, u64)>,
        /// The step at which they stop.
        target: u64,
        /// Whether convergence is checked there.
        ends_in_check: bool,
    },
    /// A chain has got further.
    #[non_exhaustive]
    Advanced {
        /// Its number.
        chain: u32,
        /// The steps that it has taken.
        steps: u64,
    },
    /// The draws are about to be summarised.
    #[non_exhaustive]
    Merging {
        /// The pixels in all.
        pixels: usize,
    },
    /// More of them have been.
    #[non_exhaustive]
    Merged {
        /// The pixels since the last such event.
        pixels: usize,
    },
    /// The work that the last `Preparing`, `Round` or `Merging` announced is over.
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

    /// Also returns a channel of the work's events. It closes when the last copy of the control is dropped.
    #[must_use]
    pub fn watched(self) -> (Self, Receiver<Event>) {
        let (sender, receiver) = channel();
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

    /// Does `work` on a pool of the chosen size, which logs where the calling thread does.
    pub(crate) fn install<R: Send>(&self, work: impl FnOnce() -> Result<R> + Send) -> Result<R> {
        let (threads, stop) = (self.threads.map_or(0, usize::from), self.stopper());
        let log = tracing::dispatcher::get_default(tracing::Dispatch::clone);
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .start_handler(move |_| interrupt::obey(&stop))
            .spawn_handler(|worker| {
                let log = log.clone();
                let run = move || tracing::dispatcher::with_default(&log, || worker.run());
                std::thread::Builder::new().spawn(run).map(drop)
            })
            .build();
        pool.map_err(|error| {
            Error::new(ErrorKind::Io, format!("cannot start threads: {error}")).help("lower --threads")
        })?
        .install(|| interrupt::catch(work))
    }
}
