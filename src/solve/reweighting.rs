//! Iteratively reweighted ℓ1 (Candès, Wakin and Boyd 2008, J. Fourier Anal. Appl. 14), the loop that every solver runs
//! under a concave penalty.
//!
//! Each reweighting iteration, or round, solves a convex problem with the penalty `Σ bⱼ |uⱼ|`. The penalty's
//! [weight function](crate::penalty::WeightFunction) then sets the next bounds `b` from the responses `u = Dᵀŵ`.
//! A convex penalty is the case of one round.

use super::Report;

/// The result of one round, which holds a report for each of its signals.
pub(crate) trait Reported {
    fn reports(&mut self) -> &mut [Report];
}

impl<T> Reported for (T, Report) {
    fn reports(&mut self) -> &mut [Report] {
        std::slice::from_mut(&mut self.1)
    }
}

/// Which round is being solved.
#[derive(Clone, Copy)]
pub(crate) struct Round {
    /// Counts from 0.
    pub index: usize,
    /// Only the last round's duality gap is reported, so a solver may skip the certificate of the others.
    pub is_last: bool,
}

/// Alternates between `solve` and `reweight`, which turns the result of one round into the start of the next.
///
/// The reports that are returned have the last round's gap, the worst status, and the iterations of all rounds.
pub(crate) fn solve_reweighted<Start, End: Reported>(
    rounds: usize,
    start: Start,
    mut solve: impl FnMut(Start, Round) -> End,
    mut reweight: impl FnMut(End) -> Start,
) -> End {
    let round = |index: usize| Round { index, is_last: index + 1 == rounds };
    let mut end = solve(start, round(0));
    for index in 1..rounds {
        let earlier = end.reports().to_vec();
        end = solve(reweight(end), round(index));
        for (report, earlier) in end.reports().iter_mut().zip(earlier) {
            report.status = report.status.max(earlier.status);
            report.iterations += earlier.iterations;
        }
    }
    end
}
