//! Example signals to learn from or to score on, from a file, a folder or Python.

use std::path::Path;

use super::series_set::{SeriesSet, SetOptions, SpacingUse};
use crate::error::{Error, Result, ensure};
use crate::io::{
    ImageStack, Input, Layer, ReadOptions, SeriesTable, files_in, input_name, unsuitable, with_file_context,
};
use crate::noise::{Symptom, find_sentinel};
use crate::parallel;
use crate::pipeline::{Diagnostic, Reporter, Severity};
use crate::series::Series;
use crate::signals::{Shape, Signals, range};

/// The most pixels that are read from the pages of one file. They take 2 GB as `f64`.
const MAX_PIXELS: usize = 1 << 28;

pub enum Examples {
    /// Sets of images, or of series that are complete and evenly spaced.
    Complete(Vec<Signals>),
    /// Series with gaps, weights, times or unequal lengths.
    Irregular(Vec<Series>),
}

/// The examples of a file or a folder.
pub(crate) struct ExampleFiles {
    pub examples: Examples,
    /// The value of white, if the files have one.
    peak: Option<f64>,
    /// The index of each file.
    indices: Vec<SeriesIndex>,
}

impl Examples {
    pub fn from_table(table: SeriesTable, missing_codes: bool, reporter: Reporter<'_>) -> Result<(Self, SeriesIndex)> {
        let set = SeriesSet::new(
            table,
            SetOptions { spacing_use: SpacingUse::NeedsEven, follows_found_axis: false, missing_codes },
            reporter,
        )?;
        let length = set.length;
        let (index, series) = SeriesIndex::of(set);
        let known = series.iter().flat_map(|series| &series.values).copied().filter(|value| !value.is_nan());
        reporter.report_all(
            find_sentinel(known)
                .filter(|_| missing_codes)
                .map(|value| Diagnostic::Symptom(Symptom::Sentinel(value), None)),
        );
        if !series.iter().all(|series| series.is_plain() && series.values.len() == length) {
            return Ok((Self::Irregular(series), index));
        }
        let values = series.into_iter().flat_map(|series| series.values).collect();
        Ok((Self::Complete(vec![Signals::new(Shape::series(length), values)?]), index))
    }

    /// Reads a file, or each file of a folder. Unless the options ask for colour, a colour image gives three grey ones.
    pub(crate) fn read(path: &Path, options: &ReadOptions, reporter: Reporter<'_>) -> Result<ExampleFiles> {
        let files = files_in(path)?;
        let (mut parts, mut peaks, mut indices) = (Vec::new(), Vec::new(), Vec::new());
        for file in &files {
            let (examples, peak, index) = Self::read_file(file, options, files.len() == 1, reporter)?;
            parts.push(examples);
            peaks.push(peak);
            indices.push(index);
        }
        if peaks.iter().any(|&peak| peak != peaks[0]) {
            let cause = "mixes kinds of file whose units differ, such as 8- and 16-bit images; keep one kind in it";
            return Err(unsuitable(path, cause));
        }
        let joined = with_file_context(path, Self::join(parts))?;
        let examples =
            if options.takes_gaps { joined } else { Self::Complete(with_file_context(path, joined.into_complete())?) };
        if let (Self::Irregular(series), 2..) = (&examples, files.len()) {
            let gaps: usize = series.iter().map(Series::gaps).sum();
            let summary = format!("{}: {} series; {gaps} gaps", path.display(), series.len());
            reporter.report(Diagnostic::File(Severity::Summary, summary));
        }
        Ok(ExampleFiles { examples, peak: peaks[0], indices })
    }

    /// The examples of one file, its value of white, and its index. Only a file that `is_alone` is described.
    fn read_file(
        file: &Path,
        options: &ReadOptions,
        is_alone: bool,
        reporter: Reporter<'_>,
    ) -> Result<(Self, Option<f64>, SeriesIndex)> {
        let array = match Input::read(file, options, &reporter.file_notes())? {
            Input::Numbers(array, _) => array,
            Input::Images(stack) => {
                let (sets, peak) = with_file_context(file, image_sets(stack, options.colour))?;
                return Ok((Self::Complete(sets), peak, SeriesIndex::default()));
            }
        };
        if options.colour && !array.is_stack {
            return Err(unsuitable(file, "is not a colour image; give one, or use filters that are not for colour"));
        }
        if options.image || array.is_stack {
            let images =
                array.into_image().and_then(|images| if options.colour { images.into_colour() } else { Ok(images) });
            return Ok((Self::Complete(vec![with_file_context(file, images)?]), None, SeriesIndex::default()));
        }
        let sink = |diagnostic: Diagnostic| {
            if diagnostic.severity() != Severity::Summary || (is_alone && options.takes_gaps) {
                reporter.report(diagnostic.within(&input_name(file).display().to_string()));
            }
        };
        let (examples, index) = with_file_context(
            file,
            Self::from_table(
                array.into_series_table(),
                options.takes_gaps && options.finds_missing_codes(),
                Reporter { sink: &sink, ..reporter },
            ),
        )?;
        Ok((examples, None, index))
    }

    /// Reads the clean and the noisy examples, and the clean ones' value of white. Where there are both, any weights go with
    /// the noisy ones.
    pub(crate) fn read_pair(
        [clean_path, noisy_path]: [Option<&Path>; 2],
        options: &ReadOptions,
        reporter: Reporter<'_>,
    ) -> Result<([Option<Self>; 2], Option<f64>)> {
        let clean_options =
            ReadOptions { weights: options.weights.clone().filter(|_| noisy_path.is_none()), ..options.clone() };
        let interface = reporter.interface;
        // The diagnostics are collected, so that they come in order although the files are read side by side.
        let read = |path: Option<&Path>, options: &ReadOptions| {
            Reporter::collect(interface, |reporter| path.map(|path| Self::read(path, options, reporter)).transpose())
        };
        let pass_on = |(files, diagnostics): (Result<Option<ExampleFiles>>, Vec<Diagnostic>)| {
            reporter.report_all(diagnostics);
            files
        };
        let (clean, noisy) = if [clean_path, noisy_path].iter().all(|path| path.is_some_and(Path::is_file)) {
            let (clean, noisy) = parallel::join(|| read(clean_path, &clean_options), || read(noisy_path, options));
            (pass_on(clean)?, pass_on(noisy)?)
        } else {
            // An error in the first must not wait for a pipe.
            (pass_on(read(clean_path, &clean_options))?, pass_on(read(noisy_path, options))?)
        };
        if let (Some(clean), Some(noisy), Some(path)) = (&clean, &noisy, noisy_path) {
            for (clean, noisy) in clean.indices.iter().zip(&noisy.indices) {
                with_file_context(path, clean.ensure_pairs_with(noisy, reporter))?;
            }
        }
        let peak = clean.as_ref().and_then(|files| files.peak);
        Ok(([clean, noisy].map(|side| side.map(|files| files.examples)), peak))
    }

    pub(crate) fn into_complete(self) -> Result<Vec<Signals>> {
        match self {
            Self::Complete(sets) => Ok(sets),
            Self::Irregular(_) => Err(Error::Invalid(
                "this command takes signals that are complete, in order and evenly spaced; leave out --by and --weights, and give --time none".into(),
            )),
        }
    }

    pub(super) fn into_series(self) -> Result<Vec<Series>> {
        match self {
            Self::Irregular(series) => Ok(series),
            Self::Complete(sets) => {
                ensure!(
                    sets.iter().all(|set| !set.shape().is_image()),
                    "the data mix images and series; give one kind"
                );
                sets.iter().flat_map(Signals::iter).map(|values| Series::new(values.to_vec())).collect()
            }
        }
    }

    fn join(parts: Vec<Self>) -> Result<Self> {
        if parts.iter().all(|part| matches!(part, Self::Complete(_))) {
            return Ok(Self::Complete(
                parts.into_iter().map(Self::into_complete).collect::<Result<Vec<_>>>()?.concat(),
            ));
        }
        Ok(Self::Irregular(parts.into_iter().map(Self::into_series).collect::<Result<Vec<_>>>()?.concat()))
    }
}

/// A set of signals for each layer of each page, and the value of white.
fn image_sets(mut stack: ImageStack, in_colour: bool) -> Result<(Vec<Signals>, Option<f64>)> {
    let mut sets = Vec::new();
    let mut peak = None;
    for page in 0..stack.page_count() {
        let picture = stack.take(page)?;
        ensure!(
            stack.page_count() == 1 || stack.page_count() * picture.shape.size() <= MAX_PIXELS,
            "has over {MAX_PIXELS} pixels; take fewer pages"
        );
        let layers = picture.layers();
        if in_colour {
            ensure!(
                layers[0] == Layer::Colour,
                "is grey, but the filters are for colour; take it out, or use grey filters"
            );
            sets.push(picture.read(Layer::Colour));
        } else {
            for layer in layers {
                sets.push(Signals::trusted(
                    picture.shape,
                    picture.planes(layer).flat_map(Signals::into_values).collect(),
                ));
            }
        }
        peak = picture.peak();
    }
    Ok((sets, peak))
}

/// The names, groups and times of a table's series, in which clean and noisy examples must agree. It is empty for images.
#[derive(Default)]
pub struct SeriesIndex {
    names: Vec<String>,
    /// The labels of the groups, sorted.
    groups: Vec<String>,
    spans: Vec<TimeSpan>,
    is_time_given: bool,
}

/// The times of one group.
struct TimeSpan {
    first: f64,
    last: f64,
    mean_step: f64,
}

impl SeriesIndex {
    /// The index of a set, and its series with the groups of each variable in the order of their labels.
    fn of(set: SeriesSet) -> (Self, Vec<Series>) {
        let group_count = set.series_per_variable();
        let SeriesSet { series, annotations, .. } = set;
        let mut groups = annotations.groups.map(|groups| groups.labels).unwrap_or_default();
        let mut numbered = Vec::from_iter(series.into_iter().enumerate());
        numbered.sort_by_key(|&(index, _)| (index / group_count, groups.get(index % group_count)));
        groups.sort_unstable();
        let series = Vec::from_iter(numbered.into_iter().map(|(_, series)| series));

        let origin = annotations.timeline.as_ref().map_or(0.0, |timeline| timeline.origin);
        let span = |times: &Vec<f64>| {
            let [first, last] = range(times.iter().copied());
            TimeSpan { first: origin + first, last: origin + last, mean_step: (last - first) / times.len() as f64 }
        };
        let spans = series[..group_count].iter().filter_map(|series| series.times.as_ref().map(span)).collect();
        let is_time_given = annotations.timeline.is_some_and(|timeline| timeline.is_given);
        (Self { names: annotations.names, groups, spans, is_time_given }, series)
    }

    /// Clean and noisy series are paired by position. This fails if their names, groups or times contradict that.
    pub fn ensure_pairs_with(&self, noisy: &Self, reporter: Reporter<'_>) -> Result<()> {
        let is_moved = |&(name, other): &(&String, &String)| name != other && noisy.names.contains(name);
        if let Some((name, other)) = self.names.iter().zip(&noisy.names).find(is_moved) {
            return Err(Error::Invalid(format!(
                "the clean `{name}` would pair with the noisy `{other}`; put the columns of both in one order"
            )));
        }
        let only_in = |one: &Self, other: &Self| {
            one.groups.iter().find(|label| other.groups.binary_search(label).is_err()).cloned()
        };
        if let Some(group) = only_in(self, noisy).or_else(|| only_in(noisy, self)) {
            return Err(Error::Invalid(format!(
                "only one of the clean and the noisy data has the group `{group}`; give both the same groups"
            )));
        }
        let agree = |(a, b): (&TimeSpan, &TimeSpan)| {
            (a.first - b.first).abs().max((a.last - b.last).abs()) <= 0.5 * a.mean_step
        };
        if !self.spans.iter().zip(&noisy.spans).all(agree) {
            ensure!(
                !self.is_time_given,
                "the clean and the noisy series start or end at different times; cut both to the times that they share"
            );
            reporter.report(Diagnostic::PairedTimesDiffer);
        }
        Ok(())
    }
}
