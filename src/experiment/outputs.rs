//! The files of results, and the folder that receives them.
//!
//! An experiment collects its files in memory, so that it writes none until it has made them all. The files have fixed
//! names, which a user's own files might also have, so a command replaces them only in a folder that it has used
//! before. Results are committed, copied and regenerated, so such a folder is recognised by its contents and not by
//! timestamps.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::cases::CHECK_COLUMNS;
use super::run::Outcome;
use super::task::Task;
use crate::error::{ErrorKind, Result};
use crate::io::{ResultTable, ensure_folder, extension, matrix_csv, row, write_bytes};
use crate::plot::{Chart, Figure, atoms_heatmap};
use crate::signals::Matrix;

/// The hidden subfolder in which an unfinished study keeps its progress.
pub(super) const PROGRESS_FOLDER: &str = ".unfinished";
const EXTENSIONS: [&str; 7] = ["csv", "pdf", "svg", "png", "md", "tex", "json"];

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Outputs {
    #[serde(skip)]
    files: Vec<(String, Vec<u8>)>,
    /// The rows for `timings.csv`. All measured times and memory go there, so that the other tables repeat exactly.
    timed_points: Vec<Vec<String>>,
    /// Sentences and tables to print, for the results that the table of runs does not show.
    pub findings: Vec<String>,
}

impl Outputs {
    pub fn file(&mut self, name: impl Into<String>, contents: impl Into<Vec<u8>>) {
        self.files.push((name.into(), contents.into()));
    }

    pub fn table(&mut self, name: &str, table: &ResultTable) {
        self.file(format!("{name}.csv"), table.to_csv());
    }

    pub fn matrix(&mut self, name: &str, matrix: &Matrix) {
        self.file(format!("{name}.csv"), matrix_csv(matrix));
    }

    /// Adds `timings.csv`, with the training times of the outcomes and the points of the timed charts of the
    /// experiments.
    pub fn timings(&mut self, outcomes: &[Outcome], experiments: &[Self]) {
        let mut table = ResultTable::new(&["source", "series", "x_name", "x", "y_name", "y"]);
        for Outcome { run, steps, seconds, .. } in outcomes {
            table.push(row!["training", run.name(), "steps", steps, "seconds", seconds]);
        }
        for point in experiments.iter().flat_map(|outputs| &outputs.timed_points) {
            table.push(point.clone());
        }
        self.table("timings", &table);
    }

    /// Adds a figure in all three formats.
    pub fn pictures(&mut self, name: &str, figure: &Figure) -> Result<()> {
        self.file(format!("{name}.pdf"), figure.to_pdf()?);
        self.file(format!("{name}.svg"), figure.to_svg()?);
        self.file(format!("{name}.png"), figure.to_png()?);
        Ok(())
    }

    /// Adds a figure of charts, and the table of their points.
    pub fn charts(&mut self, name: &str, charts: impl IntoIterator<Item = Chart>) -> Result<()> {
        let charts = Vec::from_iter(charts);
        self.table(name, &points_table(&charts));
        self.pictures(name, &Self::side_by_side(charts))
    }

    /// Adds a figure of measured times or memory, whose points go to `timings.csv`.
    pub fn timed_charts(&mut self, name: &str, charts: impl IntoIterator<Item = Chart>) -> Result<()> {
        let charts = Vec::from_iter(charts);
        for point in points_table(&charts).rows {
            self.timed_points.push([&[format!("{name}: {}", point[0])], &point[1..6]].concat());
        }
        self.pictures(name, &Self::side_by_side(charts))
    }

    /// Adds heatmaps of the task's tuned TV and of the learned dictionaries, each dictionary as a file, and a table
    /// that links the two. `tv_title` and `tv_file` name the heatmap and the file of TV.
    pub fn dictionaries(
        &mut self,
        name: &str,
        task: &Task,
        [tv_title, tv_file]: [&str; 2],
        outcomes: &[Outcome],
    ) -> Result<()> {
        let mut table = ResultTable::new(&["panel", "dictionary"]);
        let mut heatmaps = Vec::new();
        let mut add = |title: &str, file: &str, atoms: &Matrix| {
            table.push(row![title, format!("dictionaries/{file}.csv")]);
            self.matrix(&format!("dictionaries/{file}"), atoms);
            heatmaps.push(atoms_heatmap(title.into(), atoms));
        };
        add(tv_title, tv_file, &task.tv.to_matrix(task.validation.noisy.shape())?);
        for Outcome { run, dictionary, .. } in outcomes {
            add(&run.label, &run.name(), dictionary.weights());
        }
        self.table(name, &table);
        let columns = if heatmaps.len() == 4 { 2 } else { 3 };
        self.pictures(name, &Figure::new(heatmaps, columns))
    }

    fn side_by_side(charts: impl IntoIterator<Item = Chart>) -> Figure {
        let charts = Vec::from_iter(charts);
        let columns = if [3, 5].contains(&charts.len()) { 3 } else { 2 };
        Figure::of_charts(charts, columns).comparing()
    }
}

fn points_table(charts: &[Chart]) -> ResultTable {
    let mut table = ResultTable::new(&["panel", "series", "x_name", "x", "y_name", "y", "spread"]);
    for chart in charts {
        let [x_name, y_name] = chart.axis_labels();
        for curve in &chart.curves {
            for (index, &[x, y]) in curve.points.iter().enumerate() {
                let spread = curve.spreads.get(index).map_or(String::new(), f64::to_string);
                table.push(row![chart.title, curve.label, x_name, chart.x_text(x), y_name, y, spread]);
            }
        }
    }
    table
}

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
                "summary summary_over_seeds timings manifest dictionaries example figure1_dictionaries figure2 \
                figure3_dictionaries figure4_dictionaries figure4_losses modes modes_time filters gradient_checks cost \
                cost_forward error_cost error_cost_time curvature grid convergence recipes_time recipes_recovery relaxation \
                frames frames_dictionaries shapes penalties penalties_learned penalties_signal ablation reliability graph graphs"
            }
            Self::Sweep => "summary summary_over_seeds timings table figure",
            Self::GradientCheck => "check",
        };
        stems.split(' ')
    }

    /// Whether the command may write a file of this name, which is relative to the folder.
    fn may_write(self, name: &Path) -> bool {
        let top = Path::new(name.iter().next().unwrap_or_default());
        let is_listed = self.stems().any(|stem| top.file_stem().is_some_and(|found| found.eq_ignore_ascii_case(stem)));
        let extensions = if matches!(self, Self::GradientCheck) { &EXTENSIONS[..1] } else { &EXTENSIONS };
        is_listed && extensions.contains(&extension(name).as_str())
    }

    /// Writes the files of `outputs`, and returns their paths. A file that was added twice is written once.
    pub(super) fn write(self, outputs: &mut Outputs, folder: &Path) -> Result<Vec<PathBuf>> {
        let mut written = Vec::new();
        for (name, contents) in std::mem::take(&mut outputs.files) {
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
        let first_lines = |name: &str| {
            let lines = std::fs::File::open(folder.join(name)).map(|file| BufReader::new(file).lines());
            Vec::from_iter(lines.into_iter().flatten().map_while(Result::ok).take(2))
        };
        match self {
            Self::Comparison => {
                let text = std::fs::read(folder.join("manifest.json")).unwrap_or_default();
                let manifest: serde_json::Value = serde_json::from_slice(&text).unwrap_or_default();
                let is_ours = ["experiments", "instruction_set"].iter().all(|key| manifest.get(key).is_some());
                is_ours || folder.join(PROGRESS_FOLDER).is_dir()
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
    pub fn ensure_no_foreign_files(self, folder: &Path) -> Result<()> {
        match self.files_at_risk(folder).first() {
            Some(file) if !self.has_used(folder) => Err(ErrorKind::Unwritable.in_file(
                file,
                "is there already, is no result of this command, and could be replaced; move it, or name another folder",
            )),
            _ => Ok(()),
        }
    }
}
