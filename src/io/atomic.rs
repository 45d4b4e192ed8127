//! A file that appears whole or not at all: it is written under a hidden name beside its place, and then renamed.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tempfile::NamedTempFile;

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
