//! Denoising, with an account of the strength that was used and of how far the solve got.

use super::{Gravity, Noise, Regulariser, Strength, Treatment, Voice};
use crate::error::Result;
use crate::io::significant;
use crate::penalty::{Concave, USUAL_ROUNDS};
use crate::signals::{Shape, Signals, range};
use crate::solve::{Denoiser, Report, Status};
use crate::tune::{UNEVEN, estimate_sigma, estimate_sigma_by_plane, has_enough_patches, has_glaring_pixels, is_even};

/// The relative gap past which the count of iterations that a model was learned for has not done its job.
const FAR_FROM_SOLVED: f64 = 0.25;

/// `given` has one strength for all the signals, or one for each.
pub(super) fn denoise(
    regulariser: &Regulariser,
    denoiser: Denoiser,
    noisy: &Signals,
    given: &[Strength],
    voice: Voice<'_>,
) -> Result<Signals> {
    if regulariser.chooses_lambda(given[0]) && noisy.shape().is_image() && !matches!(regulariser, Regulariser::Prior(_))
    {
        voice.note("choosing λ on an image takes ten or more solves, each slower than the denoising".into());
    }
    let in_colour = regulariser.is_for_colour().then(|| noisy.clone().into_colour()).transpose()?;
    let noisy = in_colour.as_ref().unwrap_or(noisy);
    if noisy.shape().is_colour() {
        warn_of_uneven_noise(estimate_sigma_by_plane(noisy), given[0], voice);
    }
    let (solution, used) = match given {
        [shared] => regulariser.denoise(denoiser, noisy, *shared).map(|(solution, used)| (solution, vec![used]))?,
        _ => regulariser.denoise_each(denoiser, noisy, given)?,
    };
    if matches!((given, &used[..]), ([given], [used]) if given.sigma.is_none() && used.sigma.is_some()) {
        warn_of_uneven_stack(noisy, voice);
    }
    warn_of_hot_pixels(noisy, &used, voice);
    account(regulariser, denoiser, noisy.shape(), (given[0], &used), &solution.reports, Treatment::new(), voice)?;
    Ok(solution.denoised)
}

/// For signals of up to this shape, with the strength that was given and those that were used.
pub(super) fn account(
    regulariser: &Regulariser,
    denoiser: Denoiser,
    shape: Shape,
    (given, used): (Strength, &[Strength]),
    reports: &[Report],
    treatment: Treatment,
    voice: Voice<'_>,
) -> Result<()> {
    let (dictionary, report) =
        (regulariser.unscaled(shape)?, reports.iter().copied().fold(Report::EXACT, Report::join));
    let [sigma, lambda, tolerance] = ["sigma", "lambda", "tolerance"].map(|flag| voice.option(flag));
    let is_chosen = regulariser.chooses_lambda(given) || used[0].correlation.is_some();
    let scale = if treatment.noise == Noise::Poisson { "after Anscombe's transform, " } else { "" };
    let rounds = regulariser
        .is_concave(given)
        .then(|| given.rounds.unwrap_or(dictionary.penalty().map_or(USUAL_ROUNDS, Concave::rounds)));
    let how = [is_chosen, regulariser.gains_penalty(given)]
        .map(|is_chosen| if is_chosen { "by Stein's risk estimate" } else { "for the weights" });
    (voice.say)(Gravity::Summary, format!("{scale}{}{}", summary(given, used, how), progress_of(report, rounds)));
    if report.status == Status::Counted && denoiser.iterations.is_none() && report.relative_gap() > FAR_FROM_SOLVED {
        voice.warn(format!("the model's usual iterations have left the last round far from solved; give {tolerance}"));
    }
    warn_of_idle_counts(denoiser, report, given.rounds.is_some() && rounds.is_none(), voice);

    if let Some(window) = dictionary.length().filter(|&window| window < shape.size()) {
        voice.note(format!(
            "the dictionary is for {window} samples, so signals of {} were denoised in overlapping windows",
            shape.size()
        ));
    }
    let asked = denoiser.tolerance_for(&dictionary, shape);
    if report.status == Status::Converged && report.relative_gap() > asked {
        voice.note(
            "the gap is above the tolerance, but f64's rounding accounts for it: no more can be certified".into(),
        );
    }
    warn_of_doubts(given, used, voice);
    if given.lambda.is_some()
        && treatment.noise == Noise::Correlated
        && !treatment.outliers
        && used[0].correlation.is_none()
    {
        voice.warn(format!("{} has no effect where {lambda} is given", voice.setting("noise", "correlated")));
    }
    let chooses_threshold = regulariser.gains_penalty(given) && given.threshold.is_none();
    let is_fixed = given.lambda.is_some()
        && !chooses_threshold
        && (given.sigma.is_some() || !matches!(regulariser, Regulariser::Model(_)));
    if treatment.separately && !treatment.outliers && (is_fixed || used[0].sigma.is_none()) {
        voice.warn(format!("{} has no effect where the strength is given", voice.switch("separately")));
    }
    match (regulariser, given.sigma, given.lambda) {
        (Regulariser::Prior(_) | Regulariser::Dictionary(_), Some(_), _) if treatment.outliers || chooses_threshold => {
        }
        (Regulariser::Prior(_), Some(_), Some(_)) => {
            voice.warn(format!("{sigma} has no effect on a prior whose {lambda} is given"))
        }
        (Regulariser::Model(_), None, _) if regulariser.chooses_lambda(given) || chooses_threshold => voice.note(
            format!("λ is for the model as rescaled to that σ, so to repeat this give both {lambda} and {sigma}"),
        ),
        (Regulariser::Dictionary(_), Some(_), _) if !is_chosen => {
            voice.warn(format!("{sigma} has no effect on a bare dictionary; scale it with {lambda}"))
        }
        _ => {}
    }
    voice.warn_of_shortfalls(reports, |worst| match worst.status {
        Status::Stalled if worst.relative_gap() <= asked => {
            "That is small only because extreme values are most of the objective; take them out.".into()
        }
        Status::Stalled => format!("Take out any extreme values, raise {tolerance}, or lower {lambda}."),
        _ => format!("Raise {} or {tolerance}.", voice.option("max-iterations")),
    });
    Ok(())
}

/// The strength alone, with the same warnings.
pub fn strength_for(regulariser: &Regulariser, noisy: &Signals, given: Strength, voice: Voice<'_>) -> Result<Strength> {
    let in_colour = regulariser.is_for_colour().then(|| noisy.clone().into_colour()).transpose()?;
    let used = regulariser.strength_for(in_colour.as_ref().unwrap_or(noisy), given)?;
    warn_of_doubts(given, &[used], voice);
    Ok(used)
}

fn warn_of_doubts(given: Strength, used: &[Strength], voice: Voice<'_>) {
    let [sigma, lambda] = ["sigma", "lambda"].map(|flag| voice.option(flag));
    if used.iter().any(|used| used.sigma == Some(0.0)) && given.sigma.is_none() {
        let place = if used.len() > 1 { " in some signals" } else { "" };
        voice.warn(format!("no noise was found{place}, so nothing changes; give {sigma} or {lambda}"));
    }
    if used.iter().any(|used| used.expected_error > used.sigma.map(|sigma| 1.02 * sigma)) {
        voice.warn(format!("the error that is expected is above σ, so this prior does not suit the data; give a smaller {lambda}, or take another"));
    }
}

pub(super) fn warn_of_idle_counts(denoiser: Denoiser, report: Report, has_idle_rounds: bool, voice: Voice<'_>) {
    if denoiser.iterations.is_some() && report.status != Status::Counted {
        voice.warn(format!("{} has no effect here, where no FISTA runs", voice.option("iterations")));
    }
    if has_idle_rounds {
        voice.warn(format!("{} has no effect on ℓ1, which takes one", voice.option("rounds")));
    }
}

pub(super) fn warn_of_uneven_noise(sigmas: [f64; 3], given: Strength, voice: Voice<'_>) {
    let leaves_noise = given.sigma.is_none_or(|given| sigmas.iter().any(|&sigma| sigma > UNEVEN * given));
    if leaves_noise && !is_even(sigmas, UNEVEN) {
        let (taken, remedy) = match given.sigma {
            None => ("the median", String::new()),
            Some(_) => ("the given σ for each", format!(" without {}", voice.option("sigma"))),
        };
        voice.warn(format!(
            "brightness and the two colour differences show σ = {}, and the colour model takes {taken}; if the rest is noise and not texture, use the grey model{remedy}, which takes each by itself",
            sigmas.map(significant).join(", ")
        ));
    }
}

pub(super) fn warn_of_hot_pixels(images: &Signals, used: &[Strength], voice: Voice<'_>) {
    let sigma = used.iter().filter_map(|used| used.sigma).fold(0.0, f64::max);
    if images.shape().is_image() && has_glaring_pixels(images, sigma) {
        voice.warn(format!(
            "single pixels stand far out, and are kept; if they are errors, give {}",
            voice.switch("outliers")
        ));
    }
}

/// For images that share one estimate of σ.
fn warn_of_uneven_stack(noisy: &Signals, voice: Voice<'_>) {
    const MOST_LOOKED_AT: usize = 16;
    if noisy.count() == 1 || !has_enough_patches(noisy.shape()) {
        return;
    }
    let some = (0..noisy.count()).step_by(noisy.count().div_ceil(MOST_LOOKED_AT));
    let [least, most] = range(some.map(|image| estimate_sigma(&noisy.subset(image..image + 1))));
    if most > UNEVEN * least {
        let [least, most] = [least, most].map(significant);
        voice.warn(format!("the images show σ = {least} to {most}, but share one; denoise them one at a time"));
    }
}

/// `rounds` are those of a concave penalty.
pub(super) fn progress_of(report: Report, rounds: Option<usize>) -> String {
    let gap = format!("relative duality gap {:.1e}", report.relative_gap().max(0.0));
    let counted = (report.status == Status::Counted).then(|| report.iterations / rounds.unwrap_or(1));
    match (rounds.filter(|&rounds| rounds > 1), counted) {
        (None, None) => gap,
        (None, Some(count)) => format!("{gap} after {count} iterations"),
        (Some(rounds), _) => format!(
            "{gap} in round {rounds} of {rounds}{} (each round is convex, but the whole is not convex)",
            counted.map(|count| format!(", after {count} iterations in each")).unwrap_or_default()
        ),
    }
}

/// `how` tells how λ, and the threshold, were found if they were not given.
pub(super) fn summary(given: Strength, used: &[Strength], how: [&str; 2]) -> String {
    let range = |pick: fn(&Strength) -> Option<f64>| {
        let [least, most] =
            [f64::min, f64::max].map(|extreme| used.iter().filter_map(pick).reduce(extreme).map(significant));
        least.zip(most).map(|(least, most)| if least == most { least } else { format!("{least} to {most}") })
    };
    let describe = |name: &str, pick: fn(&Strength) -> Option<f64>, how: &str| {
        let how = if pick(&given).is_some() { "given" } else { how };
        range(pick).map(|values| format!("{name} = {values} ({how}), ")).unwrap_or_default()
    };
    let error = match range(|strength| strength.expected_error.filter(|_| strength.sigma > Some(0.0))) {
        Some(_) if used.iter().all(|used| used.expected_error == Some(0.0)) => {
            "expected error too small to estimate (or σ is too large), ".into()
        }
        values => values
            .map(|values| format!("expected error {values} (root mean square, if σ is right), "))
            .unwrap_or_default(),
    };
    format!(
        "{}{}{}{}{error}",
        describe("σ", |strength| strength.sigma, "estimated"),
        describe("correlation", |strength| strength.correlation, "estimated"),
        describe("λ", |strength| strength.lambda, how[0]),
        describe("threshold", |strength| strength.threshold, how[1]),
    )
}
