//! The sum of the norms of groups of atoms.

use super::Penalty;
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

    fn each(&self) -> impl Iterator<Item = &[usize]> {
        self.starts.windows(2).map(|ends| &self.members[ends[0]..ends[1]])
    }
}

fn squared_norm<S: Scalar>(group: &[usize], values: &[S]) -> S {
    group.iter().map(|&atom| values[atom] * values[atom]).sum()
}

impl Penalty for Groups {
    fn accepts(&self, atoms: usize) -> Result<()> {
        let count = self.members.len();
        ensure!(count == atoms, "there are {count} group labels for {atoms} atoms; give one each");
        Ok(())
    }

    fn value(&self, _: &[f64], responses: &[f64]) -> f64 {
        self.each().map(|group| squared_norm(group, responses).sqrt()).sum()
    }

    fn project<S: Scalar>(&self, _: &[S], _: f64, duals: &mut [S]) {
        for group in self.each() {
            let square = squared_norm(group, duals);
            if square.real() > 1.0 {
                let norm = square.sqrt();
                group.iter().for_each(|&atom| duals[atom] /= norm);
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
