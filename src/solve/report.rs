//! The result of a solve: its estimates, and a report of how far each is from the minimum.

use crate::error::Result;
use crate::named::named_enum;
use crate::parallel;
use crate::signals::{Shape, Signals};

named_enum! {
    /// Why a solve ended, from best to worst.
    #[derive(PartialOrd, Ord)]
    pub enum Status {
        /// The stopping rule was met.
        Converged = "converged",
        /// The fixed count of iterations ran.
        Counted = "counted",
        /// The stopping rule was not met within the limit. The gap says how far it got; more iterations help.
        IterationLimit = "iteration-limit",
        /// Rounding keeps the gap above the tolerance. More iterations do not help; `f64` or a looser tolerance does.
        Stalled = "stalled",
        /// A solve within the gradient, of a linear system or by Newton's method, reached its cap. The gradient
        /// is inexact, and may not exist. Reverse mode needs no such solve.
        InnerLimit = "inner-limit",
        /// The step size that was given is past the stable limit, and the iterations that were differentiated did not converge.
        Diverged = "diverged",
    }
}

impl Status {
    /// Whether the solve did not converge: it ended without meeting its stopping rule.
    pub fn fell_short(self) -> bool {
        self > Self::Counted
    }
}

/// How one solve went. Under a [`Concave`](crate::Concave) penalty, the gap and the objective are those of the last
/// reweighting iteration, the status is the worst of any, and the iterations are those of all.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// Why the solve ended.
    pub status: Status,
    /// The number of iterations, which is 0 for a direct method.
    pub iterations: usize,
    /// The duality gap, computed in `f64`: the objective is at most this far above its minimum. In plain
    /// denoising it also certifies `‖ŵ − ŵ_exact‖² ≤ 2·gap`.
    pub gap: f64,
    /// The value at `ŵ` of what is minimised: in plain denoising, `½‖y − ŵ‖² + ‖Dᵀŵ‖₁`.
    pub objective: f64,
}

impl Report {
    pub(crate) const EXACT: Self = Self { status: Status::Converged, iterations: 0, gap: 0.0, objective: 0.0 };

    /// The gap as a fraction of the objective.
    pub fn relative_gap(&self) -> f64 {
        if self.objective != 0.0 { self.gap / self.objective.abs() } else { 0.0 }
    }

    /// All the reports in one: the worst status, the most iterations, and the total gap and objective.
    pub(crate) fn total(reports: impl IntoIterator<Item = Self>) -> Self {
        reports.into_iter().fold(Self::EXACT, Self::join)
    }

    /// The report of two independent problems taken together.
    pub(crate) fn join(self, other: Self) -> Self {
        Self {
            status: self.status.max(other.status),
            iterations: self.iterations.max(other.iterations),
            gap: self.gap + other.gap,
            objective: self.objective + other.objective,
        }
    }
}

/// Denoised signals, and how each solve went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The estimates `ŵ`.
    pub denoised: Signals,
    /// One report a signal.
    pub reports: Vec<Report>,
}

/// The solution for one signal.
#[derive(Clone)]
pub(crate) struct Estimate {
    pub values: Vec<f64>,
    pub report: Report,
}

impl Solution {
    pub(crate) fn of_estimates(shape: Shape, estimates: Vec<Estimate>) -> Self {
        let reports = estimates.iter().map(|estimate| estimate.report).collect();
        let mut estimates = estimates.into_iter().map(|estimate| estimate.values);
        // The first vector is reused, so that a single large signal is not copied.
        let mut values = estimates.next().unwrap_or_default();
        estimates.for_each(|more| values.extend(more));
        Self { denoised: Signals::trusted(shape, values), reports }
    }

    pub(crate) fn into_estimates(self) -> Vec<Estimate> {
        if let [report] = self.reports[..] {
            return vec![Estimate { values: self.denoised.into_values(), report }];
        }
        let estimate = |(values, report): (&[f64], Report)| Estimate { values: values.to_vec(), report };
        self.denoised.iter().zip(self.reports).map(estimate).collect()
    }

    /// All reports in one: the worst status, the most iterations, and the total gap and objective.
    pub fn summary(&self) -> Report {
        Report::total(self.reports.iter().copied())
    }

    pub(crate) fn is_finite(&self) -> bool {
        let Report { gap, objective, .. } = self.summary();
        (gap + objective).is_finite()
    }
}

/// Solves each signal by itself, in parallel.
pub(super) fn solve_each(noisy: &Signals, solve: impl Fn(&[f64]) -> Result<Estimate> + Sync) -> Result<Solution> {
    /// Short signals go to a thread in runs of about this many samples, which outweigh the cost of a task.
    const SAMPLES_IN_A_TASK: usize = 4096;
    let runs = noisy.values().chunks(noisy.length() * (SAMPLES_IN_A_TASK / noisy.length()).max(1));
    let solve_run = |run: &[f64]| run.chunks_exact(noisy.length()).map(&solve).collect::<Result<Vec<_>>>();
    Ok(Solution::of_estimates(noisy.shape(), parallel::try_map(runs, solve_run)?.into_iter().flatten().collect()))
}
