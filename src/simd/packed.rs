//! A factor that is used many times, stored in the order in which it is read: in bands of columns, row by row.

use pulp::{Simd, WithSimd};

use super::vector::ARCH;
use super::{Buffer, Left, Product, Real, Right, Start, Vector, converted, zeros};
use crate::parallel;

/// Multiply-adds.
const LEAST_FOR_THREADS: usize = 1 << 23;

pub(crate) struct Packed<T> {
    values: Buffer<T>,
    rows: usize,
    columns: usize,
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

    /// Overwrites rows from `first` on with those of a matrix, clipped at the limit.
    pub fn fill(&mut self, first: usize, matrix: &[T], limit: T) {
        ARCH.dispatch(Filling { packed: self, first, matrix, limit });
    }

    pub fn right(&self) -> Right<'_, T> {
        Right::by_bands(&self.values, self.band, self.rows)
    }

    /// `output += selfᵀ · other`, over the first `depth` rows of both.
    pub fn add_transposed_product(&self, other: &Self, depth: usize, output: &mut [T]) {
        for (band, rows) in self.values.chunks(self.rows * self.band).zip(output.chunks_mut(self.band * other.columns))
        {
            let size = [rows.len() / other.columns, depth, other.columns];
            Product { size, left: Left::by_columns(band, self.band), right: other.right() }.write(Start::Output, rows);
        }
    }

    /// `selfᵀ · self`, of which only half is multiplied out.
    pub fn gram(&self, may_use_threads: bool) -> Vec<T> {
        let Self { ref values, rows, columns, band } = *self;
        let mut gram = vec![T::zero(); columns * columns];
        let from_the_diagonal = |(index, output): (usize, &mut [T])| {
            let (first, bands) = (index * band, &values[index * rows * band..]);
            let (left, right) = (Left::by_columns(bands, band), Right::by_bands(bands, band, rows));
            let size = [output.len() / columns, rows, columns - first];
            Product { size, left, right }.write_strided(Start::Zero, &mut output[first..], columns);
        };
        let parts = gram.chunks_mut(band * columns).enumerate();
        if may_use_threads && rows * columns * columns >= LEAST_FOR_THREADS {
            parallel::map(parts, from_the_diagonal);
        } else {
            parts.for_each(from_the_diagonal);
        }
        across_the_diagonal(&mut gram, columns, |above, _| above);
        gram
    }
}

/// Makes a square matrix symmetric, from the entries above and below. It goes in strips, which stay in cache.
pub(crate) fn across_the_diagonal<T: Real>(matrix: &mut [T], side: usize, combine: impl Fn(T, T) -> T) {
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

/// The columns of a band: those of a tile, so that it reads one stretch of memory, and at least a cache line.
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

struct Filling<'a, T> {
    packed: &'a mut Packed<T>,
    first: usize,
    matrix: &'a [T],
    limit: T,
}

impl<T: Real> WithSimd for Filling<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (Self { packed: &mut Packed { ref mut values, rows, columns, .. }, first, matrix, limit }, band) =
            (self, band::<T, S>());
        let (values, limits) = (&mut values[first * band..], Vector::splat(simd, limit));
        for row in 0..matrix.len() / columns {
            let entries = &matrix[row * columns..][..columns];
            for index in 0..columns / band {
                let (source, target) =
                    (&entries[index * band..][..band], &mut values[(index * rows + row) * band..][..band]);
                for vector in 0..band / Vector::<T, S>::LANES {
                    let at = vector * Vector::<T, S>::LANES;
                    Vector::read(simd, &source[at..]).clamped(limits).write(&mut target[at..]);
                }
            }
            for column in columns / band * band..columns {
                values[(columns / band * rows + row) * band + column % band] = entries[column].clamped(limit);
            }
        }
    }
}
