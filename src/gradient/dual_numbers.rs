//! Forward mode by the definition: the generic iteration on dual numbers. Every adjoint is tested against it.

use rayon::prelude::*;

use super::objective::{Derivatives, Objective};
use crate::scalar::{TANGENTS, add_tangents};
use crate::solve::{Batch, Parts, iterate, solve_signal};

/// One pass for every [`TANGENTS`] unknowns.
pub(super) fn differentiate(batch: &Batch<'_>, objective: Objective<'_>) -> Derivatives {
    let mut gradient = vec![0.0; batch.problem.unknown_count()];
    gradient.par_chunks_mut(TANGENTS).enumerate().for_each(|(pass, gradient)| {
        let parts = Parts::on_duals(batch, pass * TANGENTS);
        let denoise = |signal| solve_signal(&parts, batch, signal, |_, _| {}).denoised;
        let signals: Vec<usize> = (0..batch.noisy.count()).collect();
        for wave in signals.chunks(4 * rayon::current_num_threads()) {
            for (&signal, denoised) in wave.iter().zip(wave.par_iter().copied().map(denoise).collect::<Vec<_>>()) {
                add_tangents(gradient, &denoised, &objective.cotangent(&(signal..signal + 1), &denoised));
            }
        }
    });
    Derivatives::in_unknowns(gradient, iterate(batch))
}
