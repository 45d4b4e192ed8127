//! When the iterations stop: one rule, for the definition and for its twin.

use serde::{Deserialize, Serialize};

use super::{Certificate, Status};
use crate::error::{Result, ensure, ensure_non_negative};
use crate::scalar::Scalar;

const MOST_ITERATIONS: usize = 10_000_000;
/// The fewest iterations without progress that count as a stall.
const PATIENCE: usize = 256;

/// When to stop iterating. Each signal stops by itself.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Stop {
    /// After exactly this many iterations.
    Count(usize),
    /// When `‖z_k − z_{k−1}‖∞ ≤ tolerance · ‖z_{k−1}‖∞`. This certifies nothing.
    Change {
        /// The relative change.
        tolerance: f64,
        /// The most iterations.
        limit: usize,
    },
    /// When the duality gap is at most `tolerance` times the objective, or lost in `f64`'s rounding.
    /// The penalty counts for at most 32 times the misfit, or once in a signal with extreme values.
    Gap {
        /// The relative gap.
        tolerance: f64,
        /// The most iterations.
        limit: usize,
    },
}

impl Stop {
    /// The paper's rule.
    pub const PAPER: Self = Self::Change { tolerance: 1e-4, limit: 2000 };

    pub(crate) fn limit(self) -> usize {
        match self {
            Self::Count(limit) | Self::Change { limit, .. } | Self::Gap { limit, .. } => limit,
        }
    }

    pub(crate) fn validate(self) -> Result<()> {
        let limit = self.limit();
        ensure!(
            (1..=MOST_ITERATIONS).contains(&limit),
            "{limit} iterations are out of range; ask for 1 to {MOST_ITERATIONS}"
        );
        match self {
            Self::Count(_) => Ok(()),
            Self::Change { tolerance, .. } | Self::Gap { tolerance, .. } => {
                ensure_non_negative("the tolerance", tolerance)
            }
        }
    }

    /// The gap costs an iteration to find, so it is looked at first at once, and then every so often.
    pub(crate) fn looks_at(self, iteration: usize) -> bool {
        matches!(self, Self::Gap { limit, .. } if iteration == 1 || iteration.is_multiple_of(16) || iteration == limit)
    }
}

/// Applies a [`Stop`] to one signal.
#[derive(Clone)]
pub(crate) struct StoppingCriterion {
    stop: Stop,
    least_gap: f64,
    improved_at: usize,
}

impl StoppingCriterion {
    pub fn new(stop: Stop) -> Self {
        Self { stop, least_gap: f64::INFINITY, improved_at: 0 }
    }

    /// Why the solve ends at this iteration, if it does. `has_settled` is asked only under [`Stop::Change`],
    /// and `certificate` is given where the stop [looks](Stop::looks_at).
    pub fn verdict(
        &mut self,
        iteration: usize,
        has_settled: impl FnOnce(f64) -> bool,
        certificate: Option<&Certificate>,
    ) -> Option<Status> {
        let early = match (self.stop, certificate) {
            (Stop::Count(count), _) => return (iteration == count).then_some(Status::Counted),
            (Stop::Change { tolerance, .. }, _) => has_settled(tolerance).then_some(Status::Converged),
            (Stop::Gap { tolerance, .. }, Some(found)) if found.meets(tolerance) => Some(Status::Converged),
            (_, found) => found.is_some_and(|found| self.has_stalled(iteration, found)).then_some(Status::Stalled),
        };
        early.or((iteration == self.stop.limit()).then_some(Status::IterationLimit))
    }

    fn has_stalled(&mut self, iteration: usize, certificate: &Certificate) -> bool {
        if certificate.gap < 0.9 * self.least_gap {
            (self.least_gap, self.improved_at) = (certificate.gap, iteration);
        }
        let waited = iteration - self.improved_at >= PATIENCE.max(iteration / 2);
        !certificate.gap.is_finite() || (waited && certificate.may_be_rounding())
    }
}

/// The paper's test, written without a division so that zeros pass it. `size` is at least
/// `‖previous‖∞`, if the caller knows that, and lets most calls fail at their first entries.
pub(crate) fn has_settled<S: Scalar>(values: &[S], previous: &[S], tolerance: f64, size: Option<f64>) -> bool {
    let moved_at_most = |size: f64| {
        values.iter().zip(previous).all(|(new, old)| (new.real() - old.real()).abs() <= tolerance * size + 1e-13)
    };
    size.is_none_or(moved_at_most) && moved_at_most(previous.iter().fold(0.0, |size, old| old.real().abs().max(size)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn end(gap_at: impl Fn(f64) -> f64, worst_floor: f64) -> Option<(usize, Status)> {
        let stop = Stop::Gap { tolerance: 1e-6, limit: 5000 };
        let mut criterion = StoppingCriterion::new(stop);
        (1..).filter(|&k| stop.looks_at(k)).find_map(|k| {
            let certificate = Certificate { gap: gap_at(k as f64), misfit: 1.0, worst_floor, ..Certificate::default() };
            Some((k, criterion.verdict(k, |_| false, Some(&certificate))?))
        })
    }

    #[test]
    fn a_stall_is_told_from_slow_progress() {
        assert_eq!(end(|k| 1.0 / (k * k), 1e-3), Some((1008, Status::Converged)));
        assert_eq!(end(|k| 1.0 / k.sqrt(), 1e-3), Some((5000, Status::IterationLimit)));
        assert_eq!(end(|_| 1e-3, 1e-12), Some((5000, Status::IterationLimit)));
        assert_eq!(end(|_| 1e-3, 1e-3), Some((272, Status::Stalled)));
    }
}
