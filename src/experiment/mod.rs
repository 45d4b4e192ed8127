//! Experiments: one file a figure or table, on one way of doing a run.

mod ablation;
mod cases;
mod catalogue;
mod checks;
mod convergence;
mod cost;
mod curves;
mod design;
mod epsilons;
mod filters;
mod forward_cost;
mod frames;
mod gap;
mod graphs;
mod modes;
mod noise_levels;
mod outputs;
mod penalties;
mod plan;
mod recipes;
mod relaxation;
mod reliability;
mod run;
mod shapes;
mod store;
mod study;
mod summary;
mod sweep;
mod task;

pub(crate) use cases::{Case, built_in_cases, measured_cases};
pub(crate) use catalogue::Experiment;
pub(crate) use checks::{CHECK_COLUMNS, check_row};
pub(crate) use design::MemoryMeter;
pub(crate) use study::Study;
pub use sweep::Sweep;
