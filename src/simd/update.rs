//! Element-wise updates of a few arrays, such as FISTA's clip and extrapolation.
//!
//! A matrix product can apply an [`Update`] to its sums while they are still in registers, which saves a pass over
//! memory.
#![allow(unsafe_code, clippy::needless_range_loop)]

use std::marker::PhantomData;

use pulp::{Simd, WithSimd};

use super::real::CACHE_LINE;
use super::vector::ARCH;
use super::{Real, Vector};

/// An element-wise function of a new value, of `READ` arrays that are only read, and of `WRITTEN` arrays that it
/// overwrites.
///
/// The last array that is read, and the last of several that are written, may be empty. An empty array reads as ones,
/// and is not written.
pub(crate) trait Update<T: Real, const READ: usize, const WRITTEN: usize>: Copy {
    /// Returns the next entries of the written arrays. Implementations must be `#[inline(always)]`.
    fn apply<S: Simd>(
        self,
        row: usize,
        value: Vector<T, S>,
        read: [Vector<T, S>; READ],
        written: [Vector<T, S>; WRITTEN],
    ) -> [Vector<T, S>; WRITTEN];

    /// Applies the update to part of one row, without a product. The new values come from the first written array.
    fn apply_to_row(self, row: usize, read: [&[T]; READ], written: [&mut [T]; WRITTEN]) {
        let length = written[0].len();
        ARCH.dispatch(RowUpdate { update: self, row, length, arrays: Arrays::new(length, read, written) });
    }
}

/// Pointers to arrays whose lengths have been checked. An empty array has a null pointer.
pub(super) struct Arrays<'a, T, const READ: usize, const WRITTEN: usize> {
    read: [*const T; READ],
    written: [*mut T; WRITTEN],
    borrow: PhantomData<&'a mut [T]>,
}

impl<'a, T: Real, const READ: usize, const WRITTEN: usize> Arrays<'a, T, READ, WRITTEN> {
    #[inline(always)]
    pub fn new(length: usize, read: [&'a [T]; READ], written: [&'a mut [T]; WRITTEN]) -> Self {
        let mut arrays =
            Self { read: [std::ptr::null(); READ], written: [std::ptr::null_mut(); WRITTEN], borrow: PhantomData };
        for index in (0..READ).filter(|&index| index + 1 < READ || !read[index].is_empty()) {
            arrays.read[index] = read[index][..length].as_ptr();
        }
        for index in 0..WRITTEN {
            if Self::is_required(index) || !written[index].is_empty() {
                arrays.written[index] = written[index][..length].as_mut_ptr();
            }
        }
        arrays
    }

    const fn is_required(written: usize) -> bool {
        written == 0 || written + 1 < WRITTEN
    }

    #[inline(always)]
    pub fn first_written(&self) -> *const T {
        self.written[0]
    }

    /// Prefetches a rectangle of the first array that is read and of the last that is written, which are the two that
    /// may not be in cache.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    pub fn prefetch(&self, corner: usize, [rows, columns]: [usize; 2], stride: usize) {
        let last = if WRITTEN > 1 { self.written[WRITTEN - 1].cast_const() } else { std::ptr::null() };
        #[cfg(target_arch = "x86_64")]
        for array in [self.read.first().copied().unwrap_or(std::ptr::null()), last] {
            for row in 0..if array.is_null() { 0 } else { rows } {
                for line in 0..(columns * size_of::<T>()).div_ceil(CACHE_LINE) {
                    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
                    let address = array.wrapping_add(corner + row * stride).wrapping_byte_add(CACHE_LINE * line);
                    // SAFETY: every x86-64 has the instruction, and it touches nothing.
                    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) };
                }
            }
        }
    }

    /// Loads one vector of each array, applies the update, and stores the result.
    ///
    /// # Safety
    /// `count` values from `offset` on, or a whole vector if `count` is `None`, must lie within the checked length.
    #[inline(always)]
    pub unsafe fn update<S: Simd>(
        &self,
        simd: S,
        update: impl Update<T, READ, WRITTEN>,
        [row, offset]: [usize; 2],
        count: Option<usize>,
        value: Vector<T, S>,
    ) {
        let one = Vector::splat(simd, T::one());
        let mut read = [one; READ];
        let mut written = [one; WRITTEN];
        // SAFETY: the caller guarantees the range, and only an array that may be empty has a null pointer.
        unsafe {
            for index in 0..READ {
                if index + 1 < READ || !self.read[index].is_null() {
                    read[index] = Vector::load(simd, self.read[index].add(offset), count);
                }
            }
            for index in 0..WRITTEN {
                if WRITTEN > 1 && (Self::is_required(index) || !self.written[index].is_null()) {
                    written[index] = Vector::load(simd, self.written[index].add(offset), count);
                }
            }
            written = update.apply(row, value, read, written);
            for index in 0..WRITTEN {
                if Self::is_required(index) || !self.written[index].is_null() {
                    written[index].store(self.written[index].add(offset), count);
                }
            }
        }
    }
}

struct RowUpdate<'a, T, U, const READ: usize, const WRITTEN: usize> {
    update: U,
    row: usize,
    length: usize,
    arrays: Arrays<'a, T, READ, WRITTEN>,
}

impl<T: Real, U: Update<T, READ, WRITTEN>, const READ: usize, const WRITTEN: usize> WithSimd
    for RowUpdate<'_, T, U, READ, WRITTEN>
{
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { update, row, length, arrays } = self;
        let lanes = Vector::<T, S>::LANES;
        let values = arrays.first_written();
        let whole = length / lanes * lanes;
        let rest = Some(length % lanes);
        // SAFETY: the whole vectors and the rest end at `length`.
        unsafe {
            for offset in (0..length / lanes).map(|vector| vector * lanes) {
                arrays.update(simd, update, [row, offset], None, Vector::load(simd, values.add(offset), None));
            }
            if whole < length {
                arrays.update(simd, update, [row, whole], rest, Vector::load(simd, values.add(whole), rest));
            }
        }
    }
}
