//! The files of results. An experiment collects them in memory, so that it writes none until it has made them all.

use serde::{Deserialize, Serialize};

use super::run::Outcome;
use super::summary::{self, table_with_settings};
use super::task::Task;
use crate::error::Result;
use crate::frontend::{Description, history_table};
use crate::io::{ResultTable, matrix_csv, row};
use crate::plot::{Chart, Figure, atoms_heatmap};
use crate::signals::Matrix;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Outputs {
    #[serde(skip)]
    files: Vec<(String, Vec<u8>)>,
    /// The width of every figure in inches, unless each has its own.
    width: Option<f64>,
    /// The cells of the settings' columns in a row that is about no one run.
    shared_settings: Vec<String>,
    /// The rows for `timings.csv`. All measured times and memory go there, so that the other tables repeat exactly.
    timed_points: Vec<Vec<String>>,
    /// Sentences and tables to print, for the results that the table of runs does not show.
    pub findings: Vec<String>,
}

impl Outputs {
    pub fn new(width: Option<f64>, shared_settings: Vec<String>) -> Self {
        Self { width, shared_settings, ..Self::default() }
    }

    pub fn take_files(&mut self) -> Vec<(String, Vec<u8>)> {
        std::mem::take(&mut self.files)
    }

    pub fn file(&mut self, name: impl Into<String>, contents: impl Into<Vec<u8>>) {
        self.files.push((name.into(), contents.into()));
    }

    /// Adds a table with the columns of the settings that it lacks. Its first rows are about these runs, one each.
    pub fn table(&mut self, name: &str, mut table: ResultTable, runs: &[&Outcome]) {
        let columns = Description::columns();
        let lacking =
            Vec::from_iter((0..columns.len()).filter(|&index| !table.header.contains(&columns[index].into())));
        table.header.extend(lacking.iter().map(|&index| columns[index].into()));
        for (row, cells) in table.rows.iter_mut().enumerate() {
            let settings =
                runs.get(row).map_or_else(|| self.shared_settings.clone(), |outcome| outcome.trained.cells());
            cells.extend(lacking.iter().map(|&index| settings[index].clone()));
        }
        self.file(format!("{name}.csv"), table.to_csv());
    }

    pub fn matrix(&mut self, name: &str, matrix: &Matrix) {
        self.file(format!("{name}.csv"), matrix_csv(matrix));
    }

    /// Adds the tables about all the runs, each of which comes with the name of its experiment. `timings.csv` also gets the
    /// points of the timed charts in `reports`. It returns the table for people.
    pub fn summaries(&mut self, runs: &[(&str, &Outcome)], reports: &[Self]) -> ResultTable {
        // The summary marks a folder as a sweep's, so it is written first.
        self.file("summary.csv", summary::summary_table(runs.iter().copied()).to_csv());

        // These two have many rows for each run, so only one run's are held as cells at a time.
        let new_timings = || table_with_settings(&["source", "series", "x_name", "x", "y_name", "y"]);
        let (mut history, mut timings) = (history_table(["", ""], &[], &[]).to_csv(), new_timings().to_csv());
        for (_, outcome) in runs {
            let (name, settings) = (outcome.run.name(), outcome.trained.cells());
            history.extend(history_table([&name, &outcome.run.label], &settings, &outcome.history).rows_to_csv());
            let mut times = new_timings();
            times.push(
                [row!["training", name, "steps", outcome.steps, "seconds", outcome.seconds], settings.clone()].concat(),
            );
            for (point, seconds) in outcome.history.iter().zip(&outcome.history_seconds) {
                times.push([row!["history", name, "step", point.step, "seconds", seconds], settings.clone()].concat());
            }
            timings.extend(times.rows_to_csv());
        }
        let rows = reports.iter().flat_map(|outputs| outputs.timed_points.clone()).collect();
        timings.extend(ResultTable { rows, ..new_timings() }.rows_to_csv());
        self.file("history.csv", history);
        self.file("timings.csv", timings);

        let groups = summary::group_seeds(runs.iter().map(|&(_, outcome)| outcome));
        let readable = summary::readable_table(&groups);
        self.file("summary_over_seeds.csv", summary::means_table(&groups).to_csv());
        self.file("table.md", readable.to_markdown());
        self.file("table.tex", readable.to_latex());
        readable
    }

    /// Adds a figure in all three formats.
    pub fn pictures(&mut self, name: &str, figure: Figure) -> Result<()> {
        let figure = figure.width(self.width);
        self.file(format!("{name}.pdf"), figure.to_pdf()?);
        self.file(format!("{name}.svg"), figure.to_svg()?);
        self.file(format!("{name}.png"), figure.to_png()?);
        Ok(())
    }

    /// Adds the table of the charts' points.
    pub fn points(&mut self, name: &str, charts: &[Chart]) {
        self.file(format!("{name}.csv"), self.points_table(charts).to_csv());
    }

    /// Adds a figure of charts, and the table of their points.
    pub fn charts(&mut self, name: &str, charts: impl IntoIterator<Item = Chart>) -> Result<()> {
        let charts = Vec::from_iter(charts);
        self.points(name, &charts);
        self.pictures(name, side_by_side(charts))
    }

    /// Adds a figure of measured times or memory, whose points go to `timings.csv`.
    pub fn timed_charts(&mut self, name: &str, charts: impl IntoIterator<Item = Chart>) -> Result<()> {
        let charts = Vec::from_iter(charts);
        for point in self.points_table(&charts).rows {
            // `timings.csv` has no column for the spread, since it has the times of every seed.
            self.timed_points.push([&[format!("{name}: {}", point[0])], &point[1..6], &point[7..]].concat());
        }
        self.pictures(name, side_by_side(charts))
    }

    fn points_table(&self, charts: &[Chart]) -> ResultTable {
        let mut table = table_with_settings(&["panel", "series", "x_name", "x", "y_name", "y", "spread"]);
        for chart in charts {
            let [x_name, y_name] = chart.axis_labels();
            for curve in &chart.curves {
                for (index, &[x, y]) in curve.points.iter().enumerate() {
                    let spread = curve.spreads.get(index).map_or(String::new(), f64::to_string);
                    let settings = curve.details.get(index).unwrap_or(&self.shared_settings).clone();
                    table.push(
                        [row![chart.title, curve.label, x_name, chart.x_text(x), y_name, y, spread], settings].concat(),
                    );
                }
            }
        }
        table
    }

    /// Adds heatmaps of the task's tuned TV and of the learned dictionaries, the first as a file too, and a table that names
    /// their files. `tv_title` and `tv_file` name the heatmap and the file of TV.
    pub fn dictionaries(
        &mut self,
        name: &str,
        task: &Task,
        [tv_title, tv_file]: [&str; 2],
        outcomes: &[Outcome],
    ) -> Result<()> {
        let tv = task.tv.to_matrix(task.validation.noisy.shape())?;
        self.matrix(&format!("dictionaries/{tv_file}"), &tv);
        let mut heatmaps = vec![atoms_heatmap(tv_title.into(), &tv)];
        let mut table = table_with_settings(&["panel", "dictionary"]);
        table.push([row![tv_title, format!("dictionaries/{tv_file}.csv")], self.shared_settings.clone()].concat());
        for Outcome { run, trained, dictionary, .. } in outcomes {
            heatmaps.push(atoms_heatmap(run.label.clone(), dictionary.weights()));
            table.push([row![run.label, format!("dictionaries/{}.csv", run.name())], trained.cells()].concat());
        }
        self.file(format!("{name}.csv"), table.to_csv());
        let columns = if heatmaps.len() == 4 { 4 } else { 3 };
        self.pictures(name, Figure::new(heatmaps, columns).comparing())
    }
}

/// The figure of some charts, in rows that are full where they can be.
pub(super) fn side_by_side(charts: Vec<Chart>) -> Figure {
    let columns = match charts.len() {
        0..=2 | 4 => 2,
        count if count.is_multiple_of(4) => 4,
        _ => 3,
    };
    Figure::of_charts(charts, columns).comparing()
}
