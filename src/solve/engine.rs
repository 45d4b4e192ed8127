//! Running the iterations on a whole batch, by the definition or by its twin.

use std::ops::Range;

use super::iteration::fista;
use super::panel::Panel;
use super::twin::Twin;
use super::{Batch, Engine, Precision, Report, Solution};
use crate::operator::{Explicit, Float};
use crate::scalar::reals;
use crate::signals::Signals;

pub(crate) fn iterate(batch: &Batch<'_>) -> Solution {
    match batch.precision {
        Precision::F32 => iterate_in::<f32>(batch),
        Precision::F64 => iterate_in::<f64>(batch),
    }
}

fn iterate_in<T: Float>(batch: &Batch<'_>) -> Solution {
    let (mut denoised, mut reports) = (Vec::with_capacity(batch.noisy.values().len()), Vec::new());
    let mut gather = |values: &[f64], more: &[Report]| {
        denoised.extend_from_slice(values);
        reports.extend_from_slice(more);
    };
    match batch.engine {
        Engine::Vectorised => {
            let twin = Twin::<T>::new(batch);
            let work = |signals| {
                let outcome = Panel::new(&twin, signals).solve(|panel| panel.advance(None));
                (reals(&outcome.denoised), outcome.reports)
            };
            batch.for_each_panel(work, |(values, reports)| gather(&values, &reports));
        }
        Engine::Generic => {
            let d = Explicit::<f64>::constant(batch.operator);
            let work =
                |signals: Range<usize>| signals.map(|signal| fista(&d, batch, signal, |_, _| {})).collect::<Vec<_>>();
            batch.for_each_panel(work, |panel| {
                panel.iter().for_each(|solved| gather(&solved.denoised, &[solved.report]))
            });
        }
    }
    Solution { denoised: Signals::trusted(batch.noisy.shape(), denoised), reports }
}
