//! Figures of a dictionary of any structure, and of the concave penalty that it may carry.

use super::figure::TWO_COLUMNS;
use super::network::Network;
use super::{Chart, Figure, Heatmap, Mark, Subplot};
use crate::operator::{Dictionary, Structure};
use crate::signals::{Matrix, Shape};

/// The maximum number of filters that are drawn as curves in one chart. The palette has this many colours.
const MAX_CURVES: usize = 7;
/// The largest response at which a penalty is drawn, in standard deviations of the response to noise.
const MAX_RESPONSE: f64 = 6.0;
/// The number of straight segments in the curve of a penalty, which is enough for it to look smooth.
const PENALTY_SEGMENTS: usize = 120;

/// A heatmap of a dense dictionary. The order and the signs of its atoms mean nothing to the denoiser, so the atoms are
/// sorted by their pair of adjacent samples with the most energy, and each is signed so that it rises there. Total
/// variation then shows as a diagonal.
pub(crate) fn atoms_heatmap(title: String, atoms: &Matrix) -> Subplot {
    let length = atoms.nrows();
    let mut by_peak = Vec::new();
    for atom in atoms.column_iter() {
        let next = |sample: usize| atom[(sample + 1) % length];
        let energy = |&sample: &usize| atom[sample].hypot(next(sample));
        let peak = (0..length).max_by(|a, b| energy(a).total_cmp(&energy(b))).unwrap_or(0);
        let sign = if next(peak) < atom[peak] { -1.0 } else { 1.0 };
        by_peak.push((peak, atom * sign));
    }
    by_peak.sort_by_key(|(peak, _)| *peak);
    let sorted = Matrix::from_columns(&Vec::from_iter(by_peak.into_iter().map(|(_, atom)| atom)));
    Subplot::Heatmap(Heatmap::signed(title, sorted, Some(["atom, sorted", "sample"])))
}

/// Tiles image filters, with lines of NaN between them. The planes of one filter are stacked vertically.
fn mosaic(filters: &Matrix, taps: Shape) -> Matrix {
    let per_row = (1.3 * (taps.planes * filters.ncols()) as f64).sqrt().ceil() as usize;
    let taps = Shape::image(taps.planes * taps.height, taps.width);
    let (height, width) = (taps.height + 1, taps.width + 1);
    Matrix::from_fn(filters.ncols().div_ceil(per_row) * height - 1, per_row * width - 1, |row, column| {
        let filter = row / height * per_row + column / width;
        let (row, column) = (row % height, column % width);
        if filter < filters.ncols() && row < taps.height && column < taps.width {
            filters[(row * taps.width + column, filter)]
        } else {
            f64::NAN
        }
    })
}

/// A picture of the dictionary that suits its structure, beside the charts of its `penalty`, if there are any.
pub(crate) fn dictionary_figure(dictionary: &Dictionary, penalty: Vec<Chart>) -> Figure {
    let weights = dictionary.weights();
    let count = weights.ncols();
    let picture = match &dictionary.structure {
        Structure::Dense | Structure::Sparse { .. } => atoms_heatmap(format!("{count} atoms"), weights),
        Structure::Convolution { taps, .. } if taps.is_image() => {
            Subplot::Heatmap(Heatmap::signed(format!("{count} filters of {taps}"), mosaic(weights, *taps), None))
        }
        Structure::Convolution { .. } if count > MAX_CURVES => {
            Subplot::Heatmap(Heatmap::signed(format!("{count} filters"), weights.clone(), Some(["filter", "tap"])))
        }
        Structure::Convolution { .. } => {
            let mut chart = Chart::new(format!("{count} filters"), "tap", "weight");
            for (filter, number) in weights.column_iter().zip(1..) {
                chart.add_signal(format!("filter {number}"), Mark::LineWithMarkers, filter.as_slice());
            }
            Subplot::Chart(chart)
        }
        Structure::Graph { nodes, edges } => {
            let title = format!("{nodes} nodes and {count} edges; width shows weight");
            Subplot::Network(Network {
                title,
                nodes: *nodes,
                edges: edges.clone(),
                weights: weights.as_slice().to_vec(),
            })
        }
    };
    let subplots = Vec::from_iter([picture].into_iter().chain(penalty.into_iter().map(Subplot::Chart)));
    let columns = subplots.len();
    // A graph needs the room for the numbers of its nodes.
    Figure::new(subplots, columns).width(dictionary.edges().map(|_| TWO_COLUMNS))
}

/// Charts of the dictionary's concave penalty and of its slope, for noise of level `sigma` and atoms of norm 1. The
/// list is empty if the penalty is ℓ1. If there are many filters, a few are drawn, from the weakest to the strongest.
pub(crate) fn penalty_charts(dictionary: &Dictionary, sigma: f64) -> Vec<Chart> {
    let Some(penalty) = dictionary.penalty() else { return Vec::new() };
    let norms = dictionary.channel_norms(penalty.weight_function.channels);
    let slope = |channel: usize, response: f64| {
        penalty.bound_at(channel, response * sigma * norms[channel]) * norms[channel] / sigma
    };
    let mut by_slope = Vec::from_iter(0..norms.len());
    by_slope.sort_by(|&a, &b| slope(a, 0.0).total_cmp(&slope(b, 0.0)));
    let count = by_slope.len().min(MAX_CURVES);
    let mut drawn = Vec::from_iter((0..count).map(|rank| by_slope[rank * (by_slope.len() - 1) / (count - 1).max(1)]));
    drawn.sort_unstable();

    let x_label = "response ÷ its noise";
    let mut values = Chart::new("The penalty on one response", x_label, "penalty ÷ σ²");
    let mut slopes = Chart::new("Its slope: the next round's bound", x_label, "slope");
    let step = MAX_RESPONSE / PENALTY_SEGMENTS as f64;
    let responses = || (0..=PENALTY_SEGMENTS).map(|index| index as f64 * step);
    for channel in drawn {
        // The model gives only the slope, so the penalty is integrated by the midpoint rule.
        let mut points = Vec::new();
        let mut integral = 0.0;
        for response in responses() {
            points.push([response, integral]);
            integral += step * slope(channel, response + 0.5 * step);
        }
        let label = if norms.len() > 1 { format!("filter {}", channel + 1) } else { "concave".into() };
        values.add(&label, Mark::Line, points);
        slopes.add(label, Mark::Line, responses().map(|response| [response, slope(channel, response)]));
    }
    vec![values, slopes]
}
