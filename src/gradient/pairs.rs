//! The pairs of gradients that the check compares.
//!
//! There are two references: reverse mode for the gradient of the iterations, and implicit mode for that of the exact
//! denoiser. A difference beyond the tolerance fails the check, unless a kink or an early stop is shown to explain it.

use super::comparison::{ErrorMetric, Named, Reference};
use super::finite_difference::DifferenceStep;
use super::objective::Objective;
use super::{Comparison, Differentiator, Direction, Mode, Verdict, forward, hessian, mistakes};
use crate::error::{Result, ensure};
use crate::linear::plus_scaled;
use crate::random::{Purpose, normal_matrix, stream};
use crate::signals::{Matrix, Signals, dot, largest_magnitude};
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
/// The number of entries of a Hessian-vector product that are checked, each by one solve on hyper-dual numbers.
const HESSIAN_ENTRIES: usize = 4;
/// The relative duality gap below which a long solve has converged, so that its gradient has no excuse to be off.
const CONVERGED_GAP: f64 = 1e-11;

/// The two references of a check, with a method for each kind of comparison.
pub(super) struct Checker<'a> {
    pub unrolled: Reference<'a>,
    exact: Reference<'a>,
    metric: ErrorMetric<'a>,
    /// An estimate of the multiply-adds of forward mode.
    work: f64,
}

impl<'a> Checker<'a> {
    pub fn new(batch: Batch<'a>, exact_batch: Batch<'a>, clean: &'a Signals, scale: Scale) -> Result<Self> {
        let Batch { problem, operator, noisy, .. } = batch;
        let unrolled = Reference::new(Differentiator::new(Mode::Reverse), batch, clean)?;
        let solution = &unrolled.derivatives.solution;
        let iterations: usize = solution.reports.iter().map(|report| report.iterations).sum();
        let entries = operator.entries().map_or(4 * operator.atoms(), |entries| entries.len());
        let work = 2.0 * entries as f64 * problem.unknown_count() as f64 * iterations as f64;
        let limit = if forward::has_fast_path(&batch) { MAX_FAST_WORK } else { MAX_GENERIC_WORK };
        ensure!(
            work <= limit,
            "checking every weight would take {work:.0e} operations, over the limit of {limit:.0e}; use fewer signals or iterations"
        );
        let exact = Reference::new(Differentiator::new(Mode::Implicit), exact_batch, clean)?;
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
            |name, mode, batch| self.against(&self.unrolled, (name, &self.gradient(mode, batch)?), ROUNDING_TOLERANCE);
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

    /// Checks a gradient from the same iterations as the reference's, which only a tie at a clip may excuse.
    fn against(&self, reference: &Reference<'_>, tested: Named<'_>, tolerance: f64) -> Result<Comparison> {
        let whole = self.metric.compare(tested, reference.named(), tolerance, &[]);
        if whole.agrees() {
            return Ok(whole);
        }
        let kinks = reference.kinks(self.metric.residual)?;
        let rest = self.metric.compare(tested, reference.named(), tolerance, &kinks.allowance);
        let signals = format!("{} of {} signals", kinks.signals.len(), reference.clean.count());
        let cause = match reference.derivatives.report.amplification() {
            Some(_) => "the derivative of the iterations has blown up",
            None => "an iteration lands on a clip's bound",
        };
        Ok(whole.excused(
            rest,
            Verdict::Kink,
            format!("for {signals} {cause}, and rounding moves the gradient by that much"),
        ))
    }

    /// Checks a user's gradient against a reference, or against the exact gradient if there is none. A disagreement says why, if
    /// the mistake is a usual one.
    pub fn candidate(
        &self,
        candidate: &[f64],
        reference: Option<&Reference<'_>>,
        tolerance: f64,
    ) -> Result<Comparison> {
        let tested = ("candidate", candidate);
        let mut comparison = match reference {
            Some(reference) => self.against(reference, tested, tolerance)?,
            None => self.against_exact(tested, tolerance)?,
        };
        if comparison.verdict == Verdict::Disagree {
            let is_exact = self.metric.compare(tested, self.exact.named(), tolerance, &[]).agrees();
            let exact = is_exact.then(|| "it is the gradient of the exact denoiser; check it as an exact one".into());
            let mistake =
                exact.or_else(|| mistakes::explain(candidate, reference.unwrap_or(&self.exact), &self.metric));
            comparison.explanation = mistake.unwrap_or(comparison.explanation);
        }
        Ok(comparison)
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

    /// Checks that the gradient of reverse or piggyback mode reaches the exact one, given enough iterations and no truncation.
    pub fn convergence(&self, mode: Mode) -> Result<Comparison> {
        let run = |stop: Stop| {
            let batch = Batch { stop, truncate: None, ..self.unrolled.batch };
            Reference::new(Differentiator::new(mode), batch, self.unrolled.clean)
        };
        let compare = |tested: Named<'_>| self.metric.compare(tested, self.exact.named(), APPROXIMATION_TOLERANCE, &[]);
        let mut longest = run(self.unrolled.batch.stop)?;
        let whole = compare(longest.named());
        if whole.agrees() {
            return Ok(whole);
        }
        let (iterations, gap) = (longest.report().iterations, longest.report().relative_gap());
        let unconverged = |outcome: &str| {
            let explanation =
                format!("the solve stopped after {iterations} iterations at a relative gap of {gap:.1e}; {outcome}");
            Ok(Comparison { verdict: Verdict::Unconverged, explanation, ..whole.clone() })
        };
        let rounds = longest.batch.problem.penalty.rounds();
        let mut error = whole.relative_error;
        let mut is_falling = false;
        for count in [2000, 20_000, 200_000].into_iter().filter(|&count| count * rounds > iterations) {
            longest = run(Stop::Count(count))?;
            let longer = compare(longest.named());
            is_falling = longer.relative_error < 0.3 * error;
            error = longer.relative_error;
            if longer.agrees() {
                return unconverged(&format!("after {count} the error is {error:.1e}"));
            } else if longest.derivatives.report.amplification().is_some() {
                return unconverged(&format!("by {count} its derivative has blown up, to an error of {error:.1e}"));
            }
        }
        if is_falling || longest.report().relative_gap() > CONVERGED_GAP || self.exact.report().status.fell_short() {
            return unconverged("it converges too slowly to reach the exact gradient");
        }
        // Both gradients can be computed signal by signal, so the signals with kinks are left out of the difference.
        let signals = &self.exact.kinks(self.metric.residual)?.signals;
        let mut gradient = longest.derivatives.unknowns.clone();
        if !signals.is_empty() {
            let difference = plus_scaled(&self.exact.contribution(signals)?, -1.0, &longest.contribution(signals)?);
            gradient = plus_scaled(&gradient, 1.0, &difference);
        }
        self.excuse_by_exact_kinks(whole, (mode.name(), &gradient))
    }

    /// Checks a few entries of the Hessian times a random direction, from the adjoint on dual numbers, against hyper-dual numbers.
    pub fn hessian(&self) -> Result<Comparison> {
        let Reference { ref batch, clean, .. } = self.unrolled;
        let whole = self.hessian_on(batch, clean)?;
        if whole.agrees() {
            return Ok(whole);
        }
        let kinks = &self.unrolled.kinks(self.metric.residual)?.signals;
        let smooth = Vec::from_iter((0..clean.count()).filter(|signal| !kinks.contains(signal)));
        if !smooth.is_empty() && !self.hessian_on(&batch.on(&batch.select(&smooth)), &clean.select(&smooth))?.agrees() {
            return Ok(whole);
        }
        let explanation = "rounding moves the gradient of some signals, and so its derivative too".into();
        Ok(Comparison { verdict: Verdict::Kink, explanation, ..whole })
    }

    fn hessian_on(&self, batch: &Batch<'_>, clean: &Signals) -> Result<Comparison> {
        let weights = batch.problem.weights();
        let random = normal_matrix(weights.nrows(), weights.ncols(), &mut stream(0, Purpose::Probe, 0));
        let direction = Direction::new().weights(random * weights.amax());
        let objective = Objective::Loss { clean, loss_weights: None };
        let tape_budget = Differentiator::default().tape_budget;
        let product =
            direction.as_tangents(batch, |tangents| hessian::of_iterations(batch, objective, tangents, tape_budget))?;
        let mut expected = product.unknowns.clone();
        for weight in sampled_weights(weights.len(), HESSIAN_ENTRIES) {
            let mut unit = Matrix::zeros(weights.nrows(), weights.ncols());
            unit[weight] = 1.0;
            let estimates = hessian::on_hyper_duals(batch, [&direction, &Direction::new().weights(unit)])?;
            let squared_errors = estimates.iter().zip(clean.values()).map(|(&w, &clean)| (w - clean) * (w - clean));
            expected[weight] = 0.5 * squared_errors.map(|error| error.eps1eps2).sum::<f64>() / clean.count() as f64;
        }
        let (tested, reference) = (("Hessian", &product.unknowns[..]), ("hyper-dual numbers", &expected[..]));
        Ok(self.metric.compare(tested, reference, 10.0 * ROUNDING_TOLERANCE, &[]))
    }

    /// Checks a gradient that claims to be exact, and recognises one that is merely unrolled.
    fn against_exact(&self, tested: Named<'_>, tolerance: f64) -> Result<Comparison> {
        let whole = self.metric.compare(tested, self.exact.named(), tolerance, &[]);
        if whole.agrees() {
            return Ok(whole);
        }
        if self.metric.compare(tested, self.unrolled.named(), tolerance, &[]).agrees() {
            let (iterations, gap) = (self.unrolled.report().iterations, self.unrolled.report().relative_gap());
            let explanation =
                format!("it is the gradient of {iterations} iterations, which leave a relative gap of {gap:.1e}");
            // Beside a certified gradient, a candidate that claims to be exact has no excuse.
            let verdict =
                if self.exact.derivatives.report.is_exact() { Verdict::Disagree } else { Verdict::Unconverged };
            return Ok(Comparison { verdict, explanation, ..whole });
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
        for weight in sampled_weights(gradient.len(), MAX_SAMPLED_WEIGHTS) {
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

/// At most `count` of the indices of so many weights. The stride is odd, so that it does not stay in the same rows of a
/// dictionary whose length is a power of two.
fn sampled_weights(weights: usize, count: usize) -> impl Iterator<Item = usize> {
    (0..weights).step_by(weights.div_ceil(count) | 1)
}
