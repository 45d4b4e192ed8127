//! The folder that receives a command's results.
//!
//! The files have fixed names, which a user's own files might also have, so a command replaces them only in a folder that it has
//! used before. Results are committed, copied and regenerated, so such a folder is recognised by its contents and not by
//! timestamps.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use super::cases::CHECK_COLUMNS;
use super::outputs::Outputs;
use crate::error::{ErrorKind, Result};
use crate::io::{ensure_folder, extension, write_bytes};

/// The hidden subfolder in which an unfinished study keeps its progress.
pub(super) const PROGRESS_FOLDER: &str = ".unfinished";
const EXTENSIONS: [&str; 7] = ["csv", "pdf", "svg", "png", "md", "tex", "json"];

/// A folder of results, by the command that writes into it.
#[derive(Clone, Copy)]
pub(crate) enum ResultsFolder {
    Comparison,
    Sweep,
    GradientCheck,
}

impl ResultsFolder {
    /// The names, without extensions, of the files and subfolders that the command may write.
    fn stems(self) -> impl Iterator<Item = &'static str> {
        let stems = match self {
            Self::Comparison => {
                "summary summary_over_seeds history table timings manifest dictionaries example figure1_dictionaries figure2 \
                figure3_dictionaries figure4_dictionaries figure4_losses modes modes_time filters gradient_checks cost \
                cost_forward error_cost error_cost_time curvature grid convergence recipes_time recipes_recovery relaxation \
                frames frames_dictionaries shapes penalties penalties_learned penalties_signal ablation reliability graph graphs"
            }
            Self::Sweep => "summary summary_over_seeds history timings table figure",
            Self::GradientCheck => "check",
        };
        stems.split(' ')
    }

    /// Whether the command may write a file of this name, which is relative to the folder.
    fn may_write(self, name: &Path) -> bool {
        let top = Path::new(name.iter().next().unwrap_or_default());
        let is_listed = self.stems().any(|stem| has_stem(top, stem));
        let extensions = if matches!(self, Self::GradientCheck) { &EXTENSIONS[..1] } else { &EXTENSIONS };
        is_listed && extensions.contains(&extension(name).as_str())
    }

    /// Writes the files of `outputs`, and returns their paths. A file that was added twice is written once.
    pub(super) fn write(self, outputs: &mut Outputs, folder: &Path) -> Result<Vec<PathBuf>> {
        let mut written = Vec::new();
        for (name, contents) in outputs.take_files() {
            debug_assert!(self.may_write(Path::new(&name)), "{name} is not among the stems of its command");
            let path = folder.join(name);
            if !written.contains(&path) {
                path.parent().map_or(Ok(()), ensure_folder)?;
                write_bytes(&path, contents)?;
                written.push(path);
            }
        }
        Ok(written)
    }

    /// The files in the folder that the command may replace.
    pub fn files_at_risk(self, folder: &Path) -> Vec<PathBuf> {
        let entries = |folder: &Path| folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        let is_written =
            |file: &PathBuf| file.is_file() && file.strip_prefix(folder).is_ok_and(|name| self.may_write(name));
        let mut files = Vec::from_iter(entries(folder).chain(entries(&folder.join("dictionaries"))).filter(is_written));
        files.sort_unstable();
        files
    }

    /// Whether this command has written into the folder before.
    fn has_used(self, folder: &Path) -> bool {
        match self {
            Self::Comparison => {
                let text = std::fs::read(folder.join("manifest.json")).unwrap_or_default();
                let manifest: serde_json::Value = serde_json::from_slice(&text).unwrap_or_default();
                let is_ours = ["experiments", "instruction_set"].iter().all(|key| manifest.get(key).is_some());
                is_ours || folder.join(PROGRESS_FOLDER).is_dir()
            }
            Self::Sweep => match &first_two_lines(&folder.join("summary.csv"))[..] {
                [header, row] => header.starts_with("experiment,mode,constraint") && row.starts_with("sweep,"),
                _ => false,
            },
            Self::GradientCheck => first_two_lines(&folder.join("check.csv"))
                .first()
                .is_some_and(|header| header.contains(&CHECK_COLUMNS[..3].join(","))),
        }
    }

    /// The stems that this command did not write when it used the folder, since release 0.1.0 had no such results.
    fn stems_unused_in(self, folder: &Path) -> &'static [&'static str] {
        let summary = first_two_lines(&folder.join("summary.csv"));
        let is_of_first_release = summary.first().is_some_and(|header| !header.contains(",label,"));
        match self {
            Self::Comparison if is_of_first_release => &["history", "table"],
            Self::Sweep if is_of_first_release => &["history"],
            _ => &[],
        }
    }

    /// Fails if the folder has a file that this command may replace, unless the command has written such a file there before.
    pub fn ensure_no_foreign_files(self, folder: &Path) -> Result<()> {
        let (has_used, unused_stems) = (self.has_used(folder), self.stems_unused_in(folder));
        let is_foreign = |file: &&PathBuf| !has_used || unused_stems.iter().any(|stem| has_stem(file, stem));
        match self.files_at_risk(folder).iter().find(is_foreign) {
            Some(file) => Err(ErrorKind::Unwritable.in_file(
                file,
                "is there already, is no result of this command, and could be replaced; move it, or name another folder",
            )),
            None => Ok(()),
        }
    }
}

fn has_stem(path: &Path, stem: &str) -> bool {
    path.file_stem().is_some_and(|found| found.eq_ignore_ascii_case(stem))
}

fn first_two_lines(path: &Path) -> Vec<String> {
    let lines = std::fs::File::open(path).map(|file| BufReader::new(file).lines());
    lines.into_iter().flatten().map_while(Result::ok).take(2).collect()
}
