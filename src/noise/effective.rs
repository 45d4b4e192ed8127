//! The effective noise level of a restoration.
//!
//! Models are trained for denoising. In a restoration, the model's σ is set to an effective level `s`, with
//! `s² = σ²/‖A‖² + ℓ · (1.1 c)²`, where `ℓ` is the fraction of a white signal's power that the measurement loses, and `c`
//! the local contrast of the first guess. The data term then counts as much more as the real noise is weaker than `s`.

use super::model::NoiseModel;
use crate::error::Result;
use crate::measurement::ForwardOperator;
use crate::observation::{Observation, median_weight};
use crate::random::{Purpose, stream};
use crate::signals::{Shape, Signals, dot, largest_magnitude, mean};

/// The effective noise, in units of the local contrast, where a measurement loses nearly all detail. It was chosen on
/// training images.
const NOISE_PER_CONTRAST: f64 = 1.1;
/// The smallest measurement noise that a solve assumes, as a fraction of the effective noise. Less would only slow it.
const MIN_NOISE_FRACTION: f64 = 0.01;
/// The side of the blocks of an image, and the length of those of a series, within which the contrast is measured.
const IMAGE_BLOCK: usize = 16;
const SERIES_BLOCK: usize = 128;
/// The most observations that are looked at.
const MAX_OBSERVATIONS: usize = 64;

#[derive(Clone, Copy)]
pub(crate) struct EffectiveNoise {
    /// σ of the measured values, raised to the smallest that a solve assumes.
    pub measured_sigma: f64,
    /// The effective noise level `s`, in the signal's units.
    pub sigma: f64,
    /// The part of it that is measurement noise, in the signal's units.
    pub noise: f64,
    /// Whether the measurement noise is below the smallest that a solve assumes.
    pub is_noiseless: bool,
}

impl EffectiveNoise {
    /// For observations that have their first guesses, and noise of level `sigma` on a value of weight 1.
    pub fn of(observations: &[Observation], sigma: f64) -> Result<Self> {
        let first = &observations[0];
        let (operator, shape) = first.representative_operator()?;
        let squared_norm = operator.squared_norm(shape)?;
        let gain = (median_weight(&observations[..1]) * squared_norm).sqrt();

        let passed_power = passed_power(&operator, shape, first.is_local())? / squared_norm;

        let some = || observations.iter().step_by(observations.len().div_ceil(MAX_OBSERVATIONS));
        let contrast = mean(&Vec::from_iter(some().map(|observation| local_contrast(observation.first_guess()))));
        let lost_power =
            mean(&Vec::from_iter(some().map(|one| (1.0 - passed_power * (1.0 - lost_to_gaps(one))).max(0.0))));
        let detail = (contrast.powi(2) - (sigma / gain).powi(2)).max(0.0).sqrt();
        // A signal that is flat and noiseless has no scale, so any will do.
        let floor = (1e-9 * largest_magnitude(first.first_guess().values())).max(1e-30);
        let effective = (sigma / gain).hypot(NOISE_PER_CONTRAST * lost_power.sqrt() * detail).max(floor);
        let noise = (sigma / gain).max(MIN_NOISE_FRACTION * effective);
        Ok(Self {
            measured_sigma: sigma.max(noise * gain),
            sigma: effective,
            noise,
            is_noiseless: noise > sigma / gain,
        })
    }

    /// Whether noise is nearly all that is wrong with the measurements.
    pub fn is_mostly_noise(self) -> bool {
        self.sigma < 1.2 * self.noise
    }
}

/// The mean power that the operator passes of a white signal of power 1. For a convolution that is the energy of its
/// impulse response. Otherwise it is estimated from random signs (Hutchinson 1989, Commun. Stat. Simul. Comput. 18).
fn passed_power(operator: &ForwardOperator, shape: Shape, is_local: bool) -> Result<f64> {
    let response_to = |signal: Vec<f64>| operator.measure(&Signals::trusted(shape, signal)).map(Signals::into_values);
    if operator.on_tile().is_some() {
        let centre = shape.height / 2 * shape.width + shape.width / 2;
        let response = response_to((0..shape.size()).map(|index| f64::from(index == centre)).collect())?;
        return Ok(dot(&response, &response));
    }
    let response = response_to(NoiseModel::white(1.0).probe(shape, &mut stream(0, Purpose::Probe, 0)))?;
    // The margins of an open boundary are no loss, since they are no part of the result.
    Ok(dot(&response, &response) / if is_local { response.len() } else { shape.size() } as f64)
}

/// The standard deviation within blocks, averaged with itself as the weight, so that flat blocks, such as the background
/// of a scan, do not count.
fn local_contrast(guess: &Signals) -> f64 {
    let Shape { height, width, .. } = guess.shape();
    let side = if height == 1 { SERIES_BLOCK } else { IMAGE_BLOCK };
    let mut deviations = Vec::new();
    for band in guess.real_parts().slices().flat_map(|slice| slice.chunks(side * width)) {
        for first in (0..width).step_by(side) {
            let block =
                Vec::from_iter(band.chunks(width).flat_map(|row| &row[first..width.min(first + side)]).copied());
            let level = mean(&block);
            deviations.push(mean(&Vec::from_iter(block.iter().map(|value| (value - level).powi(2)))).sqrt());
        }
    }
    dot(&deviations, &deviations) / deviations.iter().sum::<f64>().max(f64::MIN_POSITIVE)
}

/// The fraction of the power that gaps lose. A wide hole counts only along its edge, and lone gaps are easy to fill, so a
/// few count for less than their share.
fn lost_to_gaps(observation: &Observation) -> f64 {
    let Some(weights) = &observation.weights else { return 0.0 };
    let known = || weights.windows(2).filter(|pair| pair[0] > 0.0);
    let beside_gaps = known().filter(|pair| pair[1] == 0.0).count() as f64 / known().count().max(1) as f64;
    (2.0 * beside_gaps * beside_gaps).min(beside_gaps)
}
