//! What lies beyond the edge of a signal.

use std::ops::Range;

use crate::named::named_enum;
use crate::signals::Shape;
use crate::simd::{Real, add_scaled, vectorised};

named_enum! {
    /// What a filter sees beyond the edge of a signal.
    pub enum Boundary {
        /// Nothing: filters are placed only where they fit whole.
        Open = "open",
        /// The signal's mirror image, so that an edge is denoised as well as the middle.
        Mirror = "mirror",
        /// The other end of the signal.
        Wrap = "wrap",
    }
}

impl Boundary {
    /// For each place along an extended axis, the sample that is found there.
    pub(crate) fn extend(self, samples: usize, taps: usize) -> Vec<usize> {
        let before = (taps as isize - 1) / 2;
        let places = (0..(samples + taps - 1) as isize).map(|place| place - before);
        let reflect = |place: usize| place.min(2 * samples - 1 - place);
        match self {
            Self::Open => (0..samples).collect(),
            Self::Mirror => places.map(|place| reflect(place.rem_euclid(2 * samples as isize) as usize)).collect(),
            Self::Wrap => places.map(|place| place.rem_euclid(samples as isize) as usize).collect(),
        }
    }
}

/// Positions in a strip. Whole pairs of vectors, but no power of two, which would crowd cache sets.
pub(super) const STRIP: usize = 288;

/// The positions of a filter on a signal that its boundary has extended.
pub(super) struct Grid {
    pub taps: Shape,
    pub signal: Shape,
    /// The signal's row at each row of the extended signal, plane after plane, and the same for columns.
    pub rows: Vec<usize>,
    pub columns: Vec<usize>,
}

impl Grid {
    /// With an open boundary, the filters must fit in the signal. Both have the same planes.
    pub fn new(taps: Shape, boundary: Boundary, signal: Shape) -> Self {
        let (rows, columns) = (boundary.extend(signal.height, taps.height), boundary.extend(signal.width, taps.width));
        let of_plane = |plane: usize| rows.iter().map(move |row| plane * signal.height + row);
        Self { taps, signal, rows: (0..signal.planes).flat_map(of_plane).collect(), columns }
    }

    fn rows_in_a_plane(&self) -> usize {
        self.rows.len() / self.signal.planes
    }

    /// The row and the column of the extended signal that a tap lies on, at the first position.
    pub fn place_of(&self, tap: usize) -> [usize; 2] {
        let (line, Shape { height, width, .. }) = (tap / self.taps.width, self.taps);
        [line / height * self.rows_in_a_plane() + line % height, tap % width]
    }

    /// The grid of places where a filter's first tap goes.
    pub fn positions(&self) -> Shape {
        Shape::image(self.rows_in_a_plane() + 1 - self.taps.height, self.columns.len() + 1 - self.taps.width)
    }

    /// The places of an extended row that hold the row itself, in order.
    fn inside(&self) -> Range<usize> {
        let before = (self.columns.len() - self.signal.width) / 2;
        before..before + self.signal.width
    }

    /// Extends `scale · row`.
    pub fn extend_row<T: Real>(&self, row: &[T], scale: T, extended: &mut [T]) {
        let inside = self.inside();
        for place in (0..inside.start).chain(inside.end..self.columns.len()) {
            extended[place] = scale * row[self.columns[place]];
        }
        let (row, extended) = (&row[..inside.len()], &mut extended[inside]);
        vectorised(
            #[inline(always)]
            move || (0..row.len()).for_each(|column| extended[column] = scale * row[column]),
        );
    }

    /// The adjoint of that, added to the row.
    pub fn retract_row<T: Real>(&self, extended: &[T], scale: T, row: &mut [T]) {
        let inside = self.inside();
        vectorised(
            #[inline(always)]
            || add_scaled(row, scale, &extended[inside.clone()]),
        );
        for place in (0..inside.start).chain(inside.end..self.columns.len()) {
            row[self.columns[place]] += scale * extended[place];
        }
    }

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
