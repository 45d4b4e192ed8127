//! A problem's parts in the scalar type that the generic solver runs on: floats, or dual numbers with seeded tangents.

use num_dual::HyperDual64;

use super::{Batch, Engine};
use crate::linear::{BoxedLinear, from_products, times};
use crate::operator::{BoundOperator, ProductRule};
use crate::penalty::{L1, Penalty};
use crate::scalar::{Dual, Dual1, Scalar, lifted, seeded, with_tangent, with_tangents};
use crate::signals::Signals;
use crate::simd::zeros;

/// Takes the round's terms (see `Iteration::terms`) and the dual step size, and projects the duals in place.
type Projection<'a, S> = Box<dyn Fn(&[S], f64, &mut [S]) + Sync + 'a>;

/// Gives the measurements `y` of the signal with this index.
type Measurements<'a, S> = Box<dyn Fn(usize) -> Vec<S> + Sync + 'a>;

/// The measurements, the dictionary, the forward operator and the penalty of a problem, in one scalar type.
pub(crate) struct Parts<'a, S> {
    pub measured: Measurements<'a, S>,
    pub dictionary: BoxedLinear<'a, S>,
    pub forward: BoxedLinear<'a, S>,
    pub project: Projection<'a, S>,
    pub parameters: Vec<S>,
    /// A factor λ = 1 in the dictionary's products. It may carry a tangent, which is divided out of the responses that a
    /// concave penalty sees, since λ scales that penalty and leaves its threshold alone.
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
            forward: batch.forward.linear(),
            project: Box::new(|terms, step, z| penalty.project(terms, step, z)),
            parameters: penalty.parameters.clone(),
            lambda: 1.0,
        }
    }
}

impl<'a> Parts<'a, Dual> {
    /// The parts for one pass of forward mode, with a tangent for each of the next unknowns from number `first` on.
    pub fn on_duals(batch: &Batch<'a>, first: usize) -> Self {
        let ([weights, parameters], penalty) = (batch.problem.unknowns(), &batch.problem.penalty);
        Self {
            measured: constants(batch.noisy),
            dictionary: batch.operator.on_duals(seeded(weights, 0, first)),
            forward: batch.forward.linear(),
            project: Box::new(|terms, step, z| penalty.project_duals(terms, step, z)),
            parameters: seeded(parameters, weights.len(), first),
            lambda: Scalar::constant(1.0),
        }
    }
}

/// The direction of a directional derivative. A part that is `None` does not change.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tangents<'a> {
    pub weights: Option<&'a [f64]>,
    /// The change in the weights as an operator, if the dictionary is built in.
    pub dictionary: Option<&'a dyn BoundOperator>,
    pub parameters: Option<&'a [f64]>,
    pub measured: Option<&'a Signals>,
    /// The change in a factor λ on `D`, from λ = 1.
    pub lambda: f64,
}

impl<'a> Parts<'a, Dual1> {
    /// The parts with one tangent, along this direction.
    pub fn along(batch: &Batch<'a>, tangents: Tangents<'a>) -> Self {
        let Batch { problem, operator, noisy, .. } = *batch;
        let mut dictionary: BoxedLinear<'a, Dual1> = match (batch.engine, problem.dictionary()) {
            (Engine::Vectorised, Some(_)) => Box::new(ProductRule::new(operator, tangents.dictionary)),
            _ => operator.on_dual1(with_tangents(problem.weights().as_slice(), tangents.weights)),
        };
        if tangents.lambda != 0.0 {
            dictionary = times(with_tangent(1.0, tangents.lambda), dictionary);
        }
        Self {
            measured: Box::new(move |signal| {
                with_tangents(noisy.signal(signal), tangents.measured.map(|rates| rates.signal(signal)))
            }),
            dictionary,
            forward: batch.forward.linear(),
            project: Box::new(|terms, step, z| problem.penalty.project_dual1(terms, step, z)),
            parameters: with_tangents(problem.parameters(), tangents.parameters),
            lambda: with_tangent(1.0, tangents.lambda),
        }
    }
}

impl<'a> Parts<'a, HyperDual64> {
    /// The parts with a tangent along each of two directions in the weights, the bounds and the measurements. The
    /// operator must be built in, and the penalty the ℓ1 norm.
    pub fn on_hyper_duals(batch: &Batch<'a>, directions: [Tangents<'a>; 2]) -> Self {
        let Batch { operator, noisy, .. } = *batch;
        let weights = hyper_duals(operator.weights().as_slice(), directions.map(|direction| direction.weights));
        let entries = operator.entries().unwrap_or_default();
        let entries = entries.iter().map(|entry| (entry.sample, entry.atom, weights[entry.weight] * entry.sign));
        Self {
            measured: Box::new(move |signal| {
                let rates = directions.map(|direction| direction.measured.map(|rates| rates.signal(signal)));
                hyper_duals(noisy.signal(signal), rates)
            }),
            dictionary: from_products(
                [operator.length(), operator.atoms()],
                Vec::from_iter(entries),
                |entries, z, w| entries.iter().for_each(|&(sample, atom, value)| w[sample] += value * z[atom]),
                |entries, w, z| entries.iter().for_each(|&(sample, atom, value)| z[atom] += value * w[sample]),
            ),
            forward: batch.forward.linear(),
            project: Box::new(|terms, step, z| L1::new().project(terms, step, z)),
            parameters: hyper_duals(batch.problem.parameters(), directions.map(|direction| direction.parameters)),
            lambda: Scalar::constant(1.0),
        }
    }
}

/// Hyper-dual numbers with these values, and these tangents along two directions.
fn hyper_duals(values: &[f64], tangents: [Option<&[f64]>; 2]) -> Vec<HyperDual64> {
    let number = |(index, &value): (usize, &f64)| {
        let [first, second] = tangents.map(|tangents| tangents.map_or(0.0, |tangents| tangents[index]));
        HyperDual64::new(value, first, second, 0.0)
    };
    values.iter().enumerate().map(number).collect()
}
