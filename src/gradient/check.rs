//! The gradient check, which compares the modes with each other, and a user's own gradient with them.

use super::comparison::Reference;
use super::pairs::{APPROXIMATION_TOLERANCE, Checker};
use super::{Comparison, Differentiator, Mode};
use crate::error::{Result, ensure, ensure_positive};
use crate::operator::Dictionary;
use crate::problem::Problem;
use crate::signals::{Matrix, Signals};
use crate::solve::{Batch, Fista, Scale, Stop};

/// The default tolerance for a user's gradient through the same iterations, whose arithmetic may differ more than ours.
const CANDIDATE_TOLERANCE: f64 = 1e-8;
/// The iterations that are differentiated by default.
const DEFAULT_STOP: Stop = Stop::Count(200);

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
    differentiator: Differentiator,
    candidate: Option<Matrix>,
    is_candidate_exact: bool,
    tolerance: Option<f64>,
}

impl GradientCheck {
    /// A check of 200 iterations from zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// The stop, step, start and momentum of the iterations that are differentiated. The check runs in `f64`.
    pub fn solver(self, solver: Fista) -> Self {
        let Fista { stop, step, start, has_momentum, .. } = solver;
        let solver = Fista { stop, step, start, has_momentum, ..Fista::new() };
        Self { differentiator: self.differentiator.solver(solver), ..self }
    }

    /// The way in which the candidate was computed, in place of a [solver](Self::solver) alone. Its truncation and tolerance
    /// apply to every unrolled mode. If it has or implies a mode that is not unrolled, the candidate is compared with that mode's gradient.
    pub fn differentiator(self, differentiator: Differentiator) -> Self {
        let solver = differentiator.solver.clone();
        Self { differentiator, ..self }.solver(solver)
    }

    /// Your own gradient of the loss through the solver's iterations.
    pub fn candidate(self, gradient: Matrix) -> Self {
        Self { candidate: Some(gradient), is_candidate_exact: false, ..self }
    }

    /// Your own gradient of the loss of the exact denoiser.
    pub fn exact_candidate(self, gradient: Matrix) -> Self {
        Self { candidate: Some(gradient), is_candidate_exact: true, ..self }
    }

    /// The candidate's tolerance. The default is 1e-8, or 1e-5 if the reference comes from a linear system.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// Runs the check. It has failed if any comparison's verdict is [`Disagree`](super::Verdict::Disagree).
    ///
    /// # Errors
    /// The errors of [`Differentiator::gradient`], and [`Error::Invalid`](crate::Error::Invalid) if the candidate is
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
        let given = check.differentiator.rescaled(scale);
        let mode = given.mode_or(Mode::Reverse);
        let solver = Fista { stop: given.solver.stop.or(Some(DEFAULT_STOP)), ..given.solver.clone() };
        let (reverse, implicit) =
            (Differentiator { mode: Some(Mode::Reverse), solver, ..given }, Differentiator::new(Mode::Implicit));
        // The check takes thousands of gradients, and saves each the test of its stability.
        let unrolled = Batch { certified: false, keeps_duals: false, ..reverse.batch(&bound_problem, &noisy)? };
        let checker = Checker::new(unrolled, implicit.batch(&bound_problem, &noisy)?, &clean, scale)?;

        let mut comparisons = checker.other_implementations()?;
        comparisons.extend([checker.finite_differences()?, checker.convergence(Mode::Reverse)?]);
        if mode == Mode::Piggyback {
            comparisons.push(checker.convergence(mode)?);
        }
        if problem.is_plain() {
            comparisons.extend([checker.surrogate(Mode::Smoothed)?, checker.surrogate(Mode::Relaxed)?]);
        }
        if problem.has_second_derivatives() {
            comparisons.push(checker.hessian()?);
        }
        let Some(candidate) = &check.candidate else { return Ok(comparisons) };
        let candidate = candidate / scale.0;
        let compare = |reference: Option<&Reference<'_>>, tolerance: f64| {
            checker.candidate(candidate.as_slice(), reference, check.tolerance.unwrap_or(tolerance))
        };
        comparisons.push(match mode {
            _ if check.is_candidate_exact => compare(None, APPROXIMATION_TOLERANCE)?,
            Mode::Implicit if given.asks_for_exact() => compare(None, APPROXIMATION_TOLERANCE)?,
            Mode::Forward | Mode::Reverse | Mode::FiniteDifference => {
                compare(Some(&checker.unrolled), CANDIDATE_TOLERANCE)?
            }
            Mode::Piggyback => {
                let reference = Reference::new(given.clone(), Batch { truncate: None, ..unrolled }, &clean)?;
                compare(Some(&reference), CANDIDATE_TOLERANCE)?
            }
            Mode::Implicit | Mode::Smoothed | Mode::Relaxed => {
                let reference = Reference::new(given.clone(), given.batch(&bound_problem, &noisy)?, &clean)?;
                compare(Some(&reference), APPROXIMATION_TOLERANCE)?
            }
        });
        Ok(comparisons)
    }
}
