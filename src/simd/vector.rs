//! The choice of instruction set at run time, and the two ways to write code for it.
//!
//! [`vectorised`] compiles a plain loop once for each instruction set. [`Vector`] is one register with arithmetic
//! operators, for kernels that must control which values stay in registers. In both, everything that is called must be
//! `#[inline(always)]`, or it is compiled without the wider instructions.
#![allow(unsafe_code)]

use std::ops::{Add, Mul, Neg, Sub};
use std::sync::LazyLock;

use pulp::{Arch, Simd, WithSimd};

use super::Real;
use crate::scalar::Scalar;

/// The widest instruction set that both the processor and the variable `COSPARSE_SIMD` allow.
pub(super) static ARCH: LazyLock<Arch> = LazyLock::new(|| match std::env::var("COSPARSE_SIMD").as_deref() {
    Ok("portable") => Arch::Scalar,
    #[cfg(target_arch = "x86_64")]
    Ok("avx2") => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
    _ => Arch::new(),
});

/// Returns the name of the instruction set in use.
pub(crate) fn instruction_set() -> &'static str {
    match *ARCH {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Arch::V4(_) => "avx512",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Arch::V3(_) => "avx2",
        #[cfg(target_arch = "aarch64")]
        Arch::Neon(_) => "neon",
        _ => "portable",
    }
}

/// Compiles plain loops once for each instruction set. Mark the closure `#[inline(always)]`.
#[inline(always)]
pub(crate) fn vectorised<R>(loops: impl FnOnce() -> R) -> R {
    struct Loops<F>(F);

    impl<R, F: FnOnce() -> R> WithSimd for Loops<F> {
        type Output = R;

        #[inline(always)]
        fn with_simd<S: Simd>(self, _: S) -> R {
            (self.0)()
        }
    }
    ARCH.dispatch(Loops(loops))
}

/// Computes `target += scale · source` over the shorter length. Call it inside [`vectorised`] for speed.
#[inline(always)]
pub(crate) fn add_scaled<T: Scalar>(target: &mut [T], scale: T, source: &[T]) {
    for (target, &source) in target.iter_mut().zip(source) {
        *target += scale * source;
    }
}

/// Returns `⟨a, b⟩` over the length of `a`. The 32 partial sums are independent, so that they vectorise inside
/// [`vectorised`].
#[inline(always)]
pub(crate) fn lane_dot<T: Real>(a: &[T], b: &[T]) -> T {
    let (a_blocks, a_rest) = a.as_chunks::<32>();
    let (b_blocks, b_rest) = b[..a.len()].as_chunks::<32>();
    let mut sums = [T::zero(); 32];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..32 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.into_iter().chain(a_rest.iter().zip(b_rest).map(|(&a, &b)| a * b)).sum()
}

/// Returns the sum of the values, as their [`lane_dot`] with ones.
#[inline(always)]
pub(crate) fn lane_sum<T: Real>(values: &[T]) -> T {
    values.chunks(1024).map(|part| lane_dot(part, &[T::one(); 1024])).sum()
}

/// One register of floats, with the token that proves that its instruction set is available.
#[derive(Clone, Copy)]
pub(crate) struct Vector<T: Real, S: Simd>(S, T::Register<S>);

impl<T: Real, S: Simd> Vector<T, S> {
    pub const LANES: usize = size_of::<T::Register<S>>() / size_of::<T>();

    #[inline(always)]
    pub fn splat(simd: S, value: T) -> Self {
        Self(simd, T::splat(simd, value))
    }

    /// Returns a vector of the same instruction set, with `value` in every lane.
    #[inline(always)]
    pub fn filled_with(self, value: T) -> Self {
        Self::splat(self.0, value)
    }

    /// Loads the first [`Self::LANES`] values of the slice.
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
        // SAFETY: the caller guarantees that the values exist.
        unsafe {
            match count {
                Some(count) => Self(simd, T::load_partial(simd, std::slice::from_raw_parts(source, count))),
                None => Self(simd, source.cast::<T::Register<S>>().read_unaligned()),
            }
        }
    }

    /// # Safety
    /// `target` must have `count` writable values, or a whole vector of them if `count` is `None`.
    #[inline(always)]
    pub(super) unsafe fn store(self, target: *mut T, count: Option<usize>) {
        // SAFETY: the caller guarantees that the values exist.
        unsafe {
            match count {
                Some(count) => T::store_partial(self.0, std::slice::from_raw_parts_mut(target, count), self.1),
                None => target.cast::<T::Register<S>>().write_unaligned(self.1),
            }
        }
    }

    /// Returns `self + a · b`, as a fused multiply-add where the processor has one.
    #[inline(always)]
    pub fn add_product(self, a: Self, b: Self) -> Self {
        Self(self.0, T::multiply_add(self.0, [a.1, b.1, self.1]))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self(self.0, T::abs_lanes(self.0, self.1))
    }

    #[inline(always)]
    pub fn clamped(self, limit: Self) -> Self {
        Self(self.0, T::max_lanes(self.0, [T::min_lanes(self.0, [self.1, limit.1]), (-limit).1]))
    }

    /// Computes `if self ≤ limit { within } else { beyond }` in each lane.
    #[inline(always)]
    pub fn select_le(self, limit: Self, within: Self, beyond: Self) -> Self {
        Self(self.0, T::select_le(self.0, [self.1, limit.1, within.1, beyond.1]))
    }

    /// Returns the sum of the lanes.
    #[inline(always)]
    pub fn total(self) -> T {
        T::reduce_sum(self.0, self.1)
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

implement_operators!(Add::add = add_lanes, Sub::sub = sub_lanes, Mul::mul = mul_lanes);

impl<T: Real, S: Simd> Neg for Vector<T, S> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self(self.0, T::neg_lanes(self.0, self.1))
    }
}
