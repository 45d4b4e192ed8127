//! The level of the noise on a matrix's measurements, which have no neighbours to show it.
//!
//! At the strength that predicts held-out rows best, a row's residual is `1 − h` times what it would be if the row were
//! held out, for its leverage `h`. The mean product of the two estimates σ² (Craven and Wahba 1979, Numer. Math. 31).

use super::search::Search;
use super::{Degradation, Scene};
use crate::error::{Result, ensure};
use crate::measurement::SensingMatrix;
use crate::signals::{Signals, mean};

const FOLDS: usize = 10;
/// No more folds or signals are solved than it takes to hold out this many values.
const HELD_OUT: usize = 512;

pub(super) fn sigma_by_folds(sensing: &SensingMatrix, scenes: &[Scene], search: &Search<'_>) -> Result<f64> {
    let rows = sensing.matrix.nrows();
    ensure!(rows >= FOLDS, "{rows} measurements are too few to show their noise; give sigma, or lambda for a prior");
    let (mut parts, mut wholes) = (Vec::new(), Vec::new());
    let wanted = (HELD_OUT * FOLDS).div_ceil(rows);
    for fold in 0..FOLDS.min(wanted) {
        let kept = Vec::from_iter((0..rows).filter(|row| row % FOLDS != fold));
        let fewer = Degradation::matrix(SensingMatrix::new(sensing.matrix.select_rows(&kept), sensing.shape)?);
        for scene in scenes.iter().skip(fold % scenes.len()).step_by((scenes.len() * FOLDS).div_ceil(wanted.max(FOLDS)))
        {
            let cut = |signals: &Signals| signals.gathered(&[0], &kept);
            let weights = scene.degradation.weights.as_ref().map(cut);
            let part = Degradation { weights, range: scene.degradation.range, ..fewer.clone() };
            parts.extend(Scene::each_of(&part, &cut(&scene.measured))?);
            wholes.push((scene, fold));
        }
    }
    // Without noise the errors would fall without end.
    let floor = (1e-6 * mean(&Vec::from_iter(scenes[0].measured.values().iter().map(|y| y * y)))).max(1e-300);
    let judge = |estimates: &[Signals]| {
        let mut squares = [Vec::new(), Vec::new()];
        for (&(scene, fold), estimate) in wholes.iter().zip(estimates) {
            let predicted = scene.degradation.measure(estimate)?;
            for (row, weight) in scene.weights().into_iter().enumerate().filter(|(_, weight)| *weight > 0.0) {
                squares[usize::from(row % FOLDS == fold)]
                    .push(weight * (predicted.values()[row] - scene.measured.values()[row]).powi(2));
            }
        }
        let [fitted, held_out] = squares.map(|squares| mean(&squares));
        Ok(((held_out + floor).ln(), (fitted.sqrt() * held_out.sqrt()).sqrt()))
    };
    Ok(search.run(&parts, judge)?.1)
}
