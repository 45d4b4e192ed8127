//! A problem's three parts, on one kind of number.

use super::{Batch, Engine};
use crate::linear::{BoxedLinear, from_products, times};
use crate::operator::{BoundOperator, ProductRule};
use crate::scalar::{Directed, Dual, Scalar, directed, lifted, moving, seeded};
use crate::signals::Signals;
use crate::simd::zeros;

/// Takes the round's terms and a step size, and projects duals in place.
type Projection<'a, S> = Box<dyn Fn(&[S], f64, &mut [S]) + Sync + 'a>;

/// Gives one signal's measurements.
type Measurements<'a, S> = Box<dyn Fn(usize) -> Vec<S> + Sync + 'a>;

pub(crate) struct Parts<'a, S> {
    pub measured: Measurements<'a, S>,
    pub dictionary: BoxedLinear<'a, S>,
    pub sensing: BoxedLinear<'a, S>,
    pub project: Projection<'a, S>,
    pub parameters: Vec<S>,
    /// A factor of 1 that is in the dictionary's products, and whose tangent a concave penalty must not see.
    pub lambda: S,
}

fn constants<S: Scalar>(signals: &Signals) -> Measurements<'_, S> {
    Box::new(|signal| lifted(signals.signal(signal)))
}

impl<'a> Parts<'a, f64> {
    pub fn on_floats(batch: &Batch<'a>) -> Self {
        let (operator, penalty) = (batch.operator, &batch.problem.penalty);
        let dictionary = match batch.engine {
            Engine::Generic => operator.on_floats(),
            Engine::Vectorised => from_products(
                [operator.length(), operator.atoms()],
                operator.kernel_f64(),
                |kernel, z, w| kernel.synthesise(z, w, &mut zeros(0)),
                |kernel, w, z| kernel.analyse(w, z, &mut zeros(0)),
            ),
        };
        Self {
            measured: constants(batch.noisy),
            dictionary,
            sensing: batch.forward.on_floats(),
            project: Box::new(|terms, step, z| penalty.project(terms, step, z)),
            parameters: penalty.parameters.clone(),
            lambda: 1.0,
        }
    }
}

impl<'a> Parts<'a, Dual> {
    /// With a tangent for each of the problem's unknowns from `first` on, as far as they go.
    pub fn on_duals(batch: &Batch<'a>, first: usize) -> Self {
        let ([weights, parameters], penalty) = (batch.problem.unknowns(), &batch.problem.penalty);
        Self {
            measured: constants(batch.noisy),
            dictionary: batch.operator.on_duals(seeded(weights, 0, first)),
            sensing: batch.forward.on_duals(),
            project: Box::new(|terms, step, z| penalty.project_duals(terms, step, z)),
            parameters: seeded(parameters, weights.len(), first),
            lambda: Scalar::constant(1.0),
        }
    }
}

/// How fast a problem and its measurements change. What is left out stays still.
#[derive(Clone, Copy)]
pub(crate) struct Velocity<'a> {
    pub weights: Option<&'a [f64]>,
    /// The same as a matrix, if the dictionary is built in.
    pub dictionary: Option<&'a dyn BoundOperator>,
    pub parameters: Option<&'a [f64]>,
    pub measured: Option<&'a Signals>,
    /// That of a factor on `D`, which is 1.
    pub lambda: f64,
}

impl<'a> Parts<'a, Directed> {
    pub fn along(batch: &Batch<'a>, velocity: Velocity<'a>) -> Self {
        let Batch { problem, operator, noisy, .. } = *batch;
        let mut dictionary: BoxedLinear<'a, Directed> = match (batch.engine, problem.dictionary()) {
            (Engine::Vectorised, Some(_)) => Box::new(ProductRule::new(operator, velocity.dictionary)),
            _ => operator.on_directed(moving(problem.weights().as_slice(), velocity.weights)),
        };
        if velocity.lambda != 0.0 {
            dictionary = times(directed(1.0, velocity.lambda), dictionary);
        }
        Self {
            measured: Box::new(move |signal| {
                moving(noisy.signal(signal), velocity.measured.map(|rates| rates.signal(signal)))
            }),
            dictionary,
            sensing: batch.forward.on_directed(),
            project: Box::new(|terms, step, z| problem.penalty.project_directed(terms, step, z)),
            parameters: moving(problem.parameters(), velocity.parameters),
            lambda: directed(1.0, velocity.lambda),
        }
    }
}
