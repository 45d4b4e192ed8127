//! The settings of an iterative solve, and the choice among the implementations that run it. FISTA itself is in
//! [`crate::paper`].

use std::ops::Range;

use super::scaling::fits_f32;
use super::simd_fista::{Block, SimdSolver};
use super::wavefront::Wavefront;
use super::{Batch, Engine, Estimate, Parts, Precision, Scale, Solution, Solved, Stop, solve_signal};
use crate::error::{Error, Result, ensure};
use crate::operator::{Dictionary, Float};
use crate::paper::safe_step;
use crate::problem::{BoundProblem, Problem};
use crate::scalar::reals;
use crate::signals::Signals;

/// FISTA on the dual problem, with explicit settings. [`paper`](crate::paper) has the iteration itself.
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
    /// For the primal-dual iteration: the estimates to start from, which count as constants, and the step size τ.
    pub(crate) guess: Option<(Signals, f64)>,
    pub(crate) has_momentum: bool,
    pub(crate) precision: Precision,
    pub(crate) engine: Engine,
    /// Whether an `f32` solve gets its certificate in `f64`, and unrolled iterations are tested for stability. Training
    /// reads neither, and so saves their cost.
    pub(crate) certified: bool,
}

impl Default for Fista {
    fn default() -> Self {
        Self {
            stop: None,
            step: None,
            start: None,
            guess: None,
            has_momentum: true,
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

    /// Whether to extrapolate, which is the default. Without momentum the iteration is ISTA, the projected gradient method.
    pub fn momentum(self, has_momentum: bool) -> Self {
        Self { has_momentum, ..self }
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
    /// signals; [`Error::Overflow`] if the step is too large. A solve that does not converge is no error: see its
    /// [`Status`](crate::Status).
    pub fn solve(&self, dictionary: &Dictionary, noisy: &Signals) -> Result<Solution> {
        Problem::plain(dictionary).iterate(self, noisy)
    }

    /// Checks the settings against a problem and its measurements, and fills in their defaults.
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
        let uses_f32 = self.precision == Precision::F32
            && self.engine == Engine::Vectorised
            && problem.has_plain_rounds()
            && problem.penalty.weight_function.is_none_or(|weight_function| weight_function.unit > 1e-30)
            && fits_f32(operator.weights().as_slice())
            && (!problem.penalty.is_l1_with_fixed_bounds() || fits_f32(problem.parameters()))
            && fits_f32(noisy.values());
        let precision = if uses_f32 { Precision::F32 } else { Precision::F64 };
        let Self { ref start, has_momentum, engine, certified, .. } = *self;
        Ok(Batch {
            problem,
            operator,
            forward,
            noisy,
            start: start.as_ref(),
            guess: self.guess.as_ref().map(|(estimates, tau)| (estimates, *tau)),
            step,
            stop,
            has_momentum,
            adaptive: false,
            truncate: None,
            keeps_duals: false,
            entry_sum: operator.abs_sum(),
            certified,
            precision,
            engine,
        })
    }

    /// The settings that take the same iterations on a problem that has been divided by this scale.
    pub(crate) fn rescaled(&self, Scale(scale): Scale) -> Self {
        Self { step: self.step.map(|step| step * scale * scale), ..self.clone() }
    }
}

impl Problem {
    /// Runs the iterations with explicit settings: the counterpart of [`Fista::solve`].
    ///
    /// # Errors
    /// As [`Self::solve`].
    pub fn iterate(&self, solver: &Fista, measured: &Signals) -> Result<Solution> {
        if let Some(scale) = Scale::of(self, measured) {
            return Ok(
                scale.undo(scale.divide_weights(self).iterate(&solver.rescaled(scale), &scale.divide(measured))?)
            );
        }
        let bound_problem = self.bind(measured)?;
        let batch = solver.batch(&bound_problem, measured, Stop::Gap { tolerance: 1e-6, limit: 100_000 })?;
        let solution = iterate(&Batch { adaptive: true, ..batch });
        if solution.is_finite() { Ok(solution) } else { Err(Error::Overflow) }
    }
}

/// Solves every signal of the batch, by the fastest implementation that its settings allow.
pub(crate) fn iterate(batch: &Batch<'_>) -> Solution {
    let batch = &Batch { keeps_duals: false, ..*batch };
    let Some(wavefront) = Wavefront::new(batch) else { return iterate_with_duals(batch).0 };
    solve_one_by_one(batch, |signal| (wavefront.solve(batch.noisy.signal(signal)), Vec::new())).0
}

/// As [`iterate`], with the final duals of one signal after another if the batch [keeps them](Batch::keeps_duals).
pub(crate) fn iterate_with_duals(batch: &Batch<'_>) -> (Solution, Vec<f64>) {
    match (batch.runs_simd(), batch.precision) {
        (true, Precision::F32) => solve_in_blocks::<f32>(batch),
        (true, Precision::F64) => solve_in_blocks::<f64>(batch),
        (false, _) => {
            let parts = Parts::on_floats(batch);
            solve_one_by_one(batch, |signal| {
                let Solved { denoised, report, last } = solve_signal(&parts, batch, signal);
                (Estimate { values: denoised, report }, batch.kept_duals(last.duals()))
            })
        }
    }
}

fn solve_one_by_one(batch: &Batch<'_>, solve: impl Fn(usize) -> (Estimate, Vec<f64>) + Sync) -> (Solution, Vec<f64>) {
    let (mut estimates, mut duals) = (Vec::with_capacity(batch.noisy.count()), Vec::new());
    let gather = |block: Vec<(Estimate, Vec<f64>)>| {
        for (estimate, own_duals) in block {
            estimates.push(estimate);
            duals.extend(own_duals);
        }
    };
    batch.for_each_block(|signals| Vec::from_iter(signals.map(&solve)), gather);
    (Solution::of_estimates(batch.forward.shape, estimates), duals)
}

fn solve_in_blocks<T: Float>(batch: &Batch<'_>) -> (Solution, Vec<f64>) {
    let solver = SimdSolver::<T>::new(batch);
    let solve = |signals: Range<usize>| {
        let solved = solver.solve_with(signals, |mut block| block.solve(Block::advance));
        (reals(&solved.denoised), batch.kept_duals(&solved.duals), solved.reports)
    };
    let mut values = Vec::with_capacity(batch.noisy.count() * batch.operator.length());
    let (mut duals, mut reports) = (Vec::new(), Vec::new());
    batch.for_each_block(solve, |(block_values, block_duals, block_reports)| {
        values.extend(block_values);
        duals.extend(block_duals);
        reports.extend(block_reports);
    });
    (Solution { denoised: Signals::trusted(batch.forward.shape, values), reports }, duals)
}
