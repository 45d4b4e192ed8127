//! The dimensions of a signal.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// The extent of one signal or one filter. A series is a single row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shape {
    /// The number of rows.
    pub height: usize,
    /// The number of samples in a row.
    pub width: usize,
    /// 3 for a colour image, and otherwise 1.
    #[serde(default = "one", skip_serializing_if = "is_one")]
    pub planes: usize,
}

fn one() -> usize {
    1
}

fn is_one(planes: &usize) -> bool {
    *planes == 1
}

impl Shape {
    /// A series of `length` samples.
    pub const fn series(length: usize) -> Self {
        Self::image(1, length)
    }

    /// An image, stored row by row.
    pub const fn image(height: usize, width: usize) -> Self {
        Self { height, width, planes: 1 }
    }

    /// A colour image, stored as its red, green and blue planes.
    pub const fn colour(height: usize, width: usize) -> Self {
        Self { height, width, planes: 3 }
    }

    /// The number of samples.
    pub const fn size(self) -> usize {
        self.height.saturating_mul(self.width).saturating_mul(self.planes)
    }

    /// The largest shape that fits in both, with this one's planes.
    pub(crate) fn within(self, other: Self) -> Self {
        Self { height: self.height.min(other.height), width: self.width.min(other.width), ..self }
    }

    /// A series of this length, or a square image of this side, whichever this shape is.
    pub(crate) fn with_side(self, side: usize) -> Self {
        Self { height: if self.is_image() { side } else { 1 }, width: side, ..self }
    }

    /// Where these rows start, plane after plane.
    pub(crate) fn row_starts(self, rows: Range<usize>) -> impl Iterator<Item = usize> + Clone {
        (0..self.planes).flat_map(move |plane| rows.clone().map(move |row| (plane * self.height + row) * self.width))
    }

    pub(crate) const fn is_image(self) -> bool {
        self.height > 1 || self.is_colour()
    }

    pub(crate) const fn is_colour(self) -> bool {
        self.planes > 1
    }
}

impl std::fmt::Display for Shape {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.height {
            height if self.is_colour() => write!(formatter, "{} × {height} colour pixels", self.width),
            1 => write!(formatter, "{} samples", self.width),
            height => write!(formatter, "{} × {height} pixels", self.width),
        }
    }
}
