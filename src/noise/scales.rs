//! Telling the noise of a series from its signal, by how their power changes with the scale.
//!
//! The power at the scale `s` is the variance of second differences of the means of `s` samples, which is known as the
//! Hadamard variance, a relative of Allan's (Riley 2008, "Handbook of frequency stability analysis"). It is normalised so
//! that white noise has σ² at every scale. That of autoregressive noise rises and then levels off. That of a signal goes on
//! rising, at least as fast as a random walk's. So the powers are fitted by
//!
//! ```text
//! power(s) = σ² · autoregressive(s; ρ) + b · walk(s)^α,      σ², b ≥ 0,  α ≥ 1.
//! ```
//!
//! Jumps and cycles follow neither term, so they are taken out first. `scripts/check_noise.py` measures the result.

use super::cycles::without_cycles;
use super::differences::{scaled_difference, scaled_second_difference};
use crate::observation::Observation;
use crate::signals::{dot, trimmed_sigma};

const SCALES: [usize; 6] = [1, 2, 4, 8, 16, 32];
/// A scale is used if a series is this many times as long.
const MIN_LENGTH_IN_SCALES: usize = 12;
/// A difference of this many σ is a jump.
const JUMP: f64 = 4.5;
/// No power counts as having more degrees of freedom than this, since real noise follows the model only roughly.
const MAX_DEGREES_OF_FREEDOM: f64 = 800.0;
/// Noise is seen to level off only at a scale whose power has this many.
const MIN_DEGREES_OF_FREEDOM: f64 = 20.0;
/// The exponents α that are tried, from a random walk to a signal that is smooth at all these scales.
const SIGNAL_EXPONENTS: [f64; 5] = [1.0, 1.35, 1.7, 2.1, 2.6];
/// The correlations that are tried, in percent. Slower noise cannot be told from a random walk at these scales.
const CORRELATIONS: std::ops::RangeInclusive<u8> = 15..=90;
/// Where the signal has much of the power at the finest scale, noise within this many standard errors of 0 is not believed.
const STANDARD_ERRORS: f64 = 2.5;

pub(super) struct ScalePowers {
    powers: Vec<f64>,
    degrees_of_freedom: Vec<f64>,
}

/// The best fit of noise and a signal to the finest few powers.
struct Fit {
    deviance: f64,
    noise_variance: f64,
    standard_error: f64,
    /// The fitted powers of the signal.
    signal: Vec<f64>,
}

impl ScalePowers {
    /// The powers of series without gaps, less that of their dither. It is `None` if they are too short, or show no noise.
    pub fn of(all: &[Observation], dither: f64) -> Option<Self> {
        let mut found = Self::measure(all)?;
        let without_cycles = Vec::from_iter(all.iter().map(without_cycles));
        if without_cycles.iter().any(Option::is_some) {
            let residuals = without_cycles
                .into_iter()
                .zip(all)
                .map(|(residual, series)| residual.unwrap_or_else(|| series.clone()));
            // Jumps that recur at a regular interval look like cycles too, but taking them out that way only smears them.
            let is_lower =
                |other: &Self| other.powers.iter().zip(&found.powers).map(|(a, b)| (a / b).ln()).sum::<f64>() < -0.3;
            found = Self::measure(&Vec::from_iter(residuals)).filter(is_lower).unwrap_or(found);
        }
        found.powers.iter_mut().for_each(|power| *power = (*power - dither * dither).max(0.25 * *power));
        Some(found)
    }

    fn measure(all: &[Observation]) -> Option<Self> {
        let longest = all.iter().map(Observation::len).max()?;
        let steps = |series: &Observation| {
            Vec::from_iter((1..series.len()).map(|index| scaled_difference(series, index - 1, index)))
        };
        let jump = JUMP * trimmed_sigma(all.iter().flat_map(steps).collect());
        let count_jumps = |series: &Observation| {
            let counts = steps(series).into_iter().scan(0, |count, step| {
                *count += usize::from(step > jump);
                Some(*count)
            });
            Vec::from_iter([0].into_iter().chain(counts))
        };
        let jumps_before = Vec::from_iter(all.iter().map(count_jumps));

        let (mut powers, mut degrees_of_freedom, mut means) = (Vec::new(), Vec::new(), all.to_vec());
        for scale in SCALES.into_iter().take_while(|scale| longest >= MIN_LENGTH_IN_SCALES * scale) {
            if scale > 1 {
                means.iter_mut().for_each(|series| *series = running_means(series, scale / 2));
            }
            let (mut between_jumps, mut across_jumps) = (Vec::new(), Vec::new());
            for (series, jumps_before) in means.iter().zip(&jumps_before) {
                for first in 0..jumps_before.len().saturating_sub(3 * scale - 1) {
                    let magnitude = scaled_second_difference(series, [first, first + scale, first + 2 * scale]);
                    let has_jump = jumps_before[first + 3 * scale - 1] > jumps_before[first];
                    if has_jump { &mut across_jumps } else { &mut between_jumps }.push(magnitude);
                }
            }
            if 3 * between_jumps.len() < across_jumps.len() {
                between_jumps.append(&mut across_jumps);
            }
            // Neighbouring differences overlap, and the trimming costs some efficiency.
            let independent = between_jumps.len() as f64 / (1.2 * scale as f64 + 1.3) + 2.0;
            degrees_of_freedom.push((independent.recip() + MAX_DEGREES_OF_FREEDOM.recip()).recip());
            powers.push(scale as f64 * trimmed_sigma(between_jumps).powi(2));
        }
        (powers.len() >= 3 && powers.iter().all(|power| power.is_normal()))
            .then_some(Self { powers, degrees_of_freedom })
    }

    /// σ of white noise beneath the signal, lowered as far as the evidence for it is weak.
    pub fn white_noise(&self) -> f64 {
        // Of the signals that explain the powers nearly as well as the best one, the roughest leaves the least noise.
        let max_deviance = self.fit(0.0, 3).deviance + STANDARD_ERRORS * STANDARD_ERRORS;
        let roughest = self.fits(0.0, 3).into_iter().find(|fit| fit.deviance <= max_deviance);
        let Some(Fit { noise_variance, standard_error, signal, .. }) = roughest else { return 0.0 };
        let doubt =
            if signal[0] > 0.25 * noise_variance { STANDARD_ERRORS * standard_error / noise_variance } else { 0.0 };
        (noise_variance * (1.0 - doubt * doubt).max(0.0)).sqrt()
    }

    /// σ and ρ of autoregressive noise. Unless the noise `is_known` to be correlated, the powers must level off, and do so
    /// clearly enough that white noise and a signal do not explain them.
    pub fn correlated_noise(&self, is_known: bool) -> Option<(f64, f64)> {
        let available = self.powers.len();
        let candidate = |percent: u8| {
            let rho = f64::from(percent) / 100.0;
            let (needed, scales) = self.scales_for(rho);
            let (fit, noise) = (self.fit(rho, scales), autoregressive_powers(rho));
            let is_believed = || {
                // Slow noise resembles a random walk most, and taking a walk for noise costs most.
                let beats_white = self.fit(0.0, scales).deviance - fit.deviance > 6.0 + 8.0 * rho * rho;
                let dominates = fit.signal[scales - 2] < fit.noise_variance * noise[scales - 2];
                let is_within_powers = (0..available).all(|scale| {
                    let margin = 0.2 + 3.0 * (2.0 / self.degrees_of_freedom[scale]).sqrt();
                    fit.noise_variance * noise[scale] < self.powers[scale] * margin.exp()
                });
                let is_seen =
                    self.degrees_of_freedom.get(needed - 1).is_some_and(|&count| count >= MIN_DEGREES_OF_FREEDOM);
                is_seen && beats_white && fit.deviance < 8.0 + scales as f64 && dominates && is_within_powers
            };
            let excess_deviance = fit.deviance - scales as f64;
            (fit.noise_variance > 0.0 && (is_known || is_believed()))
                .then(|| (excess_deviance, fit.noise_variance.sqrt(), rho))
        };
        let percents = if is_known { 0..=*CORRELATIONS.end() } else { CORRELATIONS };
        percents.filter_map(candidate).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, sigma, rho)| (sigma, rho))
    }

    /// σ of autoregressive noise whose correlation is known.
    pub fn sigma_at(&self, rho: f64) -> f64 {
        self.fit(rho, self.scales_for(rho).1).noise_variance.sqrt()
    }

    /// The number of scales within which noise of this correlation levels off, and the number that its fit uses.
    fn scales_for(&self, rho: f64) -> (usize, usize) {
        let needed = 3 + [0.5, 0.7, 0.84].iter().filter(|&&limit| rho > limit).count();
        (needed, needed.max(4).min(self.powers.len()))
    }

    fn fit(&self, rho: f64, scales: usize) -> Fit {
        self.fits(rho, scales)
            .into_iter()
            .min_by(|a, b| a.deviance.total_cmp(&b.deviance))
            .expect("there are exponents")
    }

    /// The fit to the first `scales` powers, for each of the signal's exponents.
    fn fits(&self, rho: f64, scales: usize) -> [Fit; SIGNAL_EXPONENTS.len()] {
        let (noise, walk) = (autoregressive_powers(rho), powers_of_covariance(|lag| -lag));
        let signal = |exponent: f64| walk.map(|power| (power / walk[0]).powf(exponent));
        SIGNAL_EXPONENTS.map(|exponent| self.fit_terms(&noise[..scales], &signal(exponent)[..scales]))
    }

    /// Maximises the likelihood of powers that follow scaled χ² distributions, by reweighted non-negative least squares.
    fn fit_terms(&self, noise: &[f64], signal: &[f64]) -> Fit {
        let unit = self.powers[0];
        let powers = Vec::from_iter(self.powers[..noise.len()].iter().map(|power| power / unit));
        let (mut expected, mut factors, mut standard_error) = (powers.clone(), [0.0; 2], 0.0);
        for _ in 0..3 {
            let weighted = |term: &[f64]| {
                let errors =
                    expected.iter().zip(&self.degrees_of_freedom).map(|(power, count)| power * (2.0 / count).sqrt());
                Vec::from_iter(term.iter().zip(errors).map(|(value, error)| value / error))
            };
            let [a, b, target] = [noise, signal, &powers].map(weighted);
            let [aa, ab, bb, at, bt] = [dot(&a, &a), dot(&a, &b), dot(&b, &b), dot(&a, &target), dot(&b, &target)];
            let determinant = aa * bb - ab * ab;
            factors = match [at * bb - bt * ab, bt * aa - at * ab].map(|minor| minor / determinant) {
                [of_noise, of_signal] if of_noise >= 0.0 && of_signal >= 0.0 => [of_noise, of_signal],
                [of_noise, _] if of_noise < 0.0 => [0.0, bt / bb],
                _ => [at / aa, 0.0],
            };
            standard_error = (bb / determinant).sqrt();
            expected =
                noise.iter().zip(signal).map(|(noise, signal)| factors[0] * noise + factors[1] * signal).collect();
        }
        let ratios = powers.iter().zip(&expected).map(|(power, expected)| power / expected);
        Fit {
            deviance: ratios
                .zip(&self.degrees_of_freedom)
                .map(|(ratio, count)| count * (ratio - 1.0 - ratio.ln()))
                .sum(),
            noise_variance: unit * factors[0],
            standard_error: unit * standard_error,
            signal: signal.iter().map(|power| unit * factors[1] * power).collect(),
        }
    }
}

/// The weighted mean of each sample and the one `lag` later, at their mean time and with their mean weight.
fn running_means(series: &Observation, lag: usize) -> Observation {
    if series.len() <= lag {
        return series.clone();
    }
    let firsts = 0..series.len() - lag;
    let weight = |first: usize| series.weight(first) + series.weight(first + lag);
    let means = |all: &[f64]| {
        let mean =
            |first: usize| all[first] + (all[first + lag] - all[first]) * series.weight(first + lag) / weight(first);
        Vec::from_iter(firsts.clone().map(mean))
    };
    let weights = series.weights.as_ref().map(|_| firsts.clone().map(|first| 0.5 * weight(first)).collect());
    let times = series
        .times
        .clone()
        .or_else(|| series.weights.as_ref().map(|_| (0..series.len()).map(|index| index as f64).collect()));
    Observation::series(means(series.values()), weights, times.as_deref().map(means))
}

fn autoregressive_powers(rho: f64) -> [f64; SCALES.len()] {
    powers_of_covariance(|lag| rho.powi(lag as i32))
}

/// The power at each scale of a process with this covariance at each lag. That of a random walk is `−lag`, up to a constant
/// that no difference sees.
fn powers_of_covariance(covariance: impl Fn(f64) -> f64) -> [f64; SCALES.len()] {
    let covariances = Vec::from_iter((0..3 * SCALES[SCALES.len() - 1]).map(|lag| covariance(lag as f64)));
    SCALES.map(|scale| {
        // The covariance of two sums of `scale` samples that start `apart` scales from each other.
        let of_sums = |apart: usize| {
            let term = |shift: usize| {
                (scale - shift.abs_diff(scale)) as f64 * covariances[(apart * scale + shift).abs_diff(scale)]
            };
            (1..2 * scale).map(term).sum::<f64>()
        };
        (6.0 * of_sums(0) - 8.0 * of_sums(1) + 2.0 * of_sums(2)) / (6 * scale) as f64
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::noise::NoiseModel;
    use crate::random::{Purpose, stream};
    use crate::signals::{Shape, Signals};

    #[test]
    fn the_powers_of_simulated_noise_are_those_of_its_covariance() {
        for rho in [0.0, 0.7] {
            let (noise, zeros) = (NoiseModel { sigma: 2.0, correlation: rho, dither: 0.0 }, vec![0.0; 100_000]);
            let values =
                noise.added_to(&Signals::trusted(Shape::series(100_000), zeros), &mut stream(0, Purpose::Noise, 0));
            let found = ScalePowers::of(&[Observation::series(values.into_values(), None, None)], 0.0).unwrap();
            let ratios =
                found.powers.iter().zip(autoregressive_powers(rho)).map(|(found, power)| found / (4.0 * power));
            assert!(ratios.into_iter().all(|ratio| (ratio - 1.0).abs() < 0.1));
        }
    }
}
