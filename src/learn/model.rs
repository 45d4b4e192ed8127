//! A learned dictionary, with what is needed to use it and to judge it.

use serde::{Deserialize, Serialize};

use super::{HistoryPoint, Settings};
use crate::data::Split;
use crate::error::{Result, ensure, ensure_non_negative, ensure_positive};
use crate::operator::Dictionary;
use crate::select::{Dataset, tuned_tv};
use crate::signals::{Shape, opponent_planes};
use crate::solve::{Denoiser, Report};

/// The iteration limit of a solve that is only scored. It bounds the time, and the scores say if it was reached.
pub(super) const MAX_SCORING_ITERATIONS: usize = 5000;

/// Returns the number of windows that a denoising loss is measured on, which is enough for a steady mean.
pub(super) fn scoring_count(window: Shape) -> usize {
    if window.is_image() { 64 } else { ((1 << 16) / window.size()).clamp(64, 1024) }
}

/// Losses on signals that played no part in training. Without clean signals, they are estimated by SURE.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Scores {
    /// The loss of the learned dictionary.
    #[serde(rename = "validation_loss")]
    pub loss: f64,
    /// The loss of total variation, with λ and the choice of open or circular ends tuned on training signals.
    pub tv_loss: f64,
    /// The loss of no denoising.
    pub zero_loss: f64,
    /// The relative duality gap of the solves behind these losses, if any of them did not converge.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shortfall: Option<f64>,
}

impl Scores {
    pub(super) fn of_denoiser(dictionary: &Dictionary, split: &Split<'_>) -> Result<Self> {
        let count = scoring_count(split.window);
        let held_out = split.held_out(count);
        let denoiser = Denoiser::new().iteration_limit(MAX_SCORING_ITERATIONS);
        // Total variation takes the opponent colours of an image one by one.
        let by_plane = |sample: Dataset| Dataset {
            noisy: opponent_planes(&sample.noisy),
            clean: sample.clean.as_ref().map(opponent_planes),
            ..sample
        };
        let tv = tuned_tv(&by_plane(split.tuning(count)))?;
        let (loss, report) = held_out.score(|noisy| denoiser.denoise(dictionary, noisy))?;
        let (tv_loss, tv_report) = by_plane(held_out.clone()).score(|noisy| denoiser.denoise(&tv.found, noisy))?;
        let shortfall = worst_unconverged_gap([report, tv_report].into_iter().chain(tv.unconverged.map(|(r, _)| r)));
        Ok(Self { loss, tv_loss: tv_loss * split.window.planes as f64, zero_loss: held_out.zero_loss()?, shortfall })
    }
}

pub(super) fn worst_unconverged_gap(reports: impl IntoIterator<Item = Report>) -> Option<f64> {
    reports.into_iter().filter(|report| report.status.fell_short()).map(|report| report.relative_gap()).reduce(f64::max)
}

/// A dictionary, the noise level that it is for, and, if it was learned, how well it did.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Model {
    pub(crate) sigma: Option<f64>,
    #[serde(flatten)]
    pub(crate) scores: Option<Scores>,
    pub(crate) steps: usize,
    pub(crate) settings: Settings,
    #[serde(rename = "operator")]
    pub(crate) dictionary: Dictionary,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) history: Vec<HistoryPoint>,
}

impl Model {
    /// Makes a model of your own dictionary. With the noise level `sigma` that the weights suit, it is rescaled to other
    /// noise as a learned model is. Without one, the weights are always taken as they are.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if `sigma` is not positive.
    pub fn new(dictionary: Dictionary, sigma: impl Into<Option<f64>>) -> Result<Self> {
        let sigma = sigma.into();
        sigma.map_or(Ok(()), |sigma| ensure_positive("sigma", sigma))?;
        Ok(Self { sigma, scores: None, steps: 0, settings: Settings::default(), dictionary, history: Vec::new() })
    }

    /// Returns the dictionary for noise of level [`Self::sigma`].
    pub fn dictionary(&self) -> &Dictionary {
        &self.dictionary
    }

    /// Returns the dictionary for another noise level. For a ratio `r` of the two levels, its weights are scaled by `r`. The
    /// threshold of any concave penalty is scaled by `r²`, since a response is a weight times a signal and each grows by `r`.
    ///
    /// # Errors
    /// The errors are those of [`Dictionary::scaled`].
    pub fn dictionary_for(&self, sigma: f64) -> Result<Dictionary> {
        ensure_non_negative("sigma", sigma)?;
        let ratio = self.sigma.map_or(1.0, |own| sigma / own);
        Ok(self.dictionary.scaled(ratio)?.with_threshold_times(ratio))
    }

    /// Tells whether the model's filters are two-dimensional.
    pub fn is_for_images(&self) -> bool {
        self.dictionary.taps().is_some_and(|taps| taps.is_image())
    }

    /// Tells whether the model's filters span the planes of a [colour image](Shape::colour).
    pub fn is_for_colour(&self) -> bool {
        self.dictionary.is_for_colour()
    }

    /// Returns the shape of a series of this length, or of a square image of this side, whichever the model is for.
    #[doc(hidden)]
    pub fn shape_of_side(&self, side: usize) -> Shape {
        self.dictionary.shape_of_side(side)
    }

    pub(crate) fn ensure_suits(&self, shape: Shape) -> Result<()> {
        ensure!(
            self.is_for_images() || !shape.is_image(),
            "the model is for series, but this is an image; use one learned on images"
        );
        Ok(())
    }

    /// Returns the noise level that the model was learned for, in the units of its training data. It is 1 unless the
    /// model [has one](Self::has_sigma).
    pub fn sigma(&self) -> f64 {
        self.sigma.unwrap_or(1.0)
    }

    /// Tells whether the model is for a known noise level, as every learned one is.
    pub fn has_sigma(&self) -> bool {
        self.sigma.is_some()
    }

    /// Returns the learning curve. It is empty if the model was not learned, or its file has none.
    pub fn history(&self) -> &[HistoryPoint] {
        &self.history
    }

    /// Tells whether the model comes from training, and so has scores.
    pub fn is_learned(&self) -> bool {
        self.scores.is_some()
    }

    /// Returns the model's held-out loss, beside those of two baselines. They are NaN unless the model [is
    /// learned](Self::is_learned).
    pub fn scores(&self) -> Scores {
        self.scores.unwrap_or(Scores { loss: f64::NAN, tv_loss: f64::NAN, zero_loss: f64::NAN, shortfall: None })
    }
}
