//! Central differences of the iterations, one weight at a time.

use rayon::prelude::*;

use super::objective::{Derivatives, Objective};
use crate::error::Result;
use crate::operator::{Dictionary, Placement};
use crate::signals::{Signals, dot, largest_magnitude};
use crate::solve::{Batch, Precision, Solution, Stop};

pub(super) fn differentiate(
    dictionary: &Dictionary,
    batch: &Batch<'_>,
    objective: Objective<'_>,
) -> Result<Derivatives> {
    let solution = crate::solve::iterate(batch);
    let cotangent = objective.cotangent(&(0..batch.noisy.count()), solution.denoised.values());
    let groups = Group::all(batch, &solution);
    let derivative = |weight: usize| -> Result<f64> {
        let (width, sides) = nudged(dictionary, batch, weight);
        let [below, above] = sides.each_ref().map(|side| side.operator(batch.noisy.shape()));
        let (below, above) = (below?, above?);
        let mut sum = 0.0;
        for group in &groups {
            let change =
                group.solve(batch, &*above).zip_map(&group.solve(batch, &*below), |above, below| above - below);
            let length = change.length();
            sum += change
                .iter()
                .zip(&group.signals)
                .map(|(change, signal)| dot(change, &cotangent[signal * length..]))
                .sum::<f64>();
        }
        Ok(sum / width)
    };
    let gradient = (0..dictionary.weights.len()).into_par_iter().map(derivative).collect::<Result<_>>()?;
    Ok(Derivatives::in_weights(batch, gradient, solution))
}

/// The dictionary with one weight a little lower and a little higher, and the distance between them.
pub(super) fn nudged(dictionary: &Dictionary, batch: &Batch<'_>, weight: usize) -> (f64, [Dictionary; 2]) {
    let relative = if batch.precision == Precision::F32 { 1e-3 } else { 1e-6 };
    let scale = Some(largest_magnitude(dictionary.weights.as_slice())).filter(|scale| scale.is_normal()).unwrap_or(1.0);
    let sides = [-1.0, 1.0].map(|side| {
        let mut moved = dictionary.clone();
        moved.weights[weight] += side * relative * scale;
        moved
    });
    (sides[1].weights[weight] - sides[0].weights[weight], sides)
}

/// Signals that stopped at the same iteration. The count is held fixed, because a stop that moved
/// between the two sides would show up as a huge derivative.
struct Group {
    iterations: usize,
    signals: Vec<usize>,
    noisy: Signals,
    start: Option<Signals>,
}

impl Group {
    fn all(batch: &Batch<'_>, solution: &Solution) -> Vec<Self> {
        let iterations = |signal: &usize| solution.reports[*signal].iterations;
        let mut order: Vec<usize> = (0..batch.noisy.count()).collect();
        order.sort_by_key(iterations);
        let group = |signals: &[usize]| {
            let pick = |all: &Signals| {
                Signals::trusted(all.shape(), signals.iter().flat_map(|&signal| all.signal(signal)).copied().collect())
            };
            Self {
                iterations: iterations(&signals[0]),
                signals: signals.to_vec(),
                noisy: pick(batch.noisy),
                start: batch.start.map(pick),
            }
        };
        order.chunk_by(|a, b| iterations(a) == iterations(b)).map(group).collect()
    }

    fn solve(&self, batch: &Batch<'_>, operator: &dyn Placement) -> Signals {
        crate::solve::iterate(&Batch {
            operator,
            noisy: &self.noisy,
            start: self.start.as_ref(),
            stop: Stop::Count(self.iterations),
            ..*batch
        })
        .denoised
    }
}
