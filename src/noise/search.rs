//! Finding the noise of some observations: which of its parts to look for, and the order in which they are found.
//!
//! ```text
//! spikes → growth with the level → stabilise → spikes again → level and correlation
//! ```

use std::borrow::Cow;

use super::image::{
    has_enough_patches, lowered_if_skewed, lowered_without_flat_areas, sigma_of_white_blocks, spread_of_blocks,
};
use super::model::{NoiseModel, sigma_at_middle_scales};
use super::network::estimate_by_network;
use super::outliers::Outliers;
use super::series::SeriesStatistics;
use super::shot::{Evidence, GivenShotNoise, ShotNoise};
use super::sigma::{sigma_by_plane, sigma_of};
use crate::observation::{Observation, bright_patches, sample_observations};
use crate::series::TimeGrid;
use crate::signals::{Shape, mean, median, quantile};

/// The noise of an image is white if the estimate that assumes so is at least this fraction of the network's, and the
/// network finds less than this correlation.
const MIN_WHITE_FRACTION: f64 = 0.8;
const MAX_WHITE_CORRELATION: f64 = 0.2;
/// The network errs on few blocks. So in a small image this fraction is enough, if a quarter of it varies by hardly more than
/// that estimate.
const MIN_WHITE_FRACTION_IF_FLAT: f64 = 0.6;
const MAX_SMALL_PIXELS: usize = 100 * 100;
/// Texture raises the estimate that assumes white noise, so it may be at most this multiple of the network's.
const MAX_WHITE_FACTOR: f64 = 1.1;
/// The largest correlation that is reported for an image. The network has seen little beyond it.
const MAX_IMAGE_CORRELATION: f64 = 0.8;
/// What grew with the level was signal and not noise if, once stabilised, it has less than this fraction of its σ.
const MIN_STABILISED_FRACTION: f64 = 0.7;
/// A background is dark if stabilising leaves it less than this fraction of the full variance.
const MAX_BACKGROUND_VARIANCE: f64 = 0.8;
/// The size and the number of the patches in whose brighter half that is measured. A dark background may have hardly any noise.
const BRIGHT_PATCH: Shape = Shape::image(32, 32);
const BRIGHT_PATCHES: usize = 256;
/// The most values of an image that are copied for an estimate, and the side of the parts that they come in.
const MAX_IMAGE_VALUES: usize = 1 << 22;
const IMAGE_PART: Shape = Shape::image(128, 128);

/// Whether a part of the noise model is used.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sought {
    No,
    IfClear,
    Yes,
}

#[derive(Clone, Copy)]
pub(crate) struct NoiseSearch {
    pub shot: Sought,
    pub correlation: Sought,
    pub spikes: bool,
    pub given_shot: GivenShotNoise,
    pub given_sigma: Option<f64>,
    pub given_correlation: Option<f64>,
}

/// Observations whose noise has been given one level, with their spikes.
pub(crate) struct Stabilised<'a> {
    pub observations: Cow<'a, [Observation]>,
    pub spikes: Outliers,
    /// The model by which they were stabilised, if any, with the noise that is left.
    pub shot: Option<(ShotNoise, NoiseModel)>,
}

/// The noise of observations that are stabilised and have no spikes.
pub(crate) struct NoiseLevel {
    pub noise: NoiseModel,
    /// Whether the usual estimate for white noise stands.
    pub is_usual: bool,
    /// For colour images, that estimate in the brightness and the two colour differences.
    pub by_plane: Option<[f64; 3]>,
}

impl NoiseSearch {
    pub const WHITE: Self = Self {
        shot: Sought::No,
        correlation: Sought::No,
        spikes: false,
        given_shot: GivenShotNoise { gain: None, offset: None, read_sigma: None },
        given_sigma: None,
        given_correlation: None,
    };
    pub const AUTOMATIC: Self =
        Self { shot: Sought::IfClear, correlation: Sought::IfClear, spikes: true, ..Self::WHITE };

    /// Stabilises local observations, each of which has its time grid, and finds their spikes.
    pub fn stabilise<'a>(self, observations: &'a [Observation], grids: &[TimeGrid]) -> Stabilised<'a> {
        let no_spikes = || Outliers::none(observations.len());
        // Spikes would pass for single counts of a large gain.
        let is_screened = self.spikes || self.shot != Sought::No;
        let spikes = if is_screened { Outliers::isolated(observations, grids) } else { no_spikes() };
        let shot =
            (self.shot != Sought::No).then(|| self.shot_noise(&spikes.left_out_of(observations, grids))).flatten();
        let Some((model, _)) = shot else {
            return Stabilised {
                observations: observations.into(),
                spikes: if self.spikes { spikes } else { no_spikes() },
                shot,
            };
        };
        let stabilised = Vec::from_iter(observations.iter().zip(grids).map(|(one, grid)| model.stabilised(one, grid)));
        let spikes = if self.spikes { Outliers::isolated(&stabilised, grids) } else { no_spikes() };
        Stabilised { observations: stabilised.into(), spikes, shot }
    }

    fn shot_noise(self, inputs: &[Observation]) -> Option<(ShotNoise, NoiseModel)> {
        let (shape, is_known) = (inputs[0].shape(), self.shot == Sought::Yes);
        let (model, evidence) = if is_known {
            (ShotNoise::fit(inputs, self.given_shot), Evidence::Conclusive)
        } else {
            ShotNoise::find(inputs)?
        };
        let parts = if shape.is_image() {
            bright_patches(inputs, BRIGHT_PATCH, BRIGHT_PATCHES).into()
        } else {
            Cow::Borrowed(inputs)
        };
        let mut left = self.level(&Vec::from_iter(parts.iter().map(|part| model.transformed(part)))).noise;
        let fraction = left.sigma / model.gain.sqrt();
        // The fit saw only the highest frequencies, of which correlated noise has less than its share. So correlated noise is
        // stronger than the fit says, and a correlation of weaker noise is that of sparse counts.
        if shape.is_image()
            && fraction < 1.0
            && self.correlation == Sought::IfClear
            && self.given_shot.gain.is_none_or(|_| fraction < MIN_STABILISED_FRACTION)
        {
            left.correlation = 0.0;
        }
        // A camera's tone curve has evened its noise out already, and the model for photographs expects what is left of it.
        if !is_known && shape.is_colour() && left.correlation > 0.0 {
            return None;
        }

        // Around small bright structures, the level that is found is that of their dark background, so it can confirm nothing.
        let has_dark_background =
            || shape.is_image() && quantile(model.stabilised_variances(inputs), 0.1) < MAX_BACKGROUND_VARIANCE;
        let is_certain =
            is_known || model.is_of_plain_counts() || (evidence == Evidence::Conclusive && has_dark_background());
        if !is_certain {
            let confirmed = fraction / mean(&model.stabilised_variances(&parts)).sqrt();
            let is_white_image = shape.is_image() && left.correlation == 0.0;
            if confirmed < MIN_STABILISED_FRACTION || (is_white_image && evidence == Evidence::Loose) {
                return None;
            }
            // Texture raises the line more than it does the estimate from patches, which is then the one to trust.
            if is_white_image && confirmed < 1.0 {
                return Some((model.times(confirmed), left));
            }
        }
        let is_underrated = left.correlation > 0.0 && fraction > 1.0 && self.given_shot.gain.is_none();
        Some((if is_underrated { model.times(fraction) } else { model }, left))
    }

    /// The level and the correlation of the noise of observations that lie on their time grids.
    pub fn level(self, inputs: &[Observation]) -> NoiseLevel {
        if let (Some(sigma), true) = (
            self.given_sigma,
            inputs[0].shape().is_image() && (self.given_correlation.is_some() || self.correlation == Sought::No),
        ) {
            let noise = NoiseModel::correlated(sigma, self.given_correlation.unwrap_or(0.0));
            return NoiseLevel { noise, is_usual: false, by_plane: None };
        }
        let mut level =
            if inputs[0].shape().is_image() { self.level_of_images(inputs) } else { self.level_of_series(inputs) };
        level.noise.sigma = self.given_sigma.unwrap_or(level.noise.sigma);
        level.noise.correlation = self.given_correlation.unwrap_or(level.noise.correlation);
        level.is_usual &= level.noise.correlation == 0.0;
        level
    }

    fn level_of_series(self, all: &[Observation]) -> NoiseLevel {
        let statistics = SeriesStatistics::of(all);
        let white = statistics.white();
        let noise = match self.correlation {
            Sought::No => white,
            sought => statistics.by_scale(sought == Sought::Yes, self.given_correlation),
        };
        NoiseLevel { noise, is_usual: noise.sigma == white.sigma, by_plane: None }
    }

    /// The estimate from the principal components of patches is the more precise, but holds only for white noise.
    fn level_of_images(self, images: &[Observation]) -> NoiseLevel {
        let shape = images[0].shape();
        let by_plane = shape.is_colour().then(|| sigma_by_plane(images));
        let in_brightness = by_plane.map_or_else(|| sigma_of(images), |[brightness, ..]| brightness);
        let white = by_plane.map_or(in_brightness, |sigmas| median(sigmas.into()));
        // The edges of an image that is otherwise exactly flat, such as a mask, would pass for correlated noise.
        let is_sought = self.correlation == Sought::Yes || (self.correlation == Sought::IfClear && in_brightness > 0.0);
        let grey = (is_sought && has_enough_patches(shape)).then(|| brightness(images));
        let Some((grey, found)) = grey.and_then(|grey| estimate_by_network(&grey).map(|found| (grey, found))) else {
            return NoiseLevel { noise: NoiseModel::white(white), is_usual: true, by_plane };
        };

        let level = found.level;
        let is_small = grey.iter().map(Observation::len).sum::<usize>() <= MAX_SMALL_PIXELS;
        let explains_flat_areas = || spread_of_blocks(&grey, 0.25).is_some_and(|spread| spread <= 1.05 * in_brightness);
        let is_white = (in_brightness >= MIN_WHITE_FRACTION * level && found.correlation < MAX_WHITE_CORRELATION)
            || (is_small && in_brightness >= MIN_WHITE_FRACTION_IF_FLAT * level && explains_flat_areas());
        if self.correlation == Sought::IfClear && (is_white || in_brightness >= level) {
            let cautious = lowered_without_flat_areas(&grey, white.min(MAX_WHITE_FACTOR * level));
            let sigma = sigma_of_white_blocks(&grey).map_or(cautious, |least| cautious.max(least.min(white)));
            return NoiseLevel { noise: NoiseModel::white(sigma), is_usual: sigma == white, by_plane };
        }
        let correlation = self.given_correlation.unwrap_or(found.correlation.clamp(0.0, MAX_IMAGE_CORRELATION));
        let sigma =
            lowered_if_skewed(&grey, lowered_without_flat_areas(&grey, level)) / sigma_at_middle_scales(correlation);
        NoiseLevel { noise: NoiseModel::correlated(sigma, correlation), is_usual: false, by_plane }
    }
}

/// Grey images as they are, and the brightness of colour ones, or of parts of them.
pub(crate) fn brightness(images: &[Observation]) -> Cow<'_, [Observation]> {
    if !images[0].shape().is_colour() {
        return images.into();
    }
    let of_image = |image: &Observation| {
        let [brightness, ..] = image.colour_planes(true);
        brightness
    };
    sample_observations(images, IMAGE_PART, MAX_IMAGE_VALUES).iter().map(of_image).collect()
}
