//! The public entry to the gradients: the settings, and the choice of an implementation.

use super::objective::{Derivatives, Objective};
use super::{Mode, finite_difference, forward, implicit, reverse, reverse_simd, smoothed};
use crate::error::{Error, Result, ensure, ensure_non_negative};
use crate::linear::scaled;
use crate::operator::{Dictionary, Float};
use crate::problem::Problem;
use crate::signals::{Matrix, Signals, mean};
use crate::solve::{Batch, Engine, Fista, Precision, Scale, Solution, Surrogate};

/// The default ε of smoothed and relaxed mode, at which the paper's experiments run.
pub(crate) const DEFAULT_EPSILON: f64 = 1e-3;

/// A loss, and its gradient in the dictionary.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Gradient {
    /// The mean over signals of `½‖ŵ − w‖²`.
    pub loss: f64,
    /// The gradient, shaped like [`Dictionary::weights`].
    pub weights: Matrix,
    /// The gradient in the penalty's parameters, if it has any.
    pub parameters: Vec<f64>,
    /// The solve that was differentiated.
    pub solution: Solution,
}

/// A vector-Jacobian product of the denoiser.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pullback {
    /// The gradient in the dictionary, shaped like [`Dictionary::weights`].
    pub weights: Matrix,
    /// The gradient in the penalty's parameters, if it has any.
    pub parameters: Vec<f64>,
    /// The gradient in the noisy signals.
    pub noisy: Signals,
    /// The solve that was differentiated.
    pub solution: Solution,
}

/// Differentiates the denoiser. The iteration's step sizes count as constants in every mode.
///
/// ```
/// use cosparse::{Differentiator, Fista, Mode, Prior, Signals, Stop};
///
/// let noisy = Signals::series(vec![0.1, -0.2, 3.3, 2.9])?;
/// let clean = Signals::series(vec![0.0, 0.0, 3.0, 3.0])?;
/// let tv = Prior::Tv.dictionary(noisy.shape())?;
/// let solver = Fista::new().stop(Stop::Count(50));
/// let by = |mode| Differentiator::new(mode).solver(solver.clone()).gradient(&tv, &noisy, &clean);
/// assert!((by(Mode::Forward)?.weights - by(Mode::Reverse)?.weights).norm() < 1e-12);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Differentiator {
    pub(crate) mode: Mode,
    pub(crate) solver: Fista,
    epsilon: Option<f64>,
    ridge: f64,
    tape_budget: usize,
}

impl Differentiator {
    /// A differentiator with the mode's default stop.
    pub fn new(mode: Mode) -> Self {
        Self { mode, solver: Fista::new(), epsilon: None, ridge: 1e-12, tape_budget: 32 << 20 }
    }

    /// The settings of the inner solve. Smoothed and relaxed mode have only the vectorised engine.
    pub fn solver(self, solver: Fista) -> Self {
        Self { solver, ..self }
    }

    /// The ε of [`Mode::Smoothed`] and [`Mode::Relaxed`]. The default is 1e-3. An ε below 1e-10 of every signal's
    /// median response would be lost in rounding, and is raised to that.
    pub fn epsilon(self, epsilon: f64) -> Self {
        Self { epsilon: Some(epsilon), ..self }
    }

    /// The ridge of [`Mode::Implicit`], relative to `‖DᵀD‖₂`. The default is 1e-12.
    pub fn ridge(self, ridge: f64) -> Self {
        Self { ridge, ..self }
    }

    /// The bytes of tape for each thread, past which [`Mode::Reverse`] checkpoints and recomputes.
    /// The result stays the same. The default is 32 MiB.
    pub fn tape_budget(self, bytes: usize) -> Self {
        Self { tape_budget: bytes, ..self }
    }

    /// The loss of denoising `noisy` against `clean`, and its gradient.
    ///
    /// # Errors
    /// [`Error::Invalid`] if a setting is out of range, or the arguments do not fit each other;
    /// [`Error::Overflow`] if the gradient is not finite. A solve that does not converge is no error: see the
    /// solution's [`Status`](crate::Status).
    pub fn gradient(&self, dictionary: &Dictionary, noisy: &Signals, clean: &Signals) -> Result<Gradient> {
        Problem::plain(dictionary).gradient(self, noisy, clean)
    }

    /// The gradient of any loss, from its gradient `cotangent` in the denoised signals.
    ///
    /// # Errors
    /// The errors of [`Self::gradient`], and [`Error::Invalid`] in forward mode and with finite differences.
    pub fn pullback(&self, dictionary: &Dictionary, noisy: &Signals, cotangent: &Signals) -> Result<Pullback> {
        Problem::plain(dictionary).pullback(self, noisy, cotangent)
    }

    /// A warning for each setting that was chosen but has no effect in this mode.
    pub(crate) fn ineffective_settings(&self) -> Vec<String> {
        let mode = self.mode;
        let is_f32 = self.solver.precision == Precision::F32;
        let is_generic = self.solver.engine == Engine::Generic;
        let warnings = [
            (self.epsilon.is_some() && !mode.has_epsilon(), format!("epsilon has no effect in {mode} mode")),
            (is_f32 && is_generic, "f32 has no effect with the generic engine, which runs in f64".into()),
            (is_f32 && mode.has_epsilon(), format!("f32 has no effect in {mode} mode, which runs in f64")),
            (is_generic && mode.has_epsilon(), format!("the engine has no effect in {mode} mode")),
        ];
        warnings.into_iter().filter_map(|(applies, warning)| applies.then_some(warning)).collect()
    }

    /// Differentiates a problem, which is first rescaled if its numbers are extreme.
    fn differentiate(&self, problem: &Problem, noisy: &Signals, objective: Objective<'_>) -> Result<Derivatives> {
        let epsilon = self.epsilon.unwrap_or(DEFAULT_EPSILON);
        ensure!(epsilon > 0.0 && epsilon.is_finite(), "epsilon is {epsilon}; give a positive number");
        ensure_non_negative("the ridge", self.ridge)?;
        let stop = self.mode.default_stop_on(problem);
        let Some(scale @ Scale(divisor)) = Scale::of(problem, noisy) else {
            return self.on_batch(&self.solver.batch(&problem.bind(noisy)?, noisy, stop)?, objective);
        };
        // ε and the loss scale with the square of the divisor, so the loss's gradient scales with the divisor itself.
        let settings =
            Self { solver: self.solver.rescaled(scale), epsilon: Some(epsilon / divisor / divisor), ..*self };
        let (problem, noisy) = (scale.divide_weights(problem), scale.divide(noisy));
        let (objective, factor) = match objective {
            Objective::Linear(_) => (objective, 1.0),
            Objective::Loss { clean, loss_weights } => {
                (Objective::Loss { clean: &scale.divide(clean), loss_weights }, divisor)
            }
        };
        let found = settings.on_batch(&settings.solver.batch(&problem.bind(&noisy)?, &noisy, stop)?, objective)?;
        Ok(Derivatives { unknowns: scaled(factor, &found.unknowns), solution: scale.undo(found.solution), ..found })
    }

    /// Differentiates the unweighted loss by the batch's settings, in place of the solver's.
    pub(super) fn loss_gradient(&self, batch: &Batch<'_>, clean: &Signals) -> Result<Derivatives> {
        self.on_batch(batch, Objective::Loss { clean, loss_weights: None })
    }

    fn on_batch(&self, batch: &Batch<'_>, objective: Objective<'_>) -> Result<Derivatives> {
        let found = match batch.precision {
            Precision::F32 => self.dispatch::<f32>(batch, objective)?,
            Precision::F64 => self.dispatch::<f64>(batch, objective)?,
        };
        let is_finite = found.unknowns.iter().all(|value| value.is_finite()) && found.solution.is_finite();
        if is_finite { Ok(found) } else { Err(Error::Overflow) }
    }

    fn dispatch<T: Float>(&self, batch: &Batch<'_>, objective: Objective<'_>) -> Result<Derivatives> {
        let epsilon = self.epsilon.unwrap_or(DEFAULT_EPSILON);
        Ok(match self.mode {
            Mode::Forward => forward::differentiate::<T>(batch, objective),
            Mode::Reverse if batch.runs_simd() => reverse_simd::differentiate::<T>(batch, objective, self.tape_budget),
            Mode::Reverse => reverse::differentiate(batch, objective, self.tape_budget),
            Mode::Implicit => implicit::differentiate::<T>(batch, objective, self.ridge),
            Mode::Smoothed => smoothed::differentiate(batch, objective, Surrogate::Hyperbola, epsilon)?,
            Mode::Relaxed => smoothed::differentiate(batch, objective, Surrogate::Huber, epsilon)?,
            Mode::FiniteDifference => finite_difference::differentiate(batch, objective)?,
        })
    }
}

impl Problem {
    /// The loss of the estimates against `clean`, and its gradient: the counterpart of [`Differentiator::gradient`].
    ///
    /// # Errors
    /// The errors of [`Self::solve`], and [`Error::Unsupported`] for smoothed or relaxed mode on another problem
    /// than the paper's.
    pub fn gradient(&self, differentiator: &Differentiator, measured: &Signals, clean: &Signals) -> Result<Gradient> {
        self.gradient_with(differentiator, measured, clean, None)
    }

    /// The gradient of [`Signals::loss_with`], which may have a weight on each sample.
    pub(crate) fn gradient_with(
        &self,
        differentiator: &Differentiator,
        measured: &Signals,
        clean: &Signals,
        loss_weights: Option<&Signals>,
    ) -> Result<Gradient> {
        self.ensure_paired(measured, clean)?;
        let normalised = loss_weights.map(|weights| (weights, mean(weights.values()).max(1e-100).recip()));
        let Derivatives { unknowns, solution, .. } =
            differentiator.differentiate(self, measured, Objective::Loss { clean, loss_weights: normalised })?;
        let (weights, parameters) = self.split(unknowns);
        Ok(Gradient { loss: solution.denoised.loss_with(clean, loss_weights)?, weights, parameters, solution })
    }

    /// The gradient of any loss: the counterpart of [`Differentiator::pullback`].
    ///
    /// # Errors
    /// The errors of [`Self::gradient`], and [`Error::Invalid`] in forward mode and with finite differences.
    pub fn pullback(
        &self,
        differentiator: &Differentiator,
        measured: &Signals,
        cotangent: &Signals,
    ) -> Result<Pullback> {
        let mode = differentiator.mode;
        ensure!(
            !matches!(mode, Mode::Forward | Mode::FiniteDifference),
            "{mode} mode gives no gradient in the signals; use reverse, implicit or smoothed mode"
        );
        self.ensure_paired(measured, cotangent)?;
        let Derivatives { unknowns, noisy, solution } =
            differentiator.differentiate(self, measured, Objective::Linear(cotangent))?;
        let noisy = Signals::new(measured.shape(), noisy).map_err(|_| Error::Overflow)?;
        let (weights, parameters) = self.split(unknowns);
        Ok(Pullback { weights, parameters, noisy, solution })
    }

    /// Splits a gradient into that in the weights and that in the penalty's parameters.
    fn split(&self, mut unknowns: Vec<f64>) -> (Matrix, Vec<f64>) {
        let parameters = unknowns.split_off(self.weights().len());
        (Matrix::from_vec(self.weights().nrows(), self.weights().ncols(), unknowns), parameters)
    }
}
