//! The experiment `error-cost`: how far each way to differentiate is from the exact gradient, against what it costs.
//!
//! Each way is a series of ever more accurate settings. The cost is in [products with `D`](crate::DerivativeReport::products),
//! which repeat on any machine, and again in seconds. The dictionaries are learned ones, on which the gradient is hardest: the
//! dense one of the paper's main run, and the filters of a default `learn`. A user's own problem replaces both.

use super::cases::Case;
use super::cost::timed_for;
use super::design::{Design, Results};
use super::gradients::relative_error;
use super::outputs::Outputs;
use super::paper::main_run;
use super::run::Run;
use crate::data::SignalKind;
use crate::error::{Error, Result};
use crate::gradient::{Differentiator, Gradient, Mode};
use crate::io::{format_count, format_significant};
use crate::learn::TRAINING_RIDGE;
use crate::operator::OperatorKind;
use crate::plot::{Chart, Mark};
use crate::problem::Problem;
use crate::random::signs;
use crate::signals::range;
use crate::solve::{Fista, Stop};

/// The number of validation signals in a batch, which is one block of the SIMD solver.
const SIGNALS: usize = 8;
const ITERATIONS: [usize; 7] = [10, 30, 100, 300, 1000, 3000, 10_000];
const EPSILONS: [f64; 4] = [1e-1, 1e-3, 1e-5, 1e-7];
/// A point is left out if it would take more multiply-adds than this, which is about a second.
const MAX_WORK: f64 = 1.7e10;
/// Each point is timed for at least this many seconds.
const TIMING_SECONDS: f64 = 0.003;
/// A curve leaves its chart at this error, so that a blow-up does not squeeze the other curves together.
const MAX_DRAWN_ERROR: f64 = 1e2;
/// The relative error for which the summary quotes reverse mode's cost.
const QUOTED_ERROR: f64 = 1e-6;

pub(super) fn runs(design: &Design<'_>) -> Vec<Run> {
    if design.own_problem.is_some() {
        return Vec::new();
    }
    // Straight lines need long filters that overlap, on which FISTA is slow to find the clipped duals.
    let ramps = || design.generated(SignalKind::Ramps, 2 * design.length, design.sigma());
    let signals = if design.own.is_some() { design.main_signals() } else { ramps() };
    let filters = Run::new("default filters", &signals, design.fast_recipe().operator(OperatorKind::Convolution));
    vec![main_run(design), filters]
}

pub(super) fn report(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let design = results.design;
    let mut cases = Vec::new();
    for (outcome, name) in results.first_seed.iter().zip(["Dense D", "Filters"]) {
        let validation = design.task(&outcome.run)?.validation;
        let Some(clean) = validation.clean else { continue };
        let [noisy, clean] = [validation.noisy, clean].map(|signals| signals.subset(0..SIGNALS.min(signals.count())));
        cases.push((
            Case { name: name.into(), dictionary: outcome.dictionary.clone(), noisy, clean },
            outcome.trained.cells(),
        ));
    }
    let cases =
        cases.iter().map(|(case, settings)| (case, Some(settings))).chain(design.own_problem.map(|case| (case, None)));
    let iterations = if design.quick { &ITERATIONS[..5] } else { &ITERATIONS };
    let (mut by_products, mut by_seconds) = (Vec::new(), Vec::new());
    let mut benchmarks = Vec::new();
    for (case, settings) in cases {
        let benchmark = Benchmark::new(case, &mut outputs.findings)?;
        benchmarks.push((benchmark.exact()?, benchmark, settings));
    }
    // The exact gradient may be drawn at the bottom edge, so the legend has its error.
    let [_, exact_error] = range(benchmarks.iter().map(|(exact, ..)| exact.points[0].error));
    for (mut exact, benchmark, settings) in benchmarks {
        exact.label += &format!(", error up to {exact_error:.0e}");
        let (case, reverse) = (&benchmark.case, benchmark.counted("reverse", Mode::Reverse, iterations)?);
        outputs.findings.push(summary(&case.name, &reverse, &exact));
        // No panel has more than three ways, since on a hard problem most have an error near 1 and would cover each other.
        let panels = [
            ("unrolled", benchmark.unrolled(iterations)?),
            ("truncated", benchmark.truncated(iterations)?),
            ("implicit", benchmark.implicit(iterations)?),
            ("smoothed", benchmark.smoothed()?),
        ];
        let all_series = panels.iter().flat_map(|(_, series)| series).chain([&reverse]);
        let [least, most] = range(all_series.flat_map(|series| &series.points).map(|point| point.error));
        let y_range = [0.3 * least.min(1.0), most.clamp(1.0, MAX_DRAWN_ERROR)];
        for (family, series) in &panels {
            let costs: [(_, _, Cost); 2] = [
                (&mut by_products, "products per signal", |point| point.products),
                (&mut by_seconds, "seconds", |point| point.seconds),
            ];
            for (charts, cost_name, cost) in costs {
                let empty = Chart::new(format!("{}, {family}", case.name), cost_name, "relative error").log_log();
                let chart = with_series(empty.with_y_range(y_range), [&reverse, &exact], series, cost);
                charts.push(if let Some(settings) = settings { chart.with_details(settings) } else { chart });
            }
        }
    }
    outputs.charts("error_cost", by_products)?;
    outputs.timed_charts("error_cost_time", by_seconds)
}

/// One way to differentiate, at each of its settings.
struct Series {
    label: String,
    points: Vec<Point>,
}

/// Reads what a point has cost.
type Cost = fn(&Point) -> f64;

struct Point {
    products: f64,
    seconds: f64,
    error: f64,
}

/// Adds reverse mode, some other series, and the exact gradient.
fn with_series(mut chart: Chart, [reverse, exact]: [&Series; 2], others: &[Series], cost: Cost) -> Chart {
    let mut add = |series: &Series, mark: Mark| {
        if !series.points.is_empty() {
            chart.add(&series.label, mark, series.points.iter().map(|point| [cost(point), point.error]));
        }
    };
    others.iter().for_each(|series| add(series, Mark::LineWithMarkers));
    add(reverse, Mark::Reference);
    add(exact, Mark::Crosses);
    chart
}

fn summary(name: &str, reverse: &Series, exact: &Series) -> String {
    let products = |point: &Point| format_count(point.products as usize);
    let unrolled = match (reverse.points.iter().find(|point| point.error <= QUOTED_ERROR), reverse.points.last()) {
        (Some(point), _) => format!("Reverse mode takes {} for an error of {QUOTED_ERROR:e}.", products(point)),
        (_, Some(last)) => {
            format!("After {}, reverse mode's relative error is {}.", products(last), format_significant(last.error))
        }
        (None, None) => String::new(),
    };
    format!(
        "{name}: the exact gradient takes {} products with D for each signal. {unrolled}",
        products(&exact.points[0])
    )
}

/// A problem with its exact gradient.
struct Benchmark {
    case: Case,
    /// The solver with its step size, so that finding that is not timed.
    solver: Fista,
    reference: Gradient,
    /// The multiply-adds of one product with `D` for every signal, in every round of a concave penalty.
    batch_product: f64,
}

impl Benchmark {
    /// Signals with a kink have no exact gradient, and are left out. Any doubt about the reference is added to the findings.
    fn new(case: &Case, findings: &mut Vec<String>) -> Result<Self> {
        let Case { name, dictionary, .. } = case;
        let solver = Fista { certified: false, ..Fista::new().step(Fista::new().step_for(dictionary, &case.noisy)?) };
        let implicit = Differentiator::new(Mode::Implicit);
        let whole = implicit.gradient(dictionary, &case.noisy, &case.clean)?;
        let (kinks, total) = (whole.report.kinks(), case.noisy.count());
        let smooth = Vec::from_iter((0..total).filter(|signal| kinks.len() == total || !kinks.contains(signal)));
        let (noisy, clean) = (case.noisy.select(&smooth), case.clean.select(&smooth));
        if smooth.len() < total {
            findings.push(format!("{name}: {} of {total} signals have a kink, and are left out.", kinks.len()));
        }
        // The reference starts from other duals, so that the exact gradient's own error is measured too.
        let start = signs(&whole.duals.select(&smooth));
        let reference = implicit.solver(Fista::new().start(start)).gradient(dictionary, &noisy, &clean)?;
        if !reference.report.is_exact() {
            findings
                .push(format!("{name}: no gradient is certified here, so `exact` stands for the default one, and the errors are only differences from it."));
        }
        let rounds = Problem::plain(dictionary).penalty.rounds();
        let batch_product = (dictionary.bind(noisy.shape())?.product_cost() * noisy.count() * rounds) as f64;
        Ok(Self {
            case: Case { name: name.clone(), dictionary: dictionary.clone(), noisy, clean },
            solver,
            reference,
            batch_product,
        })
    }

    fn measure(&self, label: &str, settings: impl IntoIterator<Item = Differentiator>) -> Result<Series> {
        let Case { dictionary, noisy, clean, .. } = &self.case;
        let mut points = Vec::new();
        for differentiator in settings {
            let timed = match timed_for(TIMING_SECONDS, || differentiator.gradient(dictionary, noisy, clean)) {
                Ok(timed) => timed,
                // A mode may refuse a user's problem, for its size or its penalty, or overflow on it. It then gets no point.
                Err(Error::Unsupported(_) | Error::Invalid(_) | Error::Overflow) => continue,
                Err(error) => return Err(error),
            };
            let products = timed.value.report.products as f64 / noisy.count() as f64;
            let error = relative_error(&timed.value.weights, &self.reference.weights).max(f64::EPSILON);
            points.push(Point { products, seconds: timed.seconds, error });
        }
        Ok(Series { label: label.into(), points })
    }

    /// A differentiator for each count of iterations that this mode can afford, with that count.
    fn affordable(&self, mode: Mode, iterations: &[usize]) -> Vec<(Differentiator, usize)> {
        let weights = self.case.dictionary.weights().len() as f64;
        let per_iteration = match mode {
            Mode::Forward => 2.0 * weights,
            Mode::FiniteDifference => 4.0 * weights,
            _ => 6.0,
        };
        let is_affordable = |count: &&usize| **count as f64 * per_iteration * self.batch_product <= MAX_WORK;
        let counted =
            |&count: &usize| (Differentiator::new(mode).solver(self.solver.clone().stop(Stop::Count(count))), count);
        iterations.iter().filter(is_affordable).map(counted).collect()
    }

    fn counted(&self, label: &str, mode: Mode, iterations: &[usize]) -> Result<Series> {
        self.varied(label, mode, iterations, |differentiator, _| differentiator)
    }

    /// As [`Self::counted`], with a change to each differentiator, which is given with its count.
    fn varied(
        &self,
        label: &str,
        mode: Mode,
        iterations: &[usize],
        vary: fn(Differentiator, usize) -> Differentiator,
    ) -> Result<Series> {
        self.measure(label, self.affordable(mode, iterations).into_iter().map(|(each, count)| vary(each, count)))
    }

    fn exact(&self) -> Result<Series> {
        self.measure("exact", [Differentiator::new(Mode::Implicit).solver(self.solver.clone())])
    }

    fn unrolled(&self, iterations: &[usize]) -> Result<Vec<Series>> {
        let without_momentum = |each: Differentiator, _| Differentiator { solver: each.solver.momentum(false), ..each };
        Ok(vec![
            self.varied("reverse, ISTA", Mode::Reverse, iterations, without_momentum)?,
            self.counted("forward", Mode::Forward, iterations)?,
            self.counted("finite differences", Mode::FiniteDifference, iterations)?,
        ])
    }

    fn truncated(&self, iterations: &[usize]) -> Result<Vec<Series>> {
        Ok(vec![
            self.varied("truncated to a half", Mode::Reverse, iterations, |each, count| each.truncate(count / 2))?,
            self.varied("truncated to a tenth", Mode::Reverse, iterations, |each, count| each.truncate(count / 10))?,
            self.varied("one-step", Mode::Reverse, iterations, |each, _| each.truncate(1))?,
        ])
    }

    fn implicit(&self, iterations: &[usize]) -> Result<Vec<Series>> {
        let with_ridge = format!("implicit, ridge {TRAINING_RIDGE}");
        Ok(vec![
            self.counted("implicit", Mode::Implicit, iterations)?,
            self.varied(&with_ridge, Mode::Implicit, iterations, |each, _| each.ridge(TRAINING_RIDGE))?,
            self.counted("piggyback", Mode::Piggyback, iterations)?,
        ])
    }

    fn smoothed(&self) -> Result<Vec<Series>> {
        let series = |mode: Mode| {
            let with_epsilon = |epsilon: f64| Differentiator::new(mode).solver(self.solver.clone()).epsilon(epsilon);
            self.measure(mode.name(), EPSILONS.map(with_epsilon))
        };
        [Mode::Smoothed, Mode::Relaxed].into_iter().map(series).collect()
    }
}
