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

use super::objective::{Contribution, Derivatives, Objective};
use crate::linear::{combine, divided, norm, plus_scaled, scaled};
use crate::operator::{Float, Kernel};
use crate::scalar::reals;
use crate::signals::{dot, largest_magnitude};
use crate::simd::{add_scaled, zeros};
use crate::solve::{Batch, Block, Iteration, Parts, Report, SimdSolver, Solved, Status, solve_signal_with};

/// The relative residuals that MINRES aims for, and that it accepts. The first is near the rounding of `f64`, and the second
/// is well within the gradient check's tolerance.
const MINRES_TARGET: f64 = 1e-12;
const MINRES_TOLERANCE: f64 = 1e-7;
/// The squared relative residual that conjugate gradients aim for, and the factor by which they may miss it. The accepted
/// residual is then that of MINRES.
const CG_TARGET: f64 = 1e-22;
const CG_SLACK: f64 = 1e8;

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

/// Returns `μ` for each signal of a block, and turns `r` into `r − Dμ`. Conjugate gradients from zero stay in the range of
/// `D_Fᵀ`, so they find the shortest `μ` even when the free atoms are dependent.
fn fit_free_atoms(kernel: &dyn Kernel<f64>, ridge: f64, r: &mut [f64], z: &[f64], reports: &mut [Report]) -> Vec<f64> {
    let count = reports.len();
    let (length, atoms) = (r.len() / count, z.len() / count);
    let [mut mu, mut direction, mut descent] = [(); 3].map(|()| vec![0.0; z.len()]);
    let (mut image, mut scratch) = (vec![0.0; r.len()], zeros(0));
    // A signal's squared residual becomes `None` once it has fallen to its target, which the first iteration sets.
    let mut residuals = vec![Some(f64::INFINITY); count];
    let mut targets = vec![None; count];
    // In exact arithmetic, as many iterations as the rank would do. The rest allow for rounding.
    for _ in 0..(10 * atoms.min(length) + 50).min(20_000) {
        descent.iter_mut().zip(&mu).for_each(|(descent, mu)| *descent = -ridge * mu);
        kernel.analyse(r, &mut descent, &mut scratch);
        for (signal, descent) in descent.chunks_mut(atoms).enumerate() {
            let Some(previous) = residuals[signal] else { continue };
            let target = *targets[signal].get_or_insert_with(|| CG_TARGET * dot(descent, descent));
            for (descent, _) in descent.iter_mut().zip(&z[signal * atoms..]).filter(|(_, z)| z.abs() >= 1.0) {
                *descent = 0.0;
            }
            let residual = dot(descent, descent);
            residuals[signal] = (residual > target).then_some(residual);
            for (direction, descent) in direction[signal * atoms..].iter_mut().zip(descent) {
                *direction = *descent + residual / previous * *direction;
            }
        }
        if residuals.iter().all(Option::is_none) {
            break;
        }
        kernel.synthesise(&direction, &mut image, &mut scratch);
        for (signal, (direction, image)) in direction.chunks(atoms).zip(image.chunks(length)).enumerate() {
            let Some(residual) = residuals[signal] else { continue };
            let step = residual / (dot(image, image) + ridge * dot(direction, direction));
            add_scaled(&mut mu[signal * atoms..], step, direction);
            add_scaled(&mut r[signal * length..], -step, image);
        }
    }
    for ((report, residual), target) in reports.iter_mut().zip(residuals).zip(targets) {
        if residual.zip(target).is_some_and(|(residual, target)| residual > CG_SLACK * target) {
            report.status = Status::InnerLimit;
        }
    }
    mu
}

/// Solves `map(x) = target` for a symmetric map that may be indefinite, and tells whether it converged (Paige and Saunders
/// 1975, SIAM J. Numer. Anal. 12). The map's norm should be about 1.
fn minres(map: impl Fn(&[f64]) -> Vec<f64>, target: &[f64]) -> (Vec<f64>, bool) {
    let mut x = vec![0.0; target.len()];
    let scale = largest_magnitude(target);
    if !scale.is_normal() {
        return (x, scale.is_finite());
    }
    let target = divided(target, scale);
    let size = norm(&target);

    // Lanczos's vectors make the map tridiagonal, and the last two Givens rotations make that triangular.
    let (mut vector, mut previous) = (divided(&target, size), x.clone());
    let mut beta = 0.0;
    let mut directions = [x.clone(), x.clone()];
    let mut rotations = [(1.0, 0.0); 2];
    let mut residual = size;
    for _ in 0..(20 * target.len() + 200).min(100_000) {
        let image = plus_scaled(&map(&vector), -beta, &previous);
        let alpha = dot(&image, &vector);
        let next = plus_scaled(&image, -alpha, &vector);
        let next_beta = norm(&next);

        let [(older_cos, older_sin), (cos, sin)] = rotations;
        let (two_above, above) = (older_sin * beta, cos * older_cos * beta + sin * alpha);
        let diagonal = cos * alpha - sin * older_cos * beta;
        let pivot = diagonal.hypot(next_beta);
        if !pivot.is_normal() {
            break;
        }
        let direction =
            divided(&plus_scaled(&plus_scaled(&vector, -above, &directions[1]), -two_above, &directions[0]), pivot);
        add_scaled(&mut x, residual * diagonal / pivot, &direction);
        residual *= -next_beta / pivot;
        if residual.abs() <= MINRES_TARGET * size {
            break;
        }
        beta = next_beta;
        rotations = [(cos, sin), (diagonal / pivot, next_beta / pivot)];
        directions = [std::mem::take(&mut directions[1]), direction];
        previous = std::mem::replace(&mut vector, divided(&next, next_beta));
    }
    // The residual is recomputed, since the recurrence goes on falling after the true one has stopped. A huge `x` is all
    // rounding, and counts as a failure.
    let converged = norm(&plus_scaled(&map(&x), -1.0, &target)).max(f64::EPSILON * norm(&x)) <= MINRES_TOLERANCE * size;
    (divided(&x, scale.recip()), converged)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, normal_matrix, stream};
    use crate::signals::Matrix;

    #[test]
    fn minres_solves_an_indefinite_system_and_reports_one_with_no_solution() {
        let half = normal_matrix(30, 30, &mut stream(0, Purpose::Probe, 0)) / 15.0;
        let matrix = &half + half.transpose();
        let map = |x: &[f64]| -> Vec<f64> { (&matrix * Matrix::from_column_slice(30, 1, x)).data.into() };
        let wanted: Vec<f64> = (0..30).map(f64::from).collect();
        let (x, found) = minres(map, &map(&wanted));
        assert!(found && largest_magnitude(&plus_scaled(&x, -1.0, &wanted)) < 1e-8);
        assert!(!minres(|x| vec![x[0], 0.0], &[1.0, 1.0]).1);
        assert!(!minres(|x| vec![x[0], 1e-12 * x[1]], &[1.0, 1.0]).1);
    }
}
