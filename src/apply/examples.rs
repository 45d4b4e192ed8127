//! Signals to learn from or to score on, from a file, a folder or Python.

use std::path::Path;

use super::collection::Collection;
use super::remarks::remark;
use super::timing::Pace;
use super::{Gravity, SeriesIndex, Voice};
use crate::error::{Error, Result, ensure};
use crate::io::{ImageStack, Input, Layer, ReadOptions, SeriesTable, at_fault, describe, files_in, unsuitable};
use crate::parallel;
use crate::series::Series;
use crate::signals::{Shape, Signals};
use crate::tune::{Symptom, sentinel};

pub enum Examples {
    /// Sets of images, or of series that are complete and evenly spaced.
    Plain(Vec<Signals>),
    Measured(Vec<Series>),
}

impl Examples {
    pub fn of_sheet(sheet: SeriesTable, voice: Voice<'_>) -> Result<(Self, SeriesIndex)> {
        let collection = Collection::of(sheet, Pace::Even, voice)?;
        (voice.say)(Gravity::Summary, collection.description());
        let (length, (roster, series)) = (collection.length, SeriesIndex::of(collection));
        if let Some(value) =
            sentinel(series.iter().flat_map(|series| &series.values).copied().filter(|value| !value.is_nan()))
        {
            voice.warn(remark(Symptom::Sentinel(value), voice));
        }
        if !series.iter().all(|series| series.is_plain() && series.values.len() == length) {
            return Ok((Self::Measured(series), roster));
        }
        let values = series.into_iter().flat_map(|series| series.values).collect();
        Ok((Self::Plain(vec![Signals::new(Shape::series(length), values)?]), roster))
    }

    /// From a file, or from each file of a folder, with the value of white if they say. A colour image gives three.
    pub(crate) fn read(
        path: &Path,
        options: &ReadOptions,
        voice: Voice<'_>,
    ) -> Result<(Self, Option<f64>, Vec<SeriesIndex>)> {
        let files = files_in(path)?;
        let read = |file: &Path| {
            // What each file of a folder holds would be too much to say.
            let say = |gravity, text| match gravity {
                Gravity::Summary if files.len() > 1 || !options.takes_gaps => {}
                _ => (voice.say)(gravity, format!("{}: {text}", describe(file).display())),
            };
            Ok(match Input::read(file, options, &|text| voice.note(text))? {
                Input::Pictures(image_stack) => {
                    let (sets, peak) = at_fault(file, sets_of(image_stack, options.colour))?;
                    (Self::Plain(sets), peak, SeriesIndex::default())
                }
                Input::Numbers(array, _) if options.colour && !array.is_stack => {
                    return Err(unsuitable(
                        file,
                        "is not a colour image; give one, or use filters that are not for colour",
                    ));
                }
                Input::Numbers(array, _) if options.colour => (
                    Self::Plain(vec![at_fault(file, array.into_image().and_then(Signals::into_colour))?]),
                    None,
                    SeriesIndex::default(),
                ),
                Input::Numbers(array, _) if options.image || array.is_stack => {
                    (Self::Plain(vec![at_fault(file, array.into_image())?]), None, SeriesIndex::default())
                }
                Input::Numbers(array, _) => {
                    let (examples, roster) =
                        at_fault(file, Self::of_sheet(array.into_series_table(), Voice { say: &say, ..voice }))?;
                    (examples, None, roster)
                }
            })
        };
        let (parts, peaks, rosters): (Vec<Self>, Vec<Option<f64>>, Vec<SeriesIndex>) =
            files.iter().map(|file| read(file)).collect::<Result<_>>()?;
        if peaks.iter().any(|&peak| peak != peaks[0]) {
            return Err(unsuitable(
                path,
                "mixes kinds of file whose units differ, such as 8- and 16-bit images; keep one kind in it",
            ));
        }
        let joined = at_fault(path, Self::join(parts))?;
        let joined = if options.takes_gaps { joined } else { Self::Plain(at_fault(path, joined.into_plain())?) };
        if let (Self::Measured(series), 2..) = (&joined, files.len()) {
            let gaps: usize = series.iter().map(Series::gaps).sum();
            (voice.say)(Gravity::Summary, format!("{}: {} series; {gaps} gaps", path.display(), series.len()));
        }
        Ok((joined, peaks[0], rosters))
    }

    /// The clean ones and the noisy ones. Where there are both, weights go with the noisy.
    pub(crate) fn read_sides(
        paths: [Option<&Path>; 2],
        options: &ReadOptions,
        voice: Voice<'_>,
    ) -> Result<([Option<Self>; 2], Option<f64>)> {
        let for_clean =
            ReadOptions { weights: options.weights.clone().filter(|_| paths[1].is_none()), ..options.clone() };
        let interface = voice.interface;
        let read = |path: Option<&Path>, options: &ReadOptions| {
            Voice::held_back(interface, |voice| path.map(|path| Self::read(path, options, voice)).transpose())
        };
        let (clean, noisy) = if paths.iter().all(|path| path.is_some_and(Path::is_file)) {
            let (clean, noisy) = parallel::join(|| read(paths[0], &for_clean), || read(paths[1], options));
            (voice.release(clean)?, voice.release(noisy)?)
        } else {
            // An error in the first must not wait for a pipe.
            (voice.release(read(paths[0], &for_clean))?, voice.release(read(paths[1], options))?)
        };
        if let (Some((.., clean)), Some((.., noisy)), Some(path)) = (&clean, &noisy, paths[1]) {
            clean
                .iter()
                .zip(noisy)
                .try_for_each(|(clean, noisy)| at_fault(path, clean.ensure_pairs_with(noisy, voice)))?;
        }
        let peak = clean.as_ref().and_then(|(_, peak, _)| *peak);
        Ok(([clean, noisy].map(|side| side.map(|(examples, ..)| examples)), peak))
    }

    /// For a job that takes nothing else.
    pub(crate) fn into_plain(self) -> Result<Vec<Signals>> {
        match self {
            Self::Plain(sets) => Ok(sets),
            Self::Measured(_) => Err(Error::Invalid(
                "this command takes signals that are complete, in order and evenly spaced; leave out --by and --weights, and give --time none".into(),
            )),
        }
    }

    pub(super) fn into_series(self) -> Result<Vec<Series>> {
        match self {
            Self::Measured(series) => Ok(series),
            Self::Plain(sets) => {
                ensure!(
                    sets.iter().all(|set| !set.shape().is_image()),
                    "the data mix images and series; give one kind"
                );
                sets.iter().flat_map(Signals::iter).map(|values| Series::new(values.to_vec())).collect()
            }
        }
    }

    fn join(parts: Vec<Self>) -> Result<Self> {
        if parts.iter().all(|part| matches!(part, Self::Plain(_))) {
            return Ok(Self::Plain(parts.into_iter().map(Self::into_plain).collect::<Result<Vec<_>>>()?.concat()));
        }
        Ok(Self::Measured(parts.into_iter().map(Self::into_series).collect::<Result<Vec<_>>>()?.concat()))
    }
}

/// One for each layer of each page, and the value of white.
fn sets_of(mut image_stack: ImageStack, in_colour: bool) -> Result<(Vec<Signals>, Option<f64>)> {
    const MOST_VALUES: usize = 1 << 28;
    let (mut sets, mut peak) = (Vec::<Signals>::new(), None);
    for page in 0..image_stack.pages() {
        let picture = image_stack.take(page)?;
        ensure!(
            image_stack.pages() == 1 || image_stack.pages() * picture.shape.size() <= MOST_VALUES,
            "has over {MOST_VALUES} pixels; take fewer pages"
        );
        let layers = picture.layers();
        ensure!(
            !in_colour || layers[0] == Layer::Colour,
            "is grey, but the filters are for colour; take it out, or use grey filters"
        );
        let apart = |&layer: &Layer| {
            Signals::trusted(picture.shape, picture.planes(layer).flat_map(Signals::into_values).collect())
        };
        sets.extend(if in_colour { vec![picture.read(Layer::Colour)] } else { layers.iter().map(apart).collect() });
        peak = picture.peak();
    }
    Ok((sets, peak))
}
