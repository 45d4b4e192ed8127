//! What `compare_baselines` does: plans the experiments' runs, does each once, and reports them.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::design::{Design, MemoryMeter, Results};
use super::outputs::{Outputs, ResultsFolder, UNFINISHED};
use super::run::{Outcome, Run};
use super::{Experiment, summary};
use crate::data::TrainingData;
use crate::error::Result;
use crate::gradient::Mode;
use crate::io::{Journal, Tidy, at_fault, ensure_folder, write_bytes};
use crate::learn::Learner;
use crate::parallel;
use crate::simd::instruction_set;

/// Hears what is being done, and the share of all work that is done.
pub(crate) type ProgressListener<'a> = &'a (dyn Fn(&str, f64) + Sync);

type Planned = (Experiment, Run);

pub(crate) struct Study<'a> {
    pub experiments: Vec<Experiment>,
    pub quick: bool,
    pub seed: u64,
    pub seeds: u64,
    pub own: Option<&'a TrainingData>,
    pub meter: MemoryMeter,
}

impl Study<'_> {
    /// Writes each experiment's files into the folder as it ends, and returns a table of the runs and the other findings.
    /// `source` is the file of the user's signals.
    pub fn run(
        &self,
        folder: &Path,
        arguments: &[String],
        source: Option<&Path>,
        progress: ProgressListener<'_>,
    ) -> Result<(Tidy, Vec<String>)> {
        let (designs, planned) = at_fault(source.unwrap_or(folder), self.plan())?;
        ResultsFolder::Comparison.ensure_replaces_only_its_own(folder)?;
        ensure_folder(folder)?;
        let mut store = Store::open(folder, arguments, self.own)?;
        let total = 1.05 * planned.iter().map(|(_, run)| effort(run)).sum::<f64>() + 1.0;
        let (mut outcomes, mut reported, mut done, mut taken_up) = (Vec::new(), Vec::new(), 0.0, 0);
        for &experiment in &self.experiments {
            let earlier = outcomes.len();
            for (_, run) in planned.iter().filter(|(owner, _)| *owner == experiment) {
                let (name, doing) = (format!("run-{}", outcomes.len()), format!("{experiment}: {}", run.label));
                if let Some((outcome, snapshots)) = store.find(&name) {
                    outcomes.push(Outcome { run: run.clone(), snapshots, ..outcome });
                    taken_up += 1;
                } else {
                    let outcome = run.execute(&designs[0].task(run)?, &|share| {
                        progress(&doing, (done + share * effort(run)) / total);
                        ControlFlow::Continue(())
                    })?;
                    store.keep(&name, &(&outcome, &outcome.snapshots), &[])?;
                    outcomes.push(outcome);
                }
                done += effort(run);
            }
            if let Some(outputs) = store.find(experiment.name()) {
                reported.push(outputs);
                if reported.len() < self.experiments.len() {
                    continue;
                }
            } else {
                progress(&format!("{experiment}: measuring and drawing"), done / total);
                let mut outputs = self.report(experiment, &designs, &outcomes, earlier)?;
                let files = ResultsFolder::Comparison.write(&mut outputs, folder)?;
                store.keep(experiment.name(), &outputs, &files)?;
                reported.push(outputs);
            }
            let mut overview = self.overview(arguments, &planned[..outcomes.len()], &outcomes, &reported);
            ResultsFolder::Comparison.write(&mut overview, folder)?;
        }
        store.remove();
        let resumed = (taken_up > 0).then(|| format!("{taken_up} of the runs were done before an interruption."));
        let findings = reported.into_iter().flat_map(|outputs: Outputs| outputs.findings).chain(resumed);
        Ok((summary::readable(&summary::over_seeds(&outcomes)), findings.collect()))
    }

    /// A design for each seed, and each run with the first experiment that needs it.
    fn plan(&self) -> Result<(Vec<Design<'_>>, Vec<Planned>)> {
        let design = |index: u64| Design::new(self.quick, self.own, [self.seed, self.seed.wrapping_add(index)]);
        let (designs, mut planned) = ((0..self.seeds).map(design).collect::<Result<Vec<_>>>()?, Vec::<Planned>::new());
        for &experiment in &self.experiments {
            for run in designs.iter().flat_map(|design| experiment.runs(design)) {
                if !planned.iter().any(|(_, earlier)| earlier.is_same_as(&run)) {
                    let learner = Learner { settings: run.settings.clone(), degradation: None };
                    self.own.map(|data| learner.start(data)).transpose()?;
                    planned.push((experiment, run));
                }
            }
        }
        Ok((designs, planned))
    }

    /// The outcomes from `first_own` on are those that no earlier experiment needed.
    fn report(
        &self,
        experiment: Experiment,
        designs: &[Design<'_>],
        outcomes: &[Outcome],
        first_own: usize,
    ) -> Result<Outputs> {
        let mut outputs = Outputs::default();
        for Outcome { run, dictionary, .. } in &outcomes[first_own..] {
            if run.draws_curve && run.settings.seed == self.seed {
                outputs.matrix(&format!("dictionaries/{}", run.name()), dictionary.weights());
            }
        }
        let found = |run: Run| {
            let outcome = outcomes.iter().find(|outcome| outcome.run.is_same_as(&run))?;
            Some(Outcome { run, ..outcome.clone() })
        };
        let of = |designs: &[Design<'_>]| {
            designs.iter().flat_map(|design| experiment.runs(design)).filter_map(found).collect()
        };
        let results =
            Results { design: &designs[0], first: of(&designs[..1]), all_seeds: of(designs), meter: self.meter };
        experiment.report(&results, &mut outputs).map(|()| outputs)
    }

    /// The files that cover all the experiments so far.
    fn overview(
        &self,
        arguments: &[String],
        planned: &[Planned],
        outcomes: &[Outcome],
        reported: &[Outputs],
    ) -> Outputs {
        let (mut outputs, mut table) = (Outputs::default(), Tidy::new(&Outcome::COLUMNS));
        planned
            .iter()
            .zip(outcomes)
            .for_each(|((experiment, _), outcome)| table.push(outcome.to_row(experiment.name())));
        outputs.table("summary", &table);
        if self.seeds > 1 {
            outputs.table("summary_over_seeds", &summary::tidy_means(&summary::over_seeds(outcomes)));
        }
        outputs.timings(outcomes, reported);
        outputs.file("manifest.json", self.manifest(arguments, planned, reported.len()));
        outputs
    }

    fn manifest(&self, arguments: &[String], planned: &[Planned], finished: usize) -> String {
        let processors = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let processor = processors
            .lines()
            .find_map(|line| line.strip_prefix("model name")?.split_once(": "))
            .map_or(std::env::consts::ARCH, |(_, name)| name);
        let settings = |(_, run): &Planned| {
            let mut settings = serde_json::json!(run.settings);
            settings.as_object_mut().into_iter().for_each(|settings| settings.retain(|_, value| !value.is_null()));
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

/// A rough guess at a run's time, for the progress bar alone.
fn effort(run: &Run) -> f64 {
    run.settings.steps.unwrap_or(1600) as f64 * if run.mode() == Mode::Reverse { 1.0 } else { 1.7 }
}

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
