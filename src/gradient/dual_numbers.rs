//! Forward mode by the definition: the generic iteration on dual numbers. Every adjoint is tested against it.

use super::objective::{Derivatives, Objective};
use super::passes::in_passes;
use crate::scalar::{TANGENTS, add_tangents};
use crate::solve::Iteration;
use crate::solve::{Batch, Parts, solve_signal};

pub(super) fn differentiate(batch: &Batch<'_>, objective: Objective<'_>) -> Derivatives {
    let seed = |unknowns: std::ops::Range<usize>| Parts::on_duals(batch, unknowns.start);
    in_passes(batch, objective, TANGENTS, seed, |parts, trajectory| {
        let denoised = if batch.problem.penalty.weight_function.is_some() {
            // Each round has a stop of its own.
            solve_signal(parts, batch, trajectory.signal).denoised
        } else {
            let mut iteration = Iteration::new(parts, batch, trajectory.signal);
            (0..trajectory.iterations).for_each(|_| iteration.advance());
            iteration.estimate()
        };
        let mut derivatives = vec![0.0; TANGENTS];
        add_tangents(&mut derivatives, &denoised, &trajectory.cotangent);
        derivatives
    })
}
