//! The direct solvers on one series, under ℓ1 or in the rounds of a concave penalty.

use super::banded::{self, Band};
use super::level::levelled_alone;
use super::rounds::series_in_rounds;
use super::{Estimate, total_variation};
use crate::error::Result;
use crate::penalty::{Concave, Lattice};
use crate::signals::Shape;

pub(super) fn by_taut_string(
    y: &[f64],
    weights: Option<&[f64]>,
    (lambda, circular): (f64, bool),
    penalty: Option<&Concave>,
) -> Result<Estimate> {
    let atoms = y.len() - usize::from(!circular);
    let respond = |w: &[f64]| (0..atoms).map(|at| lambda * (w[(at + 1) % w.len()] - w[at])).collect();
    let solve = |y: &[f64]| {
        Ok(series_in_rounds(penalty, Lattice { wraps: circular, ..Lattice::unordered(atoms) }, respond, |bounds| {
            let mut values = Vec::with_capacity(y.len());
            let report = total_variation::solve(y, [weights, bounds], lambda, circular, &mut values);
            Estimate { values, report }
        }))
    };
    // A large level would round away light samples and small bounds.
    if weights.is_some() || penalty.is_some() { levelled_alone(y, true, solve) } else { solve(y) }
}

pub(super) fn by_interior_point(
    y: &[f64],
    weights: Option<&[f64]>,
    band: &Band<'_>,
    tolerance: f64,
    penalty: Option<&Concave>,
) -> Estimate {
    let lattice =
        Lattice { filters: band.filters, positions: Shape::series(y.len() + 1 - band.taps), strip: 1, wraps: false };
    series_in_rounds(
        penalty,
        lattice,
        |w| band.responses(w),
        |bounds| {
            let (bounded, mut values) = (bounds.map(|bounds| band.bounded(bounds)), Vec::new());
            let report = banded::solve(y, weights, bounded.as_ref().unwrap_or(band), tolerance, &mut values);
            Estimate { values, report }
        },
    )
}
