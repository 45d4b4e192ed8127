//! Cleaning up an over-complete dictionary: merging repeated atoms, dropping weak ones, and unmixing pairs.
//!
//! The ablation study in `docs/learning.md` measures what each of the three gains.

use crate::data::unit_atoms;
use crate::operator::{Dictionary, OperatorKind, gram, multiply};
use crate::signals::{Matrix, Signals, dot};

/// Atoms whose absolute cosine exceeds this heuristic value act as one, whose norm is the sum of theirs.
const MERGE_COSINE: f64 = 0.9;
/// A merged atom keeps this fraction of its norm, so that it can grow again if it is not pruned.
const MERGED_REMAINDER: f64 = 1e-3;
/// An atom is pruned below this fraction of the typical norm. In trials, true atoms ended near 1.5σ and the others
/// below 0.25σ.
const MIN_RELATIVE_ATOM_NORM: f64 = 0.33;
/// The threshold is higher for edges, because a shortcut across two true edges does help a little.
const MIN_RELATIVE_EDGE_WEIGHT: f64 = 0.48;
/// A pair is rotated if the ℓ1 norm of its responses shrinks below this ratio. The value lies about halfway between 1
/// and the `1/√2` of a pair that is truly mixed.
const MAX_UNMIXED_RATIO: f64 = 0.87;

/// Adds each atom to any stronger one that is nearly parallel to it.
pub(super) fn merge_parallel(atoms: &mut Matrix) {
    let cosines = gram(&unit_atoms(atoms).transpose());
    let order = strongest_first(atoms);
    let mut is_merged = vec![false; atoms.ncols()];
    for (rank, &strong) in order.iter().enumerate() {
        for &weak in &order[rank + 1..] {
            if !is_merged[strong] && !is_merged[weak] && cosines[(strong, weak)].abs() > MERGE_COSINE {
                let aligned = atoms.column(weak) * cosines[(strong, weak)].signum();
                atoms.column_mut(strong).axpy(1.0, &aligned, 1.0);
                atoms.column_mut(weak).scale_mut(MERGED_REMAINDER);
                is_merged[weak] = true;
            }
        }
    }
}

fn strongest_first(atoms: &Matrix) -> Vec<usize> {
    let norms = Vec::from_iter(atoms.column_iter().map(|atom| atom.norm()));
    let mut order = Vec::from_iter(0..atoms.ncols());
    order.sort_by(|&a, &b| norms[b].total_cmp(&norms[a]));
    order
}

/// Keeps the `count` strongest atoms, or else all that are not weak, in their present order.
pub(super) fn without_weak_atoms(dictionary: &Dictionary, count: Option<usize>) -> Dictionary {
    let is_graph = dictionary.kind() == OperatorKind::Graph;
    let fraction = if is_graph { MIN_RELATIVE_EDGE_WEIGHT } else { MIN_RELATIVE_ATOM_NORM };
    let mut order = strongest_first(dictionary.weights());
    let norms = Vec::from_iter(order.iter().map(|&atom| dictionary.weights().column(atom).norm()));
    // The mean is weighted by the norms themselves, so that any number of dead atoms leaves it unchanged.
    let typical = dot(&norms, &norms) / norms.iter().sum::<f64>();
    order.truncate(count.unwrap_or_else(|| norms.iter().filter(|&&norm| norm >= fraction * typical).count().max(1)));
    order.sort_unstable();
    dictionary.select(&order)
}

/// Escapes a local minimum that descent often meets, with atoms `a + b` and `a − b` in place of `a` and `b`. Every
/// small rotation of such a pair is worse, but one of 45° makes its responses to the signals far sparser.
pub(super) fn unmix_pairs(atoms: &mut Matrix, signals: &Signals) {
    let units = unit_atoms(atoms);
    let responses = multiply(&signals.to_columns().transpose(), &units);
    let responses = Vec::from_iter(responses.as_slice().chunks_exact(signals.count()));
    let l1_norms = Vec::from_iter(responses.iter().map(|values| values.iter().map(|value| value.abs()).sum::<f64>()));
    let mut is_rotated = vec![false; atoms.ncols()];
    for (a, b) in (0..atoms.ncols()).flat_map(|b| (0..b).map(move |a| (a, b))) {
        let [(sum, sum_l1), (difference, difference_l1)] = [1.0, -1.0].map(|sign| {
            let atom = units.column(a) + units.column(b) * sign;
            let l1_norm = responses[a].iter().zip(responses[b]).map(|(a, b)| (a + sign * b).abs()).sum::<f64>();
            let normalised_l1 = l1_norm / atom.norm();
            (atom, normalised_l1)
        });
        let is_sparser = sum_l1 + difference_l1 < MAX_UNMIXED_RATIO * (l1_norms[a] + l1_norms[b]);
        if is_sparser && !is_rotated[a] && !is_rotated[b] {
            for (index, atom) in [(a, sum), (b, difference)] {
                atoms.set_column(index, &(atom.normalize() * atoms.column(index).norm()));
                is_rotated[index] = true;
            }
        }
    }
}
