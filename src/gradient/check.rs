//! Checking the modes against each other, and a user's own gradient against them.
//!
//! The pairs that the gradient check compares, and what a difference in each means.

use std::cell::OnceCell;

use super::comparison::{Doubt, Named, Shake, Yardstick, bends_by};
use super::finite_difference::Nudge;
use super::objective::{Derivatives, Objective};
use super::{Comparison, Differentiator, Mode, Verdict};
use crate::error::{Result, ensure, ensure_positive};
use crate::linear::{moved, scaled};
use crate::operator::Dictionary;
use crate::problem::Problem;
use crate::signals::{Matrix, Signals, dot, largest_magnitude};
use crate::solve::{Batch, Engine, Fista, Scale, Stop};

/// The default tolerance of a user's gradient through the same iterations.
const CANDIDATE: f64 = 1e-8;

/// Computes one gradient in every mode, and compares each pair that should agree.
///
/// ```
/// use cosparse::{GradientCheck, Matrix, Prior, Signals, Verdict};
///
/// let noisy = Signals::series(vec![0.1, -0.2, 3.3, 2.9])?;
/// let clean = Signals::series(vec![0.0, 0.0, 3.0, 3.0])?;
/// let tv = Prior::Tv.dictionary(noisy.shape())?;
/// let mine = Matrix::from_column_slice(2, 1, &[1.0, 2.0]);
/// let comparisons = GradientCheck::new().candidate(mine).run(&tv, &noisy, &clean)?;
/// assert!(comparisons.iter().any(|pair| pair.tested == "candidate" && pair.verdict == Verdict::Disagree));
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct GradientCheck {
    solver: Fista,
    candidate: Option<(Matrix, bool)>,
    tolerance: Option<f64>,
}

impl GradientCheck {
    /// A check of 200 iterations from zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// The stop, step and start of the iterations that are differentiated. The check runs in `f64`.
    pub fn solver(self, solver: Fista) -> Self {
        Self { solver: Fista { stop: solver.stop, step: solver.step, start: solver.start, ..Fista::new() }, ..self }
    }

    /// Your own gradient of the loss through the solver's iterations.
    pub fn candidate(self, gradient: Matrix) -> Self {
        Self { candidate: Some((gradient, false)), ..self }
    }

    /// Your own gradient of the loss of the exact denoiser.
    pub fn exact_candidate(self, gradient: Matrix) -> Self {
        Self { candidate: Some((gradient, true)), ..self }
    }

    /// The candidate's tolerance. The default is 1e-8, or 1e-5 for an exact one.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// The check has failed if any comparison's verdict is [`Verdict::Disagree`](crate::Verdict::Disagree).
    ///
    /// # Errors
    /// As [`Differentiator::gradient`](crate::Differentiator::gradient), and [`Error::Invalid`](crate::Error::Invalid)
    /// if the candidate is misshapen, or the check would take too long.
    pub fn run(&self, dictionary: &Dictionary, noisy: &Signals, clean: &Signals) -> Result<Vec<Comparison>> {
        Problem::plain(dictionary).check_gradient(self, noisy, clean)
    }

    fn validate(&self, problem: &Problem) -> Result<()> {
        self.tolerance.map_or(Ok(()), |tolerance| ensure_positive("the tolerance", tolerance))?;
        ensure!(
            problem.unknown_count() > 0,
            "the problem has no weights or parameters, so it has no gradient to check"
        );
        let Some((candidate, _)) = &self.candidate else { return Ok(()) };
        let ((rows, columns), (found_rows, found_columns)) = (problem.weights().shape(), candidate.shape());
        ensure!(
            candidate.shape() == (rows, columns),
            "the candidate is {found_rows} × {found_columns}; give one shaped like the dictionary, {rows} × {columns}"
        );
        ensure!(
            candidate.iter().all(|value| value.is_finite()),
            "the candidate has an entry that is not finite; look for a division by zero"
        );
        Ok(())
    }

    /// The problem and the signals have been divided by the unit.
    fn compare(&self, problem: &Problem, noisy: &Signals, clean: &Signals, unit: Scale) -> Result<Vec<Comparison>> {
        let (bound_problem, solver, defaults) = (problem.bind(noisy)?, self.solver.rescaled(unit), Fista::new());
        let unrolled = solver.batch(&bound_problem, noisy, Stop::Count(200))?;
        let exact = defaults.batch(&bound_problem, noisy, Mode::Implicit.default_stop())?;
        let examination = Examination::new(unrolled, exact, clean, unit)?;
        let mut comparisons = examination.twins()?;
        comparisons.extend([examination.finite_differences()?, examination.convergence()?]);
        if problem.is_plain() {
            comparisons.extend([examination.surrogate(Mode::Smoothed)?, examination.surrogate(Mode::Relaxed)?]);
        }
        if let Some((candidate, is_exact)) = &self.candidate {
            let candidate = candidate / unit.0;
            comparisons.push(if *is_exact {
                examination.exact_candidate(candidate.as_slice(), self.tolerance.unwrap_or(APPROXIMATION))?
            } else {
                examination.against_reverse(("candidate", candidate.as_slice()), self.tolerance.unwrap_or(CANDIDATE))?
            });
        }
        Ok(comparisons)
    }
}

impl Problem {
    /// Compares the gradient across the modes that apply: the counterpart of [`GradientCheck::run`]. A
    /// candidate is compared in the weights alone.
    ///
    /// # Errors
    /// As [`Self::gradient`] and [`GradientCheck::run`].
    pub fn check_gradient(
        &self,
        check: &GradientCheck,
        measured: &Signals,
        clean: &Signals,
    ) -> Result<Vec<Comparison>> {
        check.validate(self)?;
        self.ensure_paired(measured, clean)?;
        self.ensure_heeds_unknowns(measured)?;
        let unit = Scale::of(self, measured).unwrap_or(Scale(1.0));
        check.compare(&unit.divide_weights(self), &unit.divide(measured), &unit.divide(clean), unit)
    }
}

/// The same arithmetic in another order; a finite difference or an iterative solve.
const ROUNDING: f64 = 1e-10;
pub(super) const APPROXIMATION: f64 = 1e-5;
/// Multiply-adds of forward mode, beyond which dual numbers are left out if the twin can stand in for
/// them, and beyond which the check is refused without the twin and with it.
const MOST_FOR_DUALS: f64 = 3e10;
const MOST_WORK: [f64; 2] = [2e11, 1e13];

pub(super) struct Examination<'a> {
    unrolled: Batch<'a>,
    exact: Batch<'a>,
    clean: &'a Signals,
    reverse: Derivatives,
    implicit: Derivatives,
    /// Found only if some difference needs an excuse.
    unrolled_doubt: OnceCell<Doubt>,
    exact_doubt: OnceCell<Doubt>,
    yardstick: Yardstick,
    residual: f64,
    work: f64,
}

fn has_vectorised_forward(batch: &Batch<'_>) -> bool {
    batch.runs_simd() && batch.problem.is_plain() && batch.problem.dictionary().is_some()
}

impl<'a> Examination<'a> {
    pub fn new(unrolled: Batch<'a>, exact: Batch<'a>, clean: &'a Signals, unit: Scale) -> Result<Self> {
        let (Batch { problem, operator, .. }, loss) = (unrolled, Objective::Loss(clean));
        let reverse = Differentiator::new(Mode::Reverse).on_batch(&unrolled, loss)?;
        let iterations: usize = reverse.solution.reports.iter().map(|report| report.iterations).sum();
        let entries = operator.entries().map_or(4 * operator.atoms(), |entries| entries.len());
        let work = 2.0 * entries as f64 * problem.unknown_count() as f64 * iterations as f64;
        let most = MOST_WORK[usize::from(has_vectorised_forward(&unrolled))];
        ensure!(
            work <= most,
            "checking every weight would take {work:.0e} operations, over the limit of {most:.0e}; use fewer signals or iterations"
        );
        let implicit = Differentiator::new(Mode::Implicit).on_batch(&exact, loss)?;
        let size = largest_magnitude(if problem.is_plain() { unrolled.noisy } else { clean }.values());
        let residual = (2.0 * reverse.solution.denoised.loss(clean)? / clean.length() as f64).sqrt().max(1e-6 * size);
        let yardstick = Yardstick::new(problem, size, residual, unit.0);
        let (unrolled_doubt, exact_doubt) = Default::default();
        Ok(Self { unrolled, exact, clean, reverse, implicit, unrolled_doubt, exact_doubt, yardstick, residual, work })
    }

    fn gradient(&self, mode: Mode, batch: &Batch<'_>) -> Result<Vec<f64>> {
        Ok(Differentiator::new(mode).on_batch(batch, Objective::Loss(self.clean))?.unknowns)
    }

    fn reverse(&self) -> Named<'_> {
        ("reverse", &self.reverse.unknowns)
    }

    fn implicit(&self) -> Named<'_> {
        ("implicit", &self.implicit.unknowns)
    }

    /// The other ways to differentiate the same iterations.
    pub fn twins(&self) -> Result<Vec<Comparison>> {
        let (generic, vectorised) =
            (Batch { engine: Engine::Generic, ..self.unrolled }, has_vectorised_forward(&self.unrolled));
        let twins = [
            (vectorised, "forward", Mode::Forward, &self.unrolled),
            (true, "reverse, generic", Mode::Reverse, &generic),
            (!vectorised || self.work <= MOST_FOR_DUALS, "dual numbers", Mode::Forward, &generic),
        ];
        let compare = |(_, name, mode, batch)| self.against_reverse((name, &self.gradient(mode, batch)?), ROUNDING);
        twins.into_iter().filter(|simd| simd.0).map(compare).collect()
    }

    fn doubt(&self, shake: Shake) -> Result<&Doubt> {
        let (known, batch) = match shake {
            Shake::Exact { .. } => (&self.exact_doubt, &self.exact),
            Shake::Unrolled => (&self.unrolled_doubt, &self.unrolled),
        };
        match known.get() {
            Some(doubt) => Ok(doubt),
            None => Doubt::new(batch, self.clean, shake).map(|doubt| known.get_or_init(|| doubt)),
        }
    }

    /// For a gradient through the same iterations, which only a tie at a clip may excuse.
    pub fn against_reverse(&self, tested: Named<'_>, tolerance: f64) -> Result<Comparison> {
        let whole = self.yardstick.compare(tested, self.reverse(), tolerance);
        if whole.verdict == Verdict::Agree {
            return Ok(whole);
        }
        let doubt = self.doubt(Shake::Unrolled)?;
        let rest =
            self.yardstick.compare_among(tested, self.reverse(), tolerance, |i, excess| excess > doubt.by_entry[i]);
        let explanation = format!(
            "for {} of {} signals an iteration lands on a clip's bound, and rounding moves the gradient by that much",
            doubt.signals.len(),
            self.clean.count()
        );
        Ok(if rest.verdict == Verdict::Disagree { rest } else { whole.explained(Verdict::Kink, explanation) })
    }

    pub fn finite_differences(&self) -> Result<Comparison> {
        let (differences, reverse) = (self.gradient(Mode::FiniteDifference, &self.unrolled)?, &self.reverse.unknowns);
        let (tested, mut kinks) = (("finite-difference", &differences[..]), Vec::new());
        let whole = self.yardstick.compare(tested, self.reverse(), APPROXIMATION);
        for (unknown, (difference, scale)) in self.yardstick.differences(&differences, reverse).into_iter().enumerate()
        {
            let excess = difference - APPROXIMATION * scale;
            if excess > 0.0 && bends_by(&self.unrolled, self.clean, unknown, reverse[unknown], excess)? {
                kinks.push(unknown);
            }
        }
        let rest = self.yardstick.compare_among(tested, self.reverse(), APPROXIMATION, |i, _| !kinks.contains(&i));
        if kinks.is_empty() || rest.verdict == Verdict::Disagree {
            return Ok(rest);
        }
        let explanation = format!(
            "at {} of {} entries the gradient changes by that much within the difference's step; the others agree",
            kinks.len(),
            reverse.len()
        );
        Ok(whole.explained(Verdict::Kink, explanation))
    }

    /// The unrolled gradient should reach the exact one, given enough iterations.
    pub fn convergence(&self) -> Result<Comparison> {
        let against_exact =
            |gradient: &[f64]| self.yardstick.compare(("reverse", gradient), self.implicit(), APPROXIMATION);
        let (comparison, solved) = (against_exact(&self.reverse.unknowns), self.reverse.solution.summary());
        if comparison.verdict == Verdict::Agree {
            return Ok(comparison);
        }
        let unconverged = |sequel: &str| {
            let (iterations, gap) = (solved.iterations, solved.relative_gap());
            let stopped = format!("the solve stopped after {iterations} iterations at a relative gap of {gap:.1e}");
            Ok(comparison.clone().explained(Verdict::Unconverged, format!("{stopped}; {sequel}")))
        };
        let (mut longest, mut error, mut falling) = (self.reverse.unknowns.clone(), comparison.relative_error, false);
        let (mut stop, rounds) = (self.unrolled.stop, self.unrolled.problem.penalty.rounds());
        for count in [2000, 20_000, 200_000].into_iter().filter(|&count| count * rounds > solved.iterations) {
            stop = Stop::Count(count);
            longest = self.gradient(Mode::Reverse, &Batch { stop, ..self.unrolled })?;
            let longer = against_exact(&longest);
            if longer.verdict == Verdict::Agree {
                return unconverged(&format!("after {count} the error is {:.1e}", longer.relative_error));
            }
            (error, falling) = (longer.relative_error, longer.relative_error < 0.3 * error);
        }
        if falling || self.implicit.solution.summary().status.fell_short() {
            return unconverged("the problem converges too slowly to settle the exact gradient");
        }
        // Both are ours, so the signals in doubt can be left out whole.
        let doubtful = &self.doubt(Shake::Exact { residual: self.residual })?.signals;
        if !doubtful.is_empty() {
            let unrolled = self.share_of(doubtful, Mode::Reverse, &Batch { stop, ..self.unrolled })?;
            let exact = self.share_of(doubtful, Mode::Implicit, &self.exact)?;
            longest = moved(&longest, 1.0, &moved(&exact, -1.0, &unrolled));
        }
        self.excused(comparison, ("reverse", &longest))
    }

    /// What some of the signals add to the gradient.
    fn share_of(&self, signals: &[usize], mode: Mode, batch: &Batch<'_>) -> Result<Vec<f64>> {
        let (selection, clean) = (batch.select(signals), self.clean.select(signals));
        let mean = Differentiator::new(mode).on_batch(&batch.on(&selection), Objective::Loss(&clean))?.unknowns;
        Ok(scaled(signals.len() as f64 / self.clean.count() as f64, &mean))
    }

    /// Blames a difference from the exact gradient on that gradient, as far as it is in doubt.
    fn excused(&self, comparison: Comparison, tested: Named<'_>) -> Result<Comparison> {
        let doubt = self.doubt(Shake::Exact { residual: self.residual })?;
        let unexplained = |i: usize, excess: f64| excess > doubt.by_entry[i];
        let rest = self.yardstick.compare_among(tested, self.implicit(), comparison.tolerance, unexplained);
        let (solved, signals) =
            (self.implicit.solution.summary(), format!("{} of {} signals", doubt.signals.len(), self.clean.count()));
        Ok(if rest.verdict == Verdict::Disagree {
            rest
        } else if solved.status.fell_short() {
            let (status, gap) = (solved.status, solved.relative_gap());
            let explanation =
                format!("for {signals} the exact gradient is unsettled ({status}, at a relative gap of {gap:.1e})");
            comparison.explained(Verdict::Unconverged, explanation)
        } else {
            let explanation =
                format!("for {signals} the exact loss has no derivative, and its slopes differ by that much");
            comparison.explained(Verdict::Kink, explanation)
        })
    }

    pub fn exact_candidate(&self, candidate: &[f64], tolerance: f64) -> Result<Comparison> {
        let comparison = self.yardstick.compare(("candidate", candidate), self.implicit(), tolerance);
        if comparison.verdict == Verdict::Agree {
            return Ok(comparison);
        }
        if self.yardstick.compare(("candidate", candidate), self.reverse(), tolerance).verdict == Verdict::Agree {
            let solved = self.reverse.solution.summary();
            let explanation = format!(
                "it is the gradient of {} iterations, which leave a relative gap of {:.1e}",
                solved.iterations,
                solved.relative_gap()
            );
            return Ok(comparison.explained(Verdict::Unconverged, explanation));
        }
        self.excused(comparison, ("candidate", candidate))
    }

    /// The loss of a mode with an ε is another function, so it is held to its own differences, on some weights.
    pub fn surrogate(&self, mode: Mode) -> Result<Comparison> {
        let batch = Batch { stop: mode.default_stop(), ..self.exact };
        let y = batch.noisy.values();
        let weight = match batch.problem.dictionary() {
            Some(dictionary) => dictionary.weights().amax(),
            None => 0.5 * batch.entry_sum / batch.operator.atoms() as f64,
        };
        let typical = weight * (dot(y, y) / y.len() as f64).sqrt();
        let epsilon = Some(1e-2 * typical).filter(|epsilon| (1e-50..1e50).contains(epsilon)).unwrap_or(1.0);
        let differentiator = Differentiator::new(mode).epsilon(epsilon);
        let at = |batch: &Batch<'_>| differentiator.on_batch(batch, Objective::Loss(self.clean));
        let gradient = at(&batch)?.unknowns;
        let (mut differences, mut bends) = (gradient.clone(), vec![0.0; gradient.len()]);
        for weight in (0..gradient.len()).step_by(gradient.len().div_ceil(64) | 1) {
            let nudge = Nudge::new(&batch, weight);
            let (above, below) = (nudge.by(1.0, at)?, nudge.by(-1.0, at)?);
            let rise = above.solution.denoised.loss(self.clean)? - below.solution.denoised.loss(self.clean)?;
            differences[weight] = rise / nudge.width();
            // Nearly zero, unless the gradient jumps on one side.
            bends[weight] = (above.unknowns[weight] + below.unknowns[weight] - 2.0 * gradient[weight]).abs();
        }
        let (tested, reference) = ((mode.name(), &gradient[..]), ("its finite differences", &differences[..]));
        let whole = self.yardstick.compare(tested, reference, 10.0 * APPROXIMATION);
        if mode == Mode::Smoothed || whole.verdict == Verdict::Agree {
            return Ok(whole);
        }
        let rest = self.yardstick.compare_among(tested, reference, whole.tolerance, |i, excess| excess > bends[i]);
        let explanation = "a response crosses ε within the difference's step, and the gradient jumps by that much";
        Ok(if rest.verdict == Verdict::Disagree { rest } else { whole.explained(Verdict::Kink, explanation.into()) })
    }
}
