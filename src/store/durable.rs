//! Writes that a crash leaves either whole or not made.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use rustix::io::Errno;

use crate::error::{IoContext, Result};

/// Writes and syncs a file that nothing reads yet.
pub fn write_new(path: &Path, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(File::create(path).doing("create the file", path)?);
    content(&mut out).and_then(|()| out.flush()).doing("write the file", path)?;
    sync(out.get_ref(), File::sync_all).doing("sync the file", path)
}

/// On macOS the standard library asks the drive itself to flush, which SMB, WebDAV and FUSE refuse, each with an
/// error of its own. A plain `fsync` is then the most that can be had. No other failure is tried again, because
/// the system reports a lost write only once.
pub fn sync(file: &File, fully: fn(&File) -> io::Result<()>) -> io::Result<()> {
    fully(file).or_else(|error| match Errno::from_io_error(&error) {
        Some(Errno::NOTSUP | Errno::INVAL | Errno::NOTTY) => Ok(rustix::fs::fsync(file)?),
        _ => Err(error),
    })
}

/// Replaces a file in one step. The caller holds a lock that makes it the only writer.
pub fn replace(path: &Path, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let partial = with_suffix(path, ".partial");
    write_new(&partial, content).inspect_err(|_| {
        // It would keep a full disk full. The write's own error is the one to report.
        let _ = fs::remove_file(&partial);
    })?;
    rename(&partial, path)
}

pub fn rename(from: &Path, to: &Path) -> Result<()> {
    fs::rename(from, to).doing("put the file in place", to)?;
    sync_parent(to)
}

pub fn create_folder(path: &Path) -> Result<()> {
    if !path.is_dir() {
        // Each new folder's name needs its own sync.
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).map(create_folder).transpose()?;
        fs::create_dir_all(path).doing("create the folder", path)?;
        sync_parent(path)?;
    }
    Ok(())
}

/// A new name survives a power cut only once its folder is synced.
pub fn sync_parent(path: &Path) -> Result<()> {
    sync_folder(path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new(".")))
}

pub fn sync_folder(folder: &Path) -> Result<()> {
    match File::open(folder).and_then(|folder| sync(&folder, File::sync_all)) {
        // Some network file systems cannot sync a folder, and do not need to.
        Err(error)
            if matches!(Errno::from_io_error(&error), Some(Errno::NOTSUP | Errno::INVAL | Errno::NOSYS)) =>
        {
            Ok(())
        }
        outcome => outcome.doing("sync the folder", folder),
    }
}

pub fn remove_if_present(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome.doing("remove the file", path),
    }
}

pub fn remove_folder_if_present(path: &Path) -> Result<()> {
    match fs::remove_dir_all(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome.doing("remove the folder", path),
    }
}

/// What a folder holds, or nothing if it does not exist.
pub fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        entries => entries
            .and_then(|all| all.map(|entry| Ok(entry?.path())).collect())
            .doing("list the folder", folder),
    }
}

pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
