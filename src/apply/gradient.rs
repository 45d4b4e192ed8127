//! A gradient, with an account of what it is the gradient of.

use super::{Gravity, Voice};
use crate::error::Result;
use crate::gradient::{Differentiator, Gradient, Mode};
use crate::operator::Dictionary;
use crate::signals::Signals;
use crate::solve::{Engine, Precision, Status, Stop};

/// Below this relative gap, the gradient of the iterations is as good as the exact one.
const NEARLY_EXACT: f64 = 1e-10;

pub fn gradient(
    differentiator: &Differentiator,
    dictionary: &Dictionary,
    [noisy, clean]: [&Signals; 2],
    voice: Voice<'_>,
) -> Result<Gradient> {
    differentiator.idle_settings().into_iter().for_each(|text| voice.warn(text));
    let gradient = differentiator.gradient(dictionary, noisy, clean)?;
    let (report, Differentiator { solver, mode, .. }) = (gradient.solution.summary(), differentiator);
    let [iterations, mode_option, precision, epsilon, step] =
        ["iterations", "mode", "precision", "epsilon", "step"].map(|flag| voice.option(flag));
    let summary = format!(
        "loss {:?}, after at most {} iterations, at a relative duality gap of {:.1e}",
        gradient.loss,
        report.iterations,
        report.relative_gap()
    );
    (voice.say)(Gravity::Summary, summary);
    let by_papers_rule = solver.stop.unwrap_or(mode.default_stop()) == Stop::PAPER && !report.status.fell_short();
    if by_papers_rule && report.relative_gap() > NEARLY_EXACT {
        voice.warn(format!(
            "the paper's rule stopped the solve, and this is the gradient of those iterations. It can be several percent or more from the exact denoiser's; for that, give {mode_option} implicit, or more {iterations}"
        ));
    }
    if *mode == Mode::FiniteDifference && solver.precision == Precision::F32 && solver.engine == Engine::Vectorised {
        voice.warn(format!("finite differences in f32 can be several percent off; give {precision} f64"));
    }
    voice.warn_of_shortfalls(&gradient.solution, |worst| match worst.status {
        Status::Stalled | Status::InnerLimit if *mode == Mode::Smoothed => {
            format!("Raise {epsilon}, or give {mode_option} reverse.")
        }
        Status::Stalled if solver.precision == Precision::F32 => format!("Give {precision} f64."),
        Status::Stalled => "Take any large offset or extreme value out of the signals.".into(),
        Status::InnerLimit => format!("Give {mode_option} reverse, which has no such solve."),
        _ if solver.step.is_some() => format!("Leave {step} out, or give {iterations} to run longer."),
        _ => format!("Give {iterations} to run longer."),
    });
    Ok(gradient)
}
