//! Running the pipeline on an image file: page by page and layer by layer, or on the pages together as volumes.

use std::cell::RefCell;
use std::collections::HashSet;
use std::mem::{Discriminant, discriminant};

use crate::error::{Error, Result, ensure, ensure_memory};
use crate::io::{Destination, ImageStack, Layer, Picture, ResultTable, format_significant, row};
use crate::learn::Model;
use crate::noise::{is_same_in_all_planes, sigma_by_plane};
use crate::observation::Observation;
use crate::penalty::PenaltyKind;
use crate::pipeline::{BYTES_A_PIXEL, Diagnostic, Options, Regulariser, Reporter, Severity};
use crate::progress::{Progress, SplitProgress};
use crate::signals::Signals;

/// In a file with more pages than this, only this many get a summary line, and no other diagnostic is repeated.
const MAX_SUMMARISED_PAGES: usize = 8;
/// The most voxels that are held at once for `--volume`. They take 1 GB as `f64`, and the solver several times that.
const MAX_VOXELS: usize = 1 << 27;
/// Under weak noise, fine texture raises the estimate of σ in the brightness of a photograph by up to about this factor
/// over the estimates in its colour differences.
const MAX_TEXTURE_FACTOR: f64 = 4.0;
const PLANE_NAMES: [&str; 3] = ["brightness", "first colour difference", "second colour difference"];

/// An outlier of an image file. All its indices count from 0.
pub(crate) struct HotPixel {
    page: usize,
    band: usize,
    row: usize,
    column: usize,
    value: f64,
}

impl HotPixel {
    /// The outlier that has this index among the values of grey images.
    pub fn among(images: &Signals, index: usize) -> Self {
        let (pixel, width) = (index % images.length(), images.shape().width);
        let value = images.values()[index];
        Self { page: index / images.length(), band: 0, row: pixel / width, column: pixel % width, value }
    }
}

pub(crate) fn hot_pixels_table(outliers: impl IntoIterator<Item = HotPixel>) -> ResultTable {
    let mut table = ResultTable::new(&["page", "band", "row", "column", "value"]);
    for HotPixel { page, band, row, column, value } in outliers {
        table.push(row![page + 1, band + 1, row + 1, column + 1, value]);
    }
    table
}

impl Options {
    /// Denoises or restores every page of an image file, writes the result, and returns the outliers.
    ///
    /// `inspect` is shown the first page before and after, for a plot.
    pub(crate) fn run_image_stack(
        &self,
        mut stack: ImageStack,
        destination: Destination,
        mut inspect: impl FnMut(&Picture),
        reporter: Reporter<'_>,
        progress: Progress<'_>,
    ) -> Result<Vec<HotPixel>> {
        self.check_model(reporter);
        let warn = |text: String| reporter.report(Diagnostic::File(Severity::Warning, text));
        destination.notes.iter().cloned().for_each(reporter.file_notes());
        destination.warnings.iter().cloned().for_each(warn);
        if stack.is_jpeg() && self.strengths[0].sigma.is_none() && self.measurement.blur.is_some() {
            reporter.report(Diagnostic::JpegHidesNoise);
        }
        let page_count = stack.page_count();
        let convert = destination.preparation();

        if self.treatment.volume {
            let volumes = stack.volumes()?;
            let first = convert(stack.take(0)?);
            self.ensure_volumes_fit(&first, page_count, &volumes, reporter)?;
            inspect(&first);
            let mut pages = vec![first];
            for page in 1..page_count {
                pages.push(convert(stack.take(page)?));
            }
            let outliers = self.run_volumes(&mut pages, &volumes, reporter, progress)?;
            inspect(&pages[0]);
            let mut pages = pages.into_iter();
            destination.write(|| pages.next().ok_or(Error::Interrupted), &warn)?;
            return Ok(outliers);
        }

        // The writer drives the work: it calls `next_page`, which solves a page, so that only one is in memory.
        let progress = SplitProgress::new(page_count, progress);
        let page_reporter = PageReporter { reporter, page_count, reported: RefCell::default() };
        let mut pages = 0..page_count;
        let mut outliers = Vec::new();
        let next_page = || {
            let page = pages.next().ok_or(Error::Interrupted)?;
            let mut picture = convert(stack.take(page)?);
            if page == 0 {
                inspect(&picture);
            }
            let reporter = Reporter { sink: &|diagnostic| page_reporter.report(page, diagnostic), ..reporter };
            let found = self.for_pages(&[page], page_count)?.run_picture(&mut picture, reporter, &progress.part());
            let found = found.map_err(|error| match error {
                Error::Invalid(cause) if page_count > 1 => Error::Invalid(format!("page {}: {cause}", page + 1)),
                error => error,
            })?;
            outliers.extend(found.into_iter().map(|outlier| HotPixel { page, ..outlier }));
            if page == 0 {
                inspect(&picture);
            }
            Ok(picture)
        };
        destination.write(next_page, &warn)?;
        if self.treatment.outliers && page_count > MAX_SUMMARISED_PAGES {
            reporter.report(Diagnostic::HotPixelsReplaced { count: outliers.len() });
        }
        Ok(outliers)
    }

    /// The options for some pages of a file. A mask that has a page for each keeps only those pages.
    fn for_pages(&self, pages: &[usize], page_count: usize) -> Result<Self> {
        let mut options = self.clone();
        if let Some(mask) = options.measurement.mask.as_mut().filter(|mask| page_count > 1 && mask.count() > 1) {
            let masks = mask.count();
            ensure!(masks == page_count, "has {page_count} pages, but the mask {masks}; give one, or one for each");
            *mask = mask.select(pages);
        }
        Ok(options)
    }

    /// Replaces each layer of one page with its result, and returns the outliers.
    fn run_picture(
        &self,
        picture: &mut Picture,
        reporter: Reporter<'_>,
        progress: Progress<'_>,
    ) -> Result<Vec<HotPixel>> {
        self.ensure_result_fits(picture, reporter)?;
        ensure_memory(BYTES_A_PIXEL * picture.shape.size(), "denoise this image")?;
        // Scratches on a grey photograph are often marked in colour, so hidden pixels do not make it a colour image.
        let mask = self.measurement.mask.as_ref().filter(|mask| mask.slices().count() == 1);
        let layers = picture.layers_where(|pixel| mask.is_none_or(|mask| mask.values().get(pixel) != Some(&0.0)));

        let progress = SplitProgress::new(layers.len(), progress);
        let mut outliers = Vec::new();
        for &layer in &layers {
            let label = match layer {
                Layer::Band(band) if layers.len() > 1 => format!("band {}", band + 1),
                _ => String::new(),
            };
            let progress = progress.part();
            outliers.extend(reporter.within(&label, |reporter| self.run_layer(picture, layer, reporter, &progress))?);
            progress(1.0);
        }
        Ok(outliers)
    }

    fn run_layer(
        &self,
        picture: &mut Picture,
        layer: Layer,
        reporter: Reporter<'_>,
        progress: Progress<'_>,
    ) -> Result<Vec<HotPixel>> {
        ensure!(
            layer == Layer::Colour || !self.regulariser.as_ref().is_some_and(Regulariser::is_for_colour),
            "the model is for colour images, but every pixel of this one is grey; use a grey model"
        );
        if self.is_untreated_denoising() && !picture.has_gaps(layer) {
            self.denoise_gapless_layer(picture, layer, reporter)?;
            return Ok(Vec::new());
        }
        let measured = picture.read(layer);
        let mut options = self.clone();
        if layer == Layer::Colour && self.regulariser.is_none() {
            let observations = self.masked_observations(measured.clone())?;
            options.regulariser = Some(self.choose_model_for_colour_image(|| sigma_by_plane(&observations), reporter));
        }
        let result = options.run_signals(measured, reporter, progress)?;

        let (area, width) = (picture.shape.size(), picture.shape.width);
        let first_band = if let Layer::Band(band) = layer { band } else { 0 };
        let hot_pixel = |&index: &usize| {
            let (band, pixel) = (first_band + index / area, index % area);
            HotPixel { page: 0, band, row: pixel / width, column: pixel % width, value: picture.stored(pixel, band) }
        };
        let outliers = result.outliers.iter().map(hot_pixel).collect();
        picture.paint(layer, result.signals.values());
        Ok(outliers)
    }

    /// Denoises a layer without gaps, as `cosparse denoise photo.png` does. To bound the memory, a colour model takes it in
    /// strips, and anything else one plane at a time.
    fn denoise_gapless_layer(&self, picture: &mut Picture, layer: Layer, reporter: Reporter<'_>) -> Result<()> {
        let mut options = self.clone();
        if layer == Layer::Colour && self.regulariser.as_ref().is_none_or(Regulariser::is_for_colour) {
            let excerpts = Observation::each_of(&picture.excerpts_in_colour(), None);
            let plane_sigmas = sigma_by_plane(&excerpts);
            if options
                .regulariser
                .get_or_insert_with(|| self.choose_model_for_colour_image(|| plane_sigmas, reporter))
                .is_for_colour()
            {
                options.announce_slow_search(picture.shape, reporter);
                let outcome = options.run_in_strips(&excerpts, plane_sigmas, |denoise| picture.map_colours(denoise))?;
                reporter.report_all(outcome.diagnostics);
                return Ok(());
            }
        }
        let mut names = PLANE_NAMES.into_iter().filter(|_| layer == Layer::Colour);
        picture.map_planes(layer, |plane| {
            let name = names.next().unwrap_or_default();
            Ok(reporter.within(name, |reporter| options.run_signals(plane, reporter, &|_| {}))?.signals)
        })
    }

    /// The built-in model for a colour image, whose opponent colours have the noise that `plane_sigmas` finds.
    ///
    /// The colour model is for one level of noise in all planes. A camera's processing may have upset that, and the grey
    /// model, which takes each plane by itself, then does better.
    fn choose_model_for_colour_image(
        &self,
        plane_sigmas: impl FnOnce() -> [f64; 3],
        reporter: Reporter<'_>,
    ) -> Regulariser {
        let given = self.strengths[0];
        // There is no convex colour model.
        if given.penalty == Some(PenaltyKind::L1) {
            return Regulariser::for_grey_images(given.penalty);
        }
        // Under a mask, the planes fill each other's gaps, which matters more than their noise.
        if given.sigma.is_none() && self.measurement.mask.is_none() {
            let sigmas = plane_sigmas();
            if !is_same_in_all_planes(sigmas, MAX_TEXTURE_FACTOR) {
                reporter.report(Diagnostic::PlanesTakenApart { sigmas });
                return Regulariser::for_grey_images(given.penalty);
            }
        }
        Regulariser::Model(Model::for_colour_images())
    }

    /// Replaces each band of each volume with its result, and returns the outliers. A volume is a list of pages.
    fn run_volumes(
        &self,
        pages: &mut [Picture],
        volumes: &[Vec<usize>],
        reporter: Reporter<'_>,
        progress: Progress<'_>,
    ) -> Result<Vec<HotPixel>> {
        let bands = pages[0].bands_without_alpha();
        let shape = pages[0].shape;
        let progress = SplitProgress::new(volumes.len() * bands.len(), progress);
        let mut outliers = Vec::new();
        for volume in volumes {
            let options = self.for_pages(volume, pages.len())?;
            for &band in &bands {
                let values = volume.iter().flat_map(|&page| pages[page].read(Layer::Band(band)).into_values());
                let slices = Signals::trusted(shape, values.collect());
                let result = options.run_signals(slices.clone(), reporter, &progress.part())?;
                for index in result.outliers {
                    outliers.push(HotPixel {
                        page: volume[index / shape.size()],
                        band,
                        ..HotPixel::among(&slices, index)
                    });
                }
                for (&page, values) in volume.iter().zip(result.signals.iter()) {
                    pages[page].paint(Layer::Band(band), values);
                }
            }
        }
        Ok(outliers)
    }

    fn ensure_volumes_fit(
        &self,
        first: &Picture,
        page_count: usize,
        volumes: &[Vec<usize>],
        reporter: Reporter<'_>,
    ) -> Result<()> {
        ensure!(
            volumes[0].len() > 1,
            "has one page in each channel, so there is no volume; leave {} out",
            reporter.interface.switch("volume")
        );
        ensure!(
            page_count * first.shape.size() <= MAX_VOXELS,
            "has {page_count} pages of {}, over the limit of {MAX_VOXELS} voxels in volumes; cut it into parts",
            first.shape
        );
        self.ensure_result_fits(first, reporter)
    }

    /// Fails if rounding and clipping to the picture's integer type would destroy the result.
    fn ensure_result_fits(&self, picture: &Picture, reporter: Reporter<'_>) -> Result<()> {
        let Some([min, max]) = picture.integer_range() else { return Ok(()) };
        let [low, high] = self.treatment.range;
        ensure!(
            low.max(min).ceil() <= high.min(max).floor(),
            "holds whole numbers from {min} to {max}, none of which is in {}; correct it, or write a .npy",
            reporter.interface.option("range")
        );
        let gain = self.measurement.blur.as_ref().map_or(1.0, |blur| blur.kernel.sum());
        ensure!(
            (0.25..=4.0).contains(&gain),
            "holds whole numbers, which would lose most of a result that is divided by {}; give --normalise, or write a .npy",
            format_significant(gain)
        );
        Ok(())
    }
}

/// Labels each diagnostic with its page, and thins out those of a long file.
struct PageReporter<'a> {
    reporter: Reporter<'a>,
    page_count: usize,
    /// The kinds of note and warning that have been reported.
    reported: RefCell<HashSet<Discriminant<Diagnostic>>>,
}

impl PageReporter<'_> {
    fn report(&self, page: usize, diagnostic: Diagnostic) {
        let is_shown = match diagnostic.severity() {
            _ if self.page_count <= MAX_SUMMARISED_PAGES => true,
            // The outliers of all pages are counted together at the end.
            _ if matches!(diagnostic.unlabelled(), Diagnostic::HotPixelsReplaced { .. }) => false,
            Severity::Summary => page.is_multiple_of(self.page_count.div_ceil(MAX_SUMMARISED_PAGES)),
            Severity::Note | Severity::Warning => {
                self.reported.borrow_mut().insert(discriminant(diagnostic.unlabelled()))
            }
        };
        let label =
            if self.page_count > 1 { format!("page {} of {}", page + 1, self.page_count) } else { String::new() };
        if is_shown {
            self.reporter.report(diagnostic.within(&label));
        }
    }
}
