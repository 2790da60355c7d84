//! Shows the work's events: as bars on a terminal, and as plain lines in a log.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::Receiver;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, MultiProgress, ProgressBar, ProgressStyle};

use crate::run::Event;

/// The first line about a stretch of work comes after this time, and each later one after twice the last wait, up to
/// the second.
const LOG_INTERVAL: (Duration, Duration) = (Duration::from_secs(30), Duration::from_secs(1800));
/// With more chains than this, only their total gets a bar.
const MOST_CHAIN_BARS: usize = 8;

/// Sets up logging, and shows events until their channel closes.
pub fn start(events: Receiver<Event>) -> JoinHandle<()> {
    // indicatif draws nothing where stderr is no terminal.
    let bars = MultiProgress::new();
    let above_bars = AboveBars(bars.clone());
    let log = tracing_subscriber::fmt()
        .with_target(false)
        .log_internal_errors(false)
        .with_writer(move || above_bars.clone());
    let on_terminal = io::stderr().is_terminal();
    if on_terminal {
        log.without_time().init()
    } else {
        log.init()
    }
    thread::spawn(move || {
        let (mut task, mut follows_check) = (None, false);
        for event in events {
            match (event, &mut task) {
                (Event::Round { chains, target, ends_in_check }, _) => {
                    task = Some(Task::sampling(&bars, &chains, target, ends_in_check));
                    // The line of a check that fails says where the next round leads.
                    if !on_terminal && !std::mem::replace(&mut follows_check, ends_in_check) {
                        tracing::info!("sampling to step {target}, warm-up included");
                    }
                }
                (Event::Merging { pixels }, _) => {
                    task = Some(Task::new(&bars, "merging", "pixels", 0, pixels as u64))
                }
                (Event::Advanced { chain, steps }, Some(task)) => task.advance_chain(chain, steps),
                (Event::Merged { pixels }, Some(task)) => task.total.inc(pixels as u64),
                _ => task = None,
            }
            if let Some(task) = task.as_mut().filter(|_| !on_terminal) {
                task.log_now_and_then();
            }
        }
    })
}

/// Writes log lines without tearing the bars.
#[derive(Clone)]
struct AboveBars(MultiProgress);

impl Write for AboveBars {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.0.suspend(|| io::stderr().write_all(line)).map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// One stretch of work. Its bars go when it is dropped.
struct Task {
    total: ProgressBar,
    chains: BTreeMap<u32, ProgressBar>,
    logged_at: Instant,
    interval: Duration,
}

fn bar(label: String, tail: &str, done: u64, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{prefix:>9}} {{bar:24}} {{pos}}/{{len}} {tail}"));
    let bar = ProgressBar::hidden().with_style(style.expect("a fixed template")).with_prefix(label);
    bar.set_length(length);
    bar.set_position(done);
    // What was done before this process started says nothing of the rate.
    bar.reset_eta();
    bar
}

impl Task {
    fn new(bars: &MultiProgress, label: &str, unit: &str, done: u64, length: u64) -> Self {
        let total = bars.add(
            bar(label.to_owned(), &format!("{unit}, {{eta}} {{msg}}"), done, length).with_message("left"),
        );
        Self { total, chains: BTreeMap::new(), logged_at: Instant::now(), interval: LOG_INTERVAL.0 }
    }

    fn sampling(bars: &MultiProgress, chains: &[(u32, u64)], target: u64, ends_in_check: bool) -> Self {
        let done = chains.iter().map(|&(_, steps)| steps).sum();
        let mut task = Self::new(bars, "sampling", "steps", done, target * chains.len() as u64);
        if ends_in_check {
            task.total.set_message("to the next check");
        }
        for &(chain, steps) in chains {
            let bar = bar(format!("chain {chain}"), "", steps, target);
            task.chains.insert(chain, if chains.len() <= MOST_CHAIN_BARS { bars.add(bar) } else { bar });
        }
        task
    }

    fn advance_chain(&self, chain: u32, steps: u64) {
        if let Some(bar) = self.chains.get(&chain) {
            self.total.inc(steps.saturating_sub(bar.position()));
            bar.set_position(steps);
        }
    }

    fn log_now_and_then(&mut self) {
        if self.logged_at.elapsed() >= self.interval {
            (self.logged_at, self.interval) = (Instant::now(), LOG_INTERVAL.1.min(2 * self.interval));
            let (bar, length) = (&self.total, self.total.length().unwrap_or(0));
            tracing::info!(
                "{}: {} of {length}, {} {}",
                bar.prefix(),
                bar.position(),
                HumanDuration(bar.eta()),
                bar.message()
            );
        }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.chains.values().chain([&self.total]).for_each(ProgressBar::finish_and_clear);
    }
}
