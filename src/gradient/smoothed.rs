//! The gradient of a denoiser whose ℓ1 norm has given way to a surrogate: smoothed and relaxed mode.
//!
//! With the surrogate's slopes `z` and curvatures `h` at `Dᵀŵ`, and `v = (I + D diag(h) Dᵀ)⁻¹ r`, it is
//! `−v zᵀ − ŵ (h ⊙ Dᵀv)ᵀ`.

use super::objective::{Derivatives, Objective, Share};
use crate::error::{Error, Result, ensure};
use crate::signals::median;
use crate::simd::zeros;
use crate::solve::Block;
use crate::solve::SimdSolver;
use crate::solve::smoothed::Smoothed;
use crate::solve::{Batch, Report, Surrogate};

/// Newton's method factorises a dense matrix of this size at every step.
const LONGEST: usize = 4096;

pub(super) fn differentiate(
    batch: &Batch<'_>,
    objective: Objective<'_>,
    surrogate: Surrogate,
    epsilon: f64,
) -> Result<Derivatives> {
    if !batch.problem.is_plain() {
        let message =
            "smoothed and relaxed mode are for plain denoising with the ℓ1 norm; use reverse or implicit mode";
        return Err(Error::Unsupported(message.into()));
    }
    let simd = SimdSolver::<f64>::new(batch);
    let SimdSolver { length, atoms, .. } = simd;
    ensure!(
        length <= LONGEST,
        "smoothed and relaxed mode take at most {LONGEST} samples a signal, not {length}; use reverse mode"
    );
    let epsilon = resolvable(&simd, epsilon);
    let smoothed = Smoothed::new(batch.operator.to_matrix()?, &*simd.kernel, surrogate, epsilon);
    Ok(Derivatives::from_panels(batch, |signals| {
        let mut solved = Block::new(&simd, signals.clone()).solve(Block::advance);
        let mut hessian = smoothed.atoms.hessian();
        let (mut by_sample, mut slopes, mut bends) = (Vec::new(), Vec::new(), Vec::new());
        let starts = solved.denoised.chunks_mut(length).zip(solved.duals.chunks_mut(atoms));
        for ((signal, (w, z)), report) in signals.zip(starts).zip(&mut solved.reports) {
            let newton = smoothed.solve(batch.noisy.signal(signal), w, z, &mut hessian);
            let u = smoothed.atoms.adjoint(w);
            let curvature: Vec<f64> = u.iter().map(|&u| surrogate.curvature(u, epsilon)).collect();
            let mut v = objective.cotangent(&(signal..signal + 1), w);
            let newton = hessian.solve(&curvature, &mut v).and(newton);
            // The caller turns an infinite objective into an error.
            *report = newton.unwrap_or(Report { objective: f64::INFINITY, ..*report });
            slopes.extend(u.iter().map(|&u| -smoothed.slope(u)));
            bends.extend(smoothed.atoms.adjoint(&v).iter().zip(&curvature).map(|(value, h)| -h * value));
            by_sample.extend(v);
        }
        let (mut gradient, mut scratch) = (vec![0.0; batch.operator.weights().len()], zeros(0));
        simd.kernel.correlate(&by_sample, &slopes, &mut gradient, &mut scratch);
        simd.kernel.correlate(&solved.denoised, &bends, &mut gradient, &mut scratch);
        Share::new(&gradient, &by_sample, &solved.denoised, solved.reports)
    }))
}

/// Newton's method cannot resolve an ε that is lost beside the responses of every signal. One that is only
/// tiny beside them gives the same gradient, that of the exact denoiser.
fn resolvable(simd: &SimdSolver<'_, f64>, epsilon: f64) -> f64 {
    let (mut responses, mut scratch) = (vec![0.0; simd.atoms], zeros(0));
    let mut least = simd.batch.noisy.iter().map(|y| {
        simd.analyse(y, &mut responses, &mut scratch);
        1e-10 * median(responses.iter().map(|u| u.abs()).collect())
    });
    least.try_fold(f64::INFINITY, |all, one| (one > epsilon).then_some(all.min(one))).unwrap_or(epsilon)
}
