//! Derivatives, with diagnostics that say what they are the derivatives of.

use crate::error::Result;
use crate::gradient::{Differentiator, Direction, DirectionalDerivative, Gradient, Mode};
use crate::operator::Dictionary;
use crate::pipeline::{Diagnostic, EarlyStop, Remedy, Reporter, unconverged};
use crate::random::signs;
use crate::signals::Signals;
use crate::solve::{Engine, Fista, Precision, Report, Status, Stop};

/// Below this relative duality gap, the gradient of the iterations is not reported as inexact. The value is a heuristic.
const NEARLY_EXACT_GAP: f64 = 1e-10;
/// After more iterations than this, a second solve checks that the tangents have stayed bounded. The value is a heuristic.
const MAX_UNCHECKED_ITERATIONS: usize = 500;

pub fn gradient(
    differentiator: &Differentiator,
    dictionary: &Dictionary,
    [noisy, clean]: [&Signals; 2],
    reporter: Reporter<'_>,
) -> Result<Gradient> {
    reporter.report_all(differentiator.ineffective_settings().into_iter().map(Diagnostic::Setting));
    let gradient = differentiator.gradient(dictionary, noisy, clean)?;
    let Differentiator { solver, mode, .. } = differentiator;
    let report = gradient.solution.summary();
    reporter.report(Diagnostic::GradientSolved { loss: Some(gradient.loss), report });
    reporter.report_all(early_stop(solver, *mode, dictionary, report).map(Diagnostic::InexactGradient));
    if *mode == Mode::FiniteDifference && solver.precision == Precision::F32 && solver.engine == Engine::Vectorised {
        reporter.report(Diagnostic::FiniteDifferencesInF32);
    }
    reporter.report_all(unconverged(&gradient.solution.reports, |worst| remedy(solver, *mode, worst.status)));
    Ok(gradient)
}

pub fn directional_derivative(
    solver: &Fista,
    dictionary: &Dictionary,
    noisy: &Signals,
    direction: &Direction,
    reporter: Reporter<'_>,
) -> Result<DirectionalDerivative> {
    if solver.precision == Precision::F32 {
        reporter.report(Diagnostic::Setting("f32 has no effect on a directional derivative, which runs in f64".into()));
    }
    let found = solver.directional_derivative(dictionary, noisy, direction)?;
    let report = found.solution.summary();
    reporter.report(Diagnostic::GradientSolved { loss: None, report });
    // Under a concave penalty, the derivative has no bound to check it by.
    let is_checked = dictionary.penalty().is_none() && report.iterations > MAX_UNCHECKED_ITERATIONS;
    if is_checked && have_tangents_grown(solver, dictionary, noisy) {
        reporter.report(Diagnostic::TangentsHaveGrown);
    } else {
        reporter.report_all(early_stop(solver, Mode::Forward, dictionary, report).map(Diagnostic::InexactDerivative));
    }
    reporter.report_all(unconverged(&found.solution.reports, |worst| remedy(solver, Mode::Forward, worst.status)));
    Ok(found)
}

/// The exact denoiser is firmly non-expansive, which bounds its derivative in the signals. This tests the iterations against
/// that bound, along random signs.
fn have_tangents_grown(solver: &Fista, dictionary: &Dictionary, noisy: &Signals) -> bool {
    let signs = signs(noisy);
    let derivative = solver.directional_derivative(dictionary, noisy, &Direction::new().noisy(signs.clone()));
    !derivative.is_ok_and(|derivative| derivative.is_firmly_nonexpansive(&signs))
}

/// The default rule that stopped the solve short of the exact solution, if one did. A count of iterations that a model was
/// learned for defines its denoiser, and so is no early stop.
fn early_stop(solver: &Fista, mode: Mode, dictionary: &Dictionary, report: Report) -> Option<EarlyStop> {
    let rule = match dictionary.penalty().filter(|_| solver.stop.is_none()) {
        Some(penalty) => penalty.weight_function.iterations.is_none().then_some(EarlyStop::DefaultCount),
        None => Some(EarlyStop::PaperRule),
    };
    let is_paper_rule = solver.stop.unwrap_or(mode.default_stop()) == Stop::PAPER;
    rule.filter(|_| is_paper_rule && !report.status.fell_short() && report.relative_gap() > NEARLY_EXACT_GAP)
}

fn remedy(solver: &Fista, mode: Mode, status: Status) -> Remedy {
    match status {
        Status::Stalled | Status::InnerLimit if mode.has_epsilon() => Remedy::RaiseEpsilon,
        Status::Stalled if solver.precision == Precision::F32 => Remedy::UseF64,
        Status::Stalled => Remedy::RemoveOffsetOrExtremes,
        Status::InnerLimit => Remedy::UseReverseMode,
        _ if solver.step.is_some() => Remedy::DropStepOrIterate,
        _ => Remedy::Iterate,
    }
}
