//! The vectorised twin of [`super::iteration`]: the same iterations on the plain problem, in `f32` or
//! `f64`. It is a fast path only, and tests hold it to the definition.

use super::{Batch, Stop};
use crate::operator::{Float, Kernel};
use crate::parallel;
use crate::simd::{Buffer, Left, Packed, Product, converted, vectorised};

/// What all panels of a problem share.
pub(crate) struct SimdSolver<'a, T> {
    pub batch: &'a Batch<'a>,
    pub kernel: Box<dyn Kernel<T> + 'a>,
    /// `A = I − ηDᵀD`, where one product with it is cheaper than those with `D` and `Dᵀ`.
    pub transition: Option<Packed<T>>,
    /// For the last certificate, if `T` is narrower than `f64`.
    pub certifier: Option<Box<dyn Kernel<f64> + 'a>>,
    /// Those of a concave penalty.
    pub parameters: Buffer<T>,
    pub step: T,
    pub length: usize,
    pub atoms: usize,
}

impl<'a, T: Float> SimdSolver<'a, T> {
    pub fn new(batch: &'a Batch<'a>) -> Self {
        let operator = batch.operator;
        let (length, atoms) = (operator.length(), operator.atoms());
        let prepare_transition =
            || (operator.is_dense() && atoms <= 2 * length).then(|| Packed::new(batch.transition().as_slice(), atoms));
        let (transition, certifier) = if batch.certified && T::EPSILON.real() > f64::EPSILON {
            parallel::join(prepare_transition, || Some(operator.kernel_f64()))
        } else {
            (prepare_transition(), None)
        };
        let (parameters, step) = (converted(batch.problem.parameters()), T::constant(batch.step));
        Self { batch, kernel: T::kernel(operator), transition, certifier, parameters, step, length, atoms }
    }

    /// The batch's stop, made a little stricter so that the gap meets it in `f64` too.
    pub fn working_stop(&self) -> Stop {
        match self.batch.stop {
            Stop::Gap { tolerance, limit } if self.certifier.is_some() => {
                Stop::Gap { tolerance: (tolerance - 20.0 * T::EPSILON.real()).max(0.5 * tolerance), limit }
            }
            stop => stop,
        }
    }

    /// `A · input`, for each signal.
    pub fn times_transition<'b>(&self, transition: &'b Packed<T>, input: &'b [T]) -> Product<'b, T> {
        let size = [input.len() / self.atoms, self.atoms, self.atoms];
        Product { size, left: Left::by_rows(input, self.atoms), right: transition.right() }
    }

    /// `output = scale · (noisy − D · duals)`
    pub fn residual(&self, noisy: &[T], duals: &[T], scale: T, output: &mut [T], scratch: &mut Buffer<T>) {
        self.kernel.synthesise(duals, output, scratch);
        vectorised(
            #[inline(always)]
            || output.iter_mut().zip(noisy).for_each(|(value, &y)| *value = scale * (y - *value)),
        );
    }

    /// `output = Dᵀ · signals`
    pub fn analyse(&self, signals: &[T], output: &mut [T], scratch: &mut Buffer<T>) {
        output.fill(T::zero());
        self.kernel.analyse(signals, output, scratch);
    }
}
