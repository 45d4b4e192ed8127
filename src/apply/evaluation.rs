//! Scoring a model beside tuned classical priors.

use super::denoising::warn_of_idle_counts;
use super::{Examples, Voice};
use crate::data::{noise_between, on_grid, paired, psnr, ssim};
use crate::error::{Result, ensure, ensure_positive};
use crate::learn::Model;
use crate::operator::{Dictionary, Prior};
use crate::random::{Purpose, normal, stream, with_noise};
use crate::series::Track;
use crate::signals::{Shape, Signals, ensure_paired_sets, largest_magnitude, mean, median, squared_distance};
use crate::signals::{from_opponent_planes, opponent_planes};
use crate::solve::Denoiser;
use crate::tune::{Sample, excerpts, tune_under};

/// Noisy sets of signals, and the right answers.
pub(crate) struct Exam {
    noisy: Vec<Signals>,
    clean: Vec<Signals>,
    /// For series with gaps or weights, set by set: the noisy samples' weights, and how much each counts in the loss.
    weights: Option<[Vec<Signals>; 2]>,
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
    /// Without noisy examples, noise of level `sigma` is added to the clean ones.
    pub fn new(clean: Examples, noisy: Option<Examples>, sigma: f64, seed: u64) -> Result<Self> {
        match (clean, noisy) {
            (Examples::Plain(clean), Some(Examples::Plain(noisy))) => Self::of_pairs(noisy, clean),
            (Examples::Plain(clean), None) => Self::with_noise(clean, sigma, seed),
            (clean, Some(noisy)) => {
                let [noisy, clean] = paired(&noisy.into_series()?, &clean.into_series()?)?;
                Self::of_tracks(&noisy, &clean, noise_between(&noisy, &clean)?)
            }
            (Examples::Measured(clean), None) => {
                ensure_positive("the noise level", sigma)?;
                let (clean, mut random) = (on_grid(&clean), stream(seed, Purpose::Probe, 1));
                let measure = |track: &Track| {
                    let known = (0..track.len()).map(|at| f64::from(track.weight(at) > 0.0)).collect();
                    Track::new(
                        track.values.iter().map(|w| w + sigma * normal(&mut random)).collect(),
                        Some(known),
                        None,
                    )
                };
                Self::of_tracks(&Vec::from_iter(clean.iter().map(measure)), &clean, sigma)
            }
        }
    }

    /// A sample is scored where both tracks know it.
    fn of_tracks(noisy: &[Track], clean: &[Track], sigma: f64) -> Result<Self> {
        let emphasis = |(y, w): (&Track, &Track), at: usize| if y.weight(at) > 0.0 { w.weight(at) } else { 0.0 };
        let pairs: Vec<_> =
            noisy.iter().zip(clean).filter(|&pair| pair.1.known().any(|at| emphasis(pair, at) > 0.0)).collect();
        ensure!(!pairs.is_empty(), "every sample is a gap; give series with values in them");
        let sets = |value: &dyn Fn((&Track, &Track), usize) -> f64| {
            let values = |run: &[(&Track, &Track)]| {
                run.iter().flat_map(|&pair| (0..pair.0.len()).map(move |at| value(pair, at))).collect()
            };
            let runs = pairs.chunk_by(|a, b| a.0.len() == b.0.len());
            runs.map(|run| Signals::trusted(Shape::series(run[0].0.len()), values(run))).collect()
        };
        let weights = Some([sets(&|(y, _), at| y.weight(at)), sets(&emphasis)]);
        Ok(Self {
            noisy: sets(&|(y, _), at| y.values[at]),
            clean: sets(&|(_, w), at| w.values[at]),
            weights,
            sigma,
            peak: None,
        })
    }

    fn of_pairs(noisy: Vec<Signals>, clean: Vec<Signals>) -> Result<Self> {
        ensure_paired_sets(&noisy, &clean)?;
        let energy: f64 =
            noisy.iter().zip(&clean).map(|(noisy, clean)| squared_distance(noisy.values(), clean.values())).sum();
        let sigma = (energy / clean.iter().map(|set| set.values().len()).sum::<usize>() as f64).sqrt();
        ensure_positive("the noise level", sigma)?;
        Ok(Self { noisy, clean, weights: None, sigma, peak: None })
    }

    fn with_noise(clean: Vec<Signals>, sigma: f64, seed: u64) -> Result<Self> {
        ensure_positive("the noise level", sigma)?;
        let add = |(set, number)| with_noise(set, sigma, &mut stream(seed, Purpose::Probe, number));
        Ok(Self { noisy: clean.iter().zip(1..).map(add).collect(), clean, weights: None, sigma, peak: None })
    }

    /// The model's grade, each prior's, and that of no denoising. `progress` hears the method and the share done.
    pub fn grade(
        &self,
        model: &Model,
        (denoiser, rounds): (Denoiser, Option<usize>),
        voice: Voice<'_>,
        progress: impl Fn(&str, f64),
    ) -> Result<Vec<Grade>> {
        let methods = self.methods(model, rounds, voice)?;
        let grade = |(index, (method, dictionary)): (usize, &(String, Option<Dictionary>))| {
            let estimate = |set: usize| {
                progress(method, (index as f64 + set as f64 / self.clean.len() as f64) / methods.len() as f64);
                let Some(dictionary) = dictionary else { return Ok(self.noisy[set].clone()) };
                let weights = self.weights.as_ref().map(|[weights, _]| &weights[set]);
                let solve = |denoiser: Denoiser, noisy: &Signals| {
                    let solution = denoiser.windows(true).denoise_under(dictionary, noisy, weights)?;
                    voice.warn_of_shortfalls(&solution.reports, |_| format!("The score of {method} may be off."));
                    if (index, set) == (0, 0) {
                        let has_idle_rounds = rounds.is_some() && dictionary.penalty().is_none();
                        warn_of_idle_counts(denoiser, solution.summary(), has_idle_rounds, voice);
                    }
                    Ok(solution.denoised)
                };
                let noisy = &self.noisy[set];
                if index == 0 {
                    return solve(denoiser, noisy);
                }
                Ok(from_opponent_planes(solve(denoiser.iterations(None), &opponent_planes(noisy))?, noisy))
            };
            self.grade_of(method, model.is_for_images(), estimate)
        };
        methods.iter().enumerate().map(grade).collect()
    }

    fn methods(
        &self,
        model: &Model,
        rounds: Option<usize>,
        voice: Voice<'_>,
    ) -> Result<Vec<(String, Option<Dictionary>)>> {
        if model.settings.measurement.is_some() {
            voice.warn(
                "the model was learned for a restoration, and is scored here as a denoiser, at the wrong strength"
                    .into(),
            );
        }
        for shape in self.clean.iter().map(Signals::shape) {
            model.ensure_suits(shape)?;
            ensure!(
                !model.is_for_images() || shape.height.min(shape.width) > 1,
                "the model is for images, but this is a series; use one learned on series"
            );
        }
        let [weights, emphasis] = [0, 1].map(|side| self.weights.as_ref().map(|sides| excerpts(&sides[side])));
        // Samples of weight ω have noise σ / √ω, and their misfit counts ω times.
        let known = weights.iter().flat_map(|weights| weights.values()).copied().filter(|&weight| weight > 0.0);
        let weight = Some(Vec::from_iter(known)).filter(|known| !known.is_empty()).map_or(1.0, median);
        let strength = self.sigma * weight.sqrt();
        let [noisy, clean] = [&self.noisy, &self.clean].map(|sets| opponent_planes(&excerpts(sets)));
        let tuning = Sample { emphasis, ..Sample::new(noisy, Some(clean), strength) };
        let mut methods = vec![(
            "model".into(),
            Some(model.dictionary_for(strength)?.with_threshold_times(weight.recip()).with_rounds(rounds)?),
        )];
        let priors = [Prior::Tv, Prior::CircularTv, Prior::Trend2, Prior::Trend3];
        for &prior in if model.is_for_images() { &priors[..1] } else { &priors } {
            let dictionary = prior.dictionary(tuning.noisy.shape())?;
            let tuned = tune_under(&dictionary, &tuning, weights.as_ref())?;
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
            let emphasis = self.weights.as_ref().map(|[_, emphasis]| &emphasis[set]);
            losses.extend(vec![estimate.loss_with(clean, emphasis)?; clean.count()]);
            zero_losses.extend(vec![noisy.loss_with(clean, emphasis)?; clean.count()]);
            if on_images {
                psnrs.push(psnr(&estimate, clean, peak)?);
                ssims.push(ssim(&estimate, clean, peak)?);
            }
        }
        let (loss, psnr_and_ssim) = (mean(&losses), on_images.then(|| [mean(&psnrs), mean(&ssims)]));
        Ok(Grade { method: method.into(), loss, gain: 10.0 * (mean(&zero_losses) / loss).log10(), psnr_and_ssim })
    }
}
