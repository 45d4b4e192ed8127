//! A problem's dictionary, of either origin, with its weights as they stand.

use std::any::Any;
use std::sync::Arc;

use super::own::{AnyOperator, Own, Scaled};
use super::{BoundOperator, Dictionary, Entry, Operator};
use crate::error::{Result, ensure};
use crate::linear::ensure_adjoint;
use crate::scalar::Scalar;
use crate::signals::{Matrix, Shape, ensure_usable};
use crate::simd::zeros;

const MOST_ATOMS: usize = 1 << 28;

#[derive(Clone)]
pub(crate) enum Analysis {
    BuiltIn(Dictionary),
    /// Its weights are one column.
    Own(Arc<dyn AnyOperator>, Matrix),
}

impl Analysis {
    /// Knows a [`Dictionary`] by its type, so that it keeps its fast paths.
    pub fn new(operator: impl Operator) -> Self {
        if let Some(dictionary) = (&operator as &dyn Any).downcast_ref::<Dictionary>() {
            return Self::BuiltIn(dictionary.clone());
        }
        let weights = operator.weights();
        Self::Own(Arc::new(operator), Matrix::from_vec(weights.len(), 1, weights))
    }

    pub fn weights(&self) -> &Matrix {
        let (Self::BuiltIn(Dictionary { weights, .. }) | Self::Own(_, weights)) = self;
        weights
    }

    pub fn weights_mut(&mut self) -> &mut [f64] {
        let (Self::BuiltIn(Dictionary { weights, .. }) | Self::Own(_, weights)) = self;
        weights.as_mut_slice()
    }

    pub fn times(&self, factor: f64) -> Self {
        match self {
            Self::BuiltIn(dictionary) => Self::BuiltIn(dictionary.times(factor)),
            Self::Own(operator, weights) => Self::Own(Arc::new(Scaled(factor, operator.clone())), weights.clone()),
        }
    }

    pub fn constrain(&mut self) {
        if let Self::Own(operator, weights) = self {
            operator.hold(weights.as_mut_slice());
        }
    }

    /// `Dᵀ · signal` of a user's operator, with none of the tests of [`Self::bind`].
    pub fn responses(&self, shape: Shape, atoms: usize, signal: &[f64]) -> Vec<f64> {
        let Self::Own(operator, weights) = self else { return Vec::new() };
        operator.on_floats(weights.as_slice().to_vec(), shape, atoms).adjoint(signal)
    }

    pub fn bind(&self, shape: Shape) -> Result<Box<dyn BoundOperator + '_>> {
        let (operator, weights) = match self {
            Self::BuiltIn(dictionary) => return dictionary.bind(shape),
            Self::Own(operator, weights) => (&**operator, weights),
        };
        ensure_usable("the operator's weight", weights.as_slice())?;
        let atoms = operator.count_atoms(shape)?;
        ensure!(
            (1..=MOST_ATOMS).contains(&atoms),
            "the operator has {atoms} atoms on signals of {shape}; give it 1 to {MOST_ATOMS}"
        );
        let own = Own { operator, weights, shape, atoms };
        if operator.bound(weights.as_slice()).is_none() {
            ensure_adjoint(&*own.on_floats(), [shape.size(), atoms], "operator", ["synthesise", "analyse"])?;
        }
        Ok(Box::new(own))
    }
}

/// So that an operator of your own can be built on a dictionary. Its weights go column by column.
/// Where [`Operator::atoms`] fails, the products are NaN.
impl Operator for Dictionary {
    fn weights(&self) -> Vec<f64> {
        self.weights.as_slice().to_vec()
    }

    fn atoms(&self, shape: Shape) -> Result<usize> {
        Ok(self.bind(shape)?.atoms())
    }

    fn analyse<S: Scalar>(&self, weights: &[S], shape: Shape, signal: &[S], responses: &mut [S]) {
        self.scatter(weights, shape, signal, responses, |entry| [entry.sample, entry.atom]);
    }

    fn synthesise<S: Scalar>(&self, weights: &[S], shape: Shape, duals: &[S], signal: &mut [S]) {
        self.scatter(weights, shape, duals, signal, |entry| [entry.atom, entry.sample]);
    }

    fn pull_back(&self, _: &[f64], shape: Shape, signal: &[f64], duals: &[f64], gradient: &mut [f64]) {
        match self.bind(shape) {
            Ok(operator) => operator.kernel_f64().correlate(signal, duals, gradient, &mut zeros(0)),
            Err(_) => gradient.fill(f64::NAN),
        }
    }
}

impl Dictionary {
    /// `output[to] += value · input[from]` for every entry, with `[from, to]` given by `route`.
    fn scatter<S: Scalar>(
        &self,
        weights: &[S],
        shape: Shape,
        input: &[S],
        output: &mut [S],
        route: fn(&Entry) -> [usize; 2],
    ) {
        let Ok(operator) = self.bind(shape) else { return output.fill(S::constant(f64::NAN)) };
        output.fill(S::constant(0.0));
        for entry in operator.entries().unwrap_or_default() {
            let [from, to] = route(&entry);
            output[to] += S::constant(entry.sign) * weights[entry.weight] * input[from];
        }
    }
}
