//! The peak of a filter bank's power spectrum, which bounds the norm of its convolution.

use std::f64::consts::{PI, TAU};

use super::{gram, multiply};
use crate::signals::{Matrix, Shape};

/// Frequencies sampled for each degree of the spectrum, a trigonometric polynomial.
const OVERSAMPLING: usize = 24;

/// An upper bound on `max_ω Σ_f |f̂(ω)|²`, within 2% of it.
pub(super) fn peak_power(filters: &Matrix, taps: Shape) -> f64 {
    let products = gram(filters);
    let mut autocorrelation = Matrix::zeros(2 * taps.height - 1, 2 * taps.width - 1);
    for a in 0..taps.size() {
        for b in 0..taps.size() {
            let down = a / taps.width + taps.height - 1 - b / taps.width;
            let across = a % taps.width + taps.width - 1 - b % taps.width;
            autocorrelation[(down, across)] += products[(a, b)];
        }
    }
    let part = |wave: fn(f64) -> f64| {
        multiply(&multiply(&waves(taps.height, wave), &autocorrelation), &waves(taps.width, wave).transpose())
    };
    let sampled = (part(f64::cos) - part(f64::sin)).max().max(0.0);
    // Between its samples, such a polynomial rises by at most this factor along each axis (Ehlich and
    // Zeller 1964, Math. Z. 86).
    let axes = i32::from(taps.height > 1) + i32::from(taps.width > 1);
    sampled / (PI / OVERSAMPLING as f64).cos().powi(axes)
}

/// `wave(frequency · lag)`, one frequency a row.
fn waves(taps: usize, wave: fn(f64) -> f64) -> Matrix {
    let frequencies = (OVERSAMPLING * (taps - 1)).max(1);
    Matrix::from_fn(frequencies, 2 * taps - 1, |frequency, lag| {
        wave(TAU * frequency as f64 / frequencies as f64 * (lag as f64 - (taps - 1) as f64))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bound_is_just_above_the_known_peaks() {
        let second_difference = Matrix::from_vec(3, 1, vec![1.0, -2.0, 1.0]);
        let gradient = Matrix::from_vec(4, 2, vec![-1.0, 1.0, 0.0, 0.0, -1.0, 0.0, 1.0, 0.0]);
        for (filters, taps, peak) in [(second_difference, Shape::series(3), 16.0), (gradient, Shape::image(2, 2), 8.0)]
        {
            assert!((peak..=1.02 * peak).contains(&peak_power(&filters, taps)));
        }
    }
}
