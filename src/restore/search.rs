//! Choosing the strength of a restoration by how well it would predict a fresh measurement.
//!
//! The freedom `tr(A ∂ŵ/∂y)` comes from a second solve, on measurements that are moved along random signs (Ramani et
//! al. 2012, IEEE Trans. Image Process. 21). Each strength's solves go on from those of the nearest one before.

use std::cell::RefCell;

use rayon::prelude::*;

use super::{Inverter, Scene, Sensing, first_tau};
use crate::error::Result;
use crate::linear::combine;
use crate::measure::Measurement;
use crate::random::signs;
use crate::signals::{Shape, Signals};
use crate::solve::{Standing, Stop};
use crate::tune::{downhill, ensure_converged, places_of_pieces};

/// The measured values that are looked at: a quarter of them, but within these counts.
const SEARCHED: [usize; 2] = [1 << 14, 1 << 16];
/// Fewer are repeated, each time with other signs.
const FEWEST_PROBED: usize = 1 << 10;
/// The second solve's step, in σ. It is long, so that the solves' own errors do not count.
const NUDGE: f64 = 0.5;
/// The rounds of a concave penalty that settle it after a change of strength.
const WARM_ROUNDS: usize = 3;

#[derive(Clone, Copy)]
pub(crate) enum Criterion {
    /// Stein's estimate, for noise of this level.
    Stein(f64),
    /// Generalised cross-validation (Golub, Heath and Wahba 1979, Technometrics 21), which needs only a rough level.
    CrossValidation(f64),
}

/// The factor on the inverter's prior, and the σ that its residuals show. `stride` is in octaves.
pub(crate) fn search(
    scenes: &[Scene],
    inverter: Inverter<'_>,
    criterion: Criterion,
    stride: f64,
    progress: &dyn Fn(f64),
) -> Result<[f64; 2]> {
    let (Criterion::Stein(sigma) | Criterion::CrossValidation(sigma)) = criterion;
    let probes = Probes::new(excerpts(scenes, inverter), sigma);
    if probes.scenes.is_empty() {
        return Ok([1.0, sigma]);
    }
    let tried = RefCell::new(Vec::<Attempt>::new());
    let nearest = |tried: &[Attempt], octaves: f64| {
        (0..tried.len())
            .min_by(|&a, &b| (tried[a].octaves - octaves).abs().total_cmp(&(tried[b].octaves - octaves).abs()))
    };
    let risk = |octaves: f64| {
        let mut tried = tried.borrow_mut();
        let attempt = probes.attempt(inverter, octaves, nearest(&tried, octaves).map(|index| &tried[index]))?;
        let Attempt { residual, freedom, .. } = attempt;
        tried.push(attempt);
        progress(1.0 - 0.7_f64.powi(tried.len() as i32));
        // The walk goes on from either end of what it has tried, and the duals are large.
        let [lowest, highest] = crate::signals::range(tried.iter().map(|attempt| attempt.octaves));
        let inner = tried.iter_mut().filter(|attempt| ![lowest, highest].contains(&attempt.octaves));
        inner.for_each(|attempt| attempt.standings.clear());
        Ok(match criterion {
            Criterion::Stein(_) => residual / (sigma * sigma) + 2.0 * freedom,
            // It is less apt to fit the noise with the freedom raised (Kim and Gu 2004, J. R. Stat. Soc. B 66).
            Criterion::CrossValidation(_) => {
                (residual + 1e-3 * sigma * sigma).ln()
                    - 2.0 * (1.0 - 1.2 * freedom).max(0.01 * (1.01 - freedom).max(1e-3)).ln()
            }
        })
    };
    let best = downhill(risk, 0.0, None, stride, -12.0..=24.0)?;
    let tried = tried.into_inner();
    let shown =
        nearest(&tried, best).map(|index| (tried[index].residual / (1.0 - tried[index].freedom).max(0.05)).sqrt());
    Ok([best.exp2(), shown.unwrap_or(sigma)])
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
struct Probes {
    scenes: Vec<Scene>,
    sigma: f64,
}

/// What one strength came to, for each known value.
struct Attempt {
    octaves: f64,
    residual: f64,
    freedom: f64,
    standings: Vec<Standing>,
}

impl Probes {
    fn new(some: Vec<Scene>, sigma: f64) -> Self {
        let length = some.first().map_or(1, |scene| scene.measured.length());
        let count = some.len() * FEWEST_PROBED.div_ceil(length * some.len().max(1)).min(8);
        let signs = signs(&Signals::trusted(Shape::series(length), vec![0.0; length * count]));
        let pair = |(scene, signs): (&Scene, &[f64])| {
            let spreads = combine(
                signs,
                &weights_of(scene),
                |sign, weight| if weight > 0.0 { sign / weight.sqrt() } else { 0.0 },
            );
            let moved = combine(scene.measured.values(), &spreads, |y, spread| y + NUDGE * sigma * spread);
            [scene.clone(), Scene { measured: Signals::trusted(scene.measured.shape(), moved), ..scene.clone() }]
        };
        Self { scenes: some.iter().cycle().zip(signs.iter()).flat_map(pair).collect(), sigma }
    }

    fn attempt(&self, inverter: Inverter<'_>, octaves: f64, before: Option<&Attempt>) -> Result<Attempt> {
        let before = before.filter(|before| !before.standings.is_empty());
        let solve = |(index, scene): (usize, &Scene)| -> Result<(Vec<f64>, Standing)> {
            let shape = scene.degradation.signal_shape(scene.measured.shape())?;
            let mut problem = (inverter.prior)(shape)?.times(octaves.exp2()).measurement(scene.degradation.clone());
            let mut standing = match before {
                Some(before) => {
                    problem.charge.rule.iter_mut().for_each(|rule| rule.rounds = rule.rounds.min(WARM_ROUNDS));
                    let standing = before.standings[index].clone();
                    Standing { tau: standing.tau * (before.octaves - octaves).exp2(), ..standing }
                }
                None => Standing {
                    estimate: scene.start(),
                    duals: Vec::new(),
                    tau: first_tau(&problem, shape, inverter.error)?,
                },
            };
            let report = problem.invert(&scene.measured, inverter.stop, &mut standing, &|_| {})?;
            if matches!(inverter.stop, Stop::Gap { .. }) {
                ensure_converged(report, octaves.exp2())?;
            }
            let mut predicted = vec![0.0; scene.measured.length()];
            scene.degradation.apply(shape, &standing.estimate, &mut predicted);
            Ok((predicted, standing))
        };
        let solved = self.scenes.par_iter().enumerate().with_max_len(1).map(solve).collect::<Vec<_>>();
        let (predicted, standings): (Vec<_>, Vec<_>) = solved.into_iter().collect::<Result<_>>()?;
        let [mut known, mut residual, mut response] = [0.0; 3];
        for ([scene, moved], [fit, followed]) in self.scenes.as_chunks().0.iter().zip(predicted.as_chunks().0) {
            let (y, moved) = (scene.measured.values(), moved.measured.values());
            for (at, weight) in weights_of(scene).into_iter().enumerate() {
                known += f64::from(weight > 0.0);
                residual += weight * (fit[at] - y[at]).powi(2);
                response += weight * (moved[at] - y[at]) * (followed[at] - fit[at]);
            }
        }
        Ok(Attempt {
            octaves,
            residual: residual / known,
            freedom: response / (NUDGE * self.sigma).powi(2) / known,
            standings,
        })
    }
}

/// Zero at each value that is not measured.
fn weights_of(Scene { degradation, measured, .. }: &Scene) -> Vec<f64> {
    let weight = |at: usize| match &degradation.sensing {
        Sensing::Fourier(mask) if !mask.is_measured[at / 2] => 0.0,
        _ => degradation.weights.as_ref().map_or(1.0, |weights| weights.values()[at]),
    };
    (0..measured.length()).map(weight).collect()
}
