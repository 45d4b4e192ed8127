//! The flags that say how signals were measured.

use std::path::{Path, PathBuf};

use super::console::note;
use crate::error::{Result, ensure};
use crate::io::{ReadOptions, read_matrix, read_planes, unsuitable, with_file_context};
use crate::operator::Boundary;
use crate::pipeline::{Options, Reporter};
use crate::signals::{Matrix, Shape, Signals};

#[derive(clap::Args, Default)]
#[command(next_help_heading = "The measurement")]
pub(super) struct MeasurementFlags {
    /// Shaped like the data, and not zero where a sample is known
    #[arg(long, value_name = "FILE")]
    pub mask: Option<PathBuf>,
    /// What the data were convolved with, as a table, an array or an image. Its centre is at index size / 2
    #[arg(long, value_name = "FILE")]
    pub kernel: Option<PathBuf>,
    /// What the kernel met beyond the edges. `open` is a scene that goes on, as a photograph's does [default: open]
    #[arg(long, requires = "kernel", conflicts_with_all = ["matrix", "fourier_mask"], hide_possible_values = true, value_name = "open|mirror|wrap")]
    boundary: Option<Boundary>,
    /// Divide the kernel by its sum
    #[arg(long, alias = "normalize", requires = "kernel", conflicts_with_all = ["matrix", "fourier_mask"])]
    normalise: bool,
    /// Not zero at each measured frequency, with zero frequency at the centre. INPUT is a complex .npy like it
    #[arg(long, value_name = "FILE", conflicts_with_all = ["mask", "kernel", "matrix", "plot"])]
    pub fourier_mask: Option<PathBuf>,
    /// A row for each measurement and a column for each sample. INPUT has one vector of measurements a row
    #[arg(long, value_name = "FILE", conflicts_with_all = ["mask", "kernel", "plot", "time", "by", "weights"])]
    pub matrix: Option<PathBuf>,
    /// The images that a matrix measures, row by row [default: series, or squares for --image or an image model]
    #[arg(long, value_name = "HEIGHT,WIDTH", requires = "matrix", conflicts_with_all = ["mask", "kernel", "fourier_mask"], value_parser = super::pairs::pair::<usize>)]
    pub shape: Option<[usize; 2]>,
}

/// What the input turned out to hold.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum InputKind {
    Images,
    Series { run_down: bool },
}

pub(super) struct KernelFile<'a> {
    path: &'a Path,
    taps: Matrix,
    /// Whether it is a `.npy` of one dimension.
    is_vector: bool,
}

impl<'a> KernelFile<'a> {
    pub fn read(path: &'a Path, normalises: bool, reading: &ReadOptions) -> Result<Self> {
        let (planes, is_vector) = read_planes(path, reading, &note)?;
        if planes.slices().count() > 1 {
            return Err(unsuitable(
                path,
                "has several planes, but a kernel acts within each page; give one grey plane",
            ));
        }
        let taps = Matrix::from_row_slice(planes.shape().height, planes.shape().width, planes.values());
        if normalises && taps.sum().abs() <= 1e-9 * taps.abs().sum() {
            return Err(unsuitable(path, "sums to zero, so it cannot be divided by its sum; leave --normalise out"));
        }
        Ok(Self { path, taps: if normalises { &taps / taps.sum() } else { taps }, is_vector })
    }

    pub fn is_plane(&self) -> bool {
        self.taps.nrows().min(self.taps.ncols()) > 1
    }

    pub fn taps_for(self, is_image: bool) -> Result<Matrix> {
        if !is_image && self.is_plane() {
            return Err(unsuitable(
                self.path,
                "has several rows and columns, but the data are series; keep the kernel's values alone, as one row or one column",
            ));
        }
        let message = "has one dimension, so its direction in an image is unknown; save it as one row or one column";
        if is_image && self.is_vector && self.taps.len() > 1 {
            Err(unsuitable(self.path, message))
        } else {
            Ok(self.taps)
        }
    }
}

impl MeasurementFlags {
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.mask, &self.kernel, &self.fourier_mask, &self.matrix].into_iter().flatten()
    }

    /// Whether the measurements look like their signals, which those of a Fourier mask or a matrix do not.
    pub fn keeps_form(&self) -> bool {
        self.fourier_mask.is_none() && self.matrix.is_none()
    }

    pub fn read_kernel(&self, reading: &ReadOptions) -> Result<Option<KernelFile<'_>>> {
        self.kernel.as_ref().map(|path| KernelFile::read(path, self.normalise, reading)).transpose()
    }

    pub fn add_mask_and_kernel(
        &self,
        options: &mut Options,
        kernel: Option<KernelFile<'_>>,
        kind: InputKind,
        reading: &ReadOptions,
        reporter: Reporter<'_>,
    ) -> Result<()> {
        if let Some(path) = &self.mask {
            let (mask, _) = read_planes(path, reading, &note)?;
            let mask = if let InputKind::Series { run_down } = kind { as_lines(mask, run_down) } else { Ok(mask) };
            with_file_context(path, mask.and_then(|mask| options.measurement.set_mask(mask, reporter)))?;
        }
        if let Some(kernel) = kernel {
            let (path, is_image) = (kernel.path, kind == InputKind::Images);
            with_file_context(
                path,
                options.measurement.set_kernel(
                    kernel.taps_for(is_image)?,
                    self.boundary,
                    is_image,
                    options.regulariser.as_ref(),
                    reporter,
                ),
            )?;
        }
        Ok(())
    }

    /// Gives the shape of one measurement.
    pub fn add_fourier_mask_or_matrix(
        &self,
        options: &mut Options,
        is_image: bool,
        reading: &ReadOptions,
        reporter: Reporter<'_>,
    ) -> Result<Shape> {
        if let Some(path) = &self.matrix {
            let matrix = read_matrix(path, reading, &note)?;
            let measured = Shape::series(matrix.nrows());
            return with_file_context(path, options.measurement.set_matrix(matrix, self.shape, is_image, reporter))
                .map(|()| measured);
        }
        let path = self.fourier_mask.as_ref().expect("one of the two is given");
        let (mut mask, _) = read_planes(path, reading, &note)?;
        if mask.shape().width == 1 {
            mask = with_file_context(path, as_lines(mask, true))?;
        }
        with_file_context(path, options.measurement.set_fourier_mask(&mask)).map(|()| mask.shape())
    }
}

/// A lone row or column is one line, however the data lie.
fn as_lines(mask: Signals, runs_down: bool) -> Result<Signals> {
    let Shape { height, width, .. } = mask.shape();
    ensure!(mask.slices().count() == 1, "has several planes, but the data are series; give a row or a column");
    Ok(match width == 1 || (runs_down && height > 1) {
        true => Signals::trusted(Shape::series(height), crate::io::transposed(mask.into_values(), width)),
        false => Signals::trusted(Shape::series(width), mask.into_values()),
    })
}
