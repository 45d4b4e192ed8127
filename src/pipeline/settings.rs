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
    /// The standard deviation of the noise. Where there is a [gain](Self::gain), it is that at the offset: the read noise.
    pub sigma: Option<f64>,
    /// After an [automatic λ](Self::automatic_lambda), the [error that is expected](crate::Choice::expected_error).
    pub expected_error: Option<f64>,
    /// The correlation of the noise between neighbouring samples.
    pub correlation: Option<f64>,
    /// What one count adds to a value, if the noise grows with the level. The variance is then
    /// `σ² + gain · (level − offset)`, and λ refers to the values after Anscombe's transform.
    pub gain: Option<f64>,
    /// The level at which there are no counts.
    pub offset: Option<f64>,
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

    /// Sets the correlation, from 0 to 0.99.
    #[must_use]
    pub fn correlation(self, correlation: impl Into<Option<f64>>) -> Self {
        Self { correlation: correlation.into(), ..self }
    }

    /// Sets the gain.
    #[must_use]
    pub fn gain(self, gain: impl Into<Option<f64>>) -> Self {
        Self { gain: gain.into(), ..self }
    }

    /// Sets the offset.
    #[must_use]
    pub fn offset(self, offset: impl Into<Option<f64>>) -> Self {
        Self { offset: offset.into(), ..self }
    }

    /// Whether the noise was estimated, or given, and is nil.
    pub(crate) fn has_no_noise(self) -> bool {
        self.sigma == Some(0.0) && self.gain.is_none()
    }
}

named_enum! {
    /// The kind of noise.
    pub enum Noise {
        /// Whatever the data clearly show: growth with the level, correlation, spikes, and a level for each signal.
        Auto = "auto",
        /// Independent, and of one level.
        White = "white",
        /// Each error resembles its neighbours.
        Correlated = "correlated",
        /// The noise of counts or photons, whose variance grows with the level.
        Poisson = "poisson",
    }
}

/// What to allow for in the data, and what to return: the options of [`Regulariser::fit`](crate::Regulariser::fit) and [`Regulariser::restore`](crate::Regulariser::restore).
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Treatment {
    pub(crate) noise: Option<Noise>,
    pub(crate) outliers: bool,
    pub(crate) separately: bool,
    pub(crate) fill: bool,
    pub(crate) segments: bool,
    pub(crate) range: [f64; 2],
    pub(crate) volume: bool,
    pub(crate) period: Option<f64>,
    pub(crate) missing_codes: bool,
}

impl Default for Treatment {
    fn default() -> Self {
        Self {
            noise: None,
            outliers: false,
            separately: false,
            fill: false,
            segments: false,
            range: UNBOUNDED,
            volume: false,
            period: None,
            missing_codes: true,
        }
    }
}

impl Treatment {
    /// The noise is [found from the data](Noise::Auto), or is white if λ or σ is set. Gaps are left as they are.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the kind of noise.
    pub fn noise(self, noise: impl Into<Option<Noise>>) -> Self {
        Self { noise: noise.into(), ..self }
    }

    /// Takes series as angles that wrap around at this period, such as 360. The fit is wrapped as they were.
    pub fn period(self, period: impl Into<Option<f64>>) -> Self {
        Self { period: period.into(), ..self }
    }

    /// Sets whether a usual code for a missing value, such as −999, is a gap in a series where it lies far from the readings.
    /// By default it is.
    pub fn missing_codes(self, missing_codes: bool) -> Self {
        Self { missing_codes, ..self }
    }

    /// Replaces the samples that are more than 4σ from the fit, of either sign, and lists them. In an image or under a blur,
    /// they are the samples that are 5σ from their neighbours.
    pub fn outliers(self, outliers: bool) -> Self {
        Self { outliers, ..self }
    }

    /// Gives each series its own σ and λ, even where their noise does not clearly differ.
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
