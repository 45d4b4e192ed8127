//! What a solve returns.

use super::Report;
use crate::signals::Signals;

/// Denoised signals, and how each solve went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The estimates `ŵ`.
    pub denoised: Signals,
    /// One report a signal.
    pub reports: Vec<Report>,
}

impl Solution {
    /// All reports in one: the worst status, the most iterations, and the total gap and objective.
    pub fn summary(&self) -> Report {
        self.reports.iter().copied().fold(Report::EXACT, Report::join)
    }
}
