//! A walk over strengths, on some scenes. Each strength's solves go on from those of the nearest one before.

use std::cell::RefCell;

use super::{Inverter, Scene};
use crate::error::Result;
use crate::measurement::Measurement;
use crate::parallel;
use crate::signals::{Signals, range};
use crate::solve::{Stop, WarmStart};
use crate::tune::{downhill, ensure_converged};

/// The rounds of a concave penalty that settle it after a change of strength.
const WARM_ROUNDS: usize = 3;

pub(super) struct Search<'a> {
    pub inverter: Inverter<'a>,
    /// That of the inverter's prior.
    pub lambda: f64,
    /// In octaves.
    pub stride: f64,
    pub progress: &'a dyn Fn(f64),
}

struct Attempt<T> {
    octaves: f64,
    finding: T,
    starts: Vec<WarmStart>,
}

impl Search<'_> {
    /// `judge` gives a risk for the scenes' estimates, and any other finding. The result is the best factor on the
    /// prior, and the finding nearest to it.
    pub fn run<T: Copy>(&self, scenes: &[Scene], judge: impl Fn(&[Signals]) -> Result<(f64, T)>) -> Result<(f64, T)> {
        let tried = RefCell::new(Vec::<Attempt<T>>::new());
        let nearest = |tried: &[Attempt<T>], octaves: f64| {
            let distance = |index: usize| (tried[index].octaves - octaves).abs();
            (0..tried.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b)))
        };
        let risk = |octaves: f64| {
            let mut tried = tried.borrow_mut();
            let before = nearest(&tried, octaves).map(|index| (tried[index].octaves, &tried[index].starts[..]));
            let (estimates, starts) = solve_all(self, scenes, octaves, before)?;
            let (risk, finding) = judge(&estimates)?;
            tried.push(Attempt { octaves, finding, starts });
            (self.progress)(1.0 - 0.7_f64.powi(tried.len() as i32));
            // The walk goes on from either end of what it has tried, and the duals are large.
            let ends = range(tried.iter().map(|attempt| attempt.octaves));
            tried.iter_mut().filter(|attempt| !ends.contains(&attempt.octaves)).for_each(|inner| inner.starts.clear());
            Ok(risk)
        };
        let best = downhill(risk, 0.0, None, self.stride, -12.0..=24.0)?;
        let tried = tried.into_inner();
        Ok((best.exp2(), tried[nearest(&tried, best).unwrap_or(0)].finding))
    }
}

fn solve_all(
    &Search { inverter, lambda, .. }: &Search<'_>,
    scenes: &[Scene],
    octaves: f64,
    before: Option<(f64, &[WarmStart])>,
) -> Result<(Vec<Signals>, Vec<WarmStart>)> {
    let solve = |(index, scene): (usize, &Scene)| {
        let shape = scene.degradation.signal_shape(scene.measured.shape())?;
        let mut problem = (inverter.prior)(shape)?.times(octaves.exp2()).measurement(scene.degradation.clone());
        let mut start = match before.and_then(|(earlier, starts)| Some((earlier, starts.get(index)?))) {
            Some((earlier, start)) => {
                problem
                    .penalty
                    .weight_function
                    .iter_mut()
                    .for_each(|weight_function| weight_function.rounds = weight_function.rounds.min(WARM_ROUNDS));
                WarmStart { tau: start.tau * (earlier - octaves).exp2(), ..start.clone() }
            }
            None => problem.warm_start_at(shape, scene.start(), inverter.error)?,
        };
        let report = problem.invert(&scene.measured, inverter.stop, &mut start, &|_| {})?;
        if matches!(inverter.stop, Stop::Gap { .. }) {
            ensure_converged(report, lambda * octaves.exp2())?;
        }
        Ok((Signals::trusted(shape, start.estimate.clone()), start))
    };
    Ok(parallel::try_map(scenes.iter().enumerate(), solve)?.into_iter().unzip())
}
