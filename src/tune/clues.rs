//! What series show of their noise.

use std::borrow::Cow;

use super::correlation::fit_variogram;
use super::disturbance::Disturbance;
use super::grain::Grain;
use super::robust::from_differences;
use crate::series::Track;

pub(crate) struct Clues<'a> {
    /// Without gaps and idle stretches, and dithered if they are coarsely rounded. None is empty.
    pub(super) tracks: Cow<'a, [Track]>,
    pub(super) grain: Grain,
}

impl<'a> Clues<'a> {
    pub fn of(tracks: &'a [Track]) -> Self {
        let grain = Grain::of(tracks);
        if tracks.iter().all(|track| grain.leaves_as_it_is(track)) {
            return Self { tracks: tracks.into(), grain };
        }
        let lively = tracks.iter().map(|track| grain.lively(track)).filter(|track| track.len() > 0);
        Self { tracks: grain.dithered(lively.collect()).into(), grain }
    }

    pub fn are_coarse(&self) -> bool {
        self.grain.step > 0.0
    }

    /// White noise of a level that is known.
    pub fn given(&self, sigma: f64) -> Disturbance {
        Disturbance { sigma, correlation: 0.0, dither: self.grain.dither() }
    }

    pub fn white(&self) -> Disturbance {
        let (seen, dither) = (from_differences(&self.tracks), self.grain.dither());
        let sigma = if self.are_coarse() { (seen * seen - dither * dither).max(0.0).sqrt() } else { seen };
        self.given(sigma.max(self.rounding_error()))
    }

    pub fn correlated(&self) -> Disturbance {
        let Some((sigma, correlation)) = fit_variogram(&self.tracks, self.grain.dither()) else { return self.white() };
        Disturbance { correlation, ..self.given(sigma.max(self.rounding_error())) }
    }

    /// That of a signal without any noise.
    fn rounding_error(&self) -> f64 {
        self.grain.step / 12f64.sqrt()
    }
}
