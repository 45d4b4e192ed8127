//! The result of the pipeline.

use super::regulariser::BuiltIn;
use super::{Diagnostic, Plan, Segment, Strength};
use crate::noise::Symptom;
use crate::observation::Observation;
use crate::operator::Prior;
use crate::solve::{Estimate, Report};

/// What became of one signal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fitted {
    /// The fit at each sample, in the order given. At a gap it is NaN, unless gaps are [filled](crate::Treatment::fill).
    pub denoised: Vec<f64>,
    /// The indices of the samples that were replaced as spikes or as [outliers](crate::Treatment::outliers), in rising order.
    pub outliers: Vec<usize>,
    /// The fit's pieces in order of time, if they were [asked for](crate::Treatment::segments).
    pub segments: Vec<Segment>,
    /// The built-in prior that was given or [chosen](crate::Regulariser::Automatic), if it was no model or dictionary.
    pub prior: Option<Prior>,
    /// The strength that was used, with whatever was estimated filled in.
    pub strength: Strength,
    /// The report of the last solve.
    pub report: Report,
    /// Signs of what the treatment did not allow for, in the series that share this one's strength. Under
    /// [automatic noise](crate::Noise::Auto), that is a sentinel, or this series' own spikes if they kept their height.
    pub symptoms: Vec<Symptom>,
    /// The nodes at which the fit of a built-in prior bends, if its segments were asked for.
    pub(super) knots: Vec<usize>,
}

impl Fitted {
    pub(super) fn new(denoised: Vec<f64>, strength: Strength, report: Report) -> Self {
        Self {
            denoised,
            outliers: Vec::new(),
            segments: Vec::new(),
            prior: None,
            strength,
            report,
            symptoms: Vec::new(),
            knots: Vec::new(),
        }
    }
}

/// The result of the pipeline.
#[derive(Default)]
pub struct Outcome {
    /// The result for each observation. That of a blank one is all NaN.
    pub signals: Vec<Fitted>,
    /// The strength of each [`Plan`]: one for each group of signals, or for each of its colour planes.
    pub strengths: Vec<Strength>,
    /// The report of each solve.
    pub reports: Vec<Report>,
    /// What was done, and the reasons to doubt it.
    pub diagnostics: Vec<Diagnostic>,
    /// What an automatic regulariser turned out to be, once for each choice that differs.
    pub(crate) chosen: Vec<BuiltIn>,
    /// Whether some signals got a σ and a λ each because their noise differs.
    pub(crate) differ_in_noise: bool,
    /// Whether the planes of a colour image were taken as separate channels.
    pub(crate) is_composite: bool,
    /// The number of reweighting iterations, if the penalty is concave.
    pub(crate) rounds: Option<usize>,
    /// Whether any plan was for an inverse problem.
    pub(crate) is_inverse: bool,
}

impl Outcome {
    /// Notes a plan, and the reports of its solves.
    pub(crate) fn record(&mut self, plan: &Plan, estimates: &[Estimate]) {
        self.reports.extend(estimates.iter().map(|estimate| estimate.report));
        self.rounds = plan.rounds();
        self.is_inverse |= plan.is_inverse();
    }

    pub(super) fn append(&mut self, other: Self) {
        self.signals.extend(other.signals);
        self.strengths.extend(other.strengths);
        self.reports.extend(other.reports);
        for choice in other.chosen {
            if !self.chosen.contains(&choice) {
                self.chosen.push(choice);
            }
        }
        self.differ_in_noise |= other.differ_in_noise;
        self.is_composite |= other.is_composite;
        self.rounds = self.rounds.or(other.rounds);
        self.is_inverse |= other.is_inverse;
    }

    /// Puts NaN back at the gaps of the observations.
    pub(crate) fn restore_gaps(&mut self, observations: &[Observation]) {
        for (fitted, observation) in self.signals.iter_mut().zip(observations) {
            let weights = observation.weights.as_deref().unwrap_or_default();
            fitted.denoised.iter_mut().zip(weights).filter(|pair| *pair.1 == 0.0).for_each(|pair| *pair.0 = f64::NAN);
        }
    }

    /// The indices of the outliers among the measured values of all the observations, which have this length.
    pub(crate) fn outliers(&self, length: usize) -> Vec<usize> {
        let signals = self.signals.iter().enumerate();
        signals.flat_map(|(signal, fitted)| fitted.outliers.iter().map(move |index| signal * length + index)).collect()
    }

    /// The results, one after another.
    pub fn into_values(self) -> Vec<f64> {
        let mut results = self.signals.into_iter().map(|fitted| fitted.denoised);
        let mut values = results.next().unwrap_or_default();
        results.for_each(|more| values.extend(more));
        values
    }
}
