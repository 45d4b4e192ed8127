//! How much two right gradients may differ at a kink. An excuse is measured, for each entry: it is how far
//! the gradient is seen to move under changes that would leave a smooth loss as it is.

use super::finite_difference::Nudge;
use super::objective::Objective;
use super::{Differentiator, Mode};
use crate::error::Result;
use crate::linear::{moved, scaled};
use crate::parallel;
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

/// How far a gradient is unsettled.
pub(super) struct Doubt {
    pub by_entry: Vec<f64>,
    /// The signals that add to it.
    pub signals: Vec<usize>,
}

/// A gradient, and the changes that should hardly move it.
#[derive(Clone, Copy)]
pub(super) enum Shake {
    /// The exact one, of estimates that are off by about `residual`. Another start finds other duals where the
    /// free atoms are dependent, and a nudge to `y` tips an atom that is only just at its bound.
    Exact { residual: f64 },
    /// That of the iterations. A clip's input that equals its bound, as whole numbers make it, falls to
    /// either side by rounding, so a nudge of that order tips it.
    Unrolled,
}

impl Doubt {
    pub fn new(batch: &Batch<'_>, clean: &Signals, shake: Shake) -> Result<Self> {
        let spreads = parallel::try_map(0..clean.count(), |signal| spread(batch, clean, signal, shake))?;
        let mut doubt = Self { by_entry: vec![0.0; batch.problem.unknown_count()], signals: Vec::new() };
        for (signal, spread) in spreads.into_iter().enumerate() {
            let Some(spread) = spread else { continue };
            doubt.by_entry = moved(&doubt.by_entry, ALLOWANCE / clean.count() as f64, &spread);
            doubt.signals.push(signal);
        }
        Ok(doubt)
    }
}

/// How far one signal's gradient moves, or `None` if it is smooth.
fn spread(batch: &Batch<'_>, clean: &Signals, signal: usize, shake: Shake) -> Result<Option<Vec<f64>>> {
    /// A few trials show a kink. Many find the entries that several kinks move only together.
    const TRIALS: [usize; 2] = [4, 32];
    let (mut selection, clean, atoms) = (batch.select(&[signal]), clean.select(&[signal]), batch.operator.atoms());
    let y = selection.noisy.clone();
    let (mode, nudge, size) = match shake {
        Shake::Exact { residual } => (Mode::Implicit, 1e-5, residual),
        Shake::Unrolled => (Mode::Reverse, 1e-13, largest_magnitude(y.values())),
    };
    let solve = |batch: &Batch<'_>| Differentiator::new(mode).on_batch(batch, Objective::Loss(&clean));
    let central = solve(&batch.on(&selection))?;
    // Without a solution to its linear system, none of the signal's gradient can be trusted.
    let status = central.solution.summary().status;
    let unsolved = status == Status::InnerLimit;
    let mut spread: Vec<f64> = central.unknowns.iter().map(|value| if unsolved { value.abs() } else { 0.0 }).collect();

    let random = &mut stream(0, Purpose::Probe, signal);
    let mut far = scaled(10.0 * largest_magnitude(clean.values()) * batch.step.sqrt(), &normals(atoms, random));
    let penalty = &batch.problem.penalty;
    penalty.project(&penalty.first_terms(&penalty.parameters, batch.operator.atom_layout()), batch.step, &mut far);
    for trial in 1..=TRIALS[1] {
        // Rounding also tips ties that no one change of `y` does, so some nudges are no larger than it.
        let finer = if mode == Mode::Reverse && trial % 2 == 0 { 1e-2 } else { 1.0 };
        let noise = scaled(finer * nudge * size, &normals(y.length(), random));
        for side in [1.0, -1.0] {
            if mode == Mode::Implicit {
                let start = scaled(largest_magnitude(&far), &normals(atoms, random));
                selection.start = Some(Signals::trusted(Shape::series(atoms), start));
            }
            selection.noisy = Signals::trusted(y.shape(), moved(y.values(), side, &noise));
            let change = moved(&solve(&batch.on(&selection))?.unknowns, -1.0, &central.unknowns);
            spread.iter_mut().zip(change).for_each(|(most, change)| *most = most.max(change.abs()));
        }
        if trial == TRIALS[0] {
            if status.fell_short() {
                break;
            } else if largest_magnitude(&spread) <= 100.0 * nudge * largest_magnitude(&central.unknowns) {
                return Ok(None);
            }
        }
    }
    Ok(Some(spread))
}
