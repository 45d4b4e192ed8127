//! FISTA's settings, and a batch of signals made ready to solve.

use std::ops::Range;

use rayon::prelude::*;

use super::fista::fista;
use super::stop::{Report, Stop, rounding};
use super::twin::{Panel, Twin};
use crate::error::{Error, Result, ensure, ensure_positive};
use crate::named::named_enum;
use crate::operator::{Dictionary, Explicit, Float, Placement};
use crate::scalar::Scalar;
use crate::signals::Signals;

named_enum! {
    /// The floating-point type of the iterations. Inputs and results are always `f64`.
    pub enum Precision {
        /// Twice as fast, and good to about four digits in a gradient.
        F32 = "f32",
        /// For checks and for published numbers.
        F64 = "f64",
    }
}

named_enum! {
    /// Which of the two implementations of the same iterations runs.
    pub enum Engine {
        /// Threaded, with the processor's vector instructions.
        Vectorised = "vectorised",
        /// The short definition, which also runs on dual numbers. Far slower.
        Generic = "generic",
    }
}

/// Denoised signals, and how each solve went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The estimates `ŵ`.
    pub denoised: Signals,
    /// One report a signal.
    pub reports: Vec<Report>,
}

impl Solution {
    /// All reports in one: the worst status, the most iterations, and the total gap and objective.
    pub fn summary(&self) -> Report {
        self.reports.iter().copied().fold(Report::EXACT, Report::join)
    }
}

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
    pub(crate) precision: Precision,
    pub(crate) engine: Engine,
}

impl Default for Fista {
    fn default() -> Self {
        Self { stop: None, step: None, start: None, precision: Precision::F64, engine: Engine::Vectorised }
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

    /// The floating-point type.
    pub fn precision(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    /// The implementation.
    pub fn engine(self, engine: Engine) -> Self {
        Self { engine, ..self }
    }

    /// The step size that these settings take on the given problem.
    pub fn step_for(&self, dictionary: &Dictionary, noisy: &Signals) -> Result<f64> {
        Ok(self.batch(&*dictionary.operator(noisy.shape())?, noisy, Stop::PAPER)?.step)
    }

    /// Denoises each signal. Under [`Stop::Gap`], the momentum restarts whenever it overshoots.
    pub fn solve(&self, dictionary: &Dictionary, noisy: &Signals) -> Result<Solution> {
        let operator = dictionary.operator(noisy.shape())?;
        let batch = self.batch(&*operator, noisy, Stop::Gap { tolerance: 1e-6, limit: 100_000 })?;
        let solution = Batch { restart: true, ..batch }.solve();
        if solution.summary().objective.is_finite() { Ok(solution) } else { Err(Error::Overflow) }
    }

    pub(crate) fn batch<'a>(
        &'a self,
        operator: &'a dyn Placement,
        noisy: &'a Signals,
        default_stop: Stop,
    ) -> Result<Batch<'a>> {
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
            Some(step) => ensure_positive("the step", step).map(|()| step)?,
            None => safe_step(operator.squared_norm()),
        };
        let rounding = match self.precision {
            Precision::F32 => rounding::<f32>(operator.mass()),
            Precision::F64 => rounding::<f64>(operator.mass()),
        };
        let (start, precision, engine) = (self.start.as_ref(), self.precision, self.engine);
        Ok(Batch { operator, noisy, start, step, stop, restart: false, rounding, precision, engine })
    }
}

/// The paper's step. Any step will do for `D = 0`.
pub(crate) fn safe_step(squared_norm: f64) -> f64 {
    if squared_norm > 0.0 { (0.95 / squared_norm).clamp(1e-100, 1e100) } else { 1.0 }
}

/// Checked settings, with the operator and the signals that they apply to.
#[derive(Clone, Copy)]
pub(crate) struct Batch<'a> {
    pub operator: &'a dyn Placement,
    pub noisy: &'a Signals,
    pub start: Option<&'a Signals>,
    pub step: f64,
    pub stop: Stop,
    pub restart: bool,
    pub rounding: f64,
    pub precision: Precision,
    pub engine: Engine,
}

impl Batch<'_> {
    pub fn start_of(&self, signals: Range<usize>) -> Vec<f64> {
        self.start
            .map_or_else(|| vec![0.0; signals.len() * self.operator.atoms()], |start| start.span(&signals).to_vec())
    }

    /// Works on panels of signals in parallel, and gathers the results in order. The panels depend
    /// on the problem alone, so the numbers do not depend on the threads.
    pub fn for_each_panel<R: Send>(&self, work: impl Fn(Range<usize>) -> R + Sync, mut gather: impl FnMut(R)) {
        let (count, atoms) = (self.noisy.count(), self.operator.atoms());
        let size = match (self.operator.is_dense(), atoms) {
            // A matrix that outgrows the cache is shared by more signals.
            (true, 320..) => 32,
            (true, 160..) => 16,
            (false, 16_384..) => 1,
            _ => 8,
        };
        let firsts: Vec<usize> = (0..count).step_by(size).collect();
        // Waves bound the memory of results that wait to be gathered.
        for wave in firsts.chunks(16 * rayon::current_num_threads()) {
            let results: Vec<R> =
                wave.par_iter().with_max_len(1).map(|&first| work(first..count.min(first + size))).collect();
            results.into_iter().for_each(&mut gather);
        }
    }

    pub fn solve(&self) -> Solution {
        match self.precision {
            Precision::F32 => self.solve_in::<f32>(),
            Precision::F64 => self.solve_in::<f64>(),
        }
    }

    fn solve_in<T: Float>(&self) -> Solution {
        let (mut denoised, mut reports) = (Vec::with_capacity(self.noisy.values().len()), Vec::new());
        let mut gather = |values: &[T], more: &[Report]| {
            denoised.extend(values.iter().map(|value| value.real()));
            reports.extend_from_slice(more);
        };
        match self.engine {
            Engine::Vectorised => {
                let twin = Twin::<T>::new(self);
                let work = |signals| {
                    let outcome = Panel::new(&twin, signals).solve(|panel| panel.advance(None));
                    (outcome.denoised, outcome.reports)
                };
                self.for_each_panel(work, |(values, reports)| gather(&values, &reports));
            }
            Engine::Generic => {
                let d = Explicit::<T>::constant(self.operator);
                let work = |signals: Range<usize>| {
                    signals.map(|signal| fista(&d, self, signal, |_, _| {})).collect::<Vec<_>>()
                };
                self.for_each_panel(work, |panel| {
                    panel.iter().for_each(|solved| gather(&solved.denoised, &[solved.report]))
                });
            }
        }
        Solution { denoised: Signals::trusted(self.noisy.shape(), denoised), reports }
    }
}

pub(crate) fn reals<S: Scalar>(values: &[S]) -> Vec<f64> {
    values.iter().map(|value| value.real()).collect()
}
