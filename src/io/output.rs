//! Writing the bytes of a result without ever leaving a partial file.
//!
//! A regular file is written under a temporary name in the same folder and then renamed, so it appears whole or not
//! at all. A stream, a pipe or a device is appended to instead.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use flate2::Compression;
use flate2::write::GzEncoder;
use tempfile::NamedTempFile;

use super::file::is_stream;
use super::format::is_named_as_gzip;
use crate::error::{Error, ErrorKind, Result};

/// The maximum length of a chain of symbolic links, which is Linux's own limit.
const MAX_SYMLINKS: usize = 40;

/// The kind of object that an output's path leads to, once its symbolic links are followed.
pub(crate) enum Target {
    Stdout,
    Stderr,
    /// A device, a pipe or a file that the shell has opened is written in place, because a rename would replace it.
    InPlace,
    /// A regular file, which need not exist yet, is replaced atomically.
    File(PathBuf),
}

impl Target {
    /// Classifies a path, and fails if it cannot name an output.
    pub fn of(path: &Path) -> Result<Self> {
        let refuse = |message: &str| Err(ErrorKind::Unwritable.in_file(path, message));
        if is_stream(path) {
            return Ok(Self::Stdout);
        }
        let text = path.to_string_lossy();
        if path.is_dir() || matches!(text.rsplit(std::path::is_separator).next(), Some("" | "." | "..")) {
            return refuse("names a folder; add a file's name to it");
        }
        let mut file = path.to_path_buf();
        for _ in 0..MAX_SYMLINKS {
            let folder = file.parent().unwrap_or(Path::new(""));
            if lists_descriptors(folder) {
                return Ok(match file.file_name().and_then(|name| name.to_str()) {
                    Some("1") => Self::Stdout,
                    Some("2") => Self::Stderr,
                    _ => Self::InPlace,
                });
            }
            match (file.read_link(), file.metadata()) {
                (Ok(link), _) => file = folder.join(link),
                (_, Ok(metadata)) if !metadata.is_file() => return Ok(Self::InPlace),
                // A rename needs only the folder's permission, so the file's own permission is checked here.
                (_, Ok(metadata)) if metadata.permissions().readonly() || is_write_denied(&file) => {
                    return refuse("is read-only; make it writable, or name another file");
                }
                (_, Err(error)) if error.kind() == io::ErrorKind::InvalidFilename => {
                    return refuse("is a name that the file system does not take; give a shorter or plainer one");
                }
                _ => return Ok(Self::File(file)),
            }
        }
        refuse("is a link that leads back to itself; name another file")
    }
}

/// Returns whether the entries of a folder stand for this process's open file descriptors.
fn lists_descriptors(folder: &Path) -> bool {
    let Ok(folder) = folder.canonicalize() else { return false };
    ["/dev/fd", "/proc/thread-self/fd"].iter().any(|own| Path::new(own).canonicalize().is_ok_and(|own| own == folder))
}

fn is_write_denied(file: &Path) -> bool {
    File::options().append(true).open(file).is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
}

pub(super) fn unwritable(path: &Path, error: io::Error) -> Error {
    let path = if is_stream(path) { Path::new("standard output") } else { path };
    let message = format!("cannot be written: {error}; choose a place that exists, is writable and has room");
    ErrorKind::Unwritable.in_file(path, message)
}

/// Writes the bytes that `fill` produces to `path`, compressed if the name ends in `.gz`.
///
/// A broken pipe is not an error, because a reader such as `head` may stop early on purpose.
pub(super) fn write_with(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let buffered = |target: &mut dyn Write| {
        let fill_buffered = |target: &mut dyn Write| {
            let mut writer = BufWriter::with_capacity(1 << 16, target);
            fill(&mut writer).and_then(|()| writer.flush())
        };
        if !is_named_as_gzip(path) {
            return fill_buffered(target);
        }
        let mut encoder = GzEncoder::new(target, Compression::default());
        fill_buffered(&mut encoder).and_then(|()| encoder.try_finish())
    };
    let written = match Target::of(path)? {
        Target::Stdout => buffered(&mut io::stdout().lock()),
        Target::Stderr => buffered(&mut io::stderr().lock()),
        Target::InPlace => File::options().append(true).open(path).and_then(|mut file| buffered(&mut file)),
        Target::File(file) => with_temporary_beside(&file, |mut temporary| {
            copy_owner_and_permissions(&file, temporary.as_file());
            buffered(temporary.as_file_mut())?;
            temporary.as_file().sync_all()?;
            temporary.persist(&file).map(drop).map_err(|failure| failure.error)
        }),
    };
    match written {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(unwritable(path, error)),
        _ => Ok(()),
    }
}

pub(crate) fn write_bytes(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    write_with(path, |output| output.write_all(bytes.as_ref()))
}

/// Checks that a file can be written, so that a long computation does not end in a failed write.
pub(crate) fn ensure_writable(path: &Path) -> Result<()> {
    let Target::File(file) = Target::of(path)? else { return Ok(()) };
    with_temporary_beside(&file, |_| Ok(())).map_err(|error| unwritable(path, error))
}

/// Returns whether two paths name the same file, which need not exist yet.
pub(crate) fn is_same_file(a: &Path, b: &Path) -> bool {
    let resolve = |path: &Path| {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        path.canonicalize().ok().or_else(|| Some(folder.canonicalize().ok()?.join(path.file_name()?)))
    };
    a == b || resolve(a).is_some_and(|a| Some(a) == resolve(b))
}

/// Creates a folder if it is missing, and checks that files can be written in it.
pub(crate) fn ensure_folder(folder: &Path) -> Result<()> {
    let probe = || with_temporary_beside(&folder.join("probe"), |_| Ok(()));
    std::fs::create_dir_all(folder).and_then(|()| probe()).map_err(|error| unwritable(folder, error))
}

/// The temporary files that are being written. The handler of an interrupt removes them.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes every temporary file, and calls `end_process` with the lock held so that no thread can create another.
pub(crate) fn remove_unfinished_files(end_process: impl FnOnce()) {
    let paths = unfinished();
    for path in paths.iter() {
        _ = std::fs::remove_file(path);
    }
    end_process();
}

/// Gives `work` a new file in the folder of `target`. The file is deleted afterwards, unless `work` renames it.
fn with_temporary_beside(target: &Path, work: impl FnOnce(NamedTempFile) -> io::Result<()>) -> io::Result<()> {
    let folder = target.parent().unwrap_or(Path::new(""));
    let mut paths = unfinished();
    // The temporary name leaves out the target's, which may already be as long as the file system allows.
    // `File::create_new` gives the default permissions, whereas `tempfile` would make the file private.
    let temporary = tempfile::Builder::new().prefix(".cosparse-").make_in(folder, |path| File::create_new(path))?;
    let path = temporary.path().to_path_buf();
    paths.push(path.clone());
    drop(paths);
    let result = work(temporary);
    unfinished().retain(|other| *other != path);
    result
}

/// Failures are ignored, since only a privileged user may hand a file to another owner, and some file systems have no
/// permissions.
fn copy_owner_and_permissions(replaced: &Path, file: &File) {
    let Ok(replaced) = replaced.metadata() else { return };
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        _ = fchown(file, Some(replaced.uid()), None);
        _ = fchown(file, None, Some(replaced.gid()));
    }
    _ = file.set_permissions(replaced.permissions());
}
