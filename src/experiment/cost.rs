//! Experiments on the time and the memory of a gradient.
//!
//! `cost` measures every mode against the length `p`. `forward-cost` shows the three cases in which forward mode wins:
//! few weights, many outputs, and a long solve, whose tape reverse mode must store.

use std::time::Instant;

use super::cases::Case;
use super::design::{MemoryMeter, Results};
use super::outputs::Outputs;
use crate::error::{Error, Result};
use crate::gradient::{Differentiator, Direction, Mode};
use crate::operator::Boundary;
use crate::parallel;
use crate::plot::{Chart, Mark};
use crate::signals::{Matrix, Shape, Signals, median};
use crate::solve::{Engine, Fista, Stop};

/// The number of signals in a measured batch.
const SIGNALS: usize = 16;
/// The number of FISTA iterations in a measured solve. It is fixed, so that every method does the same work.
const ITERATIONS: usize = 200;
/// A call is repeated until this many seconds have passed. The time is a heuristic: it gives a fast call enough repeats
/// for a steady median, and lets a slow call run only once.
const MIN_TIMING_SECONDS: f64 = 0.05;

/// A value, with the median time of the calls that computed it.
pub(super) struct Timed<T> {
    pub seconds: f64,
    pub value: T,
}

fn timed<T: Send>(work: impl Fn() -> Result<T> + Sync) -> Result<Timed<T>> {
    timed_for(MIN_TIMING_SECONDS, work)
}

/// Repeats a call until so many seconds have passed.
pub(super) fn timed_for<T: Send>(min_seconds: f64, work: impl Fn() -> Result<T> + Sync) -> Result<Timed<T>> {
    let started = Instant::now();
    let mut times = Vec::new();
    parallel::among_threads(|| {
        loop {
            let call = Instant::now();
            let value = work()?;
            times.push(call.elapsed().as_secs_f64());
            if started.elapsed().as_secs_f64() > min_seconds {
                return Ok(Timed { seconds: median(times), value });
            }
        }
    })
}

/// A solver with a fixed number of iterations. Its step size is computed now, and not tested, so that neither is measured.
fn fixed_solver(case: &Case, solver: Fista, iterations: usize) -> Result<Fista> {
    let solver = solver.stop(Stop::Count(iterations));
    let step = solver.step_for(&case.dictionary, &case.noisy)?;
    Ok(Fista { certified: false, ..solver.step(step) })
}

/// A way to compute the gradient.
#[derive(Clone, Copy)]
pub(super) struct Method {
    pub label: &'static str,
    mode: Mode,
    engine: Engine,
}

impl Method {
    pub const REVERSE: Self = Self::vectorised("reverse", Mode::Reverse);
    pub const FORWARD: Self = Self::vectorised("forward", Mode::Forward);
    pub const DUAL_NUMBERS: Self =
        Self { label: "forward, on dual numbers", mode: Mode::Forward, engine: Engine::Generic };

    const fn vectorised(label: &'static str, mode: Mode) -> Self {
        Self { label, mode, engine: Engine::Vectorised }
    }

    /// Returns the call to measure, which computes one gradient.
    fn prepare(self, case: &Case, iterations: usize) -> Result<impl Fn() -> Result<Matrix> + Sync> {
        let solver = fixed_solver(case, Fista::new().engine(self.engine), iterations)?;
        let differentiator = Differentiator::new(self.mode).solver(solver);
        Ok(move || Ok(differentiator.gradient(&case.dictionary, &case.noisy, &case.clean)?.weights))
    }

    pub fn time(self, case: &Case, iterations: usize) -> Result<Timed<Matrix>> {
        timed(self.prepare(case, iterations)?)
    }

    /// The peak memory of one gradient. It is measured on new threads, which have no tape left from earlier calls.
    fn megabytes(self, case: &Case, iterations: usize, meter: MemoryMeter) -> Result<f64> {
        let pool = rayon::ThreadPoolBuilder::new().build().map_err(|error| {
            Error::Invalid(format!("threads could not be started ({error}); set RAYON_NUM_THREADS lower"))
        })?;
        let gradient = self.prepare(case, iterations)?;
        let mut result = Ok(());
        let bytes = meter(&mut || result = pool.install(&gradient).map(drop));
        result.map(|()| bytes as f64 / 1e6)
    }

    /// Whether the case is small enough to measure. Beyond these sizes, one call takes minutes.
    fn can_afford(self, case: &Case) -> bool {
        match self.mode {
            Mode::Forward | Mode::FiniteDifference => case.dictionary.weights().len() <= 64 * 64,
            Mode::Smoothed => case.noisy.length() <= 512,
            _ => true,
        }
    }
}

pub(super) fn report_cost(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let seed = results.design.seed;
    let doublings = 0..if results.design.quick { 2 } else { 6 };
    let dense = |length: usize| Case::dense(length, length, SIGNALS, seed);
    let filters =
        |length: usize| Case::convolution(Shape::series(length), Shape::series(5), 2, Boundary::Open, SIGNALS, seed);
    let dense = doublings.clone().map(|doublings| dense(8 << doublings)).collect::<Result<Vec<_>>>()?;
    let filters = doublings.map(|doublings| filters(32 << doublings)).collect::<Result<Vec<_>>>()?;
    let [dense_time, dense_memory] = cost_charts("Dense, m = p", &dense, results.meter)?;
    let [filters_time, filters_memory] = cost_charts("Two filters of five taps", &filters, results.meter)?;
    outputs.timed_charts("cost", [dense_time, filters_time, dense_memory, filters_memory])
}

/// Charts of the time and of the memory of every method, against the length of the cases.
fn cost_charts(title: &str, cases: &[Case], meter: MemoryMeter) -> Result<[Chart; 2]> {
    let methods = [
        Method::REVERSE,
        Method::FORWARD,
        Method::DUAL_NUMBERS,
        Method::vectorised("implicit", Mode::Implicit),
        Method::vectorised("smoothed", Mode::Smoothed),
        Method::vectorised("finite differences", Mode::FiniteDifference),
    ];
    let [mut time, mut memory] = ["seconds", "megabytes"].map(|unit| Chart::new(title, "p", unit).log_log());
    for method in methods {
        let points = |measure: &dyn Fn(&Case) -> Result<f64>| -> Result<Vec<[f64; 2]>> {
            let affordable = cases.iter().filter(|case| method.can_afford(case));
            affordable.map(|case| Ok([case.noisy.length() as f64, measure(case)?])).collect()
        };
        time.add(method.label, Mark::LineWithMarkers, points(&|case| Ok(method.time(case, ITERATIONS)?.seconds))?);
        memory.add(method.label, Mark::LineWithMarkers, points(&|case| method.megabytes(case, ITERATIONS, meter))?);
    }
    Ok([time, memory])
}

pub(super) fn report_forward_cost(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let design = results.design;
    let case = |length: usize, filters: usize, taps: usize, signals: usize| {
        Case::convolution(Shape::series(length), Shape::series(taps), filters, Boundary::Wrap, signals, design.seed)
    };
    let points = |sizes: [usize; 5], measure: &dyn Fn(usize) -> Result<f64>| -> Result<Vec<[f64; 2]>> {
        let sizes = if design.quick { &sizes[..2] } else { &sizes[..] };
        sizes.iter().map(|&size| Ok([size as f64, measure(size)?])).collect()
    };

    let mut by_weights = Chart::new("The loss's gradient, p = 64", "weights", "seconds").log_log();
    let mut by_iterations = Chart::new("The loss's gradient, 10 weights", "FISTA iterations", "megabytes").log_log();
    for method in [Method::REVERSE, Method::FORWARD, Method::DUAL_NUMBERS] {
        let seconds = |weights: usize| {
            let case = case(64, weights.div_ceil(8), weights.min(8), SIGNALS)?;
            Ok(method.time(&case, ITERATIONS)?.seconds)
        };
        by_weights.add(method.label, Mark::LineWithMarkers, points([2, 4, 8, 16, 32], &seconds)?);
        let memory = |iterations: usize| method.megabytes(&case(64, 2, 5, SIGNALS)?, iterations, results.meter);
        by_iterations.add(method.label, Mark::LineWithMarkers, points([30, 100, 300, 1000, 3000], &memory)?);
    }

    let mut by_outputs = Chart::new("The derivative of all of ŵ in λ", "p", "seconds").log_log();
    type Derivative = fn(&Case, &Fista) -> Result<Vec<f64>>;
    let ways: [(&str, Derivative); 2] =
        [("reverse, a sample at a time", lambda_derivative_reverse), ("forward", lambda_derivative_forward)];
    for (label, derivative) in ways {
        let seconds = |length: usize| {
            let case = case(length, 2, 5, 1)?;
            let solver = fixed_solver(&case, Fista::new(), ITERATIONS)?;
            Ok(timed(|| derivative(&case, &solver))?.seconds)
        };
        by_outputs.add(label, Mark::LineWithMarkers, points([16, 32, 64, 128, 256], &seconds)?);
    }
    outputs.timed_charts("cost_forward", [by_weights, by_outputs, by_iterations])
}

/// The derivative `∂ŵ/∂λ` of all the samples, from one pass in forward mode.
fn lambda_derivative_forward(Case { dictionary, noisy, .. }: &Case, solver: &Fista) -> Result<Vec<f64>> {
    Ok(solver.directional_derivative(dictionary, noisy, &Direction::new().lambda(1.0))?.derivative.into_values())
}

/// The derivative `∂ŵ/∂λ` from one pass in reverse mode for each sample. As λ scales `D`, `∂ŵᵢ/∂λ = ⟨∂ŵᵢ/∂D, D⟩`.
fn lambda_derivative_reverse(Case { dictionary, noisy, .. }: &Case, solver: &Fista) -> Result<Vec<f64>> {
    let reverse = Differentiator::new(Mode::Reverse).solver(solver.clone());
    let derivative = |sample: usize| {
        let unit =
            Signals::trusted(noisy.shape(), (0..noisy.length()).map(|other| f64::from(other == sample)).collect());
        Ok(reverse.pullback(dictionary, noisy, &unit)?.weights.dot(dictionary.weights()))
    };
    (0..noisy.length()).map(derivative).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::signals::squared_distance;

    #[test]
    fn both_ways_that_are_timed_give_one_answer() {
        let case = Case::dense(8, 8, 1, 0).unwrap();
        let solver = Fista::new().stop(Stop::Count(30));
        let [forward, reverse] =
            [lambda_derivative_forward, lambda_derivative_reverse].map(|way| way(&case, &solver).unwrap());
        assert!(squared_distance(&forward, &reverse) < 1e-24 && forward.iter().any(|value| value.abs() > 0.1));
    }
}
