//! Figures for papers, as PDF, SVG and PNG, each with the table behind it.

mod axis;
mod canvas;
mod chart;
mod figure;
mod heatmap;
mod network;
mod pdf;
mod portrait;
mod typeface;

pub(crate) use chart::{Chart, Curve, Mark};
pub(crate) use figure::{Figure, Subplot};
pub(crate) use heatmap::Heatmap;
pub(crate) use portrait::{before_and_after, dictionary_figure, sorted_atoms};
