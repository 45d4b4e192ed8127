//! Running the pipeline on an array: a stack of images, or the measurements of a Fourier mask or a matrix.
//!
//! Files and NumPy mark a gap with NaN. Here each NaN becomes a weight of 0, and a gap that is not filled becomes NaN again.

use crate::error::{Result, ensure};
use crate::noise::{Symptom, remove_missing_codes};
use crate::observation::Observation;
use crate::pipeline::{Diagnostic, Options, Regulariser, Reporter, Strength, Treatment, diagnose_strengths};
use crate::progress::Progress;
use crate::signals::{Shape, Signals};
use crate::solve::Denoiser;

/// The result of [`Options::run_array`].
pub struct ArrayResult {
    /// The results, with NaN at each gap that is not filled.
    pub signals: Signals,
    /// The indices of the outliers among the measured values.
    pub outliers: Vec<usize>,
}

/// Like [`Signals::new`], but NaN is allowed. Only [`Options::run_array`] and the writers of files take such signals.
pub fn signals_with_gaps(shape: Shape, values: Vec<f64>) -> Result<Signals> {
    Signals::new(shape, values.iter().map(|&value| if value.is_nan() { 0.0 } else { value }).collect())?;
    Ok(Signals::trusted(shape, values))
}

/// The one λ and σ that denoising the values as they are would use, with the warnings that it would give.
pub fn strength_for(
    regulariser: &Regulariser,
    noisy: Signals,
    given: Strength,
    reporter: Reporter<'_>,
) -> Result<Strength> {
    let noisy = if regulariser.is_for_colour() { noisy.into_colour()? } else { noisy };
    let options = Options::new(regulariser.clone(), Denoiser::new(), vec![given], Treatment::new()).for_one_lambda();
    let used = options.plan_only(&Observation::each_of(&noisy, None))?;
    reporter.report_all(diagnose_strengths(given, &[used]));
    Ok(used)
}

impl Options {
    /// Denoises or restores each signal of an array. A colour model takes three images as the planes of one.
    pub fn run_array(&self, measured: Signals, reporter: Reporter<'_>, progress: Progress<'_>) -> Result<ArrayResult> {
        self.check_model(reporter);
        self.run_signals(measured, reporter, progress)
    }

    pub(super) fn run_signals(
        &self,
        measured: Signals,
        reporter: Reporter<'_>,
        progress: Progress<'_>,
    ) -> Result<ArrayResult> {
        let is_local = self.measurement.operator.margins(measured.shape()).is_some();
        let needs_colour = self.regulariser.is_for_colour() && is_local && !measured.shape().is_colour();
        let measured = if needs_colour { measured.into_colour()? } else { measured };
        let measured_shape = measured.shape();
        let observations = self.masked_observations(measured, reporter)?;

        if observations.iter().any(Observation::is_blank) {
            ensure!(is_local, "a row of measurements is all gaps; take it out");
            reporter.report(Diagnostic::BlankImage);
        }
        self.measurement.check_values(&observations, self.treatment.range, reporter);
        self.announce_slow_search(measured_shape, reporter);

        let mut outcome = self.run(&observations, progress)?;
        reporter.report_all(std::mem::take(&mut outcome.diagnostics));
        let fitted = observations.iter().filter(|observation| !observation.is_blank());
        let gaps: usize = fitted.map(Observation::gap_count).sum();
        if gaps > 0 && self.measurement.mask.is_none() {
            reporter.report(Diagnostic::Gaps { count: gaps, are_filled: self.fills_gaps() });
        }
        if !self.fills_gaps() {
            outcome.restore_gaps(&observations);
        }
        // The slices of a volume go back to being the images that they were given as.
        let shape = if is_local { measured_shape } else { observations[0].result_shape()? };
        let outliers = outcome.outliers(observations[0].len());
        if self.treatment.outliers || !outliers.is_empty() {
            reporter.report(Diagnostic::HotPixelsReplaced { count: outliers.len() });
        }
        if outcome.signals.iter().any(|fitted| fitted.symptoms.contains(&Symptom::Spikes)) {
            reporter.report(Diagnostic::HotPixelsKept);
        }
        Ok(ArrayResult { signals: Signals::trusted(shape, outcome.into_values()), outliers })
    }

    /// The observations of measured signals, with a weight of 0 at each NaN, at each code for a missing value, and wherever
    /// the mask is 0.
    fn masked_observations(&self, measured: Signals, reporter: Reporter<'_>) -> Result<Vec<Observation>> {
        let shape = measured.shape();
        let mut values = measured.into_values();
        self.measurement.apply_mask(shape, &mut values)?;
        if self.measurement.operator.margins(shape).is_some() {
            let codes = self.remove_missing_codes_of_images(&mut values).into_iter();
            reporter.report_all(codes.map(|(code, count)| Diagnostic::MissingCode { code, count }));
        }
        let mut weights = self.measurement.weights_of(shape, values.len())?;
        if values.iter().any(|value| value.is_nan()) {
            let weights = weights.get_or_insert_with(|| vec![1.0; values.len()]);
            weights.iter_mut().zip(&values).filter(|(_, value)| value.is_nan()).for_each(|(weight, _)| *weight = 0.0);
        }
        self.observations(shape, values, weights)
    }

    /// A pixel at the top of its type's range is saturated and not missing, so only negative and huge codes count.
    pub(super) fn remove_missing_codes_of_images(&self, values: &mut [f64]) -> Vec<(f64, usize)> {
        remove_missing_codes(values, |code| self.treatment.missing_codes && (code <= -999.0 || code >= 1e20))
    }

    pub(super) fn announce_slow_search(&self, shape: Shape, reporter: Reporter<'_>) {
        let regulariser = self.regulariser_before_choice(shape);
        let searches = regulariser.prior().is_none() && regulariser.chooses_lambda(self.strengths[0]);
        if searches && shape.is_image() && self.is_untreated_denoising() {
            reporter.report(Diagnostic::SlowSearch);
        }
    }
}
