//! Variance stabilisation, which gives noise that grows with the level one level everywhere.
//!
//! Values that are measured directly go through the generalised Anscombe transform (Starck, Murtagh and Bijaoui 1998,
//! "Image processing and data analysis"), here in the form
//!
//! ```text
//! z = 2 √(y − offset + read_sigma² / gain + ⅜ gain),
//! ```
//!
//! which is continued below the offset by its tangent, and leaves noise of variance `gain`. A blur is no longer linear after
//! that transform, so under a blur each value is instead weighted by the inverse of the variance at the mean around it.

use super::shot::ShotNoise;
use crate::error::{Result, ensure};
use crate::observation::Observation;
use crate::series::TimeGrid;
use crate::signals::{Shape, mean, range};

/// Under a blur, no variance counts as less than this fraction of that at the overall mean, so that no dark area gets a huge
/// weight.
const MIN_VARIANCE_FRACTION: f64 = 0.05;
/// The bias of the inverse transform is tabulated at steps of this many σ, or at wider ones if there would be more than this
/// many.
const BIAS_STEP: f64 = 0.5;
const MAX_BIAS_STEPS: f64 = 256.0;
/// The fraction of the mean residual at each level that is added back. On simulated microscope frames, a half took the loss of
/// the brightest 1% from 4.1% to 2.9% and cost 0.03 dB. All of it would also bring noise back, and cost 0.14 dB.
const RESTORED_CONTRAST: f64 = 0.5;

/// The noise on one transformed value.
pub(crate) struct LocalNoise {
    /// Its variance over the gain, which is below 1 where there are few counts.
    pub relative_variance: f64,
    /// The factor by which the inverse transform multiplies a squared error there.
    pub importance: f64,
}

impl ShotNoise {
    /// The variance at this level, divided by the gain.
    pub(super) fn relative_variance(self, level: f64) -> f64 {
        self.read_sigma * (self.read_sigma / self.gain) + (level - self.offset).max(0.0)
    }

    /// Half the transform of the offset, which is also the slope of the inverse there.
    fn root_at_offset(self) -> f64 {
        (self.relative_variance(self.offset) + 0.375 * self.gain).sqrt()
    }

    pub fn transform(self, value: f64) -> f64 {
        let (above, root) = (value - self.offset, self.root_at_offset());
        if above >= 0.0 { 2.0 * (root * root + above).sqrt() } else { 2.0 * root + above / root }
    }

    /// The algebraic inverse of the transform, with its slope.
    fn inverse(self, z: f64) -> (f64, f64) {
        let root = self.root_at_offset();
        let rise = z - 2.0 * root;
        (self.offset + root * rise + 0.25 * rise.max(0.0).powi(2), root + 0.5 * rise.max(0.0))
    }

    /// The variance of the noise on a sample of these values once they are transformed, as a fraction of the gain. It is below 1
    /// where there are few counts.
    pub fn stabilised_variances(self, observations: &[Observation]) -> Vec<f64> {
        let variance = |value: f64| self.relative_variance(value) / (self.relative_variance(value) + 0.375 * self.gain);
        observations.iter().flat_map(Observation::known_values).step_by(7).map(variance).collect()
    }

    /// The root mean square of the factor by which the inverse transform multiplies the noise of these values.
    pub fn mean_slope_of_inverse(self, observations: &[Observation]) -> f64 {
        let values = observations.iter().flat_map(Observation::known_values);
        mean(&Vec::from_iter(values.map(|value| self.inverse(self.transform(value)).1.powi(2)))).sqrt()
    }

    pub fn transformed(self, observation: &Observation) -> Observation {
        let values = observation.values().iter().map(|&value| self.transform(value)).collect();
        observation.with_values(values, observation.weights.clone())
    }

    /// A local observation with noise of about one level: transformed if it is direct, and otherwise weighted.
    pub fn stabilised(self, observation: &Observation, grid: &TimeGrid) -> Observation {
        if observation.is_direct() {
            return self.transformed(observation);
        }
        let overall = self.relative_variance(mean(&Vec::from_iter(observation.known_values())));
        let min_variance = self.gain.max(MIN_VARIANCE_FRACTION * overall);
        let means = grid.at_samples(local_means(&grid.pool(observation.clone())));
        let weight = |(index, &mean)| observation.weight(index) / self.relative_variance(mean).max(min_variance);
        observation.with_values(observation.values().to_vec(), Some(means.iter().enumerate().map(weight).collect()))
    }

    /// The box constraint on the signal that is solved for, from that on the result.
    pub fn stabilised_range(self, [low, high]: [f64; 2], observations: &[Observation]) -> Result<[f64; 2]> {
        let are_counts = self.is_of_plain_counts()
            && observations.iter().flat_map(Observation::known_values).all(|value| value >= 0.0);
        ensure!(high >= 0.0 || !are_counts, "the range lies below zero, where no count does; correct it");
        Ok(match observations[0].is_direct() {
            // The inverse transform never takes counts below 0, so the range need not say so.
            true if are_counts && low <= 0.0 => [f64::NEG_INFINITY, self.transform(high)],
            true => [self.transform(low), self.transform(high)],
            false => [if are_counts { low.max(0.0) } else { low }, high],
        })
    }

    /// Takes the estimate of a transformed observation back to the units of `measured`, whose mean each slice keeps.
    pub fn invert(self, estimate: &mut [f64], measured: &Observation) {
        let area = measured.shape().slice().size();
        for (slice, estimate) in estimate.chunks_exact_mut(area).enumerate() {
            let indices = (0..area).filter(|index| measured.weight(slice * area + index) > 0.0);
            let weighted =
                |index| (index, measured.values()[slice * area + index], measured.weight(slice * area + index));
            self.invert_slice(estimate, indices.map(weighted));
        }
    }

    /// `known` has the index, the value and the weight of each sample that was fitted.
    ///
    /// The inverse is convex, so it takes the mean of transformed values to less than their own mean (Mäkitalo and Foi 2013,
    /// IEEE Trans. Image Process. 22). That bias is the mean remainder of its Taylor expansion about the estimate, which the
    /// residuals give at each level with no model of the noise. It is zero where nothing was smoothed. The prior also lowers
    /// bright structures, which then lose more intensity than their surroundings gain. Part of that is given back level by
    /// level, and the rest by one factor.
    fn invert_slice(self, estimate: &mut [f64], known: impl Iterator<Item = (usize, f64, f64)> + Clone) {
        let [lowest, highest] = range(estimate.iter().copied());
        let step = (BIAS_STEP * self.gain.sqrt()).max((highest - lowest) / MAX_BIAS_STEPS);
        // The two entries of the table beside a level, with their weights in a linear interpolation.
        let entries = |z: f64| {
            let position = (z - lowest) / step;
            [(position as usize, 1.0 - position.fract()), (position as usize + 1, position.fract())]
        };
        let mut table = vec![(0.0, 0.0); MAX_BIAS_STEPS as usize + 2];
        for (index, value, weight) in known.clone() {
            let (fit, slope) = self.inverse(estimate[index]);
            let remainder = value - fit - (1.0 - RESTORED_CONTRAST) * slope * (self.transform(value) - estimate[index]);
            for (entry, share) in entries(estimate[index]) {
                table[entry] = (table[entry].0 + share * weight * remainder, table[entry].1 + share * weight);
            }
        }
        let bias = Vec::from_iter(table.iter().map(|&(sum, weight)| if weight > 0.0 { sum / weight } else { 0.0 }));

        let [darkest, _] = range(known.clone().map(|(_, value, _)| value));
        let floor = darkest.min(self.offset);
        for z in estimate.iter_mut().filter(|z| !z.is_nan()) {
            let bias: f64 = entries(*z).iter().map(|&(entry, share)| share * bias[entry]).sum();
            *z = (self.inverse(*z).0 + bias).max(floor);
        }

        let base = range(known.clone().map(|(index, ..)| estimate[index]))[0];
        let measured: f64 = known.clone().map(|(_, value, weight)| weight * (value - base)).sum();
        let fitted: f64 = known.map(|(index, _, weight)| weight * (estimate[index] - base)).sum();
        // Where the fit is all but flat, the ratio is one of rounding errors.
        if (0.5..2.0).contains(&(measured / fitted)) {
            estimate.iter_mut().for_each(|value| *value += (measured / fitted - 1.0) * (*value - base).max(0.0));
        }
    }
}

/// The noise on each value of an observation that was transformed under this gain.
pub(crate) fn noise_after_transform(transformed: &Observation, gain: f64) -> Vec<LocalNoise> {
    /// With a mean of m counts, the transform leaves the fraction `1 − exp(−1.25 m)` of the full variance, to within 0.02.
    const RATE: f64 = 1.25;
    let squared_slopes = transformed.values().iter().map(|z| (0.5 * z.max(0.0)).powi(2)).collect();
    let local_noise = |squared_slope: f64| {
        let counts = (squared_slope / gain - 0.375).max(0.0);
        LocalNoise { relative_variance: 1.0 - (-RATE * counts).exp(), importance: squared_slope }
    };
    local_means(&transformed.with_values(squared_slopes, None)).into_iter().map(local_noise).collect()
}

/// The mean of the 5 × 5 values around each one, without the gaps and without the largest, which may be a hot pixel.
fn local_means(counts: &Observation) -> Vec<f64> {
    let Shape { height, width, .. } = counts.shape();
    let near = |index: usize, side: usize| index.saturating_sub(2)..side.min(index + 3);
    let mean_around = |index: usize| {
        let slice_start = index - index % (height * width);
        let (mut sum, mut max, mut count) = (0.0, f64::MIN, 0.0);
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
    fn no_smoothing_gives_the_values_and_full_smoothing_their_mean() {
        let models =
            [(1.0, 0.0, 0.0), (4.0, 2.0, 3.0)].map(|(gain, offset, read_sigma)| ShotNoise { gain, offset, read_sigma });
        for (noise, counts) in
            models.into_iter().flat_map(|noise| [(noise, [0.0, 0.0, 1.0, 3.0]), (noise, [-1.0, 40.0, 90.0, 700.0])])
        {
            let z = counts.map(|count| noise.transform(count));
            let (mut same, mut flat) = (z, [mean(&z); 4]);
            for estimate in [&mut same, &mut flat] {
                noise.invert(estimate, &Observation::series(counts.into(), None, None));
            }
            assert!(same.iter().zip(counts).all(|(found, count)| (found - count).abs() < 1e-11));
            assert!((flat[0] - mean(&counts)).abs() < 1e-11);
        }
    }
}
