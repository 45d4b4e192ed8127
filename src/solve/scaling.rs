//! Rescaling and shifting a problem, so that floating point serves it well.
//!
//! Dividing `D` and `y` by one factor keeps the arithmetic within range. A dictionary whose atoms sum to zero does not see a
//! signal's DC offset, so that is taken out too: it would only cost digits, above all in `f32`, and raise the rounding floor
//! of the certificate.

use super::{Report, Solution, Status};
use crate::error::Result;
use crate::operator::Dictionary;
use crate::problem::Problem;
use crate::signals::{Signals, largest_magnitude, mean};
use std::ops::RangeInclusive;

/// The magnitudes whose squares and cubes `f32` holds with room to spare.
const MODERATE: RangeInclusive<f64> = 1e-8..=1e8;

/// Whether `f32` can work with these weights or signals.
pub(super) fn fits_f32(values: &[f64]) -> bool {
    let magnitude = largest_magnitude(values);
    magnitude == 0.0 || MODERATE.contains(&magnitude)
}

/// A power of two. Dividing both `D` and `y` by it divides `ŵ` by it, and changes no digit.
#[derive(Clone, Copy)]
pub(crate) struct Scale(pub f64);

impl Scale {
    /// The geometric mean of the magnitudes of `D` and `y`. It is `None` if that is moderate, or if the problem is not
    /// the paper's, for which alone it is known how the solution scales.
    pub fn of(problem: &Problem, noisy: &Signals) -> Option<Self> {
        let weights = problem.dictionary().filter(|_| problem.is_plain())?.weights.as_slice();
        let magnitudes = [weights, noisy.values()].map(largest_magnitude).into_iter().filter(|size| size.is_normal());
        let octaves: Vec<f64> = magnitudes.map(f64::log2).collect();
        let scale = (octaves.iter().sum::<f64>() / octaves.len().max(1) as f64).round().exp2();
        (!MODERATE.contains(&scale)).then_some(Self(scale))
    }

    pub fn divide_weights(self, problem: &Problem) -> Problem {
        let mut divided = problem.clone();
        divided.unknowns_mut().for_each(|weight| *weight /= self.0);
        divided
    }

    pub fn divide(self, signals: &Signals) -> Signals {
        signals.map(|value| value / self.0)
    }

    /// The solution of the original problem, from that of the divided one.
    pub fn undo(self, Solution { denoised, mut reports }: Solution) -> Solution {
        for report in &mut reports {
            report.gap *= self.0 * self.0;
            report.objective *= self.0 * self.0;
        }
        Solution { denoised: denoised.map(|value| value * self.0), reports }
    }
}

/// The sample that is nearest to zero. Unlike the mean, it cannot be so large, because of a few extreme values, that
/// subtracting it rounds the other samples away.
pub(super) fn dc_offset(y: &[f64]) -> f64 {
    y.iter().fold(y[0], |offset, &value| if value.abs() < offset.abs() { value } else { offset })
}

/// Solves with each slice's DC offset taken out, and puts the offsets back. The dictionary must be centred.
pub(super) fn without_dc_offset(noisy: Signals, solve: impl FnOnce(&Signals) -> Result<Solution>) -> Result<Solution> {
    let offsets: Vec<f64> = noisy.slices().map(dc_offset).collect();
    let solution = solve(&noisy.slices_shifted(offsets.iter().map(|offset| -offset)))?;
    Ok(Solution { denoised: solution.denoised.slices_shifted(offsets), ..solution })
}

/// Replaces each estimate that is constant up to rounding with the exact constant.
///
/// Under a huge λ, the rounding errors of a flat estimate are most of its duality gap. The exactly flat signal has no
/// penalty, and against the duals of `ŵ = y − Dz` its gap is half its squared distance from `ŵ`.
pub(super) fn snap_to_constant(dictionary: &Dictionary, noisy: &Signals, mut solution: Solution) -> Solution {
    let is_centred = dictionary.is_centred();
    let estimates = solution.denoised.values_mut().chunks_exact_mut(noisy.length());
    for ((w, y), report) in estimates.zip(noisy.iter()).zip(&mut solution.reports) {
        let constant = if is_centred { mean(y) } else { 0.0 };
        let energy = |signal: &[f64]| signal.iter().map(|value| 0.5 * (value - constant).powi(2)).sum::<f64>();
        let (gap, objective) = (energy(w), energy(y));
        if gap < report.gap && gap <= f64::EPSILON * objective {
            w.fill(constant);
            *report = Report { status: Status::Converged, gap, objective, ..*report };
        }
    }
    solution
}
