//! Denoising or restoring one file: from what it holds to a job, and from the result back to a file.

use std::path::Path;

use super::console::{Progress, prints_to_screen, renderer, wrong_usage};
use super::folder::for_each_file;
use super::measurement::{InputKind, KernelFile, MeasurementFlags};
use super::request::Request;
use crate::apply::{Gravity, HotPixel, Job, Regulariser, Treated, Voice, Watcher, hot_pixels_table, measured_signals};
use crate::error::{Error, Result, ensure};
use crate::io::{
    Array, Destination, FEW_COLUMNS, ImageStack, Input, Origin, OutputKind, Picture, ReadOptions, at_fault, describe,
    ensure_format, is_named_as_picture, read_spectra, transposed, unsuitable, write_bytes, write_series, write_signals,
};
use crate::operator::Dictionary;
use crate::plot::{Figure, before_and_after, fits_figure, thinned};
use crate::signals::{Shape, Signals};

pub(super) fn run_on_input(request: &Request, measurement: &MeasurementFlags) -> Result<()> {
    request.validate(measurement.files(), measurement.keeps_form())?;
    let (regulariser, progress) = (request.regulariser()?, Progress::new());
    let run = |[input, out]: [&Path; 2], label: &str, watcher: Watcher<'_>| {
        let say = |gravity: Gravity, text: String| progress.say(gravity, format!("{label}{text}"));
        let voice = Voice { say: &say, ..super::console::VOICE };
        FileRun { request, measurement, input, out, voice, watcher }.run(request.job(regulariser.clone()))
    };
    if request.input.is_dir() {
        let files = request.model.iter().chain(&request.dictionary).chain(measurement.files());
        return for_each_file([&request.input, &request.out], files, &progress, run);
    }
    run([&request.input, &request.out], "", &|share| progress.show("", share))
}

struct FileRun<'a> {
    request: &'a Request,
    measurement: &'a MeasurementFlags,
    input: &'a Path,
    out: &'a Path,
    voice: Voice<'a>,
    watcher: Watcher<'a>,
}

/// Those of a Fourier mask or a matrix, and how their file holds them.
struct MeasuredFile {
    measured: Signals,
    is_vector: bool,
    single_precision: bool,
}

impl FileRun<'_> {
    fn run(&self, mut job: Job) -> Result<()> {
        let (Self { measurement, voice, .. }, given) = (self, &self.request.reading);
        let kernel = measurement.read_kernel(given)?;
        let is_image =
            given.image || matches!(&job.regulariser, Some(Regulariser::Model(model)) if model.is_for_images());
        let suggests_image = kernel.as_ref().is_some_and(KernelFile::is_plane)
            || (measurement.mask.as_deref().is_some_and(is_named_as_picture) && !given.rows && !given.columns);
        if !measurement.keeps_form() {
            return self.on_measurements(job, is_image);
        }
        let signal_length = job.regulariser.as_ref().and_then(|chosen| chosen.own_dictionary()?.length());
        let image = (is_image || suggests_image) && given.column.is_empty();
        let reading = ReadOptions {
            image,
            takes_gaps: true,
            images_take_gaps: true,
            grid_is_image: job.regulariser.is_none(),
            finds_orientation: job.regulariser.is_some(),
            signal_length,
            ..given.clone()
        };
        let (array, origin) = match Input::read(self.input, &reading, &|text| (voice.say)(Gravity::Note, text))? {
            Input::Numbers(array, origin) => (array, origin),
            Input::Pictures(image_stack) => {
                measurement.add_mask_and_kernel(&mut job, kernel, InputKind::Images, given, *voice)?;
                return self.on_album(&job, image_stack);
            }
        };
        let is_plane = array.shape.width.min(array.shape.height) > 1 && array.annotations.names.is_empty();
        let is_image = is_image
            || (suggests_image && is_plane)
            || array.is_stack
            || (job.regulariser.is_none() && origin.is_grid());
        if !(is_image && is_named_as_picture(self.out)) {
            let width = if array.is_stack { array.shape.size() } else { array.shape.width };
            self.ensure_out_is_no_picture()?;
            origin.ensure_can_write([self.input, self.out], &array.values, width)?;
        }
        measurement.add_mask_and_kernel(
            &mut job,
            kernel,
            if is_image { InputKind::Images } else { InputKind::Series { run_down: array.runs_down() } },
            given,
            *voice,
        )?;
        match &job.regulariser {
            _ if is_image => self.on_grid(&job, array, &origin),
            Some(regulariser) => self.on_series(&job, regulariser, array, &origin),
            None => Err(self.ask_for_a_prior()),
        }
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
            !is_named_as_picture(self.out),
            "{}: a series is written as a table or an array; use --plot for a picture",
            self.out.display()
        );
        Ok(())
    }

    fn on_series(&self, job: &Job, regulariser: &Regulariser, array: Array, origin: &Origin) -> Result<()> {
        let (Shape { height, width, .. }, runs_down, request) = (array.shape, array.runs_down(), self.request);
        let is_narrow = width < FEW_COLUMNS && height >= 8.max(2 * width) && !runs_down && !request.reading.rows;
        if is_narrow && regulariser.own_dictionary().and_then(Dictionary::length) != Some(width) {
            let remedy = if origin.is_grid() { "--columns" } else { "--column NAME for one, --columns" };
            (self.voice.say)(
                Gravity::Warning,
                format!(
                    "{}: each of its {height} rows is taken as a signal of {width} samples; if the series run down the columns, give {remedy} for all, and otherwise --rows",
                    describe(self.input).display()
                ),
            );
        }
        let found =
            at_fault(self.input, job.treat_sheet(regulariser, array.into_series_table(), self.voice, self.watcher))?;
        let listings = request.treatment.listings(&found, request.prior, origin);
        let figure = request.plot.as_ref().map(|_| {
            let (figure, left_out) = fits_figure(&found, request.prior.is_some_and(|prior| prior.order() == 1));
            if left_out > 0 {
                (self.voice.say)(
                    Gravity::Note,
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

    fn on_album(&self, job: &Job, image_stack: ImageStack) -> Result<()> {
        if prints_to_screen(self.out) {
            wrong_usage("give --out FILE.png or FILE.tif for the image");
        }
        self.request.treatment.refuse_on_images();
        let (destination, mut shown) = (Destination::new(self.out, &image_stack)?, Vec::new());
        let look = |picture: &Picture| {
            shown.extend(
                self.request.plot.as_ref().and_then(|_| picture.planes(picture.layers()[0]).next().map(thinned)),
            )
        };
        let outliers =
            at_fault(self.culprit(), job.treat_album(image_stack, destination, look, self.voice, self.watcher))?;
        self.list(outliers)?;
        self.draw(shown.first().zip(shown.last()).map(|(before, after)| before_and_after(before, after)))
    }

    fn on_grid(&self, job: &Job, array: Array, origin: &Origin) -> Result<()> {
        let width = if array.is_stack { array.shape.size() } else { array.shape.width };
        ensure!(
            array.shape.width.min(array.shape.height) > 1 && array.annotations.names.is_empty(),
            "{}: is a series, not an image; leave out --image, and use --prior or a model learned on series",
            self.input.display()
        );
        self.request.treatment.refuse_on_images();
        let noisy = Signals::trusted(array.shape, array.values);
        if is_named_as_picture(self.out) {
            Destination::new(self.out, &ImageStack::of(&self.as_pictures(job, noisy.clone())?, true))?;
        }
        let Treated { signals, outliers } = at_fault(self.culprit(), job.treat(&noisy, self.voice, self.watcher))?;
        match is_named_as_picture(self.out) {
            true => self.write_pictures(&signals, origin.is_single_precision())?,
            false => origin.write(self.out, signals.values(), width)?,
        }
        self.list(outliers.into_iter().map(|at| HotPixel::among(&noisy, at)))?;
        self.draw(self.request.plot.as_ref().map(|_| before_and_after(&thinned(noisy), &thinned(signals))))
    }

    fn as_pictures(&self, job: &Job, planes: Signals) -> Result<Signals> {
        let is_colour =
            job.regulariser.as_ref().and_then(Regulariser::own_dictionary).is_some_and(Dictionary::is_for_colour);
        if is_colour { at_fault(self.input, planes.into_colour()) } else { Ok(planes) }
    }

    /// Of a Fourier mask or a matrix, which do not look like their signals.
    fn on_measurements(&self, mut job: Job, is_image: bool) -> Result<()> {
        let (measurement, given) = (self.measurement, &self.request.reading);
        let shape = measurement.add_fourier_mask_or_matrix(&mut job, is_image, given, self.voice)?;
        job.warn_of_another_purpose(self.voice);
        let MeasuredFile { measured, is_vector, single_precision } = match measurement.matrix {
            Some(_) => self.read_vectors(shape.width)?,
            None => self.read_spectra(shape)?,
        };
        let is_image = is_image || shape.is_image() || measurement.shape.is_some_and(|[height, _]| height > 1);
        if job.regulariser.is_none() && !is_image {
            return Err(self.ask_for_a_prior());
        }
        if is_image && is_named_as_picture(self.out) {
            Destination::new(
                self.out,
                &ImageStack::of(&Signals::trusted(Shape::image(1, 1), vec![0.0; measured.count()]), true),
            )?;
        } else {
            self.ensure_out_is_no_picture()?;
            ensure_format(self.out, &[OutputKind::Numbers])?;
        }
        let signals = at_fault(self.input, job.treat(&measured, self.voice, self.watcher))?.signals;
        match is_vector && !is_image {
            _ if is_named_as_picture(self.out) => self.write_pictures(&signals, single_precision),
            true => write_series(self.out, signals.values()),
            _ => write_signals(self.out, &signals),
        }
    }

    fn read_vectors(&self, length: usize) -> Result<MeasuredFile> {
        let given = &self.request.reading;
        let rows = given.column.is_empty() && !given.columns;
        let reading =
            ReadOptions { image: false, rows, takes_gaps: true, signal_length: Some(length), ..given.clone() };
        match Input::read(self.input, &reading, &|text| (self.voice.say)(Gravity::Note, text))? {
            Input::Numbers(array, origin) if !array.is_stack => {
                let (is_vector, sheet) = (array.shape.width == 1, array.into_series_table());
                let measured = at_fault(self.input, measured_signals(Shape::series(sheet.length), sheet.values))?;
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
        let spectra = measured_signals(Shape { width: 2 * mask.width, ..mask }, values);
        Ok(MeasuredFile { measured: at_fault(self.input, spectra)?, is_vector: sides.len() == 1, single_precision })
    }

    fn write_pictures(&self, images: &Signals, single_precision: bool) -> Result<()> {
        let (mut image_stack, mut pages) = (ImageStack::of(images, single_precision), 0..);
        let destination = Destination::new(self.out, &image_stack)?;
        destination
            .write(|| image_stack.take(pages.next().unwrap_or(0)), &|text| (self.voice.say)(Gravity::Warning, text))
    }

    fn list(&self, outliers: impl IntoIterator<Item = HotPixel>) -> Result<()> {
        let Some(path) = self.request.treatment.outliers_file() else { return Ok(()) };
        hot_pixels_table(outliers).save(path)
    }

    fn draw(&self, figure: Option<Figure>) -> Result<()> {
        self.request.plot.iter().zip(figure).try_for_each(|(path, figure)| write_bytes(path, renderer(path)(&figure)?))
    }
}
