//! The dictionary of total variation in any number of dimensions, for the signals that two-dimensional filters do not
//! fit: volumes and complex signals.

use super::Operator;
use crate::error::Result;
use crate::penalty::Groups;
use crate::scalar::Scalar;
use crate::signals::Shape;

/// λ times the forward differences along each spatial axis. Its one weight is λ.
///
/// There is an atom for each axis and each value of the signal, in that order. Those at the far end of their axis are zero.
pub(crate) struct FiniteDifferences {
    lambda: f64,
    shape: Shape,
    axes: Vec<Axis>,
}

struct Axis {
    /// The distance in memory between neighbours.
    stride: usize,
    length: usize,
}

/// Consecutive values that each have a next neighbour along one axis.
struct Run {
    first_atom: usize,
    first_value: usize,
    stride: usize,
    count: usize,
}

impl FiniteDifferences {
    pub fn new(lambda: f64, shape: Shape) -> Self {
        let (mut axes, mut stride) = (Vec::new(), shape.components());
        for length in [shape.width, shape.height, shape.depth] {
            // One axis is always kept, since an operator needs an atom.
            if length > 1 || axes.is_empty() {
                axes.push(Axis { stride, length });
            }
            stride *= length;
        }
        Self { lambda, shape, axes }
    }

    /// The groups of atoms that are penalised by their joint norm, unless each atom is alone.
    ///
    /// The two parts of a complex difference always form a group, so that the penalty does not depend on the phase.
    /// Isotropic total variation also joins the axes.
    pub fn groups(&self, is_isotropic: bool) -> Option<Groups> {
        let (size, components) = (self.shape.size(), self.shape.components());
        let label = |atom: usize| if is_isotropic { atom % size / components } else { atom / components };
        (is_isotropic || self.shape.is_complex).then(|| Groups::new((0..self.axes.len() * size).map(label)))
    }

    fn runs(&self) -> impl Iterator<Item = Run> {
        let size = self.shape.size();
        self.axes.iter().enumerate().flat_map(move |(axis, &Axis { stride, length })| {
            (0..size).step_by(stride * length).map(move |first_value| Run {
                first_atom: axis * size + first_value,
                first_value,
                stride,
                count: stride * (length - 1),
            })
        })
    }
}

impl Operator for FiniteDifferences {
    fn weights(&self) -> Vec<f64> {
        vec![self.lambda]
    }

    fn atoms(&self, _: Shape) -> Result<usize> {
        Ok(self.axes.len() * self.shape.size())
    }

    fn known_squared_norm(&self, weights: &[f64]) -> Option<f64> {
        Some(4.0 * self.axes.len() as f64 * weights[0].powi(2))
    }

    fn analyse<S: Scalar>(&self, weights: &[S], _: Shape, signal: &[S], responses: &mut [S]) {
        for Run { first_atom, first_value, stride, count } in self.runs() {
            let neighbours = signal[first_value..].iter().zip(&signal[first_value + stride..]);
            for (response, (&here, &next)) in responses[first_atom..][..count].iter_mut().zip(neighbours) {
                *response = weights[0] * (next - here);
            }
        }
    }

    fn synthesise<S: Scalar>(&self, weights: &[S], _: Shape, duals: &[S], signal: &mut [S]) {
        for Run { first_atom, first_value, stride, count } in self.runs() {
            for (start, weight) in [(first_value, -weights[0]), (first_value + stride, weights[0])] {
                signal[start..].iter_mut().zip(&duals[first_atom..][..count]).for_each(|(w, &z)| *w += weight * z);
            }
        }
    }
}
