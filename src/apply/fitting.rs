//! Fitting measured series: in order of time, around their gaps and outliers, and under their kind of noise.

use std::borrow::Cow;

use super::confinement::confined;
use super::screening::Screening;
use super::segments::segments;
use super::{Noise, Regulariser, Segment, Strength, Treatment};
use crate::error::{Error, Result, ensure};
use crate::measurement::{UNBOUNDED, ensure_range};
use crate::operator::Dictionary;
use crate::parallel;
use crate::series::{Arrangement, Series, Track};
use crate::signals::{Shape, largest_magnitude};
use crate::solve::{Denoiser, Estimate, Report};
use crate::tune::{Symptom, gain, knots, restore_counts, sentinel, stabilised, stabilised_range, symptoms};

/// The most fits, between which the outliers are judged again.
const MOST_FITS: usize = 3;

/// What became of one series.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fitted {
    /// The fit at each sample, in the order given. At a gap it is NaN, unless gaps are [filled](Treatment::fill).
    pub denoised: Vec<f64>,
    /// The indices of the samples that were left out as [outliers](Treatment::outliers), in rising order.
    pub outliers: Vec<usize>,
    /// The fit's pieces in order of time, if they were [asked for](Treatment::segments).
    pub segments: Vec<Segment>,
    /// The strength, with whatever was worked out filled in.
    pub strength: Strength,
    /// How the last solve went.
    pub report: Report,
    /// Signs of what the treatment did not allow for, in the series that share this one's strength.
    pub symptoms: Vec<Symptom>,
}

impl Fitted {
    pub(super) fn of(denoised: Vec<f64>, strength: Strength, report: Report) -> Self {
        Self { denoised, outliers: Vec::new(), segments: Vec::new(), strength, report, symptoms: Vec::new() }
    }
}

impl Regulariser {
    /// Denoises series as they were measured. One that is all gaps stays so.
    ///
    /// Trend filters take divided differences of uneven times, in units of the median step. For a model, the absent
    /// ticks of a regular clock are gaps, and other times give only the order.
    ///
    /// ```
    /// use cosparse::{Denoiser, Prior, Regulariser, Series, Strength, Treatment};
    ///
    /// let line = Series::new(vec![7.0, 0.0, f64::NAN, 1.0, 2.0])?.times(vec![70.0, 0.0, 40.0, 10.0, 20.0])?;
    /// let (strength, treatment) = (Strength::new().lambda(100.0), Treatment::new().fill(true));
    /// let fitted = Regulariser::Prior(Prior::Trend2).fit(Denoiser::new(), &[line], strength, treatment)?;
    /// assert!((fitted[0].denoised[2] - 4.0).abs() < 1e-9);
    /// # Ok::<(), cosparse::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Self::denoise`]; [`Error::Invalid`] for a negative count, or a σ for counts; [`Error::Unsupported`] for the
    /// segments of a model or of a trend through counts, and for times, outliers or correlation on a graph.
    pub fn fit(
        &self,
        denoiser: Denoiser,
        series: &[Series],
        strength: Strength,
        treatment: Treatment,
    ) -> Result<Vec<Fitted>> {
        let size = if treatment.separately { 1 } else { series.len().max(1) };
        let fit = |series| self.fit_together(denoiser, series, strength, treatment);
        Ok(parallel::try_map(series.chunks(size), fit)?.into_iter().flatten().collect())
    }

    fn fit_together(
        &self,
        denoiser: Denoiser,
        all: &[Series],
        strength: Strength,
        treatment: Treatment,
    ) -> Result<Vec<Fitted>> {
        self.ensure_treats(all, strength, treatment)?;
        let measured = || all.iter().filter(|series| !series.is_blank());
        let readings = || all.iter().flat_map(|series| &series.values).copied().filter(|value| !value.is_nan());
        let gain = (treatment.noise == Noise::Poisson).then(|| gain(readings()));
        let prepared: Vec<_> = measured().map(|series| evened(series, gain)).collect::<Result<_>>()?;
        let (fits, code) = parallel::join(
            || {
                if prepared.is_empty() {
                    Ok(Vec::new())
                } else {
                    self.fit_known(denoiser, (&prepared, gain), strength, treatment)
                }
            },
            || sentinel(readings()),
        );
        let mut fits = fits?;
        let code = code.filter(|&code| {
            let is_kept =
                |(series, fitted): (&Series, &Fitted)| series.without(&fitted.outliers).values.contains(&code);
            measured().zip(&fits).any(is_kept)
        });
        for fitted in fits.iter_mut().filter(|_| code.is_some()) {
            // The others would only be its echoes.
            fitted.symptoms = Vec::from_iter(code.map(Symptom::Sentinel));
        }
        let (mut fits, blank) =
            (fits.into_iter(), |series: &Series| Fitted::of(series.values.clone(), strength, Report::EXACT));
        Ok(all.iter().filter_map(|series| if series.is_blank() { Some(blank(series)) } else { fits.next() }).collect())
    }

    fn ensure_treats(&self, series: &[Series], strength: Strength, treatment: Treatment) -> Result<()> {
        let unsupported = |message: &str| Err(Error::Unsupported(message.into()));
        ensure_range(treatment.range)?;
        if treatment.volume {
            return unsupported("a volume is a stack of images, and these are series; leave it out");
        }
        if treatment.segments && self.prior().is_none() {
            return unsupported("only the fit of a built-in prior has segments; use tv, trend2 or trend3");
        }
        if treatment.segments
            && treatment.noise == Noise::Poisson
            && self.prior().is_some_and(|prior| prior.order() > 1)
        {
            return unsupported(
                "a trend through counts is straight only in their square roots, so it has no slopes to list; use tv, or leave out the segments",
            );
        }
        if treatment.segments && treatment.range != UNBOUNDED {
            return unsupported("a range bends the fit where no segment ends; leave out one of the two");
        }
        let needs_order =
            treatment.outliers || treatment.noise == Noise::Correlated || series.iter().any(Series::is_timed);
        if needs_order && self.edges().is_some() {
            return unsupported("a graph's samples are in no order; leave out times, outliers and correlated noise");
        }
        let is_for_images = self.own_dictionary().and_then(Dictionary::taps).is_some_and(Shape::is_image);
        ensure!(!is_for_images, "the model is for images, but this is a series; use one learned on series");
        let has_two_levels = treatment.noise == Noise::Poisson && strength.sigma.is_some();
        ensure!(!has_two_levels, "the noise of counts follows from their level; leave sigma out");
        Ok(())
    }

    fn fit_known(
        &self,
        denoiser: Denoiser,
        (series, gain): (&[Cow<'_, Series>], Option<f64>),
        strength: Strength,
        treatment: Treatment,
    ) -> Result<Vec<Fitted>> {
        let on_grid = self.prior().is_none();
        let layouts = parallel::map(series, |series| Arrangement::of(series, on_grid));
        let mut screening = Screening::new(self, series, &layouts, strength, treatment);
        let mut tracks = screening.tracks();
        let range = gain.map_or(treatment.range, |gain| stabilised_range(treatment.range, gain));
        let solve = |dictionary: &Dictionary, tracks: &[Track]| {
            let free = denoiser.windows(true).denoise_tracks(dictionary, tracks)?.into_iter().zip(tracks);
            parallel::try_map(free, |(free, track)| confined(denoiser, dictionary, track, free, range))
        };
        let first_fit = || {
            let (dictionary, used) = self.at_strength_on(&tracks, strength, treatment)?;
            Ok::<_, Error>((solve(&dictionary, &tracks)?, dictionary, used))
        };
        let (first_fit, symptoms) = parallel::join(first_fit, || self.unheeded(&tracks, strength, treatment));
        let (mut estimates, dictionary, used) = first_fit?;
        for _ in 1..MOST_FITS {
            if !screening.judge_by(&estimates) {
                break;
            }
            tracks = screening.tracks();
            estimates = solve(&dictionary, &tracks)?;
        }
        if estimates.iter().any(|estimate| !largest_magnitude(&estimate.values).is_finite()) {
            return Err(Error::Overflow);
        }
        let finish = |(index, estimate): (usize, Estimate)| {
            let (series, layout, outliers) = (&*series[index], &layouts[index], screening.outliers(index));
            let knots = self.prior().filter(|_| treatment.segments).map(|prior| {
                // Total variation is solved exactly, so its least step counts.
                let scale = if prior.order() == 1 { 0.0 } else { f64::INFINITY };
                (prior, knots(prior, used.lambda.unwrap_or(1.0), scale, &tracks[index], &estimate))
            });
            let mut denoised = layout.at_samples(estimate.values);
            if let Some(gain) = gain {
                restore_counts(&mut denoised, &series.without(&outliers).values, gain);
                denoised.iter_mut().for_each(|count| *count = count.clamp(treatment.range[0], treatment.range[1]));
            }
            let segments =
                knots.map(|(prior, knots)| segments(prior, &knots, series, layout, &denoised)).unwrap_or_default();
            let gaps = denoised.iter_mut().zip(&series.values).filter(|(_, y)| y.is_nan() && !treatment.fill);
            gaps.for_each(|(fit, _)| *fit = f64::NAN);
            Fitted { outliers, segments, symptoms: symptoms.clone(), ..Fitted::of(denoised, used, estimate.report) }
        };
        Ok(estimates.into_iter().enumerate().map(finish).collect())
    }

    /// The symptoms that the treatment does not allow for. Two of them bear only on a strength that is worked out.
    fn unheeded(&self, tracks: &[Track], strength: Strength, treatment: Treatment) -> Vec<Symptom> {
        let sought = |symptom| match symptom {
            Symptom::Spikes => !treatment.outliers,
            Symptom::CountingNoise => treatment.noise != Noise::Poisson,
            Symptom::Correlation => treatment.noise != Noise::Correlated && self.chooses_lambda(strength),
            _ => strength.lambda.is_none() && strength.sigma.is_none(),
        };
        if self.edges().is_some() { Vec::new() } else { symptoms(tracks, sought) }
    }
}

/// The series in the form in which its noise is even. Only counts have a gain.
fn evened(series: &Series, gain: Option<f64>) -> Result<Cow<'_, Series>> {
    let Some(gain) = gain else { return Ok(Cow::Borrowed(series)) };
    for (&count, number) in series.values.iter().zip(1..) {
        ensure!(
            count >= 0.0 || count.is_nan(),
            "sample {number} is {count}, but a count is never negative; give the counts before any background is taken off"
        );
    }
    Ok(Cow::Owned(Series {
        values: series.values.iter().map(|&count| stabilised(count, gain)).collect(),
        ..series.clone()
    }))
}
