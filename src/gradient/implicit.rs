//! The gradient of the exact solution, from the conditions that it meets.
//!
//! Let `J` be the projection's Jacobian at `v = z + (η/τ)Dᵀŵ`, and `M` the mask of the samples that the
//! range leaves free. For a cotangent `r`, the conditions' adjoint is the symmetric system
//!
//! ```text
//! [ τMQM + I − M    √η MDJ     ] [a]   [τMr]
//! [ √η JDᵀM         −J(I − J)  ] [ν] = [ 0 ]
//! ```
//!
//! With `μ = (√η/τ) Jν`, the gradient is `−a zᵀ − ŵ μᵀ` in `D`, and `ΩAa` in `y`. For ℓ1, `J` is the mask
//! of the free atoms `F`, and the system is `[Q, D_F; D_Fᵀ, 0] [a; μ] = [r; 0]`.
//!
//! Under a concave penalty, a round's gradient in its bounds gives the `r` of the round before.

use super::minres::minres;
use super::objective::{Derivatives, Objective, Share};
use crate::linear::{combine, moved, scaled};
use crate::simd::{add_scaled, zeros};
use crate::solve::Iteration;
use crate::solve::{Batch, Parts, Solved, Status, solve_signal_with};

/// `ridge` is added to both blocks of the diagonal, with their signs.
pub(super) fn differentiate(batch: &Batch<'_>, objective: Objective<'_>, ridge: f64) -> Derivatives {
    let batch = &Batch { adaptive: true, ..*batch };
    let (parts, kernel, penalty) = (Parts::on_floats(batch), batch.operator.kernel_f64(), &batch.problem.penalty);
    let (d, atom_layout) = (&parts.dictionary, batch.operator.atom_layout());
    Derivatives::from_signals(batch, |signal| {
        let mut rounds = Vec::new();
        let Solved { denoised, mut report, .. } = solve_signal_with(&parts, batch, signal, |start| {
            rounds.push_mut(start.solve_round(batch, Iteration::advance)).clone()
        });
        let mut r = objective.cotangent(&(signal..signal + 1), &denoised);
        let [mut by_weight, mut by_parameter] = batch.problem.unknowns().map(|values| vec![0.0; values.len()]);
        let mut by_reading = vec![0.0; batch.noisy.length()];
        while let Some(round) = rounds.pop() {
            let Multipliers { a, mu, mut terms_bar, converged } = Multipliers::new(batch, &round, &r, ridge);
            if !converged {
                report.status = Status::InnerLimit;
            }
            kernel.correlate(&scaled(-1.0, &a), round.last.duals(), &mut by_weight, &mut zeros(0));
            kernel.correlate(&round.denoised, &scaled(-1.0, &mu), &mut by_weight, &mut zeros(0));
            add_scaled(&mut by_reading, 1.0, &round.last.data_term.weighted_product(&a));
            if let Some(Solved { denoised: w, .. }) = rounds.last() {
                penalty.pull_back_next_terms(atom_layout, &d.adjoint(w), &mut terms_bar, &mut by_parameter);
                kernel.correlate(w, &terms_bar, &mut by_weight, &mut zeros(0));
                r = d.apply(&terms_bar);
            } else {
                penalty.pull_back_first_terms(atom_layout, &terms_bar, &mut by_parameter);
            }
        }
        Share::new(&[by_weight, by_parameter].concat(), &by_reading, &denoised, vec![report])
    })
}

/// The solution of one round's system, and the gradient in its penalty's terms.
struct Multipliers {
    a: Vec<f64>,
    mu: Vec<f64>,
    terms_bar: Vec<f64>,
    converged: bool,
}

impl Multipliers {
    fn new(batch: &Batch<'_>, Solved { denoised: w, last, .. }: &Solved<'_, f64>, r: &[f64], ridge: f64) -> Self {
        let (Iteration { parts, data_term, terms, .. }, penalty) = (last, &batch.problem.penalty);
        let z = last.duals();
        let (d, root, tau) = (&parts.dictionary, batch.step.sqrt(), data_term.step);
        let dual_step = batch.step / tau;
        let input = moved(z, dual_step, &d.adjoint(w));
        let j = |direction: &[f64]| penalty.derivative(terms, dual_step, &input, direction);
        let mask = |values: &[f64]| combine(w, values, |w, value| if data_term.is_free(w) { value } else { 0.0 });

        // Both sides start at zero on the held samples, and stay so.
        let system = |vector: &[f64]| {
            let (a, nu) = vector.split_at(w.len());
            let j_nu = j(nu);
            let top = moved(&moved(&scaled(tau, &data_term.hessian_product(a)), ridge, a), root, &d.apply(&j_nu));
            let bottom = j(&moved(&moved(&scaled(root, &d.adjoint(a)), -1.0, nu), 1.0 - ridge, &j_nu));
            [mask(&top), bottom].concat()
        };
        let (mut a, converged) = minres(system, &[mask(&scaled(tau, r)), vec![0.0; z.len()]].concat());
        let (mu, mut terms_bar) = (scaled(root / tau, &j(&a.split_off(w.len()))), vec![0.0; terms.len()]);
        let z_bar = scaled(-1.0, &moved(&d.adjoint(&a), dual_step.recip(), &mu));
        penalty.pull_back(terms, dual_step, &input, &z_bar, &mut terms_bar);
        Self { a, mu, terms_bar, converged }
    }
}
