//! What a solve can say of its result.

use crate::named::named_enum;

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
    }
}

impl Status {
    /// Whether the result is less than was asked for.
    pub fn fell_short(self) -> bool {
        self > Self::Counted
    }
}

/// How one solve went. Under a [`Concave`](crate::Concave) penalty, the gap and the objective are those of the last
/// round, the status is the worst of any, and the iterations are those of all.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// Why it ended.
    pub status: Status,
    /// The iterations it took: 0 for a direct method.
    pub iterations: usize,
    /// The duality gap, computed in `f64`: the objective is at most this far above its minimum. In plain
    /// denoising it also certifies `‖ŵ − ŵ_exact‖² ≤ 2·gap`.
    pub gap: f64,
    /// The value at `ŵ` of what is minimised: in plain denoising, `½‖y − ŵ‖² + ‖Dᵀŵ‖₁`.
    pub objective: f64,
}

impl Report {
    pub(crate) const EXACT: Self = Self { status: Status::Converged, iterations: 0, gap: 0.0, objective: 0.0 };

    /// The gap as a share of the objective.
    pub fn relative_gap(&self) -> f64 {
        if self.objective != 0.0 { self.gap / self.objective.abs() } else { 0.0 }
    }

    /// The report of rounds that this one ends.
    pub(crate) fn after(self, earlier: Self) -> Self {
        Self { status: self.status.max(earlier.status), iterations: self.iterations + earlier.iterations, ..self }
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
