//! Reading files within a limit and through gzip, and blaming them for errors. The path `-` is a standard stream.

use std::io::{Cursor, ErrorKind as IoErrorKind, Read};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;

use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_memory;

const MOST_BYTES: u64 = 1 << 31;
/// Enough of a file's start for any signature, and for the header of a `.npy`.
const START_BYTES: u64 = 8192;
const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

pub(crate) fn is_stream(path: &Path) -> bool {
    path == Path::new("-")
}

pub(crate) fn describe(path: &Path) -> PathBuf {
    if is_stream(path) { "standard input".into() } else { path.into() }
}

pub(crate) fn unsuitable(path: &Path, message: impl std::fmt::Display) -> Error {
    ErrorKind::Unsuitable.in_file(&describe(path), message)
}

pub(super) fn unreadable(path: &Path, error: std::io::Error) -> Error {
    match error.kind() {
        IoErrorKind::OutOfMemory => unsuitable(path, "does not fit in memory; free some, or cut the file into parts"),
        IoErrorKind::InvalidInput | IoErrorKind::InvalidData | IoErrorKind::UnexpectedEof => {
            unsuitable(path, format!("cannot be unpacked ({error}), so it is damaged or cut off; copy it again"))
        }
        _ => ErrorKind::Unreadable
            .in_file(&describe(path), format!("cannot be read: {error}; check the path and its permissions")),
    }
}

/// Names the file in an error that arose from its contents.
pub(crate) fn at_fault<T>(path: &Path, result: Result<T>) -> Result<T> {
    result.map_err(|error| if let Error::Invalid(message) = error { unsuitable(path, message) } else { error })
}

/// Splits `FILE:NAME`, which names a sheet of a workbook or an array of an archive. A path that exists is only a file.
pub(crate) fn file_and_part(path: &Path) -> (&Path, Option<&str>) {
    let split = path.to_str().filter(|_| !path.exists()).and_then(|text| text.rsplit_once(':'));
    match split {
        Some((file, part)) if Path::new(file).is_file() => (Path::new(file), Some(part)),
        _ => (path, None),
    }
}

/// An open file whose start has been read, so that it can be judged before the rest is.
pub(super) struct OpenFile<'a> {
    path: &'a Path,
    pub start: Vec<u8>,
    rest: Box<dyn Read + 'a>,
    /// In bytes, and 0 if that is not known.
    size: u64,
}

impl<'a> OpenFile<'a> {
    /// A file that is compressed with gzip is unpacked as it is read.
    pub fn open(path: &'a Path) -> Result<Self> {
        let source = if is_stream(path) {
            Self::of(path, std::io::stdin().lock(), 0)?
        } else {
            let file = std::fs::File::open(path).map_err(|error| unreadable(path, error))?;
            let size = file.metadata().map_err(|error| unreadable(path, error))?.len();
            Self::of(path, file, size)?
        };
        if source.start.starts_with(GZIP_MAGIC) {
            return Self::of(path, MultiGzDecoder::new(Cursor::new(source.start).chain(source.rest)), 0);
        }
        Ok(source)
    }

    /// `path` is the file to blame.
    pub fn of(path: &'a Path, mut reader: impl Read + 'a, size: u64) -> Result<Self> {
        let mut start = Vec::new();
        reader.by_ref().take(START_BYTES).read_to_end(&mut start).map_err(|error| unreadable(path, error))?;
        if start.is_empty() {
            return Err(unsuitable(path, "is empty; give a file with data in it"));
        }
        Ok(Self { path, start, rest: Box::new(reader), size })
    }

    pub fn read_all(self) -> Result<Vec<u8>> {
        let Self { path, start: mut bytes, rest, size } = self;
        let too_large = || unsuitable(path, "is larger than the limit of 2 GiB; split it");
        if size > MOST_BYTES {
            return Err(too_large());
        }
        at_fault(path, ensure_memory(size as usize, "read it"))?;
        bytes.reserve_exact(size as usize);
        rest.take(MOST_BYTES).read_to_end(&mut bytes).map_err(|error| unreadable(path, error))?;
        if bytes.len() as u64 > MOST_BYTES { Err(too_large()) } else { Ok(bytes) }
    }
}

pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    OpenFile::open(path)?.read_all()
}
