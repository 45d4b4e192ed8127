//! The convolutional dictionary: a bank of filters, each placed at every position of a series or an image.
//!
//! With an open or periodic boundary, `‖DᵀD‖₂ ≤ max_ω Σ_f |f̂(ω)|²`, the peak of the filters' power spectrum. Mirroring
//! repeats samples and can lift the norm above that peak, so the norm near the edges is then estimated too.

use std::f64::consts::{PI, TAU};

use super::grid::{Grid, STRIP};
use super::im2col::{SlidingKernel, StripKernel};
use super::{BoundOperator, Boundary, Entry, Kernel, RowKernel, gram, multiply};
use crate::linear::{lanczos, power_iteration, quasi_random};
use crate::penalty::AtomLayout;
use crate::signals::{Matrix, Shape};
use crate::simd::{Real, zeros};

/// The number of power iterations for the norm near mirrored edges, from a fresh vector. This count and the next two
/// are heuristics, whose error is left to the margins in `squared_norm_with`.
const COLD_POWER_ITERATIONS: usize = 200;
/// The number of power iterations from the vector of nearby filters, as between two steps of learning.
const WARM_POWER_ITERATIONS: usize = 3;
/// The number of Lanczos iterations when no vector is kept between calls.
const LANCZOS_ITERATIONS: usize = 40;

pub(super) struct Convolution<'a> {
    filters: &'a Matrix,
    boundary: Boundary,
    grid: Grid,
}

impl<'a> Convolution<'a> {
    pub fn new(filters: &'a Matrix, taps: Shape, boundary: Boundary, signal: Shape) -> Self {
        Self { filters, boundary, grid: Grid::new(taps, boundary, signal) }
    }

    /// Lists each atom's filter and position. Atoms are ordered by strip, then by filter, then by position.
    pub fn filters_and_positions(&self) -> impl Iterator<Item = (usize, usize)> {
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

    /// Returns the spectrum's peak, or the norm near mirrored edges if that is larger.
    ///
    /// Only the edges matter for the second, so it is measured on a signal of at most four filter lengths a side.
    /// `estimate` receives that signal's size and the map `DDᵀ` on it, and returns the top eigenvalue.
    fn squared_norm_with(&self, estimate: impl FnOnce(usize, &mut dyn FnMut(&[f64]) -> Vec<f64>) -> f64) -> f64 {
        let Grid { taps, signal, .. } = self.grid;
        let peak = peak_power(self.filters, taps);
        if self.boundary != Boundary::Mirror {
            return peak;
        }
        let shape = signal.within(Shape::image(4 * taps.height, 4 * taps.width));
        let small = Convolution::new(self.filters, taps, self.boundary, shape);
        let kernel = small.kernel_f64();
        let mut scratch = zeros(0);
        let near_edges = estimate(shape.size(), &mut |vector| {
            let mut duals = vec![0.0; small.atoms()];
            let mut image = vec![0.0; shape.size()];
            kernel.analyse(vector, &mut duals, &mut scratch);
            kernel.synthesise(&duals, &mut image, &mut scratch);
            image
        });
        // The estimate is from below, so it gets 2%. A shortened edge also has few frequencies, and the worst may lie
        // between two of them, so it gets a margin of the kind that `peak_power` uses.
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
        let width = self.grid.positions().width;
        let taps = self.grid.taps;
        let mut entries = Vec::with_capacity(self.atoms() * taps.size());
        for (atom, (filter, position)) in self.filters_and_positions().enumerate() {
            for tap in 0..taps.size() {
                let [down, across] = self.grid.tap_offset(tap);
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

    fn squared_norm_bound(&self, warm_start: &mut Vec<f64>) -> f64 {
        self.squared_norm_with(|size, map| {
            let mut iterations = WARM_POWER_ITERATIONS;
            if warm_start.len() != size {
                *warm_start = quasi_random(size);
                iterations = COLD_POWER_ITERATIONS;
            }
            power_iteration(warm_start, iterations, map)
        })
    }

    fn squared_norm(&self) -> f64 {
        self.squared_norm_with(|size, map| lanczos(size, LANCZOS_ITERATIONS, map))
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

    fn atom_layout(&self) -> AtomLayout {
        let filters = self.filters.ncols();
        let wraps = self.boundary == Boundary::Wrap;
        AtomLayout { filters, positions: self.grid.positions(), strip: STRIP, wraps }
    }

    fn abs_sum(&self) -> f64 {
        self.filters.abs().sum() * self.grid.positions().size() as f64
    }
}

/// The number of frequencies sampled for each degree of the spectrum, which is a trigonometric polynomial. With 24, the
/// margin for two axes is `1 / cos²(π/24)`, which is below 2%.
const OVERSAMPLING: usize = 24;

/// Returns an upper bound on `max_ω Σ_f |f̂(ω)|²`, which for one plane is within 2% of it.
///
/// In colour the sum is a matrix across the planes. Its top eigenvalue is bounded from the mean and the variance of the
/// eigenvalues (Wolkowicz and Styan 1980, Linear Algebra Appl. 29), which follow from its trace and the sum of its
/// squared entries.
fn peak_power(filters: &Matrix, taps: Shape) -> f64 {
    let products = gram(filters);
    let planes = taps.planes;
    let area = taps.size() / planes;
    // The squares are summed in this unit, so that they cannot overflow.
    let unit = products.trace().max(f64::MIN_POSITIVE);
    // Index 0 holds the cosines and index 1 the sines.
    let [down, across] = [taps.height, taps.width].map(|side| [f64::cos, f64::sin].map(|wave| waves(side, wave)));
    let mut trace = Matrix::zeros(down[0].nrows(), across[0].nrows());
    let mut squares = trace.clone();
    for (first, second) in (0..planes).flat_map(|first| (first..planes).map(move |second| (first, second))) {
        let by_lag = correlation(&products.view((first * area, second * area), (area, area)).into(), taps);
        let part = |a: usize, b: usize| multiply(&multiply(&down[a], &by_lag), &across[b].transpose());
        let real = part(0, 0) - part(1, 1);
        if first == second {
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
    // Between its samples, a trigonometric polynomial rises by at most `1 / cos(π / OVERSAMPLING)` along each axis
    // (Ehlich and Zeller 1964, Math. Z. 86).
    let axes = i32::from(taps.height > 1) + i32::from(taps.width > 1);
    sampled / (PI / OVERSAMPLING as f64).cos().powi(axes)
}

/// Sums the products of two planes' taps by their lag.
fn correlation(products: &Matrix, taps: Shape) -> Matrix {
    let mut by_lag = Matrix::zeros(2 * taps.height - 1, 2 * taps.width - 1);
    for a in 0..products.nrows() {
        for b in 0..products.ncols() {
            let down = a / taps.width + taps.height - 1 - b / taps.width;
            let across = a % taps.width + taps.width - 1 - b % taps.width;
            by_lag[(down, across)] += products[(a, b)];
        }
    }
    by_lag
}

/// Returns the matrix of `wave(frequency · lag)`, with a row for each frequency and a column for each lag.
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
