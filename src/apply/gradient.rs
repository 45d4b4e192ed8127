//! A gradient, with an account of what it is the gradient of.

use super::{Gravity, Voice};
use crate::error::Result;
use crate::gradient::{Differentiator, Gradient, Mode};
use crate::operator::Dictionary;
use crate::signals::Signals;
use crate::solve::{Precision, Status, Stop};

pub fn gradient(
    differentiator: &Differentiator,
    dictionary: &Dictionary,
    [noisy, clean]: [&Signals; 2],
    voice: Voice<'_>,
) -> Result<Gradient> {
    differentiator.idle_settings().into_iter().for_each(|text| voice.warn(text));
    let gradient = differentiator.gradient(dictionary, noisy, clean)?;
    let (report, Differentiator { solver, mode, .. }) = (gradient.solution.summary(), differentiator);
    let [iterations, mode_option, precision, epsilon] =
        ["iterations", "mode", "precision", "epsilon"].map(|flag| voice.option(flag));
    let summary = format!(
        "loss {}, after at most {} iterations, at a relative duality gap of {:.1e}",
        gradient.loss,
        report.iterations,
        report.relative_gap()
    );
    (voice.say)(Gravity::Summary, summary);
    if solver.stop.unwrap_or(mode.default_stop()) == Stop::PAPER {
        voice.note(format!(
            "the paper's rule stopped the solve, and this is the gradient of those iterations. It can be several percent from the exact denoiser's; for that, give {mode_option} implicit, or more {iterations}"
        ));
    }
    voice.warn_of_shortfalls(&gradient.solution, |status| match status {
        Status::Stalled if solver.precision == Precision::F32 => format!("Give {precision} f64."),
        Status::Stalled => "Take any large offset or extreme value out of the signals.".into(),
        Status::InnerLimit if *mode == Mode::Smoothed => format!("Raise {epsilon}, or give {mode_option} reverse."),
        Status::InnerLimit => format!("Give {mode_option} reverse, which has no such solve."),
        _ => format!("Give {iterations} to run longer."),
    });
    Ok(gradient)
}
