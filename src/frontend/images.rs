//! Running the pipeline on an image file: page by page and layer by layer, or on the pages together as volumes.

use std::cell::RefCell;
use std::collections::HashSet;
use std::mem::{Discriminant, discriminant};

use crate::error::{Error, Result, ensure, ensure_memory};
use crate::io::{Destination, ImageStack, Layer, Picture, ResultTable, format_significant, row};
use crate::observation::Observation;
use crate::pipeline::{BYTES_A_PIXEL, Diagnostic, GivenMeasurement, InParts, Options, Reporter, Severity};
use crate::progress::{Progress, SplitProgress};
use crate::signals::Signals;

/// In a file with more pages than this, only this many get a summary line, and no other diagnostic is repeated.
const MAX_SUMMARISED_PAGES: usize = 8;
/// The most voxels that are held at once for `--volume`. They take 1 GB as `f64`, and the solver several times that.
const MAX_VOXELS: usize = 1 << 27;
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
        if (self.treatment.outliers || !outliers.is_empty()) && page_count > MAX_SUMMARISED_PAGES {
            reporter.report(Diagnostic::HotPixelsReplaced { count: outliers.len() });
        }
        Ok(outliers)
    }

    /// The options for some pages of a file. A mask or a map that has a page for each keeps only those pages.
    fn for_pages(&self, pages: &[usize], page_count: usize) -> Result<Self> {
        let mut options = self.clone();
        let GivenMeasurement { mask, weight_map, .. } = &mut options.measurement;
        for (name, map) in [("mask", mask), ("map of weights", weight_map)] {
            let Some(map) = map.as_mut().filter(|map| page_count > 1 && map.count() > 1) else { continue };
            let count = map.count();
            ensure!(count == page_count, "has {page_count} pages, but the {name} {count}; give one, or one for each");
            *map = map.select(pages);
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
            layer == Layer::Colour || !self.regulariser.is_for_colour(),
            "the model is for colour images, but every pixel of this one is grey; use a grey model"
        );
        let may_be_in_parts = layer == Layer::Colour && self.is_untreated_denoising() && !picture.has_gaps(layer);
        if may_be_in_parts && self.denoise_in_parts(picture, reporter)? {
            return Ok(Vec::new());
        }
        let result = self.run_signals(picture.read(layer), reporter, progress)?;

        let (area, width) = (picture.shape.size(), picture.shape.width);
        let first_band = if let Layer::Band(band) = layer { band } else { 0 };
        let hot_pixel = |&index: &usize| {
            let (band, pixel) = (first_band + index / area, index % area);
            HotPixel { page: 0, band, row: pixel / width, column: pixel % width, value: picture.stored(pixel, band) }
        };
        let outliers = result.outliers.iter().map(hot_pixel).collect();
        if picture.integer_range().is_some() && is_lost_in_rounding(result.signals.values()) {
            reporter.report(Diagnostic::RoundingIsCoarse);
        }
        picture.paint(layer, result.signals.values());
        Ok(outliers)
    }

    /// Denoises a colour layer without gaps in parts, which bounds the memory: in strips with a colour model, and otherwise one
    /// plane at a time. It returns `false`, and does nothing, if the layer must be taken whole.
    fn denoise_in_parts(&self, picture: &mut Picture, reporter: Reporter<'_>) -> Result<bool> {
        let mut excerpts = picture.excerpts_in_colour();
        if !self.remove_missing_codes_of_images(excerpts.values_mut()).is_empty() {
            return Ok(false);
        }
        if self.regulariser.is_for_colour() {
            self.announce_slow_search(picture.shape, reporter);
        }
        match self.run_in_parts(&Observation::each_of(&excerpts, None), |denoise| picture.map_colours(denoise))? {
            InParts::No => return Ok(false),
            InParts::Strips(outcome) => reporter.report_all(outcome.diagnostics),
            InParts::Planes(options) => {
                let mut names = PLANE_NAMES.into_iter();
                picture.map_planes(|plane| {
                    let name = names.next().unwrap_or_default();
                    Ok(reporter.within(name, |reporter| options.run_signals(plane, reporter, &|_| {}))?.signals)
                })?;
            }
        }
        Ok(true)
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

/// Whether the values are below 1 on average, and are not whole numbers already.
fn is_lost_in_rounding(values: &[f64]) -> bool {
    let magnitudes = || values.iter().filter(|value| !value.is_nan()).map(|value| value.abs());
    magnitudes().sum::<f64>() < magnitudes().count() as f64
        && magnitudes().any(|value| (value - value.round()).abs() > 0.1)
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
