//! Pictures of a dictionary, of whichever kind, and of what it does to an image.

use super::network::Network;
use super::penalty::MOST_CURVES;
use super::{Chart, Figure, Heatmap, Mark, Subplot};
use crate::operator::{Dictionary, Structure};
use crate::signals::{Matrix, Shape, Signals};

/// The atoms in order of where their energy lies, each signed so that it rises there. Their order
/// and signs mean nothing to the denoiser.
pub(crate) fn sorted_atoms(atoms: &Matrix) -> Matrix {
    let length = atoms.nrows();
    let describe = |index: usize| {
        let atom = atoms.column(index);
        let pair = |at: usize| (atom[at], atom[(at + 1) % length]);
        let energy = |at: &usize| pair(*at).0.hypot(pair(*at).1);
        let at = (0..length).max_by(|a, b| energy(a).total_cmp(&energy(b))).unwrap_or(0);
        (at, atom * if pair(at).1 < pair(at).0 { -1.0 } else { 1.0 })
    };
    let mut described: Vec<_> = (0..atoms.ncols()).map(describe).collect();
    described.sort_by_key(|(at, _)| *at);
    Matrix::from_columns(&described.into_iter().map(|(_, atom)| atom).collect::<Vec<_>>())
}

/// Filters side by side, with gaps between them. The planes of one lie each above the next.
fn mosaic(filters: &Matrix, taps: Shape) -> Matrix {
    let across = (1.3 * (taps.planes * filters.ncols()) as f64).sqrt().ceil() as usize;
    let taps = Shape::image(taps.planes * taps.height, taps.width);
    let (height, width) = (taps.height + 1, taps.width + 1);
    Matrix::from_fn(filters.ncols().div_ceil(across) * height - 1, across * width - 1, |row, column| {
        let (filter, row, column) = (row / height * across + column / width, row % height, column % width);
        if filter < filters.ncols() && row < taps.height && column < taps.width {
            filters[(row * taps.width + column, filter)]
        } else {
            f64::NAN
        }
    })
}

/// Beside the charts of any penalty.
pub(crate) fn dictionary_figure(dictionary: &Dictionary, penalty: Vec<Chart>) -> Figure {
    let (weights, count) = (dictionary.weights(), dictionary.weights().ncols());
    let (panel, [width, height]) = match &dictionary.structure {
        Structure::Dense => (
            Subplot::Heatmap(Heatmap::signed(
                format!("{count} atoms"),
                sorted_atoms(weights),
                Some(["atom, sorted", "sample"]),
            )),
            [520.0, 460.0],
        ),
        Structure::Convolution { taps, .. } if taps.is_image() => (
            Subplot::Heatmap(Heatmap::signed(format!("{count} filters of {taps}"), mosaic(weights, *taps), None)),
            [560.0, 400.0],
        ),
        Structure::Convolution { .. } if count > MOST_CURVES => (
            Subplot::Heatmap(Heatmap::signed(format!("{count} filters"), weights.clone(), Some(["filter", "tap"]))),
            [520.0, 400.0],
        ),
        Structure::Convolution { .. } => {
            let mut chart = Chart::new(format!("{count} filters"), "tap", "weight");
            weights.column_iter().zip(1..).for_each(|(filter, number)| {
                chart.add_signal(format!("filter {number}"), Mark::Measured, filter.as_slice())
            });
            (Subplot::Chart(chart), [520.0, 380.0])
        }
        Structure::Graph { nodes, edges } => {
            let title = format!("{nodes} nodes and {count} edges; width shows weight");
            (
                Subplot::Network(Network {
                    title,
                    nodes: *nodes,
                    edges: edges.clone(),
                    weights: weights.as_slice().to_vec(),
                }),
                [720.0, 640.0],
            )
        }
    };
    let panels = Vec::from_iter([panel].into_iter().chain(penalty.into_iter().map(Subplot::Chart)));
    let columns = panels.len();
    Figure::new(panels, columns).panel_size(width, height)
}

/// The first image. Every pixel of a large one would not show, and would take more memory than denoising it.
pub(crate) fn thinned(images: Signals) -> Signals {
    let Shape { height, width, .. } = images.shape();
    let stride = height.max(width).div_ceil(1600);
    let rows = images.values().chunks_exact(width).take(height).step_by(stride);
    let values = rows.flat_map(|row| row.iter().step_by(stride)).copied().collect();
    Signals::trusted(Shape::image(height.div_ceil(stride), width.div_ceil(stride)), values)
}

pub(crate) fn before_and_after(noisy: &Signals, denoised: &Signals) -> Figure {
    let Shape { height, width, .. } = noisy.shape();
    let (low, high) =
        denoised.signal(0).iter().fold((f64::MAX, f64::MIN), |(low, high), &value| (low.min(value), high.max(value)));
    let range = [low, if high > low { high } else { low + low.abs().max(1.0) }];
    let panel = |title: &str, image: &Signals| {
        Subplot::Heatmap(Heatmap::grey(title, Matrix::from_row_slice(height, width, image.values()), range))
    };
    let tall = (400.0 * height as f64 / width as f64).clamp(120.0, 600.0);
    Figure::new(vec![panel("before", noisy), panel("after", denoised)], 2).panel_size(488.0, tall.round() + 40.0)
}
