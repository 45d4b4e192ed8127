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
//!
//! Implicit mode's fast path for the plain problem (McCann and Ravishankar 2020, arXiv:2006.05521).
//!
//! With the free atoms `F = {j : |z_j| < 1}` and `μ_F = D_F⁺ r`, it is `−(r − Dμ) zᵀ − ŵ μᵀ`.
//!
//! MINRES, for a symmetric system that may be indefinite (Paige and Saunders 1975, SIAM J. Numer. Anal. 12).

use super::objective::{Derivatives, Objective, Share};
use crate::linear::{combine, moved, scaled};
use crate::operator::{Float, Kernel};
use crate::scalar::reals;
use crate::signals::{dot, largest_magnitude};
use crate::simd::{add_scaled, zeros};
use crate::solve::{Batch, Block, Iteration, Parts, Report, SimdSolver, Solved, Status, solve_signal_with};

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

pub(super) fn differentiate_simd<T: Float>(batch: &Batch<'_>, objective: Objective<'_>, ridge: f64) -> Derivatives {
    let batch = &Batch { adaptive: true, ..*batch };
    let (simd, kernel) = (SimdSolver::<T>::new(batch), batch.operator.kernel_f64());
    let least_squares =
        LeastSquares { kernel: &*kernel, length: simd.length, atoms: simd.atoms, ridge: ridge / batch.step };
    Derivatives::from_panels(batch, |signals| {
        let mut solved = Block::new(&simd, signals.clone()).solve(Block::advance);
        let (denoised, duals) = (reals(&solved.denoised), reals(&solved.duals));
        let mut residual = objective.cotangent(&signals, &denoised);
        let multipliers = least_squares.project(&mut residual, &duals, &mut solved.reports);
        let (mut gradient, mut scratch) = (vec![0.0; batch.operator.weights().len()], zeros(0));
        kernel.correlate(&residual, &duals, &mut gradient, &mut scratch);
        kernel.correlate(&denoised, &multipliers, &mut gradient, &mut scratch);
        gradient.iter_mut().for_each(|value| *value = -*value);
        Share::new(&gradient, &residual, &denoised, solved.reports)
    })
}

struct LeastSquares<'a> {
    kernel: &'a dyn Kernel<f64>,
    length: usize,
    atoms: usize,
    ridge: f64,
}

impl LeastSquares<'_> {
    /// Returns `μ`, and turns `r` into `r − Dμ`. Conjugate gradients from zero stay in the range of
    /// `D_Fᵀ`, so they find the shortest `μ` even when the free atoms are dependent.
    fn project(&self, residual: &mut [f64], duals: &[f64], reports: &mut [Report]) -> Vec<f64> {
        let Self { kernel, length, atoms, ridge } = *self;
        let (count, mut scratch) = (duals.len() / atoms, zeros(0));
        let [mut multipliers, mut direction, mut descent] = [(); 3].map(|()| vec![0.0; duals.len()]);
        let mut image = vec![0.0; residual.len()];
        // Each signal's latest squared descent, until it has fallen to its target.
        let mut progress = vec![Some(f64::INFINITY); count];
        let mut targets = vec![None; count];
        for _ in 0..(10 * atoms.min(length) + 50).min(20_000) {
            descent.iter_mut().zip(&multipliers).for_each(|(descent, multiplier)| *descent = -ridge * multiplier);
            kernel.analyse(residual, &mut descent, &mut scratch);
            for (signal, (descent, direction)) in descent.chunks_mut(atoms).zip(direction.chunks_mut(atoms)).enumerate()
            {
                let Some(previous) = progress[signal] else { continue };
                let whole = dot(descent, descent);
                descent
                    .iter_mut()
                    .zip(&duals[signal * atoms..])
                    .filter(|(_, z)| z.abs() >= 1.0)
                    .for_each(|(value, _)| *value = 0.0);
                let size = dot(descent, descent);
                progress[signal] = (size > *targets[signal].get_or_insert(1e-22 * whole)).then_some(size);
                direction
                    .iter_mut()
                    .zip(descent)
                    .for_each(|(direction, descent)| *direction = *descent + size / previous * *direction);
            }
            if progress.iter().all(Option::is_none) {
                break;
            }
            kernel.synthesise(&direction, &mut image, &mut scratch);
            for (signal, (direction, image)) in direction.chunks(atoms).zip(image.chunks(length)).enumerate() {
                let Some(size) = progress[signal] else { continue };
                let step = size / (dot(image, image) + ridge * dot(direction, direction));
                add_scaled(&mut multipliers[signal * atoms..], step, direction);
                add_scaled(&mut residual[signal * length..], -step, image);
            }
        }
        for ((report, left), target) in reports.iter_mut().zip(progress).zip(targets) {
            // The target has digits to spare.
            if left.zip(target).is_some_and(|(left, target)| left > 1e8 * target) {
                report.status = Status::InnerLimit;
            }
        }
        multipliers
    }
}

/// The residual that is aimed for, and the one that will do, relative to the right-hand side.
const AIM: f64 = 1e-12;
const ENOUGH: f64 = 1e-7;

/// The `x` with `map(x) = target`, and whether it was found. The map's norm should be about 1.
pub(super) fn minres(map: impl Fn(&[f64]) -> Vec<f64>, target: &[f64]) -> (Vec<f64>, bool) {
    let (length, unit) = (target.len(), largest_magnitude(target));
    let mut x = vec![0.0; length];
    if !unit.is_normal() {
        return (x, unit.is_finite());
    }
    let norm = |values: &[f64]| dot(values, values).sqrt();
    let divided = |values: &[f64], by: f64| -> Vec<f64> { values.iter().map(|value| value / by).collect() };
    let target = divided(target, unit);
    let size = norm(&target);

    // Lanczos's vectors make the map tridiagonal, and the last two rotations make that triangular.
    let (mut vector, mut previous, mut beta) = (divided(&target, size), x.clone(), 0.0);
    let (mut directions, mut rotations, mut residual) = ([x.clone(), x.clone()], [(1.0, 0.0); 2], size);
    for _ in 0..(20 * length + 200).min(100_000) {
        let image = moved(&map(&vector), -beta, &previous);
        let alpha = dot(&image, &vector);
        let next = moved(&image, -alpha, &vector);
        let next_beta = norm(&next);

        let [(older_cos, older_sin), (cos, sin)] = rotations;
        let (far, near) = (older_sin * beta, cos * older_cos * beta + sin * alpha);
        let diagonal = cos * alpha - sin * older_cos * beta;
        let pivot = diagonal.hypot(next_beta);
        if !pivot.is_normal() {
            break;
        }
        let direction = divided(&moved(&moved(&vector, -near, &directions[1]), -far, &directions[0]), pivot);
        add_scaled(&mut x, residual * diagonal / pivot, &direction);
        residual *= -next_beta / pivot;
        if residual.abs() <= AIM * size {
            break;
        }
        (rotations, beta) = ([(cos, sin), (diagonal / pivot, next_beta / pivot)], next_beta);
        directions = [std::mem::take(&mut directions[1]), direction];
        previous = std::mem::replace(&mut vector, divided(&next, next_beta));
    }
    // The recurrence goes on falling after the true residual has stopped, and a huge `x` is all rounding.
    let found = norm(&moved(&map(&x), -1.0, &target)).max(f64::EPSILON * norm(&x)) <= ENOUGH * size;
    (divided(&x, unit.recip()), found)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, normal_matrix, stream};
    use crate::signals::Matrix;

    #[test]
    fn it_solves_an_indefinite_system_and_owns_up_to_one_with_no_solution() {
        let half = normal_matrix(30, 30, &mut stream(0, Purpose::Probe, 0)) / 15.0;
        let matrix = &half + half.transpose();
        let map = |x: &[f64]| -> Vec<f64> { (&matrix * Matrix::from_column_slice(30, 1, x)).data.into() };
        let wanted: Vec<f64> = (0..30).map(f64::from).collect();
        let (x, found) = minres(map, &map(&wanted));
        assert!(found && largest_magnitude(&moved(&x, -1.0, &wanted)) < 1e-8);
        assert!(!minres(|x| vec![x[0], 0.0], &[1.0, 1.0]).1);
        assert!(!minres(|x| vec![x[0], 1e-12 * x[1]], &[1.0, 1.0]).1);
    }
}
