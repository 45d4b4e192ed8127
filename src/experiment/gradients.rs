//! Experiments on the accuracy of the gradient.
//!
//! `modes` shows that forward and reverse mode agree and train alike. `checks` compares all the modes along the paper's
//! main run. `convergence` answers a question that the paper leaves open: whether the gradient through a finite number
//! of FISTA iterations converges to the gradient of the exact denoiser.

use super::cases::{CHECK_COLUMNS, Case, check_row};
use super::cost::Method;
use super::curves::{STEP, VALIDATION_LOSS};
use super::design::{Design, Results};
use super::outputs::Outputs;
use super::paper::LARGE_STEP;
use super::run::Run;
use crate::data::SignalKind;
use crate::error::Result;
use crate::gradient::{Differentiator, GradientCheck, Mode, Verdict};
use crate::io::ResultTable;
use crate::learn::Constraint;
use crate::operator::Dictionary;
use crate::plot::{Chart, Mark};
use crate::random::{Purpose, normal_matrix, stream};
use crate::signals::{Matrix, Signals};
use crate::solve::{Fista, Stop};

/// The number of FISTA iterations in `modes`. It is small because forward mode repeats them for every weight.
const MODES_ITERATIONS: usize = 50;
/// The longest signals on which `modes` trains, since the cost of forward mode grows with the fourth power of the length.
const MODES_LENGTH: usize = 16;
/// The most weights that `checks` takes. The check of a larger dictionary would take longer than all the training.
const MAX_CHECKED_WEIGHTS: usize = 128 * 128;
/// The number of signals in `checks`. It is small because finite differences solve them again for every weight.
const CHECKED_SIGNALS: usize = 4;
/// The number of signals in `convergence`, which is the size of the paper's batches.
const CONVERGENCE_SIGNALS: usize = 64;

pub(super) fn relative_error(gradient: &Matrix, reference: &Matrix) -> f64 {
    (gradient - reference).norm() / reference.norm()
}

/// Up to `count` noisy validation signals and their clean versions, or `None` if the task has no clean signals.
fn validation_pairs(results: &Results<'_>, count: usize) -> Result<Option<[Signals; 2]>> {
    let validation = results.task()?.validation;
    let count = count.min(validation.noisy.count());
    Ok(validation.clean.map(|clean| [validation.noisy.subset(0..count), clean.subset(0..count)]))
}

pub(super) fn modes_runs(design: &Design<'_>) -> Vec<Run> {
    let length = design.length.min(MODES_LENGTH).max(design.overrides.jumps.unwrap_or(0));
    // At the paper's σ = 0.5 the descent is chaotic, and even a rounding error would send the two runs apart.
    let signals = design.generated(SignalKind::Steps, length, design.overrides.sigma.unwrap_or(2.0));
    let iterations = design.overrides.iterations.unwrap_or(MODES_ITERATIONS);
    let run = |mode: Mode| {
        let learner = design.paper_recipe(mode, Constraint::Centred, LARGE_STEP, 1000);
        Run::new(format!("{mode} mode"), &signals, learner.atoms(None).iterations(iterations).batch(32))
    };
    vec![run(Mode::Reverse), run(Mode::Forward)]
}

pub(super) fn report_modes(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let first = &results.first_seed[0];
    let title = format!("The same run in each mode, p = m = {}, σ = {}", first.length, first.sigma());
    let training = Chart::new(title, "step", "validation loss");
    let training =
        results.with_histories(training, &results.first_seed, [STEP, VALIDATION_LOSS], |run| run.mode().name());

    let lengths: &[usize] = if results.design.quick { &[4, 8, 16] } else { &[4, 8, 16, 32, 64] };
    let case = |&length: &usize| Case::dense(length, length, 4, results.design.seed);
    let cases = lengths.iter().map(case).collect::<Result<Vec<_>>>()?;
    let title = format!("One gradient: 4 signals, {MODES_ITERATIONS} iterations");
    let mut time = Chart::new(title, "p = m", "seconds").log_log();
    // This closure adds the times of a method to the chart, and returns its gradient on each case.
    let mut measure = |method: Method| -> Result<Vec<Matrix>> {
        let timed = cases.iter().map(|case| method.time(case, MODES_ITERATIONS)).collect::<Result<Vec<_>>>()?;
        let points = lengths.iter().zip(&timed).map(|(&length, timed)| [length as f64, timed.seconds]);
        time.add(method.label, Mark::LineWithMarkers, points);
        Ok(timed.into_iter().map(|timed| timed.value).collect())
    };
    let reverse = measure(Method::REVERSE)?;
    let mut agreement = Chart::new("Difference from reverse mode", "p = m", "relative difference").log_log();
    for method in [Method::FORWARD, Method::DUAL_NUMBERS] {
        let gradients = measure(method)?;
        let point = |index: usize| [lengths[index] as f64, relative_error(&gradients[index], &reverse[index])];
        agreement.add(method.label, Mark::LineWithMarkers, (0..lengths.len()).map(point));
    }
    outputs.charts("modes", [training, agreement])?;
    outputs.timed_charts("modes_time", [time])
}

pub(super) fn report_checks(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let main = &results.first_seed[0];
    let Some([noisy, clean]) = validation_pairs(results, CHECKED_SIGNALS)? else { return Ok(()) };
    let (rows, columns) = main.dictionary.weights().shape();
    if rows * columns > MAX_CHECKED_WEIGHTS {
        outputs.findings.push(format!("The {rows} × {columns} gradient is too large to be checked in every mode."));
        return Ok(());
    }
    let Some(last) = main.snapshots.len().checked_sub(1) else { return Ok(()) };
    let mut points = vec![0, last / 8, last / 2, last];
    points.dedup();
    let mut table = ResultTable::new(&[&["step"], &CHECK_COLUMNS[..]].concat());
    let mut verdicts = Vec::new();
    for &point in &points {
        for pair in GradientCheck::new().run(&main.snapshots[point], &noisy, &clean)? {
            table.push(check_row(main.history[point].step, &pair));
            verdicts.push(pair.verdict);
        }
    }
    let count = |verdict: &Verdict| format!("{} {verdict}", verdicts.iter().filter(|&found| found == verdict).count());
    let counts = Vec::from_iter(Verdict::ALL.iter().map(count));
    outputs.findings.push(format!(
        "Pairs of {rows} × {columns} gradients at {} points of the first run: {}.",
        points.len(),
        counts.join(", ")
    ));
    outputs.table("gradient_checks", table, &[]);
    Ok(())
}

pub(super) fn report_convergence(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let Some([noisy, clean]) = validation_pairs(results, CONVERGENCE_SIGNALS)? else { return Ok(()) };
    let design = results.design;
    let main = &results.first_seed[0];

    // The random dictionary gets the norm of the trained one. With the paper's tiny initial weights, every dual
    // variable would reach its bound at once, and there would be no convergence to see.
    let trained = main.dictionary.weights();
    let random = normal_matrix(trained.nrows(), trained.ncols(), &mut stream(design.seed, Purpose::Dictionary, 2));
    let random = Dictionary::dense(&random * (trained.norm() / random.norm()))?;
    let dictionaries =
        [("random D", Some(&random)), ("half-trained D", main.half_trained()), ("trained D", Some(&main.dictionary))];
    let counts = [1, 10, 100, 1000, 10_000].map(|decade| [decade, 2 * decade, 5 * decade]).concat();
    let counts = if design.quick { &counts[..10] } else { &counts[..] };

    let y_label = "relative error of the gradient";
    let mut unrolled = Chart::new("Unrolled against exact", "FISTA iterations", y_label).log_log();
    let mut smoothed = Chart::new("Smoothed against exact", "ε", y_label).log_log();
    for (label, dictionary) in dictionaries {
        let Some(dictionary) = dictionary else { continue };
        let gradient = |differentiator: Differentiator| {
            differentiator.gradient(dictionary, &noisy, &clean).map(|gradient| gradient.weights)
        };
        let exact = gradient(Differentiator::new(Mode::Implicit))?;
        let mut points = Vec::new();
        for &count in counts {
            let found = gradient(Differentiator::new(Mode::Reverse).solver(Fista::new().stop(Stop::Count(count))))?;
            points.push([count as f64, relative_error(&found, &exact)]);
        }
        unrolled.add(label, Mark::LineWithMarkers, points);
        let mut points = Vec::new();
        for epsilon in [1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0] {
            let found = gradient(Differentiator::new(Mode::Smoothed).epsilon(epsilon))?;
            points.push([epsilon, relative_error(&found, &exact)]);
        }
        smoothed.add(label, Mark::LineWithMarkers, points);
    }
    outputs.charts("convergence", [unrolled, smoothed])
}
