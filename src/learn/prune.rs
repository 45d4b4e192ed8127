//! Choosing the number of atoms: merging the repeated ones, and dropping the faint ones.

use crate::data::unit_atoms;
use crate::operator::{Dictionary, OperatorKind, gram, multiply};
use crate::signals::{Matrix, Signals};

/// Atoms this nearly parallel act as one, whose norm is the sum of theirs.
const PARALLEL: f64 = 0.9;
/// Atoms that help settle near the typical norm, and the rest far below it. This lies in the gap.
const FAINT_ATOM: f64 = 0.33;
/// A shortcut across two true edges does help a little, so for edges the gap lies higher.
const FAINT_EDGE: f64 = 0.48;
/// What is left of a merged atom: enough to grow again, should it be kept.
const REMNANT: f64 = 1e-3;

pub(super) fn merge(atoms: &mut Matrix) {
    let cosines = gram(&unit_atoms(atoms).transpose());
    let (order, mut merged) = (strongest_first(atoms), vec![false; atoms.ncols()]);
    for (rank, &strong) in order.iter().enumerate() {
        for &weak in &order[rank + 1..] {
            if !merged[strong] && !merged[weak] && cosines[(strong, weak)].abs() > PARALLEL {
                let share = atoms.column(weak) * cosines[(strong, weak)].signum();
                atoms.column_mut(strong).axpy(1.0, &share, 1.0);
                atoms.column_mut(weak).scale_mut(REMNANT);
                merged[weak] = true;
            }
        }
    }
}

fn strongest_first(atoms: &Matrix) -> Vec<usize> {
    let norms: Vec<f64> = atoms.column_iter().map(|atom| atom.norm()).collect();
    let mut order: Vec<usize> = (0..atoms.ncols()).collect();
    order.sort_by(|&a, &b| norms[b].total_cmp(&norms[a]));
    order
}

/// The atoms to keep, in their present order: the `count` strongest, or all that are not faint.
pub(super) fn survivors(dictionary: &Dictionary, count: Option<usize>) -> Vec<usize> {
    let atoms = dictionary.weights();
    let faint = if dictionary.kind() == OperatorKind::Graph { FAINT_EDGE } else { FAINT_ATOM };
    let mut order = strongest_first(atoms);
    let norms: Vec<f64> = order.iter().map(|&atom| atoms.column(atom).norm()).collect();
    // A mean weighted by the norms themselves, which any number of dead atoms leaves as it is.
    let typical = crate::signals::dot(&norms, &norms) / norms.iter().sum::<f64>();
    order.truncate(count.unwrap_or_else(|| norms.iter().filter(|&&norm| norm >= faint * typical).count().max(1)));
    order.sort_unstable();
    order
}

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
