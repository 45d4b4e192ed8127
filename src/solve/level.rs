//! A signal's constant level, which a centred dictionary does not see.

use super::{Estimate, Report, Solution, Status};
use crate::error::Result;
use crate::operator::Dictionary;
use crate::signals::{Signals, mean};

/// Takes out each plane's level where the dictionary ignores it, so that it costs no accuracy.
pub(super) fn levelled(
    dictionary: &Dictionary,
    noisy: &Signals,
    solve: impl FnOnce(&Signals) -> Result<Solution>,
) -> Result<Solution> {
    if !dictionary.is_centred() {
        return solve(noisy);
    }
    let levels: Vec<f64> = noisy.slices().map(level).collect();
    let solution = solve(&noisy.slices_shifted(levels.iter().map(|level| -level)))?;
    Ok(Solution { denoised: solution.denoised.slices_shifted(levels), ..solution })
}

/// The same for one signal.
pub(super) fn levelled_alone(
    y: &[f64],
    is_centred: bool,
    solve: impl FnOnce(&[f64]) -> Result<Estimate>,
) -> Result<Estimate> {
    let level = if is_centred { level(y) } else { 0.0 };
    let mut estimate = solve(&y.iter().map(|value| value - level).collect::<Vec<_>>())?;
    estimate.values.iter_mut().for_each(|value| *value += level);
    Ok(estimate)
}

/// The sample nearest to zero, so that extreme values, however many, round no other sample away.
fn level(y: &[f64]) -> f64 {
    y.iter().fold(y[0], |level, &value| if value.abs() < level.abs() { value } else { level })
}

/// Under a huge λ, the rounding errors of a flat estimate are most of its gap. The exactly flat signal
/// has no penalty, and against the dual of `ŵ = y − Dz` its gap is half its squared distance from `ŵ`.
pub(super) fn flattened(dictionary: &Dictionary, noisy: &Signals, solution: Solution) -> Solution {
    let (Solution { denoised, mut reports }, centred) = (solution, dictionary.is_centred());
    let mut values = denoised.into_values();
    for ((w, y), report) in values.chunks_exact_mut(noisy.length()).zip(noisy.iter()).zip(&mut reports) {
        let level = if centred { mean(y) } else { 0.0 };
        let energy = |signal: &[f64]| signal.iter().map(|value| 0.5 * (value - level).powi(2)).sum::<f64>();
        let (gap, objective) = (energy(w), energy(y));
        if gap < report.gap && gap <= f64::EPSILON * objective {
            w.fill(level);
            *report = Report { status: Status::Converged, gap, objective, ..*report };
        }
    }
    Solution { denoised: Signals::trusted(noisy.shape(), values), reports }
}
