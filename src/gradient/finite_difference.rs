//! Central differences of the iterations, one unknown at a time.

use super::objective::{Derivatives, Objective};
use crate::error::{Error, Result};
use crate::linear::moved;
use crate::parallel;
use crate::signals::{dot, largest_magnitude};
use crate::solve::{Batch, Precision, Stop, iterate};

pub(super) fn differentiate(batch: &Batch<'_>, objective: Objective<'_>) -> Result<Derivatives> {
    let rounds = batch.problem.penalty.rounds();
    if rounds > 1 && !matches!(batch.stop, Stop::Count(_)) {
        let message = "finite differences through rounds need a fixed count of iterations; give one";
        return Err(Error::Unsupported(message.into()));
    }
    let (solution, length) = (iterate(batch), batch.operator.length());
    let cotangent = objective.cotangent(&(0..batch.noisy.count()), solution.denoised.values());
    // Each signal's count is held fixed, because a stop that moved between the two sides would show up
    // as a huge derivative. Those that stopped together are solved together.
    let iterations = |signal: &usize| solution.reports[*signal].iterations / rounds;
    let mut order: Vec<usize> = (0..batch.noisy.count()).collect();
    order.sort_by_key(iterations);
    let groups: Vec<_> =
        order.chunk_by(|a, b| iterations(a) == iterations(b)).map(|signals| (signals, batch.select(signals))).collect();
    let denoise = |batch: &Batch<'_>| {
        let solutions = groups.iter().map(|(signals, selection)| {
            iterate(&Batch { stop: Stop::Count(iterations(&signals[0])), ..batch.on(selection) })
        });
        Ok(solutions.flat_map(|solution| solution.denoised.into_values()).collect::<Vec<f64>>())
    };
    let derivative = |unknown: usize| -> Result<f64> {
        let nudge = Nudge::new(batch, unknown);
        let change = moved(&nudge.by(1.0, denoise)?, -1.0, &nudge.by(-1.0, denoise)?);
        let terms =
            change.chunks(length).zip(&order).map(|(change, signal)| dot(change, &cotangent[signal * length..]));
        Ok(terms.sum::<f64>() / nudge.width())
    };
    let gradient = parallel::try_map(0..batch.problem.unknown_count(), derivative)?;
    Ok(Derivatives::in_unknowns(gradient, solution))
}

/// A small change to one of a problem's unknowns.
pub(super) struct Nudge<'a> {
    batch: &'a Batch<'a>,
    unknown: usize,
    value: f64,
    size: f64,
}

impl<'a> Nudge<'a> {
    pub fn new(batch: &'a Batch<'a>, unknown: usize) -> Self {
        let [weights, parameters] = batch.problem.unknowns();
        let (peers, index) = unknown.checked_sub(weights.len()).map_or((weights, unknown), |index| (parameters, index));
        let (value, largest) = (peers[index], largest_magnitude(peers));
        // A dictionary's weights share one unit, and those of other parts need not.
        let shares_unit = unknown < weights.len() && batch.problem.dictionary().is_some();
        let scale = if shares_unit { largest } else { value.abs().max(1e-2 * largest) };
        let relative = if batch.precision == Precision::F32 { 1e-3 } else { 1e-6 };
        Self { batch, unknown, value, size: relative * if scale.is_normal() { scale } else { 1.0 } }
    }

    /// The distance between the two sides, as it is after rounding.
    pub fn width(&self) -> f64 {
        (self.value + self.size) - (self.value - self.size)
    }

    /// Works on the batch with the unknown moved by this many nudges.
    pub fn by<R>(&self, nudges: f64, work: impl FnOnce(&Batch<'_>) -> Result<R>) -> Result<R> {
        let mut problem = self.batch.problem.clone();
        problem.unknowns_mut().skip(self.unknown).take(1).for_each(|value| *value += nudges * self.size);
        let operator = problem.analysis.bind(self.batch.forward.shape)?;
        work(&Batch { problem: &problem, operator: &*operator, ..*self.batch })
    }
}
