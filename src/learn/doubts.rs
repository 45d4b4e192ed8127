//! Reasons to doubt a run that are known before it starts.

use super::Recipe;
use super::setup::Setup;
use crate::operator::OperatorKind;
use crate::solve::{Fista, Precision};

const SAMPLES_PER_WEIGHT: usize = 20;

pub(super) fn scarce_data(Setup { start, split, settings, .. }: &Setup<'_>) -> Option<String> {
    let (window, is_dense) = (split.window.size(), start.kind() == OperatorKind::Dense);
    let weights = if is_dense { window * settings.atoms.unwrap_or(window) } else { start.weights().len() };
    let samples = split.training_samples().filter(|&samples| samples < SAMPLES_PER_WEIGHT * weights)?;
    let remedy = if is_dense { ", or learn a convolution" } else { "" };
    let (have, need) = (samples / window, (SAMPLES_PER_WEIGHT * weights).div_ceil(window));
    Some(format!(
        "too few signals: {have} of {window} samples, for {weights} weights. Expect overfitting; give {need} or more{remedy}"
    ))
}

/// The settings that were chosen and play no part.
pub(super) fn idle_settings(Setup { settings, split, .. }: &Setup<'_>) -> Vec<String> {
    let solver = Fista::new().precision(settings.precision.unwrap_or(Precision::F64));
    let mut idle = settings.differentiator(solver).idle_settings();
    if settings.decay.is_some() && settings.recipe != Recipe::Paper {
        idle.push("the decay has no effect outside the paper's recipe".into());
    }
    if settings.measurement.is_some() && settings.precision == Some(Precision::F32) {
        idle.push("f32 has no effect in the last stage, which trains through the measurement in f64".into());
    }
    if settings.window.is_some_and(|side| side != split.window.width) {
        idle.push(format!("the window has no effect: the data and the boundary call for windows of {}", split.window));
    }
    idle
}
