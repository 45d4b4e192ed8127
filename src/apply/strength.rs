//! What is known of the noise, and of how much to smooth.

use crate::penalty::PenaltyKind;

/// What is known of the noise and of the strength to use. What is left out is worked out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Strength {
    /// Multiplies the dictionary.
    pub lambda: Option<f64>,
    /// The standard deviation of the noise.
    pub sigma: Option<f64>,
    /// After an [automatic λ](Self::automatic_lambda), the [error that is expected](crate::Choice::expected_error).
    pub expected_error: Option<f64>,
    /// Under [correlated noise](crate::Noise::Correlated), the correlation that was found between neighbours.
    pub correlation: Option<f64>,
    /// Multiplies a concave penalty's thresholds, as λ does the dictionary. One that was not learned has its slope
    /// halved at a response of 1, before λ, so for total variation this is the height of that jump.
    pub threshold: Option<f64>,
    pub(super) penalty: Option<PenaltyKind>,
    pub(super) rounds: Option<usize>,
    pub(super) chooses_lambda: bool,
}

impl Strength {
    /// Nothing is known.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets λ.
    #[must_use]
    pub fn lambda(self, lambda: impl Into<Option<f64>>) -> Self {
        Self { lambda: lambda.into(), ..self }
    }

    /// Has λ chosen by Stein's risk estimate, unless it is set, for a model or a dictionary too. Unless σ is
    /// set, it is then estimated from the signals, and not taken from the model.
    #[must_use]
    pub fn automatic_lambda(self) -> Self {
        Self { chooses_lambda: true, ..self }
    }

    /// Sets the penalty, which is otherwise a model's own, or ℓ1. For a concave one that was not learned, λ is its
    /// slope at zero, and λ and the threshold are chosen by Stein's risk estimate unless they are set.
    #[must_use]
    pub fn penalty(self, penalty: impl Into<Option<PenaltyKind>>) -> Self {
        Self { penalty: penalty.into(), ..self }
    }

    /// Sets a concave penalty's threshold.
    #[must_use]
    pub fn threshold(self, threshold: impl Into<Option<f64>>) -> Self {
        Self { threshold: threshold.into(), ..self }
    }

    /// Sets a concave penalty's rounds, which are otherwise a model's own, or 4.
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
