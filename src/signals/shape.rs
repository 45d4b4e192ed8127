//! The dimensions of a signal.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// The dimensions of one signal or one filter: up to three in space, colour planes, and real or complex values.
///
/// Values are stored with the colour plane as the slowest axis, and then depth, row and column. A complex sample is its
/// real part followed by its imaginary part, as in NumPy, so that all arithmetic stays real.
///
/// ```
/// use cosparse::Shape;
///
/// assert_eq!(Shape::volume(4, 3, 2).size(), 24);
/// assert_eq!(Shape::image(3, 2).complex().size(), 12);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shape {
    /// The number of rows, which is 1 for a series.
    pub height: usize,
    /// The number of samples in a row.
    pub width: usize,
    /// The number of colour planes: 3 for a colour image, and otherwise 1.
    #[serde(default = "one", skip_serializing_if = "is_one")]
    pub planes: usize,
    /// The number of slices of a volume, which is 1 for a series or an image.
    #[serde(default = "one", skip_serializing_if = "is_one")]
    pub depth: usize,
    /// Whether each sample is a complex number.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_complex: bool,
}

fn one() -> usize {
    1
}

fn is_one(count: &usize) -> bool {
    *count == 1
}

impl Shape {
    /// A series of `length` samples.
    pub const fn series(length: usize) -> Self {
        Self::image(1, length)
    }

    /// A grey image, stored row by row.
    pub const fn image(height: usize, width: usize) -> Self {
        Self::volume(1, height, width)
    }

    /// A colour image, stored as its red, green and blue planes.
    pub const fn colour(height: usize, width: usize) -> Self {
        Self { planes: 3, ..Self::image(height, width) }
    }

    /// A grey volume, stored slice by slice.
    pub const fn volume(depth: usize, height: usize, width: usize) -> Self {
        Self { height, width, planes: 1, depth, is_complex: false }
    }

    /// The same dimensions, with complex samples.
    #[must_use]
    pub const fn complex(self) -> Self {
        Self { is_complex: true, ..self }
    }

    /// The number of real values that a signal holds. A complex sample counts twice.
    pub const fn size(self) -> usize {
        self.slices().saturating_mul(self.height).saturating_mul(self.width).saturating_mul(self.components())
    }

    /// The number of real values in a sample: 2 if it is complex, and otherwise 1.
    pub(crate) const fn components(self) -> usize {
        if self.is_complex { 2 } else { 1 }
    }

    /// The number of two-dimensional slices, over both colour and depth.
    pub(crate) const fn slices(self) -> usize {
        self.planes.saturating_mul(self.depth)
    }

    /// The shape of one of those slices.
    pub(crate) const fn slice(self) -> Self {
        Self { planes: 1, depth: 1, ..self }
    }

    /// Whether values of the two shapes lie alike in memory, as those of a complex image and of a real one of twice the
    /// width do.
    pub(crate) fn is_stored_as(self, other: Self) -> bool {
        let as_real = |shape: Self| Self { width: shape.width * shape.components(), is_complex: false, ..shape };
        as_real(self) == as_real(other)
    }

    /// This shape, with no more rows and columns than the other has.
    pub(crate) fn within(self, other: Self) -> Self {
        Self { height: self.height.min(other.height), width: self.width.min(other.width), ..self }
    }

    /// A series of this length, or a square image of this side, whichever this shape is.
    pub(crate) fn with_side(self, side: usize) -> Self {
        Self { height: if self.is_image() { side } else { 1 }, width: side, ..self }
    }

    /// The index of the first value of each of these rows, slice after slice.
    pub(crate) fn row_starts(self, rows: Range<usize>) -> impl Iterator<Item = usize> + Clone {
        let row_length = self.width * self.components();
        (0..self.slices()).flat_map(move |slice| rows.clone().map(move |row| (slice * self.height + row) * row_length))
    }

    /// These rows and columns of each slice, from the values of any number of signals of this shape.
    pub(crate) fn gather(self, values: &[f64], rows: &[usize], columns: &[usize]) -> Vec<f64> {
        let components = self.components();
        let offsets = Vec::from_iter(columns.iter().flat_map(|column| column * components..(column + 1) * components));
        let slices = values.chunks_exact(self.slice().size());
        let mut gathered = Vec::with_capacity(slices.len() * rows.len() * offsets.len());
        for slice in slices {
            for row in rows {
                let line = &slice[row * self.width * components..];
                gathered.extend(offsets.iter().map(|&offset| line[offset]));
            }
        }
        gathered
    }

    /// Whether there is more than one row of samples: an image or a volume, and no series.
    pub(crate) const fn is_image(self) -> bool {
        self.height > 1 || self.slices() > 1
    }

    pub(crate) const fn is_colour(self) -> bool {
        self.planes > 1
    }

    /// Whether the signal is a real series or a real image. Those are the shapes that filters slide over.
    pub(crate) const fn is_real_series_or_image(self) -> bool {
        self.depth == 1 && !self.is_complex
    }
}

impl std::fmt::Display for Shape {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { height, width, depth, .. } = self;
        let complex = if self.is_complex { "complex " } else { "" };
        let colour = if self.is_colour() { "colour " } else { "" };
        if *depth != 1 {
            write!(formatter, "{width} × {height} × {depth} {complex}{colour}voxels")
        } else if *height == 1 && !self.is_colour() {
            write!(formatter, "{width} {complex}samples")
        } else {
            write!(formatter, "{width} × {height} {complex}{colour}pixels")
        }
    }
}
