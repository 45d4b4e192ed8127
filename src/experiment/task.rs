//! A learning problem, with the baselines that every run on it is compared to.

use serde::{Deserialize, Serialize};

use crate::data::{Generator, SignalKind, Split, TrainingData, add_noise};
use crate::error::Result;
use crate::operator::{Dictionary, multiply};
use crate::random::{Purpose, rotation, stream};
use crate::signals::{Matrix, Shape, Signals};
use crate::solve::Denoiser;
use crate::tune::{Sample, tune, tuned_tv};

/// As in the paper.
const VALIDATION_SIGNALS: usize = 256;
const TUNING_SIGNALS: usize = 1024;
/// For each of the two, where the signals are images.
const IMAGES: usize = 64;

/// A change to the data that a learner should take in its stride.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Twist {
    None,
    /// Turned by a random orthogonal matrix.
    Rotated,
    Scaled(f64),
    Shifted(f64),
    NoisyOnly,
}

impl std::fmt::Display for Twist {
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

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Synthetic {
    pub kind: SignalKind,
    pub length: usize,
    pub sigma: f64,
    /// A fixed set of this many pairs, as in a file. Without it, every batch is fresh.
    pub recorded: Option<(usize, Twist)>,
}

impl Synthetic {
    pub fn new(kind: SignalKind, length: usize, sigma: f64) -> Self {
        Self { kind, length, sigma, recorded: None }
    }

    pub fn recorded(self, count: usize, twist: Twist) -> Self {
        Self { recorded: Some((count, twist)), ..self }
    }

    /// The family of signals, and its twist if it has one.
    pub fn signals(&self) -> String {
        self.recorded
            .filter(|(_, twist)| *twist != Twist::None)
            .map_or(self.kind.to_string(), |(_, twist)| format!("{}-{twist}", self.kind))
    }
}

pub(super) struct Task {
    pub data: TrainingData,
    /// Training signals, on which a method's settings are chosen.
    pub tuning: Sample,
    pub validation: Sample,
    /// Total variation, or for synthetic signals their true dictionary, at its best strength.
    pub tv: Dictionary,
    pub tv_loss: f64,
    pub zero_loss: f64,
    pub knows_truth: bool,
}

pub(super) fn scorer() -> Denoiser {
    Denoiser::new().iteration_limit(20_000)
}

impl Task {
    fn new(data: TrainingData, [tuning, validation]: [Sample; 2], tv: Dictionary, knows_truth: bool) -> Result<Self> {
        Ok(Self {
            tv_loss: validation.loss(scorer(), &tv)?,
            zero_loss: validation.zero_loss()?,
            data,
            tuning,
            validation,
            tv,
            knows_truth,
        })
    }

    /// The user's signals, in windows of the given length.
    pub fn own(data: &TrainingData, length: usize, seed: u64) -> Result<Self> {
        let split = Split::new(data, Shape::series(length), seed)?;
        let tuning = split.tuning(TUNING_SIGNALS);
        let tv = tuned_tv(&tuning)?.certain()?;
        Self::new(data.clone(), [tuning, split.held_out(VALIDATION_SIGNALS)], tv, false)
    }

    pub fn synthetic(spec: Synthetic, seed: u64) -> Result<Self> {
        let generator = Generator::new(spec.kind, spec.length)?.graph_seed(seed);
        let (shape, truth) = (generator.shape(), generator.true_dictionary()?);
        let endless = TrainingData::generated(generator.clone(), spec.sigma)?;
        let split = Split::new(&endless, shape, seed)?;
        let [tuning, held_out] = if shape.is_image() { [IMAGES; 2] } else { [TUNING_SIGNALS, VALIDATION_SIGNALS] };
        let tuning = split.tuning(tuning);
        let tv = truth.scaled(tune(&truth, &tuning)?.certain()?)?;
        let Some((count, twist)) = spec.recorded else {
            return Self::new(endless.clone(), [tuning, split.held_out(held_out)], tv, !shape.is_image());
        };
        let turn = (twist == Twist::Rotated).then(|| rotation(spec.length, &mut stream(seed, Purpose::Graph, 1)));
        let (factor, offset) = match twist {
            Twist::Scaled(factor) => (factor, 0.0),
            Twist::Shifted(offset) => (1.0, offset),
            _ => (1.0, 0.0),
        };
        let turned = |columns: Matrix| turn.as_ref().map_or(columns.clone(), |turn| multiply(turn, &columns));
        let twisted = |signals: &Signals| {
            Signals::trusted(shape, turned(signals.to_columns()).data.into()).map(|value| factor * value + offset)
        };
        let clean = generator.generate(count, seed)?;
        let noisy = twisted(&add_noise(&clean, spec.sigma, seed)?);
        let data = match twist {
            Twist::NoisyOnly => TrainingData::from_noisy([noisy], spec.sigma)?,
            _ => TrainingData::from_pairs([(noisy, twisted(&clean))])?,
        };
        let samples = [tuning, split.held_out(4 * VALIDATION_SIGNALS)].map(|fresh| Sample {
            noisy: twisted(&fresh.noisy),
            clean: fresh.clean.as_ref().map(twisted),
            sigma: factor * spec.sigma,
            emphasis: None,
        });
        let tv = if turn.is_some() { Dictionary::dense(turned(tv.to_matrix(shape)?))? } else { tv.scaled(factor)? };
        Self::new(data, samples, tv, true)
    }
}
