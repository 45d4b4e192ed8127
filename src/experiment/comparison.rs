//! What `compare_baselines` does: plans the experiments' runs, does each once, and reports them.

use std::ops::ControlFlow;
use std::path::Path;

use super::outputs::Outputs;
use super::run::{Outcome, Run};
use super::task::{Synthetic, Task};
use super::{ablation, convergence, cost, gap, graphs, modes, noise_levels, recipes, reliability, summary};
use crate::data::{SignalKind, Split, TrainingData};
use crate::error::{Result, ensure};
use crate::gradient::Mode;
use crate::io::{Tidy, at_fault, ensure_folder};
use crate::learn::{Constraint, Learner, Recipe};
use crate::named::named_enum;
use crate::operator::OperatorKind;
use crate::signals::{Shape, mean};

named_enum! {
    /// One figure or table, or a few that share their runs.
    pub(crate) enum Experiment {
        /// The paper's figures 3 and 4: centring, and the smoothed baseline
        Figures3And4 = "figures-3-4",
        /// Forward against reverse mode
        Modes = "modes",
        /// The paper's figures 1 and 2: noise levels
        Figures1And2 = "figures-1-2",
        /// Gradient × centring × step size
        Grid = "grid",
        /// Whether the unrolled and smoothed gradients reach the exact one
        Convergence = "convergence",
        /// Time and memory of every mode
        Cost = "cost",
        /// The fast recipe and the constraints
        Recipes = "recipes",
        /// What each ingredient of the fast recipe buys
        Ablation = "ablation",
        /// The fast recipe on a fixed set of pairs: plain, rotated and rescaled
        Reliability = "reliability",
        /// Learned graphs against partial correlation
        Graphs = "graphs",
    }
}

impl Experiment {
    pub const DEFAULT: &'static [Self] = Self::ALL.split_at(2).0;
    pub const PAPER_AND_BEYOND: &'static [Self] = Self::ALL.split_at(7).0;

    fn runs(self, design: &Design<'_>) -> Vec<Run> {
        match self {
            Self::Figures3And4 => gap::published_runs(design),
            Self::Modes => modes::runs(design),
            Self::Figures1And2 => noise_levels::runs(design),
            Self::Grid => gap::grid_runs(design),
            Self::Convergence => gap::published_runs(design).into_iter().take(1).collect(),
            Self::Cost => Vec::new(),
            Self::Recipes => recipes::runs(design),
            Self::Ablation => ablation::runs(design),
            Self::Reliability => reliability::runs(design),
            Self::Graphs => graphs::runs(design),
        }
    }

    fn report(self, results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
        match self {
            Self::Figures3And4 => gap::report_published(results, outputs),
            Self::Modes => modes::report(results, outputs),
            Self::Figures1And2 => noise_levels::report(results, outputs),
            Self::Grid => gap::report_grid(results, outputs),
            Self::Convergence => convergence::report(results, outputs),
            Self::Cost => cost::report(results, outputs),
            Self::Recipes => recipes::report(results, outputs),
            Self::Ablation => ablation::report(results, outputs),
            Self::Reliability => reliability::report(results, outputs),
            Self::Graphs => graphs::report(results, outputs),
        }
    }
}

/// Runs some work, and returns the most bytes that it had allocated at once.
pub(crate) type MemoryMeter = fn(&mut dyn FnMut()) -> usize;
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

/// The sizes and settings that the experiments share, for one seed.
pub(super) struct Design<'a> {
    pub quick: bool,
    pub seed: u64,
    pub length: usize,
    pub own: Option<&'a TrainingData>,
    /// By how much the paper's step sizes change on the user's signals.
    step_scale: f64,
}

impl<'a> Design<'a> {
    fn new(study: &Study<'a>, seed: u64) -> Result<Self> {
        let usual = if study.quick { 16 } else { 64 };
        let mut design = Self { quick: study.quick, seed, length: usual, own: study.own, step_scale: 1.0 };
        if let Some(data) = study.own {
            let whole = data.smallest_shape();
            ensure!(!whole.is_image(), "the comparison is for series; learn from images with `cosparse learn`");
            design.length = if data.is_table() && whole.width <= 2 * usual { whole.width } else { usual };
            // A step moves D, whose size follows σ, by an amount that follows the signals' amplitude.
            const AMPLITUDE_OF_STEPS: f64 = 4.5;
            let windows = Split::new(data, Shape::series(design.length), study.seed)?.tuning(1024).noisy;
            let centred = windows.shifted(windows.iter().map(|window| -mean(window)));
            let amplitude = mean(centred.map(|value| value * value).values()).sqrt() / data.sigma();
            design.step_scale = (AMPLITUDE_OF_STEPS / amplitude).min(1.0);
        }
        Ok(design)
    }

    /// The signals of the paper's figures 3 and 4, or the user's in their place.
    pub fn main_signals(&self) -> Option<Synthetic> {
        self.own.is_none().then(|| Synthetic::new(SignalKind::Steps, self.length, 0.5))
    }

    pub fn fast(&self) -> Learner {
        let learner = Learner::new().seed(self.seed).steps(self.quick.then_some(300));
        if self.own.is_some() { learner.operator(OperatorKind::Dense).window(self.length) } else { learner }
    }

    pub fn paper(&self, mode: Mode, constraint: Constraint, (step_size, decay): (f64, f64), steps: usize) -> Learner {
        let step_size: f64 = format!("{:.2e}", step_size * self.step_scale).parse().unwrap_or(step_size);
        let learner =
            self.fast().recipe(Recipe::Paper).mode(mode).constraint(constraint).step_size(step_size).decay(decay);
        let mut learner = learner.steps(if self.quick { steps / 10 } else { steps });
        learner.settings.paper_unit = self.own.map(|data| data.sigma() / 0.5);
        learner
    }

    pub fn task(&self, run: &Run) -> Result<Task> {
        match (run.signals, self.own) {
            (None, Some(data)) => Task::own(data, self.length, run.settings.seed),
            (signals, _) => Task::synthetic(signals.expect("a run without own data is synthetic"), run.settings.seed),
        }
    }
}

/// One experiment's outcomes, in the order in which it planned its runs.
pub(super) struct Results<'a> {
    pub design: &'a Design<'a>,
    /// Those of the first seed, which the figures show.
    pub first: Vec<Outcome>,
    pub all_seeds: Vec<Outcome>,
    pub meter: MemoryMeter,
}

impl Study<'_> {
    /// Writes every file into the folder, and returns a table of the runs. `source` is the
    /// file of the user's signals.
    pub fn run(
        &self,
        folder: &Path,
        arguments: &[String],
        source: Option<&Path>,
        progress: ProgressListener<'_>,
    ) -> Result<Tidy> {
        let source = source.unwrap_or(folder);
        let designs = (0..self.seeds)
            .map(|index| at_fault(source, Design::new(self, self.seed.wrapping_add(index))))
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
                at_fault(source, Learner { settings: run.settings.clone() }.start(data)).map(drop)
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
        outputs.write(folder)?;
        Ok(summary::readable(&groups))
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
            "threads": rayon::current_num_threads(),
            "runs": planned.iter().map(settings).collect::<serde_json::Map<_, _>>(),
        });
        format!("{manifest:#}\n")
    }
}

/// A rough guess at a run's time, for the progress bar alone.
fn effort(run: &Run) -> f64 {
    run.settings.steps.unwrap_or(1600) as f64 * if run.mode() == Mode::Reverse { 1.0 } else { 1.7 }
}
