//! Denoising, with an account of the strength that was used and of how far the solve got.

use super::{Gravity, Regulariser, Strength, Voice};
use crate::error::Result;
use crate::io::significant;
use crate::signals::Signals;
use crate::solve::{Denoiser, Report, Status};

pub fn denoise(
    regulariser: &Regulariser,
    denoiser: Denoiser,
    noisy: &Signals,
    given: Strength,
    voice: Voice<'_>,
) -> Result<Signals> {
    let (dictionary, used) = regulariser.at_strength(noisy, given)?;
    let solution = regulariser.solve(denoiser, &dictionary, noisy)?;
    let (report, [sigma, lambda, tolerance]) =
        (solution.summary(), ["sigma", "lambda", "tolerance"].map(|flag| voice.option(flag)));
    (voice.say)(Gravity::Summary, summary(given, used, report));

    if let Some(window) = dictionary.length().filter(|&window| window < noisy.length()) {
        voice.note(format!(
            "the dictionary is for {window} samples, so signals of {} were denoised in overlapping windows",
            noisy.length()
        ));
    }
    let asked = denoiser.tolerance_for(&dictionary, noisy.shape());
    if !report.status.fell_short() && report.relative_gap() > asked {
        voice.note(
            "the gap is above the tolerance, but f64's rounding accounts for it: no more can be certified".into(),
        );
    }
    if used.sigma == Some(0.0) && given.sigma.is_none() {
        voice.warn(format!("no noise was found, so nothing changes; give {sigma} or {lambda}"));
    }
    match (regulariser, given.sigma, given.lambda) {
        (Regulariser::Prior(_), Some(_), Some(_)) => {
            voice.warn(format!("{sigma} has no effect on a prior whose {lambda} is given"))
        }
        (Regulariser::Dictionary(_), Some(_), _) => {
            voice.warn(format!("{sigma} has no effect on a bare dictionary; scale it with {lambda}"))
        }
        _ => {}
    }
    voice.warn_of_shortfalls(&solution, |worst| match worst.status {
        Status::Stalled if worst.relative_gap() <= asked => {
            "That is small only because extreme values are most of the objective; take them out.".into()
        }
        Status::Stalled => format!("Take out any extreme values, raise {tolerance}, or lower {lambda}."),
        _ => format!("Raise {} or {tolerance}.", voice.option("max-iterations")),
    });
    Ok(solution.denoised)
}

fn summary(given: Strength, used: Strength, report: Report) -> String {
    let describe = |name: &str, used: Option<f64>, given: Option<f64>, how: &str| {
        let how = if given.is_some() { "given" } else { how };
        used.map(|value| format!("{name} = {} ({how}), ", significant(value))).unwrap_or_default()
    };
    format!(
        "{}{}relative duality gap {:.1e}",
        describe("σ", used.sigma, given.sigma, "estimated"),
        describe("λ", used.lambda, given.lambda, "by Stein's risk estimate"),
        report.relative_gap().max(0.0)
    )
}
