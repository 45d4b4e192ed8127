//! Implicit mode's fast path for the plain problem (McCann and Ravishankar 2020, arXiv:2006.05521).
//!
//! With the free atoms `F = {j : |z_j| < 1}` and `μ_F = D_F⁺ r`, it is `−(r − Dμ) zᵀ − ŵ μᵀ`.

use super::objective::{Derivatives, Objective, Share};
use crate::operator::{Float, Kernel};
use crate::scalar::reals;
use crate::signals::dot;
use crate::simd::{add_scaled, zeros};
use crate::solve::Block;
use crate::solve::SimdSolver;
use crate::solve::{Batch, Report, Status};

pub(super) fn differentiate<T: Float>(batch: &Batch<'_>, objective: Objective<'_>, ridge: f64) -> Derivatives {
    let batch = &Batch { adaptive: true, ..*batch };
    let (simd, kernel) = (SimdSolver::<T>::new(batch), batch.operator.kernel_f64());
    let least_squares =
        LeastSquares { kernel: &*kernel, length: simd.length, atoms: simd.atoms, ridge: ridge / batch.step };
    Derivatives::from_panels(batch, |signals| {
        let mut solved = Block::new(&simd, signals.clone()).solve(Block::advance);
        let (denoised, duals) = (reals(&solved.denoised), reals(&solved.duals));
        let mut residual = objective.cotangent(&signals, &denoised);
        let multipliers = least_squares.project(&mut residual, &duals, &mut solved.reports);
        let (mut gradient, mut scratch) = (vec![0.0; batch.operator.weights().len()], zeros(0));
        kernel.correlate(&residual, &duals, &mut gradient, &mut scratch);
        kernel.correlate(&denoised, &multipliers, &mut gradient, &mut scratch);
        gradient.iter_mut().for_each(|value| *value = -*value);
        Share::new(&gradient, &residual, &denoised, solved.reports)
    })
}

struct LeastSquares<'a> {
    kernel: &'a dyn Kernel<f64>,
    length: usize,
    atoms: usize,
    ridge: f64,
}

impl LeastSquares<'_> {
    /// Returns `μ`, and turns `r` into `r − Dμ`. Conjugate gradients from zero stay in the range of
    /// `D_Fᵀ`, so they find the shortest `μ` even when the free atoms are dependent.
    fn project(&self, residual: &mut [f64], duals: &[f64], reports: &mut [Report]) -> Vec<f64> {
        let Self { kernel, length, atoms, ridge } = *self;
        let (count, mut scratch) = (duals.len() / atoms, zeros(0));
        let [mut multipliers, mut direction, mut descent] = [(); 3].map(|()| vec![0.0; duals.len()]);
        let mut image = vec![0.0; residual.len()];
        // Each signal's latest squared descent, until it has fallen to its target.
        let mut progress = vec![Some(f64::INFINITY); count];
        let mut targets = vec![None; count];
        for _ in 0..(10 * atoms.min(length) + 50).min(20_000) {
            descent.iter_mut().zip(&multipliers).for_each(|(descent, multiplier)| *descent = -ridge * multiplier);
            kernel.analyse(residual, &mut descent, &mut scratch);
            for (signal, (descent, direction)) in descent.chunks_mut(atoms).zip(direction.chunks_mut(atoms)).enumerate()
            {
                let Some(previous) = progress[signal] else { continue };
                let whole = dot(descent, descent);
                descent
                    .iter_mut()
                    .zip(&duals[signal * atoms..])
                    .filter(|(_, z)| z.abs() >= 1.0)
                    .for_each(|(value, _)| *value = 0.0);
                let size = dot(descent, descent);
                progress[signal] = (size > *targets[signal].get_or_insert(1e-22 * whole)).then_some(size);
                direction
                    .iter_mut()
                    .zip(descent)
                    .for_each(|(direction, descent)| *direction = *descent + size / previous * *direction);
            }
            if progress.iter().all(Option::is_none) {
                break;
            }
            kernel.synthesise(&direction, &mut image, &mut scratch);
            for (signal, (direction, image)) in direction.chunks(atoms).zip(image.chunks(length)).enumerate() {
                let Some(size) = progress[signal] else { continue };
                let step = size / (dot(image, image) + ridge * dot(direction, direction));
                add_scaled(&mut multipliers[signal * atoms..], step, direction);
                add_scaled(&mut residual[signal * length..], -step, image);
            }
        }
        for ((report, left), target) in reports.iter_mut().zip(progress).zip(targets) {
            // The target has digits to spare.
            if left.zip(target).is_some_and(|(left, target)| left > 1e8 * target) {
                report.status = Status::InnerLimit;
            }
        }
        multipliers
    }
}
