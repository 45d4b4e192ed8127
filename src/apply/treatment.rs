//! What to allow for in measurements, and what to make of the fit.

use crate::measurement::UNBOUNDED;
use crate::named::named_enum;

named_enum! {
    /// The kind of noise.
    pub enum Noise {
        /// Independent, and of one level.
        White = "white",
        /// Each error resembles the one before, as in a first-order autoregression.
        Correlated = "correlated",
        /// That of counts, whose variance is their mean.
        Poisson = "poisson",
    }
}

/// The options of [`Regulariser::fit`](crate::Regulariser::fit) and [`Regulariser::restore`](crate::Regulariser::restore).
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Treatment {
    pub(super) noise: Noise,
    pub(super) outliers: bool,
    pub(super) separately: bool,
    pub(super) fill: bool,
    pub(super) segments: bool,
    pub(super) range: [f64; 2],
    pub(super) volume: bool,
}

impl Default for Treatment {
    fn default() -> Self {
        Self {
            noise: Noise::White,
            outliers: false,
            separately: false,
            fill: false,
            segments: false,
            range: UNBOUNDED,
            volume: false,
        }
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

    /// Leaves samples that are more than 4σ from the fit out of it, and lists them. In a restoration, they are
    /// those that are 5σ from their neighbours.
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

    /// Holds the result between two values, of which either may be infinite.
    pub fn range(self, low: f64, high: f64) -> Self {
        Self { range: [low, high], ..self }
    }

    /// Takes grey images as the pages of one volume, across which total variation acts as it does within them.
    pub fn volume(self, volume: bool) -> Self {
        Self { volume, ..self }
    }
}
