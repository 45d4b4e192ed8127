//! The measurement `y = Aw + noise`: the forward operator `A`, the weights of the measured values, a box constraint on
//! `w`, and the data term that these make.

mod blur;
mod combinators;
mod data_term;
mod definition;
mod degradation;
mod forward;
mod fourier_mask;
mod matrix;

pub use blur::Blur;
pub use combinators::{Composition, Weighted, Within};
pub(crate) use combinators::{UNBOUNDED, ensure_range, ensure_weights_fit};
pub(crate) use data_term::DataTerm;
pub(crate) use definition::{BuiltIn, Fingerprint};
pub use definition::{Identity, Measurement, NormalSolver};
pub(crate) use degradation::BoundMeasurement;
pub use degradation::Degradation;
pub(crate) use forward::ForwardOperator;
pub use fourier_mask::FourierMask;
pub use matrix::SensingMatrix;
