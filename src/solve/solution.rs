//! What a solve returns.

use super::Report;
use crate::error::Result;
use crate::parallel;
use crate::signals::{Shape, Signals};

/// Denoised signals, and how each solve went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The estimates `ŵ`.
    pub denoised: Signals,
    /// One report a signal.
    pub reports: Vec<Report>,
}

/// The solution for one series.
pub(crate) struct Estimate {
    pub values: Vec<f64>,
    pub report: Report,
}

impl Estimate {
    pub(super) fn append_to(self, output: &mut Vec<f64>) -> Report {
        output.extend(self.values);
        self.report
    }
}

impl Solution {
    pub(crate) fn of_estimates(shape: Shape, estimates: Vec<Estimate>) -> Self {
        let reports = estimates.iter().map(|estimate| estimate.report).collect();
        let values = estimates.into_iter().flat_map(|estimate| estimate.values).collect();
        Self { denoised: Signals::trusted(shape, values), reports }
    }

    pub(super) fn into_estimates(self) -> Vec<Estimate> {
        let estimate = |(values, report): (&[f64], Report)| Estimate { values: values.to_vec(), report };
        self.denoised.iter().zip(self.reports).map(estimate).collect()
    }

    /// All reports in one: the worst status, the most iterations, and the total gap and objective.
    pub fn summary(&self) -> Report {
        self.reports.iter().copied().fold(Report::EXACT, Report::join)
    }

    pub(crate) fn is_finite(&self) -> bool {
        let Report { gap, objective, .. } = self.summary();
        (gap + objective).is_finite()
    }
}

/// Solves each signal on its own. `solve` appends its solution to the vector.
pub(super) fn one_by_one(
    noisy: &Signals,
    solve: impl Fn(&[f64], &mut Vec<f64>) -> Result<Report> + Sync,
) -> Result<Solution> {
    let solve_run = |run: &[f64]| -> Result<(Vec<f64>, Vec<Report>)> {
        let mut denoised = Vec::with_capacity(run.len());
        let reports = run.chunks_exact(noisy.length()).map(|y| solve(y, &mut denoised)).collect::<Result<_>>()?;
        Ok((denoised, reports))
    };
    let runs = noisy.values().chunks(noisy.length() * (4096 / noisy.length()).max(1));
    let mut runs = parallel::try_map(runs, solve_run)?.into_iter();
    let (mut denoised, mut reports) = runs.next().unwrap_or_default();
    for (more_denoised, more_reports) in runs {
        denoised.extend(more_denoised);
        reports.extend(more_reports);
    }
    Ok(Solution { denoised: Signals::trusted(noisy.shape(), denoised), reports })
}
