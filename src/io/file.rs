//! Reading the bytes of an input, and building errors that name it.
//!
//! The path `-` stands for a standard stream. An input that is compressed with gzip is unpacked as it is read.

use std::io::{Cursor, ErrorKind as IoErrorKind, Read};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;

use crate::error::{Error, ErrorKind, Result, ensure_memory};

/// The maximum size of an input once it is unpacked, which bounds the memory that a small compressed file can claim.
const MAX_FILE_BYTES: u64 = 1 << 31;
/// The number of bytes that are read ahead. They cover every format's signature, and the longest `.npy` header.
const PREFIX_BYTES: u64 = 8192;
const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

pub(crate) fn is_stream(path: &Path) -> bool {
    path == Path::new("-")
}

/// Returns the name by which messages refer to an input.
pub(crate) fn input_name(path: &Path) -> PathBuf {
    if is_stream(path) { "standard input".into() } else { path.into() }
}

pub(crate) fn unsuitable(path: &Path, message: impl std::fmt::Display) -> Error {
    ErrorKind::Unsuitable.in_file(&input_name(path), message)
}

/// Some kinds of I/O error come from gzip or zip, and mean a damaged file.
pub(super) fn unreadable(path: &Path, error: std::io::Error) -> Error {
    match error.kind() {
        IoErrorKind::OutOfMemory => unsuitable(path, "does not fit in memory; free some, or cut the file into parts"),
        IoErrorKind::InvalidInput | IoErrorKind::InvalidData | IoErrorKind::UnexpectedEof => {
            unsuitable(path, format!("cannot be unpacked ({error}), so it is damaged or cut off; copy it again"))
        }
        _ => ErrorKind::Unreadable
            .in_file(&input_name(path), format!("cannot be read: {error}; check the path and its permissions")),
    }
}

/// Names the file in an error that arose from its contents.
pub(crate) fn with_file_context<T>(path: &Path, result: Result<T>) -> Result<T> {
    result.map_err(|error| if let Error::Invalid(message) = error { unsuitable(path, message) } else { error })
}

/// Splits `FILE:NAME`, which names a sheet of a workbook or an array of an archive. An existing path is never split.
pub(crate) fn file_and_part(path: &Path) -> (&Path, Option<&str>) {
    let split = path.to_str().filter(|_| !path.exists()).and_then(|text| text.rsplit_once(':'));
    match split {
        Some((file, part)) if Path::new(file).is_file() => (Path::new(file), Some(part)),
        _ => (path, None),
    }
}

/// An open input whose first bytes have been read, so that its format and size can be checked before it is loaded.
pub(super) struct OpenFile<'a> {
    path: &'a Path,
    pub prefix: Vec<u8>,
    rest: Box<dyn Read + 'a>,
    /// The total size in bytes, or 0 if that is not known in advance.
    size: u64,
}

impl<'a> OpenFile<'a> {
    pub fn open(path: &'a Path) -> Result<Self> {
        let source = if is_stream(path) {
            Self::from_reader(path, std::io::stdin().lock(), 0)?
        } else {
            let file = std::fs::File::open(path).map_err(|error| unreadable(path, error))?;
            let size = file.metadata().map_err(|error| unreadable(path, error))?.len();
            Self::from_reader(path, file, size)?
        };
        if source.prefix.starts_with(GZIP_MAGIC) {
            return Self::from_reader(path, MultiGzDecoder::new(Cursor::new(source.prefix).chain(source.rest)), 0);
        }
        Ok(source)
    }

    /// Reads from any source, such as a member of an archive. Errors name `path`.
    pub fn from_reader(path: &'a Path, mut reader: impl Read + 'a, size: u64) -> Result<Self> {
        let mut prefix = Vec::new();
        reader.by_ref().take(PREFIX_BYTES).read_to_end(&mut prefix).map_err(|error| unreadable(path, error))?;
        if prefix.is_empty() {
            return Err(unsuitable(path, "is empty; give a file with data in it"));
        }
        Ok(Self { path, prefix, rest: Box::new(reader), size })
    }

    pub fn read_all(self) -> Result<Vec<u8>> {
        let Self { path, prefix: mut bytes, rest, size } = self;
        let too_large = || unsuitable(path, "is larger than the limit of 2 GiB; split it");
        if size > MAX_FILE_BYTES {
            return Err(too_large());
        }
        with_file_context(path, ensure_memory(size as usize, "read it"))?;
        bytes.reserve_exact(size as usize);
        rest.take(MAX_FILE_BYTES).read_to_end(&mut bytes).map_err(|error| unreadable(path, error))?;
        if bytes.len() as u64 > MAX_FILE_BYTES { Err(too_large()) } else { Ok(bytes) }
    }
}

pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    OpenFile::open(path)?.read_all()
}
