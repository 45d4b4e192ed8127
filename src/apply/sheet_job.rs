//! A job on a sheet of series.

use super::collection::Collection;
use super::timing::Pace;
use super::{Fitted, Gravity, Job, Regulariser, SheetFit, Strength, Treatment, Voice, Watcher, denoise_sheet};
use crate::error::{Error, Result, ensure};
use crate::io::SeriesTable;
use crate::learn::Model;
use crate::measurement::Measurement;
use crate::restore::{Sensing, Tally};
use crate::series::{Arrangement, Track};
use crate::signals::{Shape, Signals};
use crate::solve::Report;

impl Job {
    /// A mask has one line for all, or one for each.
    pub fn treat_sheet(
        &self,
        regulariser: &Regulariser,
        mut sheet: SeriesTable,
        voice: Voice<'_>,
        watcher: Watcher<'_>,
    ) -> Result<SheetFit> {
        if self.mask.is_some() && sheet.length > 0 {
            sheet.values = self.masked(&Signals::trusted(Shape::series(sheet.length), sheet.values))?.into_values();
        }
        let is_hidden = |line: &[f64]| line.iter().all(|&known| known == 0.0);
        if let Some(line) = self.mask.as_ref().and_then(|mask| mask.iter().position(is_hidden)) {
            return Err(Error::Invalid(format!(
                "the mask hides all of series {}, so nothing can fill it; take it out, or if this is an image give {}",
                line + 1,
                voice.switch("image")
            )));
        }
        // A model that was learned through a mask is used as it was learned, unless the series need windows.
        let fits = |model: &Model| model.dictionary().length().is_none_or(|length| length == sheet.length);
        if self.degradation.is_identity() && !(self.restores() && regulariser.specialist().is_some_and(fits)) {
            // Denoising takes a model at its own σ, but a restoration works its strength out.
            let is_open = |given: Strength| {
                self.restores()
                    && matches!(regulariser, Regulariser::Model(_))
                    && given.lambda.or(given.sigma).is_none()
            };
            let strengths = Vec::from_iter(
                self.strengths
                    .iter()
                    .map(|&given| Strength { chooses_lambda: given.chooses_lambda || is_open(given), ..given }),
            );
            let treatment = Treatment { fill: self.treatment.fill || self.restores(), ..self.treatment };
            return denoise_sheet(regulariser, self.denoiser, sheet, &strengths, treatment, voice);
        }
        ensure!(
            self.strengths.len() == 1,
            "here the signals share one lambda and one sigma; give single numbers, or one signal at a time"
        );
        let collection = Collection::of(sheet, Pace::Even, voice)?;
        (voice.say)(Gravity::Summary, collection.description());
        let layouts = Vec::from_iter(collection.series.iter().map(|series| Arrangement::of(series, true)));
        let is_reordered = layouts.iter().any(|layout| !layout.pairs().map(|(sample, _)| sample).is_sorted());
        if matches!(&self.degradation.sensing, Sensing::Blur(blur) if is_reordered && !blur.is_even()) {
            voice.warn(
                "the samples are not in rising time, and the kernel acts along rising time; if it was written for falling time, reverse it"
                    .into(),
            );
        }
        let mut fits = Vec::from_iter(
            collection.series.iter().map(|series| Fitted::of(series.values.clone(), self.strengths[0], Report::EXACT)),
        );
        let (blank, measured): (Vec<usize>, Vec<usize>) =
            (0..fits.len()).partition(|&index| collection.series[index].is_blank());
        blank
            .iter()
            .take(1)
            .for_each(|&first| voice.warn(format!("{} is all gaps; that is left as it is", collection.name(first))));

        let tracks =
            Vec::from_iter(measured.into_iter().map(|index| (index, layouts[index].track(&collection.series[index]))));
        // Named columns measure different things, so they never share a strength.
        let are_named = !collection.annotations.names.is_empty();
        let groups = Vec::from_iter(tracks.chunk_by(|a, b| !are_named && a.1.len() == b.1.len()));
        let tally = Tally::new(groups.len(), watcher);
        for group in &groups {
            let length = group[0].1.len();
            let gather = |value: &dyn Fn(&Track, usize) -> f64| {
                Signals::trusted(
                    Shape::series(length),
                    group.iter().flat_map(|(_, track)| (0..length).map(move |at| value(track, at))).collect(),
                )
            };
            let (degradation, values) =
                (self.degradation.clone().weights(gather(&Track::weight))?, gather(&|track, at| track.values[at]));
            let restored = regulariser.restore_watched(
                self.denoiser,
                (&degradation, &values),
                self.strengths[0],
                self.treatment,
                &tally.part(),
            )?;
            let label = if groups.len() > 1 { format!("{}: ", collection.name(group[0].0)) } else { String::new() };
            let say = |gravity, text| (voice.say)(gravity, format!("{label}{text}"));
            self.account_for_restoring(regulariser, &restored, 0, Voice { say: &say, ..voice });
            for (signal, &(index, _)) in group.iter().enumerate() {
                let (layout, strength) = (&layouts[index], restored.strengths[signal % restored.strengths.len()]);
                fits[index] = Fitted::of(
                    layout.at_samples(restored.signals.signal(signal).to_vec()),
                    strength,
                    restored.reports[signal],
                );
                let is_outlier =
                    |&(_, node): &(usize, usize)| restored.outliers.binary_search(&(signal * length + node)).is_ok();
                fits[index].outliers = layout.pairs().filter(is_outlier).map(|(sample, _)| sample).collect();
                fits[index].outliers.sort_unstable();
            }
        }
        Ok(SheetFit { collection, fits })
    }
}
