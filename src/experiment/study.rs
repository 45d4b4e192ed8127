//! What `compare_baselines` does: plans the experiments' runs, does each once, and reports them.

use std::ops::ControlFlow;
use std::path::Path;

use super::design::{Design, MemoryMeter, Results};
use super::outputs::Outputs;
use super::run::{Outcome, Run};
use super::{Experiment, summary};
use crate::data::TrainingData;
use crate::error::Result;
use crate::gradient::Mode;
use crate::io::{Tidy, at_fault, ensure_folder};
use crate::learn::Learner;
use crate::parallel;

/// Hears what is being done, and the share of all work that is done.
pub(crate) type ProgressListener<'a> = &'a (dyn Fn(&str, f64) + Sync);

pub(crate) struct Study<'a> {
    pub experiments: Vec<Experiment>,
    pub quick: bool,
    pub seed: u64,
    pub seeds: u64,
    pub own: Option<&'a TrainingData>,
    pub meter: MemoryMeter,
}

impl Study<'_> {
    /// Writes every file into the folder, and returns a table of the runs and the other findings. `source` is
    /// the file of the user's signals.
    pub fn run(
        &self,
        folder: &Path,
        arguments: &[String],
        source: Option<&Path>,
        progress: ProgressListener<'_>,
    ) -> Result<(Tidy, Vec<String>)> {
        let source = source.unwrap_or(folder);
        let designs = (0..self.seeds)
            .map(|index| {
                at_fault(source, Design::new(self.quick, self.own, [self.seed, self.seed.wrapping_add(index)]))
            })
            .collect::<Result<Vec<_>>>()?;
        let mut planned: Vec<(Experiment, Run)> = Vec::new();
        for &experiment in &self.experiments {
            for run in designs.iter().flat_map(|design| experiment.runs(design)) {
                if !planned.iter().any(|(_, earlier)| earlier.is_same_as(&run)) {
                    planned.push((experiment, run));
                }
            }
        }
        if let Some(data) = self.own {
            planned.iter().try_for_each(|(_, run)| {
                at_fault(source, Learner { settings: run.settings.clone(), degradation: None }.start(data)).map(drop)
            })?;
        }
        ensure_folder(folder)?;

        let total = 1.05 * planned.iter().map(|(_, run)| effort(run)).sum::<f64>() + 1.0;
        let (mut outputs, mut table, mut outcomes, mut done) =
            (Outputs::new(), Tidy::new(&Outcome::COLUMNS), Vec::new(), 0.0);
        for (experiment, run) in &planned {
            let name = format!("{experiment}: {}", run.label);
            let outcome = run.execute(&designs[0].task(run)?, &|share| {
                progress(&name, (done + share * effort(run)) / total);
                ControlFlow::Continue(())
            })?;
            done += effort(run);
            table.push(outcome.to_row(experiment.name()));
            outputs.timing(&run.name(), outcome.steps, outcome.seconds);
            if run.draws_curve && run.settings.seed == self.seed {
                outputs.matrix(&format!("dictionaries/{}", run.name()), outcome.dictionary.weights());
            }
            outcomes.push(outcome);
        }
        for &experiment in &self.experiments {
            progress(&format!("{experiment}: measuring and drawing"), done / total);
            let found = |run: Run| {
                outcomes
                    .iter()
                    .find(|outcome| outcome.run.is_same_as(&run))
                    .map(|outcome| Outcome { run, ..outcome.clone() })
            };
            let of = |designs: &[Design<'_>]| {
                designs.iter().flat_map(|design| experiment.runs(design)).filter_map(found).collect()
            };
            experiment.report(
                &Results { design: &designs[0], first: of(&designs[..1]), all_seeds: of(&designs), meter: self.meter },
                &mut outputs,
            )?;
        }
        let groups = summary::over_seeds(&outcomes);
        outputs.table("summary", &table);
        if self.seeds > 1 {
            outputs.table("summary_over_seeds", &summary::tidy_means(&groups));
        }
        outputs.file("manifest.json", self.manifest(arguments, &planned));
        let findings = std::mem::take(&mut outputs.findings);
        outputs.write(folder)?;
        Ok((summary::readable(&groups), findings))
    }

    fn manifest(&self, arguments: &[String], planned: &[(Experiment, Run)]) -> String {
        let processors = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let processor = processors
            .lines()
            .find_map(|line| line.strip_prefix("model name")?.split_once(": "))
            .map_or(std::env::consts::ARCH, |(_, name)| name);
        let settings = |(_, run): &(Experiment, Run)| {
            let mut settings = serde_json::json!(run.settings);
            settings.as_object_mut().into_iter().for_each(|settings| settings.retain(|_, value| !value.is_null()));
            (run.name(), settings)
        };
        let manifest = serde_json::json!({
            "version": env!("CARGO_PKG_VERSION"),
            "arguments": arguments,
            "experiments": self.experiments,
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
