//! Choosing the instruction set, and compiling plain loops for it.

use std::sync::LazyLock;

use pulp::{Arch, Simd, WithSimd};

use super::Real;
use crate::scalar::Scalar;

/// The widest instructions that both the processor and `COSPARSE_SIMD` allow.
pub(super) static ARCH: LazyLock<Arch> = LazyLock::new(|| match std::env::var("COSPARSE_SIMD").as_deref() {
    Ok("portable") => Arch::Scalar,
    #[cfg(target_arch = "x86_64")]
    Ok("avx2") => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
    _ => Arch::new(),
});

/// The name of the instruction set in use.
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

/// `target += scale · source`, to be inlined into a [`vectorised`] loop.
#[inline(always)]
pub(crate) fn add_scaled<T: Scalar>(target: &mut [T], scale: T, source: &[T]) {
    for (target, &source) in target.iter_mut().zip(source) {
        *target += scale * source;
    }
}

/// `⟨a, b⟩` over the length of `a`, summed in lanes. To be inlined into a [`vectorised`] loop.
#[inline(always)]
pub(crate) fn lane_dot<T: Real>(a: &[T], b: &[T]) -> T {
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<32>(), b[..a.len()].as_chunks::<32>());
    let mut sums = [T::zero(); 32];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..32 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.into_iter().chain(a_rest.iter().zip(b_rest).map(|(&a, &b)| a * b)).sum()
}

#[inline(always)]
pub(crate) fn lane_sum<T: Real>(values: &[T]) -> T {
    values.chunks(1024).map(|part| lane_dot(part, &[T::one(); 1024])).sum()
}
