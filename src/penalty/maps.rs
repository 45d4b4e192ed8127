//! Feature maps for the weight function: how atoms are arranged into maps, and the blur of one map with its adjoint.
//!
//! A *map* holds one filter's values in the order of their positions. To blur it, the map is padded and read as one
//! long row, so that each tap is one long loop. The values between the ends of two rows are computed too, and dropped.

use std::ops::Range;

use crate::scalar::Scalar;
use crate::signals::Shape;
use crate::simd::{Real, add_scaled, lane_dot, vectorised};

/// The layout of a dictionary's atoms, which are ordered by strip of positions, then by filter, then by position.
#[derive(Clone, Copy)]
pub(crate) struct AtomLayout {
    pub filters: usize,
    pub positions: Shape,
    /// The number of positions in a whole strip.
    pub strip: usize,
    /// Whether the positions are periodic.
    pub wraps: bool,
}

impl AtomLayout {
    /// Returns the layout of atoms that have no positions, as one map.
    pub fn unordered(atoms: usize) -> Self {
        Self { filters: 1, positions: Shape::series(atoms), strip: atoms, wraps: false }
    }

    pub fn atoms(self) -> usize {
        self.filters * self.positions.size()
    }

    /// Lists each run of one filter within one strip, as its range among the atoms and its range among the maps.
    pub(super) fn runs(self) -> impl Iterator<Item = [Range<usize>; 2]> {
        let count = self.positions.size();
        (0..count).step_by(self.strip).flat_map(move |first| {
            let length = self.strip.min(count - first);
            let starts = move |filter: usize| [first * self.filters + filter * length, filter * count + first];
            (0..self.filters).map(move |filter| starts(filter).map(|start| start..start + length))
        })
    }
}

/// The number of sums that stay in registers through all taps. In `f32` they fill eight AVX2 registers.
const CHUNK: usize = 64;

/// The buffers for blurring maps of one shape. Edges are repeated, unless the lattice wraps.
pub(super) struct MapBlur<S> {
    width: usize,
    /// The source row of each padded row.
    rows: Vec<usize>,
    /// The source column of each padded column.
    columns: Vec<usize>,
    /// The offset of each tap in the padded map.
    offsets: Vec<usize>,
    padded: Vec<S>,
    long_row: Vec<S>,
}

impl<S: Scalar> MapBlur<S> {
    pub fn new(taps: Shape, AtomLayout { positions: Shape { height, width, .. }, wraps, .. }: AtomLayout) -> Self {
        let pad = |length: usize, taps: usize| {
            let last = length as isize - 1;
            let indices = (0..length + taps - 1).map(|index| index as isize - taps as isize / 2);
            Vec::from_iter(
                indices.map(|index| if wraps { index.rem_euclid(last + 1) } else { index.clamp(0, last) } as usize),
            )
        };
        let rows = pad(height, taps.height);
        let columns = pad(width, taps.width);
        let offsets = (0..taps.size()).map(|tap| tap / taps.width * columns.len() + tap % taps.width).collect();
        let length = ((height - 1) * columns.len() + width).next_multiple_of(CHUNK);
        let [padded, long_row] = [rows.len() * columns.len() + CHUNK, length].map(|size| vec![S::constant(0.0); size]);
        Self { width, rows, columns, offsets, padded, long_row }
    }

    /// Returns the padded columns that are margins, and the first column that is not.
    fn margins(&self) -> (impl Iterator<Item = usize> + Clone + use<S>, usize) {
        let first = (self.columns.len() - self.width).div_ceil(2);
        ((0..first).chain(first + self.width..self.columns.len()), first)
    }

    fn pad(&mut self, map: &[S]) {
        let (margins, first) = self.margins();
        for (line, &row) in self.padded.chunks_exact_mut(self.columns.len()).zip(&self.rows) {
            let source = &map[row * self.width..][..self.width];
            line[first..][..self.width].copy_from_slice(source);
            margins.clone().for_each(|index| line[index] = source[self.columns[index]]);
        }
    }

    /// Replaces the map with its correlation with the kernel.
    pub fn apply(&mut self, kernel: &[S], map: &mut [S]) {
        self.pad(map);
        let padded = &self.padded[..];
        let offsets = &self.offsets[..];
        let chunks = self.long_row.as_chunks_mut::<CHUNK>().0;
        vectorised(
            #[inline(always)]
            move || {
                for (index, chunk) in chunks.iter_mut().enumerate() {
                    let mut sums = [S::constant(0.0); CHUNK];
                    for (&weight, offset) in kernel.iter().zip(offsets) {
                        let source = &padded[index * CHUNK + offset..][..CHUNK];
                        for lane in 0..CHUNK {
                            sums[lane] += weight * source[lane];
                        }
                    }
                    *chunk = sums;
                }
            },
        );
        for (line, sums) in map.chunks_exact_mut(self.width).zip(self.long_row.chunks(self.columns.len())) {
            line.copy_from_slice(&sums[..self.width]);
        }
    }
}

impl<T: Real> MapBlur<T> {
    /// Turns the cotangent of the blurred map into that of the map, and adds the kernel's cotangent to `kernel_bar`.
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
            margins.clone().for_each(|index| target[self.columns[index]] += line[index]);
        }
    }
}
