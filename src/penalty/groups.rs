//! The sum of the norms of groups of atoms.

use std::collections::HashMap;

use super::Penalty;
use crate::error::{Result, ensure};
use crate::operator::Dictionary;
use crate::scalar::Scalar;
use crate::signals::Shape;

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
    /// Each atom's group, counted from 0 with none left out.
    group_of: Vec<usize>,
    count: usize,
}

impl Groups {
    /// One label for each atom. Atoms with the same label make a group.
    pub fn new(labels: impl IntoIterator<Item = usize>) -> Self {
        let mut numbers = HashMap::new();
        let number = |label: usize| {
            let next = numbers.len();
            *numbers.entry(label).or_insert(next)
        };
        Self { group_of: labels.into_iter().map(number).collect(), count: numbers.len() }
    }

    /// One group for each position of a convolution on signals of this shape, with all its filters.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if the dictionary is no convolution, or does not fit the shape.
    pub fn across_filters(dictionary: &Dictionary, shape: Shape) -> Result<Self> {
        dictionary.atom_positions(shape).map(Self::new)
    }

    fn norms<S: Scalar>(&self, values: &[S]) -> Vec<S> {
        let mut squares = vec![S::constant(0.0); self.count];
        values.iter().zip(&self.group_of).for_each(|(&value, &group)| squares[group] += value * value);
        squares.into_iter().map(S::sqrt).collect()
    }
}

impl Penalty for Groups {
    fn accepts(&self, atoms: usize) -> Result<()> {
        let count = self.group_of.len();
        ensure!(count == atoms, "there are {count} group labels for {atoms} atoms; give one each");
        Ok(())
    }

    fn value(&self, _: &[f64], responses: &[f64]) -> f64 {
        self.norms(responses).iter().sum()
    }

    fn project<S: Scalar>(&self, _: &[S], _: f64, duals: &mut [S]) {
        let norms = self.norms(duals);
        duals.iter_mut().zip(&self.group_of).for_each(|(dual, &group)| *dual /= norms[group].max(S::constant(1.0)));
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
