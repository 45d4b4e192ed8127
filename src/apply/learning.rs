//! From sets of signals to a model, with the reasons to doubt it.

use std::path::Path;

use super::kernel::{blur, boundary_for};
use super::{Examples, Voice};
use crate::data::TrainingData;
use crate::error::{Error, Result, ensure, ensure_positive};
use crate::io::{ReadOptions, at_fault};
use crate::learn::{Learner, Model, Training, operator_kind};
use crate::measurement::SensingMatrix;
use crate::operator::{Boundary, OperatorKind};
use crate::restore::Degradation;
use crate::signals::{Matrix, ensure_paired_sets};

/// Clean examples, noisy ones or both, whichever the user has.
pub fn training_data(
    [clean, noisy]: [Option<Examples>; 2],
    sigma: Option<f64>,
    voice: Voice<'_>,
) -> Result<TrainingData> {
    use Examples::{Measured, Plain};
    let [clean_option, noisy_option, sigma_option] = ["clean", "noisy", "sigma"].map(|flag| voice.option(flag));
    let (data, cause) = match (clean, noisy, sigma) {
        (Some(Plain(clean)), Some(Plain(noisy)), _) => {
            ensure_paired_sets(&noisy, &clean)?;
            (TrainingData::from_pairs(noisy.into_iter().zip(clean))?, "the pairs have")
        }
        (Some(clean), Some(noisy), _) => {
            (TrainingData::from_paired_series(&noisy.into_series()?, &clean.into_series()?)?, "the pairs have")
        }
        (Some(Plain(clean)), None, Some(sigma)) => return TrainingData::from_clean(clean, sigma),
        (Some(Measured(clean)), None, Some(sigma)) => return TrainingData::from_clean_series(&clean, sigma),
        (None, Some(Plain(noisy)), Some(sigma)) => return TrainingData::from_noisy(noisy, sigma),
        (None, Some(Measured(noisy)), Some(sigma)) => {
            (TrainingData::from_noisy_series(&noisy, sigma)?, "brought to one weight, the samples have")
        }
        _ => {
            return Err(Error::Invalid(format!(
                "give {clean_option} with {noisy_option}, or either one with {sigma_option}"
            )));
        }
    };
    if let Some(sigma) = sigma.filter(|sigma| (sigma / data.sigma() - 1.0).abs() > 0.05) {
        voice.warn(format!(
            "{cause} noise of σ = {:.4}, which is used in place of {sigma_option} {sigma}",
            data.sigma()
        ));
    }
    Ok(data)
}

/// The same from files or folders.
pub(crate) fn read_training_data(
    paths: [Option<&Path>; 2],
    sigma: Option<f64>,
    options: &ReadOptions,
    voice: Voice<'_>,
) -> Result<TrainingData> {
    sigma.map_or(Ok(()), |sigma| ensure_positive(&voice.option("sigma"), sigma))?;
    let data = training_data(Examples::read_sides(paths, options, voice)?.0, sigma, voice);
    match paths[1].or(paths[0]) {
        Some(path) => at_fault(path, data),
        None => data,
    }
}

/// With a kernel or a matrix, for these data. The learner's boundary is the kernel's too.
pub fn learning_through(
    mut learner: Learner,
    [kernel, matrix]: [Option<Matrix>; 2],
    data: &TrainingData,
    voice: Voice<'_>,
) -> Result<Learner> {
    let (shape, boundary) = (data.smallest_shape(), learner.settings.boundary);
    let has_length = operator_kind(&learner.settings, data) != OperatorKind::Convolution;
    ensure!(kernel.is_none() || matrix.is_none(), "give a kernel or a matrix, not both");
    if let Some(kernel) = kernel {
        ensure!(
            !has_length || boundary != Some(Boundary::Open),
            "a dense or graph dictionary has no samples beyond the ends; take the boundary mirror or wrap, or learn filters"
        );
        learner =
            learner.degradation(blur(kernel, boundary_for(boundary, has_length, voice), shape.is_image(), voice)?);
        learner.settings.boundary.take_if(|_| has_length);
    }
    let window = learner.settings.window.filter(|_| has_length).map_or(shape, |side| shape.with_side(side));
    let sensing = matrix.map(|matrix| SensingMatrix::new(matrix, window)).transpose()?;
    Ok(sensing.into_iter().map(Degradation::matrix).fold(learner, Learner::degradation))
}

pub fn start_training<'a>(learner: &Learner, data: &'a TrainingData, voice: Voice<'_>) -> Result<Training<'a>> {
    let training = learner.start(data)?;
    training.doubts_at_the_start().for_each(|text| voice.warn(text));
    Ok(training)
}

pub fn finish_training(training: &Training<'_>, voice: Voice<'_>) -> Result<Model> {
    let model = training.model()?;
    training.doubt_from_the_steps().into_iter().for_each(|text| voice.warn(text));
    if training.checkpoint().settings.is_concave() && model.dictionary().penalty().is_none() {
        voice.warn("training stopped before it came to the concave penalty, so this model has ℓ1".into());
    }
    if let Some(gap) = model.scores().shortfall {
        let remedy = if model.settings.measurement.is_none() { "; `cosparse evaluate` solves for longer" } else { "" };
        voice.warn(format!(
            "the held-out losses rest on solves that fell short, at a relative duality gap of {gap:.1e}{remedy}"
        ));
    }
    Ok(model)
}
