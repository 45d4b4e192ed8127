//! The driver of `compare_baselines`: plans the runs of the chosen experiments, executes each run once even if several
//! experiments need it, and writes their reports. After an interruption, the same command resumes where it stopped.

use std::borrow::Cow;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::cases::Case;
use super::design::{Design, MemoryMeter, Overrides, OwnSignals, Results};
use super::folder::{PROGRESS_FOLDER, ResultsFolder};
use super::outputs::Outputs;
use super::plan::Plan;
use super::run::{self, Outcome, Run};
use super::{Experiment, summary};
use crate::data::TrainingData;
use crate::error::Result;
use crate::frontend::Description;
use crate::gradient::Mode;
use crate::io::{Journal, ResultTable, ensure_folder, with_file_context, write_bytes};
use crate::parallel;
use crate::pipeline::Reporter;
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
    pub overrides: Overrides,
    /// The width of every figure in inches, unless each has its own.
    pub width: Option<f64>,
    /// The user's files. It is empty if there are none.
    pub files: &'a Description,
    /// The signals in those files, which replace those of the paper's figures 3 and 4.
    pub own: Option<&'a TrainingData>,
    /// The user's dictionary with its signals, which replaces the learned ones of `error-cost`.
    pub own_problem: Option<&'a Case>,
    pub meter: MemoryMeter,
}

impl Study<'_> {
    /// Writes each experiment's files into the folder as it ends, and returns a table of the runs and the other findings.
    pub fn run(
        &self,
        folder: &Path,
        arguments: &[String],
        progress: ProgressListener<'_>,
    ) -> Result<(ResultTable, Vec<String>)> {
        let (designs, planned) = match self.files.source() {
            Some(file) => with_file_context(file, self.plan())?,
            None => self.plan()?,
        };
        ResultsFolder::Comparison.ensure_no_foreign_files(folder)?;
        ensure_folder(folder)?;
        let mut store = ProgressStore::open(folder, arguments, self.own)?;
        let mut findings = self.write_plans(&designs, folder)?;
        // The margin stands for the reports, and keeps the total above zero when no experiment has runs.
        let total_cost = 1.05 * planned.iter().map(|planned| estimated_cost(&planned.run)).sum::<f64>() + 1.0;
        let mut cost_done = 0.0;
        let mut resumed_runs = 0;
        let mut outcomes = Vec::new();
        let mut reports: Vec<Outputs> = Vec::new();
        let mut table = ResultTable::default();
        for &experiment in &self.experiments {
            let first_new = outcomes.len();
            for PlannedRun { run, .. } in planned.iter().filter(|planned| planned.experiment == experiment) {
                let key = format!("run-{}", outcomes.len());
                if let Some(outcome) = store.load(&key) {
                    outcomes.push(outcome);
                    resumed_runs += 1;
                } else {
                    let activity = format!("{experiment}: {}", run.label);
                    let outcome = self.execute(run, &designs[0], &|fraction| {
                        progress(&activity, (cost_done + fraction * estimated_cost(run)) / total_cost);
                        ControlFlow::Continue(())
                    })?;
                    store.save(&key, &outcome, &[])?;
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
            let mut overview = Outputs::default();
            let done = Vec::from_iter(planned.iter().map(|planned| planned.experiment.name()).zip(&outcomes));
            table = overview.summaries(&done, &reports);
            overview.file("manifest.json", self.manifest(arguments, &planned[..outcomes.len()], reports.len()));
            ResultsFolder::Comparison.write(&mut overview, folder)?;
        }
        store.remove();
        findings.extend(reports.into_iter().flat_map(|outputs| outputs.findings));
        if resumed_runs > 0 {
            findings.push(format!("{resumed_runs} of the runs were done before an interruption."));
        }
        Ok((table, findings))
    }

    /// Returns a design for each seed, and the distinct runs of all the experiments.
    fn plan(&self) -> Result<(Vec<Design<'_>>, Vec<PlannedRun>)> {
        let own = self.own.map(|data| OwnSignals { files: self.files, data });
        let mut first = Design::new(self.quick, self.overrides, own, self.seed)?;
        first.own_problem = self.own_problem;
        let designs = Vec::from_iter((0..self.seeds).map(|index| first.with_seed(self.seed.wrapping_add(index))));
        let mut planned: Vec<PlannedRun> = Vec::new();
        for &experiment in &self.experiments {
            for mut run in designs.iter().flat_map(|design| experiment.runs(design)) {
                let is_first_seed = run.settings().seed == self.seed;
                run.keeps_snapshots &= is_first_seed;
                if let Some(earlier) = planned.iter_mut().find(|earlier| earlier.run.description == run.description) {
                    earlier.run.keeps_snapshots |= run.keeps_snapshots;
                    continue;
                }
                // Settings that do not suit a run are refused now, before any time is spent.
                if is_first_seed {
                    run::start(&run.description, &*self.data_of(&run)?, Reporter::SILENT)?;
                }
                planned.push(PlannedRun { experiment, run });
            }
        }
        Ok((designs, planned))
    }

    fn data_of(&self, run: &Run) -> Result<Cow<'_, TrainingData>> {
        let generate = || run::training_data(&run.description, Reporter::SILENT).map(Cow::Owned);
        self.own.map_or_else(generate, |data| Ok(Cow::Borrowed(data)))
    }

    fn execute(
        &self,
        run: &Run,
        design: &Design<'_>,
        progress: &(dyn Fn(f64) -> ControlFlow<()> + Sync),
    ) -> Result<Outcome> {
        let (mut outcome, _) =
            run.execute(run::start(&run.description, &*self.data_of(run)?, Reporter::SILENT)?, progress)?;
        if outcome.history_baselines.is_none() {
            outcome.history_baselines = Some(design.task(run).map(|task| [task.tv_loss, task.zero_loss])?);
        }
        Ok(outcome)
    }

    /// Writes the training runs of each experiment as a plan. A plan that the user has edited is kept, which the findings say.
    fn write_plans(&self, designs: &[Design<'_>], folder: &Path) -> Result<Vec<String>> {
        let seeds = Vec::from_iter(designs.iter().map(|design| design.seed));
        let mut findings = Vec::new();
        for &experiment in &self.experiments {
            let mut runs = experiment.runs(&designs[0]);
            if runs.is_empty() {
                continue;
            }
            // A plan's file names count from its own folder.
            for Run { description, .. } in &mut runs {
                *description = description.with_files(|name| std::path::absolute(name).unwrap_or_else(|_| name.into()));
            }
            let path = |number: usize| {
                let suffix = if number == 1 { String::new() } else { format!("-{number}") };
                folder.join("plans").join(format!("{experiment}{suffix}.toml"))
            };
            let free = (1..).map(path).find(|path| !is_edited(path)).expect("a folder has finitely many files");
            if free != path(1) {
                findings.push(format!("{} has been edited, so the new plan is {}.", path(1).display(), free.display()));
            }
            ensure_folder(&folder.join("plans"))?;
            write_bytes(&free, with_checksum(&Plan::text_of(&runs, &seeds)))?;
        }
        Ok(findings)
    }

    /// Makes the files of one experiment. The outcomes from `first_new` on are those that no earlier experiment needed.
    fn report(
        &self,
        experiment: Experiment,
        designs: &[Design<'_>],
        outcomes: &[Outcome],
        first_new: usize,
    ) -> Result<Outputs> {
        // An outcome that is shared between experiments takes the label that this experiment gives its run.
        let outcome_of = |run: Run| {
            let outcome = outcomes.iter().find(|outcome| outcome.run.description == run.description)?;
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
        let mut outputs = Outputs::new(self.width, self.shared_settings(&results.first_seed));
        for Outcome { run, dictionary, .. } in
            outcomes[first_new..].iter().filter(|outcome| outcome.run.settings().seed == self.seed)
        {
            outputs.matrix(&format!("dictionaries/{}", run.name()), dictionary.weights());
        }
        experiment.report(&results, &mut outputs)?;
        Ok(outputs)
    }

    /// The cells of the settings that an experiment's runs share. One that trains nothing has only the seed and the user's files.
    fn shared_settings(&self, outcomes: &[Outcome]) -> Vec<String> {
        if !outcomes.is_empty() {
            return summary::shared_cells(&Vec::from_iter(outcomes));
        }
        let mut description = if self.own_problem.is_some() { self.files.clone() } else { Description::default() };
        description.settings.seed = self.seed;
        let cells = Description::keys().zip(description.cells());
        cells.map(|(key, cell)| if key == "recipe" { String::new() } else { cell }).collect()
    }

    /// The text of `manifest.json`, which records what is needed to repeat the results.
    fn manifest(&self, arguments: &[String], planned: &[PlannedRun], finished: usize) -> String {
        let processors = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let processor = processors
            .lines()
            .find_map(|line| line.strip_prefix("model name")?.split_once(": "))
            .map_or(std::env::consts::ARCH, |(_, name)| name);
        let settings = |PlannedRun { run, .. }: &PlannedRun| {
            let mut settings = serde_json::json!(run.settings());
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

/// Puts a comment before a plan, whose checksum tells later whether the plan has been edited.
fn with_checksum(plan: &str) -> String {
    let checksum = crc32fast::hash(plan.as_bytes());
    format!(
        "# Training runs of compare_baselines. Edit them, and give this file to `cosparse sweep`. ({checksum:08x})\n{plan}"
    )
}

fn is_edited(plan_file: &Path) -> bool {
    let Ok(bytes) = std::fs::read(plan_file) else { return false };
    let text = String::from_utf8_lossy(&bytes);
    text.split_once('\n').is_none_or(|(_, plan)| with_checksum(plan) != text)
}

/// A rough guess at a run's time, in steps of reverse mode. Its numbers are heuristics for the progress bar alone.
fn estimated_cost(run: &Run) -> f64 {
    run.settings().steps.unwrap_or(1600) as f64 * if run.mode() == Mode::Reverse { 1.0 } else { 1.7 }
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
