//! A primal-dual interior-point method for filters on a series, in time linear in its length (Kim, Koh, Boyd
//! and Gorinevsky 2009, SIAM Review 51; the steps are Mehrotra's, 1992, SIAM J. Optim. 2).
//!
//! FISTA stalls on higher differences of a long series, whose condition number grows as a power of
//! its length. Newton's method takes a few dozen steps whatever that is.

mod band;
mod bounds;
mod newton;
mod system;

pub(super) use band::Band;
use newton::InteriorPoint;

use super::certificate::{Magnitudes, rounding};
use super::{Certificate, Report, Status};
use crate::signals::largest_magnitude;

const MOST_STEPS: usize = 150;
/// The most values in the band of a careful step, which has a row and a column for every filter.
const MOST_FOR_CARE: usize = 1 << 29;
/// The share of the objective that rounding may add to the tolerance.
const FINEST: f64 = 1e-10;

/// Appends the solution to `output`. The filters must fit in the signal, and the weights be near 1 or 0.
pub(super) fn solve(
    y: &[f64],
    weights: Option<&[f64]>,
    band: &Band<'_>,
    tolerance: f64,
    output: &mut Vec<f64>,
) -> Report {
    let mut solver = InteriorPoint::new(band, y, weights);
    let (rounding, magnitudes) = (rounding::<f64>(band.mass(y.len())), Magnitudes::of(y));
    let may_take_care = solver.bounds.len() * band.at(0).len() <= MOST_FOR_CARE;
    let mut best = Certificate { gap: f64::INFINITY, ..Certificate::default() };
    let (mut report, mut best_denoised) = (best.report(Status::Stalled, 0), y.to_vec());
    for step in 0..MOST_STEPS {
        let mismatch = solver.mismatch();
        let (certificate, working, by_samples) = certify(&solver, y, &mismatch, rounding, magnitudes);
        if working.gap < best.gap {
            let status = if working.meets(tolerance) { Status::Converged } else { Status::Stalled };
            (best, report) = (working, certificate.report(status, step));
            best_denoised.copy_from_slice(&solver.denoised);
        }
        // The last digits cost a step each, so a few more than were asked for are cheap.
        let patience = if report.status == Status::Converged { 2 } else { 20 };
        let is_polished = Certificate { floor: 0.1 * best.floor, ..best }.meets(1e-4 * tolerance);
        if is_polished || step >= report.iterations + patience || !certificate.gap.is_finite() {
            break;
        }
        solver.is_careful |= may_take_care && by_samples > 1e-4 * tolerance * (working.misfit + working.penalty);
        solver.step(&mismatch);
    }
    output.extend(best_denoised);
    report
}

/// The true certificate, the one that steers the method, and the mismatch's share of both gaps.
///
/// Under a huge λ, the responses' rounding errors outweigh the objective, and a floor that allowed for them
/// would pass almost any smooth estimate. The complementarity has no such errors, so it stands in for them.
fn certify(
    solver: &InteriorPoint<'_>,
    y: &[f64],
    mismatch: &[f64],
    rounding: f64,
    magnitudes: Magnitudes,
) -> (Certificate, Certificate, f64) {
    let (mut atoms, mut samples, mut signed) = (Certificate::default(), Certificate::default(), 0.0);
    for (u, bounds) in solver.responses().zip(&solver.bounds) {
        atoms.add_atom(bounds.z.clamp(-1.0, 1.0), u);
        signed += bounds.z * u;
    }
    if let Some(weights) = solver.weights {
        let (reach, noise) = (2.0 * largest_magnitude(&solver.denoised), solver.rounding_of_mismatch());
        for (i, &weight) in weights.iter().enumerate() {
            let slope = (mismatch[i].abs() - noise[i]).max(0.0);
            samples.add_weighted_sample(weight, y[i] - solver.denoised[i], slope, reach);
        }
    } else {
        (0..y.len()).for_each(|i| samples.add_sample(y[i], solver.denoised[i], mismatch[i]));
    }
    let whole =
        Certificate { gap: atoms.gap + samples.gap, misfit: samples.misfit, ..atoms }.rounded(rounding, magnitudes);
    let counted = if atoms.gap <= whole.worst_floor { atoms.gap.min(solver.complementarity()) } else { atoms.gap };
    let penalty = signed.max(0.0) + counted;
    let floor = whole.floor.min(FINEST * (whole.misfit + penalty) + magnitudes.squared_rounding());
    (whole, Certificate { gap: counted + samples.gap, penalty, floor, ..whole }, samples.gap)
}
