//! The one search in one variable. It works in octaves, that is, on the logarithm to base 2 of a factor such as λ.
//!
//! Each value of a loss costs one or more solves, and an estimated loss is noisy. So the search takes few, wide steps
//! downhill, and ends at the vertex of a parabola through its last three points, which also averages their noise.

use std::ops::RangeInclusive;

use crate::error::{Error, Result};
use crate::solve::Report;

/// The octaves from its first λ that a search may try.
pub(super) const OCTAVES: RangeInclusive<f64> = -12.0..=32.0;

pub(crate) struct LogSearch<Loss> {
    loss: Loss,
    /// Each point that has been tried, with its loss.
    tried: Vec<(f64, f64)>,
    /// A smaller fall in the loss is not worth a step, so that a plateau ends the search.
    min_improvement: f64,
}

impl<Loss: FnMut(f64) -> Result<f64>> LogSearch<Loss> {
    /// A search on a loss whose scale is about 1, such as a relative risk or a logarithm. It ignores a fall of 2e-4,
    /// which is under 0.001 dB.
    pub fn new(loss: Loss) -> Self {
        Self { loss, tried: Vec::new(), min_improvement: 2e-4 }
    }

    pub fn min_improvement(self, min_improvement: f64) -> Self {
        Self { min_improvement, ..self }
    }

    /// The loss at this point, which is computed only once.
    pub fn loss_at(&mut self, octaves: f64) -> Result<f64> {
        if let Some(&(_, loss)) = self.tried.iter().find(|(point, _)| *point == octaves) {
            return Ok(loss);
        }
        let loss = (self.loss)(octaves)?;
        self.tried.push((octaves, loss));
        Ok(loss)
    }

    /// The best of these points, which are tried in turn until `is_done` holds for the lowest loss and the latest one.
    pub fn scan(&mut self, points: impl IntoIterator<Item = f64>, is_done: impl Fn(f64, f64) -> bool) -> Result<f64> {
        let (mut best, mut lowest) = (0.0, f64::INFINITY);
        for octaves in points {
            let loss = self.loss_at(octaves)?;
            if loss < lowest - self.min_improvement {
                (best, lowest) = (octaves, loss);
            }
            if is_done(lowest, loss) {
                break;
            }
        }
        Ok(best)
    }

    /// Walks downhill from `start` with each step size in turn, and stops at the first step outside `bounds`.
    pub fn descend(&mut self, start: f64, steps: &[f64], bounds: RangeInclusive<f64>) -> Result<f64> {
        let mut centre = start;
        for &step in steps {
            let mut here = self.loss_at(centre)?;
            let mut below = self.loss_at(centre - step)?;
            let mut above = self.loss_at(centre + step)?;
            while bounds.contains(&centre) && below.min(above) < here - self.min_improvement {
                if above <= below {
                    centre += step;
                    (below, here, above) = (here, above, self.loss_at(centre + step)?);
                } else {
                    centre -= step;
                    (below, here, above) = (self.loss_at(centre - step)?, below, here);
                }
            }
            let curvature = below + above - 2.0 * here;
            if curvature > 0.0 {
                centre += step * (0.5 * (below - above) / curvature).clamp(-0.5, 0.5);
            }
        }
        Ok(centre)
    }
}

/// Fails if a solve that a choice would rest on, at this λ, did not converge.
pub(crate) fn ensure_converged(report: Report, lambda: f64) -> Result<()> {
    if !report.status.fell_short() {
        return Ok(());
    }
    Err(Error::Unconverged(format!(
        "λ cannot be chosen, because the solve at λ = {lambda:.3e} did not converge ({}, at a relative gap of {:.1e}); take out any extreme values, or give λ yourself, and the threshold of any concave penalty",
        report.status,
        report.relative_gap()
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_walk_finds_a_lopsided_valley_on_either_side_and_stops_on_a_plateau() {
        let descend =
            |loss: &dyn Fn(f64) -> f64| LogSearch::new(|x| Ok(loss(x))).descend(0.0, &[1.0, 1.0 / 3.0], OCTAVES);
        for lowest in [-7.3, 0.2, 11.6] {
            let found = descend(&|x| 0.3 + 0.01 * ((x - lowest).exp() - (x - lowest))).unwrap();
            assert!((found - lowest).abs() < 0.03);
        }
        assert!((3.0..5.0).contains(&descend(&|x| 0.5 - 0.1 * x.min(3.0)).unwrap()));
    }

    #[test]
    fn a_scan_passes_a_local_minimum_and_ends_when_told() {
        let losses = [0.9, 0.5, 0.6, 0.2, 0.8, 0.0];
        let mut search = LogSearch::new(|x: f64| Ok(losses[x as usize]));
        assert_eq!(search.scan((0..6).map(f64::from), |lowest, latest| latest > lowest + 0.5).unwrap(), 3.0);
    }
}
