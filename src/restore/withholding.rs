//! Choosing a concave penalty's threshold by how well it predicts frequencies that are withheld. Without noise, Stein's
//! estimate tells nothing, and the threshold is all that matters.

use std::sync::Arc;

use rand::RngExt;

use super::{Degradation, Prescription, Scene, Sensing};
use crate::error::Result;
use crate::measurement::FourierMask;
use crate::random::{Purpose, stream};
use crate::signals::Shape;
use crate::tune::downhill;

const WITHHELD_SHARE: f64 = 0.1;
const FEWEST_WITHHELD: usize = 64;
/// No more scenes are looked at than it takes to have this many values.
const SEARCHED: usize = 1 << 17;
const RINGS: f64 = 64.0;

/// For each frequency, 0 if it is kept, and otherwise the unmeasured ones of its ring that it stands for.
fn withheld(mask: &FourierMask) -> Vec<f64> {
    let Shape { height, width, .. } = mask.shape;
    let distance = |index: usize, side: usize| index.abs_diff(side / 2) as f64 / side as f64;
    let ring = |at: usize| (RINGS * distance(at / width, height).hypot(distance(at % width, width))) as usize;
    let mut counts = vec![[0.0; 2]; RINGS as usize];
    mask.is_measured
        .iter()
        .enumerate()
        .for_each(|(at, &is_measured)| counts[ring(at)][usize::from(is_measured)] += 1.0);
    let (mut worths, mut random) = (vec![0.0; mask.shape.size()], stream(0, Purpose::HeldOut, 0));
    // A frequency tells its opposite, so the two go together.
    let pairs = (0..mask.shape.size()).map(|at| mask.places([at / width, at % width]));
    for pair in pairs.filter(|[own, opposite]| own < opposite && random.random_bool(WITHHELD_SHARE)) {
        let [unmeasured, measured] = counts[ring(pair[0])];
        // The dense centre holds most of the signal, and is nothing like what must be guessed.
        for at in pair.into_iter().filter(|&at| mask.is_measured[at] && unmeasured > 0.5 * measured) {
            worths[at] = unmeasured / measured;
        }
    }
    worths
}

/// The factor on the threshold. `at` gives the prescription for one, and `progress` hears the share that is done.
pub(crate) fn best_threshold(
    mask: &FourierMask,
    scenes: &[Scene],
    at: impl Fn(f64) -> Result<Prescription>,
    progress: &dyn Fn(f64),
) -> Result<f64> {
    let worths = withheld(mask);
    if worths.iter().filter(|&&worth| worth > 0.0).count() < FEWEST_WITHHELD {
        return Ok(1.0);
    }
    let is_measured = mask.is_measured.iter().zip(&worths).map(|(&is_measured, &worth)| is_measured && worth == 0.0);
    let sensing = Sensing::Fourier(Arc::new(FourierMask { shape: mask.shape, is_measured: is_measured.collect() }));
    let stride = (scenes.len() * mask.shape.size()).div_ceil(SEARCHED).min(scenes.len());
    let (wholes, mut parts) = (Vec::from_iter(scenes.iter().skip(stride / 2).step_by(stride)), Vec::new());
    for whole in &wholes {
        let fewer = Degradation { sensing: sensing.clone(), ..whole.degradation.clone() };
        parts.extend(Scene::each_of(&fewer, &whole.measured)?);
    }
    let left = std::cell::Cell::new(1.0);
    let loss = |octaves: f64| {
        let (estimates, mut sum) = (at(octaves.exp2())?.restore(&parts, &|_| {})?.denoised, f64::MIN_POSITIVE);
        let predictions = wholes[0].degradation.measure(&estimates)?;
        for (whole, predicted) in wholes.iter().zip(predictions.iter()) {
            let squares = predicted.iter().zip(whole.measured.values()).map(|(a, b)| (a - b).powi(2));
            let terms = squares.zip(whole.weights()).enumerate();
            sum += terms.map(|(at, (square, weight))| worths[at / 2] * weight * square).sum::<f64>();
        }
        left.set(0.7 * left.get());
        progress(1.0 - left.get());
        Ok(sum.ln())
    };
    Ok(downhill(loss, 0.0, None, 0.75, -1.0..=1.0)?.exp2())
}
