//! From "denoise this with that" to a dictionary of the right strength.

use crate::error::Result;
use crate::learn::Model;
use crate::operator::{Dictionary, Prior};
use crate::signals::Signals;
use crate::solve::{Denoiser, Solution};
use crate::tune::{choose_lambda, estimate_sigma};

/// What to denoise with. This is what `cosparse denoise` does, for programs.
///
/// ```
/// use cosparse::{Denoiser, Prior, Regulariser, Signals, Strength};
///
/// let noisy = Signals::series(vec![0.1, -0.2, 0.0, 0.1, 5.1, 4.8, 5.0, 5.2])?;
/// let (solution, used) = Regulariser::Prior(Prior::Tv).denoise(Denoiser::new(), &noisy, Strength::new())?;
/// assert!(used.lambda > Some(0.0) && solution.denoised.values()[7] > 4.5);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant)]
pub enum Regulariser {
    /// Without a λ, it is chosen by Stein's risk estimate; without a σ for that, it is estimated.
    Prior(Prior),
    /// Rescaled to the σ that is given. On images, σ is otherwise estimated.
    Model(Model),
    /// Taken as it is.
    Dictionary(Dictionary),
}

/// What is known of the noise and of the strength to use. What is left out is worked out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Strength {
    /// Multiplies the dictionary.
    pub lambda: Option<f64>,
    /// The standard deviation of the noise.
    pub sigma: Option<f64>,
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

    /// Sets σ.
    #[must_use]
    pub fn sigma(self, sigma: impl Into<Option<f64>>) -> Self {
        Self { sigma: sigma.into(), ..self }
    }
}

impl Regulariser {
    /// The solution, and the strength with whatever was worked out filled in.
    ///
    /// # Errors
    /// As [`Denoiser::denoise`] and [`choose_lambda`], and if a model for series is given an image.
    pub fn denoise(&self, denoiser: Denoiser, noisy: &Signals, strength: Strength) -> Result<(Solution, Strength)> {
        let (dictionary, strength) = self.at_strength(noisy, strength)?;
        Ok((self.solve(denoiser, &dictionary, noisy)?, strength))
    }

    pub(super) fn at_strength(&self, noisy: &Signals, mut strength: Strength) -> Result<(Dictionary, Strength)> {
        let dictionary = match self {
            Self::Prior(prior) => {
                if strength.lambda.is_none() {
                    let sigma = *strength.sigma.get_or_insert_with(|| estimate_sigma(noisy));
                    strength.lambda = Some(choose_lambda(*prior, noisy, sigma)?);
                }
                prior.dictionary(noisy.shape())?
            }
            Self::Model(model) => {
                model.ensure_suits(noisy.shape())?;
                if model.is_for_images() {
                    strength.sigma.get_or_insert_with(|| estimate_sigma(noisy));
                }
                model.dictionary_for(strength.sigma.unwrap_or(model.sigma()))?
            }
            Self::Dictionary(dictionary) => dictionary.clone(),
        };
        Ok((dictionary.scaled(strength.lambda.unwrap_or(1.0))?, strength))
    }

    pub(super) fn solve(&self, denoiser: Denoiser, dictionary: &Dictionary, noisy: &Signals) -> Result<Solution> {
        // A bare matrix with as many columns as the signals have samples is more likely transposed.
        let windows = matches!(self, Self::Model(_)) || dictionary.weights().ncols() != noisy.length();
        denoiser.windows(windows).denoise(dictionary, noisy)
    }
}
