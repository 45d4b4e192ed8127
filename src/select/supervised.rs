//! Scoring a denoiser on a dataset, and tuning λ on it. Training and the baselines of the experiments use both.

use std::cell::Cell;

use super::search::{LogSearch, OCTAVES, ensure_converged};
use super::sure::{MonteCarloSure, PROBE_STEP};
use crate::error::Result;
use crate::noise::NoiseModel;
use crate::observation::{Observation, stacked};
use crate::operator::{Dictionary, Prior};
use crate::signals::Signals;
use crate::solve::{Denoiser, Report, Solution};

/// Noisy signals on which a denoiser can be scored: against their clean versions, or without those by SURE.
#[derive(Clone)]
pub(crate) struct Dataset {
    pub noisy: Signals,
    pub clean: Option<Signals>,
    pub sigma: f64,
    /// The correlation of the noise between neighbours, which only SURE needs.
    pub correlation: f64,
    /// The weight of each sample in the loss, unless all are 1. It is 0 at a gap, and without clean signals otherwise 1.
    pub loss_weights: Option<Signals>,
}

impl Dataset {
    pub fn new(noisy: Signals, clean: Option<Signals>, sigma: f64) -> Self {
        Self { noisy, clean, sigma, correlation: 0.0, loss_weights: None }
    }

    pub fn noise(&self) -> NoiseModel {
        NoiseModel::correlated(self.sigma, self.correlation)
    }

    /// The mean over the signals of `½‖ŵ − w‖²`, or SURE's estimate of it, with the total report of the solves.
    pub fn score(&self, solve: impl Fn(&Signals) -> Result<Solution>) -> Result<(f64, Report)> {
        if let Some(clean) = &self.clean {
            let solution = solve(&self.noisy)?;
            return Ok((solution.denoised.loss_with(clean, self.loss_weights.as_ref())?, solution.summary()));
        }
        let observations = Observation::each_of(&self.noisy, self.loss_weights.as_ref());
        let sure = MonteCarloSure::new(&observations, self.noise(), PROBE_STEP, 0)?;
        let solution = solve(&stacked(sure.inputs()))?;
        Ok((self.loss_of_noise() * sure.risk(solution.denoised.iter())?, solution.summary()))
    }

    /// The expected loss of no denoising.
    fn loss_of_noise(&self) -> f64 {
        0.5 * self.sigma * self.sigma * self.noisy.length() as f64
    }

    /// The loss after as many iterations as the denoiser allows, converged or not.
    pub fn loss(&self, denoiser: Denoiser, dictionary: &Dictionary) -> Result<f64> {
        Ok(self.score(|noisy| denoiser.denoise(dictionary, noisy))?.0)
    }

    /// The loss of `D = 0`.
    pub fn zero_loss(&self) -> Result<f64> {
        Ok(self.score(|noisy| Ok(Solution { denoised: noisy.clone(), reports: Vec::new() }))?.0)
    }
}

/// Series with each gap interpolated from their own known samples. An input that was made by adding noise to noisy series
/// needs this, since the interpolation of the originals would give their noise away.
pub(crate) fn interpolated(input: Signals, known: Option<&Signals>) -> Signals {
    if known.is_none() { input } else { stacked(&Observation::each_of(&input, known)).into_owned() }
}

/// What a search has found, and the first of its solves that did not converge, with its λ.
pub(crate) struct Tuned<T> {
    pub found: T,
    pub unconverged: Option<(Report, f64)>,
}

impl<T> Tuned<T> {
    /// What was found, for a caller that must not rest on a solve that did not converge.
    pub fn converged(self) -> Result<T> {
        if let Some((report, lambda)) = self.unconverged {
            ensure_converged(report, lambda)?;
        }
        Ok(self.found)
    }
}

/// The λ, to about 1%, at which `λ · dictionary` has the least loss on the dataset.
pub(crate) fn tune(dictionary: &Dictionary, dataset: &Dataset) -> Result<Tuned<f64>> {
    tune_weighted(dictionary, dataset, None)
}

/// As [`tune`], for series whose noisy samples have these weights in the data term.
pub(crate) fn tune_weighted(
    dictionary: &Dictionary,
    dataset: &Dataset,
    weights: Option<&Signals>,
) -> Result<Tuned<f64>> {
    let denoiser = Denoiser::new().tolerance(if dataset.noisy.shape().is_image() { 1e-3 } else { 1e-5 });
    tune_by(dataset, dataset.sigma, |lambda, noisy| {
        denoiser.denoise_weighted(&dictionary.times(lambda), noisy, weights)
    })
}

/// As [`tune`], for any way to denoise at a given λ, starting from the `first` one.
pub(crate) fn tune_by(
    dataset: &Dataset,
    first: f64,
    denoise: impl Fn(f64, &Signals) -> Result<Solution>,
) -> Result<Tuned<f64>> {
    let unconverged = Cell::new(None);
    let relative_loss = |octaves: f64| {
        let lambda = first * octaves.exp2();
        let (loss, report) = dataset.score(|noisy| denoise(lambda, noisy))?;
        unconverged.set(unconverged.get().or(report.status.fell_short().then_some((report, lambda))));
        Ok(loss / dataset.loss_of_noise())
    };
    let best =
        LogSearch::new(relative_loss).min_improvement(1e-9).descend(0.0, &[1.0, 1.0 / 4.0, 1.0 / 16.0], OCTAVES)?;
    Ok(Tuned { found: first * best.exp2(), unconverged: unconverged.get() })
}

/// The better of open and circular total variation on the dataset, at its best λ.
pub(crate) fn tuned_tv(dataset: &Dataset) -> Result<Tuned<Dictionary>> {
    let shape = dataset.noisy.shape();
    let tuned = |prior: Prior| -> Result<_> {
        let dictionary = prior.dictionary(shape)?;
        let Tuned { found, unconverged } = tune(&dictionary, dataset)?;
        Ok(Tuned { found: dictionary.scaled(found)?, unconverged })
    };
    let open = tuned(Prior::Tv)?;
    if shape.is_image() {
        return Ok(open);
    }
    let circular = tuned(Prior::CircularTv)?;
    let loss = |tuned: &Tuned<Dictionary>| dataset.loss(Denoiser::new(), &tuned.found);
    Ok(if loss(&circular)? < loss(&open)? { circular } else { open })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;
    use crate::signals::Shape;

    #[test]
    fn no_choice_rests_on_a_solve_that_did_not_converge() {
        let image = Signals::trusted(Shape::image(8, 8), (0..64).map(|index| f64::from(index).sin()).collect());
        let tv = Prior::Tv.dictionary(image.shape()).unwrap();
        let dataset = Dataset::new(image.clone(), Some(image.map(|value| 0.5 * value)), 0.3);
        let tune = |denoiser: Denoiser| {
            tune_by(&dataset, 0.3, |lambda, y| denoiser.denoise(&tv.times(lambda), y))?.converged()
        };
        assert!(tune(Denoiser::new()).is_ok());
        assert_eq!(tune(Denoiser::new().iteration_limit(2)).unwrap_err().kind(), ErrorKind::Unconverged);
    }
}
