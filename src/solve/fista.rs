//! FISTA's settings.

use super::unit::is_ordinary;
use super::{Batch, Engine, Precision, Solution, Stop, Unit, iterate, safe_step};
use crate::error::{Error, Result, ensure};
use crate::operator::Dictionary;
use crate::problem::{BoundProblem, Problem};
use crate::signals::Signals;

/// FISTA on the dual problem, with every setting in the open.
///
/// To denoise with the best solver for the job, use [`Denoiser`](crate::Denoiser).
///
/// ```
/// use cosparse::{Fista, Prior, Signals, Stop};
///
/// let noisy = Signals::series(vec![1.0, 4.0])?;
/// let tv = Prior::Tv.dictionary(noisy.shape())?;
/// let solution = Fista::new().stop(Stop::Count(10)).solve(&tv, &noisy)?;
/// assert_eq!(solution.denoised.values(), [2.0, 3.0]);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Fista {
    pub(crate) stop: Option<Stop>,
    pub(crate) step: Option<f64>,
    pub(crate) start: Option<Signals>,
    /// Under a measurement: the estimates to start from, which count as constants, and τ.
    pub(crate) guess: Option<(Signals, f64)>,
    pub(crate) precision: Precision,
    pub(crate) engine: Engine,
    /// Training reads no gaps, so it spares `f32` solves their certificate in `f64`.
    pub(crate) certified: bool,
}

impl Default for Fista {
    fn default() -> Self {
        Self {
            stop: None,
            step: None,
            start: None,
            guess: None,
            precision: Precision::F64,
            engine: Engine::Vectorised,
            certified: true,
        }
    }
}

impl Fista {
    /// The vectorised engine in `f64`, from zero, with the step `0.95 / ‖DᵀD‖₂`.
    pub fn new() -> Self {
        Self::default()
    }

    /// When to stop. [`Self::solve`] defaults to a relative gap of 1e-6; for a gradient, see [`Mode`](crate::Mode).
    pub fn stop(self, stop: Stop) -> Self {
        Self { stop: Some(stop), ..self }
    }

    /// The step size η.
    pub fn step(self, step: f64) -> Self {
        Self { step: Some(step), ..self }
    }

    /// The starting duals `z₀`: for each signal, one value an atom.
    pub fn start(self, start: Signals) -> Self {
        Self { start: Some(start), ..self }
    }

    /// The floating-point type. Only the vectorised engine has `f32`, and only on the paper's problem.
    pub fn precision(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    /// The implementation.
    pub fn engine(self, engine: Engine) -> Self {
        Self { engine, ..self }
    }

    /// The step size that these settings take on the given problem.
    ///
    /// # Errors
    /// As [`Self::solve`].
    pub fn step_for(&self, dictionary: &Dictionary, noisy: &Signals) -> Result<f64> {
        Ok(self.batch(&Problem::plain(dictionary).bind(noisy)?, noisy, Stop::PAPER)?.step)
    }

    /// Denoises each signal. Under [`Stop::Gap`], the momentum restarts whenever it overshoots.
    ///
    /// # Errors
    /// [`Error::Invalid`] if a setting is out of range, or the dictionary or the start does not fit the
    /// signals; [`Error::Overflow`] if the step is too large. A solve that falls short is no error: see its
    /// [`Status`](crate::Status).
    pub fn solve(&self, dictionary: &Dictionary, noisy: &Signals) -> Result<Solution> {
        Problem::plain(dictionary).iterate(self, noisy)
    }

    pub(crate) fn batch<'a>(
        &'a self,
        bound_problem: &'a BoundProblem<'a>,
        noisy: &'a Signals,
        default_stop: Stop,
    ) -> Result<Batch<'a>> {
        let (problem, operator, forward) = (bound_problem.problem, &*bound_problem.operator, &bound_problem.forward);
        let stop = self.stop.unwrap_or(default_stop);
        stop.validate()?;
        if let Some(start) = &self.start {
            ensure!(
                (start.count(), start.length()) == (noisy.count(), operator.atoms()),
                "the start has {} rows of {} values; give {} rows (one a signal) of {} (one an atom)",
                start.count(),
                start.length(),
                noisy.count(),
                operator.atoms()
            );
        }
        let step = match self.step {
            Some(step) => step,
            None => safe_step(operator.squared_norm()),
        };
        ensure!((1e-300..=1e300).contains(&step), "the step is out of range; give a positive one, near 1 / ‖DᵀD‖");
        let single = self.precision == Precision::F32
            && self.engine == Engine::Vectorised
            && problem.has_plain_rounds()
            && problem.penalty.weight_function.is_none_or(|weight_function| weight_function.unit > 1e-30)
            && is_ordinary(operator.weights().as_slice())
            && is_ordinary(noisy.values());
        let precision = if single { Precision::F32 } else { Precision::F64 };
        let Self { ref start, engine, certified, .. } = *self;
        let (start, mass) = (start.as_ref(), operator.mass());
        Ok(Batch {
            problem,
            operator,
            forward,
            noisy,
            start,
            guess: self.guess.as_ref().map(|(estimates, tau)| (estimates, *tau)),
            step,
            stop,
            adaptive: false,
            mass,
            certified,
            precision,
            engine,
        })
    }

    /// The same iterations, for a problem that has been divided by the unit.
    pub(crate) fn in_unit(&self, Unit(unit): Unit) -> Self {
        Self { step: self.step.map(|step| step * unit * unit), ..self.clone() }
    }
}

impl Problem {
    /// Runs the iterations with every setting in the open: the counterpart of [`Fista::solve`].
    ///
    /// # Errors
    /// As [`Self::solve`].
    pub fn iterate(&self, solver: &Fista, measured: &Signals) -> Result<Solution> {
        if let Some(unit) = Unit::of(self, measured) {
            return Ok(unit.restore(unit.divide_weights(self).iterate(&solver.in_unit(unit), &unit.divide(measured))?));
        }
        let bound_problem = self.bind(measured)?;
        let batch = solver.batch(&bound_problem, measured, Stop::Gap { tolerance: 1e-6, limit: 100_000 })?;
        let solution = iterate(&Batch { adaptive: true, ..batch });
        if solution.is_finite() { Ok(solution) } else { Err(Error::Overflow) }
    }
}
