//! Training data from series with gaps, weights or times.
//!
//! A model is learned for complete signals under white noise, so the noise is evened out, and a straight line stands
//! in at each gap. Only inputs see that line: no loss is ever taken against it.

use super::TrainingData;
use super::training::{FEWEST_SIGNALS, Recording};
use crate::error::{Result, ensure, ensure_positive};
use crate::observation::{Observation, count_and_mean_weight, median_weight};
use crate::random::{Purpose, normal, stream};
use crate::series::Series;
use crate::signals::{Shape, Signals};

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
