//! The one pipeline, by which series, images and restorations all go from measurements to a result.
//!
//! ```text
//! Options + [Observation]  →  stabilise  →  leave out outliers  →  choose the prior  →  Plan  →  solve  →  Outcome
//! ```
//!
//! | File | Holds |
//! |---|---|
//! | `options`, `settings`, `regulariser`, `measurement` | what the user said |
//! | `validate`, `run` | the checks of those, and the stages above |
//! | `noise`, `choose` | what to look for in the noise, and the prior that suits what was found |
//! | `composite` | colour images whose channels are denoised apart |
//! | `plan` | the choice of λ, and the solver |
//! | `outcome`, `diagnose`, `diagnostic`, `messages` | the result, the reasons to doubt it, and their words |
//! | `library`, `segments`, `training_data` | the entry points of the Rust library. Those of the command line and Python are in `frontend` |

mod choose;
mod composite;
mod diagnose;
// The types of these two are public only for the Python package, and `messages` says what each diagnostic means.
#[allow(missing_docs)]
mod diagnostic;
#[allow(missing_docs)]
mod options;

mod library;
mod measurement;
mod messages;
mod noise;
mod outcome;
mod plan;
mod regulariser;
mod run;
mod segments;
mod settings;
mod training_data;
mod validate;

pub(crate) use diagnose::{diagnose_strengths, unconverged, unused_counts};
pub use diagnostic::{Diagnostic, Interface, Reporter, Severity};
pub(crate) use diagnostic::{EarlyStop, Remedy, TimeProblem};
pub use library::Restored;
pub use measurement::GivenMeasurement;
pub(crate) use measurement::checked_blur;
pub use options::Options;
pub use outcome::{Fitted, Outcome};
pub(crate) use plan::Plan;
pub use regulariser::Regulariser;
pub(crate) use run::InParts;
pub use segments::Segment;
pub use settings::{Noise, Strength, Treatment};
pub(crate) use validate::BYTES_A_PIXEL;
