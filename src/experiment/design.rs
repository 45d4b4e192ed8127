//! What every experiment is given: the sizes and learners with which it plans its runs, and later their outcomes.

use super::cases::Case;
use super::run::{Outcome, Run};
use super::task::{DataVariant, Synthetic, TUNING_SIGNALS, Task};
use crate::data::{SignalKind, Split, TrainingData};
use crate::error::{Result, ensure};
use crate::gradient::Mode;
use crate::learn::{Constraint, Learner, Recipe};
use crate::operator::OperatorKind;
use crate::signals::{Shape, mean};

/// The noise level of the paper's figures 3 and 4.
const PAPER_SIGMA: f64 = 0.5;
/// The root-mean-square amplitude of the signals of the paper's figures 3 and 4, after centring, in units of σ. Levels
/// that are uniform in `[0, 10]` have a standard deviation of 5.8σ, and centring a signal of four pieces lowers that.
const PAPER_AMPLITUDE: f64 = 4.5;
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

/// The sizes and settings that the experiments share, for one seed.
pub(super) struct Design<'a> {
    /// Whether everything is scaled down, as with `--quick`.
    pub quick: bool,
    pub seed: u64,
    /// The number of samples `p` in a signal.
    pub length: usize,
    pub user_data: Option<&'a TrainingData>,
    /// The user's own dictionary and signals, for `error-cost`.
    pub user_problem: Option<&'a Case>,
    /// The factor that adapts the paper's step sizes to the user's signals.
    step_scale: f64,
}

impl<'a> Design<'a> {
    /// The user's signals are measured with `first_seed`, so that all the seeds of a study get the same step sizes.
    pub fn new(quick: bool, user_data: Option<&'a TrainingData>, first_seed: u64, seed: u64) -> Result<Self> {
        let default_length = if quick { 16 } else { 64 };
        let mut design = Self { quick, seed, length: default_length, user_data, user_problem: None, step_scale: 1.0 };
        if let Some(data) = user_data {
            let shape = data.smallest_shape();
            ensure!(!shape.is_image(), "the comparison is for series; learn from images with `cosparse learn`");
            if data.is_table() && shape.width <= 2 * default_length {
                design.length = shape.width;
            }
            // The size of D follows σ, but that of its gradient follows the amplitude of the signals. Signals with a
            // higher ratio of the two than the paper's therefore need smaller steps.
            let windows = Split::new(data, Shape::series(design.length), first_seed)?.tuning(TUNING_SIGNALS).noisy;
            let centred = windows.shifted(windows.iter().map(|window| -mean(window)));
            let amplitude = mean(centred.map(|value| value * value).values()).sqrt() / data.sigma();
            design.step_scale = (PAPER_AMPLITUDE / amplitude).min(1.0);
        }
        Ok(design)
    }

    /// The signals of the paper's figures 3 and 4, or `None` if the user's take their place.
    pub fn main_signals(&self) -> Option<Synthetic> {
        self.user_data.is_none().then(|| Synthetic::new(SignalKind::Steps, self.length, PAPER_SIGMA))
    }

    /// Turns generated signals into a fixed training set.
    pub fn fixed_set(&self, signals: Synthetic, variant: DataVariant) -> Synthetic {
        let count = if self.quick { FIXED_SET_SIZE / 10 } else { FIXED_SET_SIZE };
        Synthetic { recorded: Some((count, variant)), ..signals }
    }

    pub fn fast_recipe(&self) -> Learner {
        let learner = Learner::new().seed(self.seed).steps(self.quick.then_some(300));
        if self.user_data.is_some() { learner.operator(OperatorKind::Dense).window(self.length) } else { learner }
    }

    pub fn paper_recipe(&self, mode: Mode, constraint: Constraint, schedule: StepSchedule, steps: usize) -> Learner {
        // The step size is rounded to three digits, because it appears in labels and in the names of files.
        let step_size: f64 = format!("{:.2e}", schedule.initial * self.step_scale).parse().unwrap_or(schedule.initial);
        let steps = if self.quick { steps / 10 } else { steps };
        let learner = self.fast_recipe().recipe(Recipe::Paper).mode(mode).constraint(constraint);
        let mut learner = learner.step_size(step_size).decay(schedule.decay).steps(steps);
        learner.settings.paper_unit = self.user_data.map(|data| data.sigma() / PAPER_SIGMA);
        learner
    }

    pub fn task(&self, run: &Run) -> Result<Task> {
        match (run.signals, self.user_data) {
            (None, Some(data)) => Task::from_user_data(data, self.length, run.settings.seed),
            (signals, _) => Task::synthetic(signals.expect("a run without user data is synthetic"), run.settings.seed),
        }
    }
}

/// One experiment's outcomes, in the order in which it planned its runs.
pub(super) struct Results<'a> {
    pub design: &'a Design<'a>,
    /// The outcomes of the first seed, which the figures show.
    pub first_seed: Vec<Outcome>,
    pub all_seeds: Vec<Outcome>,
    pub meter: MemoryMeter,
}

impl Results<'_> {
    /// The task of the experiment's first run.
    pub fn task(&self) -> Result<Task> {
        self.design.task(&self.first_seed[0].run)
    }
}
