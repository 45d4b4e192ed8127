//! Reading whole files within a limit, and writing them atomically. The path `-` is a standard stream.

use std::io::{BufWriter, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use atomic_write_file::AtomicWriteFile;

use crate::error::{Error, Result};

const MOST_BYTES: u64 = 1 << 31;

fn is_stream(path: &Path) -> bool {
    path == Path::new("-")
}

pub(crate) fn describe(path: &Path) -> PathBuf {
    if is_stream(path) { "standard input".into() } else { path.into() }
}

pub(super) fn file_error(path: &Path, message: impl std::fmt::Display) -> Error {
    Error::File { path: describe(path), message: message.to_string() }
}

/// Names the file in an error that arose from its contents.
pub(crate) fn at_fault<T>(path: &Path, result: Result<T>) -> Result<T> {
    result.map_err(|error| if let Error::Invalid(message) = error { file_error(path, message) } else { error })
}

/// In lower case, and empty if there is none.
pub(crate) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let unreadable = |error| file_error(path, format!("cannot be read: {error}; check the path and its permissions"));
    let too_large = || file_error(path, "is larger than the limit of 2 GiB; split it");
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
        0 => Err(file_error(path, "is empty; give a file with data in it")),
        size if size > MOST_BYTES => Err(too_large()),
        _ => Ok(bytes),
    }
}

fn unwritable(path: &Path, error: std::io::Error) -> Error {
    let path = if is_stream(path) { Path::new("standard output") } else { path };
    file_error(path, format!("cannot be written: {error}; choose a place that exists, is writable and has room"))
}

/// A device or a pipe, which a rename would replace instead of writing to.
fn is_special(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| !metadata.is_file())
}

/// Opens a temporary file beside the target, which for a link is the file that it points to.
fn open_atomically(path: &Path) -> std::io::Result<AtomicWriteFile> {
    AtomicWriteFile::open(path.canonicalize().unwrap_or_else(|_| path.into()))
}

/// The file appears whole or not at all. A reader that closes its pipe early is no error.
pub(super) fn write_with(path: &Path, fill: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
    let buffered = |target: &mut dyn Write| {
        let mut writer = BufWriter::with_capacity(1 << 16, target);
        fill(&mut writer).and_then(|()| writer.flush())
    };
    let written = if is_stream(path) {
        buffered(&mut std::io::stdout().lock())
    } else if is_special(path) {
        std::fs::File::create(path).and_then(|mut file| buffered(&mut file))
    } else {
        open_atomically(path).and_then(|mut file| buffered(&mut file).and_then(|()| file.commit()))
    };
    written.or_else(|error| if error.kind() == ErrorKind::BrokenPipe { Ok(()) } else { Err(unwritable(path, error)) })
}

pub(crate) fn write_bytes(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    write_with(path, |output| output.write_all(bytes.as_ref()))
}

/// Fails now, before long work, if the file could not be written later.
pub(crate) fn ensure_writable(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Err(file_error(path, "is a folder; name a file"));
    }
    if is_stream(path) || is_special(path) {
        return Ok(());
    }
    open_atomically(path).and_then(AtomicWriteFile::discard).map_err(|error| unwritable(path, error))
}

/// Makes the folder if need be, and checks that it takes files.
pub(crate) fn ensure_folder(folder: &Path) -> Result<()> {
    let probe = || AtomicWriteFile::open(folder.join("probe"))?.discard();
    std::fs::create_dir_all(folder).and_then(|()| probe()).map_err(|error| unwritable(folder, error))
}
