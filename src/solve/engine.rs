//! Running the iterations on a whole batch, by the definition or by its twin.

use std::ops::Range;

use super::block::Block;
use super::simd::SimdSolver;
use super::wavefront::Wavefront;
use super::{Batch, Parts, Precision, Report, Solution, block_in_rounds, solve_signal};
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
    match (batch.runs_simd(), batch.precision) {
        (true, Precision::F32) => by_simd::<f32>(batch),
        (true, Precision::F64) => by_simd::<f64>(batch),
        (false, _) => by_definition(batch),
    }
}

fn by_simd<T: Float>(batch: &Batch<'_>) -> Solution {
    let simd = SimdSolver::<T>::new(batch);
    gather(batch, |signals| {
        let solved = block_in_rounds(&simd, signals, |mut block| block.solve(Block::advance));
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
    batch.for_each_block(solve, |(values, more)| {
        denoised.extend(values);
        reports.extend(more);
    });
    Solution { denoised: Signals::trusted(batch.forward.shape, denoised), reports }
}
