//! A matrix that is a factor of many products, packed in the order in which they read it.
//!
//! The columns are split into bands as wide as a tile of the product. Each band is stored row by row, so that a tile
//! reads contiguous memory.

use pulp::{Simd, WithSimd};

use super::vector::ARCH;
use super::{Buffer, Left, Product, Real, Right, Start, Vector, converted, zeros};
use crate::parallel;

/// The number of multiply-adds from which a Gram matrix is computed on all threads. It is a heuristic that affects only
/// speed: a small product is too brief to repay the scheduling.
const MIN_PARALLEL_WORK: usize = 1 << 23;

pub(crate) struct Packed<T> {
    values: Buffer<T>,
    rows: usize,
    columns: usize,
    /// The number of columns in a band.
    band: usize,
}

impl<T: Real> Packed<T> {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        let band = ARCH.dispatch(BandWidth(T::zero()));
        Self { values: zeros(rows * columns.next_multiple_of(band)), rows, columns, band }
    }

    /// Packs a matrix that is stored row by row.
    pub fn new(matrix: &[f64], columns: usize) -> Self {
        let mut packed = Self::zeros(matrix.len() / columns, columns);
        packed.fill(0, &converted(matrix), T::constant(f64::INFINITY));
        packed
    }

    /// Overwrites the rows from `first` on with those of `matrix`, clipped to `±limit`.
    pub fn fill(&mut self, first: usize, matrix: &[T], limit: T) {
        ARCH.dispatch(Packing { packed: self, first, matrix, limit });
    }

    pub fn right(&self) -> Right<'_, T> {
        Right::by_bands(&self.values, self.band, self.rows)
    }

    /// Computes `output += selfᵀ · other` over the first `depth` rows of both.
    pub fn add_transposed_product(&self, other: &Self, depth: usize, output: &mut [T]) {
        for (band, rows) in self.values.chunks(self.rows * self.band).zip(output.chunks_mut(self.band * other.columns))
        {
            let size = [rows.len() / other.columns, depth, other.columns];
            Product { size, left: Left::by_columns(band, self.band), right: other.right() }.write(Start::Output, rows);
        }
    }

    /// Returns `selfᵀ · self`. Only the upper triangle is multiplied out, and the rest is mirrored.
    pub fn gram(&self, may_use_threads: bool) -> Vec<T> {
        let Self { ref values, rows, columns, band } = *self;
        let mut gram = vec![T::zero(); columns * columns];
        let upper_band = |(index, output): (usize, &mut [T])| {
            let first = index * band;
            let bands = &values[index * rows * band..];
            let left = Left::by_columns(bands, band);
            let right = Right::by_bands(bands, band, rows);
            let size = [output.len() / columns, rows, columns - first];
            Product { size, left, right }.write_strided(Start::Zero, &mut output[first..], columns);
        };
        let parts = gram.chunks_mut(band * columns).enumerate();
        if may_use_threads && rows * columns * columns >= MIN_PARALLEL_WORK {
            parallel::map(parts, upper_band);
        } else {
            parts.for_each(upper_band);
        }
        symmetrise(&mut gram, columns, |above, _| above);
        gram
    }
}

/// Makes a square matrix symmetric, by replacing each pair of mirrored entries with `combine(above, below)`. It works
/// in strips of columns, which stay in cache.
pub(crate) fn symmetrise<T: Real>(matrix: &mut [T], side: usize, combine: impl Fn(T, T) -> T) {
    const STRIP: usize = 8;
    for first in (0..side).step_by(STRIP) {
        for row in first..side {
            for column in first..(first + STRIP).min(row + 1) {
                let value = combine(matrix[column * side + row], matrix[row * side + column]);
                (matrix[row * side + column], matrix[column * side + row]) = (value, value);
            }
        }
    }
}

/// Returns the number of columns in a band, which is two vectors and at least a cache line.
const fn band<T: Real, S: Simd>() -> usize {
    (if size_of::<T::Register<S>>() > 32 { 128 } else { 64 }) / size_of::<T>()
}

struct BandWidth<T>(T);

impl<T: Real> WithSimd for BandWidth<T> {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> usize {
        band::<T, S>()
    }
}

struct Packing<'a, T> {
    packed: &'a mut Packed<T>,
    first: usize,
    matrix: &'a [T],
    limit: T,
}

impl<T: Real> WithSimd for Packing<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { packed, first, matrix, limit } = self;
        let Packed { ref mut values, rows, columns, .. } = *packed;
        let band = band::<T, S>();
        let values = &mut values[first * band..];
        let limits = Vector::splat(simd, limit);
        for row in 0..matrix.len() / columns {
            let entries = &matrix[row * columns..][..columns];
            for index in 0..columns / band {
                let source = &entries[index * band..][..band];
                let target = &mut values[(index * rows + row) * band..][..band];
                for vector in 0..band / Vector::<T, S>::LANES {
                    let lane = vector * Vector::<T, S>::LANES;
                    Vector::read(simd, &source[lane..]).clamped(limits).write(&mut target[lane..]);
                }
            }
            for column in columns / band * band..columns {
                values[(columns / band * rows + row) * band + column % band] = entries[column].clamped(limit);
            }
        }
    }
}
