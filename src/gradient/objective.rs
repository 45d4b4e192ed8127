//! The number that is differentiated, and the sum of its derivatives over panels.

use std::ops::Range;

use crate::scalar::{Scalar, reals};
use crate::signals::{Matrix, Signals};
use crate::solve::{Batch, Report, Solution};

#[derive(Clone, Copy)]
pub(super) enum Objective<'a> {
    /// The mean of `½‖ŵ − w‖²` against these clean signals.
    Loss(&'a Signals),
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
            Self::Linear(cotangent) => cotangent.span(signals).to_vec(),
        }
    }
}

pub(super) struct Derivatives {
    pub weights: Matrix,
    /// Empty in the modes that do not find it.
    pub noisy: Vec<f64>,
    pub solution: Solution,
}

/// One panel's share of the derivatives.
pub(super) struct Share {
    weights: Vec<f64>,
    noisy: Vec<f64>,
    denoised: Vec<f64>,
    reports: Vec<Report>,
}

impl Share {
    pub fn new<S: Scalar>(weights: &[S], noisy: &[S], denoised: &[S], reports: Vec<Report>) -> Self {
        Self { weights: reals(weights), noisy: reals(noisy), denoised: reals(denoised), reports }
    }
}

impl Derivatives {
    pub fn in_weights(batch: &Batch<'_>, weights: Vec<f64>, solution: Solution) -> Self {
        let (rows, columns) = batch.operator.weights().shape();
        Self { weights: Matrix::from_vec(rows, columns, weights), noisy: Vec::new(), solution }
    }

    pub fn from_panels(batch: &Batch<'_>, work: impl Fn(Range<usize>) -> Share + Sync) -> Self {
        let mut weights = vec![0.0; batch.operator.weights().len()];
        let (mut noisy, mut denoised, mut reports) = (Vec::new(), Vec::new(), Vec::new());
        batch.for_each_panel(work, |share| {
            weights.iter_mut().zip(share.weights).for_each(|(total, part)| *total += part);
            noisy.extend(share.noisy);
            denoised.extend(share.denoised);
            reports.extend(share.reports);
        });
        let solution = Solution { denoised: Signals::trusted(batch.noisy.shape(), denoised), reports };
        Self { noisy, ..Self::in_weights(batch, weights, solution) }
    }
}
