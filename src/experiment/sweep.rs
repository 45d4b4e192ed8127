//! A grid of runs, each with a file of its own, so that any process may do any of them at any time.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::outputs::Outputs;
use super::results_folder::ResultsFolder;
use super::run::{Outcome, Run};
use super::task::Task;
use super::{plan, summary};
use crate::error::{Error, Result, ensure};
use crate::io::{Tidy, at_fault, ensure_folder, read_bytes, write_bytes};
use crate::plot::{Chart, Curve, Mark};

/// The runs of a plan, and the folder that holds their results.
#[derive(Clone, Debug)]
pub struct Sweep {
    runs: Vec<Run>,
    folder: PathBuf,
}

impl Sweep {
    /// Checks the text of a plan, before any run starts.
    ///
    /// # Errors
    /// [`Error::Invalid`] for a key or value that no run could take.
    pub fn new(plan: &str, folder: impl Into<PathBuf>) -> Result<Self> {
        Ok(Self { runs: plan::runs(plan)?, folder: folder.into() })
    }

    /// Reads and checks a plan file.
    ///
    /// # Errors
    /// [`ErrorKind::Unreadable`](crate::ErrorKind::Unreadable), or
    /// [`ErrorKind::Unsuitable`](crate::ErrorKind::Unsuitable) where [`Self::new`] fails.
    pub fn load(plan: impl AsRef<Path>, folder: impl Into<PathBuf>) -> Result<Self> {
        at_fault(plan.as_ref(), Self::new(&String::from_utf8_lossy(&read_bytes(plan.as_ref())?), folder))
    }

    /// The runs' names. A run is known by its place in this list.
    pub fn names(&self) -> Vec<String> {
        self.runs.iter().map(Run::name).collect()
    }

    /// The runs that have no result yet.
    pub fn pending(&self) -> Vec<usize> {
        (0..self.runs.len()).filter(|&index| self.stored(&self.runs[index]).is_none()).collect()
    }

    fn path(&self, run: &Run) -> PathBuf {
        self.folder.join("runs").join(run.name() + ".json")
    }

    /// A file that is damaged, or was made with other settings, counts as no result.
    fn stored(&self, run: &Run) -> Option<Outcome> {
        parse(&std::fs::read(self.path(run)).ok()?, run)
    }

    fn run_at(&self, index: usize) -> Result<&Run> {
        self.runs
            .get(index)
            .ok_or_else(|| Error::Invalid(format!("there is no run {index}; give one below {}", self.runs.len())))
    }

    /// Does one run, and returns its result as text for [`Self::store`]. It touches no file, so it
    /// can be called on another machine. `progress` hears the share that is done, and may interrupt.
    ///
    /// # Errors
    /// [`Error::Invalid`] if there is no such run; [`ErrorKind::Interrupted`](crate::ErrorKind::Interrupted) if
    /// `progress` breaks.
    pub fn execute(&self, index: usize, progress: impl Fn(f64) -> ControlFlow<()> + Sync) -> Result<String> {
        let run = self.run_at(index)?;
        let task = Task::synthetic(run.signals.expect("a plan's runs are synthetic"), run.settings.seed)?;
        Ok(serde_json::to_string(&run.execute(&task, &progress)?).expect("plain data always serialises"))
    }

    /// Makes the folder.
    ///
    /// # Errors
    /// [`ErrorKind::Unwritable`](crate::ErrorKind::Unwritable) if it cannot take results, or has other files of
    /// their names.
    pub fn prepare(&self) -> Result<()> {
        ResultsFolder::Sweep.ensure_replaces_only_its_own(&self.folder)?;
        ensure_folder(&self.folder.join("runs"))
    }

    /// Writes the result of a run, atomically.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the text is not that run's result;
    /// [`ErrorKind::Unwritable`](crate::ErrorKind::Unwritable).
    pub fn store(&self, index: usize, result: &str) -> Result<()> {
        let run = self.run_at(index)?;
        ensure!(
            parse(result.as_bytes(), run).is_some(),
            "this is not the result of the run {}; store each under its own index",
            run.name()
        );
        ensure_folder(&self.folder.join("runs"))?;
        write_bytes(&self.path(run), result)
    }

    /// Writes `summary.csv`, the tables of means and the figure, and returns the Markdown table.
    ///
    /// # Errors
    /// If runs are missing, the error names them, and nothing is written. Otherwise
    /// [`ErrorKind::Unwritable`](crate::ErrorKind::Unwritable).
    pub fn merge(&self) -> Result<String> {
        let stored: Vec<Option<Outcome>> = self.runs.iter().map(|run| self.stored(run)).collect();
        let missing: Vec<String> =
            self.runs.iter().zip(&stored).filter(|(_, stored)| stored.is_none()).map(|(run, _)| run.name()).collect();
        ensure!(
            missing.is_empty(),
            "{} of {} runs are missing; run the sweep again to do them:\n  {}",
            missing.len(),
            stored.len(),
            missing.join("\n  ")
        );
        self.prepare()?;
        let (outcomes, mut outputs, mut table) =
            (stored.into_iter().flatten().collect::<Vec<_>>(), Outputs::default(), Tidy::new(&Outcome::COLUMNS));
        outcomes.iter().for_each(|outcome| table.push(outcome.to_row("sweep")));
        let groups = summary::over_seeds(&outcomes);
        let readable = summary::readable(&groups);
        // The summary marks the folder as a sweep's, so it is written first.
        outputs.table("summary", &table);
        outputs.timings(&outcomes, &[]);
        outputs.table("summary_over_seeds", &summary::tidy_means(&groups));
        outputs.file("table.md", readable.to_markdown());
        outputs.file("table.tex", readable.to_latex());
        outputs.charts(
            "figure",
            summary::grouped(&outcomes, |outcome| outcome.run.signals.map(|signals| signals.kind))
                .iter()
                .map(|family| chart(family)),
        )?;
        ResultsFolder::Sweep.write(&mut outputs, &self.folder)?;
        Ok(readable.to_markdown())
    }
}

fn parse(result: &[u8], run: &Run) -> Option<Outcome> {
    serde_json::from_slice(result).ok().filter(|outcome: &Outcome| outcome.run.is_same_as(run))
}

fn chart(family: &[&Outcome]) -> Chart {
    let title = family[0].run.signals.map_or(String::new(), |signals| signals.signals());
    let mut chart = Chart::new(title, "σ", "loss ÷ tuned TV's").log_x().log_y();
    for method in summary::grouped(family.iter().copied(), |outcome| outcome.run.label.clone()) {
        let mut groups = summary::over_seeds(method.iter().copied());
        groups.sort_by(|a, b| a[0].sigma.total_cmp(&b[0].sigma));
        let (points, spreads) = groups
            .iter()
            .map(|group| (group[0].sigma, summary::spread(group, Outcome::ratio)))
            .map(|(sigma, (mean, spread))| ([sigma, mean], spread))
            .unzip();
        chart.curves.push(Curve { label: method[0].run.label.clone(), points, spreads, mark: Mark::Measured });
    }
    chart
}
