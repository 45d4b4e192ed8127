//! Register-blocked matrix products.
//!
//! A general BLAS repacks its operands on every call, which costs as much as one FISTA iteration on
//! a few signals. These kernels read their operands in place. The tile of sums held in registers, and the
//! packed right factor, follow Goto and van de Geijn (2008, ACM Trans. Math. Softw. 34).
//!
//! Invariants: every pointer is made after the last entry of its operand has been checked to exist, and
//! each entry of a product is summed in order of depth, so a row's result does not depend on its neighbours.
#![allow(unsafe_code)]

use pulp::{Simd, WithSimd};

use super::update::Arrays;
use super::vector::ARCH;
use super::{Real, Update, Vector};

/// The number of positions in a block of an image row: two AVX-512 vectors of `f32`, which is the width of a tile.
pub(crate) const BLOCK_WIDTH: usize = 32;

/// The left factor, whose entries are broadcast one at a time, so any strides will do.
#[derive(Clone, Copy)]
pub(crate) struct Left<'a, T> {
    values: &'a [T],
    row_stride: usize,
    column_stride: usize,
}

impl<'a, T> Left<'a, T> {
    pub fn by_rows(values: &'a [T], stride: usize) -> Self {
        Self { values, row_stride: stride, column_stride: 1 }
    }

    pub fn by_columns(values: &'a [T], stride: usize) -> Self {
        Self { values, row_stride: 1, column_stride: stride }
    }
}

/// The right factor, whose rows are read as vectors.
#[derive(Clone, Copy)]
pub(crate) struct Right<'a, T> {
    values: &'a [T],
    row_stride: usize,
    /// A packed factor is stored in bands of `2^band_shift` columns, each with all its rows.
    band_shift: u32,
    /// The number of values between the end of a band's first row and the start of the next band.
    band_gap: usize,
}

impl<'a, T> Right<'a, T> {
    pub fn by_rows(values: &'a [T], stride: usize) -> Self {
        Self { values, row_stride: stride, band_shift: 0, band_gap: 0 }
    }

    /// Reads a packed factor. `band` must be a power of two, and hold at least two vectors and four floats.
    pub(super) fn by_bands(values: &'a [T], band: usize, rows: usize) -> Self {
        Self { values, row_stride: band, band_shift: band.ilog2(), band_gap: (rows - 1) * band }
    }

    #[inline(always)]
    fn column_offset(&self, column: usize) -> usize {
        column + (column >> self.band_shift) * self.band_gap
    }
}

/// The matrix that a product is added to.
#[derive(Clone, Copy)]
pub(crate) enum Start<'a, T> {
    Zero,
    Output,
    /// The product is added to another matrix, which is laid out like the output.
    From(&'a [T]),
}

/// A `rows × depth` matrix times a `depth × columns` one.
#[derive(Clone, Copy)]
pub(crate) struct Product<'a, T> {
    /// The dimensions `[rows, depth, columns]`.
    pub size: [usize; 3],
    pub left: Left<'a, T>,
    pub right: Right<'a, T>,
}

impl<T: Real> Product<'_, T> {
    /// Computes `output = start + left · right`, with the output stored row by row.
    pub fn write(self, start: Start<'_, T>, output: &mut [T]) {
        self.write_strided(start, output, self.size[2]);
    }

    /// Computes `output = start + left · right`, with the output's rows `stride` apart.
    pub fn write_strided(self, start: Start<'_, T>, output: &mut [T], stride: usize) {
        self.run(start, Store, [], [output], stride);
    }

    /// Passes each entry of `start + left · right` to `update` while it is still in a register. All arrays are laid out
    /// like the product, and the first of `written` is the output.
    pub fn update<const READ: usize, const WRITTEN: usize>(
        self,
        start: Start<'_, T>,
        update: impl Update<T, READ, WRITTEN>,
        read: [&[T]; READ],
        written: [&mut [T]; WRITTEN],
    ) {
        self.run(start, update, read, written, self.size[2]);
    }

    #[inline(always)]
    fn run<const READ: usize, const WRITTEN: usize>(
        self,
        start: Start<'_, T>,
        update: impl Update<T, READ, WRITTEN>,
        read: [&[T]; READ],
        written: [&mut [T]; WRITTEN],
        stride: usize,
    ) {
        let [rows, depth, columns] = self.size;
        assert!(rows > 0 && depth > 0 && columns > 0);
        assert!((rows - 1) * self.left.row_stride + (depth - 1) * self.left.column_stride < self.left.values.len());
        assert!((depth - 1) * self.right.row_stride + self.right.column_offset(columns - 1) < self.right.values.len());
        let extent = (rows - 1) * stride + columns;
        let arrays = Arrays::new(extent, read, written);
        let start = match start {
            Start::Zero => None,
            Start::Output => Some(arrays.first_written()),
            Start::From(values) => Some(values[..extent].as_ptr()),
        };
        ARCH.dispatch(Tiles { product: self, start, update, arrays, stride });
    }
}

/// The update that stores each sum unchanged.
#[derive(Clone, Copy)]
struct Store;

impl<T: Real> Update<T, 0, 1> for Store {
    #[inline(always)]
    fn apply<S: Simd>(
        self,
        _: usize,
        sum: Vector<T, S>,
        _: [Vector<T, S>; 0],
        _: [Vector<T, S>; 1],
    ) -> [Vector<T, S>; 1] {
        [sum]
    }
}

/// A loop of up to eight iterations. Unrolling keeps the arrays that it indexes in registers, but is slow to compile,
/// so it is optional.
macro_rules! each_row {
    ($row:ident < $count:expr, $is_unrolled:expr, $body:block) => {
        if const { $is_unrolled } {
            each_row!($row < $count, $body, 0 1 2 3 4 5 6 7);
        } else {
            for $row in 0..$count $body
        }
    };
    ($row:ident < $count:expr, $body:block, $($step:literal)+) => {$(
        if const { $step < $count } {
            let $row: usize = $step;
            $body
        }
    )+};
}

/// Tells whether a tile fills half of the registers with sums. Such tiles do most of any large product.
const fn is_main_tile<S: Simd>(rows: usize, vectors: usize) -> bool {
    vectors == 2 && 2 * rows * vectors >= S::REGISTER_COUNT
}

/// A product whose bounds have been checked.
struct Tiles<'a, T, U, const READ: usize, const WRITTEN: usize> {
    product: Product<'a, T>,
    start: Option<*const T>,
    update: U,
    arrays: Arrays<'a, T, READ, WRITTEN>,
    stride: usize,
}

impl<T: Real, U: Update<T, READ, WRITTEN>, const READ: usize, const WRITTEN: usize> WithSimd
    for Tiles<'_, T, U, READ, WRITTEN>
{
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let [rows, _, columns] = self.product.size;
        let lanes = Vector::<T, S>::LANES;
        let mut column = 0;
        // With fewer than four rows, a tile takes eight vectors of columns to keep the processor busy.
        while const { WRITTEN == 1 } && rows < 4 && column + 8 * lanes <= columns {
            for row in 0..rows {
                self.tile::<S, 1, 8>(simd, row, column, None);
            }
            column += 8 * lanes;
        }
        // Without SIMD instructions, a tile of 4 × 4 floats lets the compiler vectorise by itself.
        while const { Vector::<T, S>::LANES == 1 } && rows.is_multiple_of(4) && column + 4 <= columns {
            for row in (0..rows).step_by(4) {
                self.tile::<S, 4, 4>(simd, row, column, None);
            }
            column += 4;
        }
        while column + 2 * lanes <= columns {
            self.strip::<S, 2>(simd, column, None);
            column += 2 * lanes;
        }
        if column + lanes <= columns {
            self.strip::<S, 1>(simd, column, None);
            column += lanes;
        }
        if const { Vector::<T, S>::LANES > 1 } && column < columns {
            self.strip::<S, 1>(simd, column, Some(columns - column));
        }
    }
}

impl<T: Real, U: Update<T, READ, WRITTEN>, const READ: usize, const WRITTEN: usize> Tiles<'_, T, U, READ, WRITTEN> {
    /// Computes all rows of `VECTORS` vectors of columns. `count` is the number of lanes of a partial vector.
    #[inline(always)]
    fn strip<S: Simd, const VECTORS: usize>(&self, simd: S, column: usize, count: Option<usize>) {
        let rows = self.product.size[0];
        let mut row = 0;
        // Tiles of five rows suit the 25 taps of a 5 × 5 filter, which would otherwise leave a lone row.
        while const { WRITTEN == 1 && VECTORS == 2 } && rows % 10 == 5 && row < rows {
            row += self.tile::<S, 5, VECTORS>(simd, row, column, count);
        }
        while const { S::REGISTER_COUNT >= 32 || VECTORS == 1 } && row + 8 <= rows {
            row += self.tile::<S, 8, VECTORS>(simd, row, column, count);
        }
        while const { VECTORS == 2 } && row + 4 <= rows {
            row += self.tile::<S, 4, VECTORS>(simd, row, column, count);
        }
        while row < rows {
            row += self.tile::<S, 1, VECTORS>(simd, row, column, count);
        }
    }

    /// Sums one tile in registers, and returns its height.
    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn tile<S: Simd, const ROWS: usize, const VECTORS: usize>(
        &self,
        simd: S,
        row: usize,
        column: usize,
        count: Option<usize>,
    ) -> usize {
        let Product { size: [_, depth, _], left, right } = self.product;
        let lanes = Vector::<T, S>::LANES;
        let zero = Vector::splat(simd, T::zero());
        let index_of = |r: usize, vector: usize| (row + r) * self.stride + column + vector * lanes;
        let mut sums = [[zero; VECTORS]; ROWS];
        let mut offsets = [0; VECTORS];
        for v in 0..VECTORS {
            let within = v % if VECTORS == 8 { 2 } else { VECTORS };
            offsets[v] = right.column_offset(column + (v - within) * lanes) + within * lanes;
        }
        // SAFETY: the tile lies within `size`, and `run` checked the last entry of every operand. Vectors that share
        // an offset never cross a band, which is whole pairs of vectors and whole fours of single floats.
        unsafe {
            if let Some(start) = self.start {
                for r in 0..ROWS {
                    for v in 0..VECTORS {
                        sums[r][v] = Vector::load(simd, start.add(index_of(r, v)), count);
                    }
                }
            }
            if const { is_main_tile::<S>(ROWS, VECTORS) } {
                self.arrays.prefetch(index_of(0, 0), [ROWS, VECTORS * lanes], self.stride);
            }
            let mut factors = [left.values.as_ptr(); ROWS];
            let mut line = right.values.as_ptr();
            let mut along = 0;
            for r in 0..ROWS {
                factors[r] = factors[r].add((row + r) * left.row_stride);
            }
            // Without this barrier the compiler derives each row pointer from the previous one, which takes as long as
            // the arithmetic.
            let factors = std::hint::black_box(factors);
            for _ in 0..depth {
                let mut vectors = [zero; VECTORS];
                for v in 0..VECTORS {
                    vectors[v] = Vector::load(simd, line.add(offsets[v]), count);
                }
                for r in 0..ROWS {
                    let factor = Vector::splat(simd, *factors[r].add(along));
                    for v in 0..VECTORS {
                        sums[r][v] = sums[r][v].add_product(factor, vectors[v]);
                    }
                }
                (along, line) = (along + left.column_stride, line.wrapping_add(right.row_stride));
            }
            each_row!(r < ROWS, is_main_tile::<S>(ROWS, VECTORS), {
                for v in 0..VECTORS {
                    self.arrays.update(simd, self.update, [row + r, index_of(r, v)], count, sums[r][v]);
                }
            });
        }
        ROWS
    }
}

/// Computes `output += a · bᵀ` for factors with a few long rows of `length` values. The rows of `b` are `stride` apart,
/// and may overlap.
///
/// Unlike in [`Product`], the lanes run along the depth. A tile of 4 × 3 sums takes 12 of the 16 registers of AVX2. With 32
/// registers, a tile of 4 × 5 needs fewer loads.
pub(crate) fn add_row_dots<T: Real>(a: &[T], b: &[T], stride: usize, length: usize, output: &mut [T]) {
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
    fn with_simd<S: Simd>(self, simd: S) {
        let columns = (self.b.len() - self.length) / self.stride + 1;
        let fills_wide_tiles = columns.next_multiple_of(5) <= columns.next_multiple_of(3) + columns / 8;
        if S::REGISTER_COUNT >= 32 && fills_wide_tiles {
            self.in_tiles::<S, 5>(simd)
        } else {
            self.in_tiles::<S, 3>(simd)
        }
    }
}

impl<T: Real> RowDots<'_, T> {
    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn in_tiles<S: Simd, const COLUMNS: usize>(self, simd: S) {
        let Self { a, b, stride, length, output } = self;
        let rows = a.len() / length;
        let columns = (b.len() - length) / stride + 1;
        let lanes = Vector::<T, S>::LANES;
        let whole = length / lanes * lanes;
        for row in (0..rows).step_by(4) {
            for column in (0..columns).step_by(COLUMNS) {
                // A tile that overhangs repeats its last row, and the repeats are dropped below.
                let a_row = |r: usize| &a[(row + r).min(rows - 1) * length..][..length];
                let b_row = |c: usize| &b[(column + c).min(columns - 1) * stride..][..length];
                let a_rows = [a_row(0), a_row(1), a_row(2), a_row(3)];
                let mut b_rows = [b_row(0); COLUMNS];
                for c in 1..COLUMNS {
                    b_rows[c] = b_row(c);
                }
                let mut sums = [[Vector::splat(simd, T::zero()); COLUMNS]; 4];
                for index in (0..whole).step_by(lanes) {
                    // SAFETY: `index + lanes <= whole <= length`.
                    unsafe { add_outer(simd, &mut sums, &a_rows, &b_rows, index, None) };
                }
                if whole < length {
                    // SAFETY: the count ends at `length`.
                    unsafe { add_outer(simd, &mut sums, &a_rows, &b_rows, whole, Some(length - whole)) };
                }
                for r in 0..4 {
                    for c in 0..COLUMNS {
                        if row + r < rows && column + c < columns {
                            output[(row + r) * columns + column + c] += sums[r][c].total();
                        }
                    }
                }
            }
        }
    }
}

/// Adds the lane-wise products of four rows of `a` with a few rows of `b` to a tile of sums.
///
/// # Safety
/// From `index` on, every row must have `count` values, or a whole vector of them if `count` is `None`.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
unsafe fn add_outer<T: Real, S: Simd, const COLUMNS: usize>(
    simd: S,
    sums: &mut [[Vector<T, S>; COLUMNS]; 4],
    a: &[&[T]; 4],
    b: &[&[T]; COLUMNS],
    index: usize,
    count: Option<usize>,
) {
    for r in 0..4 {
        for c in 0..COLUMNS {
            // SAFETY: the caller guarantees that the values exist in every row.
            let (x, y) = unsafe {
                (
                    Vector::load(simd, a[r].as_ptr().add(index), count),
                    Vector::load(simd, b[c].as_ptr().add(index), count),
                )
            };
            sums[r][c] = sums[r][c].add_product(x, y);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::Packed;

    /// Returns small whole numbers, whose sums are exact in any order.
    fn numbers(count: usize, seed: usize) -> Vec<f64> {
        (0..count).map(|index| ((index * index + seed * index) % 11) as f64 - 5.0).collect()
    }

    #[test]
    fn every_ragged_tile_is_right_and_stays_within_its_output() {
        for (rows, columns) in
            [1, 3, 4, 13, 15].into_iter().flat_map(|rows| (1..=35).chain([64, 150]).map(move |columns| (rows, columns)))
        {
            let depth = columns % 19 + 1;
            let size = rows * columns;
            let a = numbers(rows * depth, 1);
            let b = numbers(depth * columns, 2);
            let start = numbers(size + 8, 3);
            let product = |index: usize| {
                (0..depth).map(|k| a[index / columns * depth + k] * b[k * columns + index % columns]).sum::<f64>()
            };
            let expected: Vec<f64> =
                (0..size + 8).map(|index| start[index] + if index < size { product(index) } else { 0.0 }).collect();
            let packed = Packed::new(&b, columns);
            for right in [Right::by_rows(&b, columns), packed.right()] {
                let mut output = start.clone();
                Product { size: [rows, depth, columns], left: Left::by_rows(&a, depth), right }
                    .write(Start::Output, &mut output);
                assert_eq!(output, expected);
            }
            let transposed: Vec<f64> = (0..b.len()).map(|index| b[index % depth * columns + index / depth]).collect();
            let mut output = start.clone();
            add_row_dots(&a, &transposed, depth, depth, &mut output);
            assert_eq!(output, expected);
        }
    }
}
