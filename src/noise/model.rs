//! Gaussian noise of one level, which may be correlated.

use rand::RngExt;

use crate::observation::Observation;
use crate::random::{Purpose, Random, normal, stream};
use crate::signals::{Shape, Signals};

/// The σ of white noise that is as strong at scales of 2 to 4 pixels as noise of σ = 1 with this correlation. The formula is a
/// fit to the noise of `scripts/simulate_noise.py`.
pub(super) fn sigma_at_middle_scales(rho: f64) -> f64 {
    1.0 + 1.2 * rho * (1.0 - rho)
}

/// The noise that SURE allows for, plus any white dither. Along a series it is a first-order autoregressive process, and
/// in an image it is white noise that has been blurred.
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
        Self::correlated(sigma, 0.0)
    }

    pub fn correlated(sigma: f64, correlation: f64) -> Self {
        Self { sigma, correlation, dither: 0.0 }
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

    /// The σ of white noise that calls for as strong a prior. For a series it is the level at low frequencies.
    pub fn white_equivalent_sigma(self, shape: Shape) -> f64 {
        /// Correlated noise in an image grows on towards coarser scales, so a model does best somewhat above its level at the
        /// middle ones. The factor was chosen on the PolyU photographs and on simulations.
        const EXCESS_PER_CORRELATION: f64 = 0.45;
        let rho = self.correlation;
        let factor = if shape.is_image() {
            sigma_at_middle_scales(rho) * (1.0 + EXCESS_PER_CORRELATION * rho)
        } else {
            ((1.0 + rho) / (1.0 - rho)).sqrt()
        };
        self.sigma * factor
    }

    /// Random values with unit variance and the noise's correlation. Under white noise they are signs.
    pub fn probe(self, shape: Shape, random: &mut Random) -> Vec<f64> {
        let mut sign = || if random.random() { 1.0 } else { -1.0 };
        let mut probe = self.correlate(shape, &mut sign);
        if self.correlation > 0.0 && self.dither > 0.0 {
            probe
                .iter_mut()
                .for_each(|value| *value = (self.sigma * *value + self.dither * sign()) / self.total_sigma());
        }
        probe
    }

    /// The signals with a draw of this noise added, without any dither.
    pub fn added_to(self, signals: &Signals, random: &mut Random) -> Signals {
        let noise = Vec::from_iter(signals.iter().flat_map(|_| self.correlate(signals.shape(), || normal(random))));
        signals.zip_map(&Signals::trusted(signals.shape(), noise), |value, noise| value + self.sigma * noise)
    }

    /// Turns independent draws of unit variance into one signal's worth with the noise's correlation.
    fn correlate(self, shape: Shape, mut draw: impl FnMut() -> f64) -> Vec<f64> {
        let rho = self.correlation;
        if rho == 0.0 {
            return (0..shape.size()).map(|_| draw()).collect();
        }
        if !shape.is_image() {
            let mut state = draw();
            let next = |_| {
                state = rho * state + (1.0 - rho * rho).sqrt() * draw();
                state
            };
            return (0..shape.size()).map(next).collect();
        }
        // The filter [a, 1, a] gives neighbours the correlation 2a / (1 + 2a²), which is at most 1/√2.
        let rho = rho.min(std::f64::consts::FRAC_1_SQRT_2);
        let side_tap = rho / (1.0 + (1.0 - 2.0 * rho * rho).max(0.0).sqrt());
        let filtered = |[a, b, c]: [f64; 3]| (b + side_tap * (a + c)) / (1.0 + 2.0 * side_tap * side_tap).sqrt();
        let width = shape.width;
        let mut values = Vec::with_capacity(shape.size());
        for _ in 0..shape.slices() {
            let mut along_rows = Vec::new();
            for _ in 0..shape.height + 2 {
                let row = Vec::from_iter((0..width + 2).map(|_| draw()));
                along_rows.extend(row.windows(3).map(|taps| filtered([taps[0], taps[1], taps[2]])));
            }
            let along_columns = |index: usize| filtered([0, 1, 2].map(|row| along_rows[index + row * width]));
            values.extend((0..shape.height * width).map(along_columns));
        }
        values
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

    #[test]
    fn a_probe_has_unit_variance_and_the_correlation_along_each_axis() {
        let noise = NoiseModel { sigma: 3.0, correlation: 0.6, dither: 0.0 };
        for (shape, lags) in [(Shape::series(40_000), [1, 1]), (Shape::image(200, 200), [1, 200])] {
            let probe = noise.probe(shape, &mut stream(0, Purpose::Probe, 0));
            let covariance = |lag: usize| crate::signals::dot(&probe, &probe[lag..]) / 40_000.0;
            assert!((covariance(0) - 1.0).abs() < 0.04 && lags.iter().all(|&lag| (covariance(lag) - 0.6).abs() < 0.04));
        }
    }
}
