//! What a study has done so far, so that the same command takes it up after an interruption.

use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::data::TrainingData;
use crate::error::Result;
use crate::io::{Journal, ensure_folder, write_bytes};
use crate::simd::instruction_set;

pub(super) const UNFINISHED: &str = ".unfinished";

/// A hidden folder, which goes when the study ends.
pub(super) struct Store {
    folder: PathBuf,
    journal: Journal,
}

impl Store {
    /// What other arguments, other signals or another build of the program left there counts for nothing.
    pub fn open(results: &Path, arguments: &[String], own: Option<&TrainingData>) -> Result<Self> {
        let (folder, program) = (results.join(UNFINISHED), std::env::current_exe().unwrap_or_default());
        ensure_folder(&folder)?;
        let circumstances = format!("{} {:?}", instruction_set(), own.map(TrainingData::fingerprint));
        let arguments = arguments.iter().chain([&circumstances]).map(Into::into);
        Ok(Self { journal: Journal::open(&folder, arguments, &[&program]), folder })
    }

    /// The value that was kept under this name, if it and the files that came with it are as they were.
    pub fn find<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        let path = self.folder.join(name);
        let (files, value): (Vec<PathBuf>, T) = serde_json::from_slice(&std::fs::read(&path).ok()?).ok()?;
        files.iter().chain([&path]).all(|file| self.journal.has_done(&path, file)).then_some(value)
    }

    pub fn keep(&mut self, name: &str, value: &impl Serialize, files: &[PathBuf]) -> Result<()> {
        let path = self.folder.join(name);
        // A path that is not text cannot be noted, and its work is done again.
        let Ok(text) = serde_json::to_vec(&(files, value)) else { return Ok(()) };
        write_bytes(&path, text)?;
        files.iter().chain([&path]).try_for_each(|file| self.journal.record(&path, file))
    }

    /// The results are whole without it, so a folder that will not go is no failure.
    pub fn remove(self) {
        _ = std::fs::remove_dir_all(self.folder);
    }
}
