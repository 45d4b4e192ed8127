//! Piggyback mode: the adjoints of [implicit mode](super::implicit) are iterated alongside the solve, with no tape (Griewank and
//! Faure 2003, "Piggyback differentiation and optimization"; Chambolle and Pock 2021, SIAM J. Imaging Sci. 14).
//!
//! The linearised optimality conditions are symmetric. So the adjoints `a` and `μ` are the tangents of `w` and `z` when the
//! term `−t⟨r, w⟩` is added to the objective, and the iteration on dual numbers finds them. Each iteration takes the cotangent
//! `r` at the `w` of the one before. In the paper's problem, with FISTA's `w_k = y − Dq_k` and `w_0 = w_1`, that is
//!
//! ```text
//! μ_k = mask_k ⊙ (ν_k + ηDᵀ(r(w_{k−1}) − Dν_k))       ν_{k+1} = μ_k + β_k (μ_k − μ_{k−1})       a = r(ŵ) − Dμ_K
//! ```
//!
//! Under a concave penalty, the cotangent of an earlier round is known only afterwards, so that round is run again with it.

use super::implicit::AdjointSweep;
use super::objective::{Contribution, Derivatives, Objective};
use super::optimality::Conditions;
use super::report::solve_products;
use super::{Accuracy, DerivativeReport};
use crate::scalar::{Dual1, reals, tangents, with_tangent};
use crate::solve::{Batch, Iteration, Parts, Solved, Tangents, solve_signal_with};

pub(super) fn differentiate(batch: &Batch<'_>, objective: Objective<'_>) -> Derivatives {
    let (parts, dual_parts) = (Parts::on_floats(batch), Parts::along(batch, Tangents::default()));
    let kernel = batch.operator.kernel_f64();
    let rounds = batch.problem.penalty.rounds();
    Derivatives::sum_over_signals(batch, |signal| {
        let cotangent = |w: &[f64]| objective.cotangent(&(signal..signal + 1), w);
        // Each round but the last is kept as its start and its estimate.
        let mut earlier = Vec::new();
        let last = solve_signal_with(&dual_parts, batch, signal, |start| {
            if earlier.len() + 1 == rounds {
                return solve_with_adjoints(start, batch, &cotangent);
            }
            let solved = start.clone().solve_round(batch, Iteration::advance);
            earlier.push((start, reals(&solved.denoised)));
            solved
        });
        let (denoised, duals, report) = (reals(&last.denoised), batch.kept_duals(last.last.duals()), last.report);

        let mut sweep = AdjointSweep::new(batch, &parts, &*kernel);
        // The adjoints take as many products as the values do, and the earlier rounds compute their values twice.
        let mut products = solve_products(batch, &report) + 2 * last.last.count + 1;
        let (mut solved, mut r, mut residual) = (last, cotangent(&denoised), 0.0_f64);
        loop {
            let conditions = Conditions::new(batch, &parts, signal, &solved);
            let adjoints = [tangents(&solved.denoised), tangents(solved.last.duals())];
            residual = residual.max(conditions.residual(&r, &adjoints));
            r = sweep.undo_round(&conditions, &adjoints, earlier.last().map(|(_, estimate)| &estimate[..]));
            let Some((start, _)) = earlier.pop() else { break };
            solved = solve_with_adjoints(start, batch, &|_| r.clone());
            products += 4 * solved.last.count + 2;
        }
        let accuracy = DerivativeReport::new(vec![Accuracy::Approximate { residual }], products + sweep.products);
        sweep.add_to(Contribution {
            denoised,
            duals,
            reports: vec![report],
            report: accuracy,
            ..Contribution::default()
        })
    })
}

/// Solves one round. The tangents of the result's estimate and duals are the adjoints `a` and `μ`.
fn solve_with_adjoints<'a>(
    start: Iteration<'a, Dual1>,
    batch: &Batch<'a>,
    cotangent: &dyn Fn(&[f64]) -> Vec<f64>,
) -> Solved<'a, Dual1> {
    let linear_term_at = |w: &[Dual1]| cotangent(&reals(w)).into_iter().map(|r| with_tangent(0.0, r)).collect();
    let mut solved = start.solve_round(batch, |iteration| {
        iteration.linear_term = if iteration.count == 0 {
            linear_term_at(&iteration.estimate())
        } else {
            linear_term_at(iteration.primal())
        };
        iteration.advance();
    });
    solved.last.linear_term = linear_term_at(&solved.denoised);
    Solved { denoised: solved.last.estimate(), ..solved }
}
