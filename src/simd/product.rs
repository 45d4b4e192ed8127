//! Register-blocked matrix products: the only `unsafe` code in the crate.
//!
//! A general BLAS repacks its operands on every call, which costs as much as one FISTA iteration on
//! a few signals. These kernels read their operands in place. The tile of sums held in registers, and the
//! packed right factor, follow Goto and van de Geijn (2008, ACM Trans. Math. Softw. 34).
//!
//! Invariants: every pointer is made after the last entry of its operand has been checked to exist, and
//! each entry of a product is summed in order of depth, so a row's result does not depend on its neighbours.
#![allow(unsafe_code)]

use pulp::{Simd, WithSimd};

use super::dispatch::ARCH;
use super::{Buffer, Real, zeros};

/// Columns in a band of a packed matrix: two of the widest vectors.
const fn band<T>() -> usize {
    128 / size_of::<T>()
}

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
    band_stride: usize,
}

impl<'a, T> Right<'a, T> {
    pub fn by_rows(values: &'a [T], stride: usize) -> Self {
        Self { values, row_stride: stride, band_stride: band::<T>() }
    }

    fn column_offset(&self, column: usize) -> usize {
        column / band::<T>() * self.band_stride + column % band::<T>()
    }
}

/// A right factor that is used many times, stored in the order in which it is read.
pub(crate) struct Packed<T> {
    values: Buffer<T>,
    rows: usize,
}

impl<T: Real> Packed<T> {
    /// Packs a matrix that is stored row by row.
    pub fn new(matrix: &[f64], columns: usize) -> Self {
        let rows = matrix.len() / columns;
        let mut values = zeros(rows * columns.next_multiple_of(band::<T>()));
        for (row, entries) in matrix.chunks_exact(columns).enumerate() {
            for (index, part) in entries.chunks(band::<T>()).enumerate() {
                for (target, &entry) in values[(index * rows + row) * band::<T>()..].iter_mut().zip(part) {
                    *target = T::constant(entry);
                }
            }
        }
        Self { values, rows }
    }

    pub fn right(&self) -> Right<'_, T> {
        Right { values: &self.values, row_stride: band::<T>(), band_stride: self.rows * band::<T>() }
    }
}

/// What a product is added to.
#[derive(Clone, Copy)]
pub(crate) enum Start<'a, T> {
    Zero,
    Output,
    /// A matrix laid out like the output.
    From(&'a [T]),
}

/// A `rows × depth` matrix times a `depth × columns` one.
#[derive(Clone, Copy)]
pub(crate) struct Product<'a, T> {
    pub size: [usize; 3],
    pub left: Left<'a, T>,
    pub right: Right<'a, T>,
}

impl<T: Real> Product<'_, T> {
    /// `output = start + left · right`, row by row.
    pub fn write(self, start: Start<'_, T>, output: &mut [T]) {
        self.write_strided(start, output, self.size[2]);
    }

    pub fn write_strided(self, start: Start<'_, T>, output: &mut [T], stride: usize) {
        let [rows, depth, columns] = self.size;
        assert!(rows > 0 && depth > 0 && columns > 0);
        let extent = (rows - 1) * stride + columns;
        assert!(extent <= output.len());
        assert!((rows - 1) * self.left.row_stride + (depth - 1) * self.left.column_stride < self.left.values.len());
        assert!((depth - 1) * self.right.row_stride + self.right.column_offset(columns - 1) < self.right.values.len());
        let output = output.as_mut_ptr();
        let start = match start {
            Start::Zero => None,
            Start::Output => Some(output.cast_const()),
            Start::From(values) => Some(values[..extent].as_ptr()),
        };
        ARCH.dispatch(Tiles { product: self, start, output, stride });
    }
}

/// A product whose bounds have been checked.
struct Tiles<'a, T> {
    product: Product<'a, T>,
    start: Option<*const T>,
    output: *mut T,
    stride: usize,
}

impl<T: Real> WithSimd for Tiles<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (columns, lanes) = (self.product.size[2], T::lanes::<S>());
        let mut column = 0;
        while column < columns {
            match columns - column {
                left if left >= 2 * lanes => self.strip::<S, 2, false>(simd, column, lanes),
                left if left > lanes => self.strip::<S, 2, true>(simd, column, left - lanes),
                left => self.strip::<S, 1, true>(simd, column, left),
            }
            column += 2 * lanes;
        }
    }
}

impl<T: Real> Tiles<'_, T> {
    /// All rows of `VECTORS` vectors of columns. If `RAGGED`, the last one has only `tail` lanes.
    #[inline(always)]
    fn strip<S: Simd, const VECTORS: usize, const RAGGED: bool>(&self, simd: S, column: usize, tail: usize) {
        let rows = self.product.size[0];
        let mut row = 0;
        while S::REGISTER_COUNT >= 32 && row + 8 <= rows {
            row += self.tile::<S, 8, VECTORS, RAGGED>(simd, row, column, tail);
        }
        while row + 4 <= rows {
            row += self.tile::<S, 4, VECTORS, RAGGED>(simd, row, column, tail);
        }
        while row < rows {
            row += self.tile::<S, 1, VECTORS, RAGGED>(simd, row, column, tail);
        }
    }

    /// Sums one tile in registers, and returns its height.
    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn tile<S: Simd, const ROWS: usize, const VECTORS: usize, const RAGGED: bool>(
        &self,
        simd: S,
        row: usize,
        column: usize,
        tail: usize,
    ) -> usize {
        let Product { size: [_, depth, _], left, right } = self.product;
        let lanes = T::lanes::<S>();
        let width = |vector: usize| if RAGGED && vector + 1 == VECTORS { Some(tail) } else { None };
        let place = |r: usize, vector: usize| (row + r) * self.stride + column + vector * lanes;
        let mut sums = [[T::splat(simd, T::zero()); VECTORS]; ROWS];
        // SAFETY: the tile lies within `size`, and `write_strided` checked the last entry of every
        // operand. A tile never crosses a band, because bands are whole pairs of vectors.
        unsafe {
            if let Some(start) = self.start {
                for r in 0..ROWS {
                    for v in 0..VECTORS {
                        sums[r][v] = load::<T, S>(simd, start.add(place(r, v)), width(v));
                    }
                }
            }
            let mut factors = left.values.as_ptr().add(row * left.row_stride);
            let mut line = right.values.as_ptr().add(right.column_offset(column));
            for _ in 0..depth {
                let mut vectors = [T::splat(simd, T::zero()); VECTORS];
                for v in 0..VECTORS {
                    vectors[v] = load::<T, S>(simd, line.add(v * lanes), width(v));
                }
                for r in 0..ROWS {
                    let factor = T::splat(simd, *factors.add(r * left.row_stride));
                    for v in 0..VECTORS {
                        sums[r][v] = T::multiply_add(simd, factor, vectors[v], sums[r][v]);
                    }
                }
                factors = factors.wrapping_add(left.column_stride);
                line = line.wrapping_add(right.row_stride);
            }
            for r in 0..ROWS {
                for v in 0..VECTORS {
                    let target = self.output.add(place(r, v));
                    match width(v) {
                        Some(count) => {
                            T::store_partial(simd, std::slice::from_raw_parts_mut(target, count), sums[r][v])
                        }
                        None => target.cast::<T::Vector<S>>().write_unaligned(sums[r][v]),
                    }
                }
            }
        }
        ROWS
    }
}

/// # Safety
/// `source` must have `count` readable values, or a whole vector of them if `count` is `None`.
#[inline(always)]
unsafe fn load<T: Real, S: Simd>(simd: S, source: *const T, count: Option<usize>) -> T::Vector<S> {
    // SAFETY: the caller's promise.
    unsafe {
        match count {
            Some(count) => T::load_partial(simd, std::slice::from_raw_parts(source, count)),
            None => source.cast::<T::Vector<S>>().read_unaligned(),
        }
    }
}

/// `output[i][j] += ⟨a[i], b[j]⟩` for rows of `length` values: `a · bᵀ`, for long, thin factors.
pub(crate) fn add_row_dots<T: Real>(a: &[T], b: &[T], length: usize, output: &mut [T]) {
    ARCH.dispatch(RowDots { a, b, length, output });
}

struct RowDots<'a, T> {
    a: &'a [T],
    b: &'a [T],
    length: usize,
    output: &'a mut [T],
}

impl<T: Real> WithSimd for RowDots<'_, T> {
    type Output = ();

    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { a, b, length, output } = self;
        let (rows, columns, lanes) = (a.len() / length, b.len() / length, T::lanes::<S>());
        let whole = length / lanes * lanes;
        for row in (0..rows).step_by(4) {
            for column in (0..columns).step_by(3) {
                // A tile that overhangs repeats its last row, and the repeats are dropped below.
                let a_rows = [0, 1, 2, 3].map(|r| &a[(row + r).min(rows - 1) * length..][..length]);
                let b_rows = [0, 1, 2].map(|c| &b[(column + c).min(columns - 1) * length..][..length]);
                let mut sums = [[T::splat(simd, T::zero()); 3]; 4];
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
                            output[(row + r) * columns + column + c] += T::total(simd, sums[r][c]);
                        }
                    }
                }
            }
        }
    }
}

/// # Safety
/// As for [`load`], from position `at` of every row.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
unsafe fn add_outer<T: Real, S: Simd>(
    simd: S,
    sums: &mut [[T::Vector<S>; 3]; 4],
    a: &[&[T]; 4],
    b: &[&[T]; 3],
    at: usize,
    count: Option<usize>,
) {
    for r in 0..4 {
        for c in 0..3 {
            // SAFETY: the caller's promise.
            let (x, y) =
                unsafe { (load(simd, a[r].as_ptr().add(at), count), load(simd, b[c].as_ptr().add(at), count)) };
            sums[r][c] = T::multiply_add(simd, x, y, sums[r][c]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Small whole numbers, whose sums are exact in any order.
    fn numbers(count: usize, seed: usize) -> Vec<f64> {
        (0..count).map(|index| ((index * index + seed * index) % 11) as f64 - 5.0).collect()
    }

    #[test]
    fn every_ragged_tile_is_right_and_stays_within_its_output() {
        for (rows, columns) in [1, 3, 4, 13].into_iter().flat_map(|rows| (1..=35).map(move |columns| (rows, columns))) {
            let (depth, size) = (columns % 19 + 1, rows * columns);
            let (a, b, start) = (numbers(rows * depth, 1), numbers(depth * columns, 2), numbers(size + 8, 3));
            let product = |at: usize| {
                (0..depth).map(|k| a[at / columns * depth + k] * b[k * columns + at % columns]).sum::<f64>()
            };
            let expected: Vec<f64> =
                (0..size + 8).map(|at| start[at] + if at < size { product(at) } else { 0.0 }).collect();
            let packed = Packed::new(&b, columns);
            for right in [Right::by_rows(&b, columns), packed.right()] {
                let mut output = start.clone();
                Product { size: [rows, depth, columns], left: Left::by_rows(&a, depth), right }
                    .write(Start::Output, &mut output);
                assert_eq!(output, expected);
            }
            let transposed: Vec<f64> = (0..b.len()).map(|at| b[at % depth * columns + at / depth]).collect();
            let mut output = start.clone();
            add_row_dots(&a, &transposed, depth, &mut output);
            assert_eq!(output, expected);
        }
    }
}
