//! A tight frame of equal norms. There is no closed form, so the two projections alternate, as in
//! Yaghoobi et al. Descent moves little in a step, so a single round keeps it near both sets.

use super::{equal_norm, orthogonal};
use crate::signals::Matrix;

pub(super) fn project(atoms: &mut Matrix) {
    equal_norm::project(atoms);
    orthogonal::project(atoms);
}
