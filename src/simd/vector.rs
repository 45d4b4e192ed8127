//! A register's worth of floats, with the operators of one.
#![allow(unsafe_code)]

use std::ops::{Add, Mul, Neg, Sub};

use pulp::Simd;

use super::Real;

#[derive(Clone, Copy)]
pub(crate) struct Vector<T: Real, S: Simd>(S, T::Register<S>);

impl<T: Real, S: Simd> Vector<T, S> {
    pub const LANES: usize = size_of::<T::Register<S>>() / size_of::<T>();

    #[inline(always)]
    pub fn splat(simd: S, value: T) -> Self {
        Self(simd, T::splat(simd, value))
    }

    /// Another of its kind.
    #[inline(always)]
    pub fn filled_with(self, value: T) -> Self {
        Self::splat(self.0, value)
    }

    /// The first of these values.
    #[inline(always)]
    pub fn read(simd: S, values: &[T]) -> Self {
        // SAFETY: the slice has a whole vector.
        unsafe { Self::load(simd, values[..Self::LANES].as_ptr(), None) }
    }

    #[inline(always)]
    pub fn write(self, values: &mut [T]) {
        // SAFETY: the slice has a whole vector.
        unsafe { self.store(values[..Self::LANES].as_mut_ptr(), None) }
    }

    /// # Safety
    /// `source` must have `count` readable values, or a whole vector of them if `count` is `None`.
    #[inline(always)]
    pub(super) unsafe fn load(simd: S, source: *const T, count: Option<usize>) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            match count {
                Some(count) => Self(simd, T::load_partial(simd, std::slice::from_raw_parts(source, count))),
                None => Self(simd, source.cast::<T::Register<S>>().read_unaligned()),
            }
        }
    }

    /// # Safety
    /// As for [`Self::load`], and they must be writable.
    #[inline(always)]
    pub(super) unsafe fn store(self, target: *mut T, count: Option<usize>) {
        // SAFETY: the caller's promise.
        unsafe {
            match count {
                Some(count) => T::store_partial(self.0, std::slice::from_raw_parts_mut(target, count), self.1),
                None => target.cast::<T::Register<S>>().write_unaligned(self.1),
            }
        }
    }

    /// `self + a · b`, rounded once where the processor can.
    #[inline(always)]
    pub fn plus_product(self, a: Self, b: Self) -> Self {
        Self(self.0, T::multiply_add(self.0, [a.1, b.1, self.1]))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self(self.0, T::magnitude(self.0, self.1))
    }

    #[inline(always)]
    pub fn clamped(self, limit: Self) -> Self {
        Self(self.0, T::greater(self.0, [T::lesser(self.0, [self.1, limit.1]), (-limit).1]))
    }

    /// In each lane, `if self ≤ limit { within } else { beyond }`.
    #[inline(always)]
    pub fn if_at_most(self, limit: Self, within: Self, beyond: Self) -> Self {
        Self(self.0, T::choose(self.0, [self.1, limit.1, within.1, beyond.1]))
    }

    #[inline(always)]
    pub fn total(self) -> T {
        T::total(self.0, self.1)
    }
}

macro_rules! implement_operators {
    ($($operator:ident :: $method:ident = $instruction:ident),+) => {$(
        impl<T: Real, S: Simd> $operator for Vector<T, S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, T::$instruction(self.0, [self.1, other.1]))
            }
        }
    )+};
}

implement_operators!(Add::add = plus, Sub::sub = minus, Mul::mul = times);

impl<T: Real, S: Simd> Neg for Vector<T, S> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self(self.0, T::negated(self.0, self.1))
    }
}
