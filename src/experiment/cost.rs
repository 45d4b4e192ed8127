//! The time and memory of one gradient in each mode, against `p`.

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

const SIGNALS: usize = 16;
const ITERATIONS: usize = 200;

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

    fn prepare(self, case: &Case, iterations: usize) -> Result<impl Fn() -> Result<Matrix> + Sync> {
        let solver = Fista::new().stop(Stop::Count(iterations)).engine(self.engine);
        let step = solver.step_for(&case.dictionary, &case.noisy)?;
        let differentiator = Differentiator::new(self.mode).solver(solver.step(step));
        Ok(move || Ok(differentiator.gradient(&case.dictionary, &case.noisy, &case.clean)?.weights))
    }
}

/// The median seconds of as many calls as fit in a moment, and the gradient.
pub(super) fn time(method: Method, case: &Case, iterations: usize) -> Result<(f64, Matrix)> {
    median_seconds(method.prepare(case, iterations)?)
}

pub(super) fn median_seconds<T: Send>(work: impl Fn() -> Result<T> + Sync) -> Result<(f64, T)> {
    let (started, mut times) = (Instant::now(), Vec::new());
    parallel::among_threads(|| {
        loop {
            let call = Instant::now();
            let result = work()?;
            times.push(call.elapsed().as_secs_f64());
            if started.elapsed().as_secs_f64() > 0.05 {
                return Ok((median(times), result));
            }
        }
    })
}

/// On fresh threads, which have no tape left over from earlier calls.
pub(super) fn megabytes(method: Method, case: &Case, iterations: usize, meter: MemoryMeter) -> Result<f64> {
    let pool = rayon::ThreadPoolBuilder::new().build().map_err(|error| {
        Error::Invalid(format!("threads could not be started ({error}); set RAYON_NUM_THREADS lower"))
    })?;
    let (gradient, mut result) = (method.prepare(case, iterations)?, Ok(()));
    let bytes = meter(&mut || result = pool.install(&gradient).map(drop));
    result.map(|()| bytes as f64 / 1e6)
}

pub(super) fn report_cost(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let (seed, quick) = (results.design.seed, results.design.quick);
    let methods = [
        Method::REVERSE,
        Method::FORWARD,
        Method::DUAL_NUMBERS,
        Method::vectorised("implicit", Mode::Implicit),
        Method::vectorised("smoothed", Mode::Smoothed),
        Method::vectorised("finite differences", Mode::FiniteDifference),
    ];
    let dense = |length: usize| Case::dense(length, length, SIGNALS, seed);
    let filters =
        |length: usize| Case::convolution(Shape::series(length), Shape::series(5), 2, Boundary::Open, SIGNALS, seed);
    type Maker<'a> = &'a dyn Fn(usize) -> Result<Case>;
    let families: [(&str, Maker<'_>, usize); 2] =
        [("Dense, m = p", &dense, 8), ("Two filters of five taps", &filters, 32)];
    let mut charts = Vec::new();
    for (title, make, shortest) in families {
        let cases =
            (0..if quick { 2 } else { 6 }).map(|doublings| make(shortest << doublings)).collect::<Result<Vec<_>>>()?;
        let [mut seconds, mut memory] =
            ["seconds", "megabytes"].map(|unit| Chart::new(title, "p", unit).log_x().log_y());
        for method in methods {
            // Beyond these sizes, a call takes minutes.
            let affordable = |case: &&Case| match method.mode {
                Mode::Forward | Mode::FiniteDifference => case.dictionary.weights().len() <= 64 * 64,
                Mode::Smoothed => case.noisy.length() <= 512,
                _ => true,
            };
            let points = |measure: &dyn Fn(&Case) -> Result<f64>| {
                cases
                    .iter()
                    .filter(affordable)
                    .map(|case| Ok([case.noisy.length() as f64, measure(case)?]))
                    .collect::<Result<Vec<_>>>()
            };
            seconds.add(method.label, Mark::Measured, points(&|case| Ok(time(method, case, ITERATIONS)?.0))?);
            memory.add(
                method.label,
                Mark::Measured,
                points(&|case| megabytes(method, case, ITERATIONS, results.meter))?,
            );
        }
        charts.extend([seconds, memory]);
    }
    outputs.timed_charts("cost", charts)
}

const FORWARD_ITERATIONS: usize = 200;
const METHODS: [Method; 3] = [Method::REVERSE, Method::FORWARD, Method::DUAL_NUMBERS];

fn against(values: &[usize], measure: impl Fn(usize) -> Result<f64>) -> Result<Vec<[f64; 2]>> {
    values.iter().map(|&value| Ok([value as f64, measure(value)?])).collect()
}

pub(super) fn report_forward_cost(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let (design, points) = (results.design, if results.design.quick { 2 } else { 5 });
    let case = |length: usize, filters: usize, taps: usize, signals: usize| {
        Case::convolution(Shape::series(length), Shape::series(taps), filters, Boundary::Wrap, signals, design.seed)
    };
    let mut by_weights = Chart::new("The gradient of the loss, p = 64", "weights", "seconds").log_x().log_y();
    let mut by_iterations =
        Chart::new("The gradient of the loss, 10 weights", "FISTA iterations", "megabytes").log_x().log_y();
    for method in METHODS {
        let seconds = |weights: usize| {
            Ok(time(method, &case(64, weights.div_ceil(8), weights.min(8), 16)?, FORWARD_ITERATIONS)?.0)
        };
        by_weights.add(method.label, Mark::Measured, against(&[2, 4, 8, 16, 32][..points], seconds)?);
        let memory = |iterations: usize| megabytes(method, &case(64, 2, 5, 16)?, iterations, results.meter);
        by_iterations.add(method.label, Mark::Measured, against(&[30, 100, 300, 1000, 3000][..points], memory)?);
    }

    let mut by_outputs = Chart::new("The derivative of all of ŵ in λ", "p", "seconds").log_x().log_y();
    type Sensitivity = fn(&Case, &Fista) -> Result<Vec<f64>>;
    let ways: [(&str, Sensitivity); 2] = [("reverse, a sample at a time", sample_by_sample), ("forward", all_at_once)];
    for (label, sensitivity) in ways {
        let seconds = |length: usize| {
            let (case, solver) = (case(length, 2, 5, 1)?, Fista::new().stop(Stop::Count(FORWARD_ITERATIONS)));
            let solver = solver.clone().step(solver.step_for(&case.dictionary, &case.noisy)?);
            Ok(median_seconds(|| sensitivity(&case, &solver))?.0)
        };
        by_outputs.add(label, Mark::Measured, against(&[16, 32, 64, 128, 256][..points], seconds)?);
    }
    outputs.timed_charts("cost_forward", [by_weights, by_outputs, by_iterations])
}

fn all_at_once(Case { dictionary, noisy, .. }: &Case, solver: &Fista) -> Result<Vec<f64>> {
    Ok(solver.directional_derivative(dictionary, noisy, &Direction::new().lambda(1.0))?.derivative.into_values())
}

fn sample_by_sample(Case { dictionary, noisy, .. }: &Case, solver: &Fista) -> Result<Vec<f64>> {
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
        let (case, solver) = (Case::dense(8, 8, 1, 0).unwrap(), Fista::new().stop(Stop::Count(30)));
        let [forward, reverse] = [all_at_once, sample_by_sample].map(|way| way(&case, &solver).unwrap());
        assert!(squared_distance(&forward, &reverse) < 1e-24 && forward.iter().any(|value| value.abs() > 0.1));
    }
}
