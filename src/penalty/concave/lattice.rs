//! Where a dictionary's atoms lie, so that a rule can find each one's neighbours.

use std::ops::Range;

use crate::signals::Shape;

/// The atoms go by strip of positions, then by filter, then by position. A *map* is one filter's values in the order
/// of their positions.
#[derive(Clone, Copy)]
pub(crate) struct Lattice {
    pub filters: usize,
    pub positions: Shape,
    pub strip: usize,
    pub wraps: bool,
}

impl Lattice {
    /// For atoms that have no places.
    pub fn unordered(atoms: usize) -> Self {
        Self { filters: 1, positions: Shape::series(atoms), strip: atoms, wraps: false }
    }

    pub fn atoms(self) -> usize {
        self.filters * self.positions.size()
    }

    /// Each run of atoms, and where it lies among the maps.
    pub(super) fn runs(self) -> impl Iterator<Item = [Range<usize>; 2]> {
        let count = self.positions.size();
        (0..count).step_by(self.strip).flat_map(move |first| {
            let length = self.strip.min(count - first);
            let starts = move |filter: usize| [first * self.filters + filter * length, filter * count + first];
            (0..self.filters).map(move |filter| starts(filter).map(|start| start..start + length))
        })
    }
}
