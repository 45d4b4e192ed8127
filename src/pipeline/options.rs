//! What the user has said about a denoising or a restoration.

use super::{GivenMeasurement, Regulariser, Reporter, Strength, Treatment};
use crate::solve::Denoiser;

/// Everything that the user has said. The library, the command line and Python each fill one in, and run it.
#[derive(Clone)]
pub struct Options {
    pub regulariser: Regulariser,
    pub denoiser: Denoiser,
    /// One strength for all the signals, or one for each equal share of them.
    pub strengths: Vec<Strength>,
    pub treatment: Treatment,
    pub measurement: GivenMeasurement,
    /// The number of consecutive signals that share one σ and λ, unless all do.
    pub(crate) group_size: Option<usize>,
    /// Whether such signals share them even if their noise clearly differs.
    pub(crate) always_shares: bool,
    /// Whether spikes, and growth of the noise with the level, are not looked for.
    pub(crate) skips_gain_and_spikes: bool,
    /// Whether to look for reasons to doubt the result, which takes some passes over the data.
    pub(crate) diagnoses: bool,
}

impl Options {
    /// The options of a denoising. Set [`Self::measurement`] for a restoration.
    pub fn new(regulariser: Regulariser, denoiser: Denoiser, strengths: Vec<Strength>, treatment: Treatment) -> Self {
        let measurement = GivenMeasurement::default();
        Self {
            regulariser,
            denoiser,
            strengths,
            treatment,
            measurement,
            group_size: None,
            always_shares: false,
            skips_gain_and_spikes: false,
            diagnoses: true,
        }
    }

    /// These options for a job that returns only one λ and σ, which must therefore hold for all the values as they are.
    #[must_use]
    pub fn for_one_lambda(self) -> Self {
        Self { always_shares: true, skips_gain_and_spikes: true, ..self }
    }

    /// Reports a model that was learned for another measurement than this one.
    pub(crate) fn check_model(&self, reporter: Reporter<'_>) {
        self.measurement.check_model(&self.regulariser, self.strengths[0], reporter);
    }

    /// Whether the result has the fit at the gaps too, as that of a restoration always has.
    pub(crate) fn fills_gaps(&self) -> bool {
        self.treatment.fill || self.measurement.is_restoration
    }
}
