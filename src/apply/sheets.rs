//! Denoising a sheet of series, and saying what was found in it.

use super::collection::Collection;
use super::denoising::account;
use super::remarks::remark;
use super::timing::Pace;
use super::{Fitted, Gravity, Noise, Regulariser, Strength, Treatment, Voice};
use crate::error::{Error, Result, ensure};
use crate::io::{SeriesTable, grouped};
use crate::memory::ensure_memory;
use crate::parallel;
use crate::signals::{Shape, range};
use crate::solve::Denoiser;
use crate::tune::Symptom;

/// More columns than this get one account between them.
const MOST_ACCOUNTS: usize = 8;
const MOST_LISTED: usize = 100;
const LONGEST_SPIKE: usize = 6;
/// The memory that denoising takes beyond its input, and that the banded solver adds for one series. Both are the peak
/// resident size on series of 400,000 to 4 million samples, under `tv` and `trend2`, rounded down.
const BYTES_A_SAMPLE: usize = 16;
const BANDED_BYTES_A_SAMPLE: usize = 128;

pub struct SheetFit {
    pub collection: Collection,
    /// One for each of its series.
    pub fits: Vec<Fitted>,
}

/// `given` has one strength for all the lines, or one for each. Named lines never share one that is worked out.
pub(super) fn denoise_sheet(
    regulariser: &Regulariser,
    denoiser: Denoiser,
    sheet: SeriesTable,
    given: &[Strength],
    treatment: Treatment,
    voice: Voice<'_>,
) -> Result<SheetFit> {
    let pace = match regulariser {
        Regulariser::Prior(prior) if prior.order() == 1 => Pace::Any,
        Regulariser::Prior(_) => Pace::Known,
        _ => Pace::Even,
    };
    let for_solver = if pace == Pace::Any { 0 } else { BANDED_BYTES_A_SAMPLE * sheet.length };
    ensure_memory(BYTES_A_SAMPLE * sheet.values.len() + for_solver, "denoise these series")?;
    let collection = Collection::of(sheet, pace, voice)?;
    (voice.say)(Gravity::Summary, collection.description());
    if treatment.noise == Noise::Poisson {
        ensure_counts(&collection)?;
    }
    let (lines, are_named) = (collection.lines(), !collection.annotations.names.is_empty());
    ensure!(
        [1, lines].contains(&given.len()),
        "there are {} values of lambda or sigma for {lines} signals; give one each",
        given.len()
    );
    let size = if are_named || given.len() > 1 { collection.series_per_line() } else { collection.series.len() };
    let fit = |(index, series)| regulariser.fit(denoiser, series, given[index % given.len()], treatment);
    let fits = parallel::try_map(collection.series.chunks(size).enumerate(), fit)?.into_iter().flatten().collect();
    let found = SheetFit { collection, fits };

    let apart = are_named && (2..=MOST_ACCOUNTS).contains(&lines);
    let size = if apart { found.collection.series_per_line() } else { found.fits.len() };
    for (line, first) in (0..found.fits.len()).step_by(size).enumerate() {
        let prefix = if apart { format!("{}: ", found.collection.line_name(line)) } else { String::new() };
        let say = |gravity, text: String| {
            let is_named = text.starts_with(prefix.trim_end_matches([':', ' ']));
            (voice.say)(gravity, if is_named { text } else { format!("{prefix}{text}") });
        };
        found.account_for(
            first..first + size,
            (regulariser, denoiser),
            given[0],
            treatment,
            Voice { say: &say, ..voice },
        )?;
    }
    Ok(found)
}

fn ensure_counts(collection: &Collection) -> Result<()> {
    for (index, series) in collection.series.iter().enumerate() {
        let Some(sample) = series.values.iter().position(|&count| count < 0.0) else { continue };
        let (line, place) = collection.locate(index, sample);
        return Err(Error::Invalid(format!(
            "{} {} of {} is {}, but a count is never negative; give the counts before any background is taken off",
            collection.place_word(),
            collection.number(place),
            collection.line_name(line),
            series.values[sample]
        )));
    }
    Ok(())
}

impl SheetFit {
    /// The fit, laid out as the sheet's values were.
    pub fn into_values(mut self) -> Vec<f64> {
        if self.fits.len() == 1 {
            return self.fits.remove(0).denoised;
        }
        let mut values = vec![f64::NAN; self.collection.lines() * self.collection.length];
        for (series, fitted) in self.fits.iter().enumerate() {
            let (line, places) = self.collection.places(series);
            places
                .zip(&fitted.denoised)
                .for_each(|(place, &value)| values[line * self.collection.length + place] = value);
        }
        values
    }

    fn account_for(
        &self,
        series: std::ops::Range<usize>,
        (regulariser, denoiser): (&Regulariser, Denoiser),
        given: Strength,
        treatment: Treatment,
        voice: Voice<'_>,
    ) -> Result<()> {
        let (blank, measured): (Vec<usize>, Vec<usize>) =
            series.partition(|&index| self.collection.series[index].is_blank());
        if let Some(&first) = blank.first() {
            let others =
                if blank.len() > 1 { format!(", and so are {} more", grouped(blank.len() - 1)) } else { String::new() };
            voice.warn(format!("{} is all gaps{others}; that is left as it is", self.collection.name(first)));
        }
        let Some(longest) = measured.iter().map(|&index| self.fits[index].denoised.len()).max() else { return Ok(()) };
        let fits = || measured.iter().map(|&index| &self.fits[index]);
        let (used, reports): (Vec<_>, Vec<_>) = fits().map(|fitted| (fitted.strength, fitted.report)).unzip();
        account(regulariser, denoiser, Shape::series(longest), (given, &used), &reports, treatment, voice)?;
        if treatment.outliers {
            voice.note(self.outliers_in(&measured));
            let runs = fits().flat_map(|fitted| fitted.outliers.chunk_by(|a, b| a + 1 == *b));
            if let Some(longest) = runs.map(<[usize]>::len).max().filter(|&longest| longest > LONGEST_SPIKE) {
                voice.warn(format!("up to {longest} outliers come one after another; if those are true peaks, leave {} out, or take trend2", voice.switch("outliers")));
            }
        }
        if let Some(&index) = measured.iter().find(|&&index| treatment.fill && self.runs_off(index)) {
            voice.warn(format!(
                "what is filled into {} runs far beyond its readings, so do not rely on it",
                self.collection.name(index)
            ));
        }
        let mut kinds = Vec::new();
        for (&index, symptom) in
            measured.iter().flat_map(|index| self.fits[*index].symptoms.iter().map(move |symptom| (index, symptom)))
        {
            let kind = std::mem::discriminant(symptom);
            let is_alike = |fitted: &&Fitted| fitted.symptoms.iter().any(|other| std::mem::discriminant(other) == kind);
            if kinds.contains(&kind) {
                continue;
            }
            kinds.push(kind);
            // Among many series that were judged one by one, a few show any symptom by chance.
            let count = fits().filter(is_alike).count();
            if count == measured.len() {
                voice.warn(remark(*symptom, voice));
            } else if 10 * count >= measured.len() || matches!(symptom, Symptom::Sentinel(_)) {
                let others = if count > 1 { format!(" and {} more", grouped(count - 1)) } else { String::new() };
                voice.warn(format!("in {}{others}, {}", self.collection.name(index), remark(*symptom, voice)));
            }
        }
        Ok(())
    }

    /// Whether the fit leaves the range of the readings by more than its width.
    fn runs_off(&self, series: usize) -> bool {
        let [[least, most], [lowest, highest]] =
            [&self.collection.series[series].values, &self.fits[series].denoised].map(|all| range(all.iter().copied()));
        most > least && (least - lowest).max(highest - most) > most - least
    }

    fn outliers_in(&self, series: &[usize]) -> String {
        let collection = &self.collection;
        let of = |&index: &usize| self.fits[index].outliers.iter().map(move |&sample| collection.locate(index, sample));
        let mut places: Vec<(usize, usize)> = series.iter().flat_map(of).collect();
        places.sort_unstable();
        let has_lines = series.len() > collection.series_per_line();
        let name = |&(line, place): &(usize, usize)| {
            format!(
                "{}{}",
                collection.number(place),
                if has_lines { format!(" of {}", collection.line_name(line)) } else { String::new() }
            )
        };
        let (word, listed) =
            (collection.place_word(), Vec::from_iter(places.iter().take(MOST_LISTED).map(name)).join(", "));
        match places.len() {
            0 => "there are no outliers".into(),
            1 => format!("1 outlier is left out of the fit: {word} {listed}"),
            count => format!(
                "{} outliers are left out of the fit: {word}s {listed}{}",
                grouped(count),
                if count > MOST_LISTED { ", …" } else { "" }
            ),
        }
    }
}
