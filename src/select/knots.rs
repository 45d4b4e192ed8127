//! The knots of a built-in prior's fit, and those among them that the data clearly call for.
//!
//! The fit with the least error has many small steps or bends beside the true ones. So neighbouring pieces are merged, the
//! cheapest pair first, for as long as that lowers the Bayesian information criterion of a polynomial on each piece.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use crate::noise::NoiseModel;
use crate::observation::{Observation, count_and_mean_weight};
use crate::operator::{Prior, divided_difference};
use crate::signals::{dot, largest_magnitude};
use crate::solve::Estimate;

/// The cost of a knot in the criterion, in units of `ln n`. Zhang and Siegmund (2007, Biometrics 63) give two to three.
pub(super) const COST_OF_KNOT: f64 = 2.5;
/// The coefficients of a parabola, and the measured value.
const MAX_COLUMNS: usize = 4;

/// The knots of a built-in prior's fit: the first sample of each difference that is not zero. The difference that closes
/// a circle starts at the last sample. One below 1e-5 of `scale`, or of the largest if that is less, counts as zero.
pub(crate) fn knots(prior: Prior, lambda: f64, scale: f64, series: &Observation, estimate: &Estimate) -> Vec<usize> {
    let (w, order) = (&estimate.values, prior.order());
    let times = series.times.as_ref().filter(|_| order > 1);
    let filter_at =
        |index: usize| divided_difference(order, |tap| times.map_or(tap as f64, |times| times[index + tap]));
    let mut differences: Vec<f64> = match times {
        _ if order == 1 => w.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect(),
        None => w.windows(order + 1).map(|part| dot(part, prior.filter()).abs()).collect(),
        Some(_) => w.windows(order + 1).enumerate().map(|(index, part)| dot(part, &filter_at(index)).abs()).collect(),
    };
    differences.extend((prior == Prior::CircularTv).then(|| (w[0] - w[w.len() - 1]).abs()));

    // An inexact solve and rounding both leave a little of a difference that should be zero. Rounding is judged locally,
    // so that an extreme value does not raise the threshold for the whole signal.
    let inexactness =
        if estimate.report.iterations > 0 { 1e3 * estimate.report.gap / lambda / w.len() as f64 } else { 0.0 };
    let threshold = inexactness.max(1e-5 * largest_magnitude(&differences).min(scale));
    let rounding = |index: usize| {
        let filter_size = times.map_or(1.0, |_| largest_magnitude(&filter_at(index)));
        1e-14 * largest_magnitude(&w[index..w.len().min(index + order + 1)]) * filter_size
    };
    (0..differences.len())
        .filter(|&index| differences[index] > threshold && differences[index] > rounding(index))
        .collect()
}

/// The least-squares fit of a polynomial, as the triangular factor of the rows `[1, t, …, value]`. Normal equations would lose
/// all their digits on a short piece of a long series.
#[derive(Clone, Copy)]
struct PolynomialFit {
    coefficients: usize,
    factor: [[f64; MAX_COLUMNS]; MAX_COLUMNS],
}

impl PolynomialFit {
    /// Takes a row in by Givens rotations.
    fn add(&mut self, mut row: [f64; MAX_COLUMNS]) {
        for (column, kept) in self.factor.iter_mut().enumerate().take(self.coefficients + 1) {
            let length = kept[column].hypot(row[column]);
            if length > 0.0 {
                let (cosine, sine) = (kept[column] / length, row[column] / length);
                for (a, b) in kept.iter_mut().zip(&mut row).skip(column) {
                    (*a, *b) = (cosine * *a + sine * *b, cosine * *b - sine * *a);
                }
            }
        }
    }

    fn merged(mut self, other: &Self) -> Self {
        other.factor.into_iter().for_each(|row| self.add(row));
        self
    }

    fn squared_residual(&self) -> f64 {
        self.factor[self.coefficients][self.coefficients].powi(2)
    }
}

/// The clear ones among the `knots` of a fit to `series`, whose pieces have this many coefficients.
pub(crate) fn clear_knots(knots: &[usize], coefficients: usize, series: &Observation, noise: NoiseModel) -> Vec<usize> {
    if knots.is_empty() {
        return Vec::new();
    }
    let count = count_and_mean_weight(std::slice::from_ref(series)).0;
    let independent = (count / noise.degrees_of_freedom_of_constant(count)).max(2.0);
    // What the pieces leave unexplained counts as noise, if it is more than σ.
    let cost_of_knot = |squared_residual: f64| {
        let variance = (squared_residual / count).max(noise.sigma.powi(2));
        COST_OF_KNOT * independent.ln() * variance * count / independent
    };
    let pieces = Pieces { series, coefficients };
    pieces.without_transitions(&pieces.merge(knots, cost_of_knot), cost_of_knot)
}

/// A series that is fitted by pieces with this many coefficients. A knot is the last sample of a piece.
struct Pieces<'a> {
    series: &'a Observation,
    coefficients: usize,
}

impl Pieces<'_> {
    /// A fit with these samples added to it.
    fn extended(&self, mut fit: PolynomialFit, samples: Range<usize>) -> PolynomialFit {
        let series = self.series;
        let (start, end) = (series.time(0), series.time(series.len() - 1));
        for index in samples.filter(|&index| series.weight(index) > 0.0) {
            let time = (series.time(index) - start) / (end - start) - 0.5;
            let mut row = [1.0, time, time * time, 0.0];
            row[self.coefficients] = series.values()[index];
            fit.add(row.map(|entry| entry * series.weight(index).sqrt()));
        }
        fit
    }

    fn fits_between(&self, knots: &[usize]) -> Vec<PolynomialFit> {
        let empty = PolynomialFit { coefficients: self.coefficients, factor: Default::default() };
        let starts =
            Vec::from_iter([0].into_iter().chain(knots.iter().map(|knot| knot + 1)).chain([self.series.len()]));
        starts.windows(2).map(|pair| self.extended(empty, pair[0]..pair[1])).collect()
    }

    /// The knots that are left once no merger raises the squared residual by less than a knot costs.
    fn merge(&self, knots: &[usize], cost_of_knot: impl Fn(f64) -> f64) -> Vec<usize> {
        // Knot k lies between fits k and k + 1. A run of merged fits is stored at both its ends, each of which names the other.
        let mut fits = self.fits_between(knots);
        let mut other_end = Vec::from_iter(0..fits.len());
        // The bits of numbers that are not negative are in the order of the numbers.
        let rise_at = |fits: &[PolynomialFit], knot: usize| {
            let (before, after) = (&fits[knot], &fits[knot + 1]);
            let rise = before.merged(after).squared_residual() - before.squared_residual() - after.squared_residual();
            rise.max(0.0).to_bits()
        };
        let mut queue = BinaryHeap::from_iter((0..knots.len()).map(|knot| Reverse((rise_at(&fits, knot), knot))));
        let mut is_kept = vec![true; knots.len()];
        let mut squared_residual: f64 = fits.iter().map(PolynomialFit::squared_residual).sum();
        while let Some(Reverse((bits, knot))) = queue.pop() {
            let is_outdated = !is_kept[knot] || bits != rise_at(&fits, knot);
            if is_outdated {
                continue;
            }
            let rise = f64::from_bits(bits);
            if rise >= cost_of_knot(squared_residual) {
                break;
            }
            let (first, last) = (other_end[knot], other_end[knot + 1]);
            let merged = fits[knot].merged(&fits[knot + 1]);
            (fits[first], fits[last], other_end[first], other_end[last]) = (merged, merged, last, first);
            (is_kept[knot], squared_residual) = (false, squared_residual + rise);
            let neighbours = first.checked_sub(1).into_iter().chain((last < knots.len()).then_some(last));
            queue.extend(neighbours.map(|knot| Reverse((rise_at(&fits, knot), knot))));
        }
        knots.iter().zip(is_kept).filter_map(|(&knot, is_kept)| is_kept.then_some(knot)).collect()
    }

    /// Makes one knot of two where the piece between them is better shared out to its neighbours. A fit rounds a kink off with
    /// such a piece.
    fn without_transitions(&self, knots: &[usize], cost_of_knot: impl Fn(f64) -> f64) -> Vec<usize> {
        let fits = self.fits_between(knots);
        let cost = cost_of_knot(fits.iter().map(PolynomialFit::squared_residual).sum());
        let (mut kept, mut piece) = (Vec::from_iter(knots.first().copied()), 1);
        while piece < knots.len() {
            let (before, after, samples) = (fits[piece - 1], fits[piece + 1], knots[piece - 1] + 1..knots[piece] + 1);
            let residuals = |fit: PolynomialFit, order: &mut dyn Iterator<Item = usize>| {
                Vec::from_iter(order.scan(fit, |fit, index| {
                    *fit = self.extended(*fit, index..index + 1);
                    Some(fit.squared_residual())
                }))
            };
            let (forward, backward) =
                (residuals(before, &mut samples.clone()), residuals(after, &mut samples.clone().rev()));
            let splits = samples.zip(forward.iter().zip(backward.iter().rev().skip(1)).map(|(a, b)| a + b));
            let unshared: f64 = fits[piece - 1..=piece + 1].iter().map(PolynomialFit::squared_residual).sum();
            match splits.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|split| split.1 < unshared + cost) {
                // The next piece has taken samples in, and so stays.
                Some((knot, _)) => {
                    kept.pop();
                    kept.extend([knot].into_iter().chain(knots.get(piece + 1).copied()));
                    piece += 2;
                }
                None => {
                    kept.push(knots[piece]);
                    piece += 1;
                }
            }
        }
        kept
    }
}
