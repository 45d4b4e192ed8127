//! A learning problem: its training, tuning and validation signals, and the two baselines that every run is compared
//! with, which are total variation at its best λ and no denoising at all (`D = 0`).

use crate::data::{Generator, SignalKind, Split, TrainingData, VALIDATION_SIGNALS, add_noise};
use crate::error::{Result, ensure, ensure_positive};
use crate::frontend::{Description, Generated};
use crate::operator::{Dictionary, multiply};
use crate::random::{Purpose, rotation, stream};
use crate::select::{Dataset, tune, tuned_tv};
use crate::signals::{Matrix, Shape, Signals, ensure_usable};
use crate::solve::Denoiser;

/// The length of generated signals unless another is given, as in the paper.
pub(super) const DEFAULT_LENGTH: usize = 64;
/// The maximum length of a generated series, and side of an image. The size of a dense dictionary grows with its square.
const MAX_LENGTH: usize = 2048;
const MAX_IMAGE_SIDE: usize = 64;
/// The number of training signals on which λ and other settings are tuned. It is a heuristic: four times the validation
/// set, so that the tuning adds little to the error of a reported loss.
pub(super) const TUNING_SIGNALS: usize = 1024;
/// The number of images for tuning, and again for validation. An image has many more samples than a series.
const IMAGES: usize = 64;

/// The generated signals of a run, with every default filled in.
pub(super) struct Synthetic {
    settings: Generated,
    generator: Generator,
    sigma: f64,
    seed: u64,
}

impl Synthetic {
    /// Checks the settings of a run's generated signals. It returns `None` if the run has none.
    pub fn of(description: &Description) -> Result<Option<Self>> {
        let settings @ Generated { jumps, graph_seed, count, rotated, scale, shift, noisy_only, .. } =
            description.generated;
        let Some(kind) = settings.signals else { return Ok(None) };
        let (length, seed) = (settings.length.unwrap_or(DEFAULT_LENGTH), description.settings.seed);
        let limit = if kind == SignalKind::Shapes { MAX_IMAGE_SIDE } else { MAX_LENGTH };
        ensure!(length <= limit, "a length of {length} is over the limit of {limit}; use a shorter one");
        ensure!(description.sigma.is_some(), "generated signals need the level of their noise; give `sigma`");
        let sigma = description.sigma.unwrap_or_default();
        ensure_positive("sigma", sigma)?;
        scale.map_or(Ok(()), |factor| ensure_positive("the scale", factor))?;
        ensure_usable("the shift, number", shift.as_slice())?;
        ensure!(
            count.is_some() || !(rotated || noisy_only || scale.or(shift).is_some()),
            "only a fixed training set can be rotated, scaled, shifted or noisy alone; give its `count`"
        );
        ensure!(!rotated || kind.has_jumps(), "{kind} signals cannot be rotated; leave that out");
        let generator = Generator::new(kind, length)?.graph_seed(graph_seed.unwrap_or(seed)).jumps(jumps)?;
        Ok(Some(Self { settings, generator, sigma, seed }))
    }

    fn scale(&self) -> f64 {
        self.settings.scale.unwrap_or(1.0)
    }

    fn rotated(&self, columns: Matrix) -> Matrix {
        if !self.settings.rotated {
            return columns;
        }
        multiply(&rotation(columns.nrows(), &mut stream(self.seed, Purpose::Graph, 1)), &columns)
    }

    /// Rotates, scales and shifts signals. That applies alike to the training set and to the tuning and validation signals.
    fn transformed(&self, signals: &Signals) -> Signals {
        let rotated = Signals::trusted(signals.shape(), self.rotated(signals.to_columns()).data.into());
        rotated.map(|value| self.scale() * value + self.settings.shift.unwrap_or(0.0))
    }

    fn endless_data(&self) -> Result<TrainingData> {
        TrainingData::generated(self.generator.clone(), self.sigma)
    }

    pub fn training_data(&self) -> Result<TrainingData> {
        let Some(count) = self.settings.count else { return self.endless_data() };
        let clean = self.generator.generate(count, self.seed)?;
        let noisy = self.transformed(&add_noise(&clean, self.sigma, self.seed)?);
        ensure_usable("the scaled value", noisy.values())?;
        if self.settings.noisy_only {
            return TrainingData::from_noisy([noisy], self.scale() * self.sigma);
        }
        TrainingData::from_pairs([(noisy, self.transformed(&clean))])
    }

    pub fn task(&self) -> Result<Task> {
        let (shape, truth, endless) = (self.generator.shape(), self.generator.true_dictionary()?, self.endless_data()?);
        let split = Split::new(&endless, shape, self.seed)?;
        // A fixed set serves the studies of reliability, which tell small differences apart and so validate on more signals.
        let validation_count = if self.settings.count.is_some() { 4 * VALIDATION_SIGNALS } else { VALIDATION_SIGNALS };
        let [tuning_count, validation_count] =
            if shape.is_image() { [IMAGES; 2] } else { [TUNING_SIGNALS, validation_count] };
        let tuning = split.tuning(tuning_count);
        let tv = truth.scaled(self.scale() * tune(&truth, &tuning)?.converged()?)?;
        let tv = if self.settings.rotated { Dictionary::dense(self.rotated(tv.to_matrix(shape)?))? } else { tv };
        let samples = [tuning, split.held_out(validation_count)].map(|fresh| {
            let clean = fresh.clean.as_ref().map(|clean| self.transformed(clean));
            Dataset::new(self.transformed(&fresh.noisy), clean, self.scale() * self.sigma)
        });
        Task::new(self.training_data()?, samples, tv, !shape.is_image())
    }
}

pub(super) struct Task {
    pub data: TrainingData,
    /// The training signals on which a method's settings are chosen.
    pub tuning: Dataset,
    pub validation: Dataset,
    /// Total variation, or for synthetic signals their true dictionary, scaled by its best λ.
    pub tv: Dictionary,
    pub tv_loss: f64,
    /// The validation loss of `D = 0`, which leaves the noisy signals as they are.
    pub zero_loss: f64,
    /// Whether `tv` is the true dictionary, so that the recovery of its atoms can be scored.
    pub knows_truth: bool,
}

/// The denoiser that scores a dictionary. Its limit is ten times the paper's 2,000 iterations, so that a loss
/// reflects the dictionary and not an early stop.
pub(super) fn scoring_denoiser() -> Denoiser {
    Denoiser::new().iteration_limit(20_000)
}

impl Task {
    fn new(data: TrainingData, [tuning, validation]: [Dataset; 2], tv: Dictionary, knows_truth: bool) -> Result<Self> {
        Ok(Self {
            tv_loss: validation.loss(scoring_denoiser(), &tv)?,
            zero_loss: validation.zero_loss()?,
            data,
            tuning,
            validation,
            tv,
            knows_truth,
        })
    }

    /// The task of denoising the user's signals, in windows of the given length. Its validation signals are those of
    /// a training run's history.
    pub fn from_user_data(data: &TrainingData, length: usize, seed: u64) -> Result<Self> {
        let split = Split::new(data, Shape::series(length), seed)?;
        let tuning = split.tuning(TUNING_SIGNALS);
        let tv = tuned_tv(&tuning)?.converged()?;
        Self::new(data.clone(), [tuning, split.validation()], tv, false)
    }
}
