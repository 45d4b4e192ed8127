//! What a dictionary is learned from.

use std::ops::Range;

use super::Generator;
use crate::error::{Error, Result, ensure, ensure_positive};
use crate::named::named_enum;
use crate::observation::{Observation, count_and_mean_weight, median_weight};
use crate::random::{Purpose, normal, stream};
use crate::series::Series;
use crate::signals::{Shape, Signals, largest_magnitude, squared_distance};

/// With fewer signals than this, each one is divided along its length for validation.
pub(super) const FEWEST_SIGNALS: usize = 10;

/// Signals of one shape: clean, noisy, or both.
#[derive(Clone, Debug)]
pub(crate) struct Recording {
    pub clean: Option<Signals>,
    pub noisy: Option<Signals>,
    /// How much each sample counts in the loss, if not all alike.
    pub loss_weights: Option<Signals>,
    pub shape: Shape,
    pub count: usize,
}

impl Recording {
    fn of(like: &Signals) -> Self {
        Self { clean: None, noisy: None, loss_weights: None, shape: like.shape(), count: like.count() }
    }

    fn with(self, clean: Option<Signals>, noisy: Option<Signals>) -> Self {
        Self { clean, noisy, ..self }
    }

    /// The signals that must stay together. A few images of one shape may be the planes of a colour one.
    pub(super) fn wholes(&self) -> impl Iterator<Item = Range<usize>> {
        const MOST_PLANES: usize = 4;
        let size =
            if self.shape.is_image() && !self.shape.is_colour() && self.count <= MOST_PLANES { self.count } else { 1 };
        (0..self.count).step_by(size).map(move |first| first..first + size)
    }
}

named_enum! {
    /// What the signals were given as.
    pub(crate) enum Evidence {
        Clean = "clean",
        Noisy = "noisy",
        Pairs = "paired",
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Source {
    Recorded(Vec<Recording>),
    /// Fresh signals for every batch.
    Generated(Generator),
}

/// Signals to learn from, and their noise level.
///
/// The constructors take sets of signals. Sets may differ in shape, as the images in a folder do. A set
/// of up to four images counts as the planes of one, and is never divided between training and validation.
#[derive(Clone, Debug)]
pub struct TrainingData {
    pub(crate) source: Source,
    pub(crate) sigma: f64,
}

impl TrainingData {
    /// Clean signals, to which fresh Gaussian noise of level `sigma` is added in every batch.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if there are no signals, they mix images and series, or the noise
    /// level is not positive or is lost in rounding.
    pub fn from_clean(sets: impl IntoIterator<Item = Signals>, sigma: f64) -> Result<Self> {
        let record = |set: Signals| Recording::of(&set).with(Some(set), None);
        Self::recorded(sets.into_iter().map(record).collect(), sigma)
    }

    /// Noisy signals alone, whose noise is white and Gaussian with level `sigma`.
    ///
    /// # Errors
    /// As [`Self::from_clean`].
    pub fn from_noisy(sets: impl IntoIterator<Item = Signals>, sigma: f64) -> Result<Self> {
        let record = |set: Signals| Recording::of(&set).with(None, Some(set));
        Self::recorded(sets.into_iter().map(record).collect(), sigma)
    }

    /// Pairs of `(noisy, clean)` signals. The noise level is measured from them.
    ///
    /// # Errors
    /// As [`Self::from_clean`], and if the signals do not pair up.
    pub fn from_pairs(sets: impl IntoIterator<Item = (Signals, Signals)>) -> Result<Self> {
        let (mut recordings, mut energy, mut samples) = (Vec::new(), 0.0, 0);
        for (noisy, clean) in sets {
            noisy.ensure_paired(&clean)?;
            energy += squared_distance(noisy.values(), clean.values());
            samples += noisy.values().len();
            recordings.push(Recording::of(&clean).with(Some(clean), Some(noisy)));
        }
        ensure!(
            energy > 0.0 || samples == 0,
            "the noisy signals equal the clean ones; give signals with noise, or a sigma"
        );
        Self::recorded(recordings, (energy / samples as f64).sqrt())
    }

    /// An endless supply of synthetic signals, with Gaussian noise of level `sigma`.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) unless `sigma` is positive.
    pub fn generated(generator: Generator, sigma: f64) -> Result<Self> {
        ensure_positive("sigma", sigma)?;
        Ok(Self { source: Source::Generated(generator), sigma })
    }

    pub(super) fn recorded(recordings: Vec<Recording>, sigma: f64) -> Result<Self> {
        ensure!(!recordings.is_empty(), "there are no signals; give at least one");
        ensure_positive("sigma", sigma)?;
        let sets = recordings.iter().flat_map(|set| set.clean.iter().chain(&set.noisy));
        let largest = sets.map(|set| largest_magnitude(set.values())).fold(0.0, f64::max);
        ensure!(
            sigma >= 1e-13 * largest,
            "noise of {sigma:e} is lost in rounding beside values of {largest:e}; check sigma"
        );
        if let Some(set) = recordings.iter().find(|set| !set.shape.is_real_and_flat()) {
            let shape = set.shape;
            return Err(Error::Unsupported(format!(
                "learning takes real series and images, and not {shape}; give such data"
            )));
        }
        let is_image = recordings[0].shape.is_image();
        ensure!(
            recordings.iter().all(|set| set.shape.is_image() == is_image),
            "the data mix images and series; give one kind"
        );
        ensure!(
            recordings.iter().all(|set| set.shape.planes == recordings[0].shape.planes),
            "the data mix grey and colour images; give one kind"
        );
        Ok(Self { source: Source::Recorded(recordings), sigma })
    }

    /// The standard deviation of the noise.
    pub fn sigma(&self) -> f64 {
        self.sigma
    }

    /// Whether losses can be measured, and not only estimated.
    pub fn has_clean(&self) -> bool {
        self.evidence() != Evidence::Noisy
    }

    pub(crate) fn evidence(&self) -> Evidence {
        match &self.source {
            Source::Recorded(recordings) if recordings[0].clean.is_none() => Evidence::Noisy,
            Source::Recorded(recordings) if recordings[0].noisy.is_some() => Evidence::Pairs,
            _ => Evidence::Clean,
        }
    }

    /// The largest shape that fits in every signal.
    pub(crate) fn smallest_shape(&self) -> Shape {
        match &self.source {
            Source::Generated(generator) => generator.shape(),
            Source::Recorded(recordings) => {
                (recordings.iter().map(|set| set.shape)).fold(recordings[0].shape, Shape::within)
            }
        }
    }

    /// Whether these are many signals of one shape, and not a few long ones or a mixture.
    pub(crate) fn is_table(&self) -> bool {
        match &self.source {
            Source::Generated(_) => true,
            Source::Recorded(recordings) => {
                let (shape, count) = (recordings[0].shape, recordings.iter().map(|set| set.count).sum::<usize>());
                recordings.iter().all(|set| set.shape == shape) && count >= FEWEST_SIGNALS
            }
        }
    }

    /// An FNV hash of the values, by which a checkpoint knows its data.
    pub(crate) fn fingerprint(&self) -> u64 {
        let mix = |hash: u64, value: &f64| (hash.rotate_left(5) ^ value.to_bits()).wrapping_mul(0x0100_0000_01b3);
        let start = mix(self.smallest_shape().width as u64, &self.sigma);
        match &self.source {
            Source::Generated(generator) => generator
                .draw(4, &mut crate::random::stream(0, crate::random::Purpose::Signals, 0))
                .values()
                .iter()
                .fold(start, mix),
            Source::Recorded(recordings) => recordings
                .iter()
                .flat_map(|set| set.clean.iter().chain(&set.noisy).chain(&set.loss_weights))
                .flat_map(Signals::values)
                .fold(start, mix),
        }
    }
}

/// In a few long series, longer gaps are cut down to this, so that no part of the split is all gaps.
const LONGEST_GAP: usize = 16;

impl TrainingData {
    /// As [`Self::from_clean`], for series with gaps or times. A sample's weight is how much it counts in the loss.
    ///
    /// # Errors
    /// As [`Self::from_clean`].
    pub fn from_clean_series(series: &[Series], sigma: f64) -> Result<Self> {
        let observations = on_grid(series);
        let (_, mean_weight) = count_and_mean_weight(&observations);
        let record = |observation: &Observation| {
            recording(observation, mean_weight.recip(), Some(observation.values()), None, observations.len())
        };
        Self::recorded(observations.iter().filter_map(record).collect(), sigma)
    }

    /// As [`Self::from_noisy`], with `sigma` for a sample of weight 1. Noise is added to the more precise samples
    /// until all are alike, and up to a quarter that are less precise count as gaps. [`Self::sigma`] is that level.
    ///
    /// # Errors
    /// As [`Self::from_noisy`].
    pub fn from_noisy_series(series: &[Series], sigma: f64) -> Result<Self> {
        ensure_positive("sigma", sigma)?;
        let (mut observations, mut random) = (on_grid(series), stream(0, Purpose::Noise, usize::MAX));
        let (least, count) = (common_weight(&observations), observations.len());
        for observation in &mut observations {
            let kept: Vec<f64> = (0..observation.len()).map(|at| f64::from(observation.weight(at) >= least)).collect();
            let mut values = observation.values().to_vec();
            for at in (0..observation.len()).filter(|&at| kept[at] > 0.0) {
                values[at] += sigma * (least.recip() - observation.weight(at).recip()).sqrt() * normal(&mut random);
            }
            *observation = Observation::series(values, Some(kept), None);
        }
        let record = |observation: &Observation| recording(observation, 1.0, None, Some(observation.values()), count);
        Self::recorded(observations.iter().filter_map(record).collect(), sigma / least.sqrt())
    }

    /// As [`Self::from_pairs`]. Each error is scaled to that of a sample of the median weight, and where only the noisy
    /// series has a gap, one is drawn.
    ///
    /// # Errors
    /// As [`Self::from_pairs`].
    pub fn from_paired_series(noisy: &[Series], clean: &[Series]) -> Result<Self> {
        let ([noisy, clean], mut random) = (paired(noisy, clean)?, stream(0, Purpose::Noise, usize::MAX));
        let (sigma, (_, mean_weight)) = (noise_between(&noisy, &clean)?, count_and_mean_weight(&clean));
        let root = median_weight(&noisy).sqrt();
        let record = |(y, w): (&Observation, &Observation)| {
            let measured =
                |at: usize| w.values()[at] + error(y, w, at).unwrap_or_else(|| sigma * normal(&mut random)) / root;
            recording(
                w,
                mean_weight.recip(),
                Some(w.values()),
                Some(&Vec::from_iter((0..w.len()).map(measured))),
                clean.len(),
            )
        };
        Self::recorded(noisy.iter().zip(&clean).filter_map(record).collect(), sigma / root)
    }
}

pub(crate) fn on_grid(series: &[Series]) -> Vec<Observation> {
    series.iter().map(Series::on_even_grid).collect()
}

pub(crate) fn paired(noisy: &[Series], clean: &[Series]) -> Result<[Vec<Observation>; 2]> {
    let (given, wanted) = (noisy.len(), clean.len());
    ensure!(given == wanted, "there are {given} noisy series but {wanted} clean ones; they must pair up one to one");
    let observations = [on_grid(noisy), on_grid(clean)];
    for ((y, w), number) in observations[0].iter().zip(&observations[1]).zip(1..) {
        let (given, wanted) = (y.len(), w.len());
        ensure!(
            given == wanted,
            "noisy series {number} has {given} samples but the clean one has {wanted}; they must pair up one to one"
        );
    }
    Ok(observations)
}

/// As if the sample had weight 1.
fn error(noisy: &Observation, clean: &Observation, at: usize) -> Option<f64> {
    (noisy.weight(at) * clean.weight(at) > 0.0)
        .then(|| noisy.weight(at).sqrt() * (noisy.values()[at] - clean.values()[at]))
}

pub(crate) fn noise_between(noisy: &[Observation], clean: &[Observation]) -> Result<f64> {
    let errors = noisy.iter().zip(clean).flat_map(|(y, w)| (0..y.len()).filter_map(move |at| error(y, w, at)));
    let (count, energy) = errors.fold((0.0, 0.0), |(count, energy), error| (count + 1.0, energy + error * error));
    ensure!(count > 0.0, "no sample is known in both the noisy and the clean series; give pairs that overlap");
    ensure!(energy > 0.0, "the noisy signals equal the clean ones; give signals with noise, or a sigma");
    Ok(f64::sqrt(energy / count))
}

/// The weight that keeps the most information, if heavier samples are brought down to it and lighter ones dropped.
fn common_weight(observations: &[Observation]) -> f64 {
    let mut weights: Vec<f64> =
        observations.iter().flat_map(|observation| observation.known().map(|at| observation.weight(at))).collect();
    weights.sort_unstable_by(f64::total_cmp);
    let information = |rank: &usize| weights[*rank] * (weights.len() - rank) as f64;
    let best = (0..weights.len().div_ceil(4)).max_by(|a, b| information(a).total_cmp(&information(b)));
    best.map_or(1.0, |rank| weights[rank])
}

/// The weights of `observation`, times `scale`, are the emphasis. `None` if it is all gaps.
fn recording(
    observation: &Observation,
    scale: f64,
    clean: Option<&[f64]>,
    noisy: Option<&[f64]>,
    among: usize,
) -> Option<Recording> {
    observation.known().next()?;
    let is_kept = |&at: &usize| {
        among >= FEWEST_SIGNALS || (at.saturating_sub(LONGEST_GAP)..=at).any(|at| observation.weight(at) > 0.0)
    };
    let kept: Vec<usize> = (0..observation.len()).filter(is_kept).collect();
    let shape = Shape::series(kept.len());
    let signal = |value: &dyn Fn(usize) -> f64| Signals::trusted(shape, kept.iter().map(|&at| value(at)).collect());
    let [clean, noisy] = [clean, noisy].map(|side| side.map(|values| signal(&|at| values[at])));
    Some(Recording { clean, noisy, loss_weights: Some(signal(&|at| scale * observation.weight(at))), shape, count: 1 })
}
