//! A factor that is used many times, stored in the order in which it is read.

use super::product::band;
use super::{Buffer, Real, Right, zeros};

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
        Right::by_bands(&self.values, self.rows)
    }
}
