//! All integration tests, as one binary so that they link once.

mod automatic;
mod baselines;
mod check;
mod claims;
mod commands;
mod common;
mod comparison;
mod concave;
mod concave_use;
mod directions;
mod documents;
mod figures;
mod forward;
mod gaps;
mod gradients;
mod images;
mod layers;
mod layouts;
mod learning;
mod lookalikes;
mod models;
mod noise;
mod own_parts;
mod parts;
mod processes;
mod reference;
mod released_outputs;
#[path = "../released/program.rs"]
mod released_program;
mod remarks;
mod series;
mod solvers;
mod strength;
mod sweeps;
mod tables;
mod times;
