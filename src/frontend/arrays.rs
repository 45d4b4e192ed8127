//! Running the pipeline on an array: a stack of images, or the measurements of a Fourier mask or a matrix.
//!
//! Files and NumPy mark a gap with NaN. Here each NaN becomes a weight of 0, and a gap that is not filled becomes NaN again.

use crate::error::{Result, ensure};
use crate::observation::Observation;
use crate::pipeline::{Diagnostic, Options, Regulariser, Reporter, Strength, diagnose_strengths};
use crate::progress::Progress;
use crate::signals::{Shape, Signals};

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

/// The strength that denoising would use, with the warnings that it would give.
pub fn strength_for(
    regulariser: &Regulariser,
    noisy: Signals,
    given: Strength,
    reporter: Reporter<'_>,
) -> Result<Strength> {
    let noisy = if regulariser.is_for_colour() { noisy.into_colour()? } else { noisy };
    let used = regulariser.strength_for(&noisy, given)?;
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
        let needs_colour = self.regulariser_or_default().is_for_colour() && is_local && !measured.shape().is_colour();
        let measured = if needs_colour { measured.into_colour()? } else { measured };
        let measured_shape = measured.shape();
        let observations = self.masked_observations(measured)?;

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
        if self.treatment.outliers {
            reporter.report(Diagnostic::HotPixelsReplaced { count: outliers.len() });
        }
        Ok(ArrayResult { signals: Signals::trusted(shape, outcome.into_values()), outliers })
    }

    /// The observations of measured signals, with a weight of 0 at each NaN and wherever the mask is 0.
    pub(super) fn masked_observations(&self, measured: Signals) -> Result<Vec<Observation>> {
        let shape = measured.shape();
        let mut values = measured.into_values();
        self.measurement.apply_mask(shape, &mut values)?;
        let has_gaps = values.iter().any(|value| value.is_nan());
        let weights = has_gaps.then(|| values.iter().map(|value| f64::from(!value.is_nan())).collect());
        self.observations(shape, values, weights)
    }

    pub(super) fn announce_slow_search(&self, shape: Shape, reporter: Reporter<'_>) {
        let regulariser = self.regulariser_or_default();
        let searches = regulariser.prior().is_none() && regulariser.chooses_lambda(self.strengths[0]);
        if searches && shape.is_image() && self.is_untreated_denoising() {
            reporter.report(Diagnostic::SlowSearch);
        }
    }
}
