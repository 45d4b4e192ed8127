//! From sets of signals to a model, with the reasons to doubt it.

use std::path::Path;

use super::Voice;
use crate::data::TrainingData;
use crate::error::{Error, Result, ensure_positive};
use crate::io::{ReadOptions, at_fault, read_sets};
use crate::learn::{Learner, Model, Training};
use crate::signals::{Signals, ensure_paired_sets};

/// Clean sets, noisy ones or both, whichever the user has.
pub fn training_data(
    [clean, noisy]: [Option<Vec<Signals>>; 2],
    sigma: Option<f64>,
    voice: Voice<'_>,
) -> Result<TrainingData> {
    let [clean_option, noisy_option, sigma_option] = ["clean", "noisy", "sigma"].map(|flag| voice.option(flag));
    match (clean, noisy, sigma) {
        (Some(clean), Some(noisy), _) => {
            ensure_paired_sets(&noisy, &clean)?;
            let data = TrainingData::from_pairs(noisy.into_iter().zip(clean))?;
            if let Some(sigma) = sigma.filter(|sigma| (sigma / data.sigma() - 1.0).abs() > 0.05) {
                voice.warn(format!(
                    "the pairs have noise of σ = {:.4}, which is used in place of {sigma_option} {sigma}",
                    data.sigma()
                ));
            }
            Ok(data)
        }
        (Some(clean), None, Some(sigma)) => TrainingData::from_clean(clean, sigma),
        (None, Some(noisy), Some(sigma)) => TrainingData::from_noisy(noisy, sigma),
        _ => Err(Error::Invalid(format!("give {clean_option} with {noisy_option}, or either one with {sigma_option}"))),
    }
}

/// The same from files or folders.
pub(crate) fn read_training_data(
    paths: [Option<&Path>; 2],
    sigma: Option<f64>,
    options: &ReadOptions,
    voice: Voice<'_>,
) -> Result<TrainingData> {
    sigma.map_or(Ok(()), |sigma| ensure_positive(&voice.option("sigma"), sigma))?;
    let read = |path: Option<&Path>| -> Result<Option<Vec<Signals>>> {
        let sets = path.map(|path| read_sets(path, options, &|text| voice.note(text))).transpose()?;
        Ok(sets.map(|sets| sets.into_iter().map(|set| set.signals).collect()))
    };
    let data = training_data([read(paths[0])?, read(paths[1])?], sigma, voice);
    match paths[1].or(paths[0]) {
        Some(path) => at_fault(path, data),
        None => data,
    }
}

pub fn start_training<'a>(learner: &Learner, data: &'a TrainingData, voice: Voice<'_>) -> Result<Training<'a>> {
    let training = learner.start(data)?;
    training.doubts_at_the_start().for_each(|text| voice.warn(text));
    Ok(training)
}

pub fn finish_training(training: &Training<'_>, voice: Voice<'_>) -> Result<Model> {
    let model = training.model()?;
    training.doubt_from_the_steps().into_iter().for_each(|text| voice.warn(text));
    if let Some(gap) = model.scores().shortfall {
        voice.warn(format!(
            "the held-out losses rest on solves that fell short, at a relative duality gap of {gap:.1e}; `cosparse evaluate` solves for longer"
        ));
    }
    Ok(model)
}
