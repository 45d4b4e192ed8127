//! A training run as users hold it: to watch, to stop, and to take up again.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::descent::{Course, Subject, repeat, total_steps};
use super::setup::{Setup, idle_settings, scarce_data};
use super::{Constraint, Model, Recipe, Scores, Settings};
use crate::data::{Evidence, TrainingData};
use crate::error::{Error, Result, ensure};
use crate::gradient::Mode;
use crate::measurement::Degradation;
use crate::operator::{Boundary, Dictionary, OperatorKind};
use crate::penalty::PenaltyKind;
use crate::solve::{Engine, Precision, Status};

/// Everything that changes as training runs. Save it to take the run up again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    pub(crate) settings: Settings,
    fingerprint: u64,
    /// The first release did not store it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    evidence: Option<Evidence>,
    #[serde(flatten)]
    course: Course<Dictionary>,
}

impl Checkpoint {
    pub(crate) fn dictionary(&self) -> &Dictionary {
        &self.course.point
    }
}

/// A training run in progress.
pub struct Training<'a> {
    setup: Setup<'a>,
    state: Checkpoint,
    batch_loss: Option<f64>,
    /// The steps whose gradient rested on an inner solve that reached its cap.
    inexact_steps: usize,
}

impl<'a> Training<'a> {
    pub(super) fn new(settings: &Settings, degradation: Option<Degradation>, data: &'a TrainingData) -> Result<Self> {
        let setup = Setup::new(settings, degradation, data)?;
        let (evidence, course) = (Some(data.evidence()), Course::new(setup.start.clone()));
        let state = Checkpoint { settings: settings.clone(), fingerprint: data.fingerprint(), evidence, course };
        Ok(Self { setup, state, batch_loss: None, inexact_steps: 0 })
    }

    pub(crate) fn restore(mut self, checkpoint: Checkpoint) -> Result<Self> {
        let Checkpoint { settings, fingerprint, evidence, mut course } = checkpoint;
        ensure!(
            settings == self.state.settings,
            "the checkpoint was made with other settings or another measurement; repeat the first run's, or start afresh"
        );
        let given = self.setup.data.evidence();
        if let Some(stored) = evidence.filter(|&stored| stored != given) {
            return Err(Error::Invalid(format!(
                "the checkpoint was made from {stored} signals, and these are {given}; give the same, or start afresh"
            )));
        }
        ensure!(
            fingerprint == self.state.fingerprint,
            "the checkpoint was made from other data or another sigma; give the same, or start afresh"
        );
        let weights = course.point.weights();
        let whole = course.optimiser.fits(weights, course.point.penalty().map(|penalty| penalty.parameters().len()))
            && weights.nrows() == self.setup.start.weights().nrows();
        let convex_steps =
            self.setup.stages.iter().filter(|stage| stage.penalty_step.is_none()).map(|stage| stage.steps);
        let has_its_penalty = course.point.penalty().is_some() == (course.step > convex_steps.sum());
        ensure!(
            whole && has_its_penalty && course.step <= self.total_steps(),
            "the checkpoint is damaged; start afresh"
        );
        // The first release went on from another frame, so that stage starts again.
        if let Some(first) =
            self.setup.first_step_of_frame().filter(|&first| evidence.is_none() && course.step >= first)
        {
            self.setup.prepare_for_constraint(&mut course.point)?;
            course = Course::at_step(first, course.point);
        }
        // The release that stored it may have set other signals aside.
        let in_last_stage = self.total_steps() - course.step < self.setup.stages[self.setup.stages.len() - 1].steps;
        if let Some(best) = &mut course.best {
            best.loss = self.setup.monitoring_loss(&best.point, in_last_stage).unwrap_or(Ok(best.loss))?;
        }
        self.state.course = course;
        Ok(self)
    }

    /// Takes steps until the run ends, or until `observe`, which sees each step, breaks.
    ///
    /// # Errors
    /// [`Error::Overflow`] if the descent diverges. The run then stands at its last good step.
    pub fn run(&mut self, mut observe: impl FnMut(&Self) -> ControlFlow<()> + Send) -> Result<()> {
        repeat(|| {
            if self.is_finished() {
                return Ok(ControlFlow::Break(()));
            }
            let taken = self.state.course.advance(&self.setup)?;
            self.batch_loss = Some(taken.batch_loss * self.setup.unit(&self.setup.stages[taken.stage]).powi(2));
            self.inexact_steps += usize::from(taken.status == Status::InnerLimit);
            Ok(observe(self))
        })
    }

    /// Whether the last step has been taken.
    pub fn is_finished(&self) -> bool {
        self.state.course.is_finished(&self.setup)
    }

    /// The steps taken so far.
    pub fn steps_taken(&self) -> usize {
        self.state.course.step
    }

    /// The most steps that the run will take.
    pub fn total_steps(&self) -> usize {
        total_steps(&self.setup)
    }

    /// The work of the steps so far, and that of all. A step through a measurement has no fast path.
    pub(crate) fn work(&self) -> [f64; 2] {
        const MEASURED_STEP: f64 = 15.0;
        let (last, total) = (&self.setup.stages[self.setup.stages.len() - 1], self.total_steps());
        let measured = |steps: usize| if last.measures { (steps + last.steps).saturating_sub(total) } else { 0 };
        [self.steps_taken(), total].map(|steps| steps as f64 + (MEASURED_STEP - 1.0) * measured(steps) as f64)
    }

    /// The loss on the latest batch, in the data's units.
    pub fn batch_loss(&self) -> Option<f64> {
        self.batch_loss
    }

    /// The dictionary as it stands.
    pub fn dictionary(&self) -> Dictionary {
        self.setup.finished(&self.state.course.point)
    }

    /// The state from which [`Learner::resume`](crate::Learner::resume) goes on.
    pub fn checkpoint(&self) -> &Checkpoint {
        &self.state
    }

    /// Reasons to doubt the result: those known from the start, and then those that the steps so far give.
    pub fn warnings(&self) -> Vec<String> {
        self.doubts_at_the_start().chain(self.doubt_from_the_steps()).collect()
    }

    pub(crate) fn doubts_at_the_start(&self) -> impl Iterator<Item = String> {
        scarce_data(&self.setup).into_iter().chain(idle_settings(&self.setup))
    }

    pub(crate) fn doubt_from_the_steps(&self) -> Option<String> {
        let steps = Some(self.inexact_steps).filter(|&steps| steps > 0)?;
        Some(format!(
            "in {steps} steps an inner solve reached its cap, so their gradients were inexact; reverse mode has none"
        ))
    }

    /// The best dictionary so far, or in the paper's recipe the latest, scored on held-out signals.
    ///
    /// # Errors
    /// [`Error::Overflow`] if the dictionary has diverged too far to be scored.
    pub fn model(&self) -> Result<Model> {
        let Setup { settings, data, split, task, .. } = &self.setup;
        let dictionary = self.best_dictionary();
        let (scores, sigma) = match task {
            Some(task) => (task.scores(&dictionary, split, settings.seed)?, task.noise.measured_sigma),
            None => (Scores::measure(&dictionary, split, Setup::scoring_count(split.window))?, data.sigma),
        };
        // A run that has not reached its penalty yet has an ℓ1 model.
        let is_early = settings.is_concave() && dictionary.penalty().is_none();
        let settings =
            if is_early { Settings { penalty: None, rounds: None, ..settings.clone() } } else { settings.clone() };
        Ok(Model { dictionary, sigma, settings, steps: self.steps_taken(), scores })
    }

    pub(crate) fn best_dictionary(&self) -> Dictionary {
        self.setup.finished(self.state.course.best_point())
    }

    pub(crate) fn constraint(&self) -> Constraint {
        self.setup.constraint
    }

    pub(crate) fn first_step_size(&self) -> f64 {
        self.setup.stages[0].step_size
    }
}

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
    /// The fast recipe, with seed 0.
    pub fn new() -> Self {
        Self::default()
    }

    /// The recipe.
    pub fn recipe(mut self, recipe: Recipe) -> Self {
        self.settings.recipe = recipe;
        self
    }

    /// The seed of all random draws.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = seed;
        self
    }

    /// Learns the prior for restoring signals that are measured like this, and not for denoising. It takes clean
    /// signals, and their σ is that of the measured values.
    pub fn degradation(self, degradation: impl Into<Option<Degradation>>) -> Self {
        Self { degradation: degradation.into(), ..self }
    }

    optional_settings! {
        /// Learns the prior for filling in this share of the samples, which go missing at random. It may go with a
        /// [`Self::degradation`].
        mask_fraction: f64,
        /// The default is a convolution for images and long series, and otherwise dense.
        operator: OperatorKind,
        /// The number of atoms, filters or edges. The fast recipe chooses atoms and edges by itself.
        atoms: usize,
        /// A filter's length, or its side on images.
        taps: usize,
        /// A convolution's boundary. The default is open on series and mirrored on images.
        boundary: Boundary,
        /// The length, or side, of the windows that are cut from long signals.
        window: usize,
        /// The paper's recipe centres. The fast one does so only if the signals' level is free.
        constraint: Constraint,
        /// How to differentiate. The default is reverse mode.
        mode: Mode,
        /// The ε of [`Mode::Smoothed`] and [`Mode::Relaxed`].
        epsilon: f64,
        /// The default is `f32` in the fast recipe and `f64` in the paper's.
        precision: Precision,
        /// [`Engine::Generic`] runs the definition in `f64`: in forward mode, on num-dual's numbers.
        engine: Engine,
        /// Exactly this many steps, with no early stop.
        steps: usize,
        /// Exactly this many FISTA iterations in every step, or in each of its rounds.
        iterations: usize,
        /// The signals in a batch.
        batch: usize,
        /// The first step size of the descent.
        step_size: f64,
        /// In the paper's recipe, step `t` has size `step_size / (1 + decay · t)`.
        decay: f64,
        /// The default is ℓ1. A [`Concave`](crate::Concave) penalty is learned with the dictionary, which carries it.
        penalty: PenaltyKind,
        /// Those of a concave penalty. The default is 4.
        rounds: usize,
        /// Trains on clean signals with noise of every level between these two, and not only at the data's own.
        sigma_range: [f64; 2],
    }

    /// Trains to the end. To hear [`Training::warnings`] too, use [`Self::start`].
    ///
    /// # Errors
    /// As [`Self::start`] and [`Training::run`].
    pub fn learn(&self, data: &TrainingData) -> Result<Model> {
        let mut training = self.start(data)?;
        training.run(|_| ControlFlow::Continue(()))?;
        training.model()
    }

    /// Checks the settings against the data, and stands ready at step 0.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if a setting is out of range or does not fit the data.
    pub fn start<'a>(&self, data: &'a TrainingData) -> Result<Training<'a>> {
        let degradation = self.degradation.clone().or(self.settings.mask_fraction.map(|_| Degradation::none()));
        let settings =
            Settings { measurement: degradation.as_ref().map(Degradation::fingerprint), ..self.settings.clone() };
        Training::new(&settings, degradation, data)
    }

    /// Takes up a run with these settings and data, to end exactly as it would have unbroken.
    ///
    /// # Errors
    /// As [`Self::start`], and if the checkpoint is of other settings or data.
    pub fn resume<'a>(&self, data: &'a TrainingData, checkpoint: Checkpoint) -> Result<Training<'a>> {
        self.start(data)?.restore(checkpoint)
    }
}
