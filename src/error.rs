//! The one error type: what went wrong, where, and what to do about it.

use std::fmt::{self, Display};
use std::io;
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;

/// The result of everything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The error of a user's own operator or function.
pub type UserError = Box<dyn std::error::Error + Send + Sync>;

/// The class of an [`Error`]. Each has its own exit status in the command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Reading or writing failed, or stored data are damaged.
    Io,
    /// The request was refused, and nothing was changed.
    BadInput,
    /// A chain's state became non-finite or ran away.
    Diverged,
    /// The work was stopped on request. It is saved, and can be resumed.
    Interrupted,
    /// A user's own operator or function returned an error, which is the [`source`](std::error::Error::source).
    /// The last checkpoints are whole.
    UserCode,
}

/// A failure with its cause, its place and its remedy.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    cause: String,
    place: Option<String>,
    remedy: Option<String>,
    source: Option<Arc<AssertUnwindSafe<UserError>>>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, cause: impl Display) -> Self {
        Self { kind, cause: cause.to_string(), place: None, remedy: None, source: None }
    }

    pub(crate) fn bad_input(cause: impl Display) -> Self {
        Self::new(ErrorKind::BadInput, cause)
    }

    pub(crate) fn of_user(name: &str, source: UserError) -> Self {
        let error =
            Self::new(ErrorKind::UserCode, format!("the program's own code failed: {source}")).at(name);
        Self { source: Some(Arc::new(AssertUnwindSafe(source))), ..error }
            .help("mend it, and run the program again: the run goes on from its last checkpoint")
    }

    /// A failed operation on one of our own files. `action` completes "cannot …".
    pub(crate) fn io(action: &str, path: &Path, source: &io::Error) -> Self {
        let remedy = match source.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
                "make room, then give the same command again: the run goes on from its last checkpoint"
            }
            _ => "check the path, its permissions and the disk, then give the same command again",
        };
        Self::new(ErrorKind::Io, format!("cannot {action}: {source}")).at(path.display()).help(remedy)
    }

    /// Names the place. A later, outer place (a key) goes before an inner one (the file it names).
    pub(crate) fn at(mut self, place: impl Display) -> Self {
        self.place = Some(match self.place {
            Some(inner) => format!("{place}: {inner}"),
            None => place.to_string(),
        });
        self
    }

    pub(crate) fn help(mut self, remedy: impl Display) -> Self {
        self.remedy = Some(remedy.to_string());
        self
    }

    /// The class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.cause)?;
        if let Some(place) = &self.place {
            write!(out, "\n  --> {place}")?;
        }
        if let Some(remedy) = &self.remedy {
            write!(out, "\n  help: {remedy}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.source.as_ref().map(|source| &*source.0 as _)
    }
}

/// Attaches the action and the file to an I/O failure.
pub(crate) trait IoContext<T> {
    fn doing(self, action: &str, path: &Path) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn doing(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|source| Error::io(action, path, &source))
    }
}

/// A shape as users read it, such as `128×96`.
pub(crate) fn show_shape(shape: &[usize]) -> String {
    if shape.is_empty() {
        return "a single value".to_owned();
    }
    shape.iter().map(usize::to_string).collect::<Vec<_>>().join("×")
}
