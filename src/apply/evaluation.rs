//! Scoring a model beside tuned classical priors.

use super::Voice;
use crate::data::{psnr, ssim};
use crate::error::{Result, ensure, ensure_positive};
use crate::learn::Model;
use crate::operator::{Dictionary, Prior};
use crate::random::{Purpose, stream, with_noise};
use crate::signals::{Signals, ensure_paired_sets, largest_magnitude, mean, squared_distance};
use crate::solve::Denoiser;
use crate::tune::{Sample, excerpts, tune};

/// Noisy sets of signals, and the right answers.
pub(crate) struct Exam {
    noisy: Vec<Signals>,
    clean: Vec<Signals>,
    pub sigma: f64,
    /// The value of white, if the files say.
    pub peak: Option<f64>,
}

/// How one method did.
pub(crate) struct Grade {
    pub method: String,
    pub loss: f64,
    /// Over no denoising, in dB.
    pub gain: f64,
    /// On images, the means over sets.
    pub psnr_and_ssim: Option<[f64; 2]>,
}

impl Exam {
    pub fn of_pairs(noisy: Vec<Signals>, clean: Vec<Signals>) -> Result<Self> {
        ensure_paired_sets(&noisy, &clean)?;
        let energy: f64 =
            noisy.iter().zip(&clean).map(|(noisy, clean)| squared_distance(noisy.values(), clean.values())).sum();
        let sigma = (energy / clean.iter().map(|set| set.values().len()).sum::<usize>() as f64).sqrt();
        ensure_positive("the noise level", sigma)?;
        Ok(Self { noisy, clean, sigma, peak: None })
    }

    pub fn with_noise(clean: Vec<Signals>, sigma: f64, seed: u64) -> Result<Self> {
        ensure_positive("the noise level", sigma)?;
        let add = |(set, number)| with_noise(set, sigma, &mut stream(seed, Purpose::Probe, number));
        Ok(Self { noisy: clean.iter().zip(1..).map(add).collect(), clean, sigma, peak: None })
    }

    /// The model's grade, each prior's, and that of no denoising. `progress` hears the method and the share done.
    pub fn grade(
        &self,
        model: &Model,
        denoiser: Denoiser,
        voice: Voice<'_>,
        progress: impl Fn(&str, f64),
    ) -> Result<Vec<Grade>> {
        let methods = self.methods(model, voice)?;
        let grade = |(index, (method, dictionary)): (usize, &(String, Option<Dictionary>))| {
            let estimate = |set: usize| {
                progress(method, (index as f64 + set as f64 / self.clean.len() as f64) / methods.len() as f64);
                let Some(dictionary) = dictionary else { return Ok(self.noisy[set].clone()) };
                let solution = denoiser.windows(true).denoise(dictionary, &self.noisy[set])?;
                voice.warn_of_shortfalls(&solution, |_| format!("The score of {method} may be off."));
                Ok(solution.denoised)
            };
            self.grade_of(method, model.is_for_images(), estimate)
        };
        methods.iter().enumerate().map(grade).collect()
    }

    fn methods(&self, model: &Model, voice: Voice<'_>) -> Result<Vec<(String, Option<Dictionary>)>> {
        for shape in self.clean.iter().map(Signals::shape) {
            model.ensure_suits(shape)?;
            ensure!(
                !model.is_for_images() || shape.height.min(shape.width) > 1,
                "the model is for images, but this is a series; use one learned on series"
            );
        }
        let tuning = Sample::new(excerpts(&self.noisy), Some(excerpts(&self.clean)), self.sigma);
        let mut methods = vec![("model".into(), Some(model.dictionary_for(self.sigma)?))];
        let priors = [Prior::Tv, Prior::CircularTv, Prior::Trend2, Prior::Trend3];
        for &prior in if model.is_for_images() { &priors[..1] } else { &priors } {
            let dictionary = prior.dictionary(self.clean[0].shape())?;
            let tuned = tune(&dictionary, &tuning)?;
            if let Some((report, _)) = tuned.shortfall {
                voice.warn(format!(
                    "{prior} was tuned on a solve that fell short ({}), so another λ may do better; take out any extreme values",
                    report.status
                ));
            }
            methods.push((format!("tuned {prior}"), Some(dictionary.scaled(tuned.found)?)));
        }
        methods.push(("no denoising".into(), None));
        Ok(methods)
    }

    fn grade_of(&self, method: &str, on_images: bool, estimate: impl Fn(usize) -> Result<Signals>) -> Result<Grade> {
        let largest = || self.clean.iter().map(|set| largest_magnitude(set.values())).fold(0.0, f64::max);
        let (peak, [mut losses, mut zero_losses, mut psnrs, mut ssims]) =
            (self.peak.unwrap_or_else(largest), <[Vec<f64>; 4]>::default());
        for (set, (noisy, clean)) in self.noisy.iter().zip(&self.clean).enumerate() {
            let estimate = estimate(set)?;
            losses.extend(vec![estimate.loss(clean)?; clean.count()]);
            zero_losses.extend(vec![noisy.loss(clean)?; clean.count()]);
            if on_images {
                psnrs.push(psnr(&estimate, clean, peak)?);
                ssims.push(ssim(&estimate, clean, peak)?);
            }
        }
        let (loss, psnr_and_ssim) = (mean(&losses), on_images.then(|| [mean(&psnrs), mean(&ssims)]));
        Ok(Grade { method: method.into(), loss, gain: 10.0 * (mean(&zero_losses) / loss).log10(), psnr_and_ssim })
    }
}
