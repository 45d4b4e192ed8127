//! Checking the modes against each other, and a user's own gradient against them.

use super::examination::{APPROXIMATION, Examination};
use super::{Comparison, Mode};
use crate::error::{Result, ensure, ensure_positive};
use crate::operator::Dictionary;
use crate::problem::Problem;
use crate::signals::{Matrix, Signals};
use crate::solve::{Fista, Scale, Stop};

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
