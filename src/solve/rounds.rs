//! The rounds of a concave penalty, for the twin and for the direct solvers.

use std::ops::Range;

use super::Estimate;
use super::block::{Block, SolvedBlock};
use super::simd::SimdSolver;
use crate::operator::Float;
use crate::penalty::{Concave, Lattice, mix_by_product};
use crate::simd::zeros;

/// Has `solve` take each round's panel to its end. The ℓ1 norm has one round, and no bounds.
pub(crate) fn block_in_rounds<'a, T: Float>(
    simd: &'a SimdSolver<'a, T>,
    signals: Range<usize>,
    mut solve: impl FnMut(Block<'a, T>) -> SolvedBlock<T>,
) -> SolvedBlock<T> {
    let Some(weight_function) = simd.batch.problem.penalty.weight_function else {
        return solve(Block::new(simd, signals));
    };
    let (lattice, mut bounds) = (simd.batch.operator.lattice(), zeros(signals.len() * simd.atoms));
    bounds
        .chunks_exact_mut(simd.atoms)
        .for_each(|bounds| weight_function.first_bounds(&simd.parameters, lattice, bounds));
    let mut solved = solve(Block::new(simd, signals.clone()).bounded(bounds, weight_function.rounds == 1));
    for round in 2..=weight_function.rounds {
        let SolvedBlock { duals, responses: mut bounds, reports, .. } = solved;
        for responses in bounds.chunks_exact_mut(simd.atoms) {
            weight_function.reweigh(&simd.parameters, lattice, mix_by_product, responses);
        }
        solved =
            solve(Block::starting_at(simd, signals.clone(), duals).bounded(bounds, round == weight_function.rounds));
        solved.reports.iter_mut().zip(reports).for_each(|(report, earlier)| *report = report.after(earlier));
    }
    solved
}

/// The same for one series and a solver that needs no start. Responses and bounds go by position, then by filter.
pub(super) fn series_in_rounds(
    penalty: Option<&Concave>,
    lattice: Lattice,
    respond: impl Fn(&[f64]) -> Vec<f64>,
    solve: impl Fn(Option<&[f64]>) -> Estimate,
) -> Estimate {
    let Some(Concave { weight_function, parameters }) = penalty.filter(|_| lattice.atoms() > 0) else {
        return solve(None);
    };
    let mut bounds = vec![0.0; lattice.atoms()];
    weight_function.first_bounds(parameters, lattice, &mut bounds);
    let mut estimate = solve(Some(&bounds));
    for _ in 1..weight_function.rounds {
        bounds = respond(&estimate.values);
        weight_function.reweigh(parameters, lattice, mix_by_product, &mut bounds);
        let Estimate { values, report } = solve(Some(&bounds));
        estimate = Estimate { values, report: report.after(estimate.report) };
    }
    estimate
}
