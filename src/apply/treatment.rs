//! What to allow for in measured series, and what to make of the fit.

use crate::named::named_enum;

named_enum! {
    /// The kind of noise on a series.
    pub enum Noise {
        /// Independent, and of one level.
        White = "white",
        /// Each error resembles the one before, as in a first-order autoregression.
        Correlated = "correlated",
        /// That of counts, whose variance is their mean.
        Poisson = "poisson",
    }
}

/// The options of [`Regulariser::fit`](crate::Regulariser::fit).
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Treatment {
    pub(super) noise: Noise,
    pub(super) outliers: bool,
    pub(super) separately: bool,
    pub(super) fill: bool,
    pub(super) segments: bool,
}

impl Default for Treatment {
    fn default() -> Self {
        Self { noise: Noise::White, outliers: false, separately: false, fill: false, segments: false }
    }
}

impl Treatment {
    /// White noise of one level for all series, no outliers, and gaps left as they are.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the kind of noise. Counts are fitted after Anscombe's transform, to which λ and σ then refer.
    pub fn noise(self, noise: Noise) -> Self {
        Self { noise, ..self }
    }

    /// Leaves samples that are more than 4σ from the fit out of it, and lists them.
    pub fn outliers(self, outliers: bool) -> Self {
        Self { outliers, ..self }
    }

    /// Gives each series its own σ and λ.
    pub fn separately(self, separately: bool) -> Self {
        Self { separately, ..self }
    }

    /// Gives gaps the value of the fit, and not NaN.
    pub fn fill(self, fill: bool) -> Self {
        Self { fill, ..self }
    }

    /// Lists the pieces of the fit, which only a built-in prior has.
    pub fn segments(self, segments: bool) -> Self {
        Self { segments, ..self }
    }
}
