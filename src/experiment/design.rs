//! What every experiment is given: the sizes and learners with which it plans its runs, and later their outcomes.

use super::cases::Case;
use super::curves::{HistoryMeasure, history_curve, with_baselines};
use super::run::{Outcome, Run};
use super::task::{DEFAULT_LENGTH, Synthetic, TUNING_SIGNALS, Task};
use crate::data::{SignalKind, Split, TrainingData};
use crate::error::{Result, ensure};
use crate::frontend::{Description, Generated};
use crate::gradient::Mode;
use crate::learn::{Constraint, Learner, Recipe};
use crate::operator::OperatorKind;
use crate::plot::Chart;
use crate::signals::{Shape, mean};

/// The noise level of the paper's figures 3 and 4.
const PAPER_SIGMA: f64 = 0.5;
/// The root-mean-square amplitude of the signals of the paper's figures 3 and 4, after centring, in units of σ. Levels
/// that are uniform in `[0, 10]` have a standard deviation of 5.8σ, and centring a signal of four pieces lowers that.
const PAPER_AMPLITUDE: f64 = 4.5;
/// The range of the length. Shorter signals cannot hold the filters, and on longer ones the exact gradients take hours.
const MIN_LENGTH: usize = 8;
const MAX_LENGTH: usize = 512;
/// The number of signals in a fixed training set. It is a heuristic, which the experiment `reliability` tests.
pub(super) const FIXED_SET_SIZE: usize = 20_000;

/// Runs some work, and returns the peak number of bytes that it had allocated.
pub(crate) type MemoryMeter = fn(&mut dyn FnMut()) -> usize;

/// The step size of the paper's recipe at step `t` is `initial / (1 + decay · t)`.
#[derive(Clone, Copy)]
pub(super) struct StepSchedule {
    pub initial: f64,
    pub decay: f64,
}

/// The settings in which a comparison differs from the paper's. The comments are their text in `--help`.
#[derive(Clone, Copy, Default)]
#[cfg_attr(feature = "cli", derive(clap::Args), command(next_help_heading = "The problem"))]
pub(crate) struct Overrides {
    /// The number of samples in a signal, or in a window of your own signals [default: 64, or 16 with --quick]
    #[cfg_attr(feature = "cli", arg(long, value_name = "P"))]
    pub length: Option<usize>,
    /// The number of atoms of a dense dictionary in the paper's recipe [default: the length]
    #[cfg_attr(feature = "cli", arg(long, value_name = "M"))]
    pub atoms: Option<usize>,
    /// The standard deviation of the noise, which is also what is added to --clean signals, in their units [default: 0.5]
    #[cfg_attr(feature = "cli", arg(long, value_name = "S"))]
    pub sigma: Option<f64>,
    /// The number of jumps in a generated signal [default: 4]
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", conflicts_with = "clean"))]
    pub jumps: Option<usize>,
    /// The smoothing parameter ε of the baselines, wherever it is not searched [default: 0.001]
    #[cfg_attr(feature = "cli", arg(long, value_name = "E"))]
    pub epsilon: Option<f64>,
    /// The number of FISTA iterations in each training step of the paper's recipe and of the two filters [default: the
    /// paper's stopping rule]
    #[cfg_attr(feature = "cli", arg(long, value_name = "K"))]
    pub iterations: Option<usize>,
}

/// The user's signals, with the description of their files.
#[derive(Clone, Copy)]
pub(crate) struct OwnSignals<'a> {
    pub files: &'a Description,
    pub data: &'a TrainingData,
}

/// The sizes and settings that the experiments share, for one seed.
#[derive(Clone)]
pub(super) struct Design<'a> {
    /// Whether everything is scaled down, as with `--quick`.
    pub quick: bool,
    pub seed: u64,
    /// The number of samples `p` in a signal.
    pub length: usize,
    pub overrides: Overrides,
    pub own: Option<OwnSignals<'a>>,
    /// The user's own dictionary and signals, for `error-cost`.
    pub own_problem: Option<&'a Case>,
    /// The factor that adapts the paper's step sizes to the user's signals.
    step_scale: f64,
}

impl<'a> Design<'a> {
    pub fn new(quick: bool, overrides: Overrides, own: Option<OwnSignals<'a>>, seed: u64) -> Result<Self> {
        let default_length = if quick { 16 } else { DEFAULT_LENGTH };
        let mut length = overrides.length.unwrap_or(default_length);
        ensure!(
            (MIN_LENGTH..=MAX_LENGTH).contains(&length),
            "the comparison cannot take a length of {length}; give {MIN_LENGTH} to {MAX_LENGTH}, or edit one of its plans"
        );
        let mut step_scale = 1.0;
        if let Some(OwnSignals { data, .. }) = own {
            let shape = data.smallest_shape();
            ensure!(!shape.is_image(), "the comparison is for series; learn from images with `cosparse learn`");
            if overrides.length.is_none() && data.is_table() && shape.width <= 2 * default_length {
                length = shape.width;
            }
            // The size of D follows σ, but that of its gradient follows the amplitude of the signals. Signals with a
            // higher ratio of the two than the paper's therefore need smaller steps.
            let windows = Split::new(data, Shape::series(length), seed)?.tuning(TUNING_SIGNALS).noisy;
            let centred = windows.shifted(windows.iter().map(|window| -mean(window)));
            let amplitude = mean(centred.map(|value| value * value).values()).sqrt() / data.sigma();
            step_scale = (PAPER_AMPLITUDE / amplitude).min(1.0);
        }
        Ok(Self { quick, seed, length, overrides, own, own_problem: None, step_scale })
    }

    /// The same design, with the same step sizes, for another seed.
    pub fn with_seed(&self, seed: u64) -> Self {
        Self { seed, ..self.clone() }
    }

    /// The noise level of generated signals, in an experiment that does not vary it.
    pub fn sigma(&self) -> f64 {
        self.overrides.sigma.unwrap_or(PAPER_SIGMA)
    }

    /// Describes generated signals. Those of two levels need an even number of jumps, so they may get one more.
    pub fn generated(&self, kind: SignalKind, length: usize, sigma: f64) -> Description {
        let multiple = if kind == SignalKind::TwoLevel { 2 } else { 1 };
        let jumps =
            self.overrides.jumps.filter(|_| kind.has_jumps()).map(|jumps| jumps.saturating_add(jumps % multiple));
        let generated = Generated { signals: Some(kind), length: Some(length), jumps, ..Generated::default() };
        Description { generated, sigma: Some(sigma), ..Description::default() }
    }

    /// The signals of the paper's figures 3 and 4, or the user's in their place.
    pub fn main_signals(&self) -> Description {
        self.own.map_or_else(|| self.generated(SignalKind::Steps, self.length, self.sigma()), |own| own.files.clone())
    }

    /// Turns generated signals into a fixed training set.
    pub fn fixed_set(&self, mut signals: Description) -> Description {
        signals.generated.count = Some(if self.quick { FIXED_SET_SIZE / 10 } else { FIXED_SET_SIZE });
        signals
    }

    pub fn fast_recipe(&self) -> Learner {
        let learner = Learner::new().seed(self.seed).steps(self.quick.then_some(300));
        if self.own.is_some() { learner.operator(OperatorKind::Dense).window(self.length) } else { learner }
    }

    pub fn paper_recipe(&self, mode: Mode, constraint: Constraint, schedule: StepSchedule, steps: usize) -> Learner {
        // The step size is rounded to three digits, because it appears in labels and in the names of files.
        let step_size: f64 = format!("{:.2e}", schedule.initial * self.step_scale).parse().unwrap_or(schedule.initial);
        let steps = if self.quick { steps / 10 } else { steps };
        let Overrides { atoms, epsilon, iterations, .. } = self.overrides;
        let learner = self.fast_recipe().recipe(Recipe::Paper).mode(mode).constraint(constraint);
        let learner = learner.atoms(atoms).iterations(iterations).epsilon(epsilon.filter(|_| mode.has_epsilon()));
        let mut learner = learner.step_size(step_size).decay(schedule.decay).steps(steps);
        learner.settings.paper_unit = self.own.map(|own| own.data.sigma() / PAPER_SIGMA);
        learner
    }

    pub fn task(&self, run: &Run) -> Result<Task> {
        match (Synthetic::of(&run.description)?, self.own) {
            (None, Some(own)) => Task::from_user_data(own.data, self.length, run.settings().seed),
            (signals, _) => signals.expect("a run without the user's signals generates its own").task(),
        }
    }
}

/// One experiment's outcomes, in the order in which it planned its runs.
pub(super) struct Results<'a> {
    pub design: &'a Design<'a>,
    /// The outcomes of the first seed, which the figures of dictionaries and of gradients show.
    pub first_seed: Vec<Outcome>,
    pub all_seeds: Vec<Outcome>,
    pub meter: MemoryMeter,
}

impl Results<'_> {
    /// The task of the experiment's first run.
    pub fn task(&self) -> Result<Task> {
        self.design.task(&self.first_seed[0].run)
    }

    /// The outcomes of the same run as this one, at every seed.
    pub fn seeds_of(&self, outcome: &Outcome) -> Vec<&Outcome> {
        let name = outcome.run.description.name_without_seed();
        self.all_seeds.iter().filter(|other| other.run.description.name_without_seed() == name).collect()
    }

    /// Adds the history of each of these runs to a chart, over all seeds, with the baselines of the first.
    pub fn with_histories(
        &self,
        mut chart: Chart,
        outcomes: &[Outcome],
        axes: [HistoryMeasure; 2],
        label: fn(&Run) -> &str,
    ) -> Chart {
        chart
            .curves
            .extend(outcomes.iter().map(|outcome| history_curve(label(&outcome.run), &self.seeds_of(outcome), axes)));
        with_baselines(chart, &self.seeds_of(&outcomes[0]))
    }
}
