//! A problem's three parts, on one kind of number.

use super::{Batch, Engine};
use crate::linear::{BoxedLinear, from_products};
use crate::scalar::{Dual, seeded};
use crate::simd::zeros;

/// Takes a step size, and projects duals in place.
type Projection<'a, S> = Box<dyn Fn(f64, &mut [S]) + Sync + 'a>;

pub(crate) struct Parts<'a, S> {
    pub dictionary: BoxedLinear<'a, S>,
    pub sensing: BoxedLinear<'a, S>,
    pub project: Projection<'a, S>,
}

impl<'a> Parts<'a, f64> {
    pub fn on_floats(batch: &Batch<'a>) -> Self {
        let (operator, charge) = (batch.operator, &batch.problem.charge);
        let dictionary = match batch.engine {
            Engine::Generic => operator.on_floats(),
            Engine::Vectorised => from_products(
                [operator.length(), operator.atoms()],
                operator.kernel_f64(),
                |kernel, z, w| kernel.synthesise(z, w, &mut zeros(0)),
                |kernel, w, z| kernel.analyse(w, z, &mut zeros(0), &mut |_, _| {}),
            ),
        };
        Self { dictionary, sensing: batch.sensor.on_floats(), project: Box::new(|step, z| charge.project(step, z)) }
    }
}

impl<'a> Parts<'a, Dual> {
    /// With a tangent for each of the problem's unknowns from `first` on, as far as they go.
    pub fn on_duals(batch: &Batch<'a>, first: usize) -> Self {
        let ([weights, parameters], charge) = (batch.problem.unknowns(), &batch.problem.charge);
        let parameters = seeded(parameters, weights.len(), first);
        Self {
            dictionary: batch.operator.on_duals(seeded(weights, 0, first)),
            sensing: batch.sensor.on_duals(),
            project: Box::new(move |step, z| charge.project_duals(&parameters, step, z)),
        }
    }
}
