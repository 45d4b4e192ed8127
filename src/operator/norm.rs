//! Estimates of the top eigenvalue of a map that is known only by its products.

/// A fixed vector without symmetry, from which power iterations start.
pub(super) fn scrambled(length: usize) -> Vec<f64> {
    (1..=length).map(|index| ((index * index) as f64 * 0.618_033_988_749_895).fract() - 0.5).collect()
}

/// Estimates the top eigenvalue of a positive semidefinite map from below, improving `vector`.
pub(super) fn power_iteration(vector: &mut Vec<f64>, rounds: usize, mut map: impl FnMut(&[f64]) -> Vec<f64>) -> f64 {
    let norm = |values: &[f64]| crate::signals::dot(values, values).sqrt();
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
