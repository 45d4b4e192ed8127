//! The modes of differentiation, and when each stops its solve by default.

use crate::named::named_enum;
use crate::problem::Problem;
use crate::solve::Stop;

/// The limit on the iterations of a solve to a tolerance.
pub(super) const MAX_CONVERGING_ITERATIONS: usize = 200_000;

named_enum! {
    /// How to differentiate.
    ///
    /// Each mode has a default stop. On other problems than the paper's, a gap of 1e-5 replaces the paper's rule. Under a
    /// concave penalty each round takes a fixed count of iterations instead: an image model's own, or else 200.
    pub enum Mode {
        /// Tangents carried through the iterations, one for each weight. Stops by the paper's rule.
        Forward = "forward",
        /// The adjoint of the iterations, at the cost of three solves. Stops by the paper's rule.
        Reverse = "reverse",
        /// The gradient of the exact denoiser, from its solution alone. Finishes the solve directly and certifies the result,
        /// or if the problem is too large, solves to a gap of 1e-12. In training it takes a rough solve and a ridge instead.
        Implicit = "implicit",
        /// The gradient of the denoiser with a smoothed ℓ1 norm (Peyré and Fadili), in f64.
        Smoothed = "smoothed",
        /// Central differences of the iterations, for checking. Stops by the paper's rule.
        FiniteDifference = "finite-difference",
        /// The gradient of the denoiser with ℓ1 relaxed to Huber's function (Sprechmann et al.), in f64.
        Relaxed = "relaxed",
        /// The adjoint of the solution, iterated alongside the solve with no tape (Griewank and Faure). Stops by the paper's rule.
        Piggyback = "piggyback",
    }
}

impl Mode {
    /// Whether the mode replaces `|u|` by a smooth surrogate of width ε, and solves by Newton's method.
    pub(crate) fn has_epsilon(self) -> bool {
        matches!(self, Self::Smoothed | Self::Relaxed)
    }

    /// Whether the mode differentiates the iterations themselves.
    pub(crate) fn is_unrolled(self) -> bool {
        matches!(self, Self::Forward | Self::Reverse | Self::FiniteDifference)
    }

    /// The default stop on the paper's problem.
    pub(crate) fn default_stop(self) -> Stop {
        match self {
            Self::Forward | Self::Reverse | Self::FiniteDifference | Self::Piggyback => Stop::PAPER,
            Self::Implicit => Stop::Gap { tolerance: 1e-12, limit: MAX_CONVERGING_ITERATIONS },
            // These iterations only give Newton's method its start.
            Self::Smoothed | Self::Relaxed => Stop::Count(100),
        }
    }

    /// The default stop on any problem. The paper's rule suits only the paper's problem, because elsewhere the steps can be
    /// small while the solution is still far away.
    pub(super) fn default_stop_on(self, problem: &Problem) -> Stop {
        match (self.default_stop(), problem.penalty.weight_function) {
            (Stop::PAPER, Some(weight_function)) => Stop::Count(weight_function.iterations.unwrap_or(200)),
            (Stop::PAPER, _) if !problem.is_plain() => Stop::Gap { tolerance: 1e-5, limit: 20_000 },
            (stop, _) => stop,
        }
    }
}
