//! Reading a blur kernel from a file, for `restore` and `learn`.

use std::path::Path;

use crate::error::Result;
use crate::io::{ReadOptions, read_planes, unsuitable};
use crate::signals::Matrix;

/// A kernel's sum is taken as zero below this fraction of its ℓ1 norm, which leaves a wide margin for rounding.
const ZERO_SUM_TOLERANCE: f64 = 1e-9;

/// A kernel that has been read, but not yet checked against the data.
pub(crate) struct KernelFile<'a> {
    pub path: &'a Path,
    taps: Matrix,
    /// Whether the file is a `.npy` of one dimension.
    is_vector: bool,
}

impl<'a> KernelFile<'a> {
    pub fn read(path: &'a Path, normalises: bool, reading: &ReadOptions, note: &dyn Fn(String)) -> Result<Self> {
        let (planes, is_vector) = read_planes(path, reading, note)?;
        if planes.slices().count() > 1 {
            let message = "has several planes, but a kernel acts within each page; give one grey plane";
            return Err(unsuitable(path, message));
        }
        let taps = Matrix::from_row_slice(planes.shape().height, planes.shape().width, planes.values());
        if normalises && taps.sum().abs() <= ZERO_SUM_TOLERANCE * taps.abs().sum() {
            return Err(unsuitable(path, "sums to zero, so it cannot be divided by its sum; leave --normalise out"));
        }
        Ok(Self { path, taps: if normalises { &taps / taps.sum() } else { taps }, is_vector })
    }

    pub fn is_2d(&self) -> bool {
        self.taps.nrows().min(self.taps.ncols()) > 1
    }

    /// Returns the taps, if their dimensions suit the data.
    pub fn into_taps(self, is_image: bool) -> Result<Matrix> {
        let message = if !is_image && self.is_2d() {
            "has several rows and columns, but the data are series; keep the kernel's values alone, as one row or one column"
        } else if is_image && self.is_vector && self.taps.len() > 1 {
            "has one dimension, so its direction in an image is unknown; save it as one row or one column"
        } else {
            return Ok(self.taps);
        };
        Err(unsuitable(self.path, message))
    }
}
