//! The function of the estimates `ŵ` that is differentiated, and the sum of its derivatives over a batch.

use std::ops::Range;

use super::DerivativeReport;
use crate::problem::Problem;
use crate::scalar::{Scalar, lifted};
use crate::signals::{Shape, Signals};
use crate::simd::add_scaled;
use crate::solve::{Batch, Report, Scale, Solution};

#[derive(Clone, Copy)]
pub(super) enum Objective<'a> {
    /// The mean of `½‖ŵ − w‖²` over the clean signals `w`. Any weights on the samples come with the reciprocal of their mean.
    Loss { clean: &'a Signals, loss_weights: Option<(&'a Signals, f64)> },
    /// The inner product of `ŵ` with this cotangent.
    Linear(&'a Signals),
}

impl Objective<'_> {
    /// Calls `work` with the objective of a problem that has been divided by this scale.
    pub fn divided<R>(self, scale: Scale, work: impl FnOnce(Objective<'_>) -> R) -> R {
        match self {
            Self::Loss { clean, loss_weights } if scale.0 != 1.0 => {
                work(Objective::Loss { clean: &scale.divide(clean), loss_weights })
            }
            _ => work(self),
        }
    }

    /// The power of the scale of `D` and the signals that the objective's gradient is proportional to.
    pub fn gradient_degree(self) -> i32 {
        match self {
            Self::Loss { .. } => 1,
            Self::Linear(_) => 0,
        }
    }

    /// The objective's gradient in the estimates of these signals.
    pub fn cotangent<S: Scalar>(self, signals: &Range<usize>, denoised: &[S]) -> Vec<S> {
        match self {
            Self::Linear(cotangent) => lifted(cotangent.span(signals)),
            Self::Loss { clean, loss_weights } => {
                let per_signal = S::constant(1.0 / clean.count() as f64);
                let errors = denoised.iter().zip(clean.span(signals)).map(|(&w, &clean)| w - S::constant(clean));
                let slopes = errors.map(|error| error * per_signal);
                let Some((weights, normaliser)) = loss_weights else { return slopes.collect() };
                let weighted = |(slope, &weight): (S, &f64)| slope * S::constant(weight) * S::constant(normaliser);
                slopes.zip(weights.span(signals)).map(weighted).collect()
            }
        }
    }
}

pub(super) struct Derivatives {
    /// The gradient in the weights, followed by that in the penalty's parameters. A directional derivative has none.
    pub unknowns: Vec<f64>,
    /// The gradient in the noisy signals, or the directional derivative of the estimates. Forward mode and finite differences
    /// leave it empty.
    pub samples: Vec<f64>,
    pub solution: Solution,
    /// The final duals, of which there are none unless the batch keeps them.
    pub duals: Signals,
    pub report: DerivativeReport,
}

/// What some consecutive signals contribute to the [`Derivatives`].
#[derive(Default)]
pub(super) struct Contribution {
    pub unknowns: Vec<f64>,
    pub samples: Vec<f64>,
    pub denoised: Vec<f64>,
    pub duals: Vec<f64>,
    pub reports: Vec<Report>,
    pub report: DerivativeReport,
}

impl Contribution {
    /// The gradients in the unknowns add up, except for those in parameters that each signal has for itself.
    fn append(&mut self, later: Self, problem: &Problem) {
        let shared = if problem.penalty.is_per_signal() { problem.weights().len() } else { usize::MAX };
        let (summed, own) = later.unknowns.split_at(shared.min(self.unknowns.len()).min(later.unknowns.len()));
        add_scaled(&mut self.unknowns[..summed.len()], 1.0, summed);
        self.unknowns.extend(own);
        self.samples.extend(later.samples);
        self.denoised.extend(later.denoised);
        self.duals.extend(later.duals);
        self.reports.extend(later.reports);
        self.report.append(later.report);
    }
}

impl Derivatives {
    /// A gradient in the unknowns alone, of the solve that [`iterate_with_duals`](crate::solve::iterate_with_duals) returned.
    pub fn in_unknowns(
        batch: &Batch<'_>,
        unknowns: Vec<f64>,
        (solution, duals): (Solution, Vec<f64>),
        report: DerivativeReport,
    ) -> Self {
        let duals = Signals::trusted(Shape::series(batch.operator.atoms()), duals);
        Self { unknowns, samples: Vec::new(), solution, duals, report }
    }

    fn of_total(batch: &Batch<'_>, total: Contribution) -> Self {
        let Contribution { unknowns, samples, denoised, duals, reports, report } = total;
        let solution = Solution { denoised: Signals::trusted(batch.forward.shape, denoised), reports };
        Self { samples, ..Self::in_unknowns(batch, unknowns, (solution, duals), report) }
    }

    /// Differentiates the blocks in parallel. They are summed in order, so the number of threads changes no bit.
    pub fn sum_over_blocks(batch: &Batch<'_>, work: impl Fn(Range<usize>) -> Contribution + Sync) -> Self {
        let mut total = Contribution::default();
        batch.for_each_block(work, |block| total.append(block, batch.problem));
        Self::of_total(batch, total)
    }

    /// As [`Self::sum_over_blocks`], for work that takes one signal at a time.
    pub fn sum_over_signals(batch: &Batch<'_>, work: impl Fn(usize) -> Contribution + Sync) -> Self {
        let mut total = Contribution::default();
        batch.for_each_signal(work, |signal| total.append(signal, batch.problem));
        Self::of_total(batch, total)
    }

    pub fn is_finite(&self) -> bool {
        self.unknowns.iter().all(|value| value.is_finite()) && self.solution.is_finite()
    }
}
