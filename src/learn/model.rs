//! A learned dictionary, with what is needed to use it and to judge it.

use serde::{Deserialize, Serialize};

use super::Settings;
use crate::data::Split;
use crate::error::{Result, ensure, ensure_non_negative};
use crate::operator::Dictionary;
use crate::select::{Dataset, tuned_tv};
use crate::signals::{Shape, opponent_planes};
use crate::solve::Denoiser;

/// Losses on signals that played no part in training. Without clean signals, Stein's estimates.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Scores {
    /// The learned dictionary's.
    #[serde(rename = "validation_loss")]
    pub loss: f64,
    /// Total variation's, with λ and the choice of open or circular ends tuned on training signals.
    pub tv_loss: f64,
    /// That of no denoising.
    pub zero_loss: f64,
    /// The relative duality gap of the solves behind these losses, if any of them fell short.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shortfall: Option<f64>,
}

impl Scores {
    pub(super) fn measure(dictionary: &Dictionary, split: &Split<'_>, count: usize) -> Result<Self> {
        let (held_out, denoiser) = (split.held_out(count), Denoiser::new().iteration_limit(5000));
        let score =
            |sample: &Dataset, dictionary: &Dictionary| sample.score(|noisy| denoiser.denoise(dictionary, noisy));
        // Total variation takes the opponent colours of an image one by one.
        let apart = |sample: Dataset| Dataset {
            noisy: opponent_planes(&sample.noisy),
            clean: sample.clean.as_ref().map(opponent_planes),
            ..sample
        };
        let (tuned, (loss, learned)) = (tuned_tv(&apart(split.tuning(count)))?, score(&held_out, dictionary)?);
        let (tv_loss, tv) = score(&apart(held_out.clone()), &tuned.found)?;
        let tv_loss = tv_loss * split.window.planes as f64;
        let reports = [learned, tv].into_iter().chain(tuned.unconverged.map(|(report, _)| report));
        let short = reports.filter(|report| report.status.fell_short());
        let shortfall = short.map(|report| report.relative_gap()).reduce(f64::max);
        Ok(Self { loss, tv_loss, zero_loss: held_out.zero_loss()?, shortfall })
    }
}

/// A learned dictionary, the noise level that it was learned for, and how well it did.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Model {
    pub(crate) sigma: f64,
    #[serde(flatten)]
    pub(crate) scores: Scores,
    pub(crate) steps: usize,
    pub(crate) settings: Settings,
    #[serde(rename = "operator")]
    pub(crate) dictionary: Dictionary,
}

impl Model {
    /// The dictionary for noise of level [`Self::sigma`].
    pub fn dictionary(&self) -> &Dictionary {
        &self.dictionary
    }

    /// The dictionary for another noise level: scaled by the ratio of the two, and so is the size of the features
    /// at which a concave penalty levels off.
    ///
    /// # Errors
    /// As [`Dictionary::scaled`].
    pub fn dictionary_for(&self, sigma: f64) -> Result<Dictionary> {
        self.rescale(&self.dictionary, sigma)
    }

    /// The same for a dictionary that stands in for its own.
    pub(crate) fn rescale(&self, dictionary: &Dictionary, sigma: f64) -> Result<Dictionary> {
        ensure_non_negative("sigma", sigma)?;
        Ok(dictionary.scaled(sigma / self.sigma)?.with_threshold_times(sigma / self.sigma))
    }

    /// Whether its filters are two-dimensional.
    pub fn is_for_images(&self) -> bool {
        self.dictionary.taps().is_some_and(|taps| taps.is_image())
    }

    /// Whether its filters span the planes of a [colour image](Shape::colour).
    pub fn is_for_colour(&self) -> bool {
        self.dictionary.is_for_colour()
    }

    /// The shape of its signals: a series of this length, or a square image of this side.
    #[doc(hidden)]
    pub fn shape_of_side(&self, side: usize) -> Shape {
        self.dictionary.taps().unwrap_or(Shape::series(1)).with_side(side)
    }

    pub(crate) fn ensure_suits(&self, shape: Shape) -> Result<()> {
        ensure!(
            self.is_for_images() || !shape.is_image(),
            "the model is for series, but this is an image; use one learned on images"
        );
        Ok(())
    }

    /// The noise level that it was learned for, in the units of its training data.
    pub fn sigma(&self) -> f64 {
        self.sigma
    }

    /// Its held-out loss, beside those of two baselines.
    pub fn scores(&self) -> Scores {
        self.scores
    }
}
