//! Sweeps: the runs of a [plan](super::plan), each with a result file of its own, so that any process may execute any run at any
//! time.

use std::collections::{BTreeMap, HashSet};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::folder::ResultsFolder;
use super::outputs::{Outputs, side_by_side};
use super::plan::Plan;
use super::run::{self, Outcome, Run};
use super::summary::{group_by, group_seeds, shared_cells};
use crate::error::{Error, Result, ensure};
use crate::frontend::Description;
use crate::io::{
    ensure_folder, file_and_part, files_in, is_same_file, read_bytes, unsuitable, with_file_context, write_bytes,
};
use crate::learn::Model;
use crate::pipeline::{Diagnostic, Reporter, Severity};
use crate::plot::ensure_width;
use crate::signals::range;

/// The most panels in a sweep's figure, and the most curves in a panel. More would not be legible on a page.
const MAX_DRAWN: usize = 24;

/// The runs of a plan, and the folder that holds their results.
#[derive(Clone, Debug)]
pub struct Sweep {
    plan: Plan,
    /// The folder from which the plan's file names count.
    base: PathBuf,
    /// A checksum of each file or folder that the plan names.
    checksums: BTreeMap<PathBuf, u32>,
    folder: PathBuf,
}

/// A run's file is a model file with this one key more, which a reader of models ignores.
#[derive(Deserialize)]
struct RunFile {
    run: Stored,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    /// The checksums of the files that the run read.
    inputs: Vec<u32>,
    outcome: Outcome,
}

impl Sweep {
    /// Checks the text of a plan, before any run starts. The names of its files count from the current folder.
    ///
    /// # Errors
    /// [`Error::Invalid`] for a key or value that no run could take;
    /// [`ErrorKind::Unreadable`](crate::ErrorKind::Unreadable) for a file that the plan names.
    pub fn new(plan: &str, folder: impl Into<PathBuf>) -> Result<Self> {
        Self::with_files_in(plan, "", folder)
    }

    /// As [`Self::new`], with the names of the plan's files counting from the folder `base`.
    ///
    /// # Errors
    /// The errors of [`Self::new`].
    pub fn with_files_in(plan: &str, base: impl Into<PathBuf>, folder: impl Into<PathBuf>) -> Result<Self> {
        let mut sweep =
            Self { plan: Plan::parse(plan)?, base: base.into(), checksums: BTreeMap::new(), folder: folder.into() };
        for name in sweep.plan.runs.iter().flat_map(|run| run.description.files()) {
            if !sweep.checksums.contains_key(name) {
                let mut hasher = crc32fast::Hasher::new();
                for file in sweep.files_behind(name)? {
                    hasher.update(&read_bytes(&file)?);
                }
                sweep.checksums.insert(name.clone(), hasher.finalize());
            }
        }
        Ok(sweep)
    }

    /// Reads and checks a plan file. The names of its files count from its own folder.
    ///
    /// # Errors
    /// [`ErrorKind::Unreadable`](crate::ErrorKind::Unreadable), or
    /// [`ErrorKind::Unsuitable`](crate::ErrorKind::Unsuitable) where [`Self::new`] fails.
    pub fn load(plan: impl AsRef<Path>, folder: impl Into<PathBuf>) -> Result<Self> {
        let path = plan.as_ref();
        with_file_context(path, Self::with_files_in(&read_plan(path)?, path.parent().unwrap_or(path), folder))
    }

    /// Sets the figure's width in inches, if one is given, in place of the plan's.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless it is from 2 to 20.
    pub fn width(mut self, inches: impl Into<Option<f64>>) -> Result<Self> {
        self.plan.figure.width = inches.into().or(self.plan.figure.width);
        self.plan.figure.width.map_or(Ok(()), ensure_width).map(|()| self)
    }

    /// The runs' names. A run is known by its index in this list.
    pub fn names(&self) -> Vec<String> {
        self.plan.runs.iter().map(Run::name).collect()
    }

    /// The indices of the runs that have no result yet.
    pub fn pending(&self) -> Vec<usize> {
        (0..self.plan.runs.len()).filter(|&index| self.stored(&self.plan.runs[index]).is_none()).collect()
    }

    /// The path of a file that the plan names, or `None` for a built-in model.
    fn locate(&self, name: &Path) -> Option<PathBuf> {
        let path = self.base.join(name);
        let is_built_in = !path.exists() && name.to_str().and_then(Model::built_in).is_some();
        (!is_built_in).then_some(path)
    }

    fn files_behind(&self, name: &Path) -> Result<Vec<PathBuf>> {
        self.locate(name).map_or(Ok(Vec::new()), |path| files_in(file_and_part(&path).0))
    }

    /// A run's description with the paths at which its files are found.
    fn located(&self, run: &Run) -> Description {
        run.description.with_files(|name| self.locate(name).unwrap_or_else(|| name.into()))
    }

    fn inputs(&self, run: &Run) -> Vec<u32> {
        run.description.files().map(|name| self.checksums[name]).collect()
    }

    fn path(&self, run: &Run) -> PathBuf {
        self.folder.join("runs").join(run.name() + ".json")
    }

    fn stored(&self, run: &Run) -> Option<Outcome> {
        self.parse_outcome(&std::fs::read(self.path(run)).ok()?, run)
    }

    /// A result that is damaged, or was made with other settings or other files, counts as none. A label may have changed.
    fn parse_outcome(&self, result: &[u8], run: &Run) -> Option<Outcome> {
        let RunFile { run: Stored { inputs, outcome } } = serde_json::from_slice(result).ok()?;
        (outcome.run.name() == run.name() && inputs == self.inputs(run))
            .then(|| Outcome { run: run.clone(), ..outcome })
    }

    fn run_at(&self, index: usize) -> Result<&Run> {
        let runs = &self.plan.runs;
        runs.get(index).ok_or_else(|| Error::Invalid(format!("there is no run {index}; give one below {}", runs.len())))
    }

    /// Executes one run, and returns its result as text for [`Self::store`]. It writes no file, so it can be called on any
    /// machine that has the plan's own files. `progress` is called with the fraction that is done, and may interrupt the run.
    ///
    /// # Errors
    /// [`Error::Invalid`] if there is no such run; the errors of [`Self::prepare`] about the run's data;
    /// [`ErrorKind::Interrupted`](crate::ErrorKind::Interrupted) if `progress` breaks.
    pub fn execute(&self, index: usize, progress: impl Fn(f64) -> ControlFlow<()> + Sync) -> Result<String> {
        let run = self.run_at(index)?;
        let located = self.located(run);
        let data = run::training_data(&located, Reporter::SILENT)?;
        let (outcome, model) = run.execute(run::start(&located, &data, Reporter::SILENT)?, &progress)?;
        let mut file: Value = serde_json::from_str(&model.to_json()).expect("a model file is JSON");
        file["run"] = json!(Stored { inputs: self.inputs(run), outcome });
        Ok(file.to_string())
    }

    /// Checks the pending runs against their data, and creates the folder for the results.
    ///
    /// # Errors
    /// [`Error::Invalid`] or [`ErrorKind::Unsuitable`](crate::ErrorKind::Unsuitable) if a run's settings do not suit its data;
    /// [`ErrorKind::Unwritable`](crate::ErrorKind::Unwritable) if the folder cannot be written, or holds other files with
    /// the names of the results.
    pub fn prepare(&self) -> Result<()> {
        self.prepare_reporting(Reporter::SILENT)
    }

    /// As [`Self::prepare`], with each diagnostic about the data and the settings reported once.
    #[doc(hidden)]
    pub fn prepare_reporting(&self, reporter: Reporter<'_>) -> Result<()> {
        let pending = self.pending().into_iter().map(|index| &self.plan.runs[index]);
        let of_each_seed = group_by(pending, |run| run.description.name_without_seed());
        let mut reported = HashSet::new();
        for runs in group_by(of_each_seed.iter().map(|seeds| seeds[0]), |run| run.description.signals().name()) {
            let (checked, diagnostics) = Reporter::collect(reporter.interface, |reporter| {
                let data = run::training_data(&self.located(runs[0]), reporter)?;
                runs.iter().try_for_each(|run| match run::start(&self.located(run), &data, reporter) {
                    Err(Error::Invalid(cause)) => Err(Error::Invalid(format!("in the run {}: {cause}", run.name()))),
                    started => started.map(drop),
                })
            });
            reporter
                .report_all(diagnostics.into_iter().filter(|found| reported.insert(found.message(reporter.interface))));
            checked?;
        }
        self.ensure_folder_is_ours()?;
        ensure_folder(&self.folder.join("runs"))
    }

    fn ensure_folder_is_ours(&self) -> Result<()> {
        ResultsFolder::Sweep.ensure_no_foreign_files(&self.folder)?;
        let at_risk = ResultsFolder::Sweep.files_at_risk(&self.folder);
        for name in self.checksums.keys() {
            if let Some(input) =
                self.files_behind(name)?.iter().find(|file| at_risk.iter().any(|other| is_same_file(file, other)))
            {
                return Err(unsuitable(
                    input,
                    "is read by the plan, and a result would replace it; name another folder",
                ));
            }
        }
        Ok(())
    }

    /// Writes the result of a run, atomically.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the text is not that run's result;
    /// [`ErrorKind::Unwritable`](crate::ErrorKind::Unwritable).
    pub fn store(&self, index: usize, result: &str) -> Result<()> {
        let run = self.run_at(index)?;
        ensure!(
            self.parse_outcome(result.as_bytes(), run).is_some(),
            "this is not the result of the run {} on the files here; store each under its own index, and give every machine the same files",
            run.name()
        );
        ensure_folder(&self.folder.join("runs"))?;
        write_bytes(&self.path(run), result)
    }

    /// Writes `summary.csv`, the histories, the tables of means and the figure, and returns the Markdown table.
    ///
    /// # Errors
    /// If runs are missing, the error names them, and nothing is written. Otherwise
    /// [`ErrorKind::Unwritable`](crate::ErrorKind::Unwritable).
    pub fn merge(&self) -> Result<String> {
        self.merge_reporting(Reporter::SILENT)
    }

    /// As [`Self::merge`], with the warnings about the runs and the figure.
    #[doc(hidden)]
    pub fn merge_reporting(&self, reporter: Reporter<'_>) -> Result<String> {
        let runs = &self.plan.runs;
        let stored: Vec<Option<Outcome>> = runs.iter().map(|run| self.stored(run)).collect();
        let missing: Vec<String> =
            runs.iter().zip(&stored).filter(|(_, stored)| stored.is_none()).map(|(run, _)| run.name()).collect();
        ensure!(
            missing.is_empty(),
            "{} of {} runs are missing; run the sweep again to do them:\n  {}",
            missing.len(),
            stored.len(),
            missing.join("\n  ")
        );
        self.ensure_folder_is_ours()?;
        let outcomes = Vec::from_iter(stored.iter().flatten());
        let groups = group_seeds(outcomes.iter().copied());
        for outcome in groups.iter().filter_map(|seeds| seeds.iter().find(|outcome| !outcome.warnings.is_empty())) {
            reporter.report(Diagnostic::Setting(outcome.warnings.join("; and ")).within(&outcome.run.name()));
        }

        reporter.report_all(unequal_windows(&outcomes));

        let mut outputs = Outputs::new(self.plan.figure.width, shared_cells(&outcomes));
        let table = outputs.summaries(&Vec::from_iter(outcomes.iter().map(|&outcome| ("sweep", outcome))), &[]);
        let mut charts = self.plan.figure.charts(&groups, self.plan.has_variants);
        outputs.points("figure", &charts);
        if charts.iter().flat_map(|chart| &chart.curves).all(|curve| curve.points.is_empty()) {
            let note = "the figure is empty, since no run has a value of its y; atoms are compared with true ones only where whole generated series are denoised";
            reporter.report(Diagnostic::File(Severity::Warning, note.into()));
        }
        if charts.len() > MAX_DRAWN || charts.iter().any(|chart| chart.curves.len() > MAX_DRAWN) {
            let note =
                format!("the figure shows at most {MAX_DRAWN} panels of {MAX_DRAWN} curves; figure.csv has them all");
            reporter.report(Diagnostic::File(Severity::Warning, note));
            charts.truncate(MAX_DRAWN);
            charts.iter_mut().for_each(|chart| chart.curves.truncate(MAX_DRAWN));
        }
        outputs.pictures("figure", side_by_side(charts))?;
        ResultsFolder::Sweep.write(&mut outputs, &self.folder)?;
        Ok(table.to_markdown())
    }
}

/// A warning if runs on the same signals were scored on windows of different sizes, which the plan did not ask for.
fn unequal_windows(outcomes: &[&Outcome]) -> Option<Diagnostic> {
    let alike = group_by(outcomes, |outcome| (outcome.run.description.signals().name(), outcome.run.settings().window));
    let lengths = alike.iter().map(|outcomes| range(outcomes.iter().map(|outcome| outcome.length as f64)));
    let [least, most] = lengths.into_iter().find(|[least, most]| least < most)?;
    Some(Diagnostic::Setting(format!(
        "the runs' losses are sums over windows of {least} to {most} samples; compare their loss ÷ TV, or give them one `window`"
    )))
}

/// The text of a plan file, which an editor may have saved with a byte order mark.
fn read_plan(path: &Path) -> Result<String> {
    Ok(encoding_rs::UTF_8.decode(&read_bytes(path)?).0.into_owned())
}
