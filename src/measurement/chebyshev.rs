//! A rough solve of `(I + τQ) x = b` that is a fixed polynomial in `Q`, and so is linear and symmetric.
//!
//! With about `√(τ‖Q‖)` terms, each eigenvector's share is right to within 40% (Saad 2003, "Iterative methods for
//! sparse linear systems", section 12.3). It never passes that of `(I + τQ/2)⁻¹`, as the iteration needs.

use crate::simd::{Number, mix};

/// `curve` gives `Q v`, and `stiffness` bounds `τ‖Q‖`.
pub(super) fn solve<S: Number>(b: Vec<S>, tau: f64, stiffness: f64, curve: impl Fn(&[S]) -> Vec<S>) -> Vec<S> {
    let (centre, radius) = (1.0 + 0.5 * stiffness, 0.5 * stiffness);
    let (mut residual, mut ratio) = (b, radius / centre);
    let mut step: Vec<S> = residual.iter().map(|&value| value * S::constant(centre.recip())).collect();
    let mut x = step.clone();
    for _ in 1..(1.0 + stiffness).sqrt().round() as usize {
        mix(1.0, &mut residual, -1.0, &step);
        mix(1.0, &mut residual, -tau, &curve(&step));
        let next = (2.0 * centre / radius - ratio).recip();
        mix(next * ratio, &mut step, 2.0 * next / radius, &residual);
        mix(1.0, &mut x, 1.0, &step);
        ratio = next;
    }
    x
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_eigenvector_is_solved_roughly_and_safely() {
        let eigenvalues: Vec<f64> = (0..=2000).map(|at| (f64::from(at) / 2000.0).powi(2)).collect();
        for tau in (-20..70).map(|power| 1.13f64.powi(power)) {
            let curve = |v: &[f64]| v.iter().zip(&eigenvalues).map(|(v, q)| v * q).collect();
            for (x, q) in solve(vec![1.0; eigenvalues.len()], tau, tau, curve).into_iter().zip(&eigenvalues) {
                assert!((x * (1.0 + tau * q) - 1.0).abs() < 0.39 && x * (1.0 + 0.5 * tau * q) <= 1.0, "{tau} {q} {x}");
            }
        }
    }
}
