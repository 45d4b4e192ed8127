//! Scoring a model on a test set, beside classical priors that are tuned on the same set.

use super::Examples;
use crate::data::{noise_between, on_grid, paired, psnr, ssim};
use crate::error::{Result, ensure, ensure_positive};
use crate::observation::{Observation, excerpts};
use crate::operator::{Dictionary, Prior};
use crate::pipeline::{Diagnostic, Regulariser, Remedy, Reporter, unconverged, unused_counts};
use crate::random::{Purpose, normal, stream, with_noise};
use crate::select::{Dataset, tune_weighted};
use crate::signals::{Shape, Signals, ensure_paired_sets, largest_magnitude, mean, median, squared_distance};
use crate::signals::{from_opponent_planes, opponent_planes};
use crate::solve::Denoiser;

/// Sets of noisy signals, and their clean versions.
pub(crate) struct TestSet {
    noisy: Vec<Signals>,
    clean: Vec<Signals>,
    /// The weight of each noisy sample in the data term, for series with gaps or weights.
    data_weights: Option<Vec<Signals>>,
    /// The weight of each sample in the loss, for the same series.
    loss_weights: Option<Vec<Signals>>,
    pub sigma: f64,
    /// The value of white, if the files have one.
    pub peak: Option<f64>,
}

/// How one method did.
pub(crate) struct Score {
    pub method: String,
    pub loss: f64,
    /// The gain over no denoising, in dB.
    pub gain: f64,
    /// On images, the mean PSNR and the mean SSIM over the sets.
    pub psnr_and_ssim: Option<[f64; 2]>,
}

impl TestSet {
    /// Without noisy examples, noise of level `sigma` is added to the clean ones.
    pub fn new(clean: Examples, noisy: Option<Examples>, sigma: f64, seed: u64) -> Result<Self> {
        if noisy.is_none() {
            ensure_positive("the noise level", sigma)?;
        }
        match (clean, noisy) {
            (Examples::Complete(clean), Some(Examples::Complete(noisy))) => {
                ensure_paired_sets(&noisy, &clean)?;
                let energy: f64 = noisy.iter().zip(&clean).map(|(y, w)| squared_distance(y.values(), w.values())).sum();
                let count: usize = clean.iter().map(|set| set.values().len()).sum();
                let sigma = (energy / count as f64).sqrt();
                ensure_positive("the noise level", sigma)?;
                Ok(Self::unweighted(noisy, clean, sigma))
            }
            (Examples::Complete(clean), None) => {
                let add_noise = |(set, number)| with_noise(set, sigma, &mut stream(seed, Purpose::Probe, number));
                Ok(Self::unweighted(clean.iter().zip(1..).map(add_noise).collect(), clean, sigma))
            }
            (clean, Some(noisy)) => {
                let [noisy, clean] = paired(&noisy.into_series()?, &clean.into_series()?)?;
                Self::weighted(&noisy, &clean, noise_between(&noisy, &clean)?)
            }
            (Examples::Irregular(clean), None) => {
                let clean = on_grid(&clean);
                let mut random = stream(seed, Purpose::Probe, 1);
                let add_noise = |series: &Observation| {
                    let values = series.values().iter().map(|w| w + sigma * normal(&mut random)).collect();
                    let known = (0..series.len()).map(|sample| f64::from(series.weight(sample) > 0.0)).collect();
                    Observation::series(values, Some(known), None)
                };
                Self::weighted(&Vec::from_iter(clean.iter().map(add_noise)), &clean, sigma)
            }
        }
    }

    fn unweighted(noisy: Vec<Signals>, clean: Vec<Signals>, sigma: f64) -> Self {
        Self { noisy, clean, data_weights: None, loss_weights: None, sigma, peak: None }
    }

    /// Consecutive series of one length form a set. A sample is scored where both its versions are known.
    fn weighted(noisy: &[Observation], clean: &[Observation], sigma: f64) -> Result<Self> {
        type Pair<'a> = (&'a Observation, &'a Observation);
        let loss_weights = |(noisy, clean): Pair<'_>| {
            Vec::from_iter(
                (0..noisy.len()).map(|sample| if noisy.weight(sample) > 0.0 { clean.weight(sample) } else { 0.0 }),
            )
        };
        let pairs = Vec::from_iter(
            noisy.iter().zip(clean).filter(|&pair| loss_weights(pair).iter().any(|&weight| weight > 0.0)),
        );
        ensure!(!pairs.is_empty(), "every sample is a gap; give series with values in them");
        let sets = |values: &dyn Fn(Pair<'_>) -> Vec<f64>| {
            let set = |run: &[Pair<'_>]| {
                Signals::trusted(Shape::series(run[0].0.len()), run.iter().copied().flat_map(values).collect())
            };
            Vec::from_iter(pairs.chunk_by(|a, b| a.0.len() == b.0.len()).map(set))
        };
        Ok(Self {
            data_weights: Some(sets(&|(noisy, _)| noisy.all_weights())),
            loss_weights: Some(sets(&loss_weights)),
            ..Self::unweighted(
                sets(&|(noisy, _)| noisy.values().to_vec()),
                sets(&|(_, clean)| clean.values().to_vec()),
                sigma,
            )
        })
    }

    /// The scores of the model, of each prior, and of no denoising. `progress` is told the method and the fraction done.
    pub fn scores(
        &self,
        model: &Regulariser,
        denoiser: Denoiser,
        rounds: Option<usize>,
        reporter: Reporter<'_>,
        progress: impl Fn(&str, f64),
    ) -> Result<Vec<Score>> {
        let methods = self.methods(model, rounds, reporter)?;
        let mut scores = Vec::new();
        for (index, (method, dictionary)) in methods.iter().enumerate() {
            let is_model = index == 0;
            let estimate = |set: usize| {
                progress(method, (index as f64 + set as f64 / self.clean.len() as f64) / (methods.len() + 1) as f64);
                let noisy = &self.noisy[set];
                let weights = self.data_weights.as_ref().map(|weights| &weights[set]);
                // A prior takes a colour image in opponent colours, where it does best, and always runs to its tolerance.
                let solution = if is_model {
                    denoiser.windows(true).denoise_weighted(dictionary, noisy, weights)?
                } else {
                    denoiser.iterations(None).windows(true).denoise_weighted(
                        dictionary,
                        &opponent_planes(noisy),
                        weights,
                    )?
                };
                reporter.report_all(unconverged(&solution.reports, |_| Remedy::DistrustScore(method.clone())));
                if is_model && set == 0 {
                    let has_unused_rounds = rounds.is_some() && dictionary.penalty().is_none();
                    reporter.report_all(unused_counts(denoiser, solution.summary(), has_unused_rounds));
                }
                Ok(if is_model { solution.denoised } else { from_opponent_planes(solution.denoised, noisy) })
            };
            scores.push(self.score(method, model.is_for_images(), estimate)?);
        }
        scores.push(self.score("no denoising", model.is_for_images(), |set| Ok(self.noisy[set].clone()))?);
        Ok(scores)
    }

    /// The name and the dictionary of the model at this noise level, and then of each prior at its best λ.
    fn methods(
        &self,
        model: &Regulariser,
        rounds: Option<usize>,
        reporter: Reporter<'_>,
    ) -> Result<Vec<(String, Dictionary)>> {
        if model.restoration_model().is_some() {
            reporter.report(Diagnostic::RestorationModelScoredAsDenoiser);
        }
        for shape in self.clean.iter().map(Signals::shape) {
            model.model().map_or(Ok(()), |model| model.ensure_suits(shape))?;
            ensure!(
                !model.is_for_images() || shape.height.min(shape.width) > 1,
                "the model is for images, but this is a series; use one learned on series"
            );
        }
        // Samples of weight ω have noise σ/√ω, and their misfit counts ω times.
        let data_weights = self.data_weights.as_deref().map(excerpts);
        let known =
            Vec::from_iter(data_weights.iter().flat_map(Signals::values).copied().filter(|&weight| weight > 0.0));
        let weight = if known.is_empty() { 1.0 } else { median(known) };
        let sigma = self.sigma * weight.sqrt();
        // A dictionary matrix has no σ to be rescaled from, and is scored as it is.
        let dictionary =
            model.model().map(|model| model.dictionary_for(sigma)).transpose()?.or(model.dictionary().cloned());
        let rescaled = dictionary
            .expect("a model or a dictionary is scored")
            .with_threshold_times(weight.recip())
            .with_rounds(rounds)?;
        let mut methods = vec![("model".to_string(), rescaled)];

        let [noisy, clean] = [&self.noisy, &self.clean].map(|sets| opponent_planes(&excerpts(sets)));
        let tuning = Dataset {
            loss_weights: self.loss_weights.as_deref().map(excerpts),
            ..Dataset::new(noisy, Some(clean), sigma)
        };
        let priors = [Prior::Tv, Prior::CircularTv, Prior::Trend2, Prior::Trend3];
        for &prior in if model.is_for_images() { &priors[..1] } else { &priors } {
            let dictionary = prior.dictionary(tuning.noisy.shape())?;
            let tuned = tune_weighted(&dictionary, &tuning, data_weights.as_ref())?;
            if let Some((report, _)) = tuned.unconverged {
                reporter.report(Diagnostic::BaselineIsUnconverged { prior: prior.name(), status: report.status });
            }
            methods.push((format!("tuned {prior}"), dictionary.scaled(tuned.found)?));
        }
        Ok(methods)
    }

    /// The score of the method that gives this estimate of each set.
    fn score(&self, method: &str, on_images: bool, estimate: impl Fn(usize) -> Result<Signals>) -> Result<Score> {
        let largest = || self.clean.iter().map(|set| largest_magnitude(set.values())).fold(0.0, f64::max);
        let peak = self.peak.unwrap_or_else(largest);
        let [mut losses, mut noisy_losses, mut psnrs, mut ssims] = <[Vec<f64>; 4]>::default();
        for (set, (noisy, clean)) in self.noisy.iter().zip(&self.clean).enumerate() {
            let estimate = estimate(set)?;
            let loss_weights = self.loss_weights.as_ref().map(|weights| &weights[set]);
            // A set's loss is a mean over its signals, so it counts once for each.
            losses.extend(vec![estimate.loss_with(clean, loss_weights)?; clean.count()]);
            noisy_losses.extend(vec![noisy.loss_with(clean, loss_weights)?; clean.count()]);
            if on_images {
                psnrs.push(psnr(&estimate, clean, peak)?);
                ssims.push(ssim(&estimate, clean, peak)?);
            }
        }
        let loss = mean(&losses);
        let gain = 10.0 * (mean(&noisy_losses) / loss).log10();
        Ok(Score { method: method.into(), loss, gain, psnr_and_ssim: on_images.then(|| [mean(&psnrs), mean(&ssims)]) })
    }
}
