//! The noise of series: its level from differences, its correlation from a variogram, and quantisation.

use std::borrow::Cow;
use std::f64::consts::SQRT_2;

use rand::RngExt;

use crate::observation::{Observation, sample_observations};
use crate::random::{Purpose, Random, normal, stream};
use crate::signals::{Shape, dot, mad_sigma, median, range, trimmed_sigma};

/// The length of the patches, and the number of samples in all of them, from which a long series is judged.
pub(crate) const SERIES_PATCH: Shape = Shape::series(1 << 14);
pub(crate) const SERIES_SAMPLES: usize = 1 << 17;

/// The longest lag of the variogram.
const MAX_LAG: usize = 16;
/// The largest correlation that is tried, in percent. Slower noise cannot be told from the signal within those lags.
const MAX_CORRELATION_PERCENT: u8 = 95;

/// A run of equal readings is idle if it is this many times longer than three quarters of the runs are.
const IDLE_RUN_FACTOR: usize = 8;
/// Longer runs are counted as this long.
const MAX_RUN: usize = 4096;

/// The noise that SURE allows for: a first-order autoregressive process, plus any white dither.
#[derive(Clone, Copy)]
pub(crate) struct NoiseModel {
    /// The standard deviation on a sample of weight 1.
    pub sigma: f64,
    /// The correlation between neighbouring samples.
    pub correlation: f64,
    /// The standard deviation of the noise that is added to coarsely quantised data, whose ties would mislead SURE.
    pub dither: f64,
}

impl NoiseModel {
    pub fn white(sigma: f64) -> Self {
        Self { sigma, correlation: 0.0, dither: 0.0 }
    }

    /// The standard deviation with the dither.
    pub fn total_sigma(self) -> f64 {
        if self.dither == 0.0 { self.sigma } else { self.sigma.hypot(self.dither) }
    }

    /// The factor that takes a λ, or an error, from the dithered data back to the data as they are.
    pub fn undithered_fraction(self) -> f64 {
        self.sigma / self.total_sigma()
    }

    /// The degrees of freedom of a constant that is fitted to this many samples: the variance of their sum, over what
    /// it would be under white noise.
    pub fn degrees_of_freedom_of_constant(self, samples: f64) -> f64 {
        let rho = self.correlation;
        let inflation =
            (1.0 + rho) / (1.0 - rho) - 2.0 * rho * (1.0 - rho.powf(samples)) / (samples * (1.0 - rho).powi(2));
        1.0 + self.undithered_fraction().powi(2) * (inflation - 1.0)
    }

    /// Random values with unit variance and the noise's correlation. Under white noise they are signs.
    pub fn probe(self, length: usize, random: &mut Random) -> Vec<f64> {
        let mut sign = || if random.random() { 1.0 } else { -1.0 };
        if self.correlation == 0.0 {
            return (0..length).map(|_| sign()).collect();
        }
        let rho = self.correlation;
        let mut state = sign();
        let next = |_| {
            state = rho * state + (1.0 - rho * rho).sqrt() * sign();
            (self.sigma * state + self.dither * sign()) / self.total_sigma()
        };
        (0..length).map(next).collect()
    }

    /// Adds the dither to the known samples.
    pub fn add_dither(self, all: &mut [Observation]) {
        let mut random = stream(0, Purpose::Tuning, 1);
        for series in all.iter_mut().filter(|_| self.dither > 0.0) {
            for index in series.known().collect::<Vec<_>>() {
                let dither = self.dither * normal(&mut random) / series.weight(index).sqrt();
                series.measured.values_mut()[index] += dither;
            }
        }
    }
}

/// What some series show of their noise.
pub(crate) struct SeriesStatistics<'a> {
    /// The series without their gaps and idle stretches, and dithered if they are coarsely quantised. None is empty.
    pub active: Cow<'a, [Observation]>,
    pub(super) quantisation: Quantisation,
}

impl<'a> SeriesStatistics<'a> {
    pub fn of(all: &'a [Observation]) -> Self {
        let quantisation = Quantisation::of(all);
        if quantisation.idle_run.is_none() && quantisation.step == 0.0 && !all.iter().any(Observation::has_gaps) {
            return Self { active: all.into(), quantisation };
        }
        let mut active = Vec::from_iter(all.iter().map(|series| quantisation.active_samples(series)));
        active.retain(|series| series.len() > 0);
        quantisation.noise_model(0.0).add_dither(&mut active);
        Self { active: active.into(), quantisation }
    }

    /// Whether the readings are rounded more coarsely than their noise.
    pub fn are_coarse(&self) -> bool {
        self.quantisation.step > 0.0
    }

    /// White noise of a known level.
    pub fn with_sigma(&self, sigma: f64) -> NoiseModel {
        self.quantisation.noise_model(sigma)
    }

    /// White noise of the level that the differences show.
    pub fn white(&self) -> NoiseModel {
        let total = sigma_from_differences(&self.active);
        let dither = self.with_sigma(0.0).dither;
        let sigma = if self.are_coarse() { (total * total - dither * dither).max(0.0).sqrt() } else { total };
        self.with_sigma(sigma.max(self.quantisation_error()))
    }

    /// Autoregressive noise that fits the variogram, or white noise if the series are too short for one.
    pub fn correlated(&self) -> NoiseModel {
        let Some((sigma, correlation)) = fit_variogram(&self.active, self.with_sigma(0.0).dither) else {
            return self.white();
        };
        NoiseModel { correlation, ..self.with_sigma(sigma.max(self.quantisation_error())) }
    }

    /// The standard deviation of the rounding of a signal without any noise.
    fn quantisation_error(&self) -> f64 {
        self.quantisation.step / 12f64.sqrt()
    }
}

/// The magnitude of the difference of two samples, scaled to have the noise of one sample of weight 1.
#[inline]
pub(super) fn scaled_difference(series: &Observation, a: usize, b: usize) -> f64 {
    let norm = series.weights.as_ref().map_or(SQRT_2, |weights| (weights[a].recip() + weights[b].recip()).sqrt());
    (series.values()[b] - series.values()[a]).abs() / norm
}

/// The distance of the middle one of three samples from the line through the other two, scaled likewise.
#[inline]
pub(super) fn scaled_second_difference(series: &Observation, [a, b, c]: [usize; 3]) -> f64 {
    let y = series.values();
    if series.is_regular() && b - a == c - b {
        return (y[a] - 2.0 * y[b] + y[c]).abs() / 6f64.sqrt();
    }
    let (before, after) = (series.time(b) - series.time(a), series.time(c) - series.time(b));
    let response = after * y[a] - (before + after) * y[b] + before * y[c];
    let variance = after * after / series.weight(a)
        + (before + after).powi(2) / series.weight(b)
        + before * before / series.weight(c);
    response.abs() / variance.sqrt()
}

/// The scaled differences of all samples that are `lag` apart, in series without gaps.
fn differences(all: &[Observation], lag: usize) -> Vec<f64> {
    let mut magnitudes = Vec::new();
    for series in all {
        magnitudes.extend((lag..series.len()).map(|index| scaled_difference(series, index - lag, index)));
    }
    magnitudes
}

/// The scaled second differences at this lag, which vanish on constants and slopes.
pub(super) fn second_differences(all: &[Observation], lag: usize) -> Vec<f64> {
    let mut magnitudes = Vec::new();
    for series in all {
        let at = |index: usize| scaled_second_difference(series, [index - 2 * lag, index - lag, index]);
        magnitudes.extend((2 * lag..series.len()).map(at));
    }
    magnitudes
}

/// The smaller of the MAD estimates from first and from second differences.
///
/// A jump spoils two second differences but only one first difference, and a slope spoils every first difference. Either
/// can only raise an estimate, so the lower one is the better.
pub(super) fn sigma_from_differences(all: &[Observation]) -> f64 {
    let first = mad_sigma(differences(all, 1));
    if all.iter().any(|series| series.len() > 2) { first.min(mad_sigma(second_differences(all, 1))) } else { first }
}

/// σ and the correlation ρ of autoregressive noise, from a fit of `σ²(1 − ρᵏ) + ck²` to the variogram at the lags `k`.
///
/// The fit minimises the relative error. Trimming takes the signal's jumps out of the variogram, and the last term its
/// slopes. The result is `None` if the series are too short, or show no noise.
fn fit_variogram(all: &[Observation], dither: f64) -> Option<(f64, f64)> {
    let patches = sample_observations(all, SERIES_PATCH, SERIES_SAMPLES);
    let lags = (patches.iter().map(Observation::len).max()? / 4).min(MAX_LAG);
    let variogram: Vec<f64> = (1..=lags).map(|lag| trimmed_sigma(differences(&patches, lag)).powi(2)).collect();
    if lags < 4 || !variogram.iter().all(|variance| variance.is_normal()) {
        return None;
    }
    let relative = |curve: &dyn Fn(f64) -> f64| -> Vec<f64> {
        variogram.iter().zip(1..).map(|(variance, lag)| curve(f64::from(lag)) * (variogram[0] / variance)).collect()
    };
    let target: Vec<f64> = variogram.iter().map(|variance| 1.0 - dither * dither / variance).collect();
    let drift = relative(&|lag| lag * lag);
    let fit = |percent: u8| {
        let rho = f64::from(percent) / 100.0;
        let (variance, explained) = non_negative_least_squares(&relative(&|lag| 1.0 - rho.powf(lag)), &drift, &target);
        (explained, (variance * variogram[0]).sqrt(), rho)
    };
    let (_, sigma, rho) = (0..=MAX_CORRELATION_PERCENT).map(fit).max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some((sigma, rho))
}

/// Fits `a` and `b` to the target, and returns the coefficient of `a` with the energy of the target that is explained.
fn non_negative_least_squares(a: &[f64], b: &[f64], target: &[f64]) -> (f64, f64) {
    let [aa, ab, bb] = [dot(a, a), dot(a, b), dot(b, b)];
    let [at, bt] = [dot(a, target), dot(b, target)];
    let [first, second] = [at * bb - bt * ab, bt * aa - at * ab].map(|minor| minor / (aa * bb - ab * ab));
    let [first, second] = if first > 0.0 && second > 0.0 { [first, second] } else { [at.max(0.0) / aa, 0.0] };
    (first, first * at + second * bt)
}

/// Readings that repeat exactly: in idle stretches, and where they were rounded more coarsely than the noise.
///
/// The thresholds are heuristics, which `tests/suite/noise.rs` and `scripts/check_noise.py` cover.
#[derive(Clone, Copy)]
pub(super) struct Quantisation {
    /// The length from which a run of equal readings is idle, if there is such a run.
    idle_run: Option<usize>,
    /// The median change between readings if they are coarse, and otherwise 0.
    pub step: f64,
}

/// Consecutive known samples of equal value.
struct Run {
    first: usize,
    last: usize,
    count: usize,
}

fn runs(series: &Observation) -> impl Iterator<Item = Run> {
    let (y, mut known) = (series.values(), series.known().peekable());
    std::iter::from_fn(move || {
        let first = known.next()?;
        let mut run = Run { first, last: first, count: 1 };
        while let Some(next) = known.next_if(|&next| y[next] == y[first]) {
            run = Run { first, last: next, count: run.count + 1 };
        }
        Some(run)
    })
}

impl Quantisation {
    fn of(all: &[Observation]) -> Self {
        let longest = all.iter().map(Observation::len).max().unwrap_or(0).min(MAX_RUN);
        let mut histogram = vec![0; longest + 1];
        all.iter().flat_map(runs).for_each(|run| histogram[run.count.min(MAX_RUN)] += 1);
        let runs_shorter_than = |length: usize| histogram.iter().take(length).sum::<usize>();
        let all_runs = runs_shorter_than(usize::MAX);
        let upper_quartile = (1..).find(|&length| 4 * runs_shorter_than(length + 1) >= 3 * all_runs).unwrap_or(1);
        let idle_run = Some(IDLE_RUN_FACTOR * upper_quartile).filter(|&length| runs_shorter_than(length) < all_runs);

        let active_lengths = idle_run.unwrap_or(usize::MAX);
        let active_runs = runs_shorter_than(active_lengths);
        let active_samples: usize =
            histogram.iter().take(active_lengths).zip(0..).map(|(runs, length)| runs * length).sum();
        let fine = Self { idle_run, step: 0.0 };
        let repeats = active_samples - active_runs;
        if 10 * repeats < active_samples {
            return fine;
        }

        let mut changes = Vec::new();
        for series in all {
            let neighbours = runs(series).zip(runs(series).skip(1));
            changes.extend(neighbours.map(|(a, b)| scaled_difference(series, a.last, b.first) * SQRT_2));
        }
        if changes.len() < 8 {
            return fine;
        }
        // A piecewise constant signal without noise repeats its readings too. Unlike a quantised one, it neither flickers
        // between levels nor climbs a long, even staircase.
        let step = median(changes.clone());
        let short_runs = runs_shorter_than(3);
        let flickers = short_runs >= 8 && 10 * short_runs >= 3 * active_runs;
        let single_steps = changes.iter().filter(|&&change| (change - step).abs() <= 0.25 * step).count();
        let mut ranges = all.iter().map(|series| range(series.values().iter().copied()));
        let climbs = 10 * single_steps >= 9 * changes.len() && ranges.any(|[min, max]| max - min >= 8.0 * step);
        if flickers || climbs { Self { step, ..fine } } else { fine }
    }

    /// White noise of this level, with a dither of half a step.
    fn noise_model(self, sigma: f64) -> NoiseModel {
        NoiseModel { sigma, correlation: 0.0, dither: 0.5 * self.step }
    }

    /// The known samples outside idle stretches.
    pub fn active_samples(self, series: &Observation) -> Observation {
        let Some(idle_run) = self.idle_run else { return series.without_gaps() };
        let kept = runs(series).filter(|run| run.count < idle_run).flat_map(|run| run.first..=run.last);
        series.select(Vec::from_iter(kept.filter(|&index| series.weight(index) > 0.0)).into_iter())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_constant_counts_for_the_mean_row_sum_of_the_covariance() {
        let noise = NoiseModel { sigma: 2.0, correlation: 0.8, dither: 0.0 };
        let covariances = (0..7_i32).flat_map(|a| (0..7).map(move |b| 0.8_f64.powi((a - b).abs())));
        assert!((noise.degrees_of_freedom_of_constant(7.0) - covariances.sum::<f64>() / 7.0).abs() < 1e-12);
    }
}
