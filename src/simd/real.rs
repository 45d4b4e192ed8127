//! `f32` and `f64` behind one trait.

use std::cell::RefCell;
use std::thread::LocalKey;

use aligned_vec::{AVec, ConstAlign};

use super::instructions::Instructions;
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
