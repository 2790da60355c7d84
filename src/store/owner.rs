//! Names the process that holds a lock, so that others can tell whether it has ended.

use std::fmt::{self, Display};
use std::fs;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use rustix::io::Errno;
use rustix::process::{Pid, test_kill_process};

/// This host's name, as it can stand in a file's name.
static HOST: LazyLock<String> = LazyLock::new(|| {
    let name = rustix::system::uname().nodename().to_string_lossy().into_owned();
    name.replace(|c: char| !(c.is_ascii_alphanumeric() || "-_.".contains(c)), "_")
});

/// Containers can share a host name but not their process ids, and a reboot hands the ids out anew.
static PROCESS_TABLE: LazyLock<u32> = LazyLock::new(|| {
    let boot = fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let namespace = fs::read_link("/proc/self/ns/pid").unwrap_or_default();
    crc32fast::hash(&[&boot, namespace.as_os_str().as_encoded_bytes()].concat())
});

/// One claim by one process.
#[derive(Clone, Debug, PartialEq)]
pub struct Owner {
    pub host: String,
    pub pid: u32,
    process_table: u32,
    /// Tells apart the claims of one process, and of processes that were given the same id.
    serial: u64,
}

impl Owner {
    pub fn new() -> Self {
        static NEXT: LazyLock<AtomicU64> = LazyLock::new(|| {
            AtomicU64::new(std::time::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as u64))
        });
        let serial = NEXT.fetch_add(1, Ordering::Relaxed);
        Self { host: HOST.clone(), pid: std::process::id(), process_table: *PROCESS_TABLE, serial }
    }

    /// The inverse of `to_string`.
    pub fn parse(text: &str) -> Option<Self> {
        let mut parts = text.splitn(4, '.');
        Some(Self {
            process_table: parts.next()?.parse().ok()?,
            pid: parts.next()?.parse().ok()?,
            serial: parts.next()?.parse().ok()?,
            host: parts.next()?.to_owned(),
        })
    }

    /// `None` where the process cannot be seen from here.
    pub fn is_running(&self) -> Option<bool> {
        (self.host == *HOST && self.process_table == *PROCESS_TABLE).then_some(())?;
        let exists = test_kill_process(Pid::from_raw(self.pid.try_into().ok()?)?) != Err(Errno::SRCH);
        // A process that has ended keeps its id until its parent has waited for it.
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.pid)).unwrap_or_default();
        Some(exists && !stat.rsplit_once(") ").is_some_and(|(_, state)| state.starts_with('Z')))
    }
}

impl Display for Owner {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}.{}.{}.{}", self.process_table, self.pid, self.serial, self.host)
    }
}
