//! Figures for papers, as PDF, SVG and PNG, at the size at which they are printed.
//!
//! A [`Figure`] is a grid of subplots: charts, heatmaps and networks. Each subplot draws primitives on a canvas, in
//! units of points (1/72 inch), and the canvas is then rendered in one of the three formats. The modules `dictionary`
//! and `denoising` compose the figures that the command line offers.
//!
//! Sizes, margins and line widths are choices of appearance, and no result depends on them.

mod axis;
mod canvas;
mod chart;
mod denoising;
mod dictionary;
mod figure;
mod frame;
mod heatmap;
mod legend;
mod network;
mod pdf;
mod style;

pub(crate) use chart::{Chart, Curve};
pub(crate) use denoising::{before_and_after, fits_figure, subsample_image};
pub(crate) use dictionary::{atoms_heatmap, dictionary_figure, penalty_charts};
pub(crate) use figure::{Figure, Subplot, ensure_width};
pub(crate) use heatmap::Heatmap;
pub(crate) use style::Mark;
