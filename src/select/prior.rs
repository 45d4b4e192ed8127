//! Choosing among priors and penalties, by the risk that SURE estimates for each at its best λ.

use super::concave::ConcaveSearch;
use super::denoising::{Choice, choose_by_exact_sure, denoising_risk, sure_on_patches};
use crate::error::Result;
use crate::noise::{NoiseModel, SeriesStatistics, noise_after_transform};
use crate::observation::{Observation, count_and_mean_weight, sample_observations};
use crate::operator::Prior;
use crate::parallel;
use crate::penalty::PenaltyKind;
use crate::problem::AnalysisPrior;
use crate::signals::Shape;

/// The length of the excerpts on which the priors of a long series are compared, and the number of samples in all of them.
const EXCERPT: Shape = Shape::series(1 << 12);
const EXCERPT_SAMPLES: usize = 1 << 14;
/// Where a fit takes out most of the noise, one with only the clear jumps is preferred to it unless its risk is higher by that
/// of so many parameters. That is about SURE's own error, which is larger for the many small steps of total variation, since
/// their cost rests on σ.
const MAX_RISK_OF_SPARSE_FIT: f64 = 0.6;
const SPARE_OVER_TV: f64 = 20.0;
const SPARE_OVER_TREND: f64 = 5.0;
/// That holds only for levels that last some samples, on which the best λ of total variation is at least this many σ.
const MIN_LAMBDA_OF_LEVELS: f64 = 0.75;
/// Elsewhere, the risk of keeping only the clear jumps must be lower by this much.
const MIN_RISK_SAVED: f64 = 0.1;

pub(crate) struct ChosenPrior {
    pub prior: Prior,
    /// λ and its error, unless they are those of excerpts and should be chosen again on the whole.
    pub choice: Option<Choice>,
    /// The threshold, if the penalty is concave and was chosen.
    pub threshold: Option<f64>,
}

/// The best of these priors for series, the first of which must be total variation. Unless the `penalty` is given, that one
/// is also tried with a concave penalty, which lowers the error of no trend.
pub(crate) fn choose_prior_for_series(
    priors: &[Prior],
    penalty: Option<PenaltyKind>,
    all: &[Observation],
    noise: NoiseModel,
) -> Result<ChosenPrior> {
    let excerpts = sample_observations(all, EXCERPT, EXCERPT_SAMPLES);
    let statistics = SeriesStatistics::of(&excerpts);
    let mut choices = parallel::map(priors, |&prior| choose_by_exact_sure(prior, &statistics, noise, true)).into_iter();
    let of_tv = choices.next().expect("total variation is a candidate")?;
    // A trend whose solves do not converge is no candidate.
    let trends = priors[1..].iter().zip(choices).filter_map(|(&prior, choice)| Some((prior, choice.ok()?)));
    let (prior, best) =
        trends.fold((priors[0], of_tv), |best, next| if next.1.risk < best.1.risk { next } else { best });

    if penalty.is_none() && of_tv.lambda > 0.0 {
        let search = ConcaveSearch { noise, convex_lambda: of_tv.lambda, lambda: None, threshold: None, rounds: None };
        let tv = AnalysisPrior::of(priors[0].dictionary(Shape::series(1))?);
        // The risks can be compared only on the same samples.
        let active = statistics.without_idle_stretches(&excerpts);
        let (concave, threshold) = search.for_clear_jumps(&tv, &active)?;
        let (count, mean_weight) = count_and_mean_weight(&active);
        let risk_of_parameter = noise.degrees_of_freedom_of_constant(count) / count;
        let has_long_levels = of_tv.lambda >= MIN_LAMBDA_OF_LEVELS * noise.sigma * mean_weight.sqrt();
        let beats = |rival: Choice, spare_parameters: f64| {
            let allowance = if rival.risk < MAX_RISK_OF_SPARSE_FIT && has_long_levels {
                spare_parameters * risk_of_parameter
            } else {
                -MIN_RISK_SAVED
            };
            concave.risk < rival.risk + allowance
        };
        if beats(of_tv, SPARE_OVER_TV) && (prior == priors[0] || beats(best, SPARE_OVER_TREND)) {
            return Ok(ChosenPrior { prior: priors[0], choice: Some(concave), threshold: Some(threshold) });
        }
    }
    let is_whole = all.iter().map(Observation::len).sum::<usize>() <= EXCERPT_SAMPLES;
    Ok(ChosenPrior {
        prior,
        choice: (is_whole && penalty != Some(PenaltyKind::Concave)).then_some(best),
        threshold: None,
    })
}

/// The risk of a prior at its λ on complete images, relative to that of no denoising. All priors with filters of up to 12 × 12
/// see the same patches and the same probe. If the images were transformed under a `gain`, the risk is that in their own units,
/// where bright structures count for more.
pub(crate) fn risk_on_images(
    prior: &AnalysisPrior,
    images: &[Observation],
    noise: NoiseModel,
    gain: Option<f64>,
) -> Result<f64> {
    let mut sure = sure_on_patches(prior, images, noise, false, 1)?;
    if let Some(gain) = gain {
        sure = sure.with_local_noise(|image| noise_after_transform(image, gain));
    }
    denoising_risk(&sure, prior, 1.0)
}
