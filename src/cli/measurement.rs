//! The flags that give the forward operator of `cosparse restore`, and the reading of their files into [`Options`].

use std::path::PathBuf;

use super::console::note;
use crate::error::{Result, ensure};
use crate::frontend::KernelFile;
use crate::io::{ReadOptions, read_matrix, read_planes, transposed, with_file_context};
use crate::named::parse_pair;
use crate::operator::Boundary;
use crate::pipeline::{Options, Reporter};
use crate::signals::{Shape, Signals};

#[derive(clap::Args, Default)]
#[command(next_help_heading = "The measurement")]
pub(super) struct MeasurementFlags {
    /// A mask of the data's shape, which is non-zero where a sample is known
    #[arg(long, value_name = "FILE")]
    pub mask: Option<PathBuf>,
    /// The blur kernel (point spread function), as a table, an array or an image. Its centre is at index size / 2
    #[arg(long, value_name = "FILE")]
    kernel: Option<PathBuf>,
    /// The boundary condition of the blur. With `open`, the signal continues unseen beyond the edges, as in a
    /// photograph [default: open]
    #[arg(long, requires = "kernel", conflicts_with_all = ["matrix", "fourier_mask"], hide_possible_values = true, value_name = "open|mirror|wrap")]
    boundary: Option<Boundary>,
    /// Divide the kernel by its sum
    #[arg(long, alias = "normalize", requires = "kernel", conflicts_with_all = ["matrix", "fourier_mask"])]
    normalise: bool,
    /// A mask that is non-zero at each measured frequency, with zero frequency at its centre. INPUT is then a complex
    /// .npy of the same shape
    #[arg(long, value_name = "FILE", conflicts_with_all = ["mask", "kernel", "matrix", "plot"])]
    fourier_mask: Option<PathBuf>,
    /// A sensing matrix, with a row for each measurement and a column for each sample. Each row of INPUT is then a
    /// vector of measurements
    #[arg(long, value_name = "FILE", conflicts_with_all = ["mask", "kernel", "plot", "time", "by", "weights"])]
    pub matrix: Option<PathBuf>,
    /// The size of the images that --matrix measures, in row-major order [default: series, or square images with
    /// --image or an image model]
    #[arg(long, value_name = "HEIGHT,WIDTH", requires = "matrix", conflicts_with_all = ["mask", "kernel", "fourier_mask"], value_parser = parse_pair::<usize>)]
    pub shape: Option<[usize; 2]>,
}

/// What the input holds, which decides how a mask and a kernel are laid out.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum InputKind {
    Images,
    Series { run_down: bool },
}

impl MeasurementFlags {
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.mask, &self.kernel, &self.fourier_mask, &self.matrix].into_iter().flatten()
    }

    /// Whether the measurements look like their signals, which those of a Fourier mask or a matrix do not.
    pub fn is_local(&self) -> bool {
        self.fourier_mask.is_none() && self.matrix.is_none()
    }

    pub fn read_kernel(&self, reading: &ReadOptions) -> Result<Option<KernelFile<'_>>> {
        self.kernel.as_ref().map(|path| KernelFile::read(path, self.normalise, reading, &note)).transpose()
    }

    pub fn add_mask_and_kernel(
        &self,
        Options { measurement, regulariser, .. }: &mut Options,
        kernel: Option<KernelFile<'_>>,
        kind: InputKind,
        reading: &ReadOptions,
        reporter: Reporter<'_>,
    ) -> Result<()> {
        if let Some(path) = &self.mask {
            let (mask, _) = read_planes(path, reading, &note)?;
            let mask = if let InputKind::Series { run_down } = kind { series_mask(mask, run_down) } else { Ok(mask) };
            with_file_context(path, mask.and_then(|mask| measurement.set_mask(mask, reporter)))?;
        }
        let Some(kernel @ KernelFile { path, .. }) = kernel else { return Ok(()) };
        let is_image = kind == InputKind::Images;
        let taps = kernel.into_taps(is_image)?;
        with_file_context(path, measurement.set_kernel(taps, self.boundary, is_image, regulariser, reporter))
    }

    /// Adds whichever of the two is given, and returns the shape of one signal's measurements.
    pub fn add_fourier_mask_or_matrix(
        &self,
        options: &mut Options,
        is_image: bool,
        reading: &ReadOptions,
        reporter: Reporter<'_>,
    ) -> Result<Shape> {
        if let Some(path) = &self.matrix {
            let matrix = read_matrix(path, reading, &note)?;
            let measured_shape = Shape::series(matrix.nrows());
            with_file_context(path, options.measurement.set_matrix(matrix, self.shape, is_image, reporter))?;
            return Ok(measured_shape);
        }
        let path = self.fourier_mask.as_ref().expect("one of the two is given");
        let (mut mask, _) = read_planes(path, reading, &note)?;
        if mask.shape().width == 1 {
            mask = with_file_context(path, series_mask(mask, true))?;
        }
        // A mask that is too large is refused before its data, which are larger still, are read.
        with_file_context(path, options.ensure_solvable_whole(mask.shape()))?;
        with_file_context(path, options.measurement.set_fourier_mask(&mask)).map(|()| mask.shape())
    }
}

/// Lays a mask out with a row for each series. A single row or column is one series, whichever way the data run.
fn series_mask(mask: Signals, runs_down: bool) -> Result<Signals> {
    let Shape { height, width, .. } = mask.shape();
    ensure!(mask.slices().count() == 1, "has several planes, but the data are series; give a row or a column");
    if width == 1 || (runs_down && height > 1) {
        return Ok(Signals::trusted(Shape::series(height), transposed(mask.into_values(), width)));
    }
    Ok(Signals::trusted(Shape::series(width), mask.into_values()))
}
