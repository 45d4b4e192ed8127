//! `f32` and `f64` behind one trait, [`Real`], with their aligned buffers and their vector instructions.

use std::cell::RefCell;
use std::thread::LocalKey;

use aligned_vec::{AVec, ConstAlign};
use pulp::Simd;

use crate::scalar::Scalar;

/// The size of a cache line in bytes, which is also that of an AVX-512 register.
pub(super) const CACHE_LINE: usize = 64;
/// The size above which aligned blocks fragment glibc's heap, by hundreds of megabytes over an image's tiles.
const LARGE_BUFFER_BYTES: usize = 4 << 20;
/// The capacity that a large buffer is given. Past 32 MiB, glibc always maps a block apart from the heap, and pages
/// that are never touched cost nothing.
const MAPPED_BUFFER_BYTES: usize = 33 << 20;

/// A vector of floats that is aligned to a cache line, so that no vector load straddles two.
pub(crate) type Buffer<T> = AVec<T, ConstAlign<CACHE_LINE>>;

/// A float that the vectorised code runs on.
pub(crate) trait Real: Scalar + Instructions + num_traits::Num {
    const EPSILON: Self;
    const MIN_POSITIVE: Self;

    /// Returns this thread's pool of large buffers, which are reused because fresh pages cost more than filling them.
    fn spare_buffers() -> &'static LocalKey<RefCell<Vec<Buffer<Self>>>>;

    /// Flushes a nearly subnormal value to zero. A decaying tangent would otherwise become subnormal, where arithmetic
    /// is slow.
    #[inline(always)]
    fn flushed(self) -> Self {
        if self.abs() < Self::MIN_POSITIVE / Self::EPSILON { Self::zero() } else { self }
    }

    /// Computes [`Scalar::clip`] in the form that compiles to one `min` and one `max`.
    #[inline(always)]
    fn clamped(self, limit: Self) -> Self {
        let below = if self < limit { self } else { limit };
        if below > -limit { below } else { -limit }
    }
}

macro_rules! implement_real {
    ($float:ty) => {
        impl Real for $float {
            const EPSILON: Self = <$float>::EPSILON;
            const MIN_POSITIVE: Self = <$float>::MIN_POSITIVE;

            fn spare_buffers() -> &'static LocalKey<RefCell<Vec<Buffer<Self>>>> {
                thread_local!(static BUFFERS: RefCell<Vec<Buffer<$float>>> = const { RefCell::new(Vec::new()) });
                &BUFFERS
            }
        }
    };
}

implement_real!(f32);
implement_real!(f64);

pub(crate) fn zeros<T: Real>(length: usize) -> Buffer<T> {
    let is_large = length * size_of::<T>() > LARGE_BUFFER_BYTES;
    let capacity = if is_large { length.max(MAPPED_BUFFER_BYTES / size_of::<T>()) } else { length };
    let mut buffer = Buffer::with_capacity(CACHE_LINE, capacity);
    extend_with_zeros(&mut buffer, length);
    buffer
}

/// Appends zeros in one write. The buffer's own `resize` would push them one by one.
#[allow(unsafe_code)]
fn extend_with_zeros<T: Real>(buffer: &mut Buffer<T>, count: usize) {
    buffer.reserve(count);
    // SAFETY: the capacity for `count` more is reserved, and a float whose bytes are all zero is zero.
    unsafe {
        buffer.as_mut_ptr().add(buffer.len()).write_bytes(0, count);
        buffer.set_len(buffer.len() + count);
    }
}

/// Copies values into a buffer of the precision `T`.
pub(crate) fn converted<T: Real>(values: &[f64]) -> Buffer<T> {
    let mut buffer = zeros(values.len());
    for (target, &value) in buffer.iter_mut().zip(values) {
        *target = T::constant(value);
    }
    buffer
}

/// Returns the first `length` values of a scratch buffer, which is enlarged if need be.
pub(crate) fn grow<T: Real>(buffer: &mut Buffer<T>, length: usize) -> &mut [T] {
    if buffer.is_empty() {
        *buffer = zeros(length);
    } else if buffer.len() < length {
        extend_with_zeros(buffer, length - buffer.len());
    }
    &mut buffer[..length]
}

/// A buffer from this thread's pool, with arbitrary contents. It returns to the pool when it is dropped.
pub(crate) struct PooledBuffer<T: Real>(pub Buffer<T>);

impl<T: Real> PooledBuffer<T> {
    pub fn new() -> Self {
        Self(T::spare_buffers().with_borrow_mut(Vec::pop).unwrap_or_else(|| zeros(0)))
    }
}

impl<T: Real> Drop for PooledBuffer<T> {
    fn drop(&mut self) {
        T::spare_buffers().with_borrow_mut(|spare| spare.push(std::mem::replace(&mut self.0, zeros(0))));
    }
}

/// The instructions that pulp names separately for `f32` and for `f64`, under one set of names.
pub(crate) trait Instructions: Copy {
    type Register<S: Simd>: Copy;

    fn splat<S: Simd>(simd: S, value: Self) -> Self::Register<S>;
    fn add_lanes<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn sub_lanes<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn mul_lanes<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn min_lanes<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn max_lanes<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn neg_lanes<S: Simd>(simd: S, value: Self::Register<S>) -> Self::Register<S>;
    fn abs_lanes<S: Simd>(simd: S, value: Self::Register<S>) -> Self::Register<S>;
    fn multiply_add<S: Simd>(simd: S, operands: [Self::Register<S>; 3]) -> Self::Register<S>;
    /// Computes `if a ≤ b { c } else { d }` in each lane, for the operands `[a, b, c, d]`.
    fn select_le<S: Simd>(simd: S, operands: [Self::Register<S>; 4]) -> Self::Register<S>;
    fn reduce_sum<S: Simd>(simd: S, value: Self::Register<S>) -> Self;
    fn load_partial<S: Simd>(simd: S, values: &[Self]) -> Self::Register<S>;
    fn store_partial<S: Simd>(simd: S, values: &mut [Self], value: Self::Register<S>);
}

macro_rules! implement_instructions {
    (
        $float:ty, $register:ident, $splat:ident, $multiply_add:ident, $less_or_equal:ident, $select:ident,
        $reduce_sum:ident, $load:ident, $store:ident;
        $($unary:ident = $unary_instruction:ident),+; $($binary:ident = $binary_instruction:ident),+
    ) => {
        impl Instructions for $float {
            type Register<S: Simd> = S::$register;

            $(#[inline(always)]
            fn $unary<S: Simd>(simd: S, value: S::$register) -> S::$register {
                simd.$unary_instruction(value)
            })+

            $(#[inline(always)]
            fn $binary<S: Simd>(simd: S, [a, b]: [S::$register; 2]) -> S::$register {
                simd.$binary_instruction(a, b)
            })+

            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$register {
                simd.$splat(value)
            }

            #[inline(always)]
            fn multiply_add<S: Simd>(simd: S, [a, b, c]: [S::$register; 3]) -> S::$register {
                simd.$multiply_add(a, b, c)
            }

            #[inline(always)]
            fn select_le<S: Simd>(simd: S, [a, b, c, d]: [S::$register; 4]) -> S::$register {
                simd.$select(simd.$less_or_equal(a, b), c, d)
            }

            #[inline(always)]
            fn reduce_sum<S: Simd>(simd: S, value: S::$register) -> Self {
                simd.$reduce_sum(value)
            }

            #[inline(always)]
            fn load_partial<S: Simd>(simd: S, values: &[Self]) -> S::$register {
                simd.$load(values)
            }

            #[inline(always)]
            fn store_partial<S: Simd>(simd: S, values: &mut [Self], value: S::$register) {
                simd.$store(values, value);
            }
        }
    };
}

implement_instructions!(
    f32, f32s, splat_f32s, mul_add_e_f32s, less_than_or_equal_f32s, select_f32s, reduce_sum_f32s,
    partial_load_f32s, partial_store_f32s; neg_lanes = neg_f32s, abs_lanes = abs_f32s;
    add_lanes = add_f32s, sub_lanes = sub_f32s, mul_lanes = mul_f32s, min_lanes = min_f32s, max_lanes = max_f32s
);
implement_instructions!(
    f64, f64s, splat_f64s, mul_add_e_f64s, less_than_or_equal_f64s, select_f64s, reduce_sum_f64s,
    partial_load_f64s, partial_store_f64s; neg_lanes = neg_f64s, abs_lanes = abs_f64s;
    add_lanes = add_f64s, sub_lanes = sub_f64s, mul_lanes = mul_f64s, min_lanes = min_f64s, max_lanes = max_f64s
);
