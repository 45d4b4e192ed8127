//! Finding what to say of an outcome: what was done, which options had no effect, and the reasons to doubt the result.

use super::diagnostic::{Findings, Remedy, Selection, SolveSummary, UnusedOption, VarianceStabilisation};
use super::{Diagnostic, Fitted, Noise, Options, Outcome, Regulariser, Strength};
use crate::error::Result;
use crate::noise::{MAX_SIGMA_RATIO, Symptom, is_same_in_all_planes, sigma_by_plane};
use crate::observation::Observation;
use crate::signals::Shape;
use crate::solve::{Denoiser, Report, Status};

/// Above this relative gap, the fixed count of iterations that a model was learned for has not done its job. The built-in
/// models end far below it on photographs.
const MAX_GAP_AFTER_COUNT: f64 = 0.25;

impl Options {
    pub(crate) fn diagnose(&self, observations: &[Observation], outcome: &Outcome) -> Result<Vec<Diagnostic>> {
        let Some(shape) = observations.iter().map(Observation::shape).max_by_key(|shape| shape.size()) else {
            return Ok(Vec::new());
        };
        if outcome.strengths.is_empty() {
            return Ok(Vec::new());
        }
        let given = self.given_strength(0, observations);
        let mut found = Vec::from_iter(self.findings(observations, outcome, given).map(Diagnostic::Found));
        // The rest is said of the first choice, if an automatic regulariser turned out to be several.
        let regulariser = self.regulariser.resolved(outcome.chosen.first().copied()).into_owned();
        found.extend(Self { regulariser, ..self.clone() }.diagnose_solves(observations, shape, outcome, given)?);
        Ok(found)
    }

    /// What was found of the noise and chosen for it, unless the user left nothing of that open.
    fn findings(&self, observations: &[Observation], outcome: &Outcome, given: Strength) -> Option<Box<Findings>> {
        let has_noise = match self.noise_kind(given) {
            Noise::White => false,
            Noise::Auto => self.compares_neighbours(observations) || outcome.differ_in_noise,
            _ => observations[0].is_local(),
        };
        let has_spikes = |fitted: &Fitted| !fitted.outliers.is_empty() || fitted.symptoms.contains(&Symptom::Spikes);
        let findings = Findings {
            used: outcome.strengths.clone(),
            has_noise,
            has_spikes: !self.treatment.outliers && outcome.signals.iter().any(|fitted| !fitted.outliers.is_empty()),
            differ_in_noise: outcome.differ_in_noise,
            is_composite: outcome.is_composite,
            chosen: outcome.chosen.clone(),
            names_treatment: true,
            needs_automatic_noise: self.noise_kind(given) == Noise::Auto
                && !self.treatment.outliers
                && self.compares_neighbours(observations)
                && outcome.signals.iter().any(has_spikes),
            is_denoising: !outcome.is_inverse,
        };
        (has_noise || !outcome.chosen.is_empty()).then(|| Box::new(findings))
    }

    fn diagnose_solves(
        &self,
        observations: &[Observation],
        shape: Shape,
        outcome: &Outcome,
        given: Strength,
    ) -> Result<Vec<Diagnostic>> {
        // The choice of the colour model has compared the planes already, unless σ was given.
        let has_compared_planes = !outcome.chosen.is_empty() && given.sigma.is_none();
        let mut found = Vec::from_iter(
            (!has_compared_planes).then(|| self.diagnose_planes(observations, outcome, given)).flatten(),
        );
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
        let regulariser = &self.regulariser;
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
            lambda: selection(
                regulariser.chooses_lambda(given) || used[0].correlation.is_some() || !outcome.chosen.is_empty(),
            ),
            threshold: selection(!regulariser.has_learned_penalty()),
            used,
            stabilisation: outcome.strengths.iter().any(|used| used.gain.is_some()).then_some(stabilisation),
            report: Report::total(outcome.reports.iter().copied()),
            rounds: outcome.rounds,
        })
    }

    /// The relative gap that denoising signals of this shape was to reach.
    fn tolerance_asked(&self, shape: Shape) -> Result<f64> {
        let regulariser = &self.regulariser;
        let filters = regulariser.prior().map(|prior| prior.filters(shape)).transpose()?;
        Ok(filters
            .as_ref()
            .or(regulariser.dictionary())
            .map_or(0.0, |filters| self.denoiser.tolerance_for(filters, shape)))
    }

    fn diagnose_denoising(&self, shape: Shape, outcome: &Outcome, given: Strength) -> Result<Vec<Diagnostic>> {
        let regulariser = &self.regulariser;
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
        if outcome.chosen.len() < 2
            && report.status == Status::Converged
            && report.relative_gap() > self.tolerance_asked(shape)?
        {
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
        let (regulariser, treatment, first) = (&self.regulariser, self.treatment, outcome.strengths[0]);
        // The search for outliers uses σ, the kind of noise, and the grouping of the signals, whatever else is given.
        if treatment.outliers {
            return Vec::new();
        }
        let chooses_threshold = regulariser.adds_concave_penalty(given) && given.threshold.is_none();
        let is_model = regulariser.model().is_some();
        let mut unused = Vec::new();
        if given.lambda.is_some() && treatment.noise == Some(Noise::Correlated) && first.correlation.is_none() {
            unused.push(UnusedOption::CorrelatedNoise);
        }
        let is_fixed = given.lambda.is_some() && !chooses_threshold && (given.sigma.is_some() || !is_model);
        if treatment.separately && !outcome.is_inverse && (is_fixed || first.sigma.is_none()) {
            unused.push(UnusedOption::Separately);
        }
        let needs_sigma = is_model || chooses_threshold || (outcome.is_inverse && outcome.rounds.is_some());
        if given.sigma.is_some() && !needs_sigma && first.gain.is_none() {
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

    /// A colour model takes one σ for all planes, which may leave white noise in some.
    fn diagnose_planes(&self, images: &[Observation], outcome: &Outcome, given: Strength) -> Option<Diagnostic> {
        let is_white = outcome.strengths.iter().all(|used| used.gain.or(used.correlation).is_none());
        let is_denoising = self.is_untreated_denoising() && !outcome.is_inverse;
        if !(images[0].shape().is_colour() && self.regulariser.is_for_colour() && is_white && is_denoising) {
            return None;
        }
        let sigmas = sigma_by_plane(images);
        let leaves_noise = given.sigma.is_none_or(|given| sigmas.iter().any(|&sigma| sigma > MAX_SIGMA_RATIO * given));
        (leaves_noise && !is_same_in_all_planes(sigmas, MAX_SIGMA_RATIO))
            .then_some(Diagnostic::UnequalNoiseInPlanes { sigmas, is_sigma_given: given.sigma.is_some() })
    }
}

fn has_no_noise(used: &[Strength]) -> bool {
    used.iter().any(|used| used.has_no_noise())
}

/// The reasons to doubt strengths that were estimated for denoising.
pub(crate) fn diagnose_strengths(given: Strength, used: &[Strength]) -> Vec<Diagnostic> {
    let mut found = Vec::new();
    if given.sigma.is_none() && has_no_noise(used) {
        found.push(Diagnostic::NoNoiseFound { in_some: used.len() > 1 });
    }
    if used.iter().any(|used| used.gain.is_none() && used.expected_error > used.sigma.map(|sigma| 1.02 * sigma)) {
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
