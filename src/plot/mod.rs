//! Figures for papers, as PDF, SVG and PNG, each with the table behind it.

mod axis;
mod canvas;
mod chart;
mod denoising;
mod dictionary;
mod figure;
mod heatmap;
mod network;
mod pdf;

pub(crate) use chart::Mark;
pub(crate) use chart::{Chart, Curve};
pub(crate) use denoising::{before_and_after, fits_figure, thinned};
pub(crate) use dictionary::penalty_charts;
pub(crate) use dictionary::{dictionary_figure, sorted_atoms};
pub(crate) use figure::{Figure, Subplot};
pub(crate) use heatmap::Heatmap;
