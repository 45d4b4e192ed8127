//! The solvers.
//!
//! | File | Solves |
//! |---|---|
//! | `denoiser`, `series`, `inverse` | nothing themselves: they choose a solver for signals, for measured series, and for a restoration |
//! | `generic` | any problem, in any scalar type, by the paper's FISTA or by `primal_dual` |
//! | `simd_fista`, `wavefront` | the paper's problem, by FISTA on blocks of signals, and on an image row by row |
//! | `fused` | a restoration, by the fast path of `primal_dual` |
//! | `total_variation`, `banded` | filters on a series, directly |
//! | `active_set`, with `qr` and `free_atoms` | denoising under ℓ1 to rounding, from the duals of FISTA, for exact derivatives |
//! | `smoothed`, `discretisation` | the baselines |
//!
//! All of them share the loop in `reweighting`, the stopping rules in `stop`, and the duality gap in `certificate`.

mod active_set;
mod banded;
mod batch;
mod certificate;
mod denoiser;
pub(crate) mod discretisation;
mod free_atoms;
mod fused;
mod generic;
mod hessian;
mod inverse;
mod momentum;
mod parts;
mod primal_dual;
mod qr;
mod report;
mod reweighting;
mod scaling;
mod series;
mod settings;
mod simd_fista;
pub(crate) mod smoothed;
mod stop;
mod tiles;
mod total_variation;
mod wavefront;

pub use active_set::Margins;
pub(crate) use active_set::{ActiveSetSolver, ExactSolution, can_be_factorised};
pub(crate) use batch::Batch;
pub use batch::{Engine, Precision};
use certificate::Certificate;
pub use denoiser::Denoiser;
pub(crate) use denoiser::denoise_roughly;
pub(crate) use fused::WarmStart;
pub(crate) use generic::{Iteration, Record, Snapshot, Solved, solve_signal, solve_signal_with};
pub(crate) use inverse::{ExtraIterations, InverseSolver, ensure_solvable_whole};
pub(crate) use momentum::extrapolate;
pub(crate) use parts::{Parts, Tangents};
pub(crate) use report::Estimate;
pub use report::{Report, Solution, Status};
pub(crate) use scaling::Scale;
pub use settings::Fista;
pub(crate) use settings::{iterate, iterate_with_duals};
pub(crate) use simd_fista::{Block, SimdSolver, SolvedBlock, State};
pub(crate) use smoothed::Surrogate;
pub use stop::Stop;
