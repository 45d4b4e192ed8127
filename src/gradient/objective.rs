//! The function of the estimates `ŵ` that is differentiated, and the sum of its derivatives over a batch.

use std::ops::Range;

use crate::linear::combine;
use crate::scalar::{Scalar, reals};
use crate::signals::Signals;
use crate::simd::add_scaled;
use crate::solve::{Batch, Report, Solution};

#[derive(Clone, Copy)]
pub(super) enum Objective<'a> {
    /// The mean of `½‖ŵ − w‖²` over the clean signals `w`. Any weights on the samples come with the reciprocal of their mean.
    Loss { clean: &'a Signals, loss_weights: Option<(&'a Signals, f64)> },
    /// The inner product of `ŵ` with this cotangent.
    Linear(&'a Signals),
}

impl Objective<'_> {
    /// The objective's gradient in the estimates of these signals.
    pub fn cotangent(self, signals: &Range<usize>, denoised: &[f64]) -> Vec<f64> {
        match self {
            Self::Linear(cotangent) => cotangent.span(signals).to_vec(),
            Self::Loss { clean, loss_weights } => {
                let per_signal = 1.0 / clean.count() as f64;
                let slopes = combine(denoised, clean.span(signals), |estimate, clean| (estimate - clean) * per_signal);
                let Some((weights, normaliser)) = loss_weights else { return slopes };
                combine(&slopes, weights.span(signals), |slope, weight| slope * weight * normaliser)
            }
        }
    }
}

pub(super) struct Derivatives {
    /// The gradient in the weights, followed by that in the penalty's parameters.
    pub unknowns: Vec<f64>,
    /// The gradient in the noisy signals. Forward mode and finite differences leave it empty.
    pub noisy: Vec<f64>,
    pub solution: Solution,
}

/// What some consecutive signals contribute to the [`Derivatives`].
#[derive(Default)]
pub(super) struct Contribution {
    unknowns: Vec<f64>,
    noisy: Vec<f64>,
    denoised: Vec<f64>,
    reports: Vec<Report>,
}

impl Contribution {
    pub fn new<S: Scalar>(unknowns: &[S], noisy: &[S], denoised: &[S], reports: Vec<Report>) -> Self {
        Self { unknowns: reals(unknowns), noisy: reals(noisy), denoised: reals(denoised), reports }
    }

    fn append(&mut self, later: Self) {
        if self.unknowns.is_empty() {
            self.unknowns = later.unknowns;
        } else {
            add_scaled(&mut self.unknowns, 1.0, &later.unknowns);
        }
        self.noisy.extend(later.noisy);
        self.denoised.extend(later.denoised);
        self.reports.extend(later.reports);
    }
}

impl Derivatives {
    /// Differentiates the blocks in parallel. They are summed in order, so the number of threads changes no bit.
    pub fn sum_over_blocks(batch: &Batch<'_>, work: impl Fn(Range<usize>) -> Contribution + Sync) -> Self {
        let mut total = Contribution::default();
        batch.for_each_block(work, |block| total.append(block));
        let solution =
            Solution { denoised: Signals::trusted(batch.forward.shape, total.denoised), reports: total.reports };
        Self { unknowns: total.unknowns, noisy: total.noisy, solution }
    }

    pub fn sum_over_signals(batch: &Batch<'_>, work: impl Fn(usize) -> Contribution + Sync) -> Self {
        Self::sum_over_blocks(batch, |signals| {
            let mut total = Contribution::default();
            signals.for_each(|signal| total.append(work(signal)));
            total
        })
    }
}
