//! The training loop: the only one, for every recipe, operator, mode and constraint.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::optimiser::Optimiser;
use super::recipe::Stage;
use super::setup::Setup;
use super::untangle::untangle;
use super::{Constraint, Ingredient, Model, Scores, Settings, prune};
use crate::data::TrainingData;
use crate::error::{Error, Result, ensure};
use crate::gradient::{Differentiator, Gradient, Mode};
use crate::operator::{Dictionary, OperatorKind, multiply};
use crate::random::{Purpose, normal, stream};
use crate::signals::{Shape, Signals, is_usable};
use crate::solve::{Denoiser, Fista, Precision, safe_step};

/// Looks at the monitoring loss in each stage, and how many in a row may fail to improve in the last.
const CHECKS: usize = 8;
const PATIENCE: usize = 4;
/// An edge of weight zero has no gradient, and could never come back.
const LIGHTEST_EDGE: f64 = 1e-3;

/// Everything that changes as training runs. Save it to take the run up again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    settings: Settings,
    fingerprint: u64,
    step: usize,
    /// In the units of the stage.
    dictionary: Dictionary,
    optimiser: Optimiser,
    norm_vector: Vec<f64>,
    best: Option<Best>,
    stopped: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Best {
    dictionary: Dictionary,
    loss: f64,
    checks_since: usize,
}

/// A training run in progress.
pub struct Training<'a> {
    setup: Setup<'a>,
    state: Checkpoint,
    batch_loss: Option<f64>,
}

impl<'a> Training<'a> {
    pub(super) fn new(settings: &Settings, data: &'a TrainingData) -> Result<Self> {
        let setup = Setup::new(settings, data)?;
        let state = Checkpoint {
            settings: settings.clone(),
            fingerprint: data.fingerprint(),
            step: 0,
            dictionary: setup.start.clone(),
            optimiser: Optimiser::Descent,
            norm_vector: Vec::new(),
            best: None,
            stopped: false,
        };
        Ok(Self { setup, state, batch_loss: None })
    }

    pub(crate) fn restore(self, checkpoint: Checkpoint) -> Result<Self> {
        ensure!(
            checkpoint.settings == self.state.settings,
            "the checkpoint was made with other settings; repeat the first run's, or start afresh"
        );
        ensure!(
            checkpoint.fingerprint == self.state.fingerprint,
            "the checkpoint was made from other data or another sigma; give the same, or start afresh"
        );
        let weights = checkpoint.dictionary.weights();
        let whole = checkpoint.optimiser.fits(weights) && weights.nrows() == self.setup.start.weights().nrows();
        ensure!(whole && checkpoint.step <= self.total_steps(), "the checkpoint is damaged; start afresh");
        Ok(Self { state: checkpoint, ..self })
    }

    /// Takes steps until the run ends, or until `observe`, which sees each step, breaks.
    pub fn run(&mut self, mut observe: impl FnMut(&Self) -> ControlFlow<()> + Send) -> Result<()> {
        // From inside the pool, the threads stay awake between steps.
        rayon::scope(|_| {
            while !self.is_finished() {
                self.step()?;
                if observe(self).is_break() {
                    break;
                }
            }
            Ok(())
        })
    }

    /// Whether the last step has been taken.
    pub fn is_finished(&self) -> bool {
        self.state.stopped || self.state.step == self.total_steps()
    }

    /// The steps taken so far.
    pub fn steps_taken(&self) -> usize {
        self.state.step
    }

    /// The most steps that the run will take.
    pub fn total_steps(&self) -> usize {
        self.setup.stages.iter().map(|stage| stage.steps).sum()
    }

    /// The loss on the latest batch, in the data's units.
    pub fn batch_loss(&self) -> Option<f64> {
        self.batch_loss
    }

    /// The dictionary as it stands.
    pub fn dictionary(&self) -> Dictionary {
        self.setup.in_data_units(&self.state.dictionary)
    }

    /// The state from which [`Learner::resume`](crate::Learner::resume) goes on.
    pub fn checkpoint(&self) -> &Checkpoint {
        &self.state
    }

    /// Reasons to doubt the result, known before it starts.
    pub fn warnings(&self) -> Vec<String> {
        const SAMPLES_PER_WEIGHT: usize = 20;
        let (start, window) = (&self.setup.start, self.setup.split.window.size());
        let weights = if start.kind() == OperatorKind::Dense {
            window * self.setup.settings.atoms.unwrap_or(window)
        } else {
            start.weights().len()
        };
        let scarce = self.setup.split.training_samples().filter(|&samples| samples < SAMPLES_PER_WEIGHT * weights);
        let warn = |samples: usize| {
            let remedy = if start.kind() == OperatorKind::Dense { ", or learn a convolution" } else { "" };
            let (have, need) = (samples / window, (SAMPLES_PER_WEIGHT * weights).div_ceil(window));
            format!(
                "too few signals: {have} of {window} samples, for {weights} weights. Expect overfitting; give {need} or more{remedy}"
            )
        };
        scarce.map(warn).into_iter().collect()
    }

    /// The best dictionary so far, or in the paper's recipe the latest, scored on held-out signals.
    pub fn model(&self) -> Result<Model> {
        let Setup { settings, data, split, .. } = &self.setup;
        let dictionary = self.best_dictionary();
        let scores = Scores::measure(&dictionary, split, Setup::scoring_count(split.window))?;
        Ok(Model { dictionary, sigma: data.sigma, settings: settings.clone(), steps: self.state.step, scores })
    }

    pub(crate) fn best_dictionary(&self) -> Dictionary {
        self.setup.in_data_units(self.state.best.as_ref().map_or(&self.state.dictionary, |best| &best.dictionary))
    }

    pub(crate) fn constraint(&self) -> Constraint {
        self.setup.constraint
    }

    pub(crate) fn first_step_size(&self) -> f64 {
        self.setup.stages[0].step_size
    }

    /// The index of the current stage, and the steps taken in it.
    fn position(&self) -> (usize, usize) {
        let (mut index, mut step) = (0, self.state.step);
        while step >= self.setup.stages[index].steps {
            (index, step) = (index + 1, step - self.setup.stages[index].steps);
        }
        (index, step)
    }

    fn step(&mut self) -> Result<()> {
        let (index, step) = self.position();
        let (stage, fast) = (self.setup.stages[index], self.setup.is_fast());
        if step == 0 {
            self.state.optimiser =
                Optimiser::new(fast && self.setup.settings.uses(Ingredient::Adam), self.state.dictionary.weights());
        }
        let gradient = self.gradient(&stage)?;
        self.batch_loss = Some(gradient.loss * self.setup.unit(&stage).powi(2));

        let whiten = |matrix| match &self.setup.whitenings[index] {
            Some(whitening) => multiply(whitening, &matrix),
            None => matrix,
        };
        let direction = whiten(self.state.optimiser.direction(whiten(gradient.weights)));
        let weights = &self.state.dictionary.weights - direction * stage.step_size_at(step);
        if !weights.iter().all(|&weight| is_usable(weight)) {
            return Err(Error::Overflow);
        }
        self.state.dictionary.weights = weights;
        let ends = step + 1 == stage.steps;
        if ends && stage.prunes {
            self.prune();
        }
        self.project(self.setup.stages[index + usize::from(ends)..].iter().any(|stage| stage.prunes));
        self.state.step += 1;
        if fast && (ends || (step + 1).is_multiple_of(stage.steps.div_ceil(CHECKS).max(25))) {
            self.monitor(index + 1 == self.setup.stages.len())?;
        }
        Ok(())
    }

    fn gradient(&mut self, stage: &Stage) -> Result<Gradient> {
        let (settings, fast) = (&self.setup.settings, self.setup.is_fast());
        let Checkpoint { dictionary, norm_vector, step, .. } = &mut self.state;
        let (mode, operator) = (settings.mode.unwrap_or(Mode::Reverse), dictionary.place(self.setup.split.window)?);
        let random = |purpose: Purpose| stream(settings.seed, purpose, *step);
        // The paper starts FISTA from random duals.
        let draw_start = || {
            let (shape, random) = (Shape::series(operator.atoms()), &mut random(Purpose::Start));
            Signals::trusted(shape, (0..stage.batch * shape.size()).map(|_| normal(random)).collect())
        };
        let ((input, target), (start, bound)) = rayon::join(
            || self.setup.pair(stage, &mut random(Purpose::Batch)),
            || ((!fast && mode != Mode::Smoothed).then(draw_start), operator.squared_norm_bound(norm_vector)),
        );
        let exact = matches!(mode, Mode::Smoothed | Mode::FiniteDifference);
        let precision = settings.precision.unwrap_or(if fast && !exact { Precision::F32 } else { Precision::F64 });
        let solver = Fista::new().stop(stage.stop).step(safe_step(bound)).precision(precision);
        let solver = Fista { start, certified: false, ..solver };
        let differentiator =
            Differentiator::new(mode).solver(solver).ridge(1e-3).epsilon(settings.epsilon.unwrap_or(1e-3));
        differentiator.gradient(dictionary, &input, &target)
    }

    /// While atoms are still being chosen, a constraint that ties their norms would hide the faint ones.
    fn project(&mut self, choosing: bool) {
        let Checkpoint { dictionary, .. } = &mut self.state;
        if dictionary.kind() == OperatorKind::Graph {
            dictionary.weights.apply(|weight| *weight = weight.max(LIGHTEST_EDGE));
        } else if !(choosing && self.setup.constraint.ties_norms()) {
            self.setup.constraint.project(&mut dictionary.weights);
        }
    }

    fn prune(&mut self) {
        let (settings, state) = (&self.setup.settings, &mut self.state);
        if state.dictionary.kind() == OperatorKind::Dense && settings.uses(Ingredient::Merging) {
            prune::merge(&mut state.dictionary.weights);
        }
        if settings.uses(Ingredient::Pruning) {
            state.dictionary = state.dictionary.select(&prune::survivors(&state.dictionary, settings.atoms));
        }
        if state.dictionary.kind() == OperatorKind::Dense && settings.uses(Ingredient::Untangling) {
            let sample = self.setup.split.tuning(1024);
            untangle(&mut state.dictionary.weights, sample.clean.as_ref().unwrap_or(&sample.noisy));
        }
        // A larger dictionary is no candidate for the result any more.
        (state.best, state.optimiser) = (None, Optimiser::Descent);
    }

    /// Keeps the best dictionary, and ends the last stage early if it stays the best.
    fn monitor(&mut self, may_stop: bool) -> Result<()> {
        let denoiser = Denoiser::new()
            .tolerance(if self.setup.split.window.is_image() { 1e-3 } else { 1e-4 })
            .iteration_limit(400);
        let loss = self.setup.monitoring.loss(denoiser, &self.dictionary())?;
        match &mut self.state.best {
            Some(best) if best.loss <= loss => {
                best.checks_since += usize::from(may_stop);
                self.state.stopped = best.checks_since > PATIENCE && self.setup.settings.steps.is_none();
            }
            best => *best = Some(Best { dictionary: self.state.dictionary.clone(), loss, checks_since: 0 }),
        }
        Ok(())
    }
}
