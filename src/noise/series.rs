//! The noise of series: its level and its correlation, outside gaps and idle stretches.

use std::borrow::Cow;

use super::cycles::sigma_between_periods;
use super::differences::{differences, second_differences};
use super::model::NoiseModel;
use super::quantisation::Quantisation;
use super::scales::ScalePowers;
use crate::observation::{Observation, sample_observations};
use crate::signals::{Shape, mad_sigma, mean};

/// The length of the patches, and the number of samples in all of them, from which a long series is judged.
pub(crate) const SERIES_PATCH: Shape = Shape::series(1 << 14);
pub(crate) const SERIES_SAMPLES: usize = 1 << 17;

/// What some series show of their noise.
pub(crate) struct SeriesStatistics<'a> {
    /// The series without their gaps and idle stretches, and dithered if they are coarsely quantised. None is empty.
    pub active: Cow<'a, [Observation]>,
    pub(super) quantisation: Quantisation,
    /// The bound that the repeats of coarse readings set on σ.
    max_sigma: f64,
}

impl<'a> SeriesStatistics<'a> {
    pub fn of(all: &'a [Observation]) -> Self {
        let quantisation = Quantisation::of(all);
        if quantisation.idle_run.is_none() && quantisation.step == 0.0 && !all.iter().any(Observation::has_gaps) {
            return Self { active: all.into(), quantisation, max_sigma: f64::INFINITY };
        }
        let mut active = Vec::from_iter(all.iter().map(|series| quantisation.active_samples(series)));
        active.retain(|series| series.len() > 0);
        quantisation.noise_model(0.0).add_dither(&mut active);
        let max_sigma = if quantisation.step > 0.0 { quantisation.max_sigma(all) } else { f64::INFINITY };
        Self { active: active.into(), quantisation, max_sigma }
    }

    /// These series without their idle stretches, and with no dither.
    pub fn without_idle_stretches(&self, all: &'a [Observation]) -> Cow<'a, [Observation]> {
        if self.quantisation.idle_run.is_none() {
            return all.into();
        }
        all.iter().map(|series| self.quantisation.active_samples(series)).filter(|series| series.len() > 0).collect()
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
        self.with_sigma(sigma.min(self.max_sigma).max(self.quantisation_error()))
    }

    /// The noise that the powers at several scales show. Unless it `must_be_correlated`, it is white without clear evidence.
    pub fn by_scale(&self, must_be_correlated: bool, given_correlation: Option<f64>) -> NoiseModel {
        /// The estimate from differences stands while the one by scale is within these multiples of it. A lower one is seldom
        /// chance. A higher one is taken sooner, since fitting noise costs more than smoothing too much.
        const AGREEMENT: std::ops::Range<f64> = 0.85..1.03;
        let white = self.white();
        let patches = sample_observations(&self.active, SERIES_PATCH, SERIES_SAMPLES);
        let Some(powers) = ScalePowers::of(&patches, white.dither) else { return white };
        let at_least_rounding = |sigma: f64| self.with_sigma(sigma.max(self.quantisation_error()));
        if let Some((sigma, correlation)) = given_correlation.map(|rho| (powers.sigma_at(rho), rho)).or_else(|| {
            powers
                .correlated_noise(must_be_correlated)
                .filter(|&found| must_be_correlated || leaves_a_signal(&patches, found))
        }) {
            return NoiseModel { correlation, ..at_least_rounding(sigma) };
        }
        let found = Some(at_least_rounding(powers.white_noise().min(self.max_sigma)))
            .filter(|found| !AGREEMENT.contains(&(found.sigma / white.sigma)))
            .unwrap_or(white);
        match sigma_between_periods(&patches) {
            Some(bound) if bound < AGREEMENT.start * found.sigma && !self.are_coarse() => self.with_sigma(bound),
            _ => found,
        }
    }

    /// The standard deviation of the rounding of a signal without any noise.
    fn quantisation_error(&self) -> f64 {
        self.quantisation.step / 12f64.sqrt()
    }
}

/// Whether the series vary by clearly more than slow noise of this σ and ρ. If not, that is as likely the signal itself.
fn leaves_a_signal(all: &[Observation], (sigma, correlation): (f64, f64)) -> bool {
    const MIN_SLOW_CORRELATION: f64 = 0.7;
    const MIN_VARIANCE_RATIO: f64 = 1.5;
    let variance = |series: &Observation| {
        series.squared_residual(&vec![mean(series.values()); series.len()]) / series.len() as f64
    };
    correlation < MIN_SLOW_CORRELATION
        || mean(&Vec::from_iter(all.iter().map(variance))) > MIN_VARIANCE_RATIO * sigma * sigma
}

/// The smaller of the MAD estimates from first and from second differences.
///
/// A jump spoils two second differences but only one first difference, and a slope spoils every first difference. Either
/// can only raise an estimate, so the lower one is the better.
pub(super) fn sigma_from_differences(all: &[Observation]) -> f64 {
    let first = mad_sigma(differences(all, 1));
    if all.iter().any(|series| series.len() > 2) { first.min(mad_sigma(second_differences(all, 1))) } else { first }
}
