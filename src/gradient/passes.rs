//! What every form of forward mode shares: a few unknowns a pass, with the passes in parallel.

use std::ops::Range;

use super::objective::{Derivatives, Objective};
use crate::parallel;
use crate::simd::add_scaled;
use crate::solve::{Batch, iterate};

/// A signal that has been solved, for tangents to follow.
pub(super) struct Trajectory {
    pub signal: usize,
    /// As many as its own stop allowed, so that no pass has to look for the stop again.
    pub iterations: usize,
    pub cotangent: Vec<f64>,
}

/// `prepare` is given up to `width` unknowns, and `follow` finds one signal's derivatives in those.
pub(super) fn in_passes<P: Sync>(
    batch: &Batch<'_>,
    objective: Objective<'_>,
    width: usize,
    prepare: impl Fn(Range<usize>) -> P + Sync,
    follow: impl Fn(&P, &Trajectory) -> Vec<f64> + Sync,
) -> Derivatives {
    let solution = iterate(batch);
    let trajectory = |signal: usize| Trajectory {
        signal,
        iterations: solution.reports[signal].iterations,
        cotangent: objective.cotangent(&(signal..signal + 1), solution.denoised.signal(signal)),
    };
    let trails: Vec<Trajectory> = (0..batch.noisy.count()).map(trajectory).collect();
    let mut gradient = vec![0.0; batch.problem.unknown_count()];
    parallel::map(gradient.chunks_mut(width).enumerate(), |(index, gradient)| {
        let pass = prepare(index * width..index * width + gradient.len());
        let shares = parallel::map(&trails, |trajectory| follow(&pass, trajectory));
        shares.iter().for_each(|share| add_scaled(gradient, 1.0, share));
    });
    Derivatives::in_unknowns(gradient, solution)
}
