//! The sum of the norms of groups of atoms.

use super::Penalty;
use super::l1::bound;
use crate::error::{Result, ensure};
use crate::scalar::Scalar;

/// `Σ ‖u_g‖₂` over groups `g` that share no atom, so that the atoms of a group vanish together.
///
/// ```
/// use cosparse::{Denoiser, Groups, Prior, Problem, Shape, Signals};
///
/// // Isotropic total variation: the corner falls by √2, and not by 2.
/// let image = Signals::new(Shape::image(2, 2), vec![9.0, 0.0, 0.0, 0.0])?;
/// let tv = Prior::Tv.dictionary(image.shape())?;
/// let problem = Problem::new(tv.clone()).penalty(Groups::across_filters(&tv, image.shape())?);
/// let corner = problem.solve(Denoiser::new().tolerance(1e-12), &image)?.denoised.values()[0];
/// assert!((corner - (9.0 - 2f64.sqrt())).abs() < 1e-5);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Groups {
    /// The atoms, group after group.
    members: Vec<usize>,
    /// Where each group starts among them, and then where the last one ends.
    starts: Vec<usize>,
}

impl Groups {
    /// One label for each atom. Atoms with the same label make a group.
    pub fn new(labels: impl IntoIterator<Item = usize>) -> Self {
        let mut labelled: Vec<(usize, usize)> = labels.into_iter().zip(0..).collect();
        labelled.sort_unstable();
        let mut groups: Vec<&[(usize, usize)]> = labelled.chunk_by(|a, b| a.0 == b.0).collect();
        // By their first atoms, so that the labels' values play no part.
        groups.sort_by_key(|group| group[0].1);
        let (mut members, mut starts) = (Vec::with_capacity(labelled.len()), vec![0]);
        for group in groups {
            members.extend(group.iter().map(|&(_, atom)| atom));
            starts.push(members.len());
        }
        Self { members, starts }
    }

    /// Replaces each response with the norm of its group.
    pub(super) fn spread_norms<S: Scalar>(&self, responses: &mut [S]) {
        for group in self.each() {
            let norm = squared_norm(group, responses).sqrt();
            group.iter().for_each(|&atom| responses[atom] = norm);
        }
    }

    /// Turns the cotangent of those norms into that of the responses.
    pub(super) fn pull_back_norms(&self, responses: &[f64], cotangent: &mut [f64]) {
        for group in self.each() {
            let (norm, total) =
                (squared_norm(group, responses).sqrt(), group.iter().map(|&at| cotangent[at]).sum::<f64>());
            group
                .iter()
                .for_each(|&atom| cotangent[atom] = if norm > 0.0 { total * responses[atom] / norm } else { 0.0 });
        }
    }

    fn each(&self) -> impl Iterator<Item = &[usize]> {
        self.starts.windows(2).map(|ends| &self.members[ends[0]..ends[1]])
    }
}

fn squared_norm<S: Scalar>(group: &[usize], values: &[S]) -> S {
    group.iter().map(|&atom| values[atom] * values[atom]).sum()
}

/// In the rounds of a concave penalty it is given bounds, and each group takes that of its first atom.
impl Penalty for Groups {
    fn accepts(&self, atoms: usize) -> Result<()> {
        let count = self.members.len();
        ensure!(count == atoms, "there are {count} group labels for {atoms} atoms; give one each");
        Ok(())
    }

    fn value(&self, bounds: &[f64], responses: &[f64]) -> f64 {
        self.each().map(|group| bound(bounds, group[0]) * squared_norm(group, responses).sqrt()).sum()
    }

    fn project<S: Scalar>(&self, bounds: &[S], _: f64, duals: &mut [S]) {
        for group in self.each() {
            let (square, radius) = (squared_norm(group, duals), bound(bounds, group[0]));
            if square.real() > radius.real().powi(2) {
                let norm = square.sqrt();
                group.iter().for_each(|&atom| duals[atom] = duals[atom] / norm * radius);
            }
        }
    }

    fn pull_back(&self, bounds: &[f64], _: f64, input: &[f64], cotangent: &[f64], gradient: &mut [f64]) {
        for group in self.each().filter(|_| !bounds.is_empty()) {
            let square = squared_norm(group, input);
            if square > bounds[group[0]].powi(2) {
                gradient[group[0]] +=
                    group.iter().map(|&atom| input[atom] * cotangent[atom]).sum::<f64>() / square.sqrt();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_group_is_projected_on_its_own_ball() {
        let (groups, mut duals) = (Groups::new([7, usize::MAX, 7, usize::MAX]), [3.0, 0.3, -4.0, 0.4]);
        assert_eq!(groups.value(&[], &duals), 5.5);
        groups.project(&[], 1.0, &mut duals);
        assert_eq!(duals, [0.6, 0.3, -0.8, 0.4]);
    }
}
