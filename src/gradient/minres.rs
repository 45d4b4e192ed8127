//! MINRES, for a symmetric system that may be indefinite (Paige and Saunders 1975, SIAM J. Numer. Anal. 12).

use crate::linear::moved;
use crate::signals::{dot, largest_magnitude};
use crate::simd::add_scaled;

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
