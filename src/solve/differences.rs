//! The built-in priors on a series with gaps, weights or uneven spacing.
//!
//! Across a gap no course costs total variation or second differences less than the straight line, so they are
//! solved on the known samples alone. Third differences may have knots within a gap, so they keep its nodes.
//! Beyond the outermost known samples, the last piece goes on at no cost.

use super::Report;
use super::banded::Band;
use super::direct::{by_interior_point, by_taut_string};
use super::level::levelled_alone;
use super::solution::Estimate;
use crate::error::Result;
use crate::operator::Prior;
use crate::penalty::Concave;
use crate::series::{Track, bridge};
use crate::signals::Matrix;

pub(super) fn solve(
    prior: Prior,
    lambda: f64,
    track: &Track,
    tolerance: f64,
    penalty: Option<&Concave>,
) -> Result<Estimate> {
    let Some(weights) = track.weights.as_ref().filter(|_| track.has_gaps()) else {
        return on_nodes(prior, lambda, track, tolerance, penalty);
    };
    let mut known = track.known();
    let (first, count) = (known.clone().next().unwrap_or(0), known.clone().count());
    let (last, order) = (known.next_back().unwrap_or(0), if lambda > 0.0 { prior.order().min(count) } else { 1 });
    let mut values = vec![0.0; track.len()];
    let report = if order == 3 {
        let inner = on_nodes(prior, lambda, &track.part(first..last + 1), tolerance, penalty)?;
        values[first..=last].copy_from_slice(&inner.values);
        inner.report
    } else {
        let inner = on_nodes(prior, lambda, &track.without_gaps(), tolerance, penalty)?;
        track.known().zip(inner.values).for_each(|(at, value)| values[at] = value);
        bridge(&mut values, weights, track.places.as_deref());
        inner.report
    };
    if prior == Prior::CircularTv {
        close_circle(&mut values, [first, last]);
    } else {
        continue_piece(&mut values, track, Vec::from_iter(first..first + order), 0..first);
        continue_piece(&mut values, track, Vec::from_iter((last + 1 - order..=last).rev()), last + 1..track.len());
    }
    Ok(Estimate { values, report })
}

fn on_nodes(prior: Prior, lambda: f64, track: &Track, tolerance: f64, penalty: Option<&Concave>) -> Result<Estimate> {
    let (order, weights) = (prior.order(), track.weights.as_deref());
    if order == 1 {
        return by_taut_string(&track.values, weights, (lambda, prior == Prior::CircularTv), penalty);
    }
    if track.len() <= order || lambda == 0.0 {
        return Ok(Estimate { values: track.values.clone(), report: Report::EXACT });
    }
    let filter = Matrix::from_column_slice(order + 1, 1, prior.filter()) * lambda;
    let band = match &track.places {
        Some(places) => Band::of_differences(order, lambda, places),
        None => Band::of_filters(&filter),
    };
    levelled_alone(&track.values, true, |y| Ok(by_interior_point(y, weights, &band, tolerance, penalty)))
}

/// Fills `beyond` with the polynomial through the nodes `through`, in Newton's form.
fn continue_piece(values: &mut [f64], track: &Track, through: Vec<usize>, beyond: std::ops::Range<usize>) {
    let (places, mut terms): (Vec<f64>, Vec<f64>) = through.iter().map(|&at| (track.place(at), values[at])).unzip();
    for degree in 1..terms.len() {
        for k in (degree..terms.len()).rev() {
            terms[k] = (terms[k] - terms[k - 1]) / (places[k] - places[k - degree]);
        }
    }
    for at in beyond {
        values[at] = terms.iter().zip(&places).rfold(0.0, |sum, (term, place)| term + (track.place(at) - place) * sum);
    }
}

/// The straight line from the last known sample round to the first.
fn close_circle(values: &mut [f64], [first, last]: [usize; 2]) {
    let (length, rise) = (values.len(), values[first] - values[last]);
    for at in last + 1..length + first {
        values[at % length] = values[last] + rise * (at - last) as f64 / (length + first - last) as f64;
    }
}
