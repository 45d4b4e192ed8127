//! The options that describe the noise, which `denoise`, `restore` and `learn` share.

use serde::{Deserialize, Serialize};

use crate::pipeline::{Noise, Strength};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args), command(next_help_heading = "Noise"))]
pub(crate) struct NoiseOptions {
    /// The noise model. `auto` finds its growth with the level, its correlation and its spikes in the data
    /// [default: auto, or white if --lambda or --sigma is given]
    #[cfg_attr(feature = "cli", arg(long))]
    pub noise: Option<Noise>,
    /// What one count adds to a value, for noise of variance σ² + G·(level − O) [default: estimated]
    #[cfg_attr(feature = "cli", arg(long, value_name = "G"))]
    gain: Option<f64>,
    /// The level at which there are no counts, such as a camera's offset [default: estimated]
    #[cfg_attr(feature = "cli", arg(long, value_name = "O", allow_hyphen_values = true))]
    offset: Option<f64>,
    /// The correlation of the noise between neighbouring samples, from 0 to 0.99 [default: estimated]
    #[cfg_attr(feature = "cli", arg(long, value_name = "R"))]
    correlation: Option<f64>,
}

impl NoiseOptions {
    /// The strength with the numbers that these options give.
    pub fn added_to(&self, strength: Strength) -> Strength {
        strength.gain(self.gain).offset(self.offset).correlation(self.correlation)
    }
}
