//! The convolution of an image in `f32`, one row of positions at a time, for the wavefront solver.
//!
//! A window holds the rows of the extended image that the filters lie on. Each row is stored once for every column of
//! taps, shifted to match. The window is a ring buffer: a new row replaces the oldest, and the filters' rows are
//! rotated to match, so no row is copied twice.
//!
//! Windows and rows of duals are ordered by block of [`BLOCK_WIDTH`] positions, so that each product reads contiguous
//! memory.

use std::ops::Range;

use super::grid::Grid;
use crate::signals::Matrix;
use crate::simd::{BLOCK_WIDTH, Buffer, Left, Product, Right, Start, add_scaled, vectorised, zeros};

pub(crate) struct RowKernel<'a> {
    grid: &'a Grid,
    filters: usize,
    /// The filters at each rotation of the window, indexed by the row of positions modulo the filters' height.
    rotated: Vec<Vec<f32>>,
}

/// The window of unfolded rows.
pub(crate) struct RowWindow {
    values: Buffer<f32>,
    /// A buffer for one extended row, padded to whole blocks.
    line: Buffer<f32>,
}

impl<'a> RowKernel<'a> {
    pub(super) fn new(grid: &'a Grid, filters: &Matrix) -> Self {
        let height = grid.taps.height;
        let width = grid.taps.width;
        let rotated_by = |row: usize| {
            let mut rotated = Vec::from_iter(filters.iter().map(|&weight| weight as f32));
            rotated.chunks_exact_mut(height * width).for_each(|plane| plane.rotate_right(row * width));
            rotated
        };
        Self { grid, filters: filters.ncols(), rotated: (0..height).map(rotated_by).collect() }
    }

    /// Returns the number of blocks in a row of positions.
    pub fn blocks(&self) -> usize {
        self.grid.positions().width.div_ceil(BLOCK_WIDTH)
    }

    /// Returns the number of rows by which synthesis must be ahead, for the image to be final where analysis reads it.
    pub fn lag(&self) -> usize {
        self.grid.taps.height - 1
    }

    pub fn window(&self) -> RowWindow {
        let taps = self.grid.taps;
        let positions = self.blocks() * BLOCK_WIDTH;
        RowWindow { values: zeros(positions * taps.size()), line: zeros(positions + taps.width - 1) }
    }

    /// One step of im2col: brings the patches of `scale · image` at this row of positions into the window. FISTA passes its
    /// step size as the scale. Rows must be visited in order from 0.
    pub fn unfold(&self, window: &mut RowWindow, row: usize, scale: f32, image: &[f32]) {
        let RowWindow { values, line } = window;
        let Grid { taps, .. } = self.grid;
        for (source, first_tap) in self.lines(row + if row > 0 { self.lag() } else { 0 }..row + taps.height) {
            self.grid.extend_row(&image[source], scale, line);
            vectorised(
                #[inline(always)]
                || {
                    for (block, values) in
                        values.as_chunks_mut::<BLOCK_WIDTH>().0.chunks_exact_mut(taps.size()).enumerate()
                    {
                        for (shift, target) in values[first_tap..][..taps.width].iter_mut().enumerate() {
                            target.copy_from_slice(&line[block * BLOCK_WIDTH + shift..][..BLOCK_WIDTH]);
                        }
                    }
                },
            );
        }
    }

    /// Returns the product that computes one block of `Dᵀ · image`, with a row for each filter.
    pub fn analysis<'b>(&'b self, window: &'b RowWindow, row: usize, block: usize) -> Product<'b, f32> {
        let taps = self.grid.taps.size();
        let right = Right::by_rows(&window.values[block * taps * BLOCK_WIDTH..], BLOCK_WIDTH);
        Product { size: [self.filters, taps, BLOCK_WIDTH], left: Left::by_rows(self.filters_at(row), taps), right }
    }

    /// Moves the window to this row of positions, and writes that whole row of `Dᵀ · image`.
    pub fn analyse_row(&self, window: &mut RowWindow, row: usize, image: &[f32], responses: &mut [f32]) {
        self.unfold(window, row, 1.0, image);
        for (block, responses) in responses.chunks_exact_mut(self.filters * BLOCK_WIDTH).enumerate() {
            self.analysis(window, row, block).write(Start::Zero, responses);
        }
    }

    /// Adds one block's share of `D · duals` to the window.
    pub fn synthesise(&self, window: &mut RowWindow, row: usize, block: usize, duals: &[f32]) {
        let taps = self.grid.taps.size();
        let left = Left::by_columns(self.filters_at(row), taps);
        let right = Right::by_rows(duals, BLOCK_WIDTH);
        Product { size: [taps, self.filters, BLOCK_WIDTH], left, right }
            .write(Start::Output, &mut window.values[block * taps * BLOCK_WIDTH..]);
    }

    /// One step of col2im: subtracts from the image the rows of the window that no later row of positions adds to, and clears them.
    pub fn fold(&self, window: &mut RowWindow, row: usize, image: &mut [f32]) {
        let RowWindow { values, line } = window;
        let Grid { taps, .. } = self.grid;
        let is_last = row + 1 == self.grid.positions().height;
        for (target, first_tap) in self.lines(row..row + if is_last { taps.height } else { 1 }) {
            line.fill(0.0);
            vectorised(
                #[inline(always)]
                || {
                    for shift in 0..taps.width {
                        let blocks = values.as_chunks_mut::<BLOCK_WIDTH>().0.chunks_exact_mut(taps.size());
                        for (sums, values) in line[shift..].as_chunks_mut::<BLOCK_WIDTH>().0.iter_mut().zip(blocks) {
                            add_scaled(
                                sums,
                                1.0,
                                &std::mem::replace(&mut values[first_tap + shift], [0.0; BLOCK_WIDTH]),
                            );
                        }
                    }
                },
            );
            self.grid.add_extension_adjoint(line, -1.0, &mut image[target]);
        }
    }

    fn filters_at(&self, row: usize) -> &[f32] {
        &self.rotated[row % self.rotated.len()]
    }

    /// Lists these extended rows in every plane, each as its range in the image and its first tap in a window.
    fn lines(&self, rows: Range<usize>) -> impl Iterator<Item = (Range<usize>, usize)> {
        let Grid { taps, signal, rows: sources, .. } = self.grid;
        sources.chunks_exact(sources.len() / signal.planes).enumerate().flat_map(move |(plane, sources)| {
            rows.clone().map(move |row| {
                let first = sources[row] * signal.width;
                (first..first + signal.width, (plane * taps.height + row % taps.height) * taps.width)
            })
        })
    }
}
