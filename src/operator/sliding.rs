//! The vectorised convolution of a series. The rows of its unfolded matrix are one line, each a sample further on, so
//! the products read that line in place.

use super::grid::Grid;
use super::{Finish, Kernel};
use crate::signals::Matrix;
use crate::simd::{BLOCK_WIDTH, Buffer, Left, Product, Real, Right, Start, add_row_dots, converted, grow};

pub(super) struct SlidingKernel<'a, T> {
    grid: &'a Grid,
    taps: usize,
    filter_count: usize,
    filters: Buffer<T>,
    /// Each filter back to front.
    reversed: Vec<T>,
}

impl<'a, T: Real> SlidingKernel<'a, T> {
    pub fn new(grid: &'a Grid, filters: &Matrix) -> Self {
        let ((taps, filter_count), filters) = (filters.shape(), converted(filters.as_slice()));
        let mut reversed = filters.to_vec();
        reversed.chunks_exact_mut(taps).for_each(<[T]>::reverse);
        Self { grid, taps, filter_count, filters, reversed }
    }

    fn atoms(&self) -> usize {
        self.grid.positions().width * self.filter_count
    }
}

impl<T: Real> Kernel<T> for SlidingKernel<'_, T> {
    /// All the signals are slid over at once, end to end with zeros between them.
    fn synthesise(&self, duals: &[T], signals: &mut [T], scratch: &mut Buffer<T>) {
        let (&Self { grid, taps, filter_count, .. }, atoms, extended) = (self, self.atoms(), self.grid.columns.len());
        let length = (duals.len() / atoms * extended).next_multiple_of(BLOCK_WIDTH);
        let (sums, line) = grow(scratch, 2 * length + taps - 1).split_at_mut(length);
        line.fill(T::zero());
        for (filter, reversed) in self.reversed.chunks_exact(taps).enumerate() {
            for strip in grid.strips() {
                let first = strip.start * filter_count + filter * strip.len();
                for (signal, duals) in duals.chunks_exact(atoms).enumerate() {
                    line[signal * extended + taps - 1..][strip.clone()].copy_from_slice(&duals[first..][..strip.len()]);
                }
            }
            Product { size: [1, taps, length], left: Left::by_rows(reversed, taps), right: Right::by_rows(line, 1) }
                .write(if filter == 0 { Start::Zero } else { Start::Output }, sums);
        }
        signals.fill(T::zero());
        for (signal, sums) in signals.chunks_exact_mut(grid.signal.width).zip(sums.chunks_exact(extended)) {
            grid.retract_row(sums, T::one(), signal);
        }
    }

    fn analyse_then(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>, finish: Finish<'_, T>) {
        let (&Self { grid, taps, filter_count, .. }, atoms) = (self, self.atoms());
        let line = grow(scratch, grid.columns.len());
        for (index, signal) in signals.chunks_exact(grid.signal.width).enumerate() {
            grid.extend_row(signal, T::one(), line);
            for strip in grid.strips() {
                let first = index * atoms + strip.start * filter_count;
                let stretch = &mut duals[first..][..strip.len() * filter_count];
                let (left, right) = (Left::by_rows(&self.filters, taps), Right::by_rows(&line[strip.start..], 1));
                Product { size: [filter_count, taps, strip.len()], left, right }.write(Start::Output, stretch);
                finish(first, stretch);
            }
        }
    }

    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], scratch: &mut Buffer<T>) {
        let (&Self { grid, taps, filter_count, .. }, line) = (self, grow(scratch, self.grid.columns.len()));
        for (signal, duals) in signals.chunks_exact(grid.signal.width).zip(duals.chunks_exact(self.atoms())) {
            grid.extend_row(signal, T::one(), line);
            for strip in grid.strips() {
                let stretch = &duals[strip.start * filter_count..strip.end * filter_count];
                add_row_dots(stretch, (&line[strip.start..strip.end + taps - 1], 1), strip.len(), gradient);
            }
        }
    }
}
