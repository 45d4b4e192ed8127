//! The experiments behind `compare_baselines`, `cosparse sweep` and `cosparse check-gradients`.
//!
//! A *task* is a learning problem with its baselines, and a *run* trains one dictionary on a task and yields an
//! *outcome*. An *experiment* is a pair of functions: one lists the runs that it needs, and the other turns their
//! outcomes into tables and figures. A *study* executes the experiments of `catalogue`, and a *sweep* the runs
//! of a *plan*, which is a user's file. The experiments themselves are in `paper`, `gradients`, `cost`,
//! `error_cost`, `curvature`, `recipes` and `priors`.
//!
//! "The paper" is Ghanem, Salmon, Keriven and Vaiter, "Supervised learning of analysis-sparsity priors with automatic
//! differentiation". As there, a signal has `p` samples and a dictionary has `m` atoms.

mod cases;
mod catalogue;
mod cost;
mod curvature;
mod curves;
mod design;
mod error_cost;
mod folder;
mod gradients;
mod outputs;
mod paper;
mod plan;
mod plan_figure;
mod priors;
mod recipes;
mod run;
mod study;
mod summary;
mod sweep;
mod task;

pub(crate) use cases::{CHECK_COLUMNS, Case, built_in_cases, check_row, measured_cases};
pub(crate) use catalogue::Experiment;
pub(crate) use design::{MemoryMeter, Overrides};
pub(crate) use folder::ResultsFolder;
pub(crate) use study::Study;
pub use sweep::Sweep;
