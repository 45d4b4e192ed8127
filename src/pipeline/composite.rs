//! Colour images whose planes are the channels of a fluorescence microscope, and so are denoised as three grey images.

use super::{Fitted, Noise, Options, Outcome, Strength};
use crate::error::Result;
use crate::noise::is_composite;
use crate::observation::Observation;
use crate::progress::{Progress, SplitProgress};

impl Options {
    /// Whether these are such images, and the user has left both the noise and the regulariser open.
    pub(super) fn are_composites(&self, given: Strength, images: &[Observation]) -> bool {
        let is_open = self.regulariser.is_automatic() && self.noise_kind(given) == Noise::Auto;
        is_open
            && given.lambda.or(given.sigma).is_none()
            && !self.always_shares
            && images[0].shape().is_colour()
            && images.iter().all(|image| image.is_direct() && !image.is_blank())
            && self.compares_neighbours(images)
            && is_composite(images)
    }

    pub(super) fn run_composites(
        &self,
        images: &[Observation],
        given: Strength,
        progress: Progress<'_>,
    ) -> Result<Outcome> {
        let progress = SplitProgress::new(images.len(), progress);
        let mut outcome = Outcome { is_composite: true, ..Outcome::default() };
        for image in images {
            let mut planes = self.run_groups(&image.colour_planes(false), 1, &|_, _| given, &progress.part())?;
            let join = |mut whole: Fitted, plane: Fitted| {
                let before = whole.denoised.len();
                whole.outliers.extend(plane.outliers.iter().map(|pixel| before + pixel));
                whole.denoised.extend(plane.denoised);
                whole.symptoms.extend(plane.symptoms);
                whole.symptoms.dedup();
                Fitted { report: whole.report.join(plane.report), ..whole }
            };
            planes.signals = Vec::from_iter(std::mem::take(&mut planes.signals).into_iter().reduce(join));
            outcome.append(planes);
        }
        Ok(outcome)
    }
}
