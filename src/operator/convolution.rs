//! A bank of filters, each placed at every position of a series or an image.

use super::grid::Grid;
use super::norm::{power_iteration, scrambled};
use super::strips::StripKernel;
use super::{Boundary, Entry, Kernel, Placement, spectrum};
use crate::signals::{Matrix, Shape};
use crate::simd::zeros;

/// Atoms are ordered by strip of positions, then by filter, then by position.
pub(super) struct Convolution<'a> {
    filters: &'a Matrix,
    boundary: Boundary,
    grid: Grid,
}

impl<'a> Convolution<'a> {
    pub fn new(filters: &'a Matrix, taps: Shape, boundary: Boundary, signal: Shape) -> Self {
        Self { filters, boundary, grid: Grid::new(taps, boundary, signal) }
    }

    /// Mirroring repeats samples, which can lift the norm above the spectrum's near an edge. Only
    /// the edges matter, so a power iteration on a small signal finds by how much.
    fn squared_norm_near_edges(&self, carried: &mut Vec<f64>) -> f64 {
        let shape = Shape::image(
            self.grid.signal.height.min(4 * self.grid.taps.height),
            self.grid.signal.width.min(4 * self.grid.taps.width),
        );
        let small = Convolution::new(self.filters, self.grid.taps, self.boundary, shape);
        let (kernel, mut scratch) = (small.kernel_f64(), zeros(0));
        let mut rounds = 3;
        if carried.len() != shape.size() {
            (*carried, rounds) = (scrambled(shape.size()), 40);
        }
        1.02 * power_iteration(carried, rounds, |vector| {
            let (mut duals, mut image) = (vec![0.0; small.atoms()], vec![0.0; shape.size()]);
            kernel.analyse(vector, &mut duals, &mut scratch, &mut |_, _| {});
            kernel.synthesise(&duals, &mut image, &mut scratch);
            image
        })
    }
}

impl Placement for Convolution<'_> {
    fn length(&self) -> usize {
        self.grid.signal.size()
    }

    fn atoms(&self) -> usize {
        self.grid.positions().size() * self.filters.ncols()
    }

    fn weights(&self) -> &Matrix {
        self.filters
    }

    fn for_each_entry(&self, visit: &mut dyn FnMut(Entry)) {
        let (width, taps) = (self.grid.positions().width, self.grid.taps);
        let placements = self.grid.strips().flat_map(|strip| {
            (0..self.filters.ncols()).flat_map(move |filter| strip.clone().map(move |position| (filter, position)))
        });
        for (atom, (filter, position)) in placements.enumerate() {
            for tap in 0..taps.size() {
                let row = self.grid.rows[position / width + tap / taps.width];
                let column = self.grid.columns[position % width + tap % taps.width];
                visit(Entry {
                    sample: row * self.grid.signal.width + column,
                    atom,
                    weight: filter * taps.size() + tap,
                    sign: 1.0,
                });
            }
        }
    }

    fn squared_norm_bound(&self, carried: &mut Vec<f64>) -> f64 {
        let peak = spectrum::peak_power(self.filters, self.grid.taps);
        if self.boundary == Boundary::Mirror { peak.max(self.squared_norm_near_edges(carried)) } else { peak }
    }

    fn kernel_f32(&self) -> Box<dyn Kernel<f32> + '_> {
        Box::new(StripKernel::new(&self.grid, self.filters))
    }

    fn kernel_f64(&self) -> Box<dyn Kernel<f64> + '_> {
        Box::new(StripKernel::new(&self.grid, self.filters))
    }

    fn mass(&self) -> f64 {
        self.filters.abs().sum() * self.grid.positions().size() as f64
    }
}
