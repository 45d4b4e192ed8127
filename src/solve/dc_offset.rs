//! Taking a signal's DC offset out before a solve.
//!
//! A dictionary whose atoms sum to zero does not see a constant, so the solution moves with it. Left in, a large offset
//! would only cost digits, above all in `f32`, and raise the rounding floor of the certificate.

use super::{Report, Solution, Status};
use crate::error::Result;
use crate::operator::Dictionary;
use crate::signals::{Signals, mean};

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
