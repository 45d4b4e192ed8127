//! The convolution of a series so short that its matrix, zeros and all, is quicker than unfolding it.

use super::dense::DenseKernel;
use super::strips::StripKernel;
use super::{Finish, Kernel};
use crate::simd::{Buffer, Real};

pub(super) const MOST_IN_A_SHORT_MATRIX: usize = 1 << 14;

pub(super) struct ShortKernel<'a, T> {
    pub matrix: DenseKernel<T>,
    /// For the gradient, which is in the filters.
    pub strips: StripKernel<'a, T>,
}

impl<T: Real> Kernel<T> for ShortKernel<'_, T> {
    fn synthesise(&self, duals: &[T], signals: &mut [T], scratch: &mut Buffer<T>) {
        self.matrix.synthesise(duals, signals, scratch);
    }

    fn analyse_then(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>, finish: Finish<'_, T>) {
        self.matrix.analyse_then(signals, duals, scratch, finish);
    }

    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], scratch: &mut Buffer<T>) {
        self.strips.correlate(signals, duals, gradient, scratch);
    }
}
