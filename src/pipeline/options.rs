//! What the user has said about a denoising or a restoration.

use std::borrow::Cow;

use super::{GivenMeasurement, Regulariser, Reporter, Strength, Treatment};
use crate::solve::Denoiser;

/// Everything that the user has said. The library, the command line and Python each fill one in, and run it.
#[derive(Clone)]
pub struct Options {
    /// The prior. Without one, images get the built-in model that suits them.
    pub regulariser: Option<Regulariser>,
    pub denoiser: Denoiser,
    /// One strength for all the signals, or one for each equal share of them.
    pub strengths: Vec<Strength>,
    pub treatment: Treatment,
    pub measurement: GivenMeasurement,
    /// The number of consecutive signals that share one σ and λ, unless all do.
    pub(crate) group_size: Option<usize>,
    /// Whether to look for reasons to doubt the result, which takes some passes over the data.
    pub(crate) diagnoses: bool,
}

impl Options {
    /// The options of a denoising. Set [`Self::measurement`] for a restoration.
    pub fn new(
        regulariser: Option<Regulariser>,
        denoiser: Denoiser,
        strengths: Vec<Strength>,
        treatment: Treatment,
    ) -> Self {
        let measurement = GivenMeasurement::default();
        Self { regulariser, denoiser, strengths, treatment, measurement, group_size: None, diagnoses: true }
    }

    /// The regulariser that was given, or else the built-in model for grey images.
    pub(crate) fn regulariser_or_default(&self) -> Cow<'_, Regulariser> {
        self.regulariser
            .as_ref()
            .map_or_else(|| Cow::Owned(Regulariser::for_grey_images(self.strengths[0].penalty)), Cow::Borrowed)
    }

    /// Reports a model that was learned for another measurement than this one.
    pub(crate) fn check_model(&self, reporter: Reporter<'_>) {
        if let Some(regulariser) = &self.regulariser {
            self.measurement.check_model(regulariser, self.strengths[0], reporter);
        }
    }

    /// Whether the result has the fit at the gaps too, as that of a restoration always has.
    pub(crate) fn fills_gaps(&self) -> bool {
        self.treatment.fill || self.measurement.is_restoration
    }
}
