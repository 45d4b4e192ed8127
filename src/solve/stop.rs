//! When FISTA stops, and what it can say of its result.

use serde::{Deserialize, Serialize};

use crate::error::{Result, ensure, ensure_non_negative};
use crate::scalar::Scalar;
use crate::simd::Real;

const MOST_ITERATIONS: usize = 10_000_000;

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
    /// When the duality gap is at most `tolerance` times the objective, or lost in rounding.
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
    pub(crate) fn gap_tolerance_at(self, iteration: usize) -> Option<f64> {
        match self {
            Self::Gap { tolerance, limit } if iteration == 1 || iteration.is_multiple_of(16) || iteration == limit => {
                Some(tolerance)
            }
            _ => None,
        }
    }

    pub(crate) fn status_at_limit(self) -> Status {
        if let Self::Count(_) = self { Status::Counted } else { Status::IterationLimit }
    }
}

/// The paper's test, written without a division so that `z = 0` passes it.
pub(crate) fn has_settled<S: Scalar>(z: &[S], previous: &[S], tolerance: f64) -> bool {
    let moved_at_most =
        |bound: f64| z.iter().zip(previous).all(|(new, old)| (new.real() - old.real()).abs() <= bound + 1e-13);
    // A dual that stays within 1 + tolerance of the box fails this first test at its first entries.
    moved_at_most(tolerance * (1.0 + tolerance))
        && moved_at_most(tolerance * previous.iter().fold(0.0, |size, old| old.real().abs().max(size)))
}

/// Why a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Status {
    /// The stopping rule was met.
    Converged,
    /// The fixed count of iterations ran.
    Counted,
    /// The stopping rule was not met within the limit. The gap says how far it got.
    IterationLimit,
}

/// How one solve went.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// Why it ended.
    pub status: Status,
    /// The iterations it took: 0 for a direct method.
    pub iterations: usize,
    /// The duality gap, which certifies `‖ŵ − ŵ_exact‖² ≤ 2·gap`.
    pub gap: f64,
    /// The value of `½‖y − ŵ‖² + ‖Dᵀŵ‖₁`.
    pub objective: f64,
}

impl Report {
    pub(crate) const EXACT: Self = Self { status: Status::Converged, iterations: 0, gap: 0.0, objective: 0.0 };

    /// The gap as a share of the objective.
    pub fn relative_gap(&self) -> f64 {
        if self.objective > 0.0 { self.gap / self.objective } else { 0.0 }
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

/// The duality gap of a dual point `z`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Certificate {
    pub gap: f64,
    pub objective: f64,
    /// The largest magnitude in `y` or `ŵ`.
    pub size: f64,
}

impl Certificate {
    /// From the signal `y`, its estimate `ŵ = y − Dz`, and `u = Dᵀŵ`.
    pub fn new<S: Scalar>(noisy: &[S], denoised: &[S], z: &[S], u: &[S]) -> Self {
        let mut certificate = Self::default();
        z.iter().zip(u).for_each(|(z, u)| certificate.add_atom(z.real(), u.real()));
        noisy.iter().zip(denoised).for_each(|(y, w)| certificate.add_sample(y.real(), w.real(), 0.0));
        certificate
    }

    #[inline]
    pub fn add_atom(&mut self, z: f64, u: f64) {
        self.gap += u.abs() - z * u;
        self.objective += u.abs();
    }

    /// `mismatch` is `ŵ − (y − Dz)`, for solvers that hold `ŵ` apart from `z`.
    #[inline]
    pub fn add_sample(&mut self, noisy: f64, denoised: f64, mismatch: f64) {
        self.gap += 0.5 * mismatch * mismatch;
        self.objective += 0.5 * (noisy - denoised) * (noisy - denoised);
        self.size = self.size.max(noisy.abs().max(denoised.abs()));
    }

    /// `rounding` is the gap that rounding alone leaves on a signal of size 1: see [`rounding`].
    pub fn meets(self, tolerance: f64, rounding: f64) -> bool {
        self.gap <= tolerance * self.objective + rounding * self.size
    }

    pub fn report(self, status: Status, iterations: usize) -> Report {
        Report { status, iterations, gap: self.gap, objective: self.objective }
    }
}

/// From the sum of the magnitudes of the dictionary's entries.
pub(crate) fn rounding<T: Real>(mass: f64) -> f64 {
    2.0 * T::EPSILON.real() * mass
}
