//! Figures for papers, as SVG and PNG, each with the table behind it.

mod axis;
mod canvas;
mod chart;
mod figure;
mod heatmap;
mod network;
mod portrait;

pub(crate) use chart::{Chart, Mark, Series};
pub(crate) use figure::{Figure, Subplot};
pub(crate) use heatmap::Heatmap;
pub(crate) use portrait::{before_and_after, dictionary_figure, sorted_atoms};
