//! Denoising a picture: in colour where a model allows it, and otherwise plane by plane.

use super::denoising::{account, denoise, warn_of_uneven_noise};
use super::{Regulariser, Strength, Treatment, Voice};
use crate::error::{Result, ensure};
use crate::io::{Picture, significant};
use crate::learn::Model;
use crate::penalty::PenaltyKind;
use crate::solve::Denoiser;
use crate::tune::{estimate_sigma_by_plane, is_even};

/// Under weak noise, fine texture raises the estimate of σ in the brightness up to about this many times.
const MOST_TEXTURE: f64 = 4.0;
const PLANE_LABELS: [&str; 3] = ["brightness: ", "first colour difference: ", "second colour difference: "];

impl Regulariser {
    /// The built-in model for a grey image or for one plane.
    pub fn built_in(penalty: Option<PenaltyKind>) -> Self {
        Self::Model(if penalty == Some(PenaltyKind::L1) { Model::for_images() } else { Model::for_grey_images() })
    }
}

/// Without a regulariser, it takes the built-in model that suits the picture.
pub(crate) fn denoise_picture(
    chosen: Option<Regulariser>,
    denoiser: Denoiser,
    picture: &mut Picture,
    given: Strength,
    voice: Voice<'_>,
) -> Result<()> {
    let regulariser = chosen.unwrap_or_else(|| built_in_for(picture, given, voice));
    if !regulariser.is_for_colour() {
        let mut labels = if picture.is_in_colour() { &PLANE_LABELS[..] } else { &[] }.iter().copied();
        return picture.map_planes(|noisy| {
            let label = labels.next().unwrap_or_default();
            let say = |gravity, text| (voice.say)(gravity, format!("{label}{text}"));
            denoise(&regulariser, denoiser, &noisy, &[given], Voice { say: &say, ..voice })
        });
    }
    ensure!(
        picture.is_in_colour(),
        "the model is for colour images, but every pixel of this one is grey; use a grey model"
    );
    let (excerpts, mut reports) = (picture.excerpts_in_colour(), Vec::new());
    let (dictionary, used) = regulariser.at_strength(&excerpts, given)?;
    warn_of_uneven_noise(&excerpts, given, voice);
    let shape = excerpts.shape();
    drop(excerpts);
    picture.map_colours(|band| {
        let solution = denoiser.denoise(&dictionary, band)?;
        reports.extend(solution.reports);
        Ok(solution.denoised)
    })?;
    account(&regulariser, denoiser, shape, (given, &[used]), &reports, Treatment::new(), voice)
}

/// The colour model is for one level of noise in all planes, which a camera's processing may have upset.
fn built_in_for(picture: &Picture, given: Strength, voice: Voice<'_>) -> Regulariser {
    if !picture.is_in_colour() || given.penalty == Some(PenaltyKind::L1) {
        return Regulariser::built_in(given.penalty);
    }
    let sigmas = given.sigma.map_or_else(|| estimate_sigma_by_plane(&picture.excerpts_in_colour()), |sigma| [sigma; 3]);
    if is_even(sigmas, MOST_TEXTURE) {
        return Regulariser::Model(Model::for_colour_images());
    }
    voice.note(format!(
        "brightness and the two colour differences have unequal noise (σ = {}), so the grey model takes each by itself",
        sigmas.map(significant).join(", ")
    ));
    Regulariser::built_in(given.penalty)
}
