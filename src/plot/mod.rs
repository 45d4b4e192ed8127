//! Figures for papers, as PDF, SVG and PNG, each with the table of its points.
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
mod heatmap;
mod network;
mod pdf;

pub(crate) use chart::Chart;
pub(crate) use chart::Mark;
pub(crate) use denoising::{before_and_after, fits_figure, subsample_image};
pub(crate) use dictionary::penalty_charts;
pub(crate) use dictionary::{atoms_heatmap, dictionary_figure};
pub(crate) use figure::{Figure, Subplot};
pub(crate) use heatmap::Heatmap;
