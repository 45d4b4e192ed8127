//! From a gradient to a step.

use serde::{Deserialize, Serialize};

use crate::operator::columns;
use crate::signals::Matrix;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Optimiser {
    Descent,
    /// Adam with one second moment for each atom, so that it favours no basis.
    Adam {
        #[serde(with = "columns")]
        first: Matrix,
        second: Vec<f64>,
        steps: i32,
    },
    /// One for the weights, and one for a concave penalty's parameters.
    Both(Box<[Optimiser; 2]>),
}

impl Optimiser {
    pub fn new(adaptive: bool, weights: &Matrix) -> Self {
        if adaptive {
            Self::Adam { first: weights * 0.0, second: vec![0.0; weights.ncols()], steps: 0 }
        } else {
            Self::Descent
        }
    }

    pub fn fits(&self, weights: &Matrix, parameters: Option<usize>) -> bool {
        match self {
            Self::Descent => parameters.is_none(),
            Self::Adam { first, second, .. } => {
                first.shape() == weights.shape() && second.len() == weights.ncols() && parameters.is_none()
            }
            Self::Both(both) => {
                both[0].fits(weights, None)
                    && parameters.is_some_and(|count| both[1].fits(&Matrix::zeros(1, count), None))
            }
        }
    }

    /// The direction to subtract, for a step size of 1.
    pub fn direction(&mut self, mut gradient: Matrix) -> Matrix {
        const MEMORY: [f64; 2] = [0.9, 0.99];
        let Self::Adam { first, second, steps } = self else { return gradient };
        *steps = steps.saturating_add(1);
        let [first_bias, second_bias] = MEMORY.map(|memory| 1.0 - memory.powi(*steps));
        for ((mut gradient, mut first), second) in gradient.column_iter_mut().zip(first.column_iter_mut()).zip(second) {
            *second = MEMORY[1] * *second + (1.0 - MEMORY[1]) * gradient.norm_squared() / gradient.len() as f64;
            first.axpy(1.0 - MEMORY[0], &gradient, MEMORY[0]);
            gradient.axpy(1.0 / first_bias / ((*second / second_bias).sqrt() + 1e-12), &first, 0.0);
        }
        gradient
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn adams_first_step_gives_every_atom_a_unit_mean_square() {
        let gradient = Matrix::from_vec(2, 2, vec![1.0, -7.0, 1e3, 1e3]);
        let direction = Optimiser::new(true, &gradient).direction(gradient);
        assert!((direction - Matrix::from_vec(2, 2, vec![0.2, -1.4, 1.0, 1.0])).amax() < 1e-12);
    }
}
