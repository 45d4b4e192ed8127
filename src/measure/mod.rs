//! How `y` was taken.

mod blur;
mod chebyshev;
mod definition;
mod fit;
mod fourier_mask;
mod identity;
mod matrix;
mod sensor;
mod spectrum;
mod weighted;
mod within;

pub use blur::Blur;
pub use definition::Measurement;
pub(crate) use fit::Fit;
pub use fourier_mask::FourierMask;
pub use identity::Identity;
pub use matrix::SensingMatrix;
pub(crate) use sensor::{AnyMeasurement, Sensor};
pub(crate) use spectrum::Spectrum;
pub use weighted::Weighted;
pub(crate) use weighted::{ensure_weights, ensure_weights_fit};
pub use within::Within;
pub(crate) use within::{UNBOUNDED, ensure_range};
