//! What training does differently for a concave penalty: where it starts, and how its parameters move.

use super::Settings;
use super::optimiser::Optimiser;
use crate::data::unit_atoms;
use crate::operator::Dictionary;
use crate::penalty::Concave;
use crate::signals::{Matrix, Shape};

/// The iterations that a round takes on an image.
pub(super) const ITERATIONS_ON_IMAGES: usize = 8;
/// A bound starts by halving at a response of this many times its noise.
const THRESHOLD: f64 = 0.75;
/// The first round's bounds and the ceilings: for atoms that suit ℓ1, and summed over new filters for one plane.
const BOUNDS_AFTER_L1: [f64; 2] = [0.6, 3.0];
const TOTAL_BOUNDS: [f64; 2] = [1.3, 4.0];
/// The parameters that are logarithms move this many times as fast as the others.
const LOGARITHM_STEP: f64 = 3.0;

/// For weights in units of the noise. On images they are new and of unit norm, and otherwise they suit ℓ1.
pub(super) fn first_penalty(dictionary: &Dictionary, settings: &Settings) -> Concave {
    let (taps, count) = (dictionary.taps(), dictionary.weights().ncols());
    let norms = dictionary.channel_norms(if taps.is_some() { count } else { 1 });
    let thresholds = Vec::from_iter(norms.into_iter().map(|norm| (THRESHOLD * norm).max(1e-2)));
    let mut penalty = match taps {
        Some(taps) if taps.is_image() => {
            let bounds = TOTAL_BOUNDS.map(|total| total * taps.planes as f64 / count as f64);
            let mut penalty = Concave::initial(bounds, &thresholds, 2, Shape::image(5, 5));
            penalty.weight_function.iterations = Some(settings.iterations.unwrap_or(ITERATIONS_ON_IMAGES));
            penalty
        }
        _ => Concave::initial(BOUNDS_AFTER_L1, &thresholds, 1, Shape::series(if taps.is_some() { 9 } else { 1 })),
    };
    penalty.weight_function.rounds = settings.rounds.unwrap_or(penalty.weight_function.rounds);
    penalty
}

/// Each parameter has a second moment of its own.
pub(super) fn penalty_optimiser(penalty: &Concave) -> Optimiser {
    Optimiser::new(true, &Matrix::zeros(1, penalty.parameters.len()))
}

pub(super) fn penalty_direction(penalty: &Concave, gradient: Vec<f64>, optimiser: &mut Optimiser) -> Matrix {
    let mut direction = optimiser.direction(Matrix::from_vec(1, gradient.len(), gradient));
    direction.columns_mut(0, 2 * penalty.weight_function.channels).scale_mut(LOGARITHM_STEP);
    direction
}

/// The part of a gradient that turns the filters. Their bounds set their strength, so their norms stay at 1.
pub(super) fn turning(filters: &Matrix, mut gradient: Matrix) -> Matrix {
    for (mut slope, filter) in gradient.column_iter_mut().zip(unit_atoms(filters).column_iter()) {
        slope.axpy(-slope.dot(&filter), &filter, 1.0);
    }
    gradient
}
