//! The files of one experiment, which wait in memory until it has made them all.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::run::Outcome;
use crate::error::Result;
use crate::io::{Tidy, ensure_folder, matrix_csv, row, write_bytes};
use crate::plot::{Chart, Figure, Heatmap, Subplot, sorted_atoms};
use crate::signals::Matrix;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Outputs {
    #[serde(skip)]
    files: Vec<(String, Vec<u8>)>,
    /// All that a clock or the allocator measured, so that the other tables repeat exactly.
    timed_points: Vec<Vec<String>>,
    /// What the table of runs does not show, for the screen.
    pub findings: Vec<String>,
}

impl Outputs {
    pub fn file(&mut self, name: impl Into<String>, contents: impl Into<Vec<u8>>) {
        self.files.push((name.into(), contents.into()));
    }

    pub fn table(&mut self, name: &str, table: &Tidy) {
        self.file(format!("{name}.csv"), table.to_csv());
    }

    pub fn matrix(&mut self, name: &str, matrix: &Matrix) {
        self.file(format!("{name}.csv"), matrix_csv(matrix));
    }

    /// Of these runs, and of the charts of these experiments.
    pub fn timings(&mut self, outcomes: &[Outcome], experiments: &[Self]) {
        let mut table = Tidy::new(&["source", "series", "x_name", "x", "y_name", "y"]);
        for Outcome { run, steps, seconds, .. } in outcomes {
            table.push(row!["training", run.name(), "steps", steps, "seconds", seconds]);
        }
        experiments.iter().flat_map(|outputs| &outputs.timed_points).for_each(|point| table.push(point.clone()));
        self.table("timings", &table);
    }

    pub fn pictures(&mut self, name: &str, figure: &Figure) -> Result<()> {
        self.file(format!("{name}.pdf"), figure.to_pdf()?);
        self.file(format!("{name}.svg"), figure.to_svg()?);
        self.file(format!("{name}.png"), figure.to_png()?);
        Ok(())
    }

    pub fn charts(&mut self, name: &str, charts: impl IntoIterator<Item = Chart>) -> Result<()> {
        let figure = Self::side_by_side(charts);
        self.table(name, &figure.to_table());
        self.pictures(name, &figure)
    }

    /// Charts of times or memory, whose points go to the timings.
    pub fn timed_charts(&mut self, name: &str, charts: impl IntoIterator<Item = Chart>) -> Result<()> {
        let figure = Self::side_by_side(charts);
        for point in figure.to_table().rows {
            self.timed_points.push([&[format!("{name}: {}", point[0])], &point[1..6]].concat());
        }
        self.pictures(name, &figure)
    }

    /// Each panel is a title, the name of the dictionary's file, and the dictionary.
    pub fn dictionaries(&mut self, name: &str, panels: Vec<(String, String, Matrix)>) -> Result<()> {
        let mut table = Tidy::new(&["panel", "dictionary"]);
        let mut heatmaps = Vec::new();
        for (title, file, matrix) in panels {
            table.push(row![title, format!("dictionaries/{file}.csv")]);
            self.matrix(&format!("dictionaries/{file}"), &matrix);
            heatmaps.push(Subplot::Heatmap(Heatmap::signed(
                title,
                sorted_atoms(&matrix),
                Some(["atom, sorted", "sample"]),
            )));
        }
        self.table(name, &table);
        let columns = if heatmaps.len() == 4 { 2 } else { 3 };
        self.pictures(name, &Figure::new(heatmaps, columns))
    }

    fn side_by_side(charts: impl IntoIterator<Item = Chart>) -> Figure {
        let charts = Vec::from_iter(charts);
        let columns = if charts.len() == 3 { 3 } else { 2 };
        Figure::charts(charts, columns)
    }

    /// Returns the files' paths.
    pub fn write(&mut self, folder: &Path) -> Result<Vec<PathBuf>> {
        let mut written = Vec::new();
        for (name, contents) in std::mem::take(&mut self.files) {
            let path = folder.join(name);
            if !written.contains(&path) {
                path.parent().map_or(Ok(()), ensure_folder)?;
                write_bytes(&path, contents)?;
                written.push(path);
            }
        }
        Ok(written)
    }
}
