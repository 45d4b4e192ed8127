//! Linear maps that are known only by their products, and estimates of their norms.

use crate::signals::{Matrix, dot, largest_magnitude};

/// A fixed vector without symmetry, from which power iterations start.
pub(crate) fn scrambled(length: usize) -> Vec<f64> {
    (1..=length).map(|index| ((index * index) as f64 * 0.618_033_988_749_895).fract() - 0.5).collect()
}

/// Estimates the top eigenvalue of a positive semidefinite map from below, improving `vector`.
pub(crate) fn power_iteration(vector: &mut Vec<f64>, rounds: usize, mut map: impl FnMut(&[f64]) -> Vec<f64>) -> f64 {
    let norm = |values: &[f64]| dot(values, values).sqrt();
    let mut estimate = 0.0;
    for _ in 0..rounds {
        let image = map(vector);
        let size = norm(&image);
        if !size.is_normal() {
            break;
        }
        estimate = size / norm(vector);
        *vector = image.iter().map(|value| value / size).collect();
    }
    estimate
}

/// The same from a fixed start, by Lanczos's method. From a random start, 64 rounds are within 2% but
/// for a chance of `1e-7 · √length` (Kuczyński and Woźniakowski 1992, SIAM J. Matrix Anal. Appl. 13).
pub(crate) fn lanczos(length: usize, rounds: usize, mut map: impl FnMut(&[f64]) -> Vec<f64>) -> f64 {
    let (mut next, mut vector) = (scrambled(length), vec![0.0; length]);
    let (mut tridiagonal, mut unit) = (Matrix::zeros(rounds + 1, rounds + 1), None);
    let mut size = dot(&next, &next).sqrt();
    for round in 0..rounds {
        let previous = std::mem::replace(&mut vector, next.iter().map(|value| value / size).collect());
        next = map(&vector);
        // Keeps the squares in range.
        let unit = *unit.get_or_insert(largest_magnitude(&next).max(f64::MIN_POSITIVE));
        let along = dot(&next, &vector) / unit;
        (0..length).for_each(|i| next[i] = next[i] / unit - along * vector[i] - size * previous[i]);
        size = dot(&next, &next).sqrt();
        if !size.is_finite() {
            return f64::INFINITY;
        }
        tridiagonal[(round, round)] = along;
        if size <= 1e-10 * along || round + 1 == rounds {
            break;
        }
        (tridiagonal[(round + 1, round)], tridiagonal[(round, round + 1)]) = (size, size);
    }
    tridiagonal.symmetric_eigenvalues().max() * unit.unwrap_or(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lanczos_finds_the_top_of_a_crowded_spectrum_at_any_scale() {
        for (length, top) in [(1, 3.0), (5, 1e200), (2000, 1e-200), (7, 0.0)] {
            let ramp = |vector: &[f64]| (1..=length).map(|i| top * i as f64 / length as f64 * vector[i - 1]).collect();
            let estimate = lanczos(length, 64, ramp);
            assert!(estimate <= top * (1.0 + 1e-12) && estimate >= 0.995 * top, "{estimate:e} for {top:e}");
        }
    }
}
