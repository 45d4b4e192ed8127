//! `f32` and `f64` behind one trait, with aligned buffers.

use std::cell::RefCell;
use std::thread::LocalKey;

use aligned_vec::{AVec, ConstAlign};

use super::lanes::Lanes;
use crate::scalar::Scalar;

/// Aligned to a cache line, so that no vector load straddles two.
pub(crate) type Buffer<T> = AVec<T, ConstAlign<64>>;

/// A float that the vectorised code runs on.
pub(crate) trait Real: Scalar + Lanes + num_traits::Num {
    const EPSILON: Self;
    const MIN_POSITIVE: Self;

    /// This thread's tapes, kept between calls because fresh pages cost more than filling them.
    fn spare_tapes() -> &'static LocalKey<RefCell<Vec<Buffer<Self>>>>;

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

            fn spare_tapes() -> &'static LocalKey<RefCell<Vec<Buffer<Self>>>> {
                thread_local!(static TAPES: RefCell<Vec<Buffer<$float>>> = const { RefCell::new(Vec::new()) });
                &TAPES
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
    buffer.resize(length, T::zero());
    buffer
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
        buffer.resize(length, T::zero());
    }
    &mut buffer[..length]
}
