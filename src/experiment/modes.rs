//! Forward against reverse mode: the same training run, and their agreement and cost against `p`.

use super::cases::Case;
use super::cost::{self, Method};
use super::curves;
use super::design::{Design, Results};
use super::gap::LARGE_STEP;
use super::outputs::Outputs;
use super::run::Run;
use super::task::Synthetic;
use crate::data::SignalKind;
use crate::error::Result;
use crate::gradient::Mode;
use crate::learn::Constraint;
use crate::plot::{Chart, Mark};

const ITERATIONS: usize = 50;

pub(super) fn runs(design: &Design<'_>) -> Vec<Run> {
    // At σ = 0.5 the descent is chaotic, and even a rounding error sends two runs apart.
    let signals = Synthetic::new(SignalKind::Steps, 16, 2.0);
    let run = |mode: Mode| {
        let learner = design.paper(mode, Constraint::Centred, LARGE_STEP, 1000).iterations(ITERATIONS).batch(32);
        Run::new(format!("{mode} mode"), Some(signals), learner)
    };
    vec![run(Mode::Reverse), run(Mode::Forward)]
}

pub(super) fn report(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let mut training = Chart::new("The same run in each mode, p = m = 16, σ = 2", "step", "validation loss");
    for (outcome, mark) in results.first.iter().zip([Mark::Line, Mark::Dashed]) {
        training.add(&outcome.run.label, mark, outcome.curve.iter().map(curves::validation));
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
    outputs.charts("modes", [curves::with_baselines(training, &results.first[0]), agreement])?;
    outputs.timed_charts("modes_time", [time])
}
