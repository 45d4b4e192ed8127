//! Where the filters of a convolution go.

use std::ops::Range;

use super::Boundary;
use crate::signals::Shape;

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

    pub fn strips(&self) -> impl Iterator<Item = Range<usize>> {
        let count = self.positions().size();
        (0..count).step_by(STRIP).map(move |first| first..count.min(first + STRIP))
    }
}
