//! The noise that Stein's estimate is made for: first-order autoregressive, plus any white dither.

use rand::RngExt;

use crate::random::Random;

#[derive(Clone, Copy)]
pub(crate) struct Disturbance {
    /// On a sample of weight 1.
    pub sigma: f64,
    /// Between neighbours.
    pub correlation: f64,
    pub dither: f64,
}

impl Disturbance {
    /// With the dither.
    pub(super) fn total(self) -> f64 {
        if self.dither == 0.0 { self.sigma } else { self.sigma.hypot(self.dither) }
    }

    /// The degrees of freedom that a level over this many samples counts for: the variance of their sum, over
    /// what it would be under white noise.
    pub(super) fn freedom_of_level(self, samples: f64) -> f64 {
        let (rho, share) = (self.correlation, (self.sigma / self.total()).powi(2));
        let factor =
            (1.0 + rho) / (1.0 - rho) - 2.0 * rho * (1.0 - rho.powf(samples)) / (samples * (1.0 - rho).powi(2));
        1.0 + share * (factor - 1.0)
    }

    /// Random values of unit variance, and with the noise's correlation.
    pub(super) fn probe(self, length: usize, random: &mut Random) -> Vec<f64> {
        let (rho, mut sign) = (self.correlation, || if random.random() { 1.0 } else { -1.0 });
        let mut state = sign();
        let next = |_| {
            state = rho * state + (1.0 - rho * rho).sqrt() * sign();
            (self.sigma * state + self.dither * sign()) / self.total()
        };
        (0..length).map(next).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_level_counts_for_the_mean_row_sum_of_the_covariance() {
        let noise = Disturbance { sigma: 2.0, correlation: 0.8, dither: 0.0 };
        let covariances = (0..7_i32).flat_map(|a| (0..7).map(move |b| 0.8_f64.powi((a - b).abs())));
        assert!((noise.freedom_of_level(7.0) - covariances.sum::<f64>() / 7.0).abs() < 1e-12);
    }
}
