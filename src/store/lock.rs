//! One writer at a time. The system releases a lock when its process ends, however that happens.

use std::fs::{File, OpenOptions, TryLockError};
use std::path::Path;

use crate::error::{Error, IoContext, Result};

/// Held until dropped.
pub struct Lock {
    _file: File,
}

fn open(path: &Path) -> Result<File> {
    OpenOptions::new().append(true).create(true).open(path).doing("open the lock", path)
}

impl Lock {
    /// Refuses if another process holds it. `what` names the thing that it guards.
    pub fn take(path: &Path, what: &str) -> Result<Self> {
        let file = open(path)?;
        match file.try_lock() {
            Ok(()) => Ok(Self { _file: file }),
            Err(TryLockError::WouldBlock) => {
                Err(Error::bad_input(format!("{what} is being written by another process"))
                    .at(path.display())
                    .help("wait for that process to end, or stop it"))
            }
            Err(TryLockError::Error(error)) => Err(Error::io("take the lock", path, &error)),
        }
    }

    /// Waits for its turn.
    pub fn wait_for(path: &Path) -> Result<Self> {
        let file = open(path)?;
        file.lock().doing("take the lock", path)?;
        Ok(Self { _file: file })
    }
}
