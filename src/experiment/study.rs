//! The driver of `compare_baselines`: plans the runs of the chosen experiments, executes each run once even if several
//! experiments need it, and writes their reports. After an interruption, the same command resumes where it stopped.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::cases::Case;
use super::design::{Design, MemoryMeter, Results};
use super::outputs::{Outputs, PROGRESS_FOLDER, ResultsFolder};
use super::run::{Outcome, Run};
use super::{Experiment, summary};
use crate::data::TrainingData;
use crate::error::Result;
use crate::gradient::Mode;
use crate::io::{Journal, ResultTable, ensure_folder, with_file_context, write_bytes};
use crate::parallel;
use crate::simd::instruction_set;

/// A callback that is given a description of the current work, and the fraction of all work that is done.
pub(crate) type ProgressListener<'a> = &'a (dyn Fn(&str, f64) + Sync);

/// A run, with the first experiment that needs it.
struct PlannedRun {
    experiment: Experiment,
    run: Run,
}

pub(crate) struct Study<'a> {
    pub experiments: Vec<Experiment>,
    pub quick: bool,
    /// The first seed.
    pub seed: u64,
    /// The number of consecutive seeds with which each run is repeated.
    pub seeds: u64,
    /// The user's signals, which replace those of the paper's figures 3 and 4.
    pub own: Option<&'a TrainingData>,
    /// The user's dictionary with its signals, which replaces the learned ones of `error-cost`.
    pub own_problem: Option<&'a Case>,
    pub meter: MemoryMeter,
}

impl Study<'_> {
    /// Writes each experiment's files into the folder as it ends, and returns a table of the runs and the other
    /// findings. `source` is the file of the user's signals, which is named if they do not suit a run.
    pub fn run(
        &self,
        folder: &Path,
        arguments: &[String],
        source: Option<&Path>,
        progress: ProgressListener<'_>,
    ) -> Result<(ResultTable, Vec<String>)> {
        let (designs, planned) = with_file_context(source.unwrap_or(folder), self.plan())?;
        ResultsFolder::Comparison.ensure_no_foreign_files(folder)?;
        ensure_folder(folder)?;
        let mut store = ProgressStore::open(folder, arguments, self.own)?;
        // The margin stands for the reports, and keeps the total above zero when no experiment has runs.
        let total_cost = 1.05 * planned.iter().map(|planned| estimated_cost(&planned.run)).sum::<f64>() + 1.0;
        let mut cost_done = 0.0;
        let mut resumed_runs = 0;
        let mut outcomes = Vec::new();
        let mut reports: Vec<Outputs> = Vec::new();
        for &experiment in &self.experiments {
            let first_new = outcomes.len();
            for PlannedRun { run, .. } in planned.iter().filter(|planned| planned.experiment == experiment) {
                let key = format!("run-{}", outcomes.len());
                if let Some((outcome, snapshots)) = store.load(&key) {
                    // The stored form of a run lacks some settings, so the planned run takes its place.
                    outcomes.push(Outcome { run: run.clone(), snapshots, ..outcome });
                    resumed_runs += 1;
                } else {
                    let description = format!("{experiment}: {}", run.label);
                    let outcome = run.execute(&designs[0].task(run)?, &|fraction| {
                        progress(&description, (cost_done + fraction * estimated_cost(run)) / total_cost);
                        ControlFlow::Continue(())
                    })?;
                    store.save(&key, &(&outcome, &outcome.snapshots), &[])?;
                    outcomes.push(outcome);
                }
                cost_done += estimated_cost(run);
            }
            if let Some(outputs) = store.load(experiment.name()) {
                reports.push(outputs);
                // The overview on disk may cover later experiments already, and must not be set back.
                if reports.len() < self.experiments.len() {
                    continue;
                }
            } else {
                progress(&format!("{experiment}: measuring and drawing"), cost_done / total_cost);
                let mut outputs = self.report(experiment, &designs, &outcomes, first_new)?;
                let files = ResultsFolder::Comparison.write(&mut outputs, folder)?;
                store.save(experiment.name(), &outputs, &files)?;
                reports.push(outputs);
            }
            let mut overview = self.overview(arguments, &planned[..outcomes.len()], &outcomes, &reports);
            ResultsFolder::Comparison.write(&mut overview, folder)?;
        }
        store.remove();
        let mut findings = Vec::from_iter(reports.into_iter().flat_map(|outputs| outputs.findings));
        if resumed_runs > 0 {
            findings.push(format!("{resumed_runs} of the runs were done before an interruption."));
        }
        Ok((summary::readable_table(&summary::group_seeds(&outcomes)), findings))
    }

    /// Returns a design for each seed, and the distinct runs of all the experiments.
    fn plan(&self) -> Result<(Vec<Design<'_>>, Vec<PlannedRun>)> {
        let design = |index: u64| Design::new(self.quick, self.own, self.seed, self.seed.wrapping_add(index));
        let mut designs = (0..self.seeds).map(design).collect::<Result<Vec<_>>>()?;
        designs.iter_mut().for_each(|design| design.user_problem = self.own_problem);
        let mut planned: Vec<PlannedRun> = Vec::new();
        for &experiment in &self.experiments {
            for run in designs.iter().flat_map(|design| experiment.runs(design)) {
                if planned.iter().any(|earlier| earlier.run.is_same_as(&run)) {
                    continue;
                }
                // Signals that do not suit a run are refused now, before any time is spent.
                if let Some(data) = self.own {
                    run.learner().start(data)?;
                }
                planned.push(PlannedRun { experiment, run });
            }
        }
        Ok((designs, planned))
    }

    /// Makes the files of one experiment. The outcomes from `first_new` on are those that no earlier experiment needed.
    fn report(
        &self,
        experiment: Experiment,
        designs: &[Design<'_>],
        outcomes: &[Outcome],
        first_new: usize,
    ) -> Result<Outputs> {
        let mut outputs = Outputs::default();
        for Outcome { run, dictionary, .. } in &outcomes[first_new..] {
            if run.draws_curve && run.settings.seed == self.seed {
                outputs.matrix(&format!("dictionaries/{}", run.name()), dictionary.weights());
            }
        }
        // An outcome that is shared between experiments takes the label that this experiment gives its run.
        let outcome_of = |run: Run| {
            let outcome = outcomes.iter().find(|outcome| outcome.run.is_same_as(&run))?;
            Some(Outcome { run, ..outcome.clone() })
        };
        let outcomes_of = |designs: &[Design<'_>]| {
            designs.iter().flat_map(|design| experiment.runs(design)).filter_map(outcome_of).collect()
        };
        let results = Results {
            design: &designs[0],
            first_seed: outcomes_of(&designs[..1]),
            all_seeds: outcomes_of(designs),
            meter: self.meter,
        };
        experiment.report(&results, &mut outputs)?;
        Ok(outputs)
    }

    /// The files that cover all the experiments so far.
    fn overview(
        &self,
        arguments: &[String],
        planned: &[PlannedRun],
        outcomes: &[Outcome],
        reports: &[Outputs],
    ) -> Outputs {
        let mut table = Outcome::table();
        for (planned, outcome) in planned.iter().zip(outcomes) {
            table.push(outcome.to_row(planned.experiment.name()));
        }
        let mut outputs = Outputs::default();
        outputs.table("summary", &table);
        if self.seeds > 1 {
            outputs.table("summary_over_seeds", &summary::means_table(&summary::group_seeds(outcomes)));
        }
        outputs.timings(outcomes, reports);
        outputs.file("manifest.json", self.manifest(arguments, planned, reports.len()));
        outputs
    }

    /// The text of `manifest.json`, which records what is needed to repeat the results.
    fn manifest(&self, arguments: &[String], planned: &[PlannedRun], finished: usize) -> String {
        let processors = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let processor = processors
            .lines()
            .find_map(|line| line.strip_prefix("model name")?.split_once(": "))
            .map_or(std::env::consts::ARCH, |(_, name)| name);
        let settings = |PlannedRun { run, .. }: &PlannedRun| {
            let mut settings = serde_json::json!(run.settings);
            if let Some(fields) = settings.as_object_mut() {
                fields.retain(|_, value| !value.is_null());
            }
            (run.name(), settings)
        };
        let manifest = serde_json::json!({
            "version": env!("CARGO_PKG_VERSION"),
            "arguments": arguments,
            "experiments": self.experiments[..finished],
            "unfinished": self.experiments[finished..],
            "quick": self.quick,
            "seed": self.seed,
            "seeds": self.seeds,
            "processor": processor,
            "instruction_set": crate::simd::instruction_set(),
            "threads": parallel::thread_count(),
            "runs": planned.iter().map(settings).collect::<serde_json::Map<_, _>>(),
        });
        format!("{manifest:#}\n")
    }
}

/// A rough guess at a run's time, in steps of reverse mode. Its numbers are heuristics for the progress bar alone.
fn estimated_cost(run: &Run) -> f64 {
    run.settings.steps.unwrap_or(1600) as f64 * if run.mode() == Mode::Reverse { 1.0 } else { 1.7 }
}

/// The outcomes and reports that a study has finished, in a hidden folder that is removed when the study ends.
struct ProgressStore {
    folder: PathBuf,
    journal: Journal,
}

impl ProgressStore {
    /// Opens the store. Whatever was saved with other arguments, other signals or another build is ignored.
    fn open(results: &Path, arguments: &[String], own: Option<&TrainingData>) -> Result<Self> {
        let folder = results.join(PROGRESS_FOLDER);
        let program = std::env::current_exe().unwrap_or_default();
        ensure_folder(&folder)?;
        let context = format!("{} {:?}", instruction_set(), own.map(TrainingData::fingerprint));
        let arguments = arguments.iter().chain([&context]).map(Into::into);
        Ok(Self { journal: Journal::open(&folder, arguments, &[&program]), folder })
    }

    /// The value that was saved under this name, unless it or one of the files that came with it has changed since.
    fn load<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        let path = self.folder.join(name);
        let (files, value): (Vec<PathBuf>, T) = serde_json::from_slice(&std::fs::read(&path).ok()?).ok()?;
        files.iter().chain([&path]).all(|file| self.journal.is_up_to_date(&path, file)).then_some(value)
    }

    /// Saves a value that is valid only as long as the `files` stay as they are.
    fn save(&mut self, name: &str, value: &impl Serialize, files: &[PathBuf]) -> Result<()> {
        let path = self.folder.join(name);
        // A path that is not UTF-8 cannot be saved, so its work is repeated after an interruption.
        let Ok(text) = serde_json::to_vec(&(files, value)) else { return Ok(()) };
        write_bytes(&path, text)?;
        files.iter().chain([&path]).try_for_each(|file| self.journal.record(&path, file))
    }

    /// Removes the store. The results are complete without it, so a failure to do so is ignored.
    fn remove(self) {
        _ = std::fs::remove_dir_all(self.folder);
    }
}
