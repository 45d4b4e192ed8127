//! Stein's unbiased risk estimate (SURE), which gives the error of an estimator without the clean signal.
//!
//! For `y = Aw + noise`, with Gaussian noise of variance `σ²/ω` on each of `n` values,
//!
//! ```text
//! E Σ ω (Aŵ − Aw)²  =  E [ Σ ω (Aŵ − y)² + 2σ² df ] − nσ²,      df = tr(A ∂ŵ/∂y).
//! ```
//!
//! The degrees of freedom `df` are exact for the built-in priors on a series. Otherwise they are a Monte-Carlo estimate
//! from a second solve (Ramani, Blu and Unser 2008, IEEE Trans. Image Process. 17; Ramani et al. 2012, ibid. 21): for a
//! random probe `v` with the noise's correlation, `df ≈ vᵀ A (ŵ(y + εσv) − ŵ(y)) / εσ`.

use std::borrow::Cow;

use crate::error::Result;
use crate::measurement::Measurement;
use crate::noise::{LocalNoise, NoiseModel};
use crate::observation::Observation;
use crate::random::{Purpose, stream};
use crate::signals::{Signals, mean};

/// The probe step ε in denoising, in units of σ. It is small, yet far above the errors of the solves.
pub(super) const PROBE_STEP: f64 = 0.05;
/// Few values are repeated up to this many times, each time with another probe, so that the probe adds little noise.
const MAX_REPEATS: usize = 16;

/// SURE over `nσ²`. It is 1 for no denoising, and 0 for a perfect estimate.
pub(super) fn relative_risk(squared_residual: f64, degrees_of_freedom: f64, count: f64, sigma: f64) -> f64 {
    (squared_residual / (sigma * sigma) + 2.0 * degrees_of_freedom) / count - 1.0
}

/// Observations with their perturbed copies. The probe stays the same for every λ, so that the risk is a smooth curve.
pub(super) struct MonteCarloSure {
    /// The observations, and then one or more perturbed copies of them all, in the same order.
    inputs: Vec<Observation>,
    /// The weights of each observation's values in the risk.
    weights: Vec<Vec<f64>>,
    /// σ with any dither.
    sigma: f64,
    /// The probe step ε, in units of σ.
    step: f64,
    /// The number of known values, before any were repeated.
    pub distinct_values: f64,
    /// The mean weight of the known values.
    pub mean_weight: f64,
}

impl MonteCarloSure {
    /// The observations are probed again and again until `min_values` values have been. σ must be positive.
    pub fn new(observations: &[Observation], noise: NoiseModel, step: f64, min_values: usize) -> Result<Self> {
        let values = observations.iter().map(Observation::len).sum::<usize>().max(1);
        let repeats = min_values.div_ceil(values).clamp(1, MAX_REPEATS);
        // A dither is random too, so each probe gets its own. Otherwise they all share one unperturbed solve.
        let copies = if noise.dither > 0.0 { repeats } else { 1 };
        let mut inputs = Vec::from_iter(observations.iter().cycle().take(copies * observations.len()).cloned());
        noise.add_dither(&mut inputs);
        let weights = inputs.iter().map(Observation::informative_weights).collect::<Result<Vec<_>>>()?;

        let (sigma, mut random) = (noise.total_sigma(), stream(0, Purpose::Probe, 0));
        for (index, weights) in weights.iter().enumerate().cycle().take(repeats * observations.len()) {
            let original = &inputs[index];
            let mut values = original.values().to_vec();
            for ((value, probe), &weight) in
                values.iter_mut().zip(noise.probe(original.shape(), &mut random)).zip(weights)
            {
                *value += if weight > 0.0 { step * sigma * probe / weight.sqrt() } else { 0.0 };
            }
            inputs.push(original.with_values(values, original.weights.clone()));
        }
        let known = weights.iter().flatten().filter(|&&weight| weight > 0.0).count() as f64;
        let mean_weight = weights.iter().flatten().sum::<f64>() / known;
        Ok(Self { inputs, weights, sigma, step, distinct_values: known / copies as f64, mean_weight })
    }

    /// Makes the risk that of noise whose variance, and whose cost, differ from value to value of complete observations.
    pub fn with_local_noise(mut self, noise_of: impl Fn(&Observation) -> Vec<LocalNoise>) -> Self {
        let (originals, perturbed) = self.inputs.split_at_mut(self.weights.len());
        let local = Vec::from_iter(originals.iter().map(noise_of));
        let costs = Vec::from_iter(local.iter().flatten().map(|noise| noise.importance * noise.relative_variance));
        let unit = mean(&costs);
        if !unit.is_normal() {
            return self;
        }
        for (copy, (original, local)) in perturbed.iter_mut().zip(originals.iter().zip(&local).cycle()) {
            for ((moved, value), noise) in copy.measured.values_mut().iter_mut().zip(original.values()).zip(local) {
                *moved = value + (*moved - value) * noise.relative_variance.sqrt();
            }
        }
        self.weights = local.iter().map(|all| all.iter().map(|noise| noise.importance / unit).collect()).collect();
        self
    }

    /// What must be solved for a risk: the observations, and then their perturbed copies.
    pub fn inputs(&self) -> &[Observation] {
        &self.inputs
    }

    /// The [relative risk](relative_risk), from an estimate of the whole signal of each of the inputs.
    pub fn risk<'a>(&self, estimates: impl IntoIterator<Item = &'a [f64]>) -> Result<f64> {
        let predict = |(input, estimate): (&Observation, &'a [f64])| -> Result<Cow<'a, [f64]>> {
            if input.operator.is_identity() {
                return Ok(estimate.into());
            }
            Ok(input
                .operator
                .measure(&Signals::trusted(input.signal_shape()?, estimate.to_vec()))?
                .into_values()
                .into())
        };
        let predictions = self.inputs.iter().zip(estimates).map(predict).collect::<Result<Vec<_>>>()?;
        let (mut squared_residual, mut covariance, mut count) = (0.0, 0.0, 0.0);
        for perturbed in self.weights.len()..self.inputs.len() {
            let index = perturbed % self.weights.len();
            let weights = &self.weights[index];
            let (y, moved_y) = (self.inputs[index].values(), self.inputs[perturbed].values());
            let (fit, moved_fit) = (&predictions[index], &predictions[perturbed]);
            for (i, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
                squared_residual += weight * (fit[i] - y[i]).powi(2);
                covariance += weight * (moved_y[i] - y[i]) * (moved_fit[i] - fit[i]);
                count += 1.0;
            }
        }
        let degrees_of_freedom = covariance / (self.step * self.sigma).powi(2);
        Ok(if count == 0.0 { 1.0 } else { relative_risk(squared_residual, degrees_of_freedom, count, self.sigma) })
    }
}
