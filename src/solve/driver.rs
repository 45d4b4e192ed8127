//! Running the generic iteration on one signal, until it should stop.

use super::assessment::Assessment;
use super::balance::Balance;
use super::iteration::Iteration;
use super::momentum::overshoots;
use super::stop::{StoppingCriterion, has_settled};
use super::{Batch, Parts, Report, Stop};
use crate::scalar::reals;
use crate::simd::Number;

#[derive(Clone)]
pub(crate) struct Solved<'a, S> {
    pub denoised: Vec<S>,
    pub report: Report,
    pub last: Iteration<'a, S>,
}

pub(crate) fn solve_signal<'a, S: Number>(parts: &'a Parts<'a, S>, batch: &Batch<'a>, signal: usize) -> Solved<'a, S> {
    in_rounds(parts, batch, signal, |start| solve_round(start, batch, |_| {}))
}

/// Has `solve` take each round from its start to its end. A convex penalty has one.
pub(crate) fn in_rounds<'a, S: Number>(
    parts: &'a Parts<'a, S>,
    batch: &Batch<'a>,
    signal: usize,
    mut solve: impl FnMut(Iteration<'a, S>) -> Solved<'a, S>,
) -> Solved<'a, S> {
    let mut solved = solve(Iteration::new(parts, batch, signal));
    for _ in 1..batch.problem.penalty.rounds() {
        let Solved { denoised, report, last: mut start } = solved;
        start.reweigh(batch, &denoised);
        solved = solve(start);
        solved.report = solved.report.after(report);
    }
    solved
}

/// `observe` sees each iteration as it ends.
pub(crate) fn solve_round<'a, S: Number>(
    mut iteration: Iteration<'a, S>,
    batch: &Batch<'a>,
    mut observe: impl FnMut(&Iteration<'a, S>),
) -> Solved<'a, S> {
    let (mut criterion, mut balance) =
        (StoppingCriterion::new(batch.stop), Balance::new(&reals(&iteration.anchor), &reals(&iteration.z)));
    let (mut z, mut anchor) = (Vec::new(), Vec::new());
    loop {
        if let Stop::Change { .. } = batch.stop {
            z.clone_from(&iteration.z);
            anchor.clone_from(&iteration.anchor);
        }
        iteration.advance();
        observe(&iteration);
        let settled = |tolerance: f64| {
            has_settled(&iteration.z, &z, tolerance, None) && has_settled(&iteration.anchor, &anchor, tolerance, None)
        };
        let assess = || Assessment::new(batch, &iteration);
        let look = batch.stop.looks_at(iteration.count).then(assess);
        if let Some(status) = criterion.verdict(iteration.count, settled, look.as_ref().map(|look| &look.certificate)) {
            let Assessment { denoised, certificate, .. } = look.unwrap_or_else(assess);
            return Solved { denoised, report: certificate.report(status, iteration.count), last: iteration };
        }
        if let Some(look) = look.filter(|_| batch.adaptive) {
            if !iteration.data_term.allows_momentum() {
                let (now, [least, most]) =
                    ([&iteration.last.w, &iteration.z].map(|values| reals(values)), iteration.data_term.step_range());
                if let Some(tau) = balance.adjust(iteration.count, [&now[0], &now[1]], iteration.eta, iteration.tau) {
                    iteration.set_tau(tau.clamp(least, most));
                }
            } else if overshoots(&look.ascent, &reals(&iteration.z), &reals(&iteration.q)) {
                iteration.restart();
            }
        }
    }
}
