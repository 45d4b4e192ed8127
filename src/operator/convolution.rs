//! A bank of filters, each placed at every position of a series or an image.

use std::f64::consts::PI;

use super::grid::{Grid, STRIP};
use super::sliding::SlidingKernel;
use super::strips::StripKernel;
use super::{BoundOperator, Boundary, Entry, Kernel, RowKernel, spectrum};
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
        let peak = spectrum::peak_power(self.filters, taps);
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
