//! The public entry to the gradients: the settings, and the choice of an implementation.

use super::krylov::DEFAULT_TARGET;
use super::mode::MAX_CONVERGING_ITERATIONS;
use super::objective::{Derivatives, Objective};
use super::optimality::ImplicitSettings;
use super::{
    Accuracy, DerivativeReport, Mode, finite_difference, forward, implicit, piggyback, reverse, reverse_simd, smoothed,
    stability,
};
use crate::error::{Error, Result, ensure, ensure_non_negative};
use crate::linear::scaled;
use crate::operator::{Dictionary, Float};
use crate::problem::{BoundProblem, Problem};
use crate::signals::{Matrix, Signals, mean};
use crate::solve::{Batch, Engine, Fista, Parts, Precision, Scale, Solution, Stop, Surrogate};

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
    /// The final duals `z`, with a row for each signal, as [`Fista::start`] takes them.
    pub duals: Signals,
    /// Whether the gradient is certified to be exact, and what it cost.
    pub report: DerivativeReport,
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
    /// The final duals `z`, with a row for each signal, as [`Fista::start`] takes them.
    pub duals: Signals,
    /// Whether the gradient is certified to be exact, and what it cost.
    pub report: DerivativeReport,
}

/// Differentiates the denoiser. The iteration's step sizes count as constants in every mode.
///
/// The [default](Self::default) gives the gradient of the exact denoiser, with a certificate. [`Self::new`] takes a mode.
///
/// ```
/// use cosparse::{Differentiator, Fista, Mode, Prior, Signals, Stop};
///
/// let noisy = Signals::series(vec![0.1, -0.2, 3.3, 2.9])?;
/// let clean = Signals::series(vec![0.0, 0.0, 3.0, 3.0])?;
/// let tv = Prior::Tv.dictionary(noisy.shape())?;
/// let exact = Differentiator::default().gradient(&tv, &noisy, &clean)?;
/// assert!(exact.report.is_exact());
///
/// let unrolled = Differentiator::new(Mode::Forward).solver(Fista::new().stop(Stop::Count(200)));
/// assert!((unrolled.gradient(&tv, &noisy, &clean)?.weights - exact.weights).norm() < 1e-12);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Differentiator {
    pub(crate) mode: Option<Mode>,
    pub(crate) solver: Fista,
    pub(crate) epsilon: Option<f64>,
    /// The ε if none is given, which changes when the problem is rescaled.
    pub(crate) default_epsilon: f64,
    pub(crate) ridge: Option<f64>,
    pub(crate) tolerance: Option<f64>,
    pub(crate) truncate: Option<usize>,
    pub(crate) tape_budget: usize,
    /// Whether the result has the duals. Training needs them only for warm starts.
    pub(crate) keeps_duals: bool,
}

/// The default differentiates the exact denoiser, in [implicit mode](Mode::Implicit). If it is given a [stop](Fista::stop) or a
/// [truncation](Differentiator::truncate), it differentiates those iterations in [reverse mode](Mode::Reverse) instead. So it
/// does for a model that was learned for a fixed count of iterations, since that count defines the model's denoiser.
impl Default for Differentiator {
    fn default() -> Self {
        Self {
            mode: None,
            solver: Fista::new(),
            epsilon: None,
            default_epsilon: DEFAULT_EPSILON,
            ridge: None,
            tolerance: None,
            truncate: None,
            tape_budget: 32 << 20,
            keeps_duals: true,
        }
    }
}

/// The default differentiator, with this solver.
impl From<&Fista> for Differentiator {
    fn from(solver: &Fista) -> Self {
        Self::default().solver(solver.clone())
    }
}

impl From<&Differentiator> for Differentiator {
    fn from(differentiator: &Differentiator) -> Self {
        differentiator.clone()
    }
}

impl Differentiator {
    /// A differentiator with the mode's default stop.
    pub fn new(mode: Mode) -> Self {
        Self { mode: Some(mode), ..Self::default() }
    }

    /// The settings of the inner solve. Smoothed and relaxed mode have only the vectorised engine.
    pub fn solver(self, solver: Fista) -> Self {
        Self { solver, ..self }
    }

    /// The ε of [`Mode::Smoothed`] and [`Mode::Relaxed`]. An ε below 1e-10 of every signal's median response would be
    /// lost in rounding, and is refused. The default is 1e-3, or that limit if it is larger.
    pub fn epsilon(self, epsilon: f64) -> Self {
        Self { epsilon: Some(epsilon), ..self }
    }

    /// The ridge that [`Mode::Implicit`] adds to `DᵀD` on the free atoms, in units of `1/η`, which is about `‖DᵀD‖₂`. The
    /// default is 0. A ridge keeps the gradient bounded where those atoms are nearly dependent, and makes it inexact.
    pub fn ridge(self, ridge: f64) -> Self {
        Self { ridge: Some(ridge), ..self }
    }

    /// Solves to this relative duality gap, in place of the solver's stop. [`Mode::Implicit`] also solves its linear system to
    /// this relative residual. There, a tolerance of 0 asks for the exact gradient.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// Differentiates only the last so many iterations of each solve, in forward and reverse mode and with finite differences.
    /// The state before them counts as a constant. A count of 1 is one-step differentiation.
    pub fn truncate(self, iterations: usize) -> Self {
        Self { truncate: Some(iterations), ..self }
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

    /// The mode that was given, or else the default for these settings and this problem.
    pub(crate) fn mode_on(&self, problem: &Problem) -> Mode {
        let has_own_count = problem.penalty.weight_function.is_some_and(|function| function.iterations.is_some());
        self.mode_or(if has_own_count { Mode::Reverse } else { Mode::Implicit })
    }

    /// The mode that was given, or the one that the other settings imply, or failing both the `default`.
    pub(crate) fn mode_or(&self, default: Mode) -> Mode {
        match self.mode {
            Some(mode) => mode,
            None if self.solver.stop.is_some() || self.truncate.is_some() => Mode::Reverse,
            None if self.tolerance.is_some() || self.ridge.is_some() => Mode::Implicit,
            None => default,
        }
    }

    /// The mode of a derivative along a direction, which fewer modes have.
    pub(super) fn mode_along_direction(&self, problem: &Problem) -> Result<Mode> {
        let mode = self.mode_on(problem);
        ensure!(
            matches!(mode, Mode::Forward | Mode::Reverse | Mode::Implicit),
            "{mode} mode follows no direction; use forward, reverse or implicit mode"
        );
        Ok(mode)
    }

    /// Whether nothing in the settings keeps implicit mode from the exact gradient.
    pub(crate) fn asks_for_exact(&self) -> bool {
        let solves_exactly = self.tolerance.map_or(self.solver.stop.is_none(), |tolerance| tolerance == 0.0);
        solves_exactly && self.ridge.is_none_or(|ridge| ridge == 0.0)
    }

    pub(super) fn implicit_settings(&self) -> ImplicitSettings {
        let target = self.tolerance.unwrap_or(0.0).max(DEFAULT_TARGET);
        ImplicitSettings { is_exact: self.asks_for_exact(), ridge: self.ridge.unwrap_or(0.0), target }
    }

    /// A warning for each setting that was chosen but has no effect in this mode.
    pub(crate) fn ineffective_settings(&self, mode: Mode) -> Vec<String> {
        let is_f32 = self.solver.precision == Precision::F32;
        let is_generic = self.solver.engine == Engine::Generic;
        let runs_in_f64 = mode.has_epsilon() || mode == Mode::Piggyback;
        let warnings = [
            (self.epsilon.is_some() && !mode.has_epsilon(), format!("epsilon has no effect in {mode} mode")),
            (self.ridge.is_some() && mode != Mode::Implicit, format!("the ridge has no effect in {mode} mode")),
            (self.truncate.is_some() && !mode.is_unrolled(), format!("truncation has no effect in {mode} mode")),
            (is_f32 && is_generic, "f32 has no effect with the generic engine, which runs in f64".into()),
            (is_f32 && runs_in_f64, format!("f32 has no effect in {mode} mode, which runs in f64")),
            (is_generic && mode.has_epsilon(), format!("the engine has no effect in {mode} mode")),
        ];
        warnings.into_iter().filter_map(|(applies, warning)| applies.then_some(warning)).collect()
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let epsilon = self.epsilon.unwrap_or(DEFAULT_EPSILON);
        ensure!(epsilon > 0.0 && epsilon.is_finite(), "epsilon is {epsilon}; give a positive number");
        ensure!(
            self.truncate != Some(0),
            "a truncation to 0 iterations leaves nothing to differentiate; give 1 or more"
        );
        ensure_non_negative("the tolerance", self.tolerance.unwrap_or(0.0))?;
        ensure_non_negative("the ridge", self.ridge.unwrap_or(0.0))
    }

    /// The settings that give the same iterations on a problem that has been divided by this scale.
    pub(super) fn rescaled(&self, scale @ Scale(divisor): Scale) -> Self {
        let divided = |epsilon: f64| epsilon / divisor / divisor;
        let (epsilon, default_epsilon) = (self.epsilon.map(divided), divided(self.default_epsilon));
        Self { solver: self.solver.rescaled(scale), epsilon, default_epsilon, ..*self }
    }

    /// Checks the settings against a problem and its measurements, and fills in their defaults.
    pub(super) fn batch<'a>(&'a self, bound_problem: &'a BoundProblem<'a>, noisy: &'a Signals) -> Result<Batch<'a>> {
        self.validate()?;
        let mode = self.mode_on(bound_problem.problem);
        let batch = self.solver.batch(bound_problem, noisy, mode.default_stop_on(bound_problem.problem))?;
        let stop = match self.tolerance {
            Some(0.0) if mode == Mode::Implicit => mode.default_stop(),
            Some(tolerance) => Stop::Gap { tolerance, limit: MAX_CONVERGING_ITERATIONS },
            None => batch.stop,
        };
        let truncate = self.truncate.filter(|_| mode.is_unrolled());
        // Truncated finite differences resume from states in `f64`.
        let precision = if truncate.is_some() && mode != Mode::Reverse { Precision::F64 } else { batch.precision };
        Ok(Batch { stop, truncate, precision, keeps_duals: self.keeps_duals, ..batch })
    }

    fn differentiate(&self, problem: &Problem, noisy: &Signals, objective: Objective<'_>) -> Result<Derivatives> {
        self.on_moderate_scale(problem, noisy, objective.gradient_degree(), |settings, batch, scale| {
            objective.divided(scale, |objective| settings.on_batch(batch, objective))
        })
    }

    /// Has `work` differentiate a problem, which is first divided by a scale if its numbers are extreme. `work` must divide its
    /// own signals and directions likewise. Its derivatives are then multiplied by the scale, to the power `degree`.
    pub(super) fn on_moderate_scale(
        &self,
        problem: &Problem,
        noisy: &Signals,
        degree: i32,
        work: impl FnOnce(&Self, &Batch<'_>, Scale) -> Result<Derivatives>,
    ) -> Result<Derivatives> {
        let Some(scale @ Scale(divisor)) = Scale::of(problem, noisy) else {
            return work(self, &self.batch(&problem.bind(noisy)?, noisy)?, Scale(1.0));
        };
        self.validate()?;
        let settings = self.rescaled(scale);
        let (problem, noisy) = (scale.divide_weights(problem), scale.divide(noisy));
        let mut found = work(&settings, &settings.batch(&problem.bind(&noisy)?, &noisy)?, scale)?;
        for accuracy in &mut found.report.accuracy {
            if let Accuracy::Exact(margins) = accuracy {
                margins.response *= divisor;
            }
        }
        let [unknowns, samples] = [&found.unknowns, &found.samples].map(|values| scaled(divisor.powi(degree), values));
        Ok(Derivatives { unknowns, samples, solution: scale.undo(found.solution), ..found })
    }

    /// Differentiates the unweighted loss by the batch's settings, in place of the solver's.
    pub(super) fn loss_gradient(&self, batch: &Batch<'_>, clean: &Signals) -> Result<Derivatives> {
        self.on_batch(batch, Objective::Loss { clean, loss_weights: None })
    }

    fn on_batch(&self, batch: &Batch<'_>, objective: Objective<'_>) -> Result<Derivatives> {
        let mode = self.mode_on(batch.problem);
        let found = match batch.precision {
            Precision::F32 => self.dispatch::<f32>(mode, batch, objective)?,
            Precision::F64 => self.dispatch::<f64>(mode, batch, objective)?,
        };
        self.checked(batch, matches!(mode, Mode::Reverse | Mode::Piggyback).then_some(objective), found)
    }

    fn dispatch<T: Float>(&self, mode: Mode, batch: &Batch<'_>, objective: Objective<'_>) -> Result<Derivatives> {
        let with_surrogate =
            |surrogate| smoothed::differentiate(batch, objective, surrogate, self.epsilon, self.default_epsilon);
        Ok(match mode {
            Mode::Forward => forward::differentiate::<T>(batch, objective),
            Mode::Reverse if batch.runs_simd() => reverse_simd::differentiate::<T>(batch, objective, self.tape_budget),
            Mode::Reverse => reverse::differentiate(&Parts::on_floats(batch), batch, objective, self.tape_budget),
            Mode::Implicit => implicit::differentiate::<T>(batch, objective, self.implicit_settings()),
            Mode::Smoothed => with_surrogate(Surrogate::Hyperbola)?,
            Mode::Relaxed => with_surrogate(Surrogate::Huber)?,
            Mode::FiniteDifference => finite_difference::differentiate(batch, objective)?,
            Mode::Piggyback => piggyback::differentiate(batch, objective),
        })
    }

    /// Fails on an overflow, and marks what was unstable. If `found` has the gradient of an objective in the signals, that
    /// objective is given.
    pub(super) fn checked(
        &self,
        batch: &Batch<'_>,
        objective: Option<Objective<'_>>,
        mut found: Derivatives,
    ) -> Result<Derivatives> {
        if !found.is_finite() {
            return Err(Error::Overflow);
        }
        let mode = self.mode_on(batch.problem);
        if mode.is_unrolled() || mode == Mode::Piggyback {
            stability::mark_blow_ups(batch, objective, &mut found);
        }
        if batch.certified && self.solver.step.is_some() {
            stability::mark_divergence(batch, &mut found);
        }
        Ok(found)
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
        let Derivatives { unknowns, solution, duals, report, .. } =
            differentiator.differentiate(self, measured, Objective::Loss { clean, loss_weights: normalised })?;
        let (weights, parameters) = self.split(unknowns);
        let loss = solution.denoised.loss_with(clean, loss_weights)?;
        Ok(Gradient { loss, weights, parameters, solution, duals, report })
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
        let mode = differentiator.mode_on(self);
        ensure!(
            !matches!(mode, Mode::Forward | Mode::FiniteDifference),
            "{mode} mode gives no gradient in the signals; use reverse, implicit or smoothed mode"
        );
        self.ensure_paired(measured, cotangent)?;
        let Derivatives { unknowns, samples, solution, duals, report } =
            differentiator.differentiate(self, measured, Objective::Linear(cotangent))?;
        let noisy = Signals::new(measured.shape(), samples).map_err(|_| Error::Overflow)?;
        let (weights, parameters) = self.split(unknowns);
        Ok(Pullback { weights, parameters, noisy, solution, duals, report })
    }

    /// Splits a gradient into that in the weights and that in the penalty's parameters.
    pub(super) fn split(&self, mut unknowns: Vec<f64>) -> (Matrix, Vec<f64>) {
        let parameters = unknowns.split_off(self.weights().len());
        (Matrix::from_vec(self.weights().nrows(), self.weights().ncols(), unknowns), parameters)
    }
}
