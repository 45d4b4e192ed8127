//! Where a training run starts.

use std::ops::ControlFlow;

use super::{Checkpoint, Constraint, Model, Recipe, Settings, Training};
use crate::data::TrainingData;
use crate::error::Result;
use crate::gradient::Mode;
use crate::measurement::Degradation;
use crate::operator::{Boundary, OperatorKind};
use crate::penalty::PenaltyKind;
use crate::solve::{Engine, Precision};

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
