//! Every mode behind one interface.
//!
//! The ways to differentiate.

use super::objective::{Derivatives, Objective};
use super::{finite_difference, forward, implicit, reverse, reverse_simd, smoothed};
use crate::error::{Error, Result, ensure, ensure_non_negative};
use crate::named::named_enum;
use crate::operator::{Dictionary, Float};
use crate::problem::Problem;
use crate::signals::{Matrix, Signals, mean};
use crate::solve::{Batch, Engine, Fista, Precision, Scale, Solution, Stop, Surrogate};

pub(crate) const EPSILON: f64 = 1e-3;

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

    /// The ε of [`Mode::Smoothed`] and [`Mode::Relaxed`]. The default is 1e-3. One below 1e-10 of every signal's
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
    /// [`Error::Overflow`] if the gradient is not finite. A solve that falls short is no error: see the
    /// solution's [`Status`](crate::Status).
    pub fn gradient(&self, dictionary: &Dictionary, noisy: &Signals, clean: &Signals) -> Result<Gradient> {
        Problem::plain(dictionary).gradient(self, noisy, clean)
    }

    /// The gradient of any loss, from its gradient `cotangent` in the denoised signals.
    ///
    /// # Errors
    /// As [`Self::gradient`], and [`Error::Invalid`] in forward mode and with finite differences.
    pub fn pullback(&self, dictionary: &Dictionary, noisy: &Signals, cotangent: &Signals) -> Result<Pullback> {
        Problem::plain(dictionary).pullback(self, noisy, cotangent)
    }

    /// The settings that were chosen and play no part in the mode, as sentences.
    pub(crate) fn idle_settings(&self) -> Vec<String> {
        let Self { mode, solver: Fista { precision, engine, .. }, .. } = *self;
        let single = precision == Precision::F32;
        let idle = [
            (self.epsilon.is_some() && !mode.has_epsilon(), format!("epsilon has no effect in {mode} mode")),
            (
                single && engine == Engine::Generic,
                "f32 has no effect with the generic engine, which runs in f64".into(),
            ),
            (single && mode.has_epsilon(), format!("f32 has no effect in {mode} mode, which runs in f64")),
            (engine == Engine::Generic && mode.has_epsilon(), format!("the engine has no effect in {mode} mode")),
        ];
        idle.into_iter().filter_map(|(applies, sentence)| applies.then_some(sentence)).collect()
    }

    fn differentiate(&self, problem: &Problem, noisy: &Signals, objective: Objective<'_>) -> Result<Derivatives> {
        let epsilon = self.epsilon.unwrap_or(EPSILON);
        ensure!(epsilon > 0.0 && epsilon.is_finite(), "epsilon is {epsilon}; give a positive number");
        ensure_non_negative("the ridge", self.ridge)?;
        let Some(unit) = Scale::of(problem, noisy) else { return self.as_given(problem, noisy, objective) };
        let settings = Self { solver: self.solver.rescaled(unit), epsilon: Some(epsilon / unit.0 / unit.0), ..*self };
        let (problem, noisy) = (unit.divide_weights(problem), unit.divide(noisy));
        let of_loss = |objective: Objective<'_>| {
            let mut found = settings.as_given(&problem, &noisy, objective)?;
            found.unknowns.iter_mut().for_each(|value| *value *= unit.0);
            Ok(found)
        };
        let found = match objective {
            Objective::Linear(_) => settings.as_given(&problem, &noisy, objective),
            Objective::Loss(clean) => of_loss(Objective::Loss(&unit.divide(clean))),
            Objective::Emphasised(clean, weights, scale) => {
                of_loss(Objective::Emphasised(&unit.divide(clean), weights, scale))
            }
        }?;
        Ok(Derivatives { solution: unit.undo(found.solution), ..found })
    }

    fn as_given(&self, problem: &Problem, noisy: &Signals, objective: Objective<'_>) -> Result<Derivatives> {
        let bound_problem = problem.bind(noisy)?;
        self.on_batch(&self.solver.batch(&bound_problem, noisy, self.mode.default_stop_on(problem))?, objective)
    }

    /// By the batch's settings, in place of the solver's.
    pub(super) fn on_batch(&self, batch: &Batch<'_>, objective: Objective<'_>) -> Result<Derivatives> {
        let found = match batch.precision {
            Precision::F32 => self.dispatch::<f32>(batch, objective)?,
            Precision::F64 => self.dispatch::<f64>(batch, objective)?,
        };
        let finite = found.unknowns.iter().all(|value| value.is_finite()) && found.solution.is_finite();
        if finite { Ok(found) } else { Err(Error::Overflow) }
    }

    /// Each mode by its definition, unless the twin has a fast path for it.
    fn dispatch<T: Float>(&self, batch: &Batch<'_>, objective: Objective<'_>) -> Result<Derivatives> {
        let (simd, is_plain) = (batch.runs_simd(), batch.problem.is_plain());
        let smoothed =
            |surrogate| smoothed::differentiate(batch, objective, surrogate, self.epsilon.unwrap_or(EPSILON));
        Ok(match self.mode {
            Mode::Forward => match (simd && is_plain).then(|| batch.operator.entries()).flatten() {
                Some(entries) => forward::differentiate::<T>(batch, objective, entries),
                None => forward::on_dual_numbers(batch, objective),
            },
            Mode::Reverse if simd => reverse_simd::differentiate::<T>(batch, objective, self.tape_budget),
            Mode::Reverse => reverse::differentiate(batch, objective, self.tape_budget),
            Mode::Implicit if simd && is_plain => implicit::differentiate_simd::<T>(batch, objective, self.ridge),
            Mode::Implicit => implicit::differentiate(batch, objective, self.ridge),
            Mode::Smoothed => smoothed(Surrogate::Hyperbola)?,
            Mode::Relaxed => smoothed(Surrogate::Huber)?,
            Mode::FiniteDifference => finite_difference::differentiate(batch, objective)?,
        })
    }
}

impl Problem {
    /// The loss of the estimates against `clean`, and its gradient: the counterpart of [`Differentiator::gradient`].
    ///
    /// # Errors
    /// As [`Self::solve`], and [`Error::Unsupported`] for smoothed or relaxed mode on another problem
    /// than the paper's.
    pub fn gradient(&self, differentiator: &Differentiator, measured: &Signals, clean: &Signals) -> Result<Gradient> {
        self.gradient_with(differentiator, measured, clean, None)
    }

    /// The same for `Signals::loss_with`.
    pub(crate) fn gradient_with(
        &self,
        differentiator: &Differentiator,
        measured: &Signals,
        clean: &Signals,
        loss_weights: Option<&Signals>,
    ) -> Result<Gradient> {
        self.ensure_paired(measured, clean)?;
        let emphasised = |weights| Objective::Emphasised(clean, weights, mean(weights.values()).max(1e-100).recip());
        let Derivatives { unknowns, solution, .. } =
            differentiator.differentiate(self, measured, loss_weights.map_or(Objective::Loss(clean), emphasised))?;
        let (weights, parameters) = self.split(unknowns);
        Ok(Gradient { loss: solution.denoised.loss_with(clean, loss_weights)?, weights, parameters, solution })
    }

    /// The gradient of any loss: the counterpart of [`Differentiator::pullback`].
    ///
    /// # Errors
    /// As [`Self::gradient`], and [`Error::Invalid`] in forward mode and with finite differences.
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

    fn split(&self, mut unknowns: Vec<f64>) -> (Matrix, Vec<f64>) {
        let ((rows, columns), parameters) = (self.weights().shape(), unknowns.split_off(self.weights().len()));
        (Matrix::from_vec(rows, columns, unknowns), parameters)
    }
}

named_enum! {
    /// How to differentiate. With another measurement or penalty, a gap of 1e-5 replaces the paper's rule, and
    /// under a concave one each round takes a fixed count: an image model's own, or else 200.
    pub enum Mode {
        /// Tangents carried through the iterations, one for each weight. Stops by the paper's rule.
        Forward = "forward",
        /// The adjoint of the iterations, at the cost of three solves. Stops by the paper's rule.
        Reverse = "reverse",
        /// The gradient of the exact denoiser, from its solution alone. Solves to a gap of 1e-12.
        Implicit = "implicit",
        /// The gradient of the denoiser with a smoothed ℓ1 norm (Peyré and Fadili), in f64.
        Smoothed = "smoothed",
        /// Central differences of the iterations, for checking. Stops by the paper's rule.
        FiniteDifference = "finite-difference",
        /// The gradient of the denoiser with ℓ1 relaxed to Huber's function (Sprechmann et al.), in f64.
        Relaxed = "relaxed",
    }
}

impl Mode {
    /// Whether a smooth function stands in for `|u|`, and Newton's method for the iterations.
    pub(crate) fn has_epsilon(self) -> bool {
        matches!(self, Self::Smoothed | Self::Relaxed)
    }

    /// On other problems than the paper's, small changes can mean small steps far from the solution.
    pub(crate) fn default_stop_on(self, problem: &Problem) -> Stop {
        match (self.default_stop(), problem.penalty.weight_function) {
            (Stop::PAPER, Some(weight_function)) => Stop::Count(weight_function.iterations.unwrap_or(200)),
            (Stop::PAPER, _) if !problem.is_plain() => Stop::Gap { tolerance: 1e-5, limit: 20_000 },
            (stop, _) => stop,
        }
    }

    pub(crate) fn default_stop(self) -> Stop {
        match self {
            Self::Forward | Self::Reverse | Self::FiniteDifference => Stop::PAPER,
            Self::Implicit => Stop::Gap { tolerance: 1e-12, limit: 200_000 },
            // Only a start for Newton's method.
            Self::Smoothed | Self::Relaxed => Stop::Count(100),
        }
    }
}
