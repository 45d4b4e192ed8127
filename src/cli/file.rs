//! Denoising or restoring one file: from what it holds to a job, and from the result back to a file.

use std::path::Path;

use super::console::{ProgressDisplay, REPORTER, prints_to_screen, renderer, wrong_usage};
use super::folder::for_each_file;
use super::measurement::{InputKind, KernelFile, MeasurementFlags};
use super::request::Request;
use crate::error::{Error, Result, ensure};
use crate::frontend::{ArrayResult, HotPixel, hot_pixels_table, signals_with_gaps};
use crate::io::{
    Array, Destination, ImageStack, Input, InputLayout, MIN_ROW_SIGNAL_LENGTH, OutputKind, Picture, ReadOptions,
    ensure_format, has_image_extension, input_name, read_spectra, transposed, unsuitable, with_file_context,
    write_bytes, write_series, write_signals,
};
use crate::pipeline::{Diagnostic, Options, Regulariser, Reporter, Severity};
use crate::plot::{Figure, before_and_after, fits_figure, subsample_image};
use crate::progress::Progress;
use crate::signals::{Shape, Signals};

pub(super) fn run_on_input(request: &Request, measurement: &MeasurementFlags) -> Result<()> {
    request.validate(measurement.files(), measurement.keeps_form())?;
    let (regulariser, display) = (request.regulariser()?, ProgressDisplay::new());
    let run = |[input, out]: [&Path; 2], label: &str, progress: Progress<'_>| {
        let reporter = Reporter { sink: &|diagnostic| display.report(diagnostic.within(label)), ..REPORTER };
        FileRun { request, measurement, input, out, reporter, progress }.run(request.options(regulariser.clone()))
    };
    if request.input.is_dir() {
        let files = request.model.iter().chain(&request.dictionary).chain(measurement.files());
        return for_each_file([&request.input, &request.out], files, &display, run);
    }
    run([&request.input, &request.out], "", &|share| display.show("", share))
}

struct FileRun<'a> {
    request: &'a Request,
    measurement: &'a MeasurementFlags,
    input: &'a Path,
    out: &'a Path,
    reporter: Reporter<'a>,
    progress: Progress<'a>,
}

/// Those of a Fourier mask or a matrix, and how their file holds them.
struct MeasuredFile {
    measured: Signals,
    is_vector: bool,
    single_precision: bool,
}

impl FileRun<'_> {
    fn run(&self, mut options: Options) -> Result<()> {
        let (Self { measurement, reporter, .. }, given) = (self, &self.request.reading);
        let kernel = measurement.read_kernel(given)?;
        let is_image =
            given.image || matches!(&options.regulariser, Some(Regulariser::Model(model)) if model.is_for_images());
        let suggests_image = kernel.as_ref().is_some_and(KernelFile::is_plane)
            || (measurement.mask.as_deref().is_some_and(has_image_extension) && !given.rows && !given.columns);
        if !measurement.keeps_form() {
            return self.on_measurements(options, is_image);
        }
        let signal_length = options.regulariser.as_ref().and_then(Regulariser::signal_length);
        let image = (is_image || suggests_image) && given.column.is_empty();
        let reading = ReadOptions {
            image,
            takes_gaps: true,
            images_take_gaps: true,
            grid_is_image: options.regulariser.is_none(),
            finds_orientation: options.regulariser.is_some(),
            signal_length,
            ..given.clone()
        };
        let (array, origin) = match Input::read(self.input, &reading, &reporter.file_notes())? {
            Input::Numbers(array, origin) => (array, origin),
            Input::Images(image_stack) => {
                measurement.add_mask_and_kernel(&mut options, kernel, InputKind::Images, given, *reporter)?;
                return self.on_image_stack(&options, image_stack);
            }
        };
        let is_plane = array.shape.width.min(array.shape.height) > 1 && array.annotations.names.is_empty();
        let is_image = is_image
            || (suggests_image && is_plane)
            || array.is_stack
            || (options.regulariser.is_none() && origin.is_grid());
        if !(is_image && has_image_extension(self.out)) {
            let width = if array.is_stack { array.shape.size() } else { array.shape.width };
            self.ensure_out_is_no_picture()?;
            origin.ensure_can_write([self.input, self.out], &array.values, width)?;
        }
        measurement.add_mask_and_kernel(
            &mut options,
            kernel,
            if is_image { InputKind::Images } else { InputKind::Series { run_down: array.runs_down() } },
            given,
            *reporter,
        )?;
        match &options.regulariser {
            _ if is_image => self.on_grid(&options, array, &origin),
            Some(regulariser) => self.on_series(&options, regulariser, array, &origin),
            None => Err(self.ask_for_a_prior()),
        }
    }

    fn say(&self, severity: Severity, text: String) {
        self.reporter.report(Diagnostic::File(severity, text));
    }

    /// One file of a folder must not end the run.
    fn ask_for_a_prior(&self) -> Error {
        let remedy = "give --prior, --model or --dictionary; for steps and levels, try --prior tv";
        if self.input == self.request.input {
            wrong_usage(remedy);
        }
        unsuitable(self.input, format!("is no image; {remedy}"))
    }

    fn ensure_out_is_no_picture(&self) -> Result<()> {
        ensure!(
            !has_image_extension(self.out),
            "{}: a series is written as a table or an array; use --plot for a picture",
            self.out.display()
        );
        Ok(())
    }

    fn on_series(
        &self,
        options: &Options,
        regulariser: &Regulariser,
        array: Array,
        origin: &InputLayout,
    ) -> Result<()> {
        let (Shape { height, width, .. }, runs_down, request) = (array.shape, array.runs_down(), self.request);
        let is_narrow =
            width < MIN_ROW_SIGNAL_LENGTH && height >= 8.max(2 * width) && !runs_down && !request.reading.rows;
        if is_narrow && regulariser.signal_length() != Some(width) {
            let remedy = if origin.is_grid() { "--columns" } else { "--column NAME for one, --columns" };
            self.say(
                Severity::Warning,
                format!(
                    "{}: each of its {height} rows is taken as a signal of {width} samples; if the series run down the columns, give {remedy} for all, and otherwise --rows",
                    input_name(self.input).display()
                ),
            );
        }
        let found =
            with_file_context(self.input, options.run_table(array.into_series_table(), self.reporter, self.progress))?;
        let listings = request.treatment.listings(&found, request.prior, origin);
        let figure = request.plot.as_ref().map(|_| {
            let (figure, left_out) = fits_figure(&found, request.prior.is_some_and(|prior| prior.order() == 1));
            if left_out > 0 {
                self.say(
                    Severity::Note,
                    format!("the plot shows the first {} of {} series", found.fits.len() - left_out, found.fits.len()),
                );
            }
            figure
        });
        origin.write(self.out, &transposed(found.into_values(), if runs_down { height } else { 1 }), width)?;
        listings.iter().try_for_each(|(path, table)| table.save(path))?;
        self.draw(figure)
    }

    /// The file to blame if an image and the dictionary do not fit.
    fn culprit(&self) -> &Path {
        self.request.dictionary.as_deref().unwrap_or(self.input)
    }

    fn on_image_stack(&self, options: &Options, image_stack: ImageStack) -> Result<()> {
        if prints_to_screen(self.out) {
            wrong_usage("give --out FILE.png or FILE.tif for the image");
        }
        self.request.treatment.refuse_on_images();
        let (destination, mut shown) = (Destination::new(self.out, &image_stack)?, Vec::new());
        let look = |picture: &Picture| {
            shown.extend(
                self.request
                    .plot
                    .as_ref()
                    .and_then(|_| picture.planes(picture.layers()[0]).next().map(subsample_image)),
            )
        };
        let outliers = with_file_context(
            self.culprit(),
            options.run_image_stack(image_stack, destination, look, self.reporter, self.progress),
        )?;
        self.list(outliers)?;
        self.draw(shown.first().zip(shown.last()).map(|(before, after)| before_and_after(before, after)))
    }

    fn on_grid(&self, options: &Options, array: Array, origin: &InputLayout) -> Result<()> {
        let width = if array.is_stack { array.shape.size() } else { array.shape.width };
        ensure!(
            array.shape.width.min(array.shape.height) > 1 && array.annotations.names.is_empty(),
            "{}: is a series, not an image; leave out --image, and use --prior or a model learned on series",
            self.input.display()
        );
        self.request.treatment.refuse_on_images();
        let noisy = Signals::trusted(array.shape, array.values);
        if has_image_extension(self.out) {
            Destination::new(self.out, &ImageStack::from_signals(&self.as_pictures(options, noisy.clone())?, true))?;
        }
        let ArrayResult { signals, outliers } =
            with_file_context(self.culprit(), options.run_array(noisy.clone(), self.reporter, self.progress))?;
        match has_image_extension(self.out) {
            true => self.write_pictures(&signals, origin.is_single_precision())?,
            false => origin.write(self.out, signals.values(), width)?,
        }
        self.list(outliers.into_iter().map(|at| HotPixel::among(&noisy, at)))?;
        self.draw(
            self.request.plot.as_ref().map(|_| before_and_after(&subsample_image(noisy), &subsample_image(signals))),
        )
    }

    fn as_pictures(&self, options: &Options, planes: Signals) -> Result<Signals> {
        let is_colour = options.regulariser.as_ref().is_some_and(Regulariser::is_for_colour);
        if is_colour { with_file_context(self.input, planes.into_colour()) } else { Ok(planes) }
    }

    /// Of a Fourier mask or a matrix, which do not look like their signals.
    fn on_measurements(&self, mut options: Options, is_image: bool) -> Result<()> {
        let (measurement, given) = (self.measurement, &self.request.reading);
        let shape = measurement.add_fourier_mask_or_matrix(&mut options, is_image, given, self.reporter)?;
        let MeasuredFile { measured, is_vector, single_precision } = match measurement.matrix {
            Some(_) => self.read_vectors(shape.width)?,
            None => self.read_spectra(shape)?,
        };
        let is_image = is_image || shape.is_image() || measurement.shape.is_some_and(|[height, _]| height > 1);
        if options.regulariser.is_none() && !is_image {
            return Err(self.ask_for_a_prior());
        }
        if is_image && has_image_extension(self.out) {
            Destination::new(
                self.out,
                &ImageStack::from_signals(&Signals::trusted(Shape::image(1, 1), vec![0.0; measured.count()]), true),
            )?;
        } else {
            self.ensure_out_is_no_picture()?;
            ensure_format(self.out, &[OutputKind::Numbers])?;
        }
        let signals = with_file_context(self.input, options.run_array(measured, self.reporter, self.progress))?.signals;
        match is_vector && !is_image {
            _ if has_image_extension(self.out) => self.write_pictures(&signals, single_precision),
            true => write_series(self.out, signals.values()),
            _ => write_signals(self.out, &signals),
        }
    }

    fn read_vectors(&self, length: usize) -> Result<MeasuredFile> {
        let given = &self.request.reading;
        let rows = given.column.is_empty() && !given.columns;
        let reading =
            ReadOptions { image: false, rows, takes_gaps: true, signal_length: Some(length), ..given.clone() };
        match Input::read(self.input, &reading, &self.reporter.file_notes())? {
            Input::Numbers(array, origin) if !array.is_stack => {
                let (is_vector, sheet) = (array.shape.width == 1, array.into_series_table());
                let measured =
                    with_file_context(self.input, signals_with_gaps(Shape::series(sheet.length), sheet.values))?;
                Ok(MeasuredFile { measured, is_vector, single_precision: origin.is_single_precision() })
            }
            _ => Err(unsuitable(
                self.input,
                "holds images; give a table or an array with one vector of measurements a row",
            )),
        }
    }

    fn read_spectra(&self, mask: Shape) -> Result<MeasuredFile> {
        let (values, sides, single_precision) = read_spectra(self.input)?;
        let wanted = if mask.is_image() { vec![mask.height, mask.width] } else { vec![mask.width] };
        if !sides.ends_with(&wanted) || sides.len() > wanted.len() + 1 {
            return Err(unsuitable(
                self.input,
                format!("has shape {sides:?}, but the Fourier mask {wanted:?}; lay it out like the mask"),
            ));
        }
        let spectra = signals_with_gaps(mask.complex(), values);
        Ok(MeasuredFile {
            measured: with_file_context(self.input, spectra)?,
            is_vector: sides.len() == 1,
            single_precision,
        })
    }

    fn write_pictures(&self, images: &Signals, single_precision: bool) -> Result<()> {
        let (mut image_stack, mut pages) = (ImageStack::from_signals(images, single_precision), 0..);
        let destination = Destination::new(self.out, &image_stack)?;
        destination.write(|| image_stack.take(pages.next().unwrap_or(0)), &|text| self.say(Severity::Warning, text))
    }

    fn list(&self, outliers: impl IntoIterator<Item = HotPixel>) -> Result<()> {
        let Some(path) = self.request.treatment.outliers_file() else { return Ok(()) };
        hot_pixels_table(outliers).save(path)
    }

    fn draw(&self, figure: Option<Figure>) -> Result<()> {
        self.request.plot.iter().zip(figure).try_for_each(|(path, figure)| write_bytes(path, renderer(path)(&figure)?))
    }
}
