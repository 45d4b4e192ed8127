//! The public interface of learning a dictionary: a [`Learner`] holds the settings, and starts a [`Training`] run that
//! can be watched, stopped, and resumed from a [`Checkpoint`].

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::descent::{GradientCounts, Objective, State};
use super::history::History;
use super::setup::Setup;
use super::{Constraint, HistoryPoint, Model, Recipe, Scores, Settings};
use crate::data::{Supervision, TrainingData};
use crate::error::{Result, ensure};
use crate::gradient::Mode;
use crate::measurement::Degradation;
use crate::operator::{Boundary, Dictionary, OperatorKind};
use crate::parallel;
use crate::penalty::PenaltyKind;
use crate::select::Dataset;
use crate::signals::Shape;
use crate::solve::{Engine, Precision};

/// A step through a measurement has no fast path, and counts as this many others. The figure is rough, and only paces
/// the progress bar.
const RESTORING_STEP_COST: usize = 15;
/// A warning is given if the gradient blew up in more than this fraction of the steps. Adam absorbs a rare one.
const MAX_BLOWN_UP_FRACTION: f64 = 0.1;

/// Learns a dictionary from signals. Every setting has a default that suits the data.
///
/// ```
/// use cosparse::{Generator, Learner, SignalKind, TrainingData};
///
/// let clean = Generator::new(SignalKind::Steps, 16)?.generate(2000, 0)?;
/// let model = Learner::new().learn(&TrainingData::from_clean([clean], 0.5)?)?;
/// assert!(model.scores().loss < 0.8 * model.scores().zero_loss);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Learner {
    pub(crate) settings: Settings,
    pub(crate) degradation: Option<Degradation>,
    pub(crate) init: Option<Model>,
}

macro_rules! optional_settings {
    ($($(#[$doc:meta])* $name:ident: $type:ty,)+) => {$(
        $(#[$doc])*
        pub fn $name(mut self, $name: impl Into<Option<$type>>) -> Self {
            self.settings.$name = $name.into();
            self
        }
    )+};
}

impl Learner {
    /// Returns a learner with the fast recipe and seed 0.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the recipe.
    pub fn recipe(mut self, recipe: Recipe) -> Self {
        self.settings.recipe = recipe;
        self
    }

    /// Sets the seed of all random numbers.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = seed;
        self
    }

    /// Learns the prior for restoring signals that are measured like this, and not for denoising. It takes clean
    /// signals, and their σ is that of the measured values.
    pub fn degradation(self, degradation: impl Into<Option<Degradation>>) -> Self {
        Self { degradation: degradation.into(), ..self }
    }

    /// Starts from this model, and not from the recipe's own initial weights. [`Model::new`] makes one of any dictionary.
    ///
    /// The model sets the structure, the size and any concave penalty, and no atom is pruned. The fast recipe returns the
    /// start itself if no step improves on it, unless it is to gain a concave penalty.
    pub fn init(self, model: impl Into<Option<Model>>) -> Self {
        Self { init: model.into(), ..self }
    }

    optional_settings! {
        /// Learns the prior for filling in this share of the samples, which go missing at random. It may go with a
        /// [`Self::degradation`].
        mask_fraction: f64,
        /// Sets the kind of operator. The default is a convolution for images and long series, and otherwise dense.
        operator: OperatorKind,
        /// Sets the number of atoms, filters or edges. The fast recipe chooses atoms and edges by itself.
        atoms: usize,
        /// Sets a filter's length, or its side on images.
        taps: usize,
        /// Sets a convolution's boundary. The default is open on series and mirrored on images.
        boundary: Boundary,
        /// Sets the length, or side, of the windows that are cut from long signals.
        window: usize,
        /// Sets the constraint. The paper's recipe centres, and the fast one does if the signals' DC offset is free.
        constraint: Constraint,
        /// Sets how to differentiate. The default is reverse mode.
        mode: Mode,
        /// Sets the ε of [`Mode::Smoothed`] and [`Mode::Relaxed`].
        epsilon: f64,
        /// Sets the ridge of [`Mode::Implicit`], relative to `‖DᵀD‖₂`. The default is 1e-3, which keeps the gradient bounded
        /// after a rough solve and makes it inexact. With a tolerance of 0, the default is 0.
        ridge: f64,
        /// Solves to this [tolerance](crate::Differentiator::tolerance) in every step, and not for a count of iterations. In
        /// implicit mode, 0 gives the exact gradient.
        tolerance: f64,
        /// Differentiates only [the last so many iterations](crate::Differentiator::truncate) of each solve.
        truncate: usize,
        /// Sets whether the solves of training run FISTA, which is the default, or ISTA.
        momentum: bool,
        /// Sets whether to use each batch for four steps, of which the later ones start from the duals of the step before.
        /// The recipe's batches are then four times as large.
        warm_start: bool,
        /// Sets the precision. The default is `f32` in the fast recipe and `f64` in the paper's.
        precision: Precision,
        /// Sets the engine. [`Engine::Generic`] runs the definition in `f64`: in forward mode, on dual numbers.
        engine: Engine,
        /// Takes exactly this many steps, with no early stop.
        steps: usize,
        /// Runs exactly this many FISTA iterations in every step, or in each of its rounds.
        iterations: usize,
        /// Sets the number of signals in a batch.
        batch: usize,
        /// Sets the first step size of the descent.
        step_size: f64,
        /// Sets the decay of the paper's recipe, whose step `t` has size `step_size / (1 + decay · t)`.
        decay: f64,
        /// Sets the penalty. The default is ℓ1, and a [`Concave`](crate::Concave) one is learned with the dictionary.
        penalty: PenaltyKind,
        /// Sets the number of reweighting iterations of a concave penalty. The default is 4.
        rounds: usize,
        /// Trains on clean signals with noise of every level between these two, and not only at the data's own.
        sigma_range: [f64; 2],
    }

    /// Trains to the end. To get [`Training::warnings`] too, use [`Self::start`].
    ///
    /// # Errors
    /// The errors are those of [`Self::start`] and [`Training::run`].
    pub fn learn(&self, data: &TrainingData) -> Result<Model> {
        let mut training = self.start(data)?;
        training.run(|_| ControlFlow::Continue(()))?;
        training.model()
    }

    /// Checks the settings against the data, and returns a run at step 0.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if a setting is out of range or does not fit the data.
    pub fn start<'a>(&self, data: &'a TrainingData) -> Result<Training<'a>> {
        let degradation = self.degradation.clone().or(self.settings.mask_fraction.map(|_| Degradation::none()));
        let measurement = degradation.as_ref().map(Degradation::fingerprint);
        let settings = Settings { measurement, ..self.settings.clone().recorded() };
        let settings = match &self.init {
            Some(model) => settings.starting_from(model)?,
            None => settings,
        };
        let setup = Setup::new(settings.clone(), degradation, self.init.as_ref(), data)?;
        let state = State::new(0, setup.initial.clone());
        let (fingerprint, supervision) = (data.fingerprint(), Some(data.supervision));
        let checkpoint = Checkpoint { settings, fingerprint, supervision, state, history: History::default() };
        Ok(Training {
            setup,
            checkpoint,
            batch_loss: None,
            counts: GradientCounts::default(),
            validation_time: Duration::ZERO,
        })
    }

    /// Resumes a run with these settings and data. It ends exactly as it would have without the break.
    ///
    /// # Errors
    /// The errors are those of [`Self::start`], and a checkpoint of other settings or data is refused.
    pub fn resume<'a>(&self, data: &'a TrainingData, checkpoint: Checkpoint) -> Result<Training<'a>> {
        self.start(data)?.restore(checkpoint)
    }
}

/// Everything that changes as training runs. Save it to resume the run later.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    pub(crate) settings: Settings,
    fingerprint: u64,
    /// Checkpoints of the first release lack this key.
    #[serde(rename = "evidence", default, skip_serializing_if = "Option::is_none")]
    supervision: Option<Supervision>,
    #[serde(flatten)]
    state: State<Dictionary>,
    #[serde(default, skip_serializing_if = "History::is_empty")]
    history: History,
}

impl Checkpoint {
    pub(crate) fn dictionary(&self) -> &Dictionary {
        &self.state.point
    }
}

/// A training run in progress.
pub struct Training<'a> {
    setup: Setup<'a>,
    checkpoint: Checkpoint,
    batch_loss: Option<f64>,
    counts: GradientCounts,
    /// The time that the history's validation losses have taken, which experiments leave out of the time of training.
    pub(crate) validation_time: Duration,
}

impl Training<'_> {
    /// Moves a new run to the state of a checkpoint, which must be of the same settings and data.
    pub(crate) fn restore(mut self, checkpoint: Checkpoint) -> Result<Self> {
        let Checkpoint { settings, fingerprint, supervision, mut state, mut history } = checkpoint;
        let setup = &self.setup;
        ensure!(
            settings.recorded() == setup.settings,
            "the checkpoint was made with other settings, another start or another measurement; repeat the first run's, or start afresh"
        );
        let given = setup.split.data.supervision;
        let stored = supervision.unwrap_or(given);
        ensure!(
            stored == given,
            "the checkpoint was made from {stored} signals, and these are {given}; give the same, or start afresh"
        );
        ensure!(
            fingerprint == self.checkpoint.fingerprint,
            "the checkpoint was made from other data or another sigma; give the same, or start afresh"
        );
        let weights = state.point.weights();
        let parameters = state.point.penalty().map(|penalty| penalty.parameters().len());
        let l1_steps = setup.stages.iter().filter(|stage| stage.penalty_step.is_none()).map(|stage| stage.steps).sum();
        let is_consistent = state.optimiser.fits(weights.shape(), parameters)
            && weights.nrows() == setup.initial.weights().nrows()
            && parameters.is_some() == (state.step > l1_steps || setup.initial.penalty().is_some())
            && state.step <= setup.total_steps();
        ensure!(is_consistent, "the checkpoint is damaged; start afresh");

        // The first release began a frame from a worse start, so a checkpoint of that release repeats the stage.
        let pruning_steps = setup.stages.iter().filter(|stage| stage.prunes).map(|stage| stage.steps).sum();
        if supervision.is_none() && setup.learns_frame() && state.step >= pruning_steps {
            state = State::new(pruning_steps, setup.initial_frame(&state.point)?);
            history = History::default();
        }
        // Another release may have measured the best loss on other signals.
        let in_last_stage = setup.total_steps() - state.step < setup.stages[setup.stages.len() - 1].steps;
        if let Some(best) = &mut state.best {
            best.loss = setup.monitoring_loss(&best.point, in_last_stage)?.unwrap_or(best.loss);
        }
        (self.checkpoint.state, self.checkpoint.history) = (state, history);
        Ok(self)
    }

    /// Takes steps until the run ends, or until `observe`, which sees each step, breaks.
    ///
    /// # Errors
    /// [`Error::Overflow`](crate::Error::Overflow) if the descent diverges. The run then stands at its last good step.
    pub fn run(&mut self, mut observe: impl FnMut(&Self) -> ControlFlow<()> + Send) -> Result<()> {
        parallel::among_threads(|| {
            if self.history().is_empty() {
                self.add_history_point();
            }
            while !self.is_finished() {
                let step = self.checkpoint.state.advance(&self.setup)?;
                self.batch_loss = Some(step.batch_loss);
                self.counts.add(step.counts);
                self.checkpoint.history.add_step(&step);
                if self.is_finished() || History::is_due(self.steps_taken(), self.total_steps()) {
                    self.add_history_point();
                }
                if observe(self).is_break() {
                    break;
                }
            }
            Ok(())
        })
    }

    fn add_history_point(&mut self) {
        let started = Instant::now();
        // A dictionary that overflows has no loss, and the next step reports the overflow.
        let loss = self.setup.validation_loss(&self.checkpoint.state.point).ok().filter(|loss| loss.is_finite());
        self.checkpoint.history.add_point(self.steps_taken(), loss);
        self.validation_time += started.elapsed();
    }

    /// Returns the learning curve so far: a point at the start, and up to 40 more at equal intervals.
    pub fn history(&self) -> &[HistoryPoint] {
        &self.checkpoint.history.points
    }

    /// Measures the history's validation loss on these signals, and not on the data's own held-out part.
    pub(crate) fn validate_on(&mut self, signals: Dataset) {
        self.setup.validation = signals;
    }

    /// Tells whether the last step has been taken.
    pub fn is_finished(&self) -> bool {
        self.checkpoint.state.is_finished(&self.setup)
    }

    /// Returns the number of steps taken so far.
    pub fn steps_taken(&self) -> usize {
        self.checkpoint.state.step
    }

    /// Returns the number of steps that the run takes unless it stops early.
    pub fn total_steps(&self) -> usize {
        self.setup.total_steps()
    }

    /// Returns the cost of the steps taken so far, and that of all steps.
    pub(crate) fn work(&self) -> [f64; 2] {
        let denoising_steps = self.setup.stages.iter().filter(|stage| !stage.restores).map(|stage| stage.steps).sum();
        let cost = |steps: usize| steps + (RESTORING_STEP_COST - 1) * steps.saturating_sub(denoising_steps);
        [self.steps_taken(), self.total_steps()].map(|steps| cost(steps) as f64)
    }

    /// Returns the loss on the latest batch, in the data's units.
    pub fn batch_loss(&self) -> Option<f64> {
        self.batch_loss
    }

    /// Returns the [products with `D`](crate::DerivativeReport::products) that the gradients have taken, since the run was
    /// started or resumed.
    pub fn products(&self) -> u64 {
        self.counts.products
    }

    /// Returns the current dictionary.
    pub fn dictionary(&self) -> Dictionary {
        self.setup.for_model(&self.checkpoint.state.point)
    }

    /// Returns the state from which [`Learner::resume`] continues.
    pub fn checkpoint(&self) -> &Checkpoint {
        &self.checkpoint
    }

    /// Returns the warnings about the settings and the data, and then any about the steps taken so far.
    pub fn warnings(&self) -> Vec<String> {
        self.setup_warnings().into_iter().chain(self.gradient_warnings()).collect()
    }

    pub(crate) fn setup_warnings(&self) -> Vec<String> {
        self.setup.warnings()
    }

    pub(crate) fn gradient_warnings(&self) -> Vec<String> {
        let GradientCounts { steps, inexact, blown_up, .. } = self.counts;
        let mut warnings = Vec::new();
        if inexact > 0 {
            warnings.push(format!(
                "in {inexact} steps an inner solve reached its cap, so their gradients were inexact; reverse mode has none"
            ));
        }
        if blown_up as f64 > MAX_BLOWN_UP_FRACTION * steps as f64 {
            warnings.push(format!(
                "in {blown_up} of {steps} steps the derivative of the iterations blew up; give fewer iterations, or use implicit mode"
            ));
        }
        warnings
    }

    /// Returns the best dictionary so far, or in the paper's recipe the latest, scored on held-out signals.
    ///
    /// # Errors
    /// [`Error::Overflow`](crate::Error::Overflow) if the dictionary has diverged too far to be scored.
    pub fn model(&self) -> Result<Model> {
        let dictionary = self.best_dictionary();
        let scores = self.scores_of(&dictionary)?;
        Ok(self.model_of(dictionary, scores))
    }

    pub(crate) fn model_of(&self, dictionary: Dictionary, scores: Scores) -> Model {
        let Setup { settings, split, restoring, .. } = &self.setup;
        let sigma = restoring.as_ref().map_or(split.data.sigma_of_model(), |task| task.noise.measured_sigma);
        let mut settings = settings.clone();
        // A run that has not reached its concave stage yet has an ℓ1 model.
        if settings.is_concave() && dictionary.penalty().is_none() {
            (settings.penalty, settings.rounds) = (None, None);
        }
        let (steps, history) = (self.steps_taken(), self.history().to_vec());
        Model { dictionary, sigma: Some(sigma), settings, steps, scores: Some(scores), history }
    }

    pub(crate) fn scores_of(&self, dictionary: &Dictionary) -> Result<Scores> {
        let Setup { settings, split, restoring, .. } = &self.setup;
        match restoring {
            Some(task) => task.scores(dictionary, split, settings.seed),
            None => Scores::of_denoiser(dictionary, split),
        }
    }

    pub(crate) fn best_dictionary(&self) -> Dictionary {
        self.setup.for_model(self.checkpoint.state.best_point())
    }

    pub(crate) fn data(&self) -> &TrainingData {
        self.setup.split.data
    }

    pub(crate) fn window(&self) -> Shape {
        self.setup.split.window
    }

    pub(crate) fn constraint(&self) -> Constraint {
        self.setup.constraint
    }

    pub(crate) fn first_step_size(&self) -> f64 {
        self.setup.stages[0].step_size
    }
}
