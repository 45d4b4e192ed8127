//! When an iterative solve stops: the stopping rules, their default tolerances, and the criterion that applies them.

use serde::{Deserialize, Serialize};

use super::{Certificate, Status};
use crate::error::{Result, ensure, ensure_non_negative};
use crate::scalar::Scalar;
use crate::signals::Shape;

const MAX_ITERATIONS: usize = 10_000_000;
/// Computing the gap costs as much as an iteration, so it is done only once in this many.
const GAP_INTERVAL: usize = 16;
/// A solve has stalled once its gap has not fallen by a tenth in this many iterations, or in half of all so far.
const STALL_ITERATIONS: usize = 256;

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
    /// The rule of the paper's experiments, with a limit of our own. Its listing of Algorithm 1 has a fixed count instead.
    pub const PAPER: Self = Self::Change { tolerance: 1e-4, limit: 2000 };

    pub(crate) fn limit(self) -> usize {
        match self {
            Self::Count(limit) | Self::Change { limit, .. } | Self::Gap { limit, .. } => limit,
        }
    }

    pub(crate) fn validate(self) -> Result<()> {
        let limit = self.limit();
        ensure!(
            (1..=MAX_ITERATIONS).contains(&limit),
            "{limit} iterations are out of range; ask for 1 to {MAX_ITERATIONS}"
        );
        match self {
            Self::Count(_) => Ok(()),
            Self::Change { tolerance, .. } | Self::Gap { tolerance, .. } => {
                ensure_non_negative("the tolerance", tolerance)
            }
        }
    }

    /// The number of times that the gap is computed in a solve of this many iterations.
    pub(crate) fn gap_checks_in(self, iterations: usize) -> usize {
        if matches!(self, Self::Gap { .. }) { 1 + iterations / GAP_INTERVAL } else { 0 }
    }

    /// Whether the gap is computed after this iteration.
    pub(crate) fn checks_gap_at(self, iteration: usize) -> bool {
        matches!(self, Self::Gap { limit, .. } if iteration == 1 || iteration.is_multiple_of(GAP_INTERVAL) || iteration == limit)
    }
}

/// What the data term of a problem is like, which decides how informative its duality gap is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum DataTermKind {
    /// Every sample is measured, so that the data term is strongly convex, or the problem is a user's own.
    Denoising,
    /// Samples are measured directly, and the few gaps matter less than the noise.
    FewGaps,
    /// A blur, many gaps, or any other forward operator.
    Inverse,
}

/// The default relative duality gap, for a signal of this shape and a dictionary with this many filters.
///
/// The gap of an image falls slowly, long after the image has stopped changing, and with many filters most of it lies in
/// duals that hardly move the image. In a restoration the gap also gives the data term no credit for its curvature. So
/// the looser values are those beyond which the PSNR of training images no longer improved.
pub(super) fn default_tolerance(kind: DataTermKind, shape: Shape, filters: usize) -> f64 {
    /// A restoration with at most this many samples of a series, or atoms of an image, is cheap to solve tightly.
    const SMALL: usize = 4096;
    use DataTermKind::{Denoising, FewGaps, Inverse};
    if !shape.is_image() {
        return if kind == Denoising || shape.size() <= SMALL { 1e-6 } else { 1e-4 };
    }
    match (kind, filters) {
        (Denoising, ..=4) => 1e-4,
        (Denoising, _) => 6e-3,
        _ if shape.size() * filters <= SMALL => 1e-5,
        (FewGaps, ..=4) => 1e-3,
        (FewGaps, _) | (Inverse, ..=4) => 2e-2,
        (Inverse, _) => 1e-1,
    }
}

/// Applies a [`Stop`] to one signal.
#[derive(Clone)]
pub(crate) struct StoppingCriterion {
    stop: Stop,
    smallest_gap: f64,
    improved_at: usize,
}

impl StoppingCriterion {
    pub fn new(stop: Stop) -> Self {
        Self { stop, smallest_gap: f64::INFINITY, improved_at: 0 }
    }

    /// Why the solve ends at this iteration, if it does. `is_change_small` is asked only under [`Stop::Change`],
    /// and `certificate` is given where the stop [checks the gap](Stop::checks_gap_at).
    pub fn status(
        &mut self,
        iteration: usize,
        is_change_small: impl FnOnce(f64) -> bool,
        certificate: Option<&Certificate>,
    ) -> Option<Status> {
        let early = match (self.stop, certificate) {
            (Stop::Count(count), _) => return (iteration == count).then_some(Status::Counted),
            (Stop::Change { tolerance, .. }, _) => is_change_small(tolerance).then_some(Status::Converged),
            (Stop::Gap { tolerance, .. }, Some(found)) if found.meets(tolerance) => Some(Status::Converged),
            (_, found) => found.is_some_and(|found| self.has_stalled(iteration, found)).then_some(Status::Stalled),
        };
        early.or((iteration == self.stop.limit()).then_some(Status::IterationLimit))
    }

    fn has_stalled(&mut self, iteration: usize, certificate: &Certificate) -> bool {
        if certificate.gap < 0.9 * self.smallest_gap {
            (self.smallest_gap, self.improved_at) = (certificate.gap, iteration);
        }
        let waited = iteration - self.improved_at >= STALL_ITERATIONS.max(iteration / 2);
        !certificate.gap.is_finite() || (waited && certificate.may_be_rounding())
    }
}

/// The paper's test `‖values − previous‖∞ ≤ tolerance · ‖previous‖∞`, written without a division so that zeros pass it.
/// `size` is a bound on `‖previous‖∞`, if the caller knows one, and lets most calls fail at their first entries.
pub(crate) fn is_change_small<S: Scalar>(values: &[S], previous: &[S], tolerance: f64, size: Option<f64>) -> bool {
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
        (1..).filter(|&k| stop.checks_gap_at(k)).find_map(|k| {
            let certificate = Certificate { gap: gap_at(k as f64), misfit: 1.0, worst_floor, ..Certificate::default() };
            Some((k, criterion.status(k, |_| false, Some(&certificate))?))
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
