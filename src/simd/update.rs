//! Arithmetic on each entry of a few arrays. A product can do it on its sums while they are still in registers.
#![allow(unsafe_code, clippy::needless_range_loop)]

use std::marker::PhantomData;

use pulp::{Simd, WithSimd};

use super::vector::ARCH;
use super::{Real, Vector};

/// How one new value and the entries at its place, in `READ` arrays and in `WRITTEN` more, give the next entries of those.
///
/// The last that is read, and the last of several that are written, may be left empty: it then holds ones.
pub(crate) trait Update<T: Real, const READ: usize, const WRITTEN: usize>: Copy {
    /// Mark it `#[inline(always)]`.
    fn apply<S: Simd>(
        self,
        row: usize,
        value: Vector<T, S>,
        read: [Vector<T, S>; READ],
        written: [Vector<T, S>; WRITTEN],
    ) -> [Vector<T, S>; WRITTEN];

    /// On part of one row, whose new values are the whole of the first written array.
    fn apply_along(self, row: usize, read: [&[T]; READ], written: [&mut [T]; WRITTEN]) {
        let length = written[0].len();
        ARCH.dispatch(Along { update: self, row, length, arrays: Arrays::new(length, read, written) });
    }
}

/// Arrays whose lengths have been checked. One that was left empty has a null pointer.
pub(super) struct Arrays<'a, T, const READ: usize, const WRITTEN: usize> {
    read: [*const T; READ],
    written: [*mut T; WRITTEN],
    borrow: PhantomData<&'a mut [T]>,
}

impl<'a, T: Real, const READ: usize, const WRITTEN: usize> Arrays<'a, T, READ, WRITTEN> {
    #[inline(always)]
    pub fn new(length: usize, read: [&'a [T]; READ], written: [&'a mut [T]; WRITTEN]) -> Self {
        let (read_pointers, written_pointers) = ([std::ptr::null(); READ], [std::ptr::null_mut(); WRITTEN]);
        let mut arrays = Self { read: read_pointers, written: written_pointers, borrow: PhantomData };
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

    /// A rectangle of the first that is read and of the last that is written, the two that may be far from the cache.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    pub fn prefetch(&self, corner: usize, [rows, columns]: [usize; 2], stride: usize) {
        let last = if WRITTEN > 1 { self.written[WRITTEN - 1].cast_const() } else { std::ptr::null() };
        #[cfg(target_arch = "x86_64")]
        for array in [self.read.first().copied().unwrap_or(std::ptr::null()), last] {
            for row in 0..if array.is_null() { 0 } else { rows } {
                for line in 0..(columns * size_of::<T>()).div_ceil(64) {
                    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
                    let at = array.wrapping_add(corner + row * stride).wrapping_byte_add(64 * line);
                    // SAFETY: every x86-64 has the instruction, and it touches nothing.
                    unsafe { _mm_prefetch::<_MM_HINT_T0>(at.cast()) };
                }
            }
        }
    }

    /// # Safety
    /// `count` values from `at` on, or a whole vector of them if it is `None`, must lie within the checked length.
    #[inline(always)]
    pub unsafe fn update<S: Simd>(
        &self,
        simd: S,
        update: impl Update<T, READ, WRITTEN>,
        [row, at]: [usize; 2],
        count: Option<usize>,
        value: Vector<T, S>,
    ) {
        let one = Vector::splat(simd, T::one());
        let (mut read, mut written) = ([one; READ], [one; WRITTEN]);
        // SAFETY: the caller's promise, and only an array that may be empty has a null pointer.
        unsafe {
            for index in 0..READ {
                if index + 1 < READ || !self.read[index].is_null() {
                    read[index] = Vector::load(simd, self.read[index].add(at), count);
                }
            }
            for index in 0..WRITTEN {
                if WRITTEN > 1 && (Self::is_required(index) || !self.written[index].is_null()) {
                    written[index] = Vector::load(simd, self.written[index].add(at), count);
                }
            }
            written = update.apply(row, value, read, written);
            for index in 0..WRITTEN {
                if Self::is_required(index) || !self.written[index].is_null() {
                    written[index].store(self.written[index].add(at), count);
                }
            }
        }
    }
}

struct Along<'a, T, U, const READ: usize, const WRITTEN: usize> {
    update: U,
    row: usize,
    length: usize,
    arrays: Arrays<'a, T, READ, WRITTEN>,
}

impl<T: Real, U: Update<T, READ, WRITTEN>, const READ: usize, const WRITTEN: usize> WithSimd
    for Along<'_, T, U, READ, WRITTEN>
{
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (Self { update, row, length, arrays }, lanes) = (self, Vector::<T, S>::LANES);
        let (values, whole, rest) = (arrays.first_written(), length / lanes * lanes, Some(length % lanes));
        // SAFETY: the whole vectors and the rest end at `length`.
        unsafe {
            for at in (0..length / lanes).map(|vector| vector * lanes) {
                arrays.update(simd, update, [row, at], None, Vector::load(simd, values.add(at), None));
            }
            if whole < length {
                arrays.update(simd, update, [row, whole], rest, Vector::load(simd, values.add(whole), rest));
            }
        }
    }
}
