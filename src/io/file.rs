//! Reading whole files within a limit, and blaming them for errors. The path `-` is a standard stream.

use std::io::Read;
use std::path::{Path, PathBuf};

use crate::error::{Error, ErrorKind, Result};

const MOST_BYTES: u64 = 1 << 31;

pub(super) fn is_stream(path: &Path) -> bool {
    path == Path::new("-")
}

pub(crate) fn describe(path: &Path) -> PathBuf {
    if is_stream(path) { "standard input".into() } else { path.into() }
}

pub(crate) fn unsuitable(path: &Path, message: impl std::fmt::Display) -> Error {
    ErrorKind::Unsuitable.in_file(&describe(path), message)
}

pub(super) fn unreadable(path: &Path, error: std::io::Error) -> Error {
    ErrorKind::Unreadable
        .in_file(&describe(path), format!("cannot be read: {error}; check the path and its permissions"))
}

/// Names the file in an error that arose from its contents.
pub(crate) fn at_fault<T>(path: &Path, result: Result<T>) -> Result<T> {
    result.map_err(|error| if let Error::Invalid(message) = error { unsuitable(path, message) } else { error })
}

/// In lower case, and empty if there is none.
pub(crate) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let unreadable = |error| unreadable(path, error);
    let too_large = || unsuitable(path, "is larger than the limit of 2 GiB; split it");
    let mut bytes = Vec::new();
    if is_stream(path) {
        std::io::stdin().lock().take(MOST_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    } else {
        let file = std::fs::File::open(path).map_err(unreadable)?;
        let size = file.metadata().map_err(unreadable)?.len();
        if size > MOST_BYTES {
            return Err(too_large());
        }
        bytes.reserve_exact(size as usize + 1);
        file.take(MOST_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    }
    match bytes.len() as u64 {
        0 => Err(unsuitable(path, "is empty; give a file with data in it")),
        size if size > MOST_BYTES => Err(too_large()),
        _ => Ok(bytes),
    }
}
