//! How much two right gradients may differ at a kink. An excuse is measured, for each entry: it is how far
//! the gradient is seen to move under changes that would leave a smooth loss as it is.

use rayon::prelude::*;

use super::finite_difference::Nudge;
use super::objective::Objective;
use super::{Differentiator, Mode};
use crate::error::Result;
use crate::linear::{moved, scaled};
use crate::random::{Purpose, normals, stream};
use crate::signals::{Shape, Signals, largest_magnitude};
use crate::solve::{Batch, Status};

/// A few trials need not meet the extremes, so what they find is allowed this many times over.
const ALLOWANCE: f64 = 3.0;

/// Whether one entry of the gradient, which is `central` here, moves enough within a finite difference's
/// step to explain the `excess`. The difference is the mean of the gradient along that step.
pub(super) fn bends_by(batch: &Batch<'_>, clean: &Signals, unknown: usize, central: f64, excess: f64) -> Result<bool> {
    let nudge = Nudge::new(batch, unknown);
    for side in [1.0, -1.0, 0.5, -0.5] {
        let there =
            nudge.by(side, |batch| Differentiator::new(Mode::Reverse).on_batch(batch, Objective::Loss(clean)))?;
        if ALLOWANCE * (there.unknowns[unknown] - central).abs() >= excess {
            return Ok(true);
        }
    }
    Ok(false)
}

/// How far the exact gradient is unsettled.
pub(super) struct Doubt {
    pub by_entry: Vec<f64>,
    /// The number of signals that add to it.
    pub signals: usize,
}

impl Doubt {
    /// `residual` is the typical error of an estimate.
    pub fn new(exact: &Batch<'_>, clean: &Signals, residual: f64) -> Result<Self> {
        let spreads = (0..clean.count()).into_par_iter().map(|signal| spread(exact, clean, signal, residual));
        let mut doubt = Self { by_entry: vec![0.0; exact.problem.unknown_count()], signals: 0 };
        for spread in spreads.collect::<Result<Vec<_>>>()?.into_iter().flatten() {
            doubt.by_entry = moved(&doubt.by_entry, ALLOWANCE / clean.count() as f64, &spread);
            doubt.signals += 1;
        }
        Ok(doubt)
    }
}

/// How far one signal's gradient moves, or `None` if it is smooth. Another start finds other duals where
/// the free atoms are dependent, and a nudge to `y` tips an atom that is only just at its bound.
fn spread(exact: &Batch<'_>, clean: &Signals, signal: usize, residual: f64) -> Result<Option<Vec<f64>>> {
    const TRIALS: usize = 4;
    const NUDGE: f64 = 1e-5;
    let (mut selection, clean, atoms) = (exact.select(&[signal]), clean.select(&[signal]), exact.operator.atoms());
    let solve = |batch: &Batch<'_>| Differentiator::new(Mode::Implicit).on_batch(batch, Objective::Loss(&clean));
    let (central, y) = (solve(&exact.on(&selection))?, selection.noisy.clone());
    // Without a solution to its linear system, none of the signal's gradient can be trusted.
    let unsolved = central.solution.summary().status == Status::InnerLimit;
    let mut spread: Vec<f64> = central.unknowns.iter().map(|value| if unsolved { value.abs() } else { 0.0 }).collect();

    let random = &mut stream(0, Purpose::Probe, signal);
    let mut far = scaled(10.0 * largest_magnitude(clean.values()) * exact.step.sqrt(), &normals(atoms, random));
    exact.problem.charge.project(exact.step, &mut far);
    for _ in 0..TRIALS {
        let noise = normals(y.length(), random);
        for side in [1.0, -1.0] {
            let start = scaled(largest_magnitude(&far), &normals(atoms, random));
            selection.start = Some(Signals::trusted(Shape::series(atoms), start));
            selection.noisy = Signals::trusted(y.shape(), moved(y.values(), side * NUDGE * residual, &noise));
            let change = moved(&solve(&exact.on(&selection))?.unknowns, -1.0, &central.unknowns);
            spread.iter_mut().zip(change).for_each(|(most, change)| *most = most.max(change.abs()));
        }
    }
    let is_smooth = largest_magnitude(&spread) <= 100.0 * NUDGE * largest_magnitude(&central.unknowns);
    Ok((!is_smooth || central.solution.summary().status.fell_short()).then_some(spread))
}
