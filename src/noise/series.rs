//! The noise of series: its level from differences, and its correlation from a variogram.

use std::borrow::Cow;

use super::differences::{differences, second_differences};
use super::model::NoiseModel;
use super::quantisation::Quantisation;
use crate::observation::{Observation, sample_observations};
use crate::signals::{Shape, dot, mad_sigma, trimmed_sigma};

/// The length of the patches, and the number of samples in all of them, from which a long series is judged.
pub(crate) const SERIES_PATCH: Shape = Shape::series(1 << 14);
pub(crate) const SERIES_SAMPLES: usize = 1 << 17;

/// The longest lag of the variogram.
const MAX_LAG: usize = 16;
/// The largest correlation that is tried, in percent. Slower noise cannot be told from the signal within those lags.
const MAX_CORRELATION_PERCENT: u8 = 95;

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
