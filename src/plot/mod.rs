//! Figures for papers, as PDF, SVG and PNG, each with the table behind it.

mod axis;
mod calendar;
mod canvas;
mod chart;
mod figure;
mod fits;
mod heatmap;
mod marks;
mod network;
mod pdf;
mod penalty;
mod portrait;
mod typeface;

pub(crate) use chart::{Chart, Curve};
pub(crate) use figure::{Figure, Subplot};
pub(crate) use fits::fits_figure;
pub(crate) use heatmap::Heatmap;
pub(crate) use marks::Mark;
pub(crate) use penalty::penalty_charts;
pub(crate) use portrait::{before_and_after, dictionary_figure, sorted_atoms, thinned};
