//! `cosparse evaluate`

use std::path::PathBuf;

use super::console::{Progress, note, print, warn_if_unconverged};
use crate::data::{psnr, ssim};
use crate::error::{Result, ensure, ensure_positive};
use crate::io::{ReadOptions, Tidy, at_fault, ensure_writable, read_sets, row, significant, write_bytes};
use crate::learn::Model;
use crate::operator::{Dictionary, Prior};
use crate::random::{Purpose, stream, with_noise};
use crate::signals::{Signals, largest_magnitude, mean, squared_distance};
use crate::solve::Denoiser;
use crate::tune::{Sample, excerpts, tune};

const EXAMPLES: &str = "\
Examples:
  cosparse evaluate model.json --clean clean.csv --noisy noisy.csv
  cosparse evaluate images --clean photos/ --sigma 15

The baselines' strengths are tuned on these same signals, which favours them.";

/// Score a model beside tuned classical priors
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A model file, or `images` for the built-in image model
    model: PathBuf,
    /// Clean signals: a file, or a folder of files
    #[arg(long, value_name = "PATH")]
    clean: PathBuf,
    /// Their noisy versions
    #[arg(long, value_name = "PATH", conflicts_with = "sigma")]
    noisy: Option<PathBuf>,
    /// The level of noise to add [default: the model's]
    #[arg(long, value_name = "S")]
    sigma: Option<f64>,
    /// The seed of the noise
    #[arg(long, value_name = "K", default_value_t = 0)]
    seed: u64,
    /// The relative duality gap to reach [default: 1e-6, and looser on images]
    #[arg(long, value_name = "T")]
    tolerance: Option<f64>,
    /// Also write the table as CSV
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadOptions,
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let Arguments { model: model_path, clean: clean_path, noisy, sigma, seed, tolerance, out, mut reading } = arguments;
    out.as_deref().map_or(Ok(()), ensure_writable)?;
    let model = Model::named(&model_path)?;
    reading.image |= model.is_for_images();
    let sets = read_sets(&clean_path, &reading, &note)?;
    let peak = sets[0]
        .peak
        .unwrap_or_else(|| sets.iter().map(|set| largest_magnitude(set.signals.values())).fold(0.0, f64::max));
    let clean: Vec<Signals> = sets.into_iter().map(|set| set.signals).collect();
    let (noisy, sigma): (Vec<Signals>, f64) = if let Some(path) = noisy {
        let noisy: Vec<Signals> = read_sets(&path, &reading, &note)?.into_iter().map(|set| set.signals).collect();
        let paired = || {
            ensure!(
                noisy.len() == clean.len(),
                "has {} files, but {} has {}; they must pair up",
                noisy.len(),
                clean_path.display(),
                clean.len()
            );
            noisy.iter().zip(&clean).try_for_each(|(noisy, clean)| noisy.ensure_paired(clean))
        };
        at_fault(&path, paired())?;
        let energy: f64 =
            noisy.iter().zip(&clean).map(|(noisy, clean)| squared_distance(noisy.values(), clean.values())).sum();
        (noisy, (energy / clean.iter().map(|set| set.values().len()).sum::<usize>() as f64).sqrt())
    } else {
        let sigma = sigma.unwrap_or(model.sigma());
        (
            clean
                .iter()
                .enumerate()
                .map(|(index, set)| with_noise(set, sigma, &mut stream(seed, Purpose::Probe, index + 1)))
                .collect(),
            sigma,
        )
    };
    ensure_positive("the noise level", sigma)?;

    let (is_image, files) = (clean[0].shape().is_image(), clean.len());
    let tuning = Sample { noisy: excerpts(&noisy), clean: Some(excerpts(&clean)), sigma };
    let mut methods: Vec<(String, Option<Dictionary>)> = vec![("model".into(), Some(model.dictionary_for(sigma)?))];
    for &prior in if is_image { &[Prior::Tv] } else { Prior::ALL } {
        let dictionary = prior.dictionary(clean[0].shape())?;
        methods.push((format!("tuned {prior}"), Some(dictionary.scaled(tune(&dictionary, &tuning)?)?)));
    }
    methods.push(("no denoising".into(), None));

    let header = if is_image { &["method", "loss", "psnr_db", "ssim"][..] } else { &["method", "loss", "gain_db"] };
    let (mut exact, mut shown, progress) = (Tidy::new(header), Tidy::new(header), Progress::new());
    let denoiser = tolerance.map_or(Denoiser::new(), |tolerance| Denoiser::new().tolerance(tolerance)).windows(true);
    for (index, (name, dictionary)) in methods.iter().enumerate() {
        // Each signal's loss, its noise's, and for an image its PSNR and SSIM.
        let mut scores: [Vec<f64>; 4] = Default::default();
        for (set, (noisy, clean)) in noisy.iter().zip(&clean).enumerate() {
            let solution = dictionary
                .as_ref()
                .map(|dictionary| at_fault(&clean_path, denoiser.denoise(dictionary, noisy)))
                .transpose()?;
            solution.iter().for_each(|solution| warn_if_unconverged(solution, "The score may be slightly off."));
            let estimate = solution.as_ref().map_or(noisy, |solution| &solution.denoised);
            scores[0].extend(vec![estimate.loss(clean)?; clean.count()]);
            scores[1].extend(vec![noisy.loss(clean)?; clean.count()]);
            if is_image {
                scores[2].push(psnr(estimate, clean, peak)?);
                scores[3].push(ssim(estimate, clean, peak)?);
            }
            progress.show(name, (index as f64 + (set + 1) as f64 / files as f64) / methods.len() as f64);
        }
        let [loss, zero_loss, psnr, ssim] = scores.map(|scores| mean(&scores));
        let gain = 10.0 * (zero_loss / loss).log10();
        exact.push(if is_image { row![name, loss, psnr, ssim] } else { row![name, loss, gain] });
        shown.push(if is_image {
            row![name, significant(loss), format!("{psnr:.3}"), format!("{ssim:.4}")]
        } else {
            row![name, significant(loss), format!("{gain:.2}")]
        });
    }
    drop(progress);
    out.map_or(Ok(()), |path| write_bytes(&path, exact.to_csv()))?;
    print(format!("σ = {}\n{}", significant(sigma), shown.to_text()))
}
