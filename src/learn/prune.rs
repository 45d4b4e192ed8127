//! Choosing the number of atoms: merging the repeated ones, and dropping the faint ones.

use crate::data::unit_atoms;
use crate::operator::{Dictionary, OperatorKind, gram};
use crate::signals::Matrix;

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
