//! Which files of a folder are results, and of what. A run can then go on where it stopped, never passes off an old
//! result as a new one, and replaces no file but its own.

use std::collections::HashSet;
use std::ffi::OsString;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::output::unwritable;
use crate::error::{ErrorKind, Result};

/// A hidden file with two lines for each result. Each is a hash of the result's size and time: one with all that it
/// came from, and one with only the way from the result to its input, which stays the same when both folders move.
pub(crate) struct Journal {
    path: PathBuf,
    run: DefaultHasher,
    lines: HashSet<String>,
}

fn size_and_time(file: &Path) -> Option<(u64, Option<SystemTime>)> {
    file.metadata().ok().map(|found| (found.len(), found.modified().ok()))
}

fn add_state(file: &Path, hasher: &mut DefaultHasher) {
    (file.canonicalize().ok(), size_and_time(file)).hash(hasher);
}

impl Journal {
    /// For a run with these arguments, all of whose results depend on these files.
    pub fn open(folder: &Path, arguments: impl Iterator<Item = OsString>, files: &[&PathBuf]) -> Self {
        let (path, mut run) = (folder.join(".cosparse-done"), DefaultHasher::new());
        (env!("CARGO_PKG_VERSION"), Vec::from_iter(arguments)).hash(&mut run);
        files.iter().for_each(|file| add_state(file, &mut run));
        let lines = std::fs::read_to_string(&path).unwrap_or_default().lines().map(String::from).collect();
        Self { path, run, lines }
    }

    fn line(&self, input: &Path, result: &Path) -> String {
        let mut hasher = self.run.clone();
        [input, result].into_iter().for_each(|file| add_state(file, &mut hasher));
        format!("{:016x}", hasher.finish())
    }

    fn ownership_line(input: &Path, result: &Path) -> String {
        let mut hasher = DefaultHasher::new();
        let [from, to] = [result, input].map(|path| path.canonicalize().unwrap_or_default());
        let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
        [&from, &to].map(|path| Vec::from_iter(path.iter().skip(shared))).hash(&mut hasher);
        size_and_time(result).hash(&mut hasher);
        format!("of {:016x}", hasher.finish())
    }

    /// Fails if there is a file at `result` other than a result of this input, unchanged since it was written.
    pub fn ensure_owned(&self, input: &Path, result: &Path) -> Result<()> {
        if !result.exists() || self.lines.contains(&Self::ownership_line(input, result)) {
            return Ok(());
        }
        let message = format!(
            "is there already, and is no result of an earlier run on {}, or has changed since; move it, or name another folder",
            input.display()
        );
        Err(ErrorKind::Unwritable.in_file(result, message))
    }

    pub fn has_done(&self, input: &Path, result: &Path) -> bool {
        self.lines.contains(&self.line(input, result))
    }

    pub fn record(&mut self, input: &Path, result: &Path) -> Result<()> {
        self.append(&format!("\n{}\n{}", Self::ownership_line(input, result), self.line(input, result)))
    }

    /// A line that is cut off matches nothing, so adding one need not be atomic.
    fn append(&mut self, line: &str) -> Result<()> {
        let file = std::fs::File::options().append(true).create(true).open(&self.path);
        file.and_then(|mut file| file.write_all(line.as_bytes())).map_err(|error| unwritable(&self.path, error))
    }
}
