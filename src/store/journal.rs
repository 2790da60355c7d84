//! An append-only file, of which a checkpoint commits a length and a checksum.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use serde::{Deserialize, Serialize};

use super::durable;
use crate::error::{IoContext, Result};

const BUFFER: usize = 1 << 16;
/// Another thread syncs the file after so many bytes, so that a commit has little left to wait for.
const WRITE_BEHIND: u64 = 1 << 24;

/// The committed start of a journal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Extent {
    pub len: u64,
    pub checksum: u32,
}

impl Extent {
    /// Whether the file holds these bytes: at least so many, and with `read`, the right ones.
    pub fn is_held_by(self, path: &Path, read: bool) -> Result<bool> {
        let file = match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(self.len == 0),
            file => file.doing("open the file", path)?,
        };
        let long_enough = file.metadata().doing("open the file", path)?.len() >= self.len;
        if !(long_enough && read) {
            return Ok(long_enough);
        }
        let (mut committed, mut hasher, mut buffer) =
            (file.take(self.len), crc32fast::Hasher::new(), vec![0; BUFFER]);
        loop {
            match committed.read(&mut buffer).doing("read the file", path)? {
                0 => return Ok(hasher.finalize() == self.checksum),
                count => hasher.update(&buffer[..count]),
            }
        }
    }
}

pub struct Journal {
    path: PathBuf,
    out: BufWriter<Arc<File>>,
    written: Extent,
    /// The length that the disk has been told to take.
    sent_len: u64,
    syncing: Option<JoinHandle<io::Result<()>>>,
}

impl Journal {
    /// Opens or creates the file, and drops whatever lies past the committed extent.
    pub fn open(path: PathBuf, committed: Extent) -> Result<Self> {
        // Not in append mode: a writer that has lost its lock can then only repeat bytes in their own place.
        let opened = OpenOptions::new().write(true).create(true).truncate(false).open(&path);
        let mut file = opened.doing("open the file", &path)?;
        file.set_len(committed.len).doing("shorten the file", &path)?;
        file.seek(SeekFrom::End(0)).doing("open the file", &path)?;
        Ok(Self {
            path,
            out: BufWriter::with_capacity(BUFFER, Arc::new(file)),
            written: committed,
            sent_len: committed.len,
            syncing: None,
        })
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.out.write_all(bytes).doing("write the file", &self.path)?;
        let mut hasher = crc32fast::Hasher::new_with_initial(self.written.checksum);
        hasher.update(bytes);
        self.written = Extent { len: self.written.len + bytes.len() as u64, checksum: hasher.finalize() };
        if self.written.len - self.sent_len >= WRITE_BEHIND
            && self.syncing.as_ref().is_none_or(JoinHandle::is_finished)
        {
            self.start_syncing()?;
        }
        Ok(())
    }

    /// Sends all that was appended to the disk, and does not wait. So several files can be synced at once.
    pub fn start_syncing(&mut self) -> Result<()> {
        if self.sent_len == self.written.len {
            return Ok(());
        }
        self.finish_syncing()?;
        self.out.flush().doing("write the file", &self.path)?;
        let file = Arc::clone(self.out.get_ref());
        match thread::Builder::new().spawn(move || durable::sync(&file, File::sync_data)) {
            Ok(thread) => self.syncing = Some(thread),
            // There is no thread to spare.
            Err(_) => {
                durable::sync(self.out.get_ref(), File::sync_data).doing("sync the file", &self.path)?
            }
        }
        self.sent_len = self.written.len;
        Ok(())
    }

    /// The system reports a failed write to one sync only, so that thread's outcome must not be lost.
    fn finish_syncing(&mut self) -> Result<()> {
        let outcome =
            self.syncing.take().map_or(Ok(()), |thread| thread.join().expect("a sync does not panic"));
        outcome.doing("sync the file", &self.path)
    }

    /// Puts all that was appended on the disk.
    pub fn commit(&mut self) -> Result<Extent> {
        self.start_syncing()?;
        self.finish_syncing()?;
        Ok(self.written)
    }
}
