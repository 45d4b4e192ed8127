//! Convex penalties: the public trait, the weighted ℓ1 norm and the group norm.
//!
//! The solvers work on the dual problem, so they need the proximal map of the conjugate `φ*`. For both norms here, that
//! map is the projection on the dual ball: a clip for ℓ1, and a rescaling of each group for the group norm.

use crate::error::{Result, ensure, ensure_non_negative};
use crate::scalar::{FEW_TANGENTS, Scalar, add_tangents, is_unclipped, lifted, seeded};

/// A convex, finite function `φ` of the responses `u = Dᵀw`, which may depend on a few parameters.
///
/// Write its value, and its dual step over [`Scalar`], and a [`Problem`](crate::Problem) can solve with it,
/// differentiate, check the gradient, and learn the parameters. That the two belong to one convex
/// function is spot-checked before every solve.
///
/// ```no_run
#[doc = include_str!("../../examples/own_penalty.rs")]
/// ```
pub trait Penalty: Send + Sync + 'static {
    /// Returns the initial parameters. The default has none.
    fn parameters(&self) -> Vec<f64> {
        Vec::new()
    }

    /// Checks that the penalty fits a dictionary with this many atoms.
    ///
    /// # Errors
    /// Return [`Error::Invalid`](crate::Error::Invalid) if it does not.
    fn accepts(&self, atoms: usize) -> Result<()> {
        let _ = atoms;
        Ok(())
    }

    /// Returns `φ(responses)` for one signal.
    fn value(&self, parameters: &[f64], responses: &[f64]) -> f64;

    /// Replaces one signal's duals `v` with `argmin ½‖z − v‖² + step · φ*(z)`, where `φ*` is the conjugate.
    ///
    /// For a norm, this is the projection on the dual ball, whatever the step. If you know the proximal map
    /// of `φ` instead, it is `v − step · prox_{φ/step}(v / step)`.
    fn project<S: Scalar>(&self, parameters: &[S], step: f64, duals: &mut [S]);

    /// Computes `gradient += ∂⟨cotangent, project(input)⟩ / ∂parameters`, for reverse and implicit mode.
    ///
    /// The default runs [`Self::project`] on dual numbers, once for every 8 parameters. A penalty with many parameters
    /// should override it. The gradient check tests the result.
    fn pull_back(&self, parameters: &[f64], step: f64, input: &[f64], cotangent: &[f64], gradient: &mut [f64]) {
        for (pass, gradient) in gradient.chunks_mut(FEW_TANGENTS).enumerate() {
            let mut duals = lifted(input);
            self.project(&seeded::<FEW_TANGENTS>(parameters, 0, pass * FEW_TANGENTS), step, &mut duals);
            add_tangents(gradient, &duals, cotangent);
        }
    }

    /// Projects the parameters on their feasible set after each step of learning. The default does nothing.
    fn constrain(&self, parameters: &mut [f64]) {
        let _ = parameters;
    }

    /// Tells whether the penalty is [`L1`], for which the solvers have vectorised and direct methods.
    #[doc(hidden)]
    fn is_l1(&self) -> bool {
        false
    }

    /// Returns the penalty itself if it is [`Groups`], so that a concave penalty can reweight whole groups.
    #[doc(hidden)]
    fn as_groups(&self) -> Option<&Groups> {
        None
    }
}

/// The weighted ℓ1 norm `Σ bⱼ |uⱼ|`. The paper's penalty has every bound `bⱼ = 1`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct L1 {
    bounds: Vec<f64>,
}

impl L1 {
    /// Returns the plain ℓ1 norm, which has no parameters.
    pub fn new() -> Self {
        Self::default()
    }

    /// Returns the ℓ1 norm with one bound for each atom, in the order of the columns of
    /// [`Dictionary::to_matrix`](crate::Dictionary::to_matrix). The bounds are the penalty's parameters.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if there are none, or one is negative or not finite.
    pub fn with_bounds(bounds: Vec<f64>) -> Result<Self> {
        ensure!(!bounds.is_empty(), "there are no bounds; give one for each atom");
        if let Some(index) = bounds.iter().position(|&bound| ensure_non_negative("", bound).is_err()) {
            ensure_non_negative(&format!("bound {}", index + 1), bounds[index])?;
        }
        Ok(Self { bounds })
    }
}

/// Returns an atom's bound, which is 1 if no bounds are given.
fn bound<S: Scalar>(bounds: &[S], atom: usize) -> S {
    bounds.get(atom).copied().unwrap_or(S::constant(1.0))
}

impl Penalty for L1 {
    fn parameters(&self) -> Vec<f64> {
        self.bounds.clone()
    }

    fn accepts(&self, atoms: usize) -> Result<()> {
        let count = self.bounds.len();
        ensure!(count == 0 || count == atoms, "there are {count} bounds for {atoms} atoms; give one each");
        Ok(())
    }

    fn value(&self, bounds: &[f64], responses: &[f64]) -> f64 {
        responses.iter().enumerate().map(|(atom, response)| bound(bounds, atom) * response.abs()).sum()
    }

    fn project<S: Scalar>(&self, bounds: &[S], _: f64, duals: &mut [S]) {
        // Most duals are within their bounds, and one with many tangents is costly to copy, so only the others are
        // written.
        for (atom, dual) in duals.iter_mut().enumerate() {
            if !is_unclipped(dual.real(), bounds.get(atom).map_or(1.0, |bound| bound.real())) {
                *dual = dual.clip(bound(bounds, atom));
            }
        }
    }

    fn pull_back(&self, bounds: &[f64], _: f64, input: &[f64], cotangent: &[f64], gradient: &mut [f64]) {
        for atom in (0..bounds.len()).filter(|&atom| !is_unclipped(input[atom], bounds[atom])) {
            gradient[atom] += input[atom].signum() * cotangent[atom];
        }
    }

    fn constrain(&self, bounds: &mut [f64]) {
        bounds.iter_mut().for_each(|bound| *bound = bound.max(0.0));
    }

    fn is_l1(&self) -> bool {
        true
    }
}

/// The group norm `Σ ‖u_g‖₂` over groups `g` that share no atom. It makes the responses of a group vanish together.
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
    /// The index in `members` of each group's first atom, followed by the number of atoms.
    starts: Vec<usize>,
}

impl Groups {
    /// Builds the groups from one label for each atom. Atoms with the same label make a group.
    pub fn new(labels: impl IntoIterator<Item = usize>) -> Self {
        let mut labelled: Vec<(usize, usize)> = labels.into_iter().zip(0..).collect();
        labelled.sort_unstable();
        let mut groups: Vec<&[(usize, usize)]> = labelled.chunk_by(|a, b| a.0 == b.0).collect();
        // The groups are ordered by their first atoms, so that the labels' values have no effect.
        groups.sort_by_key(|group| group[0].1);
        let mut members = Vec::with_capacity(labelled.len());
        let mut starts = vec![0];
        for group in groups {
            members.extend(group.iter().map(|&(_, atom)| atom));
            starts.push(members.len());
        }
        Self { members, starts }
    }

    /// Replaces each response with the norm of its group.
    pub(super) fn spread_norms<S: Scalar>(&self, responses: &mut [S]) {
        for group in self.iter() {
            let norm = squared_norm(group, responses).sqrt();
            for &atom in group {
                responses[atom] = norm;
            }
        }
    }

    /// Turns the cotangent of the result of [`Self::spread_norms`] into the cotangent of the responses.
    pub(super) fn pull_back_norms(&self, responses: &[f64], cotangent: &mut [f64]) {
        for group in self.iter() {
            let norm = squared_norm(group, responses).sqrt();
            let total: f64 = group.iter().map(|&atom| cotangent[atom]).sum();
            for &atom in group {
                cotangent[atom] = if norm > 0.0 { total * responses[atom] / norm } else { 0.0 };
            }
        }
    }

    fn iter(&self) -> impl Iterator<Item = &[usize]> {
        self.starts.windows(2).map(|ends| &self.members[ends[0]..ends[1]])
    }
}

fn squared_norm<S: Scalar>(group: &[usize], values: &[S]) -> S {
    group.iter().map(|&atom| values[atom] * values[atom]).sum()
}

/// The group norm has no parameters of its own. Under a concave penalty it is given a bound for each atom, and each
/// group takes the bound of its first atom.
impl Penalty for Groups {
    fn accepts(&self, atoms: usize) -> Result<()> {
        let count = self.members.len();
        ensure!(count == atoms, "there are {count} group labels for {atoms} atoms; give one each");
        Ok(())
    }

    fn value(&self, bounds: &[f64], responses: &[f64]) -> f64 {
        self.iter().map(|group| bound(bounds, group[0]) * squared_norm(group, responses).sqrt()).sum()
    }

    fn project<S: Scalar>(&self, bounds: &[S], _: f64, duals: &mut [S]) {
        for group in self.iter() {
            let square = squared_norm(group, duals);
            let radius = bound(bounds, group[0]);
            if square.real() > radius.real().powi(2) {
                let norm = square.sqrt();
                group.iter().for_each(|&atom| duals[atom] = duals[atom] / norm * radius);
            }
        }
    }

    fn pull_back(&self, bounds: &[f64], _: f64, input: &[f64], cotangent: &[f64], gradient: &mut [f64]) {
        if bounds.is_empty() {
            return;
        }
        for group in self.iter() {
            let square = squared_norm(group, input);
            if square > bounds[group[0]].powi(2) {
                gradient[group[0]] +=
                    group.iter().map(|&atom| input[atom] * cotangent[atom]).sum::<f64>() / square.sqrt();
            }
        }
    }

    fn as_groups(&self) -> Option<&Groups> {
        Some(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_group_is_projected_on_its_own_ball() {
        let groups = Groups::new([7, usize::MAX, 7, usize::MAX]);
        let mut duals = [3.0, 0.3, -4.0, 0.4];
        assert_eq!(groups.value(&[], &duals), 5.5);
        groups.project(&[], 1.0, &mut duals);
        assert_eq!(duals, [0.6, 0.3, -0.8, 0.4]);
    }
}
