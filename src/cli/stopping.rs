//! Signals and deadlines. Both set the one flag that makes the chains save.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use crossbeam::channel::{RecvTimeoutError, bounded};
use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};

use crate::error::{Error, ErrorKind, Result};
use crate::run::Control;

/// A tenth of `--max-time` is kept for the last step and checkpoint, but no more than this.
const LONGEST_RESERVE: Duration = Duration::from_secs(120);
const INTERRUPTED: i32 = 75;

fn register(signal: i32, flag: Arc<AtomicBool>) -> Result<()> {
    signal_hook::flag::register(signal, flag)
        .map(drop)
        .map_err(|error| Error::new(ErrorKind::Io, format!("cannot handle signal {signal}: {error}")))
}

/// What every command needs.
pub fn prepare(control: Control, max_time: Option<Duration>) -> Result<Control> {
    // Unhandled, it ends the process at `ulimit -f`. Handled, the write fails, and its file can be named.
    register(SIGXFSZ, Arc::default())?;
    if let Some(time) = max_time {
        let stop = control.stopper();
        thread::spawn(move || {
            thread::sleep(time - (time / 10).min(LONGEST_RESERVE));
            tracing::info!("--max-time is nearly over");
            stop.store(true, Ordering::Relaxed);
        });
    }
    Ok(control)
}

pub fn stop_on_signals(control: Control) -> Result<Control> {
    [SIGINT, SIGTERM, SIGUSR1].into_iter().try_for_each(|signal| register(signal, control.stopper()))?;
    Ok(control)
}

/// Does work that has no step boundaries and nothing to save. It is safe against a kill, so a stop just exits.
pub fn abandon_on_stop<T>(control: &Control, work: impl FnOnce() -> T) -> T {
    let (working, done) = bounded::<()>(0);
    thread::scope(|scope| {
        scope.spawn(move || {
            while done.recv_timeout(Duration::from_millis(20)) == Err(RecvTimeoutError::Timeout) {
                if control.is_stopped() {
                    let remedy = "give the same command again to continue";
                    let _ = writeln!(io::stderr(), "interrupted: stopped while setting up\n  help: {remedy}");
                    std::process::exit(INTERRUPTED);
                }
            }
        });
        let _working = working;
        work()
    })
}

/// A number with a unit, or Slurm's `[D-]HH:MM:SS`. A bare number is in seconds.
pub fn parse_time(text: &str) -> Result<Duration, String> {
    let number = |text: &str| text.parse::<f64>().ok().filter(|&number| number >= 0.0);
    let with_unit = |(unit, seconds): (&str, f64)| Some(number(text.strip_suffix(unit)?)? * seconds);
    let as_clock = || {
        let (days, clock) = text.split_once('-').unwrap_or(("0", text));
        let [hours, minutes, seconds] = clock.split(':').collect::<Vec<_>>()[..] else { return None };
        Some(((number(days)? * 24.0 + number(hours)?) * 60.0 + number(minutes)?) * 60.0 + number(seconds)?)
    };
    let units = [("", 1.0), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86_400.0)];
    let seconds = units.into_iter().find_map(with_unit).or_else(as_clock).filter(|&seconds| seconds > 0.0);
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or_else(|| "give a time above zero, such as 90s, 30m, 12h, 2d or 1-12:00:00".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_with_a_unit_or_as_slurm_writes_them() {
        for (text, seconds) in
            [("90", 90), ("90s", 90), ("1.5m", 90), ("2d", 172_800), ("1-01:01:01", 90_061)]
        {
            assert_eq!(parse_time(text), Ok(Duration::from_secs(seconds)));
        }
        for text in ["", "0", "-5s", "nan", "inf", "1e300d", "10:30", "soon"] {
            assert!(parse_time(text).is_err(), "{text}");
        }
    }
}
