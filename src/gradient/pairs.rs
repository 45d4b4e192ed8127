//! The pairs of gradients that the check compares.
//!
//! There are two references: reverse mode for the gradient of the iterations, and implicit mode for that of the exact
//! denoiser. A difference beyond the tolerance fails the check, unless a kink or an early stop is shown to explain it.

use super::comparison::{ErrorMetric, Named, Reference};
use super::finite_difference::DifferenceStep;
use super::{Comparison, Differentiator, Mode, Verdict, forward};
use crate::error::{Result, ensure};
use crate::linear::plus_scaled;
use crate::signals::{Signals, dot, largest_magnitude};
use crate::solve::{Batch, Engine, Scale, Stop};

/// The tolerance for the same arithmetic in another order.
const ROUNDING_TOLERANCE: f64 = 1e-10;
/// The tolerance for a finite difference or an iterative solve, which keep fewer than half the digits of `f64`.
pub(super) const APPROXIMATION_TOLERANCE: f64 = 1e-5;

/// The multiply-adds of forward mode beyond which the check is refused, without the fast path and with it. These limits, and
/// the two below, are heuristics that bound the running time.
const MAX_GENERIC_WORK: f64 = 2e11;
const MAX_FAST_WORK: f64 = 1e13;
/// The multiply-adds beyond which dual numbers are left out, if the fast path can stand in for them.
const MAX_DUAL_NUMBER_WORK: f64 = 3e10;
/// The number of weights on which smoothed and relaxed mode are checked.
const MAX_SAMPLED_WEIGHTS: usize = 64;

/// The two references of a check, with a method for each kind of comparison.
pub(super) struct Checker<'a> {
    unrolled: Reference<'a>,
    exact: Reference<'a>,
    metric: ErrorMetric<'a>,
    /// An estimate of the multiply-adds of forward mode.
    work: f64,
}

impl<'a> Checker<'a> {
    pub fn new(batch: Batch<'a>, exact_batch: Batch<'a>, clean: &'a Signals, scale: Scale) -> Result<Self> {
        let Batch { problem, operator, noisy, .. } = batch;
        let unrolled = Reference::new(Mode::Reverse, batch, clean)?;
        let solution = &unrolled.derivatives.solution;
        let iterations: usize = solution.reports.iter().map(|report| report.iterations).sum();
        let entries = operator.entries().map_or(4 * operator.atoms(), |entries| entries.len());
        let work = 2.0 * entries as f64 * problem.unknown_count() as f64 * iterations as f64;
        let limit = if forward::has_fast_path(&batch) { MAX_FAST_WORK } else { MAX_GENERIC_WORK };
        ensure!(
            work <= limit,
            "checking every weight would take {work:.0e} operations, over the limit of {limit:.0e}; use fewer signals or iterations"
        );
        let exact = Reference::new(Mode::Implicit, exact_batch, clean)?;
        let magnitude = largest_magnitude(if problem.is_plain() { noisy } else { clean }.values());
        let residual = (2.0 * solution.denoised.loss(clean)? / clean.length() as f64).sqrt().max(1e-6 * magnitude);
        Ok(Self { unrolled, exact, metric: ErrorMetric { problem, magnitude, residual, scale }, work })
    }

    fn gradient(&self, mode: Mode, batch: &Batch<'_>) -> Result<Vec<f64>> {
        Ok(Differentiator::new(mode).loss_gradient(batch, self.unrolled.clean)?.unknowns)
    }

    /// Checks the other implementations that differentiate the same iterations.
    pub fn other_implementations(&self) -> Result<Vec<Comparison>> {
        let batch = &self.unrolled.batch;
        let generic = &Batch { engine: Engine::Generic, ..*batch };
        let compare =
            |name, mode, batch| self.against_unrolled((name, &self.gradient(mode, batch)?), ROUNDING_TOLERANCE);
        let mut comparisons = Vec::new();
        if forward::has_fast_path(batch) {
            comparisons.push(compare("forward", Mode::Forward, batch)?);
        }
        comparisons.push(compare("reverse, generic", Mode::Reverse, generic)?);
        if !forward::has_fast_path(batch) || self.work <= MAX_DUAL_NUMBER_WORK {
            comparisons.push(compare("dual numbers", Mode::Forward, generic)?);
        }
        Ok(comparisons)
    }

    /// Checks a gradient through the same iterations, which only a tie at a clip may excuse.
    pub fn against_unrolled(&self, tested: Named<'_>, tolerance: f64) -> Result<Comparison> {
        let whole = self.metric.compare(tested, self.unrolled.named(), tolerance, &[]);
        if whole.agrees() {
            return Ok(whole);
        }
        let kinks = self.unrolled.kinks(self.metric.residual)?;
        let rest = self.metric.compare(tested, self.unrolled.named(), tolerance, &kinks.allowance);
        let explanation = format!(
            "for {} of {} signals an iteration lands on a clip's bound, and rounding moves the gradient by that much",
            kinks.signals.len(),
            self.unrolled.clean.count()
        );
        Ok(whole.excused(rest, Verdict::Kink, explanation))
    }

    /// Checks the finite differences, of which only an entry whose step crosses a kink is excused.
    pub fn finite_differences(&self) -> Result<Comparison> {
        let differences = self.gradient(Mode::FiniteDifference, &self.unrolled.batch)?;
        let (tested, reference) = (("finite-difference", &differences[..]), self.unrolled.named());
        let whole = self.metric.compare(tested, reference, APPROXIMATION_TOLERANCE, &[]);
        if whole.agrees() {
            return Ok(whole);
        }
        let reverse = &self.unrolled.derivatives.unknowns;
        let mut allowance = vec![0.0; reverse.len()];
        for (unknown, scale) in self.metric.scales(&differences, reverse).into_iter().enumerate() {
            let excess = (differences[unknown] - reverse[unknown]).abs() - APPROXIMATION_TOLERANCE * scale;
            if excess > 0.0 && self.unrolled.varies_within_step(unknown, excess)? {
                allowance[unknown] = f64::INFINITY;
            }
        }
        let rest = self.metric.compare(tested, reference, APPROXIMATION_TOLERANCE, &allowance);
        let explanation = format!(
            "at {} of {} entries the gradient changes by that much within the difference's step; the others agree",
            allowance.iter().filter(|allowance| allowance.is_infinite()).count(),
            reverse.len()
        );
        Ok(whole.excused(rest, Verdict::Kink, explanation))
    }

    /// Checks that the unrolled gradient reaches the exact one, given enough iterations.
    pub fn convergence(&self) -> Result<Comparison> {
        let compare = |gradient: &[f64]| {
            self.metric.compare(("reverse", gradient), self.exact.named(), APPROXIMATION_TOLERANCE, &[])
        };
        let mut longest = self.unrolled.derivatives.unknowns.clone();
        let whole = compare(&longest);
        if whole.agrees() {
            return Ok(whole);
        }
        let (iterations, gap) = (self.unrolled.report().iterations, self.unrolled.report().relative_gap());
        let stopped = format!("the solve stopped after {iterations} iterations at a relative gap of {gap:.1e}");
        let mut batch = self.unrolled.batch;
        let rounds = batch.problem.penalty.rounds();
        let mut error = whole.relative_error;
        let mut is_falling = false;
        for count in [2000, 20_000, 200_000].into_iter().filter(|&count| count * rounds > iterations) {
            batch.stop = Stop::Count(count);
            longest = self.gradient(Mode::Reverse, &batch)?;
            let longer = compare(&longest);
            is_falling = longer.relative_error < 0.3 * error;
            error = longer.relative_error;
            if longer.agrees() {
                let explanation = format!("{stopped}; after {count} the error is {error:.1e}");
                return Ok(Comparison { verdict: Verdict::Unconverged, explanation, ..whole });
            }
        }
        if is_falling || self.exact.report().status.fell_short() {
            let explanation = format!("{stopped}; the problem converges too slowly to determine the exact gradient");
            return Ok(Comparison { verdict: Verdict::Unconverged, explanation, ..whole });
        }
        // Both gradients can be computed signal by signal, so the signals with kinks are left out of the difference.
        let signals = &self.exact.kinks(self.metric.residual)?.signals;
        if !signals.is_empty() {
            let unrolled = self.unrolled.contribution(signals, batch.stop)?;
            let exact = self.exact.contribution(signals, self.exact.batch.stop)?;
            longest = plus_scaled(&longest, 1.0, &plus_scaled(&exact, -1.0, &unrolled));
        }
        self.excuse_by_exact_kinks(whole, ("reverse", &longest))
    }

    /// Checks a gradient that claims to be exact, and recognises one that is merely unrolled.
    pub fn against_exact(&self, tested: Named<'_>, tolerance: f64) -> Result<Comparison> {
        let whole = self.metric.compare(tested, self.exact.named(), tolerance, &[]);
        if whole.agrees() {
            return Ok(whole);
        }
        if self.metric.compare(tested, self.unrolled.named(), tolerance, &[]).agrees() {
            let (iterations, gap) = (self.unrolled.report().iterations, self.unrolled.report().relative_gap());
            let explanation =
                format!("it is the gradient of {iterations} iterations, which leave a relative gap of {gap:.1e}");
            return Ok(Comparison { verdict: Verdict::Unconverged, explanation, ..whole });
        }
        self.excuse_by_exact_kinks(whole, tested)
    }

    /// Excuses a difference from the exact gradient, as far as that gradient is itself uncertain.
    fn excuse_by_exact_kinks(&self, whole: Comparison, tested: Named<'_>) -> Result<Comparison> {
        let kinks = self.exact.kinks(self.metric.residual)?;
        let rest = self.metric.compare(tested, self.exact.named(), whole.tolerance, &kinks.allowance);
        let signals = format!("{} of {} signals", kinks.signals.len(), self.exact.clean.count());
        let (status, gap) = (self.exact.report().status, self.exact.report().relative_gap());
        Ok(if status.fell_short() {
            let explanation =
                format!("for {signals} the exact gradient is uncertain ({status}, at a relative gap of {gap:.1e})");
            whole.excused(rest, Verdict::Unconverged, explanation)
        } else {
            let explanation =
                format!("for {signals} the exact loss has no derivative, and its slopes differ by that much");
            whole.excused(rest, Verdict::Kink, explanation)
        })
    }

    /// Checks smoothed or relaxed mode against its own finite differences, since its loss is another function.
    pub fn surrogate(&self, mode: Mode) -> Result<Comparison> {
        let batch = Batch { stop: mode.default_stop(), ..self.exact.batch };
        let (y, clean) = (batch.noisy.values(), self.exact.clean);
        // ε is a hundredth of a typical response, which is far wider than the step of a difference.
        let typical_weight = match batch.problem.dictionary() {
            Some(dictionary) => dictionary.weights().amax(),
            None => 0.5 * batch.entry_sum / batch.operator.atoms() as f64,
        };
        let epsilon = 1e-2 * (typical_weight * (dot(y, y) / y.len() as f64).sqrt());
        let epsilon = if (1e-50..1e50).contains(&epsilon) { epsilon } else { 1.0 };
        let differentiate = |batch: &Batch<'_>| Differentiator::new(mode).epsilon(epsilon).loss_gradient(batch, clean);
        let gradient = differentiate(&batch)?.unknowns;
        let mut differences = gradient.clone();
        let mut jumps = vec![0.0; gradient.len()];
        // The stride is odd, so that it does not stay in the same rows of a dictionary whose length is a power of two.
        for weight in (0..gradient.len()).step_by(gradient.len().div_ceil(MAX_SAMPLED_WEIGHTS) | 1) {
            let step = DifferenceStep::new(&batch, weight);
            let (above, below) = (step.evaluate(1.0, differentiate)?, step.evaluate(-1.0, differentiate)?);
            let rise = above.solution.denoised.loss(clean)? - below.solution.denoised.loss(clean)?;
            differences[weight] = rise / step.width;
            // The second difference of the gradient is nearly zero, unless the gradient jumps on one side.
            jumps[weight] = (above.unknowns[weight] + below.unknowns[weight] - 2.0 * gradient[weight]).abs();
        }
        let (tested, reference) = ((mode.name(), &gradient[..]), ("its finite differences", &differences[..]));
        let whole = self.metric.compare(tested, reference, 10.0 * APPROXIMATION_TOLERANCE, &[]);
        // Only Huber's function has a jump in its curvature.
        if mode == Mode::Smoothed || whole.agrees() {
            return Ok(whole);
        }
        let rest = self.metric.compare(tested, reference, whole.tolerance, &jumps);
        let explanation = "a response crosses ε within the difference's step, and the gradient jumps by that much";
        Ok(whole.excused(rest, Verdict::Kink, explanation.into()))
    }
}
