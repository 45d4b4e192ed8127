//! The geometry of a convolution: how a signal is extended past its edges, and the positions that a filter takes on it.
//!
//! The planes of a colour image are extended one by one, and stacked as the rows of one extended signal.

use std::ops::Range;

use crate::named::named_enum;
use crate::signals::Shape;
use crate::simd::{Real, add_scaled, vectorised};

named_enum! {
    /// The boundary condition of a convolution, which defines the signal beyond its edges.
    pub enum Boundary {
        /// The signal is not extended: filters are placed only where they fit whole.
        Open = "open",
        /// The signal is reflected, so that an edge is denoised as well as the middle.
        Mirror = "mirror",
        /// The signal is periodic.
        Wrap = "wrap",
    }
}

impl Boundary {
    /// The boundary that filters of this shape get unless one is given: open on series, and mirrored on images.
    pub fn default_for(taps: Shape) -> Self {
        if taps.is_image() { Self::Mirror } else { Self::Open }
    }

    /// Extends an axis for a filter with this many taps, and returns the source sample of each extended index.
    pub(crate) fn extend(self, samples: usize, taps: usize) -> Vec<usize> {
        let before = (taps as isize - 1) / 2;
        let indices = (0..(samples + taps - 1) as isize).map(|index| index - before);
        let reflect = |index: usize| index.min(2 * samples - 1 - index);
        match self {
            Self::Open => (0..samples).collect(),
            Self::Mirror => indices.map(|index| reflect(index.rem_euclid(2 * samples as isize) as usize)).collect(),
            Self::Wrap => indices.map(|index| index.rem_euclid(samples as isize) as usize).collect(),
        }
    }
}

/// The number of positions in a strip, the unit in which a convolution is computed and its atoms are ordered. It is a
/// multiple of 32, which is two AVX-512 vectors of `f32`, but no power of two, which would crowd cache sets.
pub(super) const STRIP: usize = 288;

/// The positions of a filter on a signal that its boundary has extended.
pub(super) struct Grid {
    pub taps: Shape,
    pub signal: Shape,
    /// The source row of each row of the extended signal, plane after plane.
    pub rows: Vec<usize>,
    /// The source column of each column of the extended signal.
    pub columns: Vec<usize>,
}

impl Grid {
    /// The filters must have as many planes as the signal, and must fit in it if the boundary is open.
    pub fn new(taps: Shape, boundary: Boundary, signal: Shape) -> Self {
        let rows = boundary.extend(signal.height, taps.height);
        let columns = boundary.extend(signal.width, taps.width);
        let of_plane = |plane: usize| rows.iter().map(move |row| plane * signal.height + row);
        Self { taps, signal, rows: (0..signal.planes).flat_map(of_plane).collect(), columns }
    }

    fn rows_per_plane(&self) -> usize {
        self.rows.len() / self.signal.planes
    }

    /// Returns the row and the column of the extended signal that a tap lies on, at the first position.
    pub fn tap_offset(&self, tap: usize) -> [usize; 2] {
        let line = tap / self.taps.width;
        let Shape { height, width, .. } = self.taps;
        [line / height * self.rows_per_plane() + line % height, tap % width]
    }

    /// Returns the shape of the grid of filter positions, which is that of one filter's responses.
    pub fn positions(&self) -> Shape {
        Shape::image(self.rows_per_plane() + 1 - self.taps.height, self.columns.len() + 1 - self.taps.width)
    }

    /// Returns the indices of an extended row that hold the row itself.
    fn interior(&self) -> Range<usize> {
        let before = (self.columns.len() - self.signal.width) / 2;
        before..before + self.signal.width
    }

    /// Writes the extension of `scale · row`.
    pub fn extend_row<T: Real>(&self, row: &[T], scale: T, extended: &mut [T]) {
        let interior = self.interior();
        for index in (0..interior.start).chain(interior.end..self.columns.len()) {
            extended[index] = scale * row[self.columns[index]];
        }
        let row = &row[..interior.len()];
        let extended = &mut extended[interior];
        vectorised(
            #[inline(always)]
            move || (0..row.len()).for_each(|column| extended[column] = scale * row[column]),
        );
    }

    /// Adds the adjoint of [`Self::extend_row`] to `row`.
    pub fn add_extension_adjoint<T: Real>(&self, extended: &[T], scale: T, row: &mut [T]) {
        let interior = self.interior();
        vectorised(
            #[inline(always)]
            || add_scaled(row, scale, &extended[interior.clone()]),
        );
        for index in (0..interior.start).chain(interior.end..self.columns.len()) {
            row[self.columns[index]] += scale * extended[index];
        }
    }

    /// Splits the positions, counted row by row, into strips of at most [`STRIP`].
    pub fn strips(&self) -> impl Iterator<Item = Range<usize>> {
        let count = self.positions().size();
        (0..count).step_by(STRIP).map(move |first| first..count.min(first + STRIP))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_axis_is_extended_even_by_more_than_its_length() {
        assert_eq!(Boundary::Open.extend(3, 2), [0, 1, 2]);
        assert_eq!(Boundary::Mirror.extend(3, 4), [0, 0, 1, 2, 2, 1]);
        assert_eq!(Boundary::Mirror.extend(2, 7), [1, 1, 0, 0, 1, 1, 0, 0]);
        assert_eq!(Boundary::Wrap.extend(3, 4), [2, 0, 1, 2, 0, 1]);
    }
}
