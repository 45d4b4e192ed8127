//! Denoising or restoring one file: reading it, running the [`Options`] on what it holds, and writing the result.
//!
//! | The file holds | Which goes to |
//! |---|---|
//! | a PNG, TIFF or JPEG | [`Options::run_image_stack`] |
//! | series | [`Options::run_table`] |
//! | numbers that are images, or the measurements of a Fourier mask or a matrix | [`Options::run_array`] |

use std::io::IsTerminal;
use std::path::Path;

use super::console::wrong_usage;
use super::measurement::{InputKind, MeasurementFlags};
use super::outputs::{FigureWidth, save_figure};
use crate::error::{Result, ensure};
use crate::frontend::{ArrayResult, HotPixel, KernelFile, hot_pixels_table, signals_with_gaps};
use crate::io::{
    Array, Destination, ImageStack, Input, InputLayout, OutputKind, Picture, ReadOptions, ensure_format,
    has_array_extension, has_image_extension, input_name, is_narrow_grid, is_stream, read_planes, read_spectra,
    transposed, unsuitable, with_file_context, write_series, write_signals,
};
use crate::pipeline::{Diagnostic, Options, Reporter, Severity};
use crate::plot::{before_and_after, fits_figure, subsample_image};
use crate::progress::Progress;
use crate::series::is_set_of_series;
use crate::signals::{Shape, Signals};

/// One input file, how to read it, and where its results go.
pub(super) struct FileRun<'a> {
    pub input: &'a Path,
    pub reading: &'a ReadOptions,
    pub measurement: &'a MeasurementFlags,
    /// The file of `--dictionary`, which an error names if the dictionary does not fit an image.
    pub dictionary_file: Option<&'a Path>,
    pub out: &'a Path,
    pub plot_file: Option<&'a Path>,
    pub plot_width: FigureWidth,
    pub outliers_file: Option<&'a Path>,
    pub segments_file: Option<&'a Path>,
    pub reporter: Reporter<'a>,
    pub progress: Progress<'a>,
}

/// The measurements of a Fourier mask or a matrix, and how their file stores them.
struct MeasuredFile {
    measured: Signals,
    is_vector: bool,
    single_precision: bool,
}

impl FileRun<'_> {
    /// Reads the input, and decides whether it holds images or series. The mask and the kernel are added to the options
    /// only then, because their layout depends on that.
    pub fn run(&self, mut options: Options) -> Result<()> {
        let Self { measurement, reading, reporter, .. } = *self;
        let regulariser = &options.regulariser;
        let must_be_image = reading.image || regulariser.is_for_images();
        if !measurement.is_local() {
            return self.run_fourier_mask_or_matrix(options, must_be_image);
        }
        let kernel = measurement.read_kernel(reading)?;
        let may_be_image = kernel.as_ref().is_some_and(KernelFile::is_2d)
            || (measurement.mask.as_deref().is_some_and(has_image_extension) && !reading.rows && !reading.columns);
        let is_for_series =
            reading.rows || reading.columns || options.treatment.segments || options.treatment.period.is_some();
        let grid_may_be_image = regulariser.is_automatic() && !is_for_series;
        // The weights of a table are a column of it. Those of an image, or of an array, are a file.
        let has_columns = !must_be_image && !has_image_extension(self.input) && !has_array_extension(self.input);
        let weight_map = reading.weights.as_ref().filter(|_| !has_columns).map(Path::new);
        let input_reading = ReadOptions {
            weights: reading.weights.clone().filter(|_| has_columns),
            image: (must_be_image || may_be_image) && reading.column.is_empty(),
            takes_gaps: true,
            images_take_gaps: true,
            grid_is_image: grid_may_be_image,
            finds_orientation: true,
            signal_length: regulariser.signal_length(),
            ..reading.clone()
        };
        let (array, layout) = match Input::read(self.input, &input_reading, &reporter.file_notes())? {
            Input::Numbers(array, layout) => (array, layout),
            Input::Images(stack) => {
                measurement.add_mask_and_kernel(&mut options, kernel, InputKind::Images, reading, reporter)?;
                self.add_weight_map(&mut options, weight_map)?;
                return self.run_image_stack(&options, stack);
            }
        };

        let is_2d = array.shape.width.min(array.shape.height) > 1 && array.annotations.names.is_empty();
        let is_open_grid = grid_may_be_image && layout.is_grid() && is_2d;
        let is_surely_image = must_be_image || array.is_stack || (is_2d && (may_be_image || weight_map.is_some()));
        let is_image = is_surely_image
            || (is_open_grid && (has_image_extension(self.out) || !is_set_of_series(&array.values, array.shape.width)));
        if is_open_grid && !is_image {
            let text = "neighbours are alike along its rows and not down its columns, so each row is taken as a series; give --image if it is one";
            reporter.file_notes()(format!("{}: {text}", input_name(self.input).display()));
        }
        let row_length = if array.is_stack { array.shape.size() } else { array.shape.width };
        if !self.writes_image_file(is_image)? {
            layout.ensure_can_write([self.input, self.out], &array.values, row_length)?;
        }
        let kind = if is_image { InputKind::Images } else { InputKind::Series { run_down: array.runs_down() } };
        measurement.add_mask_and_kernel(&mut options, kernel, kind, reading, reporter)?;
        if !is_image {
            ensure!(
                weight_map.is_none(),
                "{}: has no columns to take weights from; put the series and their weights in a table",
                self.input.display()
            );
            return self.run_series(&options, array, &layout);
        }
        self.add_weight_map(&mut options, weight_map)?;
        let remedy = "leave out --image, and use --prior or a model learned on series";
        ensure!(is_2d, "{}: is a series, not an image; {remedy}", self.input.display());
        self.run_image_array(&options, Signals::trusted(array.shape, array.values), &layout, row_length)
    }

    fn add_weight_map(&self, options: &mut Options, path: Option<&Path>) -> Result<()> {
        let Some(path) = path else { return Ok(()) };
        let (weights, _) = read_planes(path, self.reading, &self.reporter.file_notes())?;
        with_file_context(path, options.measurement.set_weight_map(weights))
    }

    fn run_image_stack(&self, options: &Options, stack: ImageStack) -> Result<()> {
        if is_stream(self.out) && std::io::stdout().is_terminal() {
            wrong_usage("give --out FILE.png or FILE.tif for the image");
        }
        refuse_series_flags(options);
        let destination = Destination::new(self.out, &stack)?;
        let mut previews = Vec::new();
        let keep_preview = |picture: &Picture| {
            if self.plot_file.is_some() {
                previews.extend(picture.planes(picture.layers()[0]).next().map(subsample_image));
            }
        };
        let outliers = options.run_image_stack(stack, destination, keep_preview, self.reporter, self.progress);
        self.save_hot_pixels(with_file_context(self.dictionary_file.unwrap_or(self.input), outliers)?)?;
        let (Some(path), [before, after]) = (self.plot_file, &previews[..]) else { return Ok(()) };
        save_figure(path, before_and_after(before, after), self.plot_width)
    }

    /// Runs on images that are stored as a table or an array, with `row_length` values in each row of a table.
    fn run_image_array(
        &self,
        options: &Options,
        noisy: Signals,
        layout: &InputLayout,
        row_length: usize,
    ) -> Result<()> {
        refuse_series_flags(options);
        if has_image_extension(self.out) {
            let is_colour = options.regulariser.is_for_colour();
            let pages = if is_colour { noisy.clone().into_colour() } else { Ok(noisy.clone()) };
            self.ensure_can_write_images(&with_file_context(self.input, pages)?)?;
        }
        let result = options.run_array(noisy.clone(), self.reporter, self.progress);
        let ArrayResult { signals, outliers } = with_file_context(self.dictionary_file.unwrap_or(self.input), result)?;
        if has_image_extension(self.out) {
            self.write_images(&signals, layout.is_single_precision())?;
        } else {
            layout.write(self.out, signals.values(), row_length)?;
        }
        self.save_hot_pixels(outliers.into_iter().map(|index| HotPixel::among(&noisy, index)))?;
        let Some(path) = self.plot_file else { return Ok(()) };
        save_figure(path, before_and_after(&subsample_image(noisy), &subsample_image(signals)), self.plot_width)
    }

    fn run_series(&self, options: &Options, array: Array, layout: &InputLayout) -> Result<()> {
        let Shape { height, width, .. } = array.shape;
        let runs_down = array.runs_down();
        let is_orientation_known = runs_down || self.reading.rows || options.regulariser.signal_length() == Some(width);
        if !is_orientation_known && is_narrow_grid(height, width) {
            let remedy = if layout.is_grid() { "--columns" } else { "--column NAME for one, --columns" };
            self.warn(format!(
                "{}: each of its {height} rows is taken as a signal of {width} samples; if the series run down the columns, give {remedy} for all, and otherwise --rows",
                input_name(self.input).display()
            ));
        }
        let fit = options.run_table(array.into_series_table(), self.reporter, self.progress);
        let fit = with_file_context(self.input, fit)?;

        // The lists and the figure are made first, because writing the result consumes the fit.
        let outliers = self.outliers_file.map(|path| (path, fit.outliers_table(layout)));
        let segments = self.segments_file.map(|path| (path, fit.segments_table(layout)));
        let plot = self.plot_file.map(|path| {
            let (figure, omitted) = fits_figure(&fit, fit.order() == Some(1));
            let count = fit.fits.len();
            if omitted > 0 {
                self.reporter.file_notes()(format!("the plot shows the first {} of {count} series", count - omitted));
            }
            (path, figure)
        });
        layout.write(self.out, &transposed(fit.into_values(), if runs_down { height } else { 1 }), width)?;
        outliers.iter().chain(&segments).try_for_each(|(path, table)| table.save(path))?;
        plot.map_or(Ok(()), |(path, figure)| save_figure(path, figure, self.plot_width))
    }

    /// Runs on measurements that do not look like their signals, so the result cannot keep the layout of the input.
    fn run_fourier_mask_or_matrix(&self, mut options: Options, must_be_image: bool) -> Result<()> {
        let Self { measurement, reading, reporter, .. } = *self;
        let shape = measurement.add_fourier_mask_or_matrix(&mut options, must_be_image, reading, reporter)?;
        let file =
            if measurement.matrix.is_some() { self.read_vectors(shape.width) } else { self.read_spectra(shape) }?;
        let is_image = must_be_image || shape.is_image() || measurement.shape.is_some_and(|[height, _]| height > 1);
        if self.writes_image_file(is_image)? {
            // Whether a format can hold the result depends on the number of pages, and not on their size.
            self.ensure_can_write_images(&Signals::trusted(Shape::image(1, 1), vec![0.0; file.measured.count()]))?;
        } else {
            ensure_format(self.out, &[OutputKind::Numbers])?;
        }
        let signals = with_file_context(self.input, options.run_array(file.measured, reporter, self.progress))?.signals;
        if has_image_extension(self.out) {
            self.write_images(&signals, file.single_precision)
        } else if file.is_vector && !is_image {
            write_series(self.out, signals.values())
        } else {
            write_signals(self.out, &signals)
        }
    }

    /// Reads the measurements of a matrix that has `length` rows.
    fn read_vectors(&self, length: usize) -> Result<MeasuredFile> {
        let given = self.reading;
        let rows = given.column.is_empty() && !given.columns;
        let reading =
            ReadOptions { image: false, rows, takes_gaps: true, signal_length: Some(length), ..given.clone() };
        let input = Input::read(self.input, &reading, &self.reporter.file_notes())?;
        let Input::Numbers(array @ Array { is_stack: false, .. }, layout) = input else {
            let message = "holds images; give a table or an array with one vector of measurements a row";
            return Err(unsuitable(self.input, message));
        };
        let is_vector = array.shape.width == 1;
        let table = array.into_series_table();
        let measured = with_file_context(self.input, signals_with_gaps(Shape::series(table.length), table.values))?;
        Ok(MeasuredFile { measured, is_vector, single_precision: layout.is_single_precision() })
    }

    /// Reads the measurements of a Fourier mask that has this shape.
    fn read_spectra(&self, mask: Shape) -> Result<MeasuredFile> {
        let (values, sides, single_precision) = read_spectra(self.input)?;
        let expected = if mask.is_image() { vec![mask.height, mask.width] } else { vec![mask.width] };
        if !sides.ends_with(&expected) || sides.len() > expected.len() + 1 {
            let message = format!("has shape {sides:?}, but the Fourier mask {expected:?}; lay it out like the mask");
            return Err(unsuitable(self.input, message));
        }
        let measured = with_file_context(self.input, signals_with_gaps(mask.complex(), values))?;
        Ok(MeasuredFile { measured, is_vector: sides.len() == 1, single_precision })
    }

    /// Returns whether the output is an image file, and fails if it is one although the result is not an image.
    fn writes_image_file(&self, is_image: bool) -> Result<bool> {
        let is_image_file = has_image_extension(self.out);
        let message = "a series is written as a table or an array; use --plot for a picture";
        ensure!(is_image || !is_image_file, "{}: {message}", self.out.display());
        Ok(is_image_file)
    }

    fn ensure_can_write_images(&self, images: &Signals) -> Result<()> {
        Destination::new(self.out, &ImageStack::from_signals(images, true)).map(drop)
    }

    fn write_images(&self, images: &Signals, single_precision: bool) -> Result<()> {
        let mut stack = ImageStack::from_signals(images, single_precision);
        let mut pages = 0..;
        Destination::new(self.out, &stack)?.write(|| stack.take(pages.next().unwrap_or(0)), &|text| self.warn(text))
    }

    fn save_hot_pixels(&self, outliers: impl IntoIterator<Item = HotPixel>) -> Result<()> {
        self.outliers_file.map_or(Ok(()), |path| hot_pixels_table(outliers).save(path))
    }

    fn warn(&self, text: String) {
        self.reporter.report(Diagnostic::File(Severity::Warning, text));
    }
}

fn refuse_series_flags(options: &Options) {
    if options.treatment.period.is_some() || options.treatment.segments {
        wrong_usage("--period and --segments are for series, and this is an image");
    }
}
