//! Treating a picture: in colour where a model allows it, and otherwise plane by plane.

use std::cell::OnceCell;

use super::denoising::{account, denoise, warn_of_hot_pixels, warn_of_uneven_noise};
use super::job::BYTES_A_PIXEL;
use super::{Job, Regulariser, Strength, Treatment, Voice, Watcher};
use crate::error::{Result, ensure};
use crate::io::{Layer, Picture, significant};
use crate::learn::Model;
use crate::memory::ensure_memory;
use crate::penalty::PenaltyKind;
use crate::restore::{Sensing, Tally};
use crate::signals::{Signals, median};
use crate::tune::{estimate_sigma_by_plane, is_even};

/// Under weak noise, fine texture raises the estimate of σ in the brightness up to about this many times.
const MOST_TEXTURE: f64 = 4.0;
const PLANE_LABELS: [&str; 3] = ["brightness: ", "first colour difference: ", "second colour difference: "];

/// The noise in brightness and the two colour differences, which is slow enough to find only once.
type PlaneSigmas = OnceCell<[f64; 3]>;

impl Regulariser {
    /// The built-in model for a grey image or for one plane.
    pub fn built_in(penalty: Option<PenaltyKind>) -> Self {
        Self::Model(if penalty == Some(PenaltyKind::L1) { Model::for_images() } else { Model::for_grey_images() })
    }
}

impl Job {
    /// Gives the band and the pixel of each outlier.
    pub(super) fn treat_picture(
        &self,
        picture: &mut Picture,
        voice: Voice<'_>,
        watcher: Watcher<'_>,
    ) -> Result<Vec<[usize; 2]>> {
        self.ensure_result_fits(picture, voice)?;
        ensure_memory(BYTES_A_PIXEL * picture.shape.size(), "denoise this image")?;
        // Scratches on a grey photograph are often marked in colour.
        let mask = self.mask.as_ref().filter(|mask| mask.slices().count() == 1);
        let layers = picture.layers_where(|pixel| mask.is_none_or(|mask| mask.values().get(pixel) != Some(&0.0)));
        let (area, mut outliers) = (picture.shape.size(), Vec::new());
        let tally = Tally::new(layers.len(), watcher);
        for &layer in &layers {
            let (band, watcher) = (if let Layer::Band(band) = layer { band } else { 0 }, tally.part());
            let label = if layers.len() > 1 && layer == Layer::Band(band) {
                format!("band {}: ", band + 1)
            } else {
                String::new()
            };
            let say = |gravity, text| (voice.say)(gravity, format!("{label}{text}"));
            let voice = Voice { say: &say, ..voice };
            let is_plain = self.is_plain() && !picture.has_gaps(layer);
            let (whole, sigmas) = ((!is_plain).then(|| picture.read(layer)), &OnceCell::new());
            let regulariser = match (&self.regulariser, layer, &whole) {
                (Some(chosen), ..) => chosen.clone(),
                (_, Layer::Colour, Some(whole)) => self.built_in_for(&self.masked(whole)?, sigmas, voice),
                (_, Layer::Colour, None) => self.built_in_for(&picture.excerpts_in_colour(), sigmas, voice),
                _ => Regulariser::built_in(self.strengths[0].penalty),
            };
            ensure!(
                layer == Layer::Colour || !regulariser.is_for_colour(),
                "the model is for colour images, but every pixel of this one is grey; use a grey model"
            );
            if let Some(whole) = whole {
                let treated = self.treat_with(&regulariser, &whole, voice, &watcher)?;
                picture.paint(layer, treated.signals.values());
                outliers.extend(treated.outliers.into_iter().map(|at| [band + at / area, at % area]));
            } else {
                self.denoise_layer(&regulariser, picture, layer, sigmas, voice)?;
            }
            watcher(1.0);
        }
        Ok(outliers)
    }

    /// Rounding and clipping to the picture's type must not wipe it out.
    pub(super) fn ensure_result_fits(&self, picture: &Picture, voice: Voice<'_>) -> Result<()> {
        let Some([least, most]) = picture.whole_numbers() else { return Ok(()) };
        let [low, high] = self.treatment.range;
        ensure!(
            low.max(least).ceil() <= high.min(most).floor(),
            "holds whole numbers from {least} to {most}, none of which is in {}; correct it, or write a .npy",
            voice.option("range")
        );
        let gain = if let Sensing::Blur(blur) = &self.degradation.sensing { blur.kernel.sum() } else { 1.0 };
        ensure!(
            (0.25..=4.0).contains(&gain),
            "holds whole numbers, which would lose most of a result that is divided by {}; give --normalise, or write a .npy",
            significant(gain)
        );
        Ok(())
    }

    /// In parts, so that a large picture takes little memory.
    fn denoise_layer(
        &self,
        regulariser: &Regulariser,
        picture: &mut Picture,
        layer: Layer,
        sigmas: &PlaneSigmas,
        voice: Voice<'_>,
    ) -> Result<()> {
        let (denoiser, given) = (self.denoiser, self.strengths[0]);
        if !regulariser.is_for_colour() {
            let mut labels = if layer == Layer::Colour { &PLANE_LABELS[..] } else { &[] }.iter().copied();
            return picture.map_planes(layer, |noisy| {
                let label = labels.next().unwrap_or_default();
                let say = |gravity, text| (voice.say)(gravity, format!("{label}{text}"));
                denoise(regulariser, denoiser, &noisy, &[given], Voice { say: &say, ..voice })
            });
        }
        let (excerpts, mut reports) = (picture.excerpts_in_colour(), Vec::new());
        let sigmas = *sigmas.get_or_init(|| estimate_sigma_by_plane(&excerpts));
        let estimate = matches!(regulariser, Regulariser::Model(_)).then(|| median(sigmas.into()));
        let (dictionary, used) =
            regulariser.at_strength(&excerpts, Strength { sigma: given.sigma.or(estimate), ..given })?;
        warn_of_uneven_noise(sigmas, given, voice);
        warn_of_hot_pixels(&excerpts, &[used], voice);
        let shape = excerpts.shape();
        drop(excerpts);
        picture.map_colours(|band| {
            let solution = denoiser.denoise(&dictionary, band)?;
            reports.extend(solution.reports);
            Ok(solution.denoised)
        })?;
        account(regulariser, denoiser, shape, (given, &[used]), &reports, Treatment::new(), voice)
    }

    /// The colour model is for one level of noise in all planes, which a camera's processing may have upset.
    fn built_in_for(&self, colours: &Signals, sigmas: &PlaneSigmas, voice: Voice<'_>) -> Regulariser {
        let given = self.strengths[0];
        if given.penalty == Some(PenaltyKind::L1) {
            return Regulariser::built_in(given.penalty);
        }
        let sigmas =
            given.sigma.map_or_else(|| *sigmas.get_or_init(|| estimate_sigma_by_plane(colours)), |sigma| [sigma; 3]);
        // Where values are missing, the planes have more to tell each other than their noise matters.
        if is_even(sigmas, MOST_TEXTURE) || self.mask.is_some() {
            return Regulariser::Model(Model::for_colour_images());
        }
        voice.note(format!(
            "brightness and the two colour differences have unequal noise (σ = {}), so the grey model takes each by itself",
            sigmas.map(significant).join(", ")
        ));
        Regulariser::built_in(given.penalty)
    }
}
