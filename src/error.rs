//! The one error type.

use std::fmt::Display;
use std::path::Path;

/// A result with gstar's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure whose message names the file or field, the place and the fix.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// What sort of failure an [`Error`] is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Malformed input, options or model.
    Invalid,
    /// A name that stands for nothing.
    NotFound,
    /// Something larger, or more work, than a limit allows.
    Limit,
    /// The caller cancelled, or the deadline passed.
    Cancelled,
    /// A file or connection failed.
    Io,
    /// A fault in gstar.
    Internal,
}

impl Error {
    /// What sort of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    /// `what` has more than `limit` of something; `flag` raises the limit.
    pub(crate) fn limit(what: impl Display, limit: impl Display, flag: &str) -> Self {
        Self::new(ErrorKind::Limit, format!("{what} exceeds the limit of {limit}; raise {flag}"))
    }

    pub(crate) fn io(path: impl AsRef<Path>, error: std::io::Error) -> Self {
        Self::new(ErrorKind::Io, format!("{}: {error}", path.as_ref().display()))
    }

    /// Puts a place (a file, a line, a field) in front of the message.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { kind: self.kind, message: format!("{place}: {}", self.message) }
    }
}
