use std::fmt;

/// A failure, with a message that names its cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The class of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A bad URI, or a call that the cache's options do not allow.
    InvalidArgument,
    /// The program's RocksDB is not the one that Talus was built against, or lacks a feature.
    NotSupported,
    /// A snapshot's file could not be written.
    Io,
    /// Anything else, such as a lack of memory.
    Other,
}

impl Error {
    /// From the text of a `rocksdb::Status`, which starts with its code.
    pub(crate) fn from_status(status: &str) -> Self {
        let (kind, message) = [
            (ErrorKind::InvalidArgument, "Invalid argument: "),
            (ErrorKind::NotSupported, "Not implemented: "),
            (ErrorKind::Io, "IO error: "),
        ]
        .into_iter()
        .find_map(|(kind, code)| Some((kind, status.strip_prefix(code)?)))
        .unwrap_or((ErrorKind::Other, status));
        let message = message.to_owned();
        Self { kind, message }
    }

    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
