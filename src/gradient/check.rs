//! Checking the modes against each other, and a user's own gradient against them.

use super::diagnosis::{crosses_kink, is_degenerate};
use super::finite_difference::nudged;
use super::{Differentiator, Gradient, Mode};
use crate::error::{Result, ensure, ensure_positive};
use crate::named::named_enum;
use crate::operator::Dictionary;
use crate::signals::{Matrix, Signals, dot, largest_magnitude};
use crate::solve::{Batch, Engine, Fista, Status, Stop};

/// The same arithmetic in another order; a finite difference or an iterative solve; a user's code.
const ROUNDING: f64 = 1e-10;
const APPROXIMATION: f64 = 1e-5;
const CANDIDATE: f64 = 1e-8;
/// Multiply-adds of forward mode, beyond which dual numbers are left out, and the check is refused.
const MOST_FOR_DUALS: f64 = 2e9;
const MOST_WORK: f64 = 1e13;

named_enum! {
    /// What a difference between two gradients means.
    pub enum Verdict {
        /// They agree within the tolerance.
        Agree = "agree",
        /// They differ only where the loss has no derivative, or a finite difference crossed such a place.
        Kink = "kink",
        /// They differ because an inner solve stopped too early.
        Unconverged = "unconverged",
        /// One of them is wrong.
        Disagree = "disagree",
    }
}

/// Two gradients that should be equal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// The one under test.
    pub tested: &'static str,
    /// The one that it is held to.
    pub reference: &'static str,
    /// The largest difference, over the largest entry.
    pub relative_error: f64,
    /// The error that this pair may have.
    pub tolerance: f64,
    /// The row and column of the largest difference, from 0.
    pub worst_entry: (usize, usize),
    /// What the difference means.
    pub verdict: Verdict,
    /// The evidence for the verdict, unless they agree.
    pub explanation: String,
}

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

    /// The check has failed if any comparison's verdict is [`Verdict::Disagree`].
    pub fn run(&self, dictionary: &Dictionary, noisy: &Signals, clean: &Signals) -> Result<Vec<Comparison>> {
        self.tolerance.map_or(Ok(()), |tolerance| ensure_positive("the tolerance", tolerance))?;
        if let Some((candidate, _)) = &self.candidate {
            let ((rows, columns), (found_rows, found_columns)) = (dictionary.weights().shape(), candidate.shape());
            ensure!(
                candidate.shape() == (rows, columns),
                "the candidate is {found_rows} × {found_columns}; give one shaped like the dictionary, {rows} × {columns}"
            );
            ensure!(
                candidate.iter().all(|value| value.is_finite()),
                "the candidate has an entry that is not finite; look for a division by zero"
            );
        }
        let operator = dictionary.operator(noisy.shape())?;
        let batch = self.solver.batch(&*operator, noisy, Stop::Count(200))?;
        let solver = self.solver.clone().stop(batch.stop).step(batch.step);
        let mut case = Examination { dictionary, batch, clean, solver, floor: 0.0 };
        let reverse = case.gradient(Mode::Reverse, &case.solver)?;
        let iterations: usize = reverse.solution.reports.iter().map(|report| report.iterations).sum();
        let work = 2.0 * operator.entries().len() as f64 * dictionary.weights().len() as f64 * iterations as f64;
        ensure!(
            work <= MOST_WORK,
            "checking every weight would take {work:.0e} operations, over the limit of {MOST_WORK:.0e}; use fewer signals or iterations"
        );
        // A gradient far below its natural size is all rounding, and has no relative error to speak of.
        let residual =
            (2.0 * reverse.loss / noisy.length() as f64).sqrt().max(1e-6 * largest_magnitude(noisy.values()));
        case.floor = 1e-3 * residual * largest_magnitude(noisy.values())
            / largest_magnitude(dictionary.weights().as_slice()).max(residual);

        let generic = case.solver.clone().engine(Engine::Generic);
        let mut twins = vec![("forward", Mode::Forward, &case.solver), ("reverse, generic", Mode::Reverse, &generic)];
        twins.extend((work <= MOST_FOR_DUALS).then_some(("dual numbers", Mode::Forward, &generic)));
        let mut comparisons = Vec::new();
        for (name, mode, solver) in twins {
            comparisons.push(case.compare(
                (name, &case.gradient(mode, solver)?.weights),
                ("reverse", &reverse.weights),
                ROUNDING,
            ));
        }
        let exact = case.gradient(Mode::Implicit, &Fista::new())?;
        comparisons.extend([case.finite_differences(&reverse)?, case.convergence(&reverse, &exact)?, case.smoothed()?]);
        match &self.candidate {
            Some((candidate, true)) => comparisons.push(case.exact_candidate(
                candidate,
                self.tolerance.unwrap_or(APPROXIMATION),
                &reverse,
                &exact,
            )),
            Some((candidate, false)) => comparisons.push(case.compare(
                ("candidate", candidate),
                ("reverse", &reverse.weights),
                self.tolerance.unwrap_or(CANDIDATE),
            )),
            None => {}
        }
        Ok(comparisons)
    }
}

struct Examination<'a> {
    dictionary: &'a Dictionary,
    batch: Batch<'a>,
    clean: &'a Signals,
    solver: Fista,
    floor: f64,
}

impl Comparison {
    fn explained(self, verdict: Verdict, explanation: String) -> Self {
        Self { verdict, explanation, ..self }
    }
}

impl Examination<'_> {
    fn gradient(&self, mode: Mode, solver: &Fista) -> Result<Gradient> {
        Differentiator::new(mode).solver(solver.clone()).gradient(self.dictionary, self.batch.noisy, self.clean)
    }

    fn scale(&self, a: &Matrix, b: &Matrix) -> f64 {
        a.amax().max(b.amax()).max(self.floor).max(f64::MIN_POSITIVE)
    }

    fn compare(
        &self,
        (tested, a): (&'static str, &Matrix),
        (reference, b): (&'static str, &Matrix),
        tolerance: f64,
    ) -> Comparison {
        let worst_entry = (a - b).iamax_full();
        let relative_error = (a[worst_entry] - b[worst_entry]).abs() / self.scale(a, b);
        let agreed = Comparison {
            tested,
            reference,
            relative_error,
            tolerance,
            worst_entry,
            verdict: Verdict::Agree,
            explanation: String::new(),
        };
        if relative_error <= tolerance {
            agreed
        } else {
            agreed.explained(Verdict::Disagree, format!("{:.9e} against {:.9e}", a[worst_entry], b[worst_entry]))
        }
    }

    fn finite_differences(&self, reverse: &Gradient) -> Result<Comparison> {
        let (differences, reverse) = (self.gradient(Mode::FiniteDifference, &self.solver)?.weights, &reverse.weights);
        let comparison = self.compare(("finite-difference", &differences), ("reverse", reverse), APPROXIMATION);
        let allowed = APPROXIMATION * self.scale(&differences, reverse);
        let suspects: Vec<usize> =
            (0..reverse.len()).filter(|&weight| (differences[weight] - reverse[weight]).abs() > allowed).collect();
        for &weight in &suspects {
            if !crosses_kink(self.dictionary, &self.batch, weight)? {
                return Ok(comparison);
            }
        }
        let explanation = format!(
            "at {} of {} entries the difference crossed a change of the active set; the others agree",
            suspects.len(),
            reverse.len()
        );
        Ok(if suspects.is_empty() { comparison } else { comparison.explained(Verdict::Kink, explanation) })
    }

    /// The unrolled gradient should reach the exact one, given enough iterations.
    fn convergence(&self, reverse: &Gradient, exact: &Gradient) -> Result<Comparison> {
        let against_exact = |gradient: &Gradient| {
            self.compare(("reverse", &gradient.weights), ("implicit", &exact.weights), APPROXIMATION)
        };
        let (comparison, solved) = (against_exact(reverse), reverse.solution.summary());
        if comparison.verdict == Verdict::Agree {
            return Ok(comparison);
        }
        let stopped = format!(
            "the solve stopped after {} iterations at a relative gap of {:.1e}",
            solved.iterations,
            solved.relative_gap()
        );
        let mut errors = vec![comparison.relative_error];
        for iterations in [2000, 20_000, 200_000].into_iter().filter(|&iterations| iterations > solved.iterations) {
            let longer =
                against_exact(&self.gradient(Mode::Reverse, &self.solver.clone().stop(Stop::Count(iterations)))?);
            errors.push(longer.relative_error);
            if longer.verdict == Verdict::Agree {
                return Ok(comparison.explained(
                    Verdict::Unconverged,
                    format!("{stopped}; after {iterations} the error is {:.1e}", longer.relative_error),
                ));
            }
        }
        let falling = errors.len() > 1 && errors[errors.len() - 1] < 0.3 * errors[errors.len() - 2];
        let explanation = format!("{stopped}; the problem converges too slowly to settle the exact gradient");
        Ok(if falling {
            comparison.explained(Verdict::Unconverged, explanation)
        } else {
            self.excused(comparison, exact)
        })
    }

    /// Blames a difference from the exact gradient on that gradient, if it is in doubt.
    fn excused(&self, comparison: Comparison, exact: &Gradient) -> Comparison {
        let solved = exact.solution.summary();
        if solved.status != Status::Converged {
            comparison.explained(
                Verdict::Unconverged,
                format!("the exact solve reached a relative gap of only {:.1e}", solved.relative_gap()),
            )
        } else if is_degenerate(&self.batch) {
            comparison.explained(
                Verdict::Kink,
                "the free atoms are dependent, or one is just at its bound, so the exact loss need have no derivative"
                    .into(),
            )
        } else {
            comparison
        }
    }

    fn exact_candidate(&self, candidate: &Matrix, tolerance: f64, reverse: &Gradient, exact: &Gradient) -> Comparison {
        let comparison = self.compare(("candidate", candidate), ("implicit", &exact.weights), tolerance);
        if comparison.verdict == Verdict::Agree {
            return comparison;
        }
        if self.compare(("", candidate), ("", &reverse.weights), tolerance).verdict == Verdict::Agree {
            let solved = reverse.solution.summary();
            let explanation = format!(
                "it is the gradient of {} iterations, which leave a relative gap of {:.1e}",
                solved.iterations,
                solved.relative_gap()
            );
            return comparison.explained(Verdict::Unconverged, explanation);
        }
        self.excused(comparison, exact)
    }

    /// The smoothed loss is another function, so it is held to its own differences, on some weights.
    fn smoothed(&self) -> Result<Comparison> {
        let noisy = self.batch.noisy;
        let typical = largest_magnitude(self.dictionary.weights().as_slice())
            * (dot(noisy.values(), noisy.values()) / noisy.values().len() as f64).sqrt();
        let epsilon = Some(1e-2 * typical).filter(|epsilon| (1e-50..1e50).contains(epsilon)).unwrap_or(1.0);
        let at = |dictionary: &Dictionary| {
            Differentiator::new(Mode::Smoothed).epsilon(epsilon).gradient(dictionary, noisy, self.clean)
        };
        let gradient = at(self.dictionary)?.weights;
        let mut differences = gradient.clone();
        for weight in (0..gradient.len()).step_by(gradient.len().div_ceil(64) | 1) {
            let (width, [below, above]) = nudged(self.dictionary, &self.batch, weight);
            differences[weight] = (at(&above)?.loss - at(&below)?.loss) / width;
        }
        Ok(self.compare(("smoothed", &gradient), ("its finite differences", &differences), 10.0 * APPROXIMATION))
    }
}
