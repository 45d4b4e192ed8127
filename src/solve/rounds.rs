//! The rounds of a concave penalty, for the twin and for the direct solvers.

use std::ops::Range;

use super::Estimate;
use super::panel::{Panel, SolvedPanel};
use super::twin::Twin;
use crate::operator::Float;
use crate::penalty::{Concave, Lattice, mix_by_product};
use crate::simd::zeros;

/// Has `solve` take each round's panel to its end. The ℓ1 norm has one round, and no bounds.
pub(crate) fn panel_in_rounds<'a, T: Float>(
    twin: &'a Twin<'a, T>,
    signals: Range<usize>,
    mut solve: impl FnMut(Panel<'a, T>) -> SolvedPanel<T>,
) -> SolvedPanel<T> {
    let Some(rule) = twin.batch.problem.charge.rule else { return solve(Panel::new(twin, signals)) };
    let (lattice, mut bounds) = (twin.batch.operator.lattice(), zeros(signals.len() * twin.atoms));
    bounds.chunks_exact_mut(twin.atoms).for_each(|bounds| rule.first_bounds(&twin.parameters, lattice, bounds));
    let mut solved = solve(Panel::new(twin, signals.clone()).bounded(bounds, rule.rounds == 1));
    for round in 2..=rule.rounds {
        let SolvedPanel { duals, responses: mut bounds, reports, .. } = solved;
        for responses in bounds.chunks_exact_mut(twin.atoms) {
            rule.reweigh(&twin.parameters, lattice, mix_by_product, responses);
        }
        solved = solve(Panel::starting_at(twin, signals.clone(), duals).bounded(bounds, round == rule.rounds));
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
    let Some(Concave { rule, parameters }) = penalty.filter(|_| lattice.atoms() > 0) else { return solve(None) };
    let mut bounds = vec![0.0; lattice.atoms()];
    rule.first_bounds(parameters, lattice, &mut bounds);
    let mut estimate = solve(Some(&bounds));
    for _ in 1..rule.rounds {
        bounds = respond(&estimate.values);
        rule.reweigh(parameters, lattice, mix_by_product, &mut bounds);
        let Estimate { values, report } = solve(Some(&bounds));
        estimate = Estimate { values, report: report.after(estimate.report) };
    }
    estimate
}
