//! Derivatives, with an account of what they are the derivatives of.

use super::{Gravity, Voice};
use crate::error::Result;
use crate::gradient::{Differentiator, Direction, DirectionalDerivative, Gradient, Mode};
use crate::operator::Dictionary;
use crate::random::signs;
use crate::signals::Signals;
use crate::solve::{Engine, Fista, Precision, Solution, Status, Stop};

/// Below this relative gap, the gradient of the iterations is as good as the exact one.
const NEARLY_EXACT: f64 = 1e-10;
/// Past this many iterations, a directional derivative is checked for stability.
const LONG_SOLVE: usize = 500;

pub fn gradient(
    differentiator: &Differentiator,
    dictionary: &Dictionary,
    [noisy, clean]: [&Signals; 2],
    voice: Voice<'_>,
) -> Result<Gradient> {
    differentiator.idle_settings().into_iter().for_each(|text| voice.warn(text));
    let gradient = differentiator.gradient(dictionary, noisy, clean)?;
    let Differentiator { solver, mode, .. } = differentiator;
    (voice.say)(Gravity::Summary, format!("loss {:?}, {}", gradient.loss, progress(&gradient.solution)));
    if let Some(rule) = stopped_short_of_exact(solver, *mode, dictionary, &gradient.solution) {
        let [iterations, mode_option] = ["iterations", "mode"].map(|flag| voice.option(flag));
        voice.warn(format!(
            "{rule} stopped the solve, and this is the gradient of those iterations. It can be several percent or more from the exact denoiser's; for that, give {mode_option} implicit, or more {iterations}"
        ));
    }
    if *mode == Mode::FiniteDifference && solver.precision == Precision::F32 && solver.engine == Engine::Vectorised {
        voice.warn(format!(
            "finite differences in f32 can be several percent off; give {} f64",
            voice.option("precision")
        ));
    }
    voice.warn_of_shortfalls(&gradient.solution.reports, |worst| remedy(solver, *mode, worst.status, voice));
    Ok(gradient)
}

pub fn directional_derivative(
    solver: &Fista,
    dictionary: &Dictionary,
    noisy: &Signals,
    direction: &Direction,
    voice: Voice<'_>,
) -> Result<DirectionalDerivative> {
    if solver.precision == Precision::F32 {
        voice.warn("f32 has no effect on a directional derivative, which runs in f64".into());
    }
    let found = solver.directional_derivative(dictionary, noisy, direction)?;
    (voice.say)(Gravity::Summary, format!("the derivative {}", progress(&found.solution)));
    let iterations = voice.option("iterations");
    // Under a concave penalty the derivative has no bound to check it by.
    let is_convex = dictionary.penalty().is_none();
    if is_convex && found.solution.summary().iterations > LONG_SOLVE && has_runaway_tangents(solver, dictionary, noisy)
    {
        voice.warn(format!(
            "the tangents have grown with the iterations, so this derivative of them is far from the exact denoiser's; give fewer {iterations}, or take a difference of two denoised results"
        ));
    } else if let Some(rule) = stopped_short_of_exact(solver, Mode::Forward, dictionary, &found.solution) {
        voice.warn(format!(
            "{rule} stopped the solve, and this is the derivative of those iterations. It can be several percent or more from the exact denoiser's; give {iterations} to see how it settles"
        ));
    }
    voice.warn_of_shortfalls(&found.solution.reports, |worst| remedy(solver, Mode::Forward, worst.status, voice));
    Ok(found)
}

/// It takes a second solve, along random signs in the signals, where the derivative has a known bound.
fn has_runaway_tangents(solver: &Fista, dictionary: &Dictionary, noisy: &Signals) -> bool {
    let signs = signs(noisy);
    let probed = solver.directional_derivative(dictionary, noisy, &Direction::new().noisy(signs.clone()));
    !probed.is_ok_and(|probed| probed.is_firm_along(&signs))
}

fn progress(solution: &Solution) -> String {
    let report = solution.summary();
    format!(
        "after at most {} iterations, at a relative duality gap of {:.1e}",
        report.iterations,
        report.relative_gap()
    )
}

/// What stopped the solve, if the user did not choose that. A model's own count defines its denoiser.
fn stopped_short_of_exact(
    solver: &Fista,
    mode: Mode,
    dictionary: &Dictionary,
    solution: &Solution,
) -> Option<&'static str> {
    let (stop, report) = (solver.stop.unwrap_or(mode.default_stop()), solution.summary());
    let rule = match dictionary.penalty().filter(|_| solver.stop.is_none()) {
        Some(penalty) => penalty.weight_function.iterations.is_none().then_some("the default count of iterations"),
        None => Some("the paper's rule"),
    };
    rule.filter(|_| stop == Stop::PAPER && !report.status.fell_short() && report.relative_gap() > NEARLY_EXACT)
}

fn remedy(solver: &Fista, mode: Mode, status: Status, voice: Voice<'_>) -> String {
    let [iterations, mode_option, precision, epsilon, step] =
        ["iterations", "mode", "precision", "epsilon", "step"].map(|flag| voice.option(flag));
    match status {
        Status::Stalled | Status::InnerLimit if mode.has_epsilon() => {
            format!("Raise {epsilon}, or give {mode_option} reverse.")
        }
        Status::Stalled if solver.precision == Precision::F32 => format!("Give {precision} f64."),
        Status::Stalled => "Take any large offset or extreme value out of the signals.".into(),
        Status::InnerLimit => format!("Give {mode_option} reverse, which has no such solve."),
        _ if solver.step.is_some() => format!("Leave {step} out, or give {iterations} to run longer."),
        _ => format!("Give {iterations} to run longer."),
    }
}
