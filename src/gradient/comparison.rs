//! How far apart two gradients are.
//!
//! How much two right gradients may differ at a kink. An excuse is measured, for each entry: it is how far
//! the gradient is seen to move under changes that would leave a smooth loss as it is.

use super::finite_difference::Nudge;
use super::objective::Objective;
use super::{Differentiator, Mode};
use crate::error::Result;
use crate::linear::{moved, scaled};
use crate::named::named_enum;
use crate::parallel;
use crate::problem::Problem;
use crate::random::{Purpose, normals, stream};
use crate::signals::{Shape, Signals, largest_magnitude};
use crate::solve::{Batch, Status};

named_enum! {
    /// What a difference between two gradients means.
    pub enum Verdict {
        /// They agree within the tolerance.
        Agree = "agree",
        /// They differ only where the loss has no derivative, or a finite difference crossed such a place.
        Kink = "kink",
        /// They differ because an inner solve stopped too early.
        Unconverged = "unconverged",
        /// One of them is wrong.
        Disagree = "disagree",
    }
}

/// Two gradients that should be equal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// The one under test.
    pub tested: &'static str,
    /// The one that it is held to.
    pub reference: &'static str,
    /// The largest difference, over the largest entry. Where kinks explain only some, the largest of the rest.
    pub relative_error: f64,
    /// The error that this pair may have.
    pub tolerance: f64,
    /// The row and column of that difference, from 0.
    pub worst_entry: (usize, usize),
    /// Whether that entry is one of the penalty's parameters, which count as one column, and not a weight.
    pub in_penalty: bool,
    /// What the difference means.
    pub verdict: Verdict,
    /// The evidence for the verdict, unless they agree.
    pub explanation: String,
}

impl Comparison {
    pub(super) fn explained(self, verdict: Verdict, explanation: String) -> Self {
        Self { verdict, explanation, ..self }
    }
}

/// A gradient in a problem's unknowns, or in its weights alone, and what it is called.
pub(super) type Named<'a> = (&'static str, &'a [f64]);

/// Measures the weights and the parameters each against their own kind.
pub(super) struct Yardstick {
    rows: usize,
    weights: usize,
    /// A gradient far below its natural size is all rounding, and has no relative error to speak of.
    floors: [f64; 2],
    /// What gradients are multiplied by to be shown.
    unit: f64,
}

impl Yardstick {
    /// For signals of this `size`, whose estimates are off by about `residual`.
    pub fn new(problem: &Problem, size: f64, residual: f64, unit: f64) -> Self {
        let floor = |values: &[f64]| 1e-3 * residual * size / largest_magnitude(values).max(residual);
        Self {
            rows: problem.weights().nrows(),
            weights: problem.weights().len(),
            floors: problem.unknowns().map(floor),
            unit,
        }
    }

    /// Each entry's difference, and the size that it is measured against.
    pub fn differences(&self, a: &[f64], b: &[f64]) -> Vec<(f64, f64)> {
        let kinds = [0..self.weights, self.weights..a.len()].into_iter().zip(self.floors);
        let of_kind = |(kind, floor): (std::ops::Range<usize>, f64)| {
            let scale = largest_magnitude(&a[kind.clone()]).max(largest_magnitude(&b[kind.clone()]));
            kind.map(move |i| ((a[i] - b[i]).abs(), scale.max(floor).max(f64::MIN_POSITIVE)))
        };
        kinds.flat_map(of_kind).collect()
    }

    pub fn compare(&self, tested: Named<'_>, reference: Named<'_>, tolerance: f64) -> Comparison {
        self.compare_among(tested, reference, tolerance, |_, _| true)
    }

    /// Only the entries that `counts` picks, from their index and by how much they are over the tolerance.
    pub fn compare_among(
        &self,
        (tested, a): Named<'_>,
        (reference, b): Named<'_>,
        tolerance: f64,
        counts: impl Fn(usize, f64) -> bool,
    ) -> Comparison {
        let (mut worst, mut relative_error) = (0, 0.0);
        for (i, (difference, scale)) in self.differences(a, b).into_iter().enumerate() {
            if difference / scale > relative_error && counts(i, difference - tolerance * scale) {
                (worst, relative_error) = (i, difference / scale);
            }
        }
        let in_penalty = worst >= self.weights;
        let worst_entry = if in_penalty { (worst - self.weights, 0) } else { (worst % self.rows, worst / self.rows) };
        let (verdict, explanation) = if relative_error <= tolerance {
            (Verdict::Agree, String::new())
        } else {
            (Verdict::Disagree, format!("{:.9e} against {:.9e}", a[worst] * self.unit, b[worst] * self.unit))
        };
        Comparison { tested, reference, relative_error, tolerance, worst_entry, in_penalty, verdict, explanation }
    }
}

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
