//! Pictures of a dictionary, of whichever kind, and of what it does to an image.

use super::network::Network;
use super::{Chart, Figure, Heatmap, Mark, Subplot};
use crate::operator::{Dictionary, Structure};
use crate::signals::{Matrix, Shape};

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

const POINTS: usize = 120;
/// The largest response that is drawn, in units of its noise.
const WIDEST: f64 = 6.0;
/// The filters that one chart can tell apart.
pub(super) const MOST_CURVES: usize = 7;

/// The penalty that a dictionary carries, if any, and its slope. They are for noise of level `sigma`, and for atoms
/// of norm 1. Of many filters, a few are drawn, from the weakest to the strongest.
pub(crate) fn penalty_charts(dictionary: &Dictionary, sigma: f64) -> Vec<Chart> {
    let Some(penalty) = dictionary.penalty() else { return Vec::new() };
    let norms = dictionary.channel_norms(penalty.weight_function.channels);
    let slope =
        |channel: usize, size: f64| penalty.bound_at(channel, size * sigma * norms[channel]) * norms[channel] / sigma;
    let mut order = Vec::from_iter(0..norms.len());
    order.sort_by(|&a, &b| slope(a, 0.0).total_cmp(&slope(b, 0.0)));
    let count = order.len().min(MOST_CURVES);
    let mut drawn = Vec::from_iter((0..count).map(|rank| order[rank * (order.len() - 1) / (count - 1).max(1)]));
    // In their own order, they have the colours of the chart of their taps.
    drawn.sort_unstable();
    let response = "response ÷ its noise";
    let (mut values, mut slopes) = (
        Chart::new("The penalty on one response", response, "penalty ÷ σ²"),
        Chart::new("Its slope: the next round's bound", response, "slope"),
    );
    for channel in drawn {
        let label = if norms.len() > 1 { format!("filter {}", channel + 1) } else { "concave".into() };
        let (stride, mut total) = (WIDEST / POINTS as f64, 0.0);
        let sizes = || (0..=POINTS).map(|point| point as f64 * stride);
        let integral = |size: f64| {
            let before = total;
            total += stride * slope(channel, size + 0.5 * stride);
            [size, before]
        };
        values.add(label.clone(), Mark::Line, sizes().map(integral));
        slopes.add(label, Mark::Line, sizes().map(|size| [size, slope(channel, size)]));
    }
    vec![values, slopes]
}
