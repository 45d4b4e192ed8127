//! Every mode behind one interface.

use super::objective::{Derivatives, Objective};
use super::{Mode, finite_difference, forward, generic, implicit, reverse, smoothed};
use crate::error::{Error, Result, ensure, ensure_non_negative};
use crate::operator::Dictionary;
use crate::signals::{Matrix, Signals};
use crate::solve::{Batch, Engine, Fista, Precision, Solution, Unit};

/// A loss, and its gradient in the dictionary.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Gradient {
    /// The mean over signals of `½‖ŵ − w‖²`.
    pub loss: f64,
    /// The gradient, shaped like [`Dictionary::weights`].
    pub weights: Matrix,
    /// The solve that was differentiated.
    pub solution: Solution,
}

/// A vector-Jacobian product of the denoiser.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pullback {
    /// The gradient in the dictionary, shaped like [`Dictionary::weights`].
    pub weights: Matrix,
    /// The gradient in the noisy signals.
    pub noisy: Signals,
    /// The solve that was differentiated.
    pub solution: Solution,
}

/// Differentiates the denoiser. FISTA's step size counts as a constant in every mode.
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
    mode: Mode,
    solver: Fista,
    epsilon: f64,
    ridge: f64,
    tape_budget: usize,
}

impl Differentiator {
    /// A differentiator with the mode's default stop.
    pub fn new(mode: Mode) -> Self {
        Self { mode, solver: Fista::new(), epsilon: 1e-3, ridge: 1e-12, tape_budget: 32 << 20 }
    }

    /// The settings of the inner solve. Implicit and smoothed modes have only the vectorised engine.
    pub fn solver(self, solver: Fista) -> Self {
        Self { solver, ..self }
    }

    /// The smoothing ε of [`Mode::Smoothed`]. The default is 1e-3.
    pub fn epsilon(self, epsilon: f64) -> Self {
        Self { epsilon, ..self }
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
    pub fn gradient(&self, dictionary: &Dictionary, noisy: &Signals, clean: &Signals) -> Result<Gradient> {
        noisy.ensure_paired(clean)?;
        let Derivatives { weights, solution, .. } = self.differentiate(dictionary, noisy, Objective::Loss(clean))?;
        Ok(Gradient { loss: solution.denoised.loss(clean)?, weights, solution })
    }

    /// The gradient of any loss, from its gradient `cotangent` in the denoised signals.
    /// Needs reverse, implicit or smoothed mode.
    pub fn pullback(&self, dictionary: &Dictionary, noisy: &Signals, cotangent: &Signals) -> Result<Pullback> {
        let mode = self.mode;
        ensure!(
            !matches!(mode, Mode::Forward | Mode::FiniteDifference),
            "{mode} mode gives no gradient in the signals; use reverse, implicit or smoothed mode"
        );
        noisy.ensure_paired(cotangent)?;
        let Derivatives { weights, noisy: by_sample, solution } =
            self.differentiate(dictionary, noisy, Objective::Linear(cotangent))?;
        Ok(Pullback { weights, noisy: Signals::new(noisy.shape(), by_sample).map_err(|_| Error::Overflow)?, solution })
    }

    fn differentiate(&self, dictionary: &Dictionary, noisy: &Signals, objective: Objective<'_>) -> Result<Derivatives> {
        ensure!(self.epsilon > 0.0 && self.epsilon.is_finite(), "epsilon is {}; give a positive number", self.epsilon);
        ensure_non_negative("the ridge", self.ridge)?;
        match Unit::of(dictionary.weights.as_slice(), noisy) {
            Some(unit) => self.in_unit(unit, dictionary, noisy, objective),
            None => self.as_given(dictionary, noisy, objective),
        }
    }

    fn in_unit(
        &self,
        unit: Unit,
        dictionary: &Dictionary,
        noisy: &Signals,
        objective: Objective<'_>,
    ) -> Result<Derivatives> {
        let settings = Self { solver: self.solver.in_unit(unit), epsilon: self.epsilon / unit.0 / unit.0, ..*self };
        let (dictionary, noisy) = (dictionary.with_weights(&dictionary.weights / unit.0), unit.divide(noisy));
        let found = match objective {
            Objective::Linear(_) => settings.as_given(&dictionary, &noisy, objective)?,
            Objective::Loss(clean) => {
                let found = settings.as_given(&dictionary, &noisy, Objective::Loss(&unit.divide(clean)))?;
                Derivatives { weights: found.weights * unit.0, ..found }
            }
        };
        Ok(Derivatives { solution: unit.restore(found.solution), ..found })
    }

    fn as_given(&self, dictionary: &Dictionary, noisy: &Signals, objective: Objective<'_>) -> Result<Derivatives> {
        let operator = dictionary.operator(noisy.shape())?;
        let batch = &self.solver.batch(&*operator, noisy, self.mode.default_stop())?;
        let derivatives = match batch.precision {
            Precision::F32 => self.dispatch::<f32>(dictionary, batch, objective)?,
            Precision::F64 => self.dispatch::<f64>(dictionary, batch, objective)?,
        };
        let finite = derivatives.weights.iter().all(|value| value.is_finite())
            && derivatives.solution.summary().objective.is_finite();
        if finite { Ok(derivatives) } else { Err(Error::Overflow) }
    }

    fn dispatch<T: crate::operator::Float>(
        &self,
        dictionary: &Dictionary,
        batch: &Batch<'_>,
        objective: Objective<'_>,
    ) -> Result<Derivatives> {
        Ok(match (self.mode, batch.engine) {
            (Mode::Forward, Engine::Generic) => generic::forward(batch, objective),
            (Mode::Reverse, Engine::Generic) => generic::reverse(batch, objective),
            (Mode::Forward, Engine::Vectorised) => forward::differentiate::<T>(batch, objective),
            (Mode::Reverse, Engine::Vectorised) => reverse::differentiate::<T>(batch, objective, self.tape_budget),
            (Mode::Implicit, _) => implicit::differentiate::<T>(batch, objective, self.ridge),
            (Mode::Smoothed, _) => smoothed::differentiate(dictionary, batch, objective, self.epsilon)?,
            (Mode::FiniteDifference, _) => finite_difference::differentiate(dictionary, batch, objective)?,
        })
    }
}
