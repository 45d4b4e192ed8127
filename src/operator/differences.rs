//! Differences of samples that are unevenly spaced.

/// The most samples in one difference.
const MAX_TAPS: usize = 4;

/// The filter of the difference of this order, on the `order + 1` samples at these places.
///
/// It is `Δ⁽ᵏ⁺¹⁾ = Δ diag(k / (xᵢ₊ₖ − xᵢ)) Δ⁽ᵏ⁾` (Tibshirani 2014, Ann. Statist. 42), which vanishes on
/// polynomials of a lower order, and is the plain difference where the steps are 1.
pub(crate) fn divided_difference(order: usize, place: impl Fn(usize) -> f64) -> [f64; MAX_TAPS] {
    let factor = (place(order) - place(0)) * (1..order).product::<usize>() as f64;
    let spans =
        |tap: usize| (0..=order).filter(|&other| other != tap).map(|other| place(tap) - place(other)).product::<f64>();
    std::array::from_fn(|tap| if tap <= order { factor / spans(tap) } else { 0.0 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_a_change_of_level_slope_or_curvature() {
        assert_eq!(divided_difference(1, |tap| [2.0, 9.0][tap]), [-1.0, 1.0, 0.0, 0.0]);
        assert_eq!(divided_difference(2, |tap| [0.0, 2.0, 6.0][tap]), [0.5, -0.75, 0.25, 0.0]);
        assert_eq!(divided_difference(3, |tap| tap as f64), [-1.0, 3.0, -3.0, 1.0]);
    }
}
