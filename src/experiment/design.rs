//! What every experiment is given: the sizes to plan its runs by, and then their outcomes.

use super::run::{Outcome, Run};
use super::task::{Synthetic, Task};
use crate::data::{SignalKind, Split, TrainingData};
use crate::error::{Result, ensure};
use crate::gradient::Mode;
use crate::learn::{Constraint, Learner, Recipe};
use crate::operator::OperatorKind;
use crate::signals::{Shape, mean};

/// Runs some work, and returns the most bytes that it had allocated at once.
pub(crate) type MemoryMeter = fn(&mut dyn FnMut()) -> usize;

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
    pub fn new(quick: bool, own: Option<&'a TrainingData>, [first_seed, seed]: [u64; 2]) -> Result<Self> {
        let usual = if quick { 16 } else { 64 };
        let mut design = Self { quick, seed, length: usual, own, step_scale: 1.0 };
        if let Some(data) = own {
            let whole = data.smallest_shape();
            ensure!(!whole.is_image(), "the comparison is for series; learn from images with `cosparse learn`");
            design.length = if data.is_table() && whole.width <= 2 * usual { whole.width } else { usual };
            // A step moves D, whose size follows σ, by an amount that follows the signals' amplitude.
            const AMPLITUDE_OF_STEPS: f64 = 4.5;
            let windows = Split::new(data, Shape::series(design.length), first_seed)?.tuning(1024).noisy;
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
