//! What FISTA asks of a number.

use std::ops::{Add, Mul, Sub};

use num_dual::DualSVec64;

/// A plain float, or a dual number that carries derivatives along.
pub(crate) trait Scalar: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {
    fn constant(value: f64) -> Self;

    /// The value without its derivatives.
    fn real(self) -> f64;

    /// The projection on [-1, 1], as a branch on the real part so that its derivative is [`passes`].
    fn clip(self) -> Self {
        if passes(self.real()) { self } else { Self::constant(self.real().signum()) }
    }
}

/// Whether clip's derivative is 1 at this input, and not 0. Every gradient mode asks here.
#[inline(always)]
pub(crate) fn passes<T: num_traits::Float>(input: T) -> bool {
    input.abs() <= T::one()
}

impl Scalar for f64 {
    fn constant(value: f64) -> Self {
        value
    }

    fn real(self) -> f64 {
        self
    }
}

impl Scalar for f32 {
    fn constant(value: f64) -> Self {
        value as f32
    }

    fn real(self) -> f64 {
        self.into()
    }
}

impl<const N: usize> Scalar for DualSVec64<N> {
    fn constant(value: f64) -> Self {
        Self::from_re(value)
    }

    fn real(self) -> f64 {
        self.re
    }
}
