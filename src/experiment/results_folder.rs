//! Keeping a command's results off other files of the same names in their folder.
//!
//! Results are committed, copied and regenerated, so a folder is known as a command's own by what is in it, and not by
//! a record of times.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use super::checks::CHECK_COLUMNS;
use super::outputs::Outputs;
use super::run::Outcome;
use super::store::UNFINISHED;
use crate::error::{ErrorKind, Result};
use crate::io::extension;

/// A folder into which a command writes files of fixed names, by that command.
#[derive(Clone, Copy)]
pub(crate) enum ResultsFolder {
    Comparison,
    Sweep,
    GradientCheck,
}

const EXTENSIONS: [&str; 7] = ["csv", "pdf", "svg", "png", "md", "tex", "json"];

impl ResultsFolder {
    /// The names that the command may write, without their extensions, and that of any folder of further files.
    fn stems(self) -> impl Iterator<Item = &'static str> {
        let stems = match self {
            Self::Comparison => {
                "summary summary_over_seeds timings manifest dictionaries example figure1_dictionaries figure2 \
                figure3_dictionaries figure4_dictionaries figure4_losses modes modes_time filters gradient_checks cost \
                cost_forward grid convergence recipes_time recipes_recovery relaxation frames frames_dictionaries \
                shapes penalties penalties_learned penalties_signal ablation reliability graph graphs"
            }
            Self::Sweep => "summary summary_over_seeds timings table figure",
            Self::GradientCheck => "check",
        };
        stems.split(' ')
    }

    /// Whether the command may write this file, whose path is given from the folder on.
    fn writes(self, name: &Path) -> bool {
        let top = Path::new(name.iter().next().unwrap_or_default());
        let is_listed = self.stems().any(|stem| top.file_stem().is_some_and(|found| found.eq_ignore_ascii_case(stem)));
        let extensions = if matches!(self, Self::GradientCheck) { &EXTENSIONS[..1] } else { &EXTENSIONS };
        is_listed && extensions.contains(&extension(name).as_str())
    }

    /// Writes files whose names must be among its stems, and returns their paths.
    pub(super) fn write(self, outputs: &mut Outputs, folder: &Path) -> Result<Vec<PathBuf>> {
        let files = outputs.write(folder)?;
        debug_assert!(
            files.iter().all(|file| file.strip_prefix(folder).is_ok_and(|name| self.writes(name))),
            "{files:?}"
        );
        Ok(files)
    }

    /// The files in the folder that the command may replace.
    pub fn files_at_risk(self, folder: &Path) -> Vec<PathBuf> {
        let entries = |folder: &Path| folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        let is_written =
            |file: &PathBuf| file.is_file() && file.strip_prefix(folder).is_ok_and(|name| self.writes(name));
        let mut files = Vec::from_iter(entries(folder).chain(entries(&folder.join("dictionaries"))).filter(is_written));
        files.sort_unstable();
        files
    }

    /// Whether this command has written into the folder before.
    fn has_used(self, folder: &Path) -> bool {
        let first_lines = |name: &str| {
            let lines = std::fs::File::open(folder.join(name)).map(|file| BufReader::new(file).lines());
            Vec::from_iter(lines.into_iter().flatten().map_while(Result::ok).take(2))
        };
        match self {
            Self::Comparison => {
                let text = std::fs::read(folder.join("manifest.json")).unwrap_or_default();
                let manifest: serde_json::Value = serde_json::from_slice(&text).unwrap_or_default();
                let is_ours = ["experiments", "instruction_set"].iter().all(|key| manifest.get(key).is_some());
                is_ours || folder.join(UNFINISHED).is_dir()
            }
            Self::Sweep => match &first_lines("summary.csv")[..] {
                [header, row] => header.starts_with(&Outcome::COLUMNS[..3].join(",")) && row.starts_with("sweep,"),
                _ => false,
            },
            Self::GradientCheck => {
                first_lines("check.csv").first().is_some_and(|header| header.contains(&CHECK_COLUMNS[..3].join(",")))
            }
        }
    }

    /// Fails if the folder has a file that this command may replace, unless the command has used the folder before.
    pub fn ensure_replaces_only_its_own(self, folder: &Path) -> Result<()> {
        match self.files_at_risk(folder).first() {
            Some(file) if !self.has_used(folder) => Err(ErrorKind::Unwritable.in_file(
                file,
                "is there already, is no result of this command, and could be replaced; move it, or name another folder",
            )),
            _ => Ok(()),
        }
    }
}
