//! A bank of filters, each placed at every position of a series or an image.

use std::f64::consts::{PI, TAU};

use super::grid::{Grid, STRIP};
use super::im2col::{SlidingKernel, StripKernel};
use super::{BoundOperator, Boundary, Entry, Kernel, RowKernel, gram, multiply};
use crate::linear::{lanczos, power_iteration, scrambled};
use crate::penalty::Lattice;
use crate::signals::{Matrix, Shape};
use crate::simd::{Real, zeros};

pub(super) struct Convolution<'a> {
    filters: &'a Matrix,
    boundary: Boundary,
    grid: Grid,
}

impl<'a> Convolution<'a> {
    pub fn new(filters: &'a Matrix, taps: Shape, boundary: Boundary, signal: Shape) -> Self {
        Self { filters, boundary, grid: Grid::new(taps, boundary, signal) }
    }

    /// Each atom's filter and position. They go by strip of positions, then by filter, then by position.
    pub fn atom_places(&self) -> impl Iterator<Item = (usize, usize)> {
        self.grid.strips().flat_map(|strip| {
            (0..self.filters.ncols()).flat_map(move |filter| strip.clone().map(move |position| (filter, position)))
        })
    }

    fn kernel<T: Real>(&self) -> Box<dyn Kernel<T> + '_> {
        if self.grid.signal.is_image() || self.grid.taps.is_image() {
            Box::new(StripKernel::new(&self.grid, self.filters))
        } else {
            Box::new(SlidingKernel::new(&self.grid, self.filters))
        }
    }

    /// The spectrum's peak, unless the edges lift the norm above it, as mirroring can by repeating samples.
    /// Only the edges matter, so `estimate` is given `DDᵀ` on a small signal, and that signal's size.
    fn squared_norm_with(&self, estimate: impl FnOnce(usize, &mut dyn FnMut(&[f64]) -> Vec<f64>) -> f64) -> f64 {
        let Grid { taps, signal, .. } = self.grid;
        let peak = peak_power(self.filters, taps);
        if self.boundary != Boundary::Mirror {
            return peak;
        }
        let shape = signal.within(Shape::image(4 * taps.height, 4 * taps.width));
        let small = Convolution::new(self.filters, taps, self.boundary, shape);
        let (kernel, mut scratch) = (small.kernel_f64(), zeros(0));
        let near_edges = estimate(shape.size(), &mut |vector| {
            let (mut duals, mut image) = (vec![0.0; small.atoms()], vec![0.0; shape.size()]);
            kernel.analyse(vector, &mut duals, &mut scratch);
            kernel.synthesise(&duals, &mut image, &mut scratch);
            image
        });
        // A short edge has few frequencies, and the worst may lie between two of them: see `spectrum`.
        let margin = if shape == signal { 1.02 } else { (PI / 8.0).cos().recip() };
        peak.max(margin * near_edges)
    }
}

impl BoundOperator for Convolution<'_> {
    fn length(&self) -> usize {
        self.grid.signal.size()
    }

    fn atoms(&self) -> usize {
        self.grid.positions().size() * self.filters.ncols()
    }

    fn weights(&self) -> &Matrix {
        self.filters
    }

    fn entries(&self) -> Option<Vec<Entry>> {
        let (width, taps) = (self.grid.positions().width, self.grid.taps);
        let mut entries = Vec::with_capacity(self.atoms() * taps.size());
        for (atom, (filter, position)) in self.atom_places().enumerate() {
            for tap in 0..taps.size() {
                let [down, across] = self.grid.place_of(tap);
                let row = self.grid.rows[position / width + down];
                let column = self.grid.columns[position % width + across];
                entries.push(Entry {
                    sample: row * self.grid.signal.width + column,
                    atom,
                    weight: filter * taps.size() + tap,
                    sign: 1.0,
                });
            }
        }
        Some(entries)
    }

    fn squared_norm_bound(&self, carried: &mut Vec<f64>) -> f64 {
        self.squared_norm_with(|size, map| {
            let mut rounds = 3;
            if carried.len() != size {
                (*carried, rounds) = (scrambled(size), 200);
            }
            power_iteration(carried, rounds, map)
        })
    }

    fn squared_norm(&self) -> f64 {
        self.squared_norm_with(|size, map| lanczos(size, 40, map))
    }

    fn kernel_f32(&self) -> Box<dyn Kernel<f32> + '_> {
        self.kernel()
    }

    fn kernel_f64(&self) -> Box<dyn Kernel<f64> + '_> {
        self.kernel()
    }

    fn row_kernel(&self) -> Option<RowKernel<'_>> {
        Some(RowKernel::new(&self.grid, self.filters))
    }

    fn lattice(&self) -> Lattice {
        let (filters, wraps) = (self.filters.ncols(), self.boundary == Boundary::Wrap);
        Lattice { filters, positions: self.grid.positions(), strip: STRIP, wraps }
    }

    fn mass(&self) -> f64 {
        self.filters.abs().sum() * self.grid.positions().size() as f64
    }
}

/// Frequencies sampled for each degree of the spectrum, a trigonometric polynomial.
const OVERSAMPLING: usize = 24;

/// An upper bound on `max_ω Σ_f |f̂(ω)|²`, within 2% of it. In colour the sum is a matrix across the planes, whose
/// top eigenvalue is bounded by their mean and spread (Wolkowicz and Styan 1980, Linear Algebra Appl. 29).
fn peak_power(filters: &Matrix, taps: Shape) -> f64 {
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
