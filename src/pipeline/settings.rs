//! The public settings of a denoising or a restoration: its strength, and its treatment of the data.

use crate::measurement::UNBOUNDED;
use crate::named::named_enum;
use crate::penalty::PenaltyKind;

/// The regularisation weight λ, the noise level σ and the penalty, as far as they are known. The rest is estimated.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Strength {
    /// The regularisation weight λ, which multiplies the dictionary.
    pub lambda: Option<f64>,
    /// The standard deviation of the noise.
    pub sigma: Option<f64>,
    /// After an [automatic λ](Self::automatic_lambda), the [error that is expected](crate::Choice::expected_error).
    pub expected_error: Option<f64>,
    /// Under [correlated noise](crate::Noise::Correlated), the correlation that was found between neighbours.
    pub correlation: Option<f64>,
    /// The factor on a concave penalty's thresholds. A penalty that was not learned has half its slope at a response of
    /// 1, before λ, so for total variation this is the height of the jump at which the slope halves.
    pub threshold: Option<f64>,
    pub(crate) penalty: Option<PenaltyKind>,
    pub(crate) rounds: Option<usize>,
    pub(crate) chooses_lambda: bool,
}

impl Strength {
    /// A strength of which nothing is known.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets λ.
    #[must_use]
    pub fn lambda(self, lambda: impl Into<Option<f64>>) -> Self {
        Self { lambda: lambda.into(), ..self }
    }

    /// Has λ chosen by SURE, unless it is set, for a model or a dictionary too. Unless σ is
    /// set, it is then estimated from the signals, and not taken from the model.
    #[must_use]
    pub fn automatic_lambda(self) -> Self {
        Self { chooses_lambda: true, ..self }
    }

    /// Sets the penalty, which is otherwise a model's own, or ℓ1. For a concave one that was not learned, λ is its
    /// slope at zero, and λ and the threshold are chosen by SURE unless they are set.
    #[must_use]
    pub fn penalty(self, penalty: impl Into<Option<PenaltyKind>>) -> Self {
        Self { penalty: penalty.into(), ..self }
    }

    /// Sets a concave penalty's threshold.
    #[must_use]
    pub fn threshold(self, threshold: impl Into<Option<f64>>) -> Self {
        Self { threshold: threshold.into(), ..self }
    }

    /// Sets the number of reweighting iterations of a concave penalty. The default is a model's own, or 4.
    #[must_use]
    pub fn rounds(self, rounds: impl Into<Option<usize>>) -> Self {
        Self { rounds: rounds.into(), ..self }
    }

    /// Sets σ.
    #[must_use]
    pub fn sigma(self, sigma: impl Into<Option<f64>>) -> Self {
        Self { sigma: sigma.into(), ..self }
    }
}

named_enum! {
    /// The kind of noise.
    pub enum Noise {
        /// Independent, and of one level.
        White = "white",
        /// Each error resembles the one before, as in a first-order autoregression.
        Correlated = "correlated",
        /// The noise of counts, whose variance is their mean.
        Poisson = "poisson",
    }
}

/// What to allow for in the data, and what to return: the options of [`Regulariser::fit`](crate::Regulariser::fit) and [`Regulariser::restore`](crate::Regulariser::restore).
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Treatment {
    pub(crate) noise: Noise,
    pub(crate) outliers: bool,
    pub(crate) separately: bool,
    pub(crate) fill: bool,
    pub(crate) segments: bool,
    pub(crate) range: [f64; 2],
    pub(crate) volume: bool,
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

    /// Leaves samples that are more than 4σ from the fit out of it, and lists them. In an image or under a blur,
    /// they are the samples that are 5σ from their neighbours.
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

    /// Sets a box constraint, which holds the result between two values, of which either may be infinite.
    pub fn range(self, low: f64, high: f64) -> Self {
        Self { range: [low, high], ..self }
    }

    /// Takes grey images as the slices of one volume, across which total variation acts as it does within them.
    pub fn volume(self, volume: bool) -> Self {
        Self { volume, ..self }
    }
}
