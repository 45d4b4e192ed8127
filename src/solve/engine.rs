//! Running the iterations on a whole batch, by the definition or by its twin.

use std::ops::Range;

use super::panel::Panel;
use super::twin::Twin;
use super::wavefront::Wavefront;
use super::{Batch, Parts, Precision, Report, Solution, panel_in_rounds, solve_signal};
use crate::operator::Float;
use crate::scalar::reals;
use crate::signals::Signals;

pub(crate) fn iterate(batch: &Batch<'_>) -> Solution {
    if let Some(wavefront) = Wavefront::new(batch) {
        return gather(batch, |signals| {
            let (denoised, reports): (Vec<_>, _) =
                signals.map(|signal| wavefront.solve(batch.noisy.signal(signal))).unzip();
            (denoised.concat(), reports)
        });
    }
    match (batch.runs_twin(), batch.precision) {
        (true, Precision::F32) => by_twin::<f32>(batch),
        (true, Precision::F64) => by_twin::<f64>(batch),
        (false, _) => by_definition(batch),
    }
}

fn by_twin<T: Float>(batch: &Batch<'_>) -> Solution {
    let twin = Twin::<T>::new(batch);
    gather(batch, |signals| {
        let solved = panel_in_rounds(&twin, signals, |mut panel| panel.solve(Panel::advance));
        (reals(&solved.denoised), solved.reports)
    })
}

fn by_definition(batch: &Batch<'_>) -> Solution {
    let parts = Parts::on_floats(batch);
    gather(batch, |signals| {
        let solved = signals.map(|signal| solve_signal(&parts, batch, signal));
        let (denoised, reports): (Vec<_>, _) = solved.map(|solved| (solved.denoised, solved.report)).unzip();
        (denoised.concat(), reports)
    })
}

fn gather(batch: &Batch<'_>, solve: impl Fn(Range<usize>) -> (Vec<f64>, Vec<Report>) + Sync) -> Solution {
    let (mut denoised, mut reports) = (Vec::with_capacity(batch.noisy.count() * batch.operator.length()), Vec::new());
    batch.for_each_panel(solve, |(values, more)| {
        denoised.extend(values);
        reports.extend(more);
    });
    Solution { denoised: Signals::trusted(batch.sensor.shape, denoised), reports }
}
