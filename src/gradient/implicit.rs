//! Implicit mode: the gradient of the exact solution, from its optimality conditions.
//!
//! Let `J` be the projection's Jacobian at `z + (η/τ)Dᵀŵ`, `Q` the data term's Hessian, and `M` the mask of the samples that
//! the box constraint leaves free. For a cotangent `r`, the adjoint of the conditions is a symmetric system, which MINRES
//! solves with a ridge on both diagonal blocks:
//!
//! ```text
//! [ τMQM + I − M    √η MDJ     ] [a]   [τMr]
//! [ √η JDᵀM         −J(I − J)  ] [ν] = [ 0 ]
//! ```
//!
//! With `μ = (√η/τ) Jν`, the gradient is `−a zᵀ − ŵ μᵀ` in `D`, and `ΩAa` in `y`. Under a concave penalty, a round's
//! gradient in its bounds gives the `r` of the round before.
//!
//! In the paper's problem, `J` is the mask of the free atoms `F = {j : |z_j| < 1}`, and the system is one of least squares:
//! `μ_F = D_F⁺ r` and `a = r − Dμ` (McCann and Ravishankar 2020, arXiv:2006.05521). The fast path solves that by conjugate
//! gradients, on a block of signals at once.

use super::krylov::{fit_free_atoms, minres};
use super::objective::{Contribution, Derivatives, Objective};
use crate::linear::{combine, plus_scaled, scaled};
use crate::operator::Float;
use crate::scalar::reals;
use crate::simd::{add_scaled, zeros};
use crate::solve::{Batch, Block, Iteration, Parts, SimdSolver, Solved, Status, solve_signal_with};

pub(super) fn differentiate<T: Float>(batch: &Batch<'_>, objective: Objective<'_>, ridge: f64) -> Derivatives {
    // Only the solution is differentiated, so the solver is free to restart and to adapt its steps.
    let batch = &Batch { adaptive: true, ..*batch };
    if !(batch.runs_simd() && batch.problem.is_plain()) {
        return differentiate_generic(batch, objective, ridge);
    }
    let solver = SimdSolver::<T>::new(batch);
    let kernel = batch.operator.kernel_f64();
    Derivatives::sum_over_blocks(batch, |signals| {
        let mut solved = Block::new(&solver, signals.clone()).solve(Block::advance);
        let (w, z) = (reals(&solved.denoised), reals(&solved.duals));
        let mut a = objective.cotangent(&signals, &w);
        let mu = fit_free_atoms(&*kernel, ridge / batch.step, &mut a, &z, &mut solved.reports);
        let (mut gradient, mut scratch) = (vec![0.0; batch.operator.weights().len()], zeros(0));
        kernel.correlate(&a, &z, &mut gradient, &mut scratch);
        kernel.correlate(&w, &mu, &mut gradient, &mut scratch);
        Contribution::new(&scaled(-1.0, &gradient), &a, &w, solved.reports)
    })
}

fn differentiate_generic(batch: &Batch<'_>, objective: Objective<'_>, ridge: f64) -> Derivatives {
    let parts = Parts::on_floats(batch);
    let kernel = batch.operator.kernel_f64();
    let layout = batch.operator.atom_layout();
    let (d, penalty) = (&parts.dictionary, &batch.problem.penalty);
    Derivatives::sum_over_signals(batch, |signal| {
        let mut rounds = Vec::new();
        let Solved { denoised, mut report, .. } = solve_signal_with(&parts, batch, signal, |start| {
            rounds.push_mut(start.solve_round(batch, Iteration::advance)).clone()
        });
        let mut r = objective.cotangent(&(signal..signal + 1), &denoised);
        let [mut weights_bar, mut parameters_bar] = batch.problem.unknowns().map(|values| vec![0.0; values.len()]);
        let mut y_bar = vec![0.0; batch.noisy.length()];
        while let Some(Solved { denoised: w, last, .. }) = rounds.pop() {
            let (z, terms, data_term) = (last.duals(), &last.terms, &last.data_term);
            let (tau, root_eta) = (data_term.step, batch.step.sqrt());
            let dual_step = batch.step / tau;
            let input = plus_scaled(z, dual_step, &d.adjoint(&w));
            let j = |direction: &[f64]| penalty.derivative(terms, dual_step, &input, direction);
            let mask = |values: &[f64]| combine(&w, values, |w, value| if data_term.is_free(w) { value } else { 0.0 });

            // The block `I − M` is left out, because every vector starts at zero on the constrained samples and stays so.
            let system = |vector: &[f64]| {
                let (a, nu) = vector.split_at(w.len());
                let j_nu = j(nu);
                let diagonal = plus_scaled(&scaled(tau, &data_term.hessian_product(a)), ridge, a);
                let top = mask(&plus_scaled(&diagonal, root_eta, &d.apply(&j_nu)));
                let bottom =
                    j(&plus_scaled(&plus_scaled(&scaled(root_eta, &d.adjoint(a)), -1.0, nu), 1.0 - ridge, &j_nu));
                [top, bottom].concat()
            };
            let (solution, converged) = minres(system, &[mask(&scaled(tau, &r)), vec![0.0; z.len()]].concat());
            if !converged {
                report.status = Status::InnerLimit;
            }
            let (a, nu) = solution.split_at(w.len());
            let mu = scaled(root_eta / tau, &j(nu));
            kernel.correlate(&scaled(-1.0, a), z, &mut weights_bar, &mut zeros(0));
            kernel.correlate(&w, &scaled(-1.0, &mu), &mut weights_bar, &mut zeros(0));
            add_scaled(&mut y_bar, 1.0, &data_term.weighted_product(a));

            // The penalty's terms come from the previous round's responses, or in the first round from its parameters.
            let z_bar = scaled(-1.0, &plus_scaled(&d.adjoint(a), dual_step.recip(), &mu));
            let mut terms_bar = vec![0.0; terms.len()];
            penalty.pull_back(terms, dual_step, &input, &z_bar, &mut terms_bar);
            if let Some(previous) = rounds.last() {
                penalty.pull_back_next_terms(
                    layout,
                    &d.adjoint(&previous.denoised),
                    &mut terms_bar,
                    &mut parameters_bar,
                );
                kernel.correlate(&previous.denoised, &terms_bar, &mut weights_bar, &mut zeros(0));
                r = d.apply(&terms_bar);
            } else {
                penalty.pull_back_first_terms(layout, &terms_bar, &mut parameters_bar);
            }
        }
        Contribution::new(&[weights_bar, parameters_bar].concat(), &y_bar, &denoised, vec![report])
    })
}
