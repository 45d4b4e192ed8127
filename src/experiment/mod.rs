//! Experiments: one file a figure or table, on one way of doing a run.

mod cases;
mod catalogue;
mod cost;
mod design;
mod gradients;
mod outputs;
mod paper;
mod priors;
mod recipes;
mod run;
mod study;
mod summary;
mod sweep;
mod task;

pub(crate) use cases::{CHECK_COLUMNS, check_row};
pub(crate) use cases::{Case, built_in_cases, measured_cases};
pub(crate) use catalogue::Experiment;
pub(crate) use design::MemoryMeter;
pub(crate) use outputs::ResultsFolder;
pub(crate) use study::Study;
pub use sweep::Sweep;
