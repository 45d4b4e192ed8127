//! The signals that a dictionary is learned from: clean, noisy or paired, and complete or with gaps and weights.
//!
//! A model is learned for complete signals under white noise. So the noise of weighted series is made uniform, and
//! their gaps are interpolated. The loss has a weight of 0 at a gap, so that only the input sees the interpolation.

use super::Generator;
use crate::error::{Error, Result, ensure, ensure_positive};
use crate::named::named_enum;
use crate::noise::NoiseModel;
use crate::observation::{Observation, count_and_mean_weight, median_weight};
use crate::random::{Purpose, normal, stream};
use crate::series::Series;
use crate::signals::{Shape, Signals, largest_magnitude, squared_distance};

/// A tenth of the signals is set aside for validation. With fewer than ten, a tenth of each signal's length is.
pub(super) const MIN_SIGNALS: usize = 10;
/// Series that are split along their length have their gaps cut to this many samples, so that no part is all gaps. The
/// value is a heuristic: it is wider than the default filter.
const MAX_GAP: usize = 16;
/// Noise below this fraction of the largest value would keep fewer than three digits in `f64`.
const MIN_RELATIVE_SIGMA: f64 = 1e-13;
const NO_NOISE: &str = "the noisy signals equal the clean ones; give signals with noise, or a sigma";

named_enum! {
    /// Which signals the user gave.
    pub(crate) enum Supervision {
        Clean = "clean",
        Noisy = "noisy",
        Pairs = "paired",
    }
}

/// Signals of one shape.
#[derive(Clone, Debug)]
pub(super) struct SignalSet {
    /// The clean signals, or the noisy ones if there are no others.
    pub signals: Signals,
    /// The noisy half of each pair, if pairs were given.
    pub paired_noisy: Option<Signals>,
    /// The weight of each sample in the loss, unless all are 1.
    pub loss_weights: Option<Signals>,
}

impl SignalSet {
    fn complete(signals: Signals) -> Self {
        Self { signals, paired_noisy: None, loss_weights: None }
    }

    /// Returns the set of one out of `series_count` series, or `None` if the series is all gaps. The loss weights are
    /// the series' own times `weight_scale`.
    fn of_series(series: &Observation, noisy: Option<&[f64]>, weight_scale: f64, series_count: usize) -> Option<Self> {
        series.known().next()?;
        let follows_known = |index: usize| (index.saturating_sub(MAX_GAP)..=index).any(|i| series.weight(i) > 0.0);
        let kept = Vec::from_iter((0..series.len()).filter(|&i| series_count >= MIN_SIGNALS || follows_known(i)));
        let select =
            |values: &[f64]| Signals::trusted(Shape::series(kept.len()), kept.iter().map(|&i| values[i]).collect());
        let weights = Vec::from_iter((0..series.len()).map(|index| weight_scale * series.weight(index)));
        let loss_weights = Some(select(&weights));
        Some(Self { signals: select(series.values()), paired_noisy: noisy.map(select), loss_weights })
    }
}

/// Signals to learn from, and their noise level.
///
/// The constructors take sets of signals. Sets may differ in shape, as the images in a folder do. A set
/// of up to four images counts as the planes of one, and is never divided between training and validation.
#[derive(Clone, Debug)]
pub struct TrainingData {
    /// The stored signals. There are none if there is a generator, which makes new ones for every batch.
    pub(super) sets: Vec<SignalSet>,
    pub(super) generator: Option<Generator>,
    pub(crate) supervision: Supervision,
    pub(crate) sigma: f64,
    /// The correlation between neighbours of the noise on noisy signals that come alone.
    pub(crate) correlation: f64,
}

impl TrainingData {
    /// Takes clean signals, to which new Gaussian noise of level `sigma` is added in every batch.
    ///
    /// # Errors
    /// [`Error::Invalid`] if there are no signals, they mix images and series, or the noise level is not positive or is
    /// lost in rounding.
    pub fn from_clean(sets: impl IntoIterator<Item = Signals>, sigma: f64) -> Result<Self> {
        Self::stored(sets.into_iter().map(SignalSet::complete).collect(), Supervision::Clean, sigma)
    }

    /// Takes noisy signals alone, whose noise is white and Gaussian with level `sigma`.
    ///
    /// # Errors
    /// The errors are those of [`Self::from_clean`].
    pub fn from_noisy(sets: impl IntoIterator<Item = Signals>, sigma: f64) -> Result<Self> {
        Self::stored(sets.into_iter().map(SignalSet::complete).collect(), Supervision::Noisy, sigma)
    }

    /// Takes pairs of `(noisy, clean)` signals, and measures the noise level from them.
    ///
    /// # Errors
    /// The errors are those of [`Self::from_clean`], and the signals must pair up.
    pub fn from_pairs(sets: impl IntoIterator<Item = (Signals, Signals)>) -> Result<Self> {
        let mut pairs = Vec::new();
        let (mut energy, mut samples) = (0.0, 0);
        for (noisy, clean) in sets {
            noisy.ensure_paired(&clean)?;
            energy += squared_distance(noisy.values(), clean.values());
            samples += noisy.values().len();
            pairs.push(SignalSet { paired_noisy: Some(noisy), ..SignalSet::complete(clean) });
        }
        ensure!(energy > 0.0 || samples == 0, "{NO_NOISE}");
        Self::stored(pairs, Supervision::Pairs, (energy / samples as f64).sqrt())
    }

    /// Takes clean series with gaps or times, as [`Self::from_clean`] takes complete ones. A sample's weight is its
    /// weight in the loss.
    ///
    /// # Errors
    /// The errors are those of [`Self::from_clean`].
    pub fn from_clean_series(series: &[Series], sigma: f64) -> Result<Self> {
        let clean = on_grid(series);
        let (_, mean_weight) = count_and_mean_weight(&clean);
        let sets = clean.iter().filter_map(|w| SignalSet::of_series(w, None, mean_weight.recip(), clean.len()));
        Self::stored(sets.collect(), Supervision::Clean, sigma)
    }

    /// Takes noisy series alone, with `sigma` for a sample of weight 1. Noise is added to the more precise samples
    /// until all are alike, and up to a quarter that are less precise count as gaps. [`Self::sigma`] is that level.
    ///
    /// # Errors
    /// The errors are those of [`Self::from_clean`].
    pub fn from_noisy_series(series: &[Series], sigma: f64) -> Result<Self> {
        Self::from_noisy_on_grid(&on_grid(series), sigma)
    }

    pub(crate) fn from_noisy_on_grid(noisy: &[Observation], sigma: f64) -> Result<Self> {
        ensure_positive("sigma", sigma)?;
        let weight = common_weight(noisy);
        let random = &mut stream(0, Purpose::Noise, usize::MAX);
        let mut sets = Vec::new();
        for y in noisy {
            let mut values = y.values().to_vec();
            let mut mask = vec![0.0; y.len()];
            for index in (0..y.len()).filter(|&index| y.weight(index) >= weight) {
                values[index] += sigma * (weight.recip() - y.weight(index).recip()).sqrt() * normal(random);
                mask[index] = 1.0;
            }
            sets.extend(SignalSet::of_series(&Observation::series(values, Some(mask), None), None, 1.0, noisy.len()));
        }
        Self::stored(sets, Supervision::Noisy, sigma / weight.sqrt())
    }

    /// Takes pairs of series with gaps, weights or times. Each error is scaled to that of a sample of the median
    /// weight. Where the noisy series has a gap, a random error takes its place.
    ///
    /// # Errors
    /// The errors are those of [`Self::from_pairs`].
    pub fn from_paired_series(noisy: &[Series], clean: &[Series]) -> Result<Self> {
        let [noisy, clean] = paired(noisy, clean)?;
        let sigma = noise_between(&noisy, &clean)?;
        let (_, mean_weight) = count_and_mean_weight(&clean);
        let root_weight = median_weight(&noisy).sqrt();
        let random = &mut stream(0, Purpose::Noise, usize::MAX);
        let mut sets = Vec::new();
        for (y, w) in noisy.iter().zip(&clean) {
            let mut error = |index| weighted_error(y, w, index).unwrap_or_else(|| sigma * normal(random));
            let values = Vec::from_iter((0..w.len()).map(|index| w.values()[index] + error(index) / root_weight));
            sets.extend(SignalSet::of_series(w, Some(&values), mean_weight.recip(), clean.len()));
        }
        Self::stored(sets, Supervision::Pairs, sigma / root_weight)
    }

    /// Takes an endless supply of synthetic signals, with Gaussian noise of level `sigma`.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless `sigma` is positive.
    pub fn generated(generator: Generator, sigma: f64) -> Result<Self> {
        ensure_positive("sigma", sigma)?;
        Ok(Self {
            sets: Vec::new(),
            generator: Some(generator),
            supervision: Supervision::Clean,
            sigma,
            correlation: 0.0,
        })
    }

    fn stored(sets: Vec<SignalSet>, supervision: Supervision, sigma: f64) -> Result<Self> {
        ensure_positive("sigma", sigma)?;
        let signals = sets.iter().flat_map(|set| set.paired_noisy.iter().chain([&set.signals]));
        let largest = signals.map(|signals| largest_magnitude(signals.values())).fold(0.0, f64::max);
        ensure!(
            sigma >= MIN_RELATIVE_SIGMA * largest,
            "noise of {sigma:e} is lost in rounding beside values of {largest:e}; check sigma"
        );
        Self::ensure_alike(sets.iter().map(|set| set.signals.shape()))?;
        Ok(Self { sets, generator: None, supervision, sigma, correlation: 0.0 })
    }

    /// Fails unless there are signals of these shapes, and they can be learned from together.
    pub(crate) fn ensure_alike(shapes: impl Iterator<Item = Shape>) -> Result<()> {
        let shapes = Vec::from_iter(shapes);
        ensure!(!shapes.is_empty(), "there are no signals; give at least one");
        if let Some(shape) = shapes.iter().find(|shape| !shape.is_real_series_or_image()) {
            let message = format!("learning takes real series and images, and not {shape}; give such data");
            return Err(Error::Unsupported(message));
        }
        let mixes_dimensions = shapes.iter().any(|shape| shape.is_image() != shapes[0].is_image());
        ensure!(!mixes_dimensions, "the data mix images and series; give one kind");
        let mixes_planes = shapes.iter().any(|shape| shape.planes != shapes[0].planes);
        ensure!(!mixes_planes, "the data mix grey and colour images; give one kind");
        Ok(())
    }

    pub(crate) fn with_correlation(self, correlation: f64) -> Self {
        Self { correlation, ..self }
    }

    /// Returns the σ that a model records. One for images is rescaled by the level of white noise that is as strong.
    pub(crate) fn sigma_of_model(&self) -> f64 {
        let (noise, shape) = (NoiseModel::correlated(self.sigma, self.correlation), self.smallest_shape());
        if shape.is_image() { noise.white_equivalent_sigma(shape) } else { self.sigma }
    }

    /// Returns the standard deviation of the noise.
    pub fn sigma(&self) -> f64 {
        self.sigma
    }

    /// Tells whether there are clean signals, so that losses can be measured and not only estimated.
    pub fn has_clean(&self) -> bool {
        self.supervision != Supervision::Noisy
    }

    /// Returns the largest shape that fits in every signal.
    pub(crate) fn smallest_shape(&self) -> Shape {
        let shapes = self.sets.iter().map(|set| set.signals.shape()).chain(self.generator.iter().map(Generator::shape));
        shapes.reduce(Shape::within).expect("there are signals or a generator")
    }

    pub(super) fn has_few_signals(&self) -> bool {
        self.generator.is_none() && self.sets.iter().map(|set| set.signals.count()).sum::<usize>() < MIN_SIGNALS
    }

    /// Tells whether the data are many signals of one shape, and not a few long ones or a mixture.
    pub(crate) fn is_table(&self) -> bool {
        !self.has_few_signals() && self.sets.iter().all(|set| set.signals.shape() == self.sets[0].signals.shape())
    }

    /// Returns the hash by which a checkpoint recognises its data. It is a variant of FNV, and part of the file format.
    pub(crate) fn fingerprint(&self) -> u64 {
        let mix = |hash: u64, value: &f64| (hash.rotate_left(5) ^ value.to_bits()).wrapping_mul(0x0100_0000_01b3);
        let start = mix(self.smallest_shape().width as u64, &self.sigma);
        let start = if self.correlation > 0.0 { mix(start, &self.correlation) } else { start };
        let random = &mut stream(0, Purpose::Signals, 0);
        let generated = self.generator.as_ref().map(|generator| generator.sample(4, random));
        let stored = self
            .sets
            .iter()
            .flat_map(|set| [&set.signals].into_iter().chain(&set.paired_noisy).chain(&set.loss_weights));
        stored.chain(&generated).flat_map(Signals::values).fold(start, mix)
    }
}

/// Puts each series on an even grid of times, with a weight of 0 where it has no sample.
pub(crate) fn on_grid(series: &[Series]) -> Vec<Observation> {
    series.iter().map(Series::on_even_grid).collect()
}

/// Puts noisy and clean series on their grids, and checks that they pair up.
pub(crate) fn paired(noisy: &[Series], clean: &[Series]) -> Result<[Vec<Observation>; 2]> {
    let (given, wanted) = (noisy.len(), clean.len());
    ensure!(given == wanted, "there are {given} noisy series but {wanted} clean ones; they must pair up one to one");
    let [noisy, clean] = [noisy, clean].map(on_grid);
    for ((y, w), number) in noisy.iter().zip(&clean).zip(1..) {
        let (given, wanted) = (y.len(), w.len());
        ensure!(
            given == wanted,
            "noisy series {number} has {given} samples but the clean one has {wanted}; they must pair up one to one"
        );
    }
    Ok([noisy, clean])
}

/// Returns a sample's error, scaled to that of a sample of weight 1, or `None` if either series has a gap there.
fn weighted_error(noisy: &Observation, clean: &Observation, index: usize) -> Option<f64> {
    (noisy.weight(index) * clean.weight(index) > 0.0)
        .then(|| noisy.weight(index).sqrt() * (noisy.values()[index] - clean.values()[index]))
}

/// Measures σ, for a sample of weight 1, from pairs of series.
pub(crate) fn noise_between(noisy: &[Observation], clean: &[Observation]) -> Result<f64> {
    let errors = noisy.iter().zip(clean).flat_map(|(y, w)| (0..y.len()).filter_map(move |i| weighted_error(y, w, i)));
    let (count, energy) = errors.fold((0.0, 0.0), |(count, energy), error| (count + 1.0, energy + error * error));
    ensure!(count > 0.0, "no sample is known in both the noisy and the clean series; give pairs that overlap");
    ensure!(energy > 0.0, "{NO_NOISE}");
    Ok(f64::sqrt(energy / count))
}

/// Returns the weight that keeps the most information when heavier samples are brought down to it and lighter ones are
/// dropped. At most a quarter of the samples are lighter.
fn common_weight(observations: &[Observation]) -> f64 {
    let mut weights = Vec::from_iter(observations.iter().flat_map(|y| y.known().map(|index| y.weight(index))));
    weights.sort_unstable_by(f64::total_cmp);
    let information = |rank: &usize| weights[*rank] * (weights.len() - rank) as f64;
    let best = (0..weights.len().div_ceil(4)).max_by(|a, b| information(a).total_cmp(&information(b)));
    best.map_or(1.0, |rank| weights[rank])
}
