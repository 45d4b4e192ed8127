//! The signal itself.

use super::Measurement;
use crate::scalar::Scalar;
use crate::signals::Shape;

/// `A = I`: every sample is measured once, as in the paper.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Identity;

impl Measurement for Identity {
    fn apply<S: Scalar>(&self, _: Shape, signal: &[S], measured: &mut [S]) {
        measured.copy_from_slice(signal);
    }

    fn adjoint<S: Scalar>(&self, _: Shape, measured: &[S], signal: &mut [S]) {
        signal.copy_from_slice(measured);
    }

    fn is_identity(&self) -> bool {
        true
    }
}
