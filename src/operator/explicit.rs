//! A built-in dictionary written out entry by entry, over any scalar: the definition of its products.

use super::Entry;
use crate::linear::Linear;
use crate::scalar::Scalar;

pub(super) struct Explicit<S> {
    length: usize,
    atoms: usize,
    entries: Vec<(usize, usize, S)>,
}

impl<S: Scalar> Explicit<S> {
    pub fn new(entries: &[Entry], weights: &[S], [length, atoms]: [usize; 2]) -> Self {
        let valued = |entry: &Entry| (entry.sample, entry.atom, S::constant(entry.sign) * weights[entry.weight]);
        Self { length, atoms, entries: entries.iter().map(valued).collect() }
    }
}

impl<S: Scalar> Linear<S> for Explicit<S> {
    fn apply(&self, z: &[S]) -> Vec<S> {
        let mut w = vec![S::constant(0.0); self.length];
        for &(sample, atom, value) in &self.entries {
            w[sample] += value * z[atom];
        }
        w
    }

    fn adjoint(&self, w: &[S]) -> Vec<S> {
        let mut z = vec![S::constant(0.0); self.atoms];
        for &(sample, atom, value) in &self.entries {
            z[atom] += value * w[sample];
        }
        z
    }
}
