//! Variance stabilisation of Poisson counts.
//!
//! Counts that are measured directly go through Anscombe's transform (1948, Biometrika 35), after which their noise is
//! nearly white and of one level. A blur is no longer linear after that transform, so under a blur each count is instead
//! weighted by the inverse of the mean around it.

use super::sigma::sigma_of;
use crate::error::{Error, Result, ensure};
use crate::observation::Observation;
use crate::series::TimeGrid;
use crate::signals::{Shape, mean};

/// Anscombe's transform of a count of 0, which is `2√(3/8)`.
const TRANSFORM_OF_ZERO: f64 = 1.224_744_871_391_589;
/// Under a blur, no local mean counts as less than this fraction of the overall mean, so that no dark area gets a huge
/// weight.
const MIN_MEAN_FRACTION: f64 = 0.05;

/// Counts that have been made ready for a solver that expects Gaussian noise.
pub(crate) struct Counts {
    pub observations: Vec<Observation>,
    /// The box constraint on the signal that is solved for.
    pub range: [f64; 2],
    /// σ on a value of weight 1, where the counts tell it better than the usual estimators would.
    pub sigma: Option<f64>,
    /// What one count adds to a value, if the counts were transformed and not weighted.
    transform_gain: Option<f64>,
}

impl Counts {
    /// Stabilises local observations, each of which has its time grid.
    pub fn stabilise(observations: &[Observation], grids: &[TimeGrid], [low, high]: [f64; 2]) -> Result<Self> {
        observations.iter().try_for_each(ensure_not_negative)?;
        ensure!(high >= 0.0, "the range lies below zero, where no count does; correct it");
        let counts = Vec::from_iter(observations.iter().flat_map(Observation::known_values));
        let gain = gain(&counts).min(1e100);
        let transform = |one: &Observation| {
            one.with_values(one.values().iter().map(|&count| anscombe(count, gain)).collect(), one.weights.clone())
        };
        let transformed = Vec::from_iter(observations.iter().map(transform));
        let estimate_sigma =
            || sigma_of(&Vec::from_iter(transformed.iter().zip(grids).map(|(one, grid)| grid.pool(one.clone()))));

        let is_direct = observations[0].is_direct();
        // A dark background has no noise to show, but the single counts on it tell the gain.
        let is_dark = (observations[0].shape().is_image() || !is_direct) && is_dark(&counts, gain);
        let sigma_in_the_dark = is_dark.then(|| estimate_sigma().max(gain.sqrt()));
        if is_direct {
            // The inverse transform never gives less than 0, so the range need not say so.
            let range = [if low > 0.0 { anscombe(low, gain) } else { f64::NEG_INFINITY }, anscombe(high, gain)];
            return Ok(Self { observations: transformed, range, sigma: sigma_in_the_dark, transform_gain: Some(gain) });
        }

        let sigma = sigma_in_the_dark.unwrap_or_else(estimate_sigma);
        let min_mean = (sigma * sigma).max(MIN_MEAN_FRACTION * mean(&counts)).max(1e-30);
        let weighted = |(one, grid): (&Observation, &TimeGrid)| {
            let means = grid.at_samples(local_means(&grid.pool(one.clone())));
            let weights = means.iter().enumerate().map(|(index, mean)| one.weight(index) / mean.max(min_mean));
            one.with_values(one.values().to_vec(), Some(weights.collect()))
        };
        let observations = observations.iter().zip(grids).map(weighted).collect();
        Ok(Self { observations, range: [low.max(0.0), high], sigma: Some(sigma), transform_gain: None })
    }

    /// Turns the estimate of a stabilised observation into mean counts.
    pub fn invert(&self, estimate: &mut [f64], stabilised: &Observation) {
        if let Some(gain) = self.transform_gain {
            invert_anscombe(estimate, stabilised, gain);
        }
    }
}

fn ensure_not_negative(counts: &Observation) -> Result<()> {
    let Some(index) = counts.known().find(|&index| counts.values()[index] < 0.0) else { return Ok(()) };
    let Shape { height, width, .. } = counts.shape();
    let position = if counts.shape().is_image() {
        format!("row {}, column {}", index / width % height + 1, index % width + 1)
    } else {
        format!("sample {}", index + 1)
    };
    Err(Error::Invalid(format!(
        "{position} is {}, but a count is never negative; give the counts before any background is taken off",
        counts.values()[index]
    )))
}

/// What one count adds to a value: 1 among whole numbers, and otherwise the smallest distance between two values.
fn gain(counts: &[f64]) -> f64 {
    if counts.iter().all(|count| count.fract() == 0.0) {
        return 1.0;
    }
    let mut sorted = [counts, &[0.0]].concat();
    sorted.sort_unstable_by(f64::total_cmp);
    let rounding = 1e-9 * sorted[sorted.len() - 1];
    sorted.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step| step > rounding).fold(f64::MAX, f64::min)
}

/// Whether most counts are 0, and some are 1.
fn is_dark(counts: &[f64], gain: f64) -> bool {
    let within = |range: std::ops::Range<f64>| counts.iter().filter(|&count| range.contains(&(count / gain))).count();
    2 * within(0.0..0.5) > counts.len() && within(0.5..1.5) > 0
}

fn anscombe(count: f64, gain: f64) -> f64 {
    2.0 * (count + 0.375 * gain).sqrt()
}

/// The algebraic inverse of the transform is biased, by a quarter of the variance that was smoothed away.
///
/// How that bias depends on the level is Mäkitalo and Foi's (2011, IEEE Trans. Image Process. 20). Its total comes from
/// the residuals, so that it also suits counts times a gain, and is zero where nothing was smoothed. If the residuals are
/// far larger than Poisson noise would leave, the total is spread evenly instead.
fn invert_anscombe(estimate: &mut [f64], stabilised: &Observation, gain: f64) {
    let root = gain.sqrt();
    estimate.iter_mut().for_each(|z| *z /= root);
    let bias = |z: f64| (0.25 + TRANSFORM_OF_ZERO * (0.25 / z + 0.625 / z.powi(3)) - 1.375 / (z * z)).max(0.0);
    let known = || stabilised.known().map(|index| (estimate[index], stabilised.values()[index] / root));
    let removed: f64 = known().map(|(z, measured)| 0.25 * (z - measured).powi(2)).sum();
    let expected: f64 = known().map(|(z, _)| bias(z.max(TRANSFORM_OF_ZERO))).sum();
    let (factor, even) = if removed < 2.0 * expected || removed == 0.0 {
        (removed / expected.max(1e-300), 0.0)
    } else {
        (0.0, removed / known().count() as f64)
    };
    for value in estimate.iter_mut().filter(|value| !value.is_nan()) {
        let z = value.max(TRANSFORM_OF_ZERO);
        *value = gain * (0.25 * z * z - 0.375 + factor * bias(z) + even).max(0.0);
    }
}

/// The mean of the 5 × 5 values around each one, without the gaps and without the largest, which may be a hot pixel.
fn local_means(counts: &Observation) -> Vec<f64> {
    let Shape { height, width, .. } = counts.shape();
    let near = |index: usize, side: usize| index.saturating_sub(2)..side.min(index + 3);
    let mean_around = |index: usize| {
        let slice_start = index - index % (height * width);
        let (mut sum, mut max, mut count) = (0.0, 0.0_f64, 0.0);
        for row in near(index / width % height, height) {
            let others = near(index % width, width).map(|column| slice_start + row * width + column);
            for value in others.filter(|&other| counts.weight(other) > 0.0).map(|other| counts.values()[other]) {
                (sum, max, count) = (sum + value, max.max(value), count + 1.0);
            }
        }
        if count > 1.0 { (sum - max) / (count - 1.0) } else { sum }
    };
    (0..counts.len()).map(mean_around).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_smoothing_gives_the_counts_and_full_smoothing_their_mean() {
        for counts in [[0.0, 0.0, 1.0, 3.0], [0.0, 40.0, 90.0, 700.0]] {
            let z = counts.map(|count| anscombe(count, 1.0));
            let (mut same, mut flat) = (z, [mean(&z); 4]);
            for estimate in [&mut same, &mut flat] {
                invert_anscombe(estimate, &Observation::series(z.into(), None, None), 1.0);
            }
            assert!(same.iter().zip(counts).all(|(found, count)| (found - count).abs() < 1e-12));
            assert!((flat[0] - mean(&counts)).abs() < 1e-12);
        }
    }
}
