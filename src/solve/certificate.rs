//! The duality gap, and when it is small enough. Every solver is held to this one test.
//!
//! For an estimate `ŵ` and duals `z`, with `u = Dᵀŵ`, the gap is the sum of two terms that are never negative: the
//! penalty's `φ(u) + φ*(z) − ⟨u, z⟩`, which for ℓ1 is `Σ |uⱼ| − zⱼuⱼ`, and the most that `f(w) + ⟨Dz, w⟩` can fall from `ŵ`.
//! The constants here only guard the test against extreme values and rounding, so their orders of magnitude are what counts.

use super::{Report, Status};
use crate::linear::plus_scaled;
use crate::measurement::DataTerm;
use crate::scalar::{Scalar, reals};
use crate::signals::{largest_magnitude, median};
use crate::simd::{Real, vectorised};

/// A sample is extreme if it is this many times further from the median than half of them are.
const EXTREME_DEVIATIONS: f64 = 100.0;
/// In the relative gap, the penalty counts for at most this many times the misfit. More is a few large jumps, which
/// must not loosen the stop for the rest of the signal.
const MAX_PENALTY_IN_MISFITS: f64 = 32.0;
/// However many they are, samples this many times larger than the small ones do not set the rounding floor.
const MAX_DYNAMIC_RANGE: f64 = 1e6;
/// Rounding errors that add up may leave this many times their own size in the gap.
const ACCUMULATION: f64 = 1e3;

/// The gap that rounding alone leaves on a signal of size 1, from the sum of the magnitudes of `D`'s entries.
pub(crate) fn rounding<T: Real>(entry_sum: f64) -> f64 {
    2.0 * T::EPSILON.real() * entry_sum
}

/// The magnitudes in a signal, to which its rounding errors are proportional.
#[derive(Clone, Copy, Default)]
pub(crate) struct Magnitudes {
    /// The largest magnitude apart from the top 3%, so that a few extreme values cannot loosen the stop for the rest.
    typical: f64,
    largest: f64,
    has_extremes: bool,
    samples: usize,
}

impl Magnitudes {
    pub fn of(signal: &[f64]) -> Self {
        const MAX_SAMPLED: usize = 4096;
        let stride = signal.len().div_ceil(MAX_SAMPLED) | 1;
        let some: Vec<f64> = signal.iter().copied().step_by(stride).collect();
        let level = median(some.clone());
        let spread = median(some.iter().map(|value| (value - level).abs()).collect());
        let has_extremes = signal.iter().any(|value| (value - level).abs() > EXTREME_DEVIATIONS * spread);
        let mut sizes: Vec<f64> = some.into_iter().map(f64::abs).collect();
        let (count, zeros) = (sizes.len(), sizes.iter().filter(|&&size| size == 0.0).count());
        let mut ranked = |rank: usize| *sizes.select_nth_unstable_by(rank.min(count - 1), f64::total_cmp).1;
        let (large, small) = (ranked(count.saturating_sub(count / 32 + 2)), ranked(zeros + (count - zeros) / 32));
        let typical = large.min(MAX_DYNAMIC_RANGE * small);
        Self { typical, largest: largest_magnitude(signal), has_extremes, samples: signal.len() }
    }

    /// The misfit of an estimate that is off by a few roundings everywhere.
    pub fn squared_rounding(self) -> f64 {
        self.samples as f64 * (8.0 * f64::EPSILON * self.typical).powi(2)
    }
}

/// How far an estimate `ŵ` can be from optimal, as a dual point `z` proves.
#[derive(Clone, Copy, Default)]
pub(crate) struct Certificate {
    pub gap: f64,
    /// The data term `f(ŵ)`.
    pub misfit: f64,
    /// The penalty `φ(Dᵀŵ)`.
    pub penalty: f64,
    /// The gap that rounding leaves if all samples have the typical magnitude.
    pub floor: f64,
    /// The gap that rounding may leave if all have the largest.
    pub worst_floor: f64,
    /// Whether a few extreme values may be most of the penalty.
    pub has_extremes: bool,
    /// Whether the penalty counts in full. In a restoration with faint noise the misfit is near 0, and is no scale for it.
    pub counts_whole_penalty: bool,
}

impl Certificate {
    /// The penalty's share for the ℓ1 norm, from `z` and `u = Dᵀŵ`. The samples are still to be added.
    pub fn of_atoms<A: Scalar, B: Scalar>(z: &[A], u: &[B]) -> Self {
        let ((z_blocks, z_rest), (u_blocks, u_rest)) = (z.as_chunks::<8>(), u[..z.len()].as_chunks::<8>());
        let (mut gaps, mut penalties) = ([0.0; 8], [0.0; 8]);
        vectorised(
            #[inline(always)]
            || {
                for (z, u) in z_blocks.iter().zip(u_blocks) {
                    for lane in 0..8 {
                        gaps[lane] += slack(z[lane].real(), u[lane].real());
                        penalties[lane] += u[lane].real().abs();
                    }
                }
            },
        );
        let mut certificate = Self { gap: gaps.iter().sum(), penalty: penalties.iter().sum(), ..Self::default() };
        z_rest.iter().zip(u_rest).for_each(|(z, u)| certificate.add_atom(z.real(), u.real()));
        certificate
    }

    /// The penalty's share for the weighted norm `Σ bⱼ |uⱼ|`.
    pub fn of_bounded_atoms<A: Scalar, B: Scalar>(z: &[A], bounds: &[A], u: &[B]) -> Self {
        let (mut gaps, mut penalties) = ([0.0; 16], [0.0; 16]);
        vectorised(
            #[inline(always)]
            || {
                let mut add = |lane: usize, z: A, bound: A, u: B| {
                    gaps[lane] += bound.real() * u.real().abs() - z.real() * u.real();
                    penalties[lane] += bound.real() * u.real().abs();
                };
                let blocks = z.as_chunks::<16>().0.iter().zip(bounds.as_chunks::<16>().0).zip(u.as_chunks::<16>().0);
                for ((z, bounds), u) in blocks {
                    for lane in 0..16 {
                        add(lane, z[lane], bounds[lane], u[lane]);
                    }
                }
                (z.len() / 16 * 16..z.len()).for_each(|atom| add(0, z[atom], bounds[atom], u[atom]));
            },
        );
        Self { gap: gaps.iter().sum(), penalty: penalties.iter().sum(), ..Self::default() }
    }

    #[inline]
    pub fn add_atom(&mut self, z: f64, u: f64) {
        self.gap += slack(z, u);
        self.penalty += u.abs();
    }

    /// Adds one sample's share. `mismatch` is `ŵ − (y − Dz)`, which is 0 unless a solver holds `ŵ` apart from `z`.
    #[inline]
    pub fn add_sample(&mut self, noisy: f64, denoised: f64, mismatch: f64) {
        self.gap += 0.5 * mismatch * mismatch;
        self.misfit += 0.5 * (noisy - denoised) * (noisy - denoised);
    }

    /// Adds the share of a sample with a weight, where `slope` is `ω(ŵ − y) + Dz`. At a gap, only the `radius` limits how far a better
    /// estimate is sought.
    #[inline]
    pub fn add_weighted_sample(&mut self, weight: f64, residual: f64, slope: f64, radius: f64) {
        let distance = if weight > 0.0 { slope.abs() / weight } else { radius };
        self.gap += (slope.abs() - 0.5 * weight * distance) * distance;
        self.misfit += 0.5 * weight * residual * residual;
    }

    /// Adds the share of any data term. `dz` is `Dz`, `centre` and `tau` are those of the iteration's proximal step, and
    /// `entry_sum` is the sum of the magnitudes of the entries of `D`, times the largest dual.
    pub(super) fn with_data_term<S: Scalar>(
        mut self,
        data_term: &DataTerm<'_, S>,
        estimate: &[S],
        dz: &[S],
        centre: &[S],
        tau: f64,
        entry_sum: f64,
    ) -> Self {
        let w = reals(estimate);
        let slopes = plus_scaled(&data_term.gradient(estimate), 1.0, dz);
        let radius = data_term.search_radius(&w);
        let max_decrease = |slope: &dyn Fn(usize) -> f64| -> f64 {
            (0..w.len()).map(|i| data_term.max_decrease(i, w[i], slope(i), radius)).sum()
        };
        self.misfit = data_term.value(estimate);
        self.gap += max_decrease(&|i| slopes[i].real());
        if !data_term.allows_fista() {
            // Steps of size τ cannot tell a slope this small from none.
            let unresolved = |tau: f64| 2.0 * f64::EPSILON * (radius / tau + entry_sum / w.len() as f64);
            let floor = |tau: f64| max_decrease(&|i| unresolved(tau).copysign(slopes[i].real()));
            (self.floor, self.worst_floor) = (floor(data_term.step), floor(tau.min(data_term.step)));
        }
        self.rounded(rounding::<f64>(entry_sum), Magnitudes::of(&reals(centre)))
    }

    /// Allows for [`rounding`] on a signal of these magnitudes.
    pub fn rounded(self, rounding: f64, magnitudes: Magnitudes) -> Self {
        let Magnitudes { typical, largest, has_extremes, samples } = magnitudes;
        // The estimate of a signal that is mostly zero has about the size of the residual.
        let typical = typical.max((2.0 * self.misfit / samples as f64).sqrt().min(largest));
        let (floor, worst_floor) = (self.floor + rounding * typical, self.worst_floor + rounding * largest);
        Self { floor, worst_floor, has_extremes, ..self }
    }

    /// Whether the relative gap is within the tolerance, or is lost in rounding.
    pub fn meets(&self, tolerance: f64) -> bool {
        let max_penalty = self.misfit * if self.has_extremes { 1.0 } else { MAX_PENALTY_IN_MISFITS };
        let penalty = if self.counts_whole_penalty { self.penalty } else { self.penalty.abs().min(max_penalty) };
        self.gap <= tolerance * (self.misfit + penalty) + self.floor
    }

    /// Whether rounding could be all that keeps the gap up.
    pub fn may_be_rounding(&self) -> bool {
        self.gap <= ACCUMULATION * self.worst_floor
    }

    pub fn report(&self, status: Status, iterations: usize) -> Report {
        Report { status, iterations, gap: self.gap, objective: self.misfit + self.penalty }
    }
}

/// An atom's share of the gap, which is never negative while `|z| ≤ 1`.
#[inline(always)]
fn slack(z: f64, u: f64) -> f64 {
    u.abs() - z * u
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gap_is_the_objective_less_the_dual_value() {
        // With D = I and y = z + u, the dual value is ⟨y, z⟩ − ½‖z‖².
        let (z, u): (Vec<f64>, Vec<f64>) = (0..19).map(|j| (f64::from(j).sin(), f64::from(j) - 7.5)).unzip();
        let mut certificate = Certificate::of_atoms(&z, &u);
        z.iter().zip(&u).for_each(|(z, &u)| certificate.add_sample(z + u, u, 0.0));
        let dual_value: f64 = z.iter().zip(&u).map(|(z, u)| (z + u) * z - 0.5 * z * z).sum();
        assert!((certificate.misfit + certificate.penalty - dual_value - certificate.gap).abs() < 1e-12);
    }

    #[test]
    fn an_extreme_value_loosens_neither_the_tolerance_nor_the_floor() {
        let mut signal = [1.0; 64];
        signal[9] = 1e12;
        let certificate = Certificate { gap: 1e-2, misfit: 1.0, penalty: 1e12, ..Certificate::default() };
        let certificate = certificate.rounded(1e-13, Magnitudes::of(&signal));
        assert!(!certificate.meets(1e-3) && certificate.meets(1e-2) && certificate.may_be_rounding());
    }
}
