//! Central differences of the iterations: `∂L/∂θ ≈ ⟨r, ŵ(θ + h) − ŵ(θ − h)⟩ / 2h` for each unknown `θ`, with the cotangent `r`.
//!
//! Each signal's count of iterations is held fixed, because a stop that moved between the two sides would show up as a
//! huge derivative.

use super::DerivativeReport;
use super::objective::{Derivatives, Objective};
use super::truncation::LateStarts;
use crate::error::{Error, Result};
use crate::linear::plus_scaled;
use crate::parallel;
use crate::signals::{dot, largest_magnitude};
use crate::solve::{Batch, Parts, Precision, Stop, iterate, iterate_with_duals};

pub(super) fn differentiate(batch: &Batch<'_>, objective: Objective<'_>) -> Result<Derivatives> {
    let rounds = batch.problem.penalty.rounds();
    if rounds > 1 && !matches!(batch.stop, Stop::Count(_)) {
        let message = "finite differences through rounds need a fixed count of iterations; give one";
        return Err(Error::Unsupported(message.into()));
    }
    let (solution, duals) = iterate_with_duals(batch);
    let length = batch.operator.length();
    let cotangent = objective.cotangent(&(0..batch.noisy.count()), solution.denoised.values());

    // Signals that stopped together are solved together.
    let iterations = |signal: &usize| solution.reports[*signal].iterations / rounds;
    let mut order = Vec::from_iter(0..batch.noisy.count());
    order.sort_by_key(iterations);
    let group = |signals: &[usize]| (Stop::Count(iterations(&signals[0])), batch.select(signals));
    let groups = Vec::from_iter(order.chunk_by(|a, b| iterations(a) == iterations(b)).map(group));
    let late_starts = batch.truncate.map(|_| parallel::map(&order, |&signal| LateStarts::new(batch, signal)));
    let denoise = |batch: &Batch<'_>| {
        if let Some(late_starts) = &late_starts {
            let parts = Parts::on_floats(batch);
            return Ok(late_starts.iter().flat_map(|late_starts| late_starts.solve(&parts, batch).denoised).collect());
        }
        let solutions = groups.iter().map(|(stop, selection)| iterate(&Batch { stop: *stop, ..batch.on(selection) }));
        Ok(Vec::from_iter(solutions.flat_map(|solution| solution.denoised.into_values())))
    };
    let derivative = |unknown: usize| -> Result<f64> {
        let step = DifferenceStep::new(batch, unknown);
        let change = plus_scaled(&step.evaluate(1.0, denoise)?, -1.0, &step.evaluate(-1.0, denoise)?);
        let term = |(change, signal): (&[f64], &usize)| dot(change, &cotangent[signal * length..]);
        Ok(change.chunks(length).zip(&order).map(term).sum::<f64>() / step.width)
    };
    let unknowns = parallel::try_map(0..batch.problem.unknown_count(), derivative)?;
    let report = DerivativeReport::unrolled(batch, &solution.reports, [4 * unknowns.len(), 2 * unknowns.len()]);
    Ok(Derivatives::in_unknowns(batch, unknowns, (solution, duals), report))
}

/// The step `h` of a central difference in one unknown.
pub(super) struct DifferenceStep<'a> {
    batch: &'a Batch<'a>,
    unknown: usize,
    size: f64,
    /// The distance `2h` between the two sides, as it is after rounding.
    pub width: f64,
}

impl<'a> DifferenceStep<'a> {
    pub fn new(batch: &'a Batch<'a>, unknown: usize) -> Self {
        let [weights, parameters] = batch.problem.unknowns();
        let is_weight = unknown < weights.len();
        let value = if is_weight { weights[unknown] } else { parameters[unknown - weights.len()] };
        let largest = largest_magnitude(if is_weight { weights } else { parameters });
        // A dictionary's weights share one unit, whereas the numbers of other parts may each have their own.
        let shares_unit = is_weight && batch.problem.dictionary().is_some();
        let scale = if shares_unit { largest } else { value.abs().max(1e-2 * largest) };
        // A little below the cube root of the machine epsilon, truncation and rounding errors are about equal.
        let relative = if batch.precision == Precision::F32 { 1e-3 } else { 1e-6 };
        let size = relative * if scale.is_normal() { scale } else { 1.0 };
        Self { batch, unknown, size, width: (value + size) - (value - size) }
    }

    /// Calls `function` on the batch with the unknown shifted by `multiple · h`.
    pub fn evaluate<R>(&self, multiple: f64, function: impl FnOnce(&Batch<'_>) -> Result<R>) -> Result<R> {
        let problem = self.batch.problem.shifted(self.unknown, multiple * self.size);
        let operator = problem.analysis.bind(self.batch.forward.shape)?;
        function(&Batch { problem: &problem, operator: &*operator, ..*self.batch })
    }
}
