//! Choosing the strength of a restoration by how well it would predict a fresh measurement.
//!
//! The freedom `tr(A ∂ŵ/∂y)` comes from a second solve, on measurements that are moved along random signs (Ramani et
//! al. 2012, IEEE Trans. Image Process. 21).

use super::search::Search;
use super::{Inverter, Scene, Sensing};
use crate::error::Result;
use crate::linear::combine;
use crate::random::signs;
use crate::signals::{Shape, Signals};
use crate::tune::places_of_pieces;

/// The measured values that are looked at: a quarter of them, but within these counts.
const SEARCHED: [usize; 2] = [1 << 14, 1 << 16];
/// Fewer are repeated, each time with other signs.
const FEWEST_PROBED: usize = 1 << 10;
/// The second solve's step, in σ. It is long, so that the solves' own errors do not count.
const NUDGE: f64 = 0.5;

/// The factor on the search's prior at which Stein's estimate is least.
pub(super) fn best_factor(scenes: &[Scene], sigma: f64, search: &Search<'_>) -> Result<f64> {
    let probes = probes(&excerpts(scenes, search.inverter), sigma);
    let judge = |estimates: &[Signals]| {
        let [mut known, mut risk] = [0.0; 2];
        for ([scene, moved], [estimate, followed]) in probes.as_chunks().0.iter().zip(estimates.as_chunks().0) {
            let [fit, followed] =
                [scene.degradation.measure(estimate)?, scene.degradation.measure(followed)?].map(Signals::into_values);
            let (y, moved) = (scene.measured.values(), moved.measured.values());
            for (at, weight) in scene.weights().into_iter().enumerate() {
                let response = (moved[at] - y[at]) * (followed[at] - fit[at]) / (NUDGE * NUDGE);
                known += f64::from(weight > 0.0);
                risk += weight * ((fit[at] - y[at]).powi(2) + 2.0 * response);
            }
        }
        Ok((risk / known / (sigma * sigma), ()))
    };
    if probes.is_empty() { Ok(1.0) } else { Ok(search.run(&probes, judge)?.0) }
}

/// Evenly spread scenes, or parts of them.
fn excerpts(scenes: &[Scene], inverter: Inverter<'_>) -> Vec<Scene> {
    let (Scene { degradation, measured, .. }, count) = (&scenes[0], scenes.len());
    let whole = measured.shape();
    let wanted = (count * whole.size() / 4).clamp(SEARCHED[0], SEARCHED[1]);
    let reach =
        if let Sensing::Blur(blur) = &degradation.sensing { blur.kernel.nrows().max(blur.kernel.ncols()) } else { 0 };
    let side = if whole.planes > 3 { 24 } else { 64 };
    let piece =
        whole.within(whole.with_side(if whole.is_image() { side.max(3 * reach) } else { 2048.max(16 * reach) }));
    let mut some = if inverter.filters.is_none() || !degradation.is_local() || whole.size() <= 2 * piece.size() {
        scenes.iter().step_by((count * whole.size()).div_ceil(wanted)).cloned().collect()
    } else {
        let part = |[scene, row, column]: [usize; 3]| {
            scenes[scene].part(&Vec::from_iter(row..row + piece.height), &Vec::from_iter(column..column + piece.width))
        };
        Vec::from_iter(places_of_pieces(count, whole, piece, wanted.max(4 * piece.size())).map(part))
    };
    some.retain(|scene| !scene.is_blank());
    some
}

/// Each scene as it is, and then moved.
fn probes(scenes: &[Scene], sigma: f64) -> Vec<Scene> {
    let length = scenes.first().map_or(1, |scene| scene.measured.length());
    let count = scenes.len() * FEWEST_PROBED.div_ceil(length * scenes.len().max(1)).min(8);
    let signs = signs(&Signals::trusted(Shape::series(length), vec![0.0; length * count]));
    let pair = |(scene, signs): (&Scene, &[f64])| {
        let spreads =
            combine(signs, &scene.weights(), |sign, weight| if weight > 0.0 { sign / weight.sqrt() } else { 0.0 });
        let moved = combine(scene.measured.values(), &spreads, |y, spread| y + NUDGE * sigma * spread);
        [scene.clone(), Scene { measured: Signals::trusted(scene.measured.shape(), moved), ..scene.clone() }]
    };
    scenes.iter().cycle().zip(signs.iter()).flat_map(pair).collect()
}
