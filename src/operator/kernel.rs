//! What the vectorised code asks of a dictionary.

use crate::simd::Buffer;

/// One entry of the matrix: `D[sample, atom] += sign · weights[weight]`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub sample: usize,
    pub atom: usize,
    pub weight: usize,
    pub sign: f64,
}

/// Called on each stretch of a result, with its offset, while it is still in cache. A stretch is
/// either whole signals or lies within one.
pub(crate) type Finish<'a, T> = &'a mut dyn FnMut(usize, &mut [T]);

/// The vectorised products of an operator, on a few signals stored one after another.
pub(crate) trait Kernel<T>: Send + Sync {
    /// `signals = D · duals`
    fn synthesise(&self, duals: &[T], signals: &mut [T], scratch: &mut Buffer<T>);

    /// `duals += Dᵀ · signals`
    fn analyse(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>) {
        self.analyse_then(signals, duals, scratch, &mut |_, _| {});
    }

    fn analyse_then(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>, finish: Finish<'_, T>);

    /// `gradient += ∂⟨signals, D · duals⟩ / ∂weights`
    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], scratch: &mut Buffer<T>);
}
