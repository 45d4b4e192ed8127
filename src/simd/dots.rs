//! The product of long, thin matrices, whose lanes run along the depth.
#![allow(unsafe_code)]

use pulp::{Simd, WithSimd};

use super::dispatch::ARCH;
use super::{Real, Vector};

/// `output[i][j] += ⟨a[i], b[j]⟩` for rows of `length` values: `a · bᵀ`, for long, thin factors. The rows of `b`
/// are `stride` apart, and may overlap.
pub(crate) fn add_row_dots<T: Real>(a: &[T], (b, stride): (&[T], usize), length: usize, output: &mut [T]) {
    ARCH.dispatch(RowDots { a, b, stride, length, output });
}

struct RowDots<'a, T> {
    a: &'a [T],
    b: &'a [T],
    stride: usize,
    length: usize,
    output: &'a mut [T],
}

impl<T: Real> WithSimd for RowDots<'_, T> {
    type Output = ();

    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { a, b, stride, length, output } = self;
        let (rows, columns, lanes) = (a.len() / length, (b.len() - length) / stride + 1, Vector::<T, S>::LANES);
        let whole = length / lanes * lanes;
        for row in (0..rows).step_by(4) {
            for column in (0..columns).step_by(3) {
                // A tile that overhangs repeats its last row, and the repeats are dropped below.
                let a_row = |r: usize| &a[(row + r).min(rows - 1) * length..][..length];
                let b_row = |c: usize| &b[(column + c).min(columns - 1) * stride..][..length];
                let (a_rows, b_rows) = ([a_row(0), a_row(1), a_row(2), a_row(3)], [b_row(0), b_row(1), b_row(2)]);
                let mut sums = [[Vector::splat(simd, T::zero()); 3]; 4];
                for at in (0..whole).step_by(lanes) {
                    // SAFETY: `at + lanes <= whole <= length`.
                    unsafe { add_outer(simd, &mut sums, &a_rows, &b_rows, at, None) };
                }
                if whole < length {
                    // SAFETY: the count ends at `length`.
                    unsafe { add_outer(simd, &mut sums, &a_rows, &b_rows, whole, Some(length - whole)) };
                }
                for r in 0..4 {
                    for c in 0..3 {
                        if row + r < rows && column + c < columns {
                            output[(row + r) * columns + column + c] += sums[r][c].total();
                        }
                    }
                }
            }
        }
    }
}

/// # Safety
/// As for [`Vector::load`], from position `at` of every row.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
unsafe fn add_outer<T: Real, S: Simd>(
    simd: S,
    sums: &mut [[Vector<T, S>; 3]; 4],
    a: &[&[T]; 4],
    b: &[&[T]; 3],
    at: usize,
    count: Option<usize>,
) {
    for r in 0..4 {
        for c in 0..3 {
            // SAFETY: the caller's promise.
            let (x, y) = unsafe {
                (Vector::load(simd, a[r].as_ptr().add(at), count), Vector::load(simd, b[c].as_ptr().add(at), count))
            };
            sums[r][c] = sums[r][c].plus_product(x, y);
        }
    }
}
