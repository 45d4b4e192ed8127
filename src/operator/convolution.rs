//! A bank of filters, each placed at every position of a series or an image.

use std::ops::Range;

use super::strips::StripKernel;
use super::{Entry, Kernel, Placement, power_iteration, scrambled, spectrum};
use crate::named::named_enum;
use crate::signals::{Matrix, Shape};
use crate::simd::zeros;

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
    fn extend(self, samples: usize, taps: usize) -> Vec<usize> {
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
const STRIP: usize = 288;

/// Atoms are ordered by strip of positions, then by filter, then by position.
pub(super) struct Convolution<'a> {
    pub filters: &'a Matrix,
    pub taps: Shape,
    pub signal: Shape,
    boundary: Boundary,
    /// The signal's row at each row of the extended signal, and the same for columns.
    pub rows: Vec<usize>,
    pub columns: Vec<usize>,
}

impl<'a> Convolution<'a> {
    /// With an open boundary, the filters must fit in the signal.
    pub fn new(filters: &'a Matrix, taps: Shape, boundary: Boundary, signal: Shape) -> Self {
        let (rows, columns) = (boundary.extend(signal.height, taps.height), boundary.extend(signal.width, taps.width));
        Self { filters, taps, signal, boundary, rows, columns }
    }

    /// The grid of places where a filter's first tap goes.
    pub fn positions(&self) -> Shape {
        Shape::image(self.rows.len() + 1 - self.taps.height, self.columns.len() + 1 - self.taps.width)
    }

    pub fn strips(&self) -> impl Iterator<Item = Range<usize>> {
        let count = self.positions().size();
        (0..count).step_by(STRIP).map(move |first| first..count.min(first + STRIP))
    }

    /// Mirroring repeats samples, which can lift the norm above the spectrum's near an edge. Only
    /// the edges matter, so a power iteration on a small signal finds by how much.
    fn squared_norm_near_edges(&self, carried: &mut Vec<f64>) -> f64 {
        let shape =
            Shape::image(self.signal.height.min(4 * self.taps.height), self.signal.width.min(4 * self.taps.width));
        let small = Convolution::new(self.filters, self.taps, self.boundary, shape);
        let (kernel, mut scratch) = (small.kernel_f64(), zeros(0));
        let mut rounds = 3;
        if carried.len() != shape.size() {
            (*carried, rounds) = (scrambled(shape.size()), 40);
        }
        1.02 * power_iteration(carried, rounds, |vector| {
            let (mut duals, mut image) = (vec![0.0; small.atoms()], vec![0.0; shape.size()]);
            kernel.analyse(vector, &mut duals, &mut scratch, &mut |_, _| {});
            kernel.synthesise(&duals, &mut image, &mut scratch);
            image
        })
    }
}

impl Placement for Convolution<'_> {
    fn length(&self) -> usize {
        self.signal.size()
    }

    fn atoms(&self) -> usize {
        self.positions().size() * self.filters.ncols()
    }

    fn weights(&self) -> &Matrix {
        self.filters
    }

    fn for_each_entry(&self, visit: &mut dyn FnMut(Entry)) {
        let (width, taps) = (self.positions().width, self.taps);
        let placements = self.strips().flat_map(|strip| {
            (0..self.filters.ncols()).flat_map(move |filter| strip.clone().map(move |position| (filter, position)))
        });
        for (atom, (filter, position)) in placements.enumerate() {
            for tap in 0..taps.size() {
                let row = self.rows[position / width + tap / taps.width];
                let column = self.columns[position % width + tap % taps.width];
                visit(Entry {
                    sample: row * self.signal.width + column,
                    atom,
                    weight: filter * taps.size() + tap,
                    sign: 1.0,
                });
            }
        }
    }

    fn squared_norm_bound(&self, carried: &mut Vec<f64>) -> f64 {
        let peak = spectrum::peak_power(self.filters, self.taps);
        if self.boundary == Boundary::Mirror { peak.max(self.squared_norm_near_edges(carried)) } else { peak }
    }

    fn kernel_f32(&self) -> Box<dyn Kernel<f32> + '_> {
        Box::new(StripKernel::new(self))
    }

    fn kernel_f64(&self) -> Box<dyn Kernel<f64> + '_> {
        Box::new(StripKernel::new(self))
    }

    fn mass(&self) -> f64 {
        self.filters.abs().sum() * self.positions().size() as f64
    }
}
