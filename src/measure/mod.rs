//! How `y` was taken.

mod definition;
mod fit;
mod identity;
mod matrix;
mod sensor;
mod weighted;
mod within;

pub use definition::Measurement;
pub(crate) use fit::Fit;
pub use identity::Identity;
pub use matrix::SensingMatrix;
pub(crate) use sensor::{AnyMeasurement, Sensor};
pub use weighted::Weighted;
pub use within::Within;
