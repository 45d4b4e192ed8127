//! `f32` and `f64` behind one trait.

use std::cell::RefCell;
use std::thread::LocalKey;

use aligned_vec::{AVec, ConstAlign};
use pulp::Simd;

use crate::scalar::Scalar;

/// Aligned to a cache line, so that no vector load straddles two.
pub(crate) type Buffer<T> = AVec<T, ConstAlign<64>>;

/// A float that the vectorised code runs on.
pub(crate) trait Real: Scalar + Instructions + num_traits::Num {
    const EPSILON: Self;
    const MIN_POSITIVE: Self;

    /// This thread's large buffers, kept between calls because fresh pages cost more than filling them.
    fn spare_buffers() -> &'static LocalKey<RefCell<Vec<Buffer<Self>>>>;

    /// Zero if it is nearly subnormal. A tangent that dies away would end there, where arithmetic is slow.
    #[inline(always)]
    fn flushed(self) -> Self {
        if self.abs() < Self::MIN_POSITIVE / Self::EPSILON { Self::zero() } else { self }
    }

    /// [`Scalar::clip`] in the form that compiles to one `min` and one `max`.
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
    // Large aligned blocks fragment glibc's heap, by hundreds of megabytes over an image's tiles. Past
    // 32 MiB it always maps them instead, and the room that is never touched costs nothing.
    let capacity = if length * size_of::<T>() > 4 << 20 { length.max((33 << 20) / size_of::<T>()) } else { length };
    let mut buffer = Buffer::with_capacity(64, capacity);
    extend_with_zeros(&mut buffer, length);
    buffer
}

/// The buffer's own `resize` pushes them one by one.
#[allow(unsafe_code)]
fn extend_with_zeros<T: Real>(buffer: &mut Buffer<T>, count: usize) {
    buffer.reserve(count);
    // SAFETY: there is room for `count` more, and a float whose bytes are all zero is zero.
    unsafe {
        buffer.as_mut_ptr().add(buffer.len()).write_bytes(0, count);
        buffer.set_len(buffer.len() + count);
    }
}

pub(crate) fn converted<T: Real>(values: &[f64]) -> Buffer<T> {
    let mut buffer = zeros(values.len());
    for (target, &value) in buffer.iter_mut().zip(values) {
        *target = T::constant(value);
    }
    buffer
}

/// The first `length` values of a scratch buffer, which is enlarged if need be.
pub(crate) fn grow<T: Real>(buffer: &mut Buffer<T>, length: usize) -> &mut [T] {
    if buffer.is_empty() {
        *buffer = zeros(length);
    } else if buffer.len() < length {
        extend_with_zeros(buffer, length - buffer.len());
    }
    &mut buffer[..length]
}

/// One of this thread's spare buffers, with whatever it last held. It goes back when it is dropped.
pub(crate) struct Loan<T: Real>(pub Buffer<T>);

impl<T: Real> Loan<T> {
    pub fn new() -> Self {
        Self(T::spare_buffers().with_borrow_mut(Vec::pop).unwrap_or_else(|| zeros(0)))
    }
}

impl<T: Real> Drop for Loan<T> {
    fn drop(&mut self) {
        T::spare_buffers().with_borrow_mut(|spare| spare.push(std::mem::replace(&mut self.0, zeros(0))));
    }
}

pub(crate) trait Instructions: Copy {
    type Register<S: Simd>: Copy;

    fn splat<S: Simd>(simd: S, value: Self) -> Self::Register<S>;
    fn plus<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn minus<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn times<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn lesser<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn greater<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn negated<S: Simd>(simd: S, value: Self::Register<S>) -> Self::Register<S>;
    fn magnitude<S: Simd>(simd: S, value: Self::Register<S>) -> Self::Register<S>;
    fn multiply_add<S: Simd>(simd: S, operands: [Self::Register<S>; 3]) -> Self::Register<S>;
    /// `if a ≤ b { c } else { d }`
    fn choose<S: Simd>(simd: S, operands: [Self::Register<S>; 4]) -> Self::Register<S>;
    fn total<S: Simd>(simd: S, value: Self::Register<S>) -> Self;
    fn load_partial<S: Simd>(simd: S, values: &[Self]) -> Self::Register<S>;
    fn store_partial<S: Simd>(simd: S, values: &mut [Self], value: Self::Register<S>);
}

macro_rules! implement_instructions {
    (
        $float:ty, $register:ident, $splat:ident, $multiply_add:ident, $at_most:ident, $select:ident, $total:ident,
        $load:ident, $store:ident; $($unary:ident = $of_one:ident),+; $($binary:ident = $of_two:ident),+
    ) => {
        impl Instructions for $float {
            type Register<S: Simd> = S::$register;

            $(#[inline(always)]
            fn $unary<S: Simd>(simd: S, value: S::$register) -> S::$register {
                simd.$of_one(value)
            })+

            $(#[inline(always)]
            fn $binary<S: Simd>(simd: S, [a, b]: [S::$register; 2]) -> S::$register {
                simd.$of_two(a, b)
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
            fn choose<S: Simd>(simd: S, [a, b, c, d]: [S::$register; 4]) -> S::$register {
                simd.$select(simd.$at_most(a, b), c, d)
            }

            #[inline(always)]
            fn total<S: Simd>(simd: S, value: S::$register) -> Self {
                simd.$total(value)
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
    partial_load_f32s, partial_store_f32s; negated = neg_f32s, magnitude = abs_f32s;
    plus = add_f32s, minus = sub_f32s, times = mul_f32s, lesser = min_f32s, greater = max_f32s
);
implement_instructions!(
    f64, f64s, splat_f64s, mul_add_e_f64s, less_than_or_equal_f64s, select_f64s, reduce_sum_f64s,
    partial_load_f64s, partial_store_f64s; negated = neg_f64s, magnitude = abs_f64s;
    plus = add_f64s, minus = sub_f64s, times = mul_f64s, lesser = min_f64s, greater = max_f64s
);
