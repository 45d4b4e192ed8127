//! Differences along the three axes of a stack of images.

use super::Operator;
use crate::error::Result;
use crate::scalar::Scalar;
use crate::signals::Shape;

/// Total variation times a factor, on a signal whose planes are the pages. The atoms go by axis, and then by voxel.
/// Those at the far end of their axis are zero.
pub(crate) struct Volume(pub f64);

/// For each axis, runs of voxels that have a next one: the first's atom, the first, the step to the next, their count.
fn runs(Shape { height, width, planes }: Shape) -> impl Iterator<Item = [usize; 4]> {
    let size = planes * height * width;
    [(1, width), (width, height), (height * width, planes)].into_iter().enumerate().flat_map(
        move |(axis, (step, side))| {
            (0..size).step_by(step * side).map(move |first| [axis * size + first, first, step, step * (side - 1)])
        },
    )
}

impl Operator for Volume {
    fn weights(&self) -> Vec<f64> {
        vec![self.0]
    }

    fn atoms(&self, shape: Shape) -> Result<usize> {
        Ok(3 * shape.size())
    }

    fn known_squared_norm(&self, weights: &[f64]) -> Option<f64> {
        Some(12.0 * weights[0].powi(2))
    }

    fn analyse<S: Scalar>(&self, weights: &[S], shape: Shape, signal: &[S], responses: &mut [S]) {
        for [atom, first, step, count] in runs(shape) {
            let pairs = signal[first..].iter().zip(&signal[first + step..]);
            responses[atom..][..count]
                .iter_mut()
                .zip(pairs)
                .for_each(|(u, (&here, &next))| *u = weights[0] * (next - here));
        }
    }

    fn synthesise<S: Scalar>(&self, weights: &[S], shape: Shape, duals: &[S], signal: &mut [S]) {
        for [atom, first, step, count] in runs(shape) {
            for (from, weight) in [(first, -weights[0]), (first + step, weights[0])] {
                signal[from..].iter_mut().zip(&duals[atom..][..count]).for_each(|(w, &z)| *w += weight * z);
            }
        }
    }
}
