//! The number that is differentiated, and the sum of its derivatives over panels.

use std::ops::Range;

use crate::scalar::{Scalar, reals};
use crate::signals::Signals;
use crate::simd::add_scaled;
use crate::solve::{Batch, Report, Solution};

#[derive(Clone, Copy)]
pub(super) enum Objective<'a> {
    /// The mean of `½‖ŵ − w‖²` against these clean signals.
    Loss(&'a Signals),
    /// The same with a weight on each sample, and a factor on all.
    Emphasised(&'a Signals, &'a Signals, f64),
    /// `⟨cotangent, ŵ⟩`
    Linear(&'a Signals),
}

impl Objective<'_> {
    /// The gradient in the given signals' estimates.
    pub fn cotangent<S: Scalar>(self, signals: &Range<usize>, denoised: &[S]) -> Vec<f64> {
        match self {
            Self::Loss(clean) => {
                let share = 1.0 / clean.count() as f64;
                denoised
                    .iter()
                    .zip(clean.span(signals))
                    .map(|(estimate, clean)| (estimate.real() - clean) * share)
                    .collect()
            }
            Self::Emphasised(clean, loss_weights, scale) => {
                let plain = Self::Loss(clean).cotangent(signals, denoised);
                plain
                    .into_iter()
                    .zip(loss_weights.span(signals))
                    .map(|(slope, weight)| slope * weight * scale)
                    .collect()
            }
            Self::Linear(cotangent) => cotangent.span(signals).to_vec(),
        }
    }
}

pub(super) struct Derivatives {
    /// In the weights, and then in the penalty's parameters.
    pub unknowns: Vec<f64>,
    /// Empty in the modes that do not find it.
    pub noisy: Vec<f64>,
    pub solution: Solution,
}

/// Some signals' share of the derivatives.
#[derive(Default)]
pub(super) struct Share {
    unknowns: Vec<f64>,
    noisy: Vec<f64>,
    denoised: Vec<f64>,
    reports: Vec<Report>,
}

impl Share {
    pub fn new<S: Scalar>(unknowns: &[S], noisy: &[S], denoised: &[S], reports: Vec<Report>) -> Self {
        Self { unknowns: reals(unknowns), noisy: reals(noisy), denoised: reals(denoised), reports }
    }

    fn add(&mut self, later: Self) {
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
    pub fn in_unknowns(unknowns: Vec<f64>, solution: Solution) -> Self {
        Self { unknowns, noisy: Vec::new(), solution }
    }

    pub fn from_panels(batch: &Batch<'_>, work: impl Fn(Range<usize>) -> Share + Sync) -> Self {
        let mut total = Share::default();
        batch.for_each_block(work, |share| total.add(share));
        let Share { unknowns, noisy, denoised, reports } = total;
        Self {
            unknowns,
            noisy,
            solution: Solution { denoised: Signals::trusted(batch.forward.shape, denoised), reports },
        }
    }

    pub fn from_signals(batch: &Batch<'_>, work: impl Fn(usize) -> Share + Sync) -> Self {
        Self::from_panels(batch, |signals| {
            let mut total = Share::default();
            signals.for_each(|signal| total.add(work(signal)));
            total
        })
    }
}
