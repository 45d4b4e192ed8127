//! Vectorised convolution as a matrix product, by unfolding the signal ("im2col": Chellapilla, Puri and Simard 2006,
//! "High performance convolutional neural networks for document processing").
//!
//! [`StripKernel`] unfolds an image one strip of positions at a time, into a `taps × positions` matrix that stays in
//! cache. [`SlidingKernel`] needs no copy for a series, whose unfolded rows are shifts of one line.
//!
//! Invariants: `Dᵀ = filters · unfold · extend`, and `D` is the transposes of those three in reverse, so the two are
//! adjoint at every boundary. A strip's atoms are contiguous, with one row of positions for each filter.

use std::ops::Range;

use super::grid::Grid;
use super::{Finish, Kernel};
use crate::signals::Matrix;
use crate::simd::{BLOCK_WIDTH, Buffer, Left, Product, Real, Right, Start, add_row_dots, converted, grow, vectorised};

/// The kernel for images.
pub(super) struct StripKernel<'a, T> {
    grid: &'a Grid,
    filters: Buffer<T>,
    filter_count: usize,
    /// Each tap's index and its offset in the extended signal. The taps are ordered down the columns, so that one tap
    /// does not load the values that the previous one has only just stored.
    tap_offsets: Vec<(usize, usize)>,
}

impl<'a, T: Real> StripKernel<'a, T> {
    pub fn new(grid: &'a Grid, filters: &Matrix) -> Self {
        let taps = grid.taps;
        let stride = grid.columns.len();
        let with_offset = |tap: usize| {
            let [row, column] = grid.tap_offset(tap);
            (tap, row * stride + column)
        };
        let down = |column: usize| (column..taps.size()).step_by(taps.width);
        let tap_offsets = (0..taps.width).flat_map(down).map(with_offset).collect();
        Self { grid, filters: converted(filters.as_slice()), filter_count: filters.ncols(), tap_offsets }
    }

    /// Splits the scratch buffer into one unfolded strip and one extended signal.
    fn workspace<'s>(&self, scratch: &'s mut Buffer<T>) -> (&'s mut [T], &'s mut [T]) {
        let unfolded = self.grid.strips().next().map_or(0, |strip| strip.len()) * self.tap_offsets.len();
        grow(scratch, unfolded + self.grid.rows.len() * self.grid.columns.len()).split_at_mut(unfolded)
    }

    fn extend(&self, signal: &[T], extended: &mut [T]) {
        let Grid { rows, columns, signal: shape, .. } = self.grid;
        for (target, &row) in extended.chunks_exact_mut(columns.len()).zip(rows) {
            self.grid.extend_row(&signal[row * shape.width..], T::one(), target);
        }
    }

    /// Writes the adjoint of [`Self::extend`].
    fn extension_adjoint(&self, extended: &[T], signal: &mut [T]) {
        let Grid { rows, columns, signal: shape, .. } = self.grid;
        signal.fill(T::zero());
        for (source, &row) in extended.chunks_exact(columns.len()).zip(rows) {
            self.grid.add_extension_adjoint(source, T::one(), &mut signal[row * shape.width..]);
        }
    }

    /// Visits each contiguous run of values, with its range in the unfolded strip and in the extended signal.
    #[inline(always)]
    fn for_each_run(&self, strip: &Range<usize>, mut visit: impl FnMut(Range<usize>, Range<usize>)) {
        let width = self.grid.positions().width;
        let stride = self.grid.columns.len();
        vectorised(
            #[inline(always)]
            || {
                let mut position = strip.start;
                while position < strip.end {
                    let run = (width - position % width).min(strip.end - position);
                    let corner = position / width * stride + position % width;
                    for &(tap, offset) in &self.tap_offsets {
                        let unfolded = tap * strip.len() + position - strip.start;
                        let extended = corner + offset;
                        visit(unfolded..unfolded + run, extended..extended + run);
                    }
                    position += run;
                }
            },
        );
    }

    fn unfold(&self, strip: &Range<usize>, extended: &[T], unfolded: &mut [T]) {
        self.for_each_run(
            strip,
            #[inline(always)]
            |to, from| update(&mut unfolded[to], &extended[from], |_, value| value),
        );
    }

    /// Adds the adjoint of [`Self::unfold`] to `extended`.
    fn fold(&self, strip: &Range<usize>, unfolded: &[T], extended: &mut [T]) {
        self.for_each_run(
            strip,
            #[inline(always)]
            |from, to| update(&mut extended[to], &unfolded[from], |sum, value| sum + value),
        );
    }

    fn atoms(&self) -> usize {
        self.grid.positions().size() * self.filter_count
    }

    fn atoms_of(&self, strip: &Range<usize>) -> Range<usize> {
        strip.start * self.filter_count..strip.end * self.filter_count
    }
}

/// Computes `target = combine(target, source)`. Runs are short, so fixed blocks beat the compiler's own loop, which is
/// unrolled for long runs and leaves a long scalar tail.
#[inline(always)]
fn update<T: Real>(target: &mut [T], source: &[T], combine: impl Fn(T, T) -> T + Copy) {
    let (target, source) = update_blocks::<T, 16>(target, source, combine);
    let (target, source) = update_blocks::<T, 4>(target, source, combine);
    update_blocks::<T, 1>(target, source, combine);
}

/// Updates all whole blocks of `N` values, and returns the remainders of both slices.
#[inline(always)]
fn update_blocks<'a, T: Real, const N: usize>(
    target: &'a mut [T],
    source: &'a [T],
    combine: impl Fn(T, T) -> T,
) -> (&'a mut [T], &'a [T]) {
    let (targets, target_rest) = target.as_chunks_mut::<N>();
    let (sources, source_rest) = source.as_chunks::<N>();
    for (target, &source) in targets.iter_mut().zip(sources) {
        // This barrier keeps the compiler from vectorising across blocks, or calling `memcpy`.
        std::hint::black_box(());
        let mut block = *target;
        for lane in 0..N {
            block[lane] = combine(block[lane], source[lane]);
        }
        *target = block;
    }
    (target_rest, source_rest)
}

impl<T: Real> Kernel<T> for StripKernel<'_, T> {
    fn synthesise(&self, duals: &[T], signals: &mut [T], scratch: &mut Buffer<T>) {
        let taps = self.grid.taps.size();
        let filters = self.filter_count;
        let (unfolded, extended) = self.workspace(scratch);
        for (signal, duals) in signals.chunks_exact_mut(self.grid.signal.size()).zip(duals.chunks_exact(self.atoms())) {
            extended.fill(T::zero());
            for strip in self.grid.strips() {
                let left = Left::by_columns(&self.filters, taps);
                let right = Right::by_rows(&duals[self.atoms_of(&strip)], strip.len());
                Product { size: [taps, filters, strip.len()], left, right }.write(Start::Zero, unfolded);
                self.fold(&strip, unfolded, extended);
            }
            self.extension_adjoint(extended, signal);
        }
    }

    fn analyse_then(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>, finish: Finish<'_, T>) {
        let taps = self.grid.taps.size();
        let filters = self.filter_count;
        let atoms = self.atoms();
        let (unfolded, extended) = self.workspace(scratch);
        for (index, (signal, duals)) in
            signals.chunks_exact(self.grid.signal.size()).zip(duals.chunks_exact_mut(atoms)).enumerate()
        {
            self.extend(signal, extended);
            for strip in self.grid.strips() {
                self.unfold(&strip, extended, unfolded);
                let strip_atoms = self.atoms_of(&strip);
                let left = Left::by_rows(&self.filters, taps);
                let right = Right::by_rows(unfolded, strip.len());
                Product { size: [filters, taps, strip.len()], left, right }
                    .write(Start::Output, &mut duals[strip_atoms.clone()]);
                finish(index * atoms + strip_atoms.start, &mut duals[strip_atoms]);
            }
        }
    }

    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], scratch: &mut Buffer<T>) {
        let (unfolded, extended) = self.workspace(scratch);
        for (signal, duals) in signals.chunks_exact(self.grid.signal.size()).zip(duals.chunks_exact(self.atoms())) {
            self.extend(signal, extended);
            for strip in self.grid.strips() {
                self.unfold(&strip, extended, unfolded);
                add_row_dots(
                    &duals[self.atoms_of(&strip)],
                    &unfolded[..self.tap_offsets.len() * strip.len()],
                    strip.len(),
                    strip.len(),
                    gradient,
                );
            }
        }
    }
}

/// The kernel for series, whose products read the extended signal in place with a row stride of 1.
pub(super) struct SlidingKernel<'a, T> {
    grid: &'a Grid,
    taps: usize,
    filter_count: usize,
    filters: Buffer<T>,
    /// The filters with their taps reversed, for synthesis.
    reversed: Vec<T>,
}

impl<'a, T: Real> SlidingKernel<'a, T> {
    pub fn new(grid: &'a Grid, filters: &Matrix) -> Self {
        let (taps, filter_count) = filters.shape();
        let filters = converted(filters.as_slice());
        let mut reversed = filters.to_vec();
        reversed.chunks_exact_mut(taps).for_each(<[T]>::reverse);
        Self { grid, taps, filter_count, filters, reversed }
    }

    fn atoms(&self) -> usize {
        self.grid.positions().width * self.filter_count
    }
}

impl<T: Real> Kernel<T> for SlidingKernel<'_, T> {
    /// Filters all the signals in one product, laid end to end with zeros between them.
    fn synthesise(&self, duals: &[T], signals: &mut [T], scratch: &mut Buffer<T>) {
        let &Self { grid, taps, filter_count, .. } = self;
        let atoms = self.atoms();
        let extended = self.grid.columns.len();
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
            grid.add_extension_adjoint(sums, T::one(), signal);
        }
    }

    fn analyse_then(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>, finish: Finish<'_, T>) {
        let &Self { grid, taps, filter_count, .. } = self;
        let atoms = self.atoms();
        let line = grow(scratch, grid.columns.len());
        for (index, signal) in signals.chunks_exact(grid.signal.width).enumerate() {
            grid.extend_row(signal, T::one(), line);
            for strip in grid.strips() {
                let first = index * atoms + strip.start * filter_count;
                let strip_atoms = &mut duals[first..][..strip.len() * filter_count];
                let left = Left::by_rows(&self.filters, taps);
                let right = Right::by_rows(&line[strip.start..], 1);
                Product { size: [filter_count, taps, strip.len()], left, right }.write(Start::Output, strip_atoms);
                finish(first, strip_atoms);
            }
        }
    }

    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], scratch: &mut Buffer<T>) {
        let &Self { grid, taps, filter_count, .. } = self;
        let line = grow(scratch, self.grid.columns.len());
        for (signal, duals) in signals.chunks_exact(grid.signal.width).zip(duals.chunks_exact(self.atoms())) {
            grid.extend_row(signal, T::one(), line);
            for strip in grid.strips() {
                let strip_atoms = &duals[strip.start * filter_count..strip.end * filter_count];
                add_row_dots(strip_atoms, &line[strip.start..strip.end + taps - 1], 1, strip.len(), gradient);
            }
        }
    }
}
