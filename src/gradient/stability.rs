//! The tests of whether iterations that were differentiated are stable.
//!
//! The exact denoiser's Jacobian `J` in the signal is an orthogonal projection, so the reflection `2J − I` keeps the length of any
//! `r`. The *amplification* `‖2Jᵀr − r‖ / ‖r‖` of FISTA's iterations stays near 1 too, as long as the same duals stay clipped. While
//! those keep changing, the momentum can make the derivatives grow without bound, although the values converge. Reverse and
//! piggyback mode have `Jᵀr` for the loss's own `r` already. A random `r` shows the growth sooner, so after a long solve one more
//! reverse pass tries that on a few signals.

use super::objective::{Derivatives, Objective};
use super::{Accuracy, reverse_simd};
use crate::linear::{combine, norm, squared_norm_of};
use crate::random::signs;
use crate::solve::{Batch, Engine, Parts, Status};

/// The amplification beyond which the derivatives have blown up. Iterations whose gradient still descends were seen to reach 1.8.
const MAX_AMPLIFICATION: f64 = 2.0;
/// A round of fewer iterations is spared the pass with a random `r`. Learned filters were seen to blow up from about 400.
pub(crate) const MIN_PROBED_ITERATIONS: usize = 250;
/// That pass takes this many signals, which is one block of the SIMD solver.
const PROBED_SIGNALS: usize = 8;
/// A solve that reached this relative duality gap was stable, whatever its step size was.
const STABLE_GAP: f64 = 1e-10;

/// Marks the signals whose unrolled derivative has blown up. If `found` has the gradient of an objective in the signals, that
/// objective is given.
pub(super) fn mark_blow_ups(batch: &Batch<'_>, objective: Option<Objective<'_>>, found: &mut Derivatives) {
    let Batch { problem, noisy, .. } = *batch;
    // Only FISTA has momentum, and the reverse pass below needs bounds on the duals.
    if !batch.has_momentum || !problem.has_plain_rounds() {
        return;
    }
    let mut mark = |signal: usize, amplification: f64| {
        let accuracy = &mut found.report.accuracy[signal];
        let known = if let Accuracy::BlownUp { amplification } = *accuracy { amplification } else { MAX_AMPLIFICATION };
        if amplification > known {
            *accuracy = Accuracy::BlownUp { amplification };
        }
    };
    if let Some(objective) = objective.filter(|_| problem.penalty.is_l1_with_fixed_bounds()) {
        let cotangent = objective.cotangent(&(0..noisy.count()), found.solution.denoised.values());
        for (signal, ratio) in amplifications(&found.samples, &cotangent, noisy.length()).into_iter().enumerate() {
            mark(signal, ratio);
        }
    }
    // The signals that converge most slowly are the ones whose clipped duals keep changing.
    let reports = &found.solution.reports;
    let is_long = |signal: &usize| reports[*signal].iterations >= MIN_PROBED_ITERATIONS * problem.penalty.rounds();
    let mut slowest = Vec::from_iter((0..noisy.count()).filter(is_long));
    slowest.sort_by(|&a, &b| reports[b].relative_gap().total_cmp(&reports[a].relative_gap()));
    slowest.truncate(PROBED_SIGNALS);
    // A selection of the signals would lose track of bounds that each has for itself.
    if batch.certified && !slowest.is_empty() && !problem.penalty.is_per_signal() {
        slowest.iter().zip(probe(&batch.on(&batch.select(&slowest)))).for_each(|(&signal, ratio)| mark(signal, ratio));
    }
}

/// Returns each signal's amplification of random signs `r`, by a reverse pass in as little memory as it can have. A concave
/// penalty may rightly magnify a change, so only its first round is tested, which is convex.
fn probe(batch: &Batch<'_>) -> Vec<f64> {
    let mut convex = batch.problem.clone();
    if let Some(weight_function) = &mut convex.penalty.weight_function {
        weight_function.rounds = 1;
    }
    let batch = Batch { problem: &convex, engine: Engine::Vectorised, keeps_duals: false, ..*batch };
    let cotangent = signs(batch.noisy);
    let pulled_back = reverse_simd::differentiate::<f64>(&batch, Objective::Linear(&cotangent), 0);
    amplifications(&pulled_back.samples, cotangent.values(), cotangent.length())
}

/// Returns `‖2Jᵀr − r‖ / ‖r‖` for each signal of this length.
fn amplifications(pulled_back: &[f64], r: &[f64], length: usize) -> Vec<f64> {
    let reflected = combine(pulled_back, r, |pulled_back, r| 2.0 * pulled_back - r);
    reflected.chunks(length).zip(r.chunks(length)).map(|(reflected, r)| norm(reflected) / norm(r)).collect()
}

/// The step size, times `‖DᵀD‖₂`, from which the iteration is unstable on a free atom: 2 for ISTA, and 4/3 with a momentum
/// that tends to 1, as well as for the primal-dual iteration.
fn stable_limit(batch: &Batch<'_>) -> f64 {
    if batch.has_momentum || !batch.problem.measurement.is_plain() { 4.0 / 3.0 } else { 2.0 }
}

/// Marks the solves that did not converge as diverged, if the step size is at or past the stable limit.
pub(super) fn mark_divergence(batch: &Batch<'_>, found: &mut Derivatives) {
    let mut unconverged =
        found.solution.reports.iter_mut().filter(|report| report.relative_gap() > STABLE_GAP).peekable();
    let is_past_limit = |squared_norm: f64| batch.step * squared_norm >= stable_limit(batch);
    // The bound on the norm is cheap but may be loose, so Lanczos's estimate has the last word.
    let is_unstable = unconverged.peek().is_some()
        && is_past_limit(batch.operator.squared_norm_bound(&mut Vec::new()))
        && is_past_limit(squared_norm_of(&*Parts::on_floats(batch).dictionary, batch.operator.length()));
    if is_unstable {
        unconverged.for_each(|report| report.status = Status::Diverged);
    }
}
