//! The ways to differentiate.

use crate::named::named_enum;
use crate::solve::Stop;

named_enum! {
    /// How to differentiate.
    pub enum Mode {
        /// Tangents carried through the iterations, one for each weight. Stops by the paper's rule.
        Forward = "forward",
        /// The adjoint of the iterations, at the cost of three solves. Stops by the paper's rule.
        Reverse = "reverse",
        /// The gradient of the exact denoiser, from its solution alone. Solves to a gap of 1e-12.
        Implicit = "implicit",
        /// The gradient of the denoiser with a smoothed ℓ1 norm (Peyré and Fadili), in f64.
        Smoothed = "smoothed",
        /// Central differences of the iterations, for checking. Stops by the paper's rule.
        FiniteDifference = "finite-difference",
    }
}

impl Mode {
    pub(crate) fn default_stop(self) -> Stop {
        match self {
            Self::Forward | Self::Reverse | Self::FiniteDifference => Stop::PAPER,
            Self::Implicit => Stop::Gap { tolerance: 1e-12, limit: 200_000 },
            // Only a start for Newton's method.
            Self::Smoothed => Stop::Count(100),
        }
    }
}
