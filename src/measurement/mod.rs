//! How `y` was taken.

mod blur;
mod chebyshev;
mod data_term;
mod definition;
mod forward;
mod fourier_mask;
mod identity;
mod matrix;
mod spectrum;
mod weighted;
mod within;

pub use blur::Blur;
pub(crate) use data_term::DataTerm;
pub use definition::Measurement;
pub(crate) use forward::{AnyMeasurement, BoundMeasurement};
pub use fourier_mask::FourierMask;
pub use identity::Identity;
pub use matrix::SensingMatrix;
pub(crate) use spectrum::Spectrum;
pub use weighted::Weighted;
pub(crate) use weighted::{ensure_weights, ensure_weights_fit};
pub use within::Within;
pub(crate) use within::{UNBOUNDED, ensure_range};
