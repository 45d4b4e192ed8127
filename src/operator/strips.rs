//! The vectorised convolution. One strip of positions at a time is unfolded into a small
//! `taps × positions` matrix, which turns each product into a matrix product that stays in cache.

use std::ops::Range;

use super::convolution::Convolution;
use super::{Finish, Kernel, Operator};
use crate::simd::{Buffer, Left, Product, Real, Right, Start, add_row_dots, converted, grow, vectorised};

pub(super) struct StripKernel<'a, T> {
    operator: &'a Convolution<'a>,
    filters: Buffer<T>,
    /// Where each tap lies in the extended signal, relative to the first.
    tap_offsets: Vec<usize>,
}

impl<'a, T: Real> StripKernel<'a, T> {
    pub fn new(operator: &'a Convolution<'a>) -> Self {
        let (taps, stride) = (operator.taps, operator.columns.len());
        let tap_offsets = (0..taps.size()).map(|tap| tap / taps.width * stride + tap % taps.width).collect();
        Self { operator, filters: converted(operator.filters.as_slice()), tap_offsets }
    }

    /// Room for one unfolded strip and for one extended signal.
    fn workspace<'s>(&self, scratch: &'s mut Buffer<T>) -> (&'s mut [T], &'s mut [T]) {
        let unfolded = self.operator.strips().next().map_or(0, |strip| strip.len()) * self.tap_offsets.len();
        grow(scratch, unfolded + self.operator.rows.len() * self.operator.columns.len()).split_at_mut(unfolded)
    }

    fn extend(&self, signal: &[T], extended: &mut [T]) {
        let Convolution { rows, columns, signal: shape, .. } = self.operator;
        for (target, &row) in extended.chunks_exact_mut(columns.len()).zip(rows) {
            let source = &signal[row * shape.width..][..shape.width];
            target.iter_mut().zip(columns).for_each(|(value, &column)| *value = source[column]);
        }
    }

    /// The adjoint of [`Self::extend`].
    fn retract(&self, extended: &[T], signal: &mut [T]) {
        let Convolution { rows, columns, signal: shape, .. } = self.operator;
        signal.fill(T::zero());
        for (source, &row) in extended.chunks_exact(columns.len()).zip(rows) {
            let target = &mut signal[row * shape.width..][..shape.width];
            source.iter().zip(columns).for_each(|(&value, &column)| target[column] += value);
        }
    }

    /// Visits each run of values that an unfolded strip shares with the extended signal.
    #[inline(always)]
    fn pair_runs(&self, strip: &Range<usize>, unfolded: &mut [T], extended: &mut [T], visit: impl Fn(&mut T, &mut T)) {
        let (width, stride) = (self.operator.positions().width, self.operator.columns.len());
        vectorised(
            #[inline(always)]
            || {
                let mut position = strip.start;
                while position < strip.end {
                    let run = (width - position % width).min(strip.end - position);
                    let corner = position / width * stride + position % width;
                    for (tap, offset) in self.tap_offsets.iter().enumerate() {
                        let unfolded = &mut unfolded[tap * strip.len() + position - strip.start..][..run];
                        zip_in_blocks(unfolded, &mut extended[corner + offset..][..run], &visit);
                    }
                    position += run;
                }
            },
        );
    }

    fn unfold(&self, strip: &Range<usize>, extended: &mut [T], unfolded: &mut [T]) {
        self.pair_runs(strip, unfolded, extended, |unfolded, extended| *unfolded = *extended);
    }

    fn atoms_of(&self, strip: &Range<usize>) -> Range<usize> {
        strip.start * self.operator.filters.ncols()..strip.end * self.operator.filters.ncols()
    }
}

/// Runs are short, so fixed blocks beat the compiler's own loop, which is unrolled for long ones.
#[inline(always)]
fn zip_in_blocks<T: Real>(a: &mut [T], b: &mut [T], visit: &impl Fn(&mut T, &mut T)) {
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks_mut::<16>(), b.as_chunks_mut::<16>());
    for (a, b) in a_blocks.iter_mut().zip(b_blocks) {
        std::hint::black_box(());
        a.iter_mut().zip(b).for_each(|(a, b)| visit(a, b));
    }
    a_rest.iter_mut().zip(b_rest).for_each(|(a, b)| visit(a, b));
}

impl<T: Real> Kernel<T> for StripKernel<'_, T> {
    fn synthesise(&self, duals: &[T], signals: &mut [T], scratch: &mut Buffer<T>) {
        let (taps, filters) = self.operator.filters.shape();
        let (unfolded, extended) = self.workspace(scratch);
        for (signal, duals) in
            signals.chunks_exact_mut(self.operator.length()).zip(duals.chunks_exact(self.operator.atoms()))
        {
            extended.fill(T::zero());
            for strip in self.operator.strips() {
                let (left, right) =
                    (Left::by_columns(&self.filters, taps), Right::by_rows(&duals[self.atoms_of(&strip)], strip.len()));
                Product { size: [taps, filters, strip.len()], left, right }.write(Start::Zero, unfolded);
                self.pair_runs(&strip, unfolded, extended, |unfolded, extended| *extended += *unfolded);
            }
            self.retract(extended, signal);
        }
    }

    fn analyse(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>, finish: Finish<'_, T>) {
        let ((taps, filters), atoms) = (self.operator.filters.shape(), self.operator.atoms());
        let (unfolded, extended) = self.workspace(scratch);
        for (index, (signal, duals)) in
            signals.chunks_exact(self.operator.length()).zip(duals.chunks_exact_mut(atoms)).enumerate()
        {
            self.extend(signal, extended);
            for strip in self.operator.strips() {
                self.unfold(&strip, extended, unfolded);
                let stretch = self.atoms_of(&strip);
                let (left, right) = (Left::by_rows(&self.filters, taps), Right::by_rows(unfolded, strip.len()));
                Product { size: [filters, taps, strip.len()], left, right }
                    .write(Start::Output, &mut duals[stretch.clone()]);
                finish(index * atoms + stretch.start, &mut duals[stretch]);
            }
        }
    }

    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], scratch: &mut Buffer<T>) {
        let (unfolded, extended) = self.workspace(scratch);
        for (signal, duals) in
            signals.chunks_exact(self.operator.length()).zip(duals.chunks_exact(self.operator.atoms()))
        {
            self.extend(signal, extended);
            for strip in self.operator.strips() {
                self.unfold(&strip, extended, unfolded);
                add_row_dots(
                    &duals[self.atoms_of(&strip)],
                    &unfolded[..self.tap_offsets.len() * strip.len()],
                    strip.len(),
                    gradient,
                );
            }
        }
    }
}
