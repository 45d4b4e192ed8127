//! Choosing the number of atoms: merging the repeated ones, and dropping the faint ones.

use crate::data::unit_atoms;
use crate::operator::gram;
use crate::signals::Matrix;

/// Atoms this nearly parallel act as one, whose norm is the sum of theirs.
const PARALLEL: f64 = 0.9;
/// What is left of a merged atom: enough to grow again, should it be kept.
const REMNANT: f64 = 1e-3;

pub(super) fn merge(atoms: &mut Matrix) {
    let cosines = gram(&unit_atoms(atoms).transpose());
    let (order, mut merged) = (strongest_first(atoms), vec![false; atoms.ncols()]);
    for (rank, &strong) in order.iter().enumerate() {
        for &weak in &order[rank + 1..] {
            if !merged[strong] && !merged[weak] && cosines[(strong, weak)].abs() > super::recipe::knob("PAR", PARALLEL)
            {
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

/// The atoms to keep, in their present order: the `count` strongest, or those above the gap.
pub(super) fn survivors(atoms: &Matrix, count: Option<usize>) -> Vec<usize> {
    let mut order = strongest_first(atoms);
    let norms: Vec<f64> = order.iter().map(|&atom| atoms.column(atom).norm()).collect();
    if super::recipe::knob("V", 0.0) > 0.0 {
        eprintln!("{:.2?}", norms);
    }
    order.truncate(count.unwrap_or_else(|| above_gap(&norms)));
    order.sort_unstable();
    order
}

/// Where falling norms drop most sharply. If they nowhere do, only the negligible are let go.
fn above_gap(norms: &[f64]) -> usize {
    // The norm of the atom that a random unit of strength belongs to.
    let typical = norms.iter().map(|norm| norm * norm).sum::<f64>() / norms.iter().sum::<f64>();
    // Without this floor, the sharpest drop would be somewhere among the dead atoms.
    let floor = 0.1 * typical;
    let drop = |count: &usize| (norms[count - 1] + floor) / (norms[*count] + floor);
    let sharpest =
        (1..norms.len()).filter(|&count| norms[count] < 0.6 * typical).max_by(|a, b| drop(a).total_cmp(&drop(b)));
    sharpest
        .filter(|count| drop(count) > super::recipe::knob("GAP", 1.3))
        .unwrap_or_else(|| norms.iter().filter(|&&norm| norm > floor).count().max(1))
}
