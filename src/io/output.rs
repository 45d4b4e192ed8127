//! Writing a result so that nothing is lost: a file appears whole or not at all, and a stream is added to.

use super::file::is_stream;
use super::format::is_named_as_gzip;
use crate::error::{Error, ErrorKind, Result};
use flate2::Compression;
use flate2::write::GzEncoder;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use tempfile::NamedTempFile;

/// As many as Linux follows.
const MOST_LINKS: usize = 40;

/// What a path leads to, once its links are followed.
pub(crate) enum Target {
    Stdout,
    Stderr,
    /// A device, a pipe, or a file that the shell has opened. A rename would replace it.
    Open,
    /// A regular file, which need not exist yet.
    File(PathBuf),
}

impl Target {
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
        for _ in 0..MOST_LINKS {
            let folder = file.parent().unwrap_or(Path::new(""));
            if lists_descriptors(folder) {
                return Ok(match file.file_name().and_then(|name| name.to_str()) {
                    Some("1") => Self::Stdout,
                    Some("2") => Self::Stderr,
                    _ => Self::Open,
                });
            }
            match (file.read_link(), file.metadata()) {
                (Ok(link), _) => file = folder.join(link),
                (_, Ok(found)) if !found.is_file() => return Ok(Self::Open),
                // A rename asks only the folder's permission, so the file's is asked here.
                (_, Ok(found)) if found.permissions().readonly() || is_forbidden(&file) => {
                    return refuse("is read-only; make it writable, or name another file");
                }
                (_, Err(error)) if error.kind() == std::io::ErrorKind::InvalidFilename => {
                    return refuse("is a name that the file system does not take; give a shorter or plainer one");
                }
                _ => return Ok(Self::File(file)),
            }
        }
        refuse("is a link that leads back to itself; name another file")
    }
}

fn lists_descriptors(folder: &Path) -> bool {
    let Ok(folder) = folder.canonicalize() else { return false };
    ["/dev/fd", "/proc/thread-self/fd"].iter().any(|own| Path::new(own).canonicalize().is_ok_and(|own| own == folder))
}

fn is_forbidden(file: &Path) -> bool {
    File::options().append(true).open(file).is_err_and(|error| error.kind() == std::io::ErrorKind::PermissionDenied)
}

pub(super) fn unwritable(path: &Path, error: std::io::Error) -> Error {
    let path = if is_stream(path) { Path::new("standard output") } else { path };
    let message = format!("cannot be written: {error}; choose a place that exists, is writable and has room");
    ErrorKind::Unwritable.in_file(path, message)
}

/// A name that ends in `.gz` gets its contents compressed. A reader that closes its pipe early is no error.
pub(super) fn write_with(path: &Path, fill: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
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
        Target::Stdout => buffered(&mut std::io::stdout().lock()),
        Target::Stderr => buffered(&mut std::io::stderr().lock()),
        Target::Open => File::options().append(true).open(path).and_then(|mut file| buffered(&mut file)),
        Target::File(file) => {
            AtomicFile::create(&file).and_then(|mut file| buffered(file.contents()).and_then(|()| file.commit()))
        }
    };
    match written {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(unwritable(path, error)),
        _ => Ok(()),
    }
}

pub(crate) fn write_bytes(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    write_with(path, |output| output.write_all(bytes.as_ref()))
}

/// Fails now, before long work, if the file could not be written later.
pub(crate) fn ensure_writable(path: &Path) -> Result<()> {
    let Target::File(file) = Target::of(path)? else { return Ok(()) };
    AtomicFile::create(&file).map(drop).map_err(|error| unwritable(path, error))
}

/// Whether writing to one would replace the other, however they are spelled.
pub(crate) fn is_same_file(a: &Path, b: &Path) -> bool {
    let real = |path: &Path| {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        path.canonicalize().ok().or_else(|| Some(folder.canonicalize().ok()?.join(path.file_name()?)))
    };
    a == b || real(a).is_some_and(|a| Some(a) == real(b))
}

/// Makes the folder if need be, and checks that it takes files.
pub(crate) fn ensure_folder(folder: &Path) -> Result<()> {
    let probe = || AtomicFile::create(&folder.join("probe")).map(drop);
    std::fs::create_dir_all(folder).and_then(|()| probe()).map_err(|error| unwritable(folder, error))
}

/// The hidden files that are being written, for a signal's handler to remove.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes every hidden file that is being written, and calls `end_process` before another can be started.
pub(crate) fn remove_unfinished_files(end_process: impl FnOnce()) {
    let paths = unfinished();
    paths.iter().for_each(|path| _ = std::fs::remove_file(path));
    end_process();
}

/// Takes its path off the list of unfinished files when it is dropped.
struct Listing(PathBuf);

impl Drop for Listing {
    fn drop(&mut self) {
        unfinished().retain(|path| *path != self.0);
    }
}

/// Dropped without a [commit](Self::commit), it leaves nothing behind.
pub(super) struct AtomicFile {
    hidden: NamedTempFile,
    target: PathBuf,
    _listing: Listing,
}

impl AtomicFile {
    /// The hidden name is short whatever the target's, which may be as long as the file system allows.
    pub fn create(target: &Path) -> std::io::Result<Self> {
        let folder = target.parent().unwrap_or(Path::new(""));
        let mut paths = unfinished();
        // A plain `File` gets the usual permissions, where a temporary one would be private.
        let hidden = tempfile::Builder::new().prefix(".cosparse-").make_in(folder, |path| File::create_new(path))?;
        paths.push(hidden.path().into());
        drop(paths);
        let file = Self { _listing: Listing(hidden.path().into()), hidden, target: target.into() };
        if let Ok(replaced) = target.metadata() {
            // Only a privileged user may hand a file to another owner, and some file systems have no permissions.
            #[cfg(unix)]
            {
                use std::os::unix::fs::{MetadataExt, fchown};
                _ = fchown(file.hidden.as_file(), Some(replaced.uid()), None);
                _ = fchown(file.hidden.as_file(), None, Some(replaced.gid()));
            }
            _ = file.hidden.as_file().set_permissions(replaced.permissions());
        }
        Ok(file)
    }

    pub fn contents(&mut self) -> &mut File {
        self.hidden.as_file_mut()
    }

    pub fn commit(self) -> std::io::Result<()> {
        self.hidden.as_file().sync_all()?;
        self.hidden.persist(self.target).map(drop).map_err(|failure| failure.error)
    }
}
