//! The certificates of the twin's duals.

use std::ops::Range;

use super::certificate::{Magnitudes, rounding};
use super::twin::Twin;
use super::{Certificate, Stop};
use crate::operator::{Float, Kernel};
use crate::simd::{Buffer, grow, zeros};

/// Finds `ŵ = y − Dz` and `u = Dᵀŵ` for a panel, and from them each signal's gap.
pub(super) struct Probe<'a, T> {
    twin: &'a Twin<'a, T>,
    signals: Range<usize>,
    magnitudes: Vec<Magnitudes>,
    pub denoised: Buffer<T>,
    pub responses: Buffer<T>,
}

impl<'a, T: Float> Probe<'a, T> {
    pub fn new(twin: &'a Twin<'a, T>, signals: Range<usize>) -> Self {
        let measured = signals.clone().filter(|_| matches!(twin.batch.stop, Stop::Gap { .. }));
        let magnitudes = measured.map(|signal| Magnitudes::of(twin.batch.noisy.signal(signal))).collect();
        Self { twin, denoised: zeros(signals.len() * twin.length), responses: zeros(0), signals, magnitudes }
    }

    pub fn look(&mut self, noisy: &[T], duals: &[T], scratch: &mut Buffer<T>) {
        self.twin.residual(noisy, duals, T::one(), &mut self.denoised, scratch);
        self.twin.analyse(&self.denoised, grow(&mut self.responses, duals.len()), scratch);
    }

    /// For one signal of the panel, in the arithmetic of the last [`Self::look`].
    pub fn certificate(&self, index: usize, duals: &[T]) -> Certificate {
        let Twin { batch, length, atoms, .. } = *self.twin;
        let mut certificate = Certificate::of_atoms(&duals[index * atoms..][..atoms], &self.responses[index * atoms..]);
        for (&y, w) in batch.noisy.signal(self.signals.start + index).iter().zip(&self.denoised[index * length..]) {
            certificate.add_sample(y, w.real(), 0.0);
        }
        self.rounded(certificate, index, rounding::<T>(batch.mass))
    }

    /// Finds the estimates and their certificates in `f64`, where the rounding of `T` shows in the gap.
    pub fn certify_in_f64(&mut self, kernel: &dyn Kernel<f64>, duals: &[T]) -> Vec<Certificate> {
        let Twin { batch, length, atoms, .. } = *self.twin;
        self.responses = zeros(0);
        let (mut by_atom, mut pulled, mut scratch) = (zeros::<f64>(atoms), zeros(length), zeros(0));
        let certify = |index: usize| {
            let (y, z) = (batch.noisy.signal(self.signals.start + index), &duals[index * atoms..][..atoms]);
            by_atom.iter_mut().zip(z).for_each(|(wide, z)| *wide = z.real());
            kernel.synthesise(&by_atom, &mut pulled, &mut scratch);
            let mut samples = Certificate::default();
            for ((&y, pulled), w) in y.iter().zip(pulled.iter_mut()).zip(&mut self.denoised[index * length..]) {
                *w = T::constant(y - *pulled);
                samples.add_sample(y, w.real(), w.real() - (y - *pulled));
                *pulled = w.real();
            }
            by_atom.fill(0.0);
            kernel.analyse(&pulled, &mut by_atom, &mut scratch, &mut |_, _| {});
            let Certificate { gap, penalty, .. } = Certificate::of_atoms(z, &by_atom);
            self.rounded(Certificate { gap: gap + samples.gap, penalty, ..samples }, index, rounding::<f64>(batch.mass))
        };
        (0..duals.len() / atoms).map(certify).collect()
    }

    fn rounded(&self, certificate: Certificate, index: usize, rounding: f64) -> Certificate {
        self.magnitudes.get(index).map_or(certificate, |&magnitudes| certificate.rounded(rounding, magnitudes))
    }
}
