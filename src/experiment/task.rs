//! A learning problem: its training, tuning and validation signals, and the two baselines that every run is compared
//! with, which are total variation at its best λ and no denoising at all (`D = 0`).

use serde::{Deserialize, Serialize};

use crate::data::{Generator, SignalKind, Split, TrainingData, VALIDATION_SIGNALS, add_noise};
use crate::error::Result;
use crate::operator::{Dictionary, multiply};
use crate::random::{Purpose, rotation, stream};
use crate::select::{Dataset, tune, tuned_tv};
use crate::signals::{Matrix, Shape, Signals};
use crate::solve::Denoiser;

/// The number of training signals on which λ and other settings are tuned. It is a heuristic: four times the validation
/// set, so that the tuning adds little to the error of a reported loss.
pub(super) const TUNING_SIGNALS: usize = 1024;
/// The number of images for tuning, and again for validation. An image has many more samples than a series.
const IMAGES: usize = 64;

/// A change to a fixed training set, despite which the learner should find the same prior.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum DataVariant {
    None,
    /// The signals are multiplied by a random orthogonal matrix.
    Rotated,
    Scaled(f64),
    Shifted(f64),
    /// The learner is not given the clean signals.
    NoisyOnly,
}

impl std::fmt::Display for DataVariant {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::None => write!(formatter, "plain"),
            Self::Rotated => write!(formatter, "rotated"),
            Self::Scaled(factor) => write!(formatter, "times{factor:e}"),
            Self::Shifted(offset) => write!(formatter, "plus{offset:e}"),
            Self::NoisyOnly => write!(formatter, "noisy-only"),
        }
    }
}

/// The description of a set of generated signals.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Synthetic {
    pub kind: SignalKind,
    pub length: usize,
    pub sigma: f64,
    /// The size and the variant of a fixed training set, as a file would give. Without one, every batch is drawn anew.
    pub recorded: Option<(usize, DataVariant)>,
}

impl Synthetic {
    pub fn new(kind: SignalKind, length: usize, sigma: f64) -> Self {
        Self { kind, length, sigma, recorded: None }
    }

    /// The kind of signals, followed by the variant if there is one.
    pub fn name(&self) -> String {
        match self.recorded {
            None | Some((_, DataVariant::None)) => self.kind.to_string(),
            Some((_, variant)) => format!("{}-{variant}", self.kind),
        }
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

    /// The task of denoising the user's signals, in windows of the given length.
    pub fn from_user_data(data: &TrainingData, length: usize, seed: u64) -> Result<Self> {
        let split = Split::new(data, Shape::series(length), seed)?;
        let tuning = split.tuning(TUNING_SIGNALS);
        let tv = tuned_tv(&tuning)?.converged()?;
        Self::new(data.clone(), [tuning, split.held_out(VALIDATION_SIGNALS)], tv, false)
    }

    pub fn synthetic(spec: Synthetic, seed: u64) -> Result<Self> {
        let generator = Generator::new(spec.kind, spec.length)?.graph_seed(seed);
        let shape = generator.shape();
        let truth = generator.true_dictionary()?;
        let generated = TrainingData::generated(generator.clone(), spec.sigma)?;
        let split = Split::new(&generated, shape, seed)?;
        let [tuning_count, validation_count] =
            if shape.is_image() { [IMAGES; 2] } else { [TUNING_SIGNALS, VALIDATION_SIGNALS] };
        let tuning = split.tuning(tuning_count);
        let tv = truth.scaled(tune(&truth, &tuning)?.converged()?)?;
        let Some((count, variant)) = spec.recorded else {
            return Self::new(generated.clone(), [tuning, split.held_out(validation_count)], tv, !shape.is_image());
        };

        // The variant applies alike to the training set, to the tuning and validation signals, and to the baseline.
        let orthogonal =
            (variant == DataVariant::Rotated).then(|| rotation(spec.length, &mut stream(seed, Purpose::Graph, 1)));
        let (factor, offset) = match variant {
            DataVariant::Scaled(factor) => (factor, 0.0),
            DataVariant::Shifted(offset) => (1.0, offset),
            _ => (1.0, 0.0),
        };
        let rotated =
            |columns: Matrix| orthogonal.as_ref().map_or(columns.clone(), |orthogonal| multiply(orthogonal, &columns));
        let transformed = |signals: &Signals| {
            Signals::trusted(shape, rotated(signals.to_columns()).data.into()).map(|value| factor * value + offset)
        };
        let clean = generator.generate(count, seed)?;
        let noisy = transformed(&add_noise(&clean, spec.sigma, seed)?);
        let data = match variant {
            DataVariant::NoisyOnly => TrainingData::from_noisy([noisy], spec.sigma)?,
            _ => TrainingData::from_pairs([(noisy, transformed(&clean))])?,
        };
        let samples = [tuning, split.held_out(4 * VALIDATION_SIGNALS)].map(|fresh| Dataset {
            correlation: 0.0,
            noisy: transformed(&fresh.noisy),
            clean: fresh.clean.as_ref().map(transformed),
            sigma: factor * spec.sigma,
            loss_weights: None,
        });
        let tv =
            if orthogonal.is_some() { Dictionary::dense(rotated(tv.to_matrix(shape)?))? } else { tv.scaled(factor)? };
        Self::new(data, samples, tv, true)
    }
}
