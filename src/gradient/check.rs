//! The gradient check, which compares the modes with each other, and a user's own gradient with them.

use super::pairs::{APPROXIMATION_TOLERANCE, Checker};
use super::{Comparison, Mode};
use crate::error::{Result, ensure, ensure_positive};
use crate::operator::Dictionary;
use crate::problem::Problem;
use crate::signals::{Matrix, Signals};
use crate::solve::{Fista, Scale, Stop};

/// The default tolerance for a user's gradient through the same iterations, whose arithmetic may differ more than ours.
const CANDIDATE_TOLERANCE: f64 = 1e-8;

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
    candidate: Option<Matrix>,
    is_candidate_exact: bool,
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
        Self { candidate: Some(gradient), is_candidate_exact: false, ..self }
    }

    /// Your own gradient of the loss of the exact denoiser.
    pub fn exact_candidate(self, gradient: Matrix) -> Self {
        Self { candidate: Some(gradient), is_candidate_exact: true, ..self }
    }

    /// The candidate's tolerance. The default is 1e-8, or 1e-5 for an exact one.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// Runs the check. It has failed if any comparison's verdict is [`Disagree`](super::Verdict::Disagree).
    ///
    /// # Errors
    /// The errors of [`Differentiator::gradient`](super::Differentiator::gradient), and [`Error::Invalid`](crate::Error::Invalid) if the candidate is
    /// misshapen, or the check would take too long.
    pub fn run(&self, dictionary: &Dictionary, noisy: &Signals, clean: &Signals) -> Result<Vec<Comparison>> {
        Problem::plain(dictionary).check_gradient(self, noisy, clean)
    }

    fn validate(&self, problem: &Problem) -> Result<()> {
        self.tolerance.map_or(Ok(()), |tolerance| ensure_positive("the tolerance", tolerance))?;
        ensure!(
            problem.unknown_count() > 0,
            "the problem has no weights or parameters, so it has no gradient to check"
        );
        let Some(candidate) = &self.candidate else { return Ok(()) };
        problem.ensure_shaped_like_weights("candidate", candidate)?;
        ensure!(
            candidate.iter().all(|value| value.is_finite()),
            "the candidate has an entry that is not finite; look for a division by zero"
        );
        Ok(())
    }
}

impl Problem {
    /// Compares the gradient across the modes that apply: the counterpart of [`GradientCheck::run`]. A
    /// candidate is compared in the weights alone.
    ///
    /// # Errors
    /// The errors of [`Self::gradient`] and [`GradientCheck::run`].
    pub fn check_gradient(
        &self,
        check: &GradientCheck,
        measured: &Signals,
        clean: &Signals,
    ) -> Result<Vec<Comparison>> {
        check.validate(self)?;
        self.ensure_paired(measured, clean)?;
        self.ensure_unknowns_have_effect(measured)?;
        let scale = Scale::of(self, measured).unwrap_or(Scale(1.0));
        let problem = scale.divide_weights(self);
        let (noisy, clean) = (scale.divide(measured), scale.divide(clean));
        let bound_problem = problem.bind(&noisy)?;
        let (solver, exact_solver) = (check.solver.rescaled(scale), Fista::new());
        let unrolled = solver.batch(&bound_problem, &noisy, Stop::Count(200))?;
        let exact = exact_solver.batch(&bound_problem, &noisy, Mode::Implicit.default_stop())?;
        let checker = Checker::new(unrolled, exact, &clean, scale)?;

        let mut comparisons = checker.other_implementations()?;
        comparisons.extend([checker.finite_differences()?, checker.convergence()?]);
        if problem.is_plain() {
            comparisons.extend([checker.surrogate(Mode::Smoothed)?, checker.surrogate(Mode::Relaxed)?]);
        }
        if let Some(candidate) = &check.candidate {
            let candidate = candidate / scale.0;
            let candidate = ("candidate", candidate.as_slice());
            comparisons.push(if check.is_candidate_exact {
                checker.against_exact(candidate, check.tolerance.unwrap_or(APPROXIMATION_TOLERANCE))?
            } else {
                checker.against_unrolled(candidate, check.tolerance.unwrap_or(CANDIDATE_TOLERANCE))?
            });
        }
        Ok(comparisons)
    }
}
