//! Where a dictionary's atoms lie, so that a rule can find each one's neighbours.

use std::ops::Range;

use crate::scalar::Scalar;
use crate::signals::Shape;
use crate::simd::{Real, add_scaled, lane_dot, vectorised};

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

/// The sums that stay in registers while they go through all taps.
const STRETCH: usize = 64;

pub(super) struct MapBlur<S> {
    width: usize,
    /// The map's row at each padded row, and the same for columns. Unless it wraps, its edges are repeated.
    rows: Vec<usize>,
    columns: Vec<usize>,
    offsets: Vec<usize>,
    padded: Vec<S>,
    long_row: Vec<S>,
}

impl<S: Scalar> MapBlur<S> {
    pub fn new(taps: Shape, Lattice { positions: Shape { height, width, .. }, wraps, .. }: Lattice) -> Self {
        let pad = |length: usize, taps: usize| {
            let (last, places) =
                (length as isize - 1, (0..length + taps - 1).map(|at| at as isize - taps as isize / 2));
            Vec::from_iter(places.map(|at| if wraps { at.rem_euclid(last + 1) } else { at.clamp(0, last) } as usize))
        };
        let (rows, columns) = (pad(height, taps.height), pad(width, taps.width));
        let offsets = (0..taps.size()).map(|tap| tap / taps.width * columns.len() + tap % taps.width).collect();
        let length = ((height - 1) * columns.len() + width).next_multiple_of(STRETCH);
        let [padded, long_row] =
            [rows.len() * columns.len() + STRETCH, length].map(|size| vec![S::constant(0.0); size]);
        Self { width, rows, columns, offsets, padded, long_row }
    }

    /// The padded columns that repeat another, and the first of those that do not.
    fn margins(&self) -> (impl Iterator<Item = usize> + Clone + use<S>, usize) {
        let first = (self.columns.len() - self.width).div_ceil(2);
        ((0..first).chain(first + self.width..self.columns.len()), first)
    }

    fn pad(&mut self, map: &[S]) {
        let (margins, first) = self.margins();
        for (line, &row) in self.padded.chunks_exact_mut(self.columns.len()).zip(&self.rows) {
            let source = &map[row * self.width..][..self.width];
            line[first..][..self.width].copy_from_slice(source);
            margins.clone().for_each(|at| line[at] = source[self.columns[at]]);
        }
    }

    pub fn apply(&mut self, kernel: &[S], map: &mut [S]) {
        self.pad(map);
        let (padded, offsets, stretches) =
            (&self.padded[..], &self.offsets[..], self.long_row.as_chunks_mut::<STRETCH>().0);
        vectorised(
            #[inline(always)]
            move || {
                for (index, stretch) in stretches.iter_mut().enumerate() {
                    let mut sums = [S::constant(0.0); STRETCH];
                    for (&weight, offset) in kernel.iter().zip(offsets) {
                        let source = &padded[index * STRETCH + offset..][..STRETCH];
                        for lane in 0..STRETCH {
                            sums[lane] += weight * source[lane];
                        }
                    }
                    *stretch = sums;
                }
            },
        );
        for (line, sums) in map.chunks_exact_mut(self.width).zip(self.long_row.chunks(self.columns.len())) {
            line.copy_from_slice(&sums[..self.width]);
        }
    }
}

impl<T: Real> MapBlur<T> {
    /// Turns the cotangent of the result into that of the map, and adds to that of the kernel.
    pub fn pull_back(&mut self, kernel: &[T], map: &[T], cotangent: &mut [T], kernel_bar: &mut [T]) {
        self.pad(map);
        self.long_row.fill(T::zero());
        for (line, spread) in cotangent.chunks_exact(self.width).zip(self.long_row.chunks_mut(self.columns.len())) {
            spread[..self.width].copy_from_slice(line);
        }
        vectorised(
            #[inline(always)]
            || {
                for (bar, &offset) in kernel_bar.iter_mut().zip(&self.offsets) {
                    *bar += lane_dot(&self.long_row, &self.padded[offset..]);
                }
                self.padded.fill(T::zero());
                for (&weight, &offset) in kernel.iter().zip(&self.offsets) {
                    add_scaled(&mut self.padded[offset..], weight, &self.long_row);
                }
            },
        );
        cotangent.fill(T::zero());
        let (margins, first) = self.margins();
        for (line, &row) in self.padded.chunks_exact(self.columns.len()).zip(&self.rows) {
            let target = &mut cotangent[row * self.width..][..self.width];
            add_scaled(target, T::one(), &line[first..]);
            margins.clone().for_each(|at| target[self.columns[at]] += line[at]);
        }
    }
}
