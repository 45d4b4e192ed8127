//! The peak of a filter bank's power spectrum, which bounds the norm of its convolution.

use std::f64::consts::{PI, TAU};

use super::{gram, multiply};
use crate::signals::{Matrix, Shape};

/// Frequencies sampled for each degree of the spectrum, a trigonometric polynomial.
const OVERSAMPLING: usize = 24;

/// An upper bound on `max_ω Σ_f |f̂(ω)|²`, within 2% of it. In colour the sum is a matrix across the planes, whose
/// top eigenvalue is bounded by their mean and spread (Wolkowicz and Styan 1980, Linear Algebra Appl. 29).
pub(super) fn peak_power(filters: &Matrix, taps: Shape) -> f64 {
    let (products, planes) = (gram(filters), taps.planes);
    let (area, unit) = (taps.size() / planes, products.trace().max(f64::MIN_POSITIVE));
    let [down, across] = [taps.height, taps.width].map(|side| [f64::cos, f64::sin].map(|wave| waves(side, wave)));
    let mut trace = Matrix::zeros(down[0].nrows(), across[0].nrows());
    let mut squares = trace.clone();
    for (one, other) in (0..planes).flat_map(|one| (one..planes).map(move |other| (one, other))) {
        let lagged = correlation(&products.view((one * area, other * area), (area, area)).into(), taps);
        let part = |a: usize, b: usize| multiply(&multiply(&down[a], &lagged), &across[b].transpose());
        let real = part(0, 0) - part(1, 1);
        if one == other {
            squares += real.map(|value| (value / unit).powi(2));
            trace += real;
        } else {
            squares += real.zip_map(&(part(0, 1) + part(1, 0)), |a, b| 2.0 * ((a / unit).powi(2) + (b / unit).powi(2)));
        }
    }
    let count = planes as f64;
    let top = |trace: f64, squares: f64| {
        trace / count + unit * ((count - 1.0) * (squares / count - (trace / count / unit).powi(2))).max(0.0).sqrt()
    };
    let sampled = trace.zip_map(&squares, top).max().max(0.0);
    // Between its samples, such a polynomial rises by at most this factor along each axis (Ehlich and
    // Zeller 1964, Math. Z. 86).
    let axes = i32::from(taps.height > 1) + i32::from(taps.width > 1);
    sampled / (PI / OVERSAMPLING as f64).cos().powi(axes)
}

/// Sums the products of two planes' taps by their lag.
fn correlation(products: &Matrix, taps: Shape) -> Matrix {
    let mut lagged = Matrix::zeros(2 * taps.height - 1, 2 * taps.width - 1);
    for a in 0..products.nrows() {
        for b in 0..products.ncols() {
            let down = a / taps.width + taps.height - 1 - b / taps.width;
            let across = a % taps.width + taps.width - 1 - b % taps.width;
            lagged[(down, across)] += products[(a, b)];
        }
    }
    lagged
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
        // At the highest frequency each plane responds with 2, and the shifts between them change no power.
        let in_colour = Matrix::from_vec(9, 1, vec![1.0, -1.0, 0.0, 0.0, 1.0, -1.0, -1.0, 1.0, 0.0]);
        for (filters, taps, peak) in [
            (second_difference, Shape::series(3), 16.0),
            (gradient, Shape::image(2, 2), 8.0),
            (in_colour, Shape::colour(1, 3), 12.0),
        ] {
            assert!((peak..=1.02 * peak).contains(&peak_power(&filters, taps)));
        }
    }
}
