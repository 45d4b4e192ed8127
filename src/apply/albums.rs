//! Treating the pages of an image file: one at a time, or as volumes.

use std::cell::RefCell;
use std::collections::HashSet;

use super::{Gravity, Job, Voice, Watcher};
use crate::error::{Error, Result, ensure};
use crate::io::{Destination, ImageStack, Layer, Picture, Tidy, row};
use crate::measurement::Measurement;
use crate::restore::Tally;
use crate::signals::Signals;

/// Of more pages than this, only so many have their strength told.
const MOST_ACCOUNTS: usize = 8;
const MOST_VOXELS: usize = 1 << 27;

pub(crate) struct HotPixel {
    page: usize,
    band: usize,
    pixel: usize,
    /// Of its page.
    width: usize,
    value: f64,
}

pub(crate) fn hot_pixels_table(outliers: impl IntoIterator<Item = HotPixel>) -> Tidy {
    let mut table = Tidy::new(&["page", "band", "row", "column", "value"]);
    for HotPixel { page, band, pixel, width, value } in outliers {
        table.push(row![page + 1, band + 1, pixel / width + 1, pixel % width + 1, value]);
    }
    table
}

impl HotPixel {
    /// From its place among grey images.
    pub fn among(images: &Signals, at: usize) -> Self {
        let (area, width) = (images.length(), images.shape().width);
        Self { page: at / area, band: 0, pixel: at % area, width, value: images.values()[at] }
    }
}

impl Job {
    /// `look` sees the first page before and after.
    pub(crate) fn treat_album(
        &self,
        mut image_stack: ImageStack,
        destination: Destination,
        mut look: impl FnMut(&Picture),
        voice: Voice<'_>,
        watcher: Watcher<'_>,
    ) -> Result<Vec<HotPixel>> {
        destination.notes.iter().for_each(|text| voice.note(text.clone()));
        destination.warnings.iter().for_each(|text| voice.warn(text.clone()));
        if image_stack.is_jpeg() && self.strengths[0].sigma.is_none() && !self.degradation.is_identity() {
            voice.warn(format!(
                "a JPEG's compression hides its noise, so the estimate of σ is too low; give {}, such as 2 at a usual quality",
                voice.option("sigma")
            ));
        }
        let (count, prepare, mut outliers) = (image_stack.pages(), destination.preparation(), Vec::new());
        if self.treatment.volume {
            let (volumes, first) = (image_stack.volumes()?, prepare(image_stack.take(0)?));
            ensure!(
                volumes[0].len() > 1,
                "has one page in each channel, so there is no volume; leave {} out",
                voice.switch("volume")
            );
            ensure!(
                count * first.shape.size() <= MOST_VOXELS,
                "has {count} pages of {}, over the limit of {MOST_VOXELS} voxels in volumes; cut it into parts",
                first.shape
            );
            self.ensure_result_fits(&first, voice)?;
            look(&first);
            let mut pages = std::iter::once(Ok(first))
                .chain((1..count).map(|page| image_stack.take(page).map(prepare)))
                .collect::<Result<Vec<_>>>()?;
            outliers = self.treat_volumes(&mut pages, &volumes, voice, watcher)?;
            look(&pages[0]);
            let mut pages = pages.into_iter();
            destination.write(|| pages.next().ok_or(Error::Interrupted), &|text| voice.warn(text))?;
            return Ok(outliers);
        }
        let (tally, heard, mut pages) = (Tally::new(count, watcher), RefCell::new(HashSet::new()), 0..count);
        let next = || {
            let page = pages.next().ok_or(Error::Interrupted)?;
            let say = |gravity, text: String| match gravity {
                _ if count == 1 => (voice.say)(gravity, text),
                Gravity::Summary if !page.is_multiple_of(count.div_ceil(MOST_ACCOUNTS)) => {}
                // What differs from an earlier page's remark only in its numbers is not said again.
                Gravity::Note | Gravity::Warning
                    if count > MOST_ACCOUNTS
                        && !heard.borrow_mut().insert(text.replace(|c: char| !c.is_alphabetic(), "")) => {}
                _ => (voice.say)(gravity, format!("page {} of {count}: {text}", page + 1)),
            };
            let mut picture = prepare(image_stack.take(page)?);
            let given = self.treatment.outliers.then(|| picture.clone());
            (page == 0).then(|| look(&picture));
            let found = self
                .for_pages(&[page], count)?
                .treat_picture(&mut picture, Voice { say: &say, ..voice }, &tally.part())
                .map_err(|error| match error {
                    Error::Invalid(cause) if count > 1 => Error::Invalid(format!("page {}: {cause}", page + 1)),
                    error => error,
                })?;
            (page == 0).then(|| look(&picture));
            for given in given.iter() {
                outliers.extend(found.iter().map(|&[band, pixel]| HotPixel {
                    page,
                    band,
                    pixel,
                    width: given.shape.width,
                    value: given.stored(pixel, band),
                }));
            }
            Ok(picture)
        };
        destination.write(next, &|text| voice.warn(text))?;
        Ok(outliers)
    }

    /// With those pages of a mask that has one for each.
    fn for_pages(&self, pages: &[usize], count: usize) -> Result<Self> {
        let masks = self.mask.as_ref().map_or(1, Signals::count);
        ensure!(
            count == 1 || [1, count].contains(&masks),
            "has {count} pages, but the mask {masks}; give one, or one for each"
        );
        let own = |mask: &Signals| if count > 1 && masks > 1 { mask.select(pages) } else { mask.clone() };
        Ok(Self { mask: self.mask.as_ref().map(own), ..self.without_mask() })
    }

    /// Each band of each volume by itself.
    fn treat_volumes(
        &self,
        pages: &mut [Picture],
        volumes: &[Vec<usize>],
        voice: Voice<'_>,
        watcher: Watcher<'_>,
    ) -> Result<Vec<HotPixel>> {
        let (bands, shape, mut outliers) = (pages[0].bands_without_alpha(), pages[0].shape, Vec::new());
        let tally = Tally::new(volumes.len() * bands.len(), watcher);
        for (volume, &band) in volumes.iter().flat_map(|volume| bands.iter().map(move |band| (volume, band))) {
            let values = volume.iter().flat_map(|&page| pages[page].read(Layer::Band(band)).into_values());
            let stack = Signals::trusted(shape, values.collect());
            let treated = self.for_pages(volume, pages.len())?.treat(&stack, voice, &tally.part())?;
            let hot = |at: usize| HotPixel { page: volume[at / shape.size()], band, ..HotPixel::among(&stack, at) };
            outliers.extend(treated.outliers.into_iter().map(hot));
            volume
                .iter()
                .zip(treated.signals.iter())
                .for_each(|(&page, values)| pages[page].paint(Layer::Band(band), values));
        }
        Ok(outliers)
    }
}
