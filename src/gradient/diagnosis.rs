//! Evidence that a loss has a kink, where two right gradients may differ.

use super::finite_difference::nudged;
use crate::error::Result;
use crate::operator::{Dictionary, Explicit};
use crate::scalar::passes;
use crate::signals::largest_magnitude;
use crate::solve::iteration::fista;
use crate::solve::{Batch, Stop};

/// Whether any clip, at any iteration, acts differently on the two sides of a finite difference.
pub(super) fn crosses_kink(dictionary: &Dictionary, batch: &Batch<'_>, weight: usize) -> Result<bool> {
    let (_, [below, above]) = nudged(dictionary, batch, weight);
    let explicit =
        |side: &Dictionary| side.operator(batch.noisy.shape()).map(|operator| Explicit::<f64>::constant(&*operator));
    let sides = [explicit(&below)?, explicit(&above)?];
    Ok((0..batch.noisy.count()).any(|signal| {
        let [below, above] = sides.each_ref().map(|d| {
            let mut masks = Vec::new();
            fista(d, batch, signal, |_, input| masks.extend(input.iter().map(|&value| passes(value, 1.0))));
            masks
        });
        below != above
    }))
}

/// Whether some signal's exact solution has dependent free atoms, or a bound that is only just active.
pub(super) fn is_degenerate(batch: &Batch<'_>) -> bool {
    const CLOSE: f64 = 1e-6;
    let exact = Batch { stop: Stop::Gap { tolerance: 1e-12, limit: 200_000 }, restart: true, ..*batch };
    let (d, matrix) = (Explicit::<f64>::constant(batch.operator), batch.operator.to_matrix());
    (0..batch.noisy.count()).any(|signal| {
        let solved = fista(&d, &exact, signal, |_, _| {});
        let responses = d.adjoint(&solved.denoised);
        let faint = CLOSE * largest_magnitude(&d.adjoint(batch.noisy.signal(signal)));
        let only_just = solved.dual.iter().zip(&responses).any(|(z, u)| z.abs() > 1.0 - CLOSE && u.abs() <= faint);
        let free: Vec<usize> = (0..matrix.ncols()).filter(|&atom| solved.dual[atom].abs() < 1.0).collect();
        // Free atoms that span everything pin the solution at zero, where the loss is flat.
        only_just
            || (!free.is_empty()
                && matrix.select_columns(&free).rank(CLOSE * matrix.amax()) < free.len().min(matrix.nrows()))
    })
}
