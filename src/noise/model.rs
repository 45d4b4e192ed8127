//! Gaussian noise of one level, which may be correlated.

use rand::RngExt;

use crate::observation::Observation;
use crate::random::{Purpose, Random, normal, stream};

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
