//! The iterative solvers of implicit mode's linear systems: conjugate gradients for the paper's problem, and MINRES for any.

use crate::linear::{divided, norm, plus_scaled};
use crate::operator::Kernel;
use crate::signals::{dot, largest_magnitude};
use crate::simd::{add_scaled, zeros};

/// The relative residual that a solve aims for by default, which is near the rounding of `f64`.
pub(super) const DEFAULT_TARGET: f64 = 1e-12;
/// The relative residual that is always accepted, which is well within the gradient check's tolerance.
const ACCEPTED_RESIDUAL: f64 = 1e-7;

/// How far one linear system was solved.
#[derive(Clone, Copy)]
pub(super) struct Convergence {
    /// The residual, relative to the right-hand side.
    pub residual: f64,
    pub iterations: usize,
}

/// Whether a solve that ended at this residual has failed. A recomputed residual may be a little above the target that was met.
pub(super) fn misses_target(residual: f64, target: f64) -> bool {
    residual > ACCEPTED_RESIDUAL.max(2.0 * target)
}

/// Returns `μ` for each of a block's `count` signals, and turns `r` into `r − Dμ`. Conjugate gradients from zero stay in the
/// range of `D_Fᵀ`, so they find the shortest `μ` even when the free atoms are dependent.
pub(super) fn fit_free_atoms(
    kernel: &dyn Kernel<f64>,
    [ridge, target]: [f64; 2],
    r: &mut [f64],
    z: &[f64],
    count: usize,
) -> (Vec<f64>, Vec<Convergence>) {
    let (length, atoms) = (r.len() / count, z.len() / count);
    let [mut mu, mut direction, mut descent] = [(); 3].map(|()| vec![0.0; z.len()]);
    let (mut image, mut scratch) = (vec![0.0; r.len()], zeros(0));
    // A signal's squared residual becomes `None` once it has fallen to its target.
    let mut residuals = vec![Some(f64::INFINITY); count];
    let mut initial = vec![None; count];
    let mut progress = vec![Convergence { residual: 0.0, iterations: 0 }; count];
    // In exact arithmetic, as many iterations as the rank would do. The rest allow for rounding.
    for _ in 0..(10 * atoms.min(length) + 50).min(20_000) {
        descent.iter_mut().zip(&mu).for_each(|(descent, mu)| *descent = -ridge * mu);
        kernel.analyse(r, &mut descent, &mut scratch);
        for (signal, descent) in descent.chunks_mut(atoms).enumerate() {
            let Some(previous) = residuals[signal] else { continue };
            let initial = *initial[signal].get_or_insert_with(|| dot(descent, descent).max(f64::MIN_POSITIVE));
            for (descent, _) in descent.iter_mut().zip(&z[signal * atoms..]).filter(|(_, z)| z.abs() >= 1.0) {
                *descent = 0.0;
            }
            let residual = dot(descent, descent);
            let relative = (residual / initial).sqrt();
            progress[signal] = Convergence { residual: relative, iterations: progress[signal].iterations + 1 };
            residuals[signal] = (relative > target).then_some(residual);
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
    (mu, progress)
}

/// Solves `map(x) = target` for a symmetric map that may be indefinite, to the relative residual `tolerance` (Paige and Saunders
/// 1975, SIAM J. Numer. Anal. 12). The map's norm should be about 1.
pub(super) fn minres(map: impl Fn(&[f64]) -> Vec<f64>, target: &[f64], tolerance: f64) -> (Vec<f64>, Convergence) {
    let mut x = vec![0.0; target.len()];
    let scale = largest_magnitude(target);
    if !scale.is_normal() {
        return (x, Convergence { residual: if scale.is_finite() { 0.0 } else { 1.0 }, iterations: 0 });
    }
    let target = divided(target, scale);
    let size = norm(&target);

    // Lanczos's vectors make the map tridiagonal, and the last two Givens rotations make that triangular.
    let (mut vector, mut previous) = (divided(&target, size), x.clone());
    let mut beta = 0.0;
    let mut directions = [x.clone(), x.clone()];
    let mut rotations = [(1.0, 0.0); 2];
    let mut residual = size;
    let mut iterations = 0;
    while iterations < (20 * target.len() + 200).min(100_000) {
        iterations += 1;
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
        if residual.abs() <= tolerance * size {
            break;
        }
        beta = next_beta;
        rotations = [(cos, sin), (diagonal / pivot, next_beta / pivot)];
        directions = [std::mem::take(&mut directions[1]), direction];
        previous = std::mem::replace(&mut vector, divided(&next, next_beta));
    }
    // The residual is recomputed, since the recurrence goes on falling after the true one has stopped. A huge `x` is all
    // rounding, and counts as a failure.
    let residual = norm(&plus_scaled(&map(&x), -1.0, &target)).max(f64::EPSILON * norm(&x)) / size;
    (divided(&x, scale.recip()), Convergence { residual, iterations })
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
        let (x, found) = minres(map, &map(&wanted), DEFAULT_TARGET);
        assert!(found.residual <= ACCEPTED_RESIDUAL && largest_magnitude(&plus_scaled(&x, -1.0, &wanted)) < 1e-8);
        assert!(minres(|x| vec![x[0], 0.0], &[1.0, 1.0], DEFAULT_TARGET).1.residual > ACCEPTED_RESIDUAL);
        assert!(minres(|x| vec![x[0], 1e-12 * x[1]], &[1.0, 1.0], DEFAULT_TARGET).1.residual > ACCEPTED_RESIDUAL);
    }
}
