//! Leaving the one local minimum that descent often meets: two atoms `a + b` and `a − b`, in the
//! place of `a` and `b`. Every small turn of such a pair is worse, but a turn of 45° is far better.

use crate::data::unit_atoms;
use crate::operator::multiply;
use crate::signals::{Matrix, Signals};

/// The turn is made if it shrinks the pair's responses to this share. For a true tangle it is 0.71.
const CLEARLY_SPARSER: f64 = 0.87;

pub(super) fn untangle(atoms: &mut Matrix, signals: &Signals) {
    let units = unit_atoms(atoms);
    let responses = multiply(&signals.to_columns().transpose(), &units);
    let response = |atom: usize| &responses.as_slice()[atom * signals.count()..][..signals.count()];
    let sizes: Vec<f64> = (0..atoms.ncols()).map(|atom| response(atom).iter().map(|value| value.abs()).sum()).collect();
    let mut turned = vec![false; atoms.ncols()];
    for (a, b) in (0..atoms.ncols()).flat_map(|b| (0..b).map(move |a| (a, b))) {
        let mixtures = [1.0, -1.0].map(|sign| (sign, units.column(a) + units.column(b) * sign));
        let size = |sign: f64| response(a).iter().zip(response(b)).map(|(a, b)| (a + sign * b).abs()).sum::<f64>();
        let mixed: f64 = mixtures.iter().map(|(sign, atom)| size(*sign) / atom.norm()).sum();
        if !turned[a] && !turned[b] && mixed < CLEARLY_SPARSER * (sizes[a] + sizes[b]) {
            for (index, (_, atom)) in [a, b].into_iter().zip(mixtures) {
                let norm = atoms.column(index).norm();
                atoms.set_column(index, &(atom.normalize() * norm));
                turned[index] = true;
            }
        }
    }
}
