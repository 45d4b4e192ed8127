//! Forward against reverse mode: the same training run, and their agreement and cost against `p`.

use super::cases::{CHECK_COLUMNS, Case, check_row};
use super::cost::Method;
use super::design::{Design, Results};
use super::outputs::Outputs;
use super::paper::LARGE_STEP;
use super::run::Run;
use super::task::Synthetic;
use super::{cost, summary};
use crate::data::SignalKind;
use crate::error::Result;
use crate::gradient::{Differentiator, GradientCheck, Mode, Verdict};
use crate::io::Tidy;
use crate::learn::Constraint;
use crate::operator::Dictionary;
use crate::plot::{Chart, Mark};
use crate::random::{Purpose, normal_matrix, stream};
use crate::solve::{Fista, Stop};

const ITERATIONS: usize = 50;

pub(super) fn modes_runs(design: &Design<'_>) -> Vec<Run> {
    // At σ = 0.5 the descent is chaotic, and even a rounding error sends two runs apart.
    let signals = Synthetic::new(SignalKind::Steps, 16, 2.0);
    let run = |mode: Mode| {
        let learner = design.paper(mode, Constraint::Centred, LARGE_STEP, 1000).iterations(ITERATIONS).batch(32);
        Run::new(format!("{mode} mode"), Some(signals), learner)
    };
    vec![run(Mode::Reverse), run(Mode::Forward)]
}

pub(super) fn report_modes(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let mut training = Chart::new("The same run in each mode, p = m = 16, σ = 2", "step", "validation loss");
    for (outcome, mark) in results.first.iter().zip([Mark::Line, Mark::Dashed]) {
        training.add(&outcome.run.label, mark, outcome.curve.iter().map(summary::validation));
    }
    let lengths: &[usize] = if results.design.quick { &[4, 8, 16] } else { &[4, 8, 16, 32, 64] };
    let cases = lengths
        .iter()
        .map(|&length| Case::dense(length, length, 4, results.design.seed))
        .collect::<Result<Vec<_>>>()?;
    let mut agreement = Chart::new("Difference from reverse mode", "p = m", "relative difference").log_x().log_y();
    let mut time =
        Chart::new(format!("One gradient: 4 signals, {ITERATIONS} iterations"), "p = m", "seconds").log_x().log_y();
    let mut reverse = Vec::new();
    for method in [Method::REVERSE, Method::FORWARD, Method::DUAL_NUMBERS] {
        let measured = cases.iter().map(|case| cost::time(method, case, ITERATIONS)).collect::<Result<Vec<_>>>()?;
        time.add(
            method.label,
            Mark::Measured,
            lengths.iter().zip(&measured).map(|(&length, (seconds, _))| [length as f64, *seconds]),
        );
        let gradients: Vec<_> = measured.into_iter().map(|(_, gradient)| gradient).collect();
        if reverse.is_empty() {
            reverse = gradients;
            continue;
        }
        let difference = |index: usize| {
            [lengths[index] as f64, (&gradients[index] - &reverse[index]).norm() / reverse[index].norm()]
        };
        agreement.add(method.label, Mark::Measured, (0..lengths.len()).map(difference));
    }
    outputs.charts("modes", [summary::with_baselines(training, &results.first[0]), agreement])?;
    outputs.timed_charts("modes_time", [time])
}

const CHECKED_SIGNALS: usize = 4;

pub(super) fn report_checks(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let main = &results.first[0];
    let validation = results.design.task(&main.run)?.validation;
    let (Some(clean), Some(last)) = (validation.clean, main.curve.len().checked_sub(1)) else { return Ok(()) };
    let [noisy, clean] = [validation.noisy, clean].map(|signals| signals.subset(0..CHECKED_SIGNALS.min(signals.count())));
    let (mut table, mut verdicts) = (Tidy::new(&[&["step"], &CHECK_COLUMNS[..]].concat()), Vec::new());
    let mut points = vec![0, last / 8, last / 2, last];
    points.dedup();
    for &point in &points {
        for pair in GradientCheck::new().run(&main.snapshots[point], &noisy, &clean)? {
            table.push(check_row(main.curve[point].step, &pair));
            verdicts.push(pair.verdict);
        }
    }
    let count = |verdict: &Verdict| format!("{} {verdict}", verdicts.iter().filter(|&found| found == verdict).count());
    let (counts, (rows, columns)) = (Vec::from_iter(Verdict::ALL.iter().map(count)), main.dictionary.weights().shape());
    outputs.findings.push(format!(
        "Pairs of {rows} × {columns} gradients at {} points of the first run: {}.",
        points.len(),
        counts.join(", ")
    ));
    outputs.table("gradient_checks", &table);
    Ok(())
}

const SIGNALS: usize = 64;

pub(super) fn report_convergence(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let (trained, quick) = (&results.first[0], results.design.quick);
    let validation = results.design.task(&trained.run)?.validation;
    let count = SIGNALS.min(validation.noisy.count());
    let Some(clean) = validation.clean.map(|clean| clean.subset(0..count)) else { return Ok(()) };
    let noisy = validation.noisy.subset(0..count);

    // As strong as the trained one: at the paper's tiny start, every dual is at its bound at once.
    let (weights, random) = (trained.dictionary.weights(), &mut stream(results.design.seed, Purpose::Dictionary, 2));
    let random = normal_matrix(weights.nrows(), weights.ncols(), random);
    let random = Dictionary::dense(&random * (weights.norm() / random.norm()))?;
    let dictionaries =
        [("random D", Some(&random)), ("half-trained D", trained.halfway()), ("trained D", Some(&trained.dictionary))];

    let y_label = "relative error of the gradient";
    let mut unrolled = Chart::new("Unrolled against exact", "FISTA iterations", y_label).log_x().log_y();
    let mut smoothed = Chart::new("Smoothed against exact", "ε", y_label).log_x().log_y();
    for (label, dictionary) in dictionaries.into_iter().filter_map(|(label, dictionary)| Some((label, dictionary?))) {
        let gradient = |differentiator: Differentiator| {
            differentiator.gradient(dictionary, &noisy, &clean).map(|gradient| gradient.weights)
        };
        let exact = gradient(Differentiator::new(Mode::Implicit))?;
        let error = |x: f64, differentiator: Differentiator| {
            Ok([x, (gradient(differentiator)? - &exact).norm() / exact.norm()])
        };
        let at_count = |count: usize| {
            error(count as f64, Differentiator::new(Mode::Reverse).solver(Fista::new().stop(Stop::Count(count))))
        };
        let counts = [1, 10, 100, 1000, 10_000].into_iter().flat_map(|decade| [decade, 2 * decade, 5 * decade]);
        unrolled.add(
            label,
            Mark::Measured,
            counts.take(if quick { 10 } else { 15 }).map(at_count).collect::<Result<Vec<_>>>()?,
        );
        let at_epsilon = |epsilon: f64| error(epsilon, Differentiator::new(Mode::Smoothed).epsilon(epsilon));
        smoothed.add(
            label,
            Mark::Measured,
            [1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0].map(at_epsilon).into_iter().collect::<Result<Vec<_>>>()?,
        );
    }
    outputs.charts("convergence", [unrolled, smoothed])
}
