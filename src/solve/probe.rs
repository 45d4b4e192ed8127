//! The certificates of the twin's duals.

use std::ops::Range;

use super::certificate::{Magnitudes, rounding};
use super::simd::SimdSolver;
use super::{Certificate, Stop};
use crate::operator::{Float, Kernel};
use crate::scalar::Scalar;
use crate::simd::{Buffer, grow, zeros};

/// Finds `ŵ = y − Dz` and `u = Dᵀŵ` for a panel, and from them each signal's gap.
pub(super) struct Probe<'a, T> {
    simd: &'a SimdSolver<'a, T>,
    signals: Range<usize>,
    magnitudes: Vec<Magnitudes>,
    pub denoised: Buffer<T>,
    pub responses: Buffer<T>,
}

impl<'a, T: Float> Probe<'a, T> {
    pub fn new(simd: &'a SimdSolver<'a, T>, signals: Range<usize>) -> Self {
        let measured = signals.clone().filter(|_| matches!(simd.batch.stop, Stop::Gap { .. }));
        let magnitudes = measured.map(|signal| Magnitudes::of(simd.batch.noisy.signal(signal))).collect();
        Self { simd, denoised: zeros(signals.len() * simd.length), responses: zeros(0), signals, magnitudes }
    }

    pub fn look(&mut self, noisy: &[T], duals: &[T], scratch: &mut Buffer<T>) {
        self.simd.residual(noisy, duals, T::one(), &mut self.denoised, scratch);
        self.simd.analyse(&self.denoised, grow(&mut self.responses, duals.len()), scratch);
    }

    /// For one signal of the panel, in the arithmetic of the last [`Self::look`].
    pub fn certificate(&self, index: usize, duals: &[T], bounds: Option<&[T]>) -> Certificate {
        let SimdSolver { batch, length, atoms, .. } = *self.simd;
        let mut certificate = of_stretch(duals, bounds, index * atoms, &self.responses[index * atoms..][..atoms]);
        for (&y, w) in batch.noisy.signal(self.signals.start + index).iter().zip(&self.denoised[index * length..]) {
            certificate.add_sample(y, w.real(), 0.0);
        }
        self.rounded(certificate, index, rounding::<T>(batch.mass))
    }

    /// Finds the estimates and their certificates in `f64`, where the rounding of `T` shows in the gap.
    pub fn certify_in_f64(&mut self, kernel: &dyn Kernel<f64>, duals: &[T], bounds: Option<&[T]>) -> Vec<Certificate> {
        let SimdSolver { batch, length, atoms, .. } = *self.simd;
        self.responses = zeros(0);
        let (mut by_atom, mut by_sample, mut scratch) = (zeros(duals.len()), zeros(self.denoised.len()), zeros(0));
        by_atom.iter_mut().zip(duals).for_each(|(wide, z)| *wide = z.real());
        kernel.synthesise(&by_atom, &mut by_sample, &mut scratch);
        let mut certificates = vec![Certificate::default(); self.signals.len()];
        for (index, certificate) in certificates.iter_mut().enumerate() {
            let (y, first) = (batch.noisy.signal(self.signals.start + index), index * length);
            for ((&y, wide), w) in y.iter().zip(&mut by_sample[first..]).zip(&mut self.denoised[first..]) {
                *w = T::constant(y - *wide);
                certificate.add_sample(y, w.real(), w.real() - (y - *wide));
                *wide = w.real();
            }
        }
        by_atom.fill(0.0);
        kernel.analyse_then(&by_sample, &mut by_atom, &mut scratch, &mut |offset, responses| {
            for (u, first) in responses.chunks(atoms).zip((offset..).step_by(atoms)) {
                let Certificate { gap, penalty, .. } = of_stretch(duals, bounds, first, u);
                certificates[first / atoms].gap += gap;
                certificates[first / atoms].penalty += penalty;
            }
        });
        let rounded = |(index, certificate)| self.rounded(certificate, index, rounding::<f64>(batch.mass));
        certificates.into_iter().enumerate().map(rounded).collect()
    }

    fn rounded(&self, certificate: Certificate, index: usize, rounding: f64) -> Certificate {
        self.magnitudes.get(index).map_or(certificate, |&magnitudes| certificate.rounded(rounding, magnitudes))
    }
}

/// For the atoms from `first` on that have these responses.
fn of_stretch<T: Float, U: Scalar>(duals: &[T], bounds: Option<&[T]>, first: usize, responses: &[U]) -> Certificate {
    let duals = &duals[first..][..responses.len()];
    match bounds {
        Some(bounds) => Certificate::of_bounded_atoms(duals, &bounds[first..], responses),
        None => Certificate::of_atoms(duals, responses),
    }
}
