//! How large an error a restoration can be expected to work against. A prior that was made for denoising is set as if
//! for noise of that level, and the misfit then counts as much more as the real noise is weaker.

use super::readings::sigma_around_gaps;
use super::{Scene, Sensing, Symmetry};
use crate::error::Result;
use crate::measurement::{BoundMeasurement, Measurement};
use crate::series::Track;
use crate::signals::{Shape, Signals, dot, largest_magnitude, mean, median};
use crate::tune::Clues;

/// The error, over the signal's local contrast, where a measurement loses nearly all detail.
const ERROR_IN_CONTRAST: f64 = 1.1;
/// The least σ, over that error. A smaller one would only slow the solve.
const LEAST_SIGMA: f64 = 0.01;
/// The sides of the blocks, of an image and of a series, within which contrast is measured.
const BLOCKS: [usize; 2] = [16, 128];

#[derive(Clone, Copy)]
pub(crate) struct Levels {
    /// Of the measured values, raised to the least that a solve takes.
    pub sigma: f64,
    /// In the signal's units.
    pub error: f64,
    /// That of the noise alone.
    pub noise: f64,
    pub is_noiseless: bool,
}

impl Levels {
    /// Whether noise is nearly all that is wrong.
    pub fn is_denoising(self) -> bool {
        self.error < 1.2 * self.noise
    }

    pub fn of(scenes: &[Scene], sigma: f64) -> Result<Self> {
        let Scene { degradation, measured, .. } = &scenes[0];
        let squared_norm = match &degradation.sensing {
            Sensing::Blur(blur) => blur.kernel.abs().sum().powi(2),
            _ if degradation.is_identity() => 1.0,
            _ => BoundMeasurement::new(degradation, measured)?.squared_norm.unwrap_or(1.0),
        };
        let gain = (usual_weight(&scenes[0]) * squared_norm).sqrt();
        let some = || scenes.iter().step_by(scenes.len().div_ceil(64));
        let [contrast, lost] = [contrast, lost_share].map(|of| mean(&Vec::from_iter(some().map(of))));
        let detail = (contrast.powi(2) - (sigma / gain).powi(2)).max(0.0).sqrt();
        // A signal that is flat and noiseless has no scale, and any will do.
        let least = (1e-9 * largest_magnitude(scenes[0].guess.values())).max(1e-30);
        let error = (sigma / gain).hypot(ERROR_IN_CONTRAST * lost.sqrt() * detail).max(least);
        let noise = (sigma / gain).max(LEAST_SIGMA * error);
        Ok(Self { sigma: sigma.max(noise * gain), error, noise, is_noiseless: noise > sigma / gain })
    }
}

/// The level of the noise on the measured values. Those of a matrix are in no order that would show it.
pub(crate) fn sigma_of(scenes: &[Scene]) -> f64 {
    let (Scene { degradation, measured, .. }, shape) = (&scenes[0], scenes[0].measured.shape());
    let some = scenes.iter().step_by((scenes.len() * measured.length()).div_ceil(1 << 23));
    match &degradation.sensing {
        Sensing::Matrix(_) => 0.0,
        Sensing::Fourier(mask) => {
            median(some.map(|scene| Symmetry::of(mask, scene.readings().values()).sigma).collect())
        }
        _ if shape.is_image() => {
            let readings = some.flat_map(|scene| scene.readings().into_values());
            sigma_around_gaps(&Signals::trusted(shape, readings.collect())) * usual_weight(&scenes[0]).sqrt()
        }
        _ => Clues::of(&Vec::from_iter(some.map(track))).white().sigma,
    }
}

fn track(Scene { degradation, measured, .. }: &Scene) -> Track {
    let weights = degradation.weights.as_ref().map(|weights| weights.values().to_vec());
    Track::new(measured.values().to_vec(), weights, None)
}

fn usual_weight(scene: &Scene) -> f64 {
    scene.degradation.weights.as_ref().map_or(1.0, |_| Track::usual_weight(&[track(scene)]))
}

/// The mean over blocks of the first guess's standard deviation.
fn contrast(Scene { guess, .. }: &Scene) -> f64 {
    let Shape { height, width, .. } = guess.shape();
    let (side, mut deviations) = (BLOCKS[usize::from(height == 1)], Vec::new());
    for band in guess.slices().flat_map(|plane| plane.chunks(side * width)) {
        for first in (0..width).step_by(side) {
            let block =
                Vec::from_iter(band.chunks(width).flat_map(|row| &row[first..width.min(first + side)]).copied());
            let level = mean(&block);
            deviations.push(mean(&Vec::from_iter(block.iter().map(|value| (value - level).powi(2)))).sqrt());
        }
    }
    // Blocks that are flat, as the background of a scan is, have nothing to restore.
    dot(&deviations, &deviations) / deviations.iter().sum::<f64>().max(f64::MIN_POSITIVE)
}

/// The share of a white signal's power that the measurement loses. A wide hole counts only along its edge.
fn lost_share(Scene { degradation, .. }: &Scene) -> f64 {
    let beside_gaps = degradation.weights.as_ref().map_or(0.0, |weights| {
        let known = || weights.values().windows(2).filter(|pair| pair[0] > 0.0);
        known().filter(|pair| pair[1] == 0.0).count() as f64 / known().count().max(1) as f64
    });
    let kept = match &degradation.sensing {
        Sensing::Direct => 1.0,
        Sensing::Blur(blur) => (&blur.kernel / blur.kernel.abs().sum()).norm_squared(),
        Sensing::Fourier(mask) => mean(&Vec::from_iter(mask.is_measured.iter().map(|&known| f64::from(known)))),
        Sensing::Matrix(_) => 0.0,
    };
    // Lone gaps are easy to fill, so few count for less than their share.
    (1.0 - kept * (1.0 - (2.0 * beside_gaps * beside_gaps).min(beside_gaps))).max(0.0)
}
