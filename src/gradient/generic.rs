//! Forward and reverse mode on the generic FISTA, in `f64`: the definitions of the vectorised ones.

use rayon::prelude::*;

use super::objective::{Derivatives, Objective, Share};
use crate::operator::Explicit;
use crate::scalar::{TANGENTS, add_tangents, passes, seeded};
use crate::simd::add_scaled;
use crate::solve::Batch;
use crate::solve::iteration::{Momentum, combine, fista};

/// Runs FISTA on dual numbers, once for every [`TANGENTS`] weights.
pub(super) fn forward(batch: &Batch<'_>, objective: Objective<'_>) -> Derivatives {
    let mut gradient = vec![0.0; batch.operator.weights().len()];
    gradient.par_chunks_mut(TANGENTS).enumerate().for_each(|(pass, gradient)| {
        let weights = seeded(batch.operator.weights().as_slice(), 0, pass * TANGENTS);
        let d = Explicit::new(batch.operator, |weight, _| weights[weight]);
        for signal in 0..batch.noisy.count() {
            let denoised = fista(&d, batch, signal, |_, _| {}).denoised;
            add_tangents(gradient, &denoised, &objective.cotangent(&(signal..signal + 1), &denoised));
        }
    });
    Derivatives::in_weights(batch, gradient, crate::solve::iterate(batch))
}

/// Records the iterations, and then undoes each of their lines in turn.
pub(super) fn reverse(batch: &Batch<'_>, objective: Objective<'_>) -> Derivatives {
    let (d, entries) = (Explicit::<f64>::constant(batch.operator), batch.operator.entries());
    Derivatives::from_panels(batch, |signals| {
        let mut gradient = vec![0.0; batch.operator.weights().len()];
        let mut credit = |scale: f64, w: &[f64], z: &[f64]| {
            entries
                .iter()
                .for_each(|entry| gradient[entry.weight] += scale * entry.sign * w[entry.sample] * z[entry.atom]);
        };
        let (mut by_sample, mut denoised, mut reports, mut momentum) =
            (Vec::new(), Vec::new(), Vec::new(), Momentum::new());
        for signal in signals {
            let (y, mut tape) = (batch.noisy.signal(signal), Vec::new());
            let solved = fista(&d, batch, signal, |q, input| tape.push((q.to_vec(), input.to_vec())));

            // ŵ = y − D z_K
            let mut y_bar = objective.cotangent(&(signal..signal + 1), &solved.denoised);
            credit(-1.0, &y_bar, &solved.dual);
            let mut z_bar: Vec<f64> = d.adjoint(&y_bar).iter().map(|value| -value).collect();
            let mut earlier_z_bar = vec![0.0; z_bar.len()];
            for (done, (q, input)) in tape.iter().enumerate().rev() {
                // z_k = clip(q_k + ηDᵀ(y − D q_k))
                let input_bar = combine(&z_bar, input, |bar, input| if passes(input, 1.0) { bar } else { 0.0 });
                let pulled = d.apply(&input_bar);
                credit(batch.step, &combine(y, &d.apply(q), |y, dq| y - dq), &input_bar);
                credit(-batch.step, &pulled, q);
                add_scaled(&mut y_bar, batch.step, &pulled);
                let q_bar = combine(&input_bar, &d.adjoint(&pulled), |bar, back| bar - batch.step * back);

                // q_k = z_{k−1} + β_{k−1} (z_{k−1} − z_{k−2})
                let beta = momentum.at(done);
                z_bar = combine(&earlier_z_bar, &q_bar, |bar, q_bar| bar + (1.0 + beta) * q_bar);
                earlier_z_bar = q_bar.iter().map(|q_bar| -beta * q_bar).collect();
            }
            by_sample.extend(y_bar);
            denoised.extend(solved.denoised);
            reports.push(solved.report);
        }
        Share::new(&gradient, &by_sample, &denoised, reports)
    })
}
