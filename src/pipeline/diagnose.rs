//! Finding what to say of an outcome: what was done, which options had no effect, and the reasons to doubt the result.

use super::diagnostic::{Remedy, Selection, SolveSummary, UnusedOption, VarianceStabilisation};
use super::{Diagnostic, Noise, Options, Outcome, Regulariser, Strength};
use crate::error::Result;
use crate::noise::{
    MAX_SIGMA_RATIO, has_enough_patches, has_glaring_pixels, is_same_in_all_planes, sigma_by_plane, sigma_of,
};
use crate::observation::Observation;
use crate::signals::{Shape, range};
use crate::solve::{Denoiser, Report, Status};

/// Above this relative gap, the fixed count of iterations that a model was learned for has not done its job. The built-in
/// models end far below it on photographs.
const MAX_GAP_AFTER_COUNT: f64 = 0.25;
/// The most images of a stack whose σ is compared.
const MAX_COMPARED_IMAGES: usize = 16;

impl Options {
    /// The diagnostics of an outcome. `plane_sigmas` are the σ of colour images in opponent colours, if those are known.
    pub(crate) fn diagnose(
        &self,
        observations: &[Observation],
        outcome: &Outcome,
        plane_sigmas: Option<[f64; 3]>,
    ) -> Result<Vec<Diagnostic>> {
        let Some(shape) = observations.iter().map(Observation::shape).max_by_key(|shape| shape.size()) else {
            return Ok(Vec::new());
        };
        if outcome.strengths.is_empty() {
            return Ok(Vec::new());
        }
        let given = self.given_strength(0, observations);
        let mut found = Vec::new();
        if shape.is_image() && observations[0].is_local() {
            found.extend(self.diagnose_images(observations, outcome, given, plane_sigmas));
        }
        found.push(Diagnostic::Solved(self.summary(observations, outcome, given)));
        if !outcome.is_inverse {
            found.extend(self.diagnose_denoising(shape, outcome, given)?);
        } else if given.sigma.is_none() && !self.measurement.is_restoration && has_no_noise(&outcome.strengths) {
            found.push(Diagnostic::NoNoiseFoundAroundGaps);
        }
        found.extend(self.unused_options(outcome, given).into_iter().map(Diagnostic::Unused));
        let report = Report::total(outcome.reports.iter().copied());
        found.extend(unused_counts(self.denoiser, report, given.rounds.is_some() && outcome.rounds.is_none()));

        let asked = (!outcome.is_inverse).then(|| self.tolerance_asked(shape)).transpose()?;
        found.extend(unconverged(&outcome.reports, |worst| match worst.status {
            Status::Stalled if asked.is_some_and(|asked| worst.relative_gap() <= asked) => Remedy::ExtremesDominate,
            Status::Stalled => Remedy::RemoveExtremesOrLoosen,
            _ => Remedy::MoreIterationsOrLoosen,
        }));
        Ok(found)
    }

    fn summary(&self, observations: &[Observation], outcome: &Outcome, given: Strength) -> Box<SolveSummary> {
        let regulariser = self.regulariser_or_default();
        let mut used = outcome.strengths.clone();
        if matches!(*regulariser, Regulariser::Dictionary(_))
            && outcome.is_inverse
            && !regulariser.chooses_lambda(given)
        {
            // A dictionary that is taken as it is has no λ to tell of.
            used.iter_mut().for_each(|used| used.lambda = given.lambda);
        }
        let selection = |is_by_sure: bool| match (outcome.is_inverse, is_by_sure) {
            (true, _) => Selection::ForRestoration,
            (false, true) => Selection::BySure,
            (false, false) => Selection::ForWeights,
        };
        let stabilisation =
            if observations[0].is_direct() { VarianceStabilisation::Anscombe } else { VarianceStabilisation::Weights };
        Box::new(SolveSummary {
            given,
            lambda: selection(regulariser.chooses_lambda(given) || used[0].correlation.is_some()),
            threshold: selection(regulariser.adds_concave_penalty(given)),
            used,
            stabilisation: (self.treatment.noise == Noise::Poisson).then_some(stabilisation),
            report: Report::total(outcome.reports.iter().copied()),
            rounds: outcome.rounds,
        })
    }

    /// The relative gap that denoising signals of this shape was to reach.
    fn tolerance_asked(&self, shape: Shape) -> Result<f64> {
        let regulariser = self.regulariser_or_default();
        let filters = regulariser.prior().map(|prior| prior.filters(shape)).transpose()?;
        Ok(filters
            .as_ref()
            .or(regulariser.dictionary())
            .map_or(0.0, |filters| self.denoiser.tolerance_for(filters, shape)))
    }

    fn diagnose_denoising(&self, shape: Shape, outcome: &Outcome, given: Strength) -> Result<Vec<Diagnostic>> {
        let regulariser = self.regulariser_or_default();
        let report = Report::total(outcome.reports.iter().copied());
        let mut found = Vec::new();
        if report.status == Status::Counted
            && self.denoiser.iterations.is_none()
            && report.relative_gap() > MAX_GAP_AFTER_COUNT
        {
            found.push(Diagnostic::FarFromSolved);
        }
        if let Some(window) = regulariser.signal_length().filter(|&window| window < shape.slice().size()) {
            found.push(Diagnostic::DenoisedInWindows { window, length: shape.size() });
        }
        if report.status == Status::Converged && report.relative_gap() > self.tolerance_asked(shape)? {
            found.push(Diagnostic::GapIsRounding);
        }
        found.extend(diagnose_strengths(given, &outcome.strengths));
        let is_searched =
            regulariser.chooses_lambda(given) || (regulariser.adds_concave_penalty(given) && given.threshold.is_none());
        if regulariser.model().is_some() && given.sigma.is_none() && is_searched {
            found.push(Diagnostic::LambdaGoesWithSigma);
        }
        Ok(found)
    }

    fn unused_options(&self, outcome: &Outcome, given: Strength) -> Vec<UnusedOption> {
        let (regulariser, treatment, first) = (self.regulariser_or_default(), self.treatment, outcome.strengths[0]);
        // The search for outliers uses σ, the kind of noise, and the grouping of the signals, whatever else is given.
        if treatment.outliers {
            return Vec::new();
        }
        let chooses_threshold = regulariser.adds_concave_penalty(given) && given.threshold.is_none();
        let is_model = regulariser.model().is_some();
        let mut unused = Vec::new();
        if given.lambda.is_some() && treatment.noise == Noise::Correlated && first.correlation.is_none() {
            unused.push(UnusedOption::CorrelatedNoise);
        }
        let is_fixed = given.lambda.is_some() && !chooses_threshold && (given.sigma.is_some() || !is_model);
        if treatment.separately && !outcome.is_inverse && (is_fixed || first.sigma.is_none()) {
            unused.push(UnusedOption::Separately);
        }
        let needs_sigma = is_model || chooses_threshold || (outcome.is_inverse && outcome.rounds.is_some());
        if given.sigma.is_some() && !needs_sigma {
            let is_chosen = regulariser.chooses_lambda(given) || first.correlation.is_some();
            match *regulariser {
                Regulariser::Dictionary(_) if !is_chosen && !outcome.is_inverse => {
                    unused.push(UnusedOption::SigmaOfDictionary)
                }
                _ if given.lambda.is_some() => unused.push(UnusedOption::SigmaBesideLambda),
                _ => {}
            }
        }
        unused
    }

    fn diagnose_images(
        &self,
        images: &[Observation],
        outcome: &Outcome,
        given: Strength,
        plane_sigmas: Option<[f64; 3]>,
    ) -> Vec<Diagnostic> {
        let shape = images[0].shape();
        let mut found = Vec::new();
        if self.is_untreated_denoising() && !outcome.is_inverse {
            if shape.is_colour() && self.regulariser_or_default().is_for_colour() {
                let sigmas = plane_sigmas.unwrap_or_else(|| sigma_by_plane(images));
                let leaves_noise =
                    given.sigma.is_none_or(|given| sigmas.iter().any(|&sigma| sigma > MAX_SIGMA_RATIO * given));
                if leaves_noise && !is_same_in_all_planes(sigmas, MAX_SIGMA_RATIO) {
                    found.push(Diagnostic::UnequalNoiseInPlanes { sigmas, is_sigma_given: given.sigma.is_some() });
                }
            }
            let shares_estimate =
                given.sigma.is_none() && matches!(outcome.strengths[..], [used] if used.sigma.is_some());
            if shares_estimate && plane_sigmas.is_none() && images.len() > 1 && has_enough_patches(shape) {
                let [min, max] =
                    range(images.chunks(1).step_by(images.len().div_ceil(MAX_COMPARED_IMAGES)).map(sigma_of));
                if max > MAX_SIGMA_RATIO * min {
                    found.push(Diagnostic::UnequalNoiseInImages { sigmas: [min, max] });
                }
            }
        }
        if !self.treatment.outliers && self.treatment.noise == Noise::White {
            let sigma = outcome.strengths.iter().filter_map(|used| used.sigma).fold(0.0, f64::max);
            if images.iter().any(|image| has_glaring_pixels(image, sigma)) {
                found.push(Diagnostic::HotPixelsKept);
            }
        }
        found
    }
}

fn has_no_noise(used: &[Strength]) -> bool {
    used.iter().any(|used| used.sigma == Some(0.0))
}

/// The reasons to doubt strengths that were estimated for denoising.
pub(crate) fn diagnose_strengths(given: Strength, used: &[Strength]) -> Vec<Diagnostic> {
    let mut found = Vec::new();
    if given.sigma.is_none() && has_no_noise(used) {
        found.push(Diagnostic::NoNoiseFound { in_some: used.len() > 1 });
    }
    if used.iter().any(|used| used.expected_error > used.sigma.map(|sigma| 1.02 * sigma)) {
        found.push(Diagnostic::ExpectedErrorAboveSigma);
    }
    found
}

/// Counts of iterations or of rounds that were given, and had no effect on the solve with this report.
pub(crate) fn unused_counts(denoiser: Denoiser, report: Report, has_unused_rounds: bool) -> Vec<Diagnostic> {
    let has_unused_iterations = denoiser.iterations.is_some() && report.status != Status::Counted;
    let options = [(has_unused_iterations, UnusedOption::Iterations), (has_unused_rounds, UnusedOption::Rounds)];
    options.into_iter().filter(|&(is_unused, _)| is_unused).map(|(_, option)| Diagnostic::Unused(option)).collect()
}

/// One diagnostic for each way in which solves did not converge, since each has its own remedy.
pub(crate) fn unconverged(reports: &[Report], remedy: impl Fn(Report) -> Remedy) -> Vec<Diagnostic> {
    let of_status = |status: Status| {
        let failed = reports.iter().filter(|report| report.status == status);
        let worst = *failed.clone().max_by(|a, b| a.relative_gap().total_cmp(&b.relative_gap()))?;
        Some(Diagnostic::Unconverged { count: failed.count(), total: reports.len(), worst, remedy: remedy(worst) })
    };
    Status::ALL.iter().copied().filter(|status| status.fell_short()).filter_map(of_status).collect()
}
