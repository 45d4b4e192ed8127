//! Truncated differentiation, which starts late: of a round's `N` iterations only the last `K` are differentiated, and the
//! state before them counts as a constant (Shaban, Cheng, Hatch and Boots 2019, "Truncated back-propagation for bilevel
//! optimization"). With `K = 1` it is one-step differentiation (Bolte, Pauwels and Vaiter 2023).
//!
//! A solve in plain numbers finds those states, and the solve that is differentiated resumes from them.

use crate::scalar::Scalar;
use crate::solve::{Batch, Iteration, Parts, Report, Snapshot, Solved, Stop, solve_signal_with};

/// Where the differentiated iterations of one signal start.
pub(super) struct LateStarts {
    signal: usize,
    /// For each round, its state `K` iterations before the end if it has more than `K`, and its count of iterations. The list
    /// is empty if the batch is not truncated.
    rounds: Vec<(Option<Snapshot>, usize)>,
    /// The report of the whole solve, if the batch is truncated.
    report: Option<Report>,
}

impl LateStarts {
    pub fn new(batch: &Batch<'_>, signal: usize) -> Self {
        let Some(differentiated) = batch.truncate else { return Self { signal, rounds: Vec::new(), report: None } };
        let parts = Parts::on_floats(batch);
        let mut rounds = Vec::new();
        let solved = solve_signal_with(&parts, batch, signal, |mut iteration| {
            // A stopping rule tells the count only at the end, so the round is run twice.
            let solved = iteration.clone().solve_round(batch, Iteration::advance);
            let skipped = solved.last.count.saturating_sub(differentiated);
            (0..skipped).for_each(|_| iteration.advance());
            rounds.push(((skipped > 0).then(|| iteration.snapshot()), solved.last.count));
            solved
        });
        Self { signal, rounds, report: Some(solved.report) }
    }

    /// Runs the differentiated iterations.
    pub fn solve<'a, S: Scalar>(&self, parts: &'a Parts<'a, S>, batch: &Batch<'a>) -> Solved<'a, S> {
        self.solve_with(parts, batch, |start, batch| start.solve_round(batch, Iteration::advance))
    }

    /// As [`Self::solve`], with `solve_round` taking each round from its late start to the stop of the batch that it is given.
    pub fn solve_with<'a, S: Scalar>(
        &self,
        parts: &'a Parts<'a, S>,
        batch: &Batch<'a>,
        mut solve_round: impl FnMut(Iteration<'a, S>, &Batch<'a>) -> Solved<'a, S>,
    ) -> Solved<'a, S> {
        let mut rounds = self.rounds.iter();
        let solved = solve_signal_with(parts, batch, self.signal, |mut start| {
            let Some((snapshot, count)) = rounds.next() else { return solve_round(start, batch) };
            if let Some(snapshot) = snapshot {
                start.resume(snapshot);
            }
            solve_round(start, &Batch { stop: Stop::Count(*count), ..*batch })
        });
        Solved { report: self.report.unwrap_or(solved.report), ..solved }
    }
}
