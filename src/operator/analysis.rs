//! The operator of a problem, built-in or user-defined, together with its current weights.
//!
//! [`Operator`] has generic methods, so it cannot be a trait object. [`ErasedOperator`] instantiates those methods for
//! the three scalar types in use, which lets the solvers be compiled once for all user-defined operators.

use std::sync::Arc;

use super::{BoundOperator, Dictionary, Entry, Finish, Kernel, Operator};
use crate::error::{Result, ensure};
use crate::linear::{BoxedLinear, ensure_adjoint, from_products, scaled, squared_norm_of, times};
use crate::random::{Purpose, normals, stream};
use crate::scalar::{Dual, Dual1, Scalar, lifted, reals};
use crate::signals::{Matrix, Shape, ensure_usable};
use crate::simd::{Buffer, Real, add_scaled};

/// The maximum number of atoms of a user-defined operator. One signal's duals then take 2 GiB.
const MAX_ATOMS: usize = 1 << 28;

/// An operator with its current weights.
#[derive(Clone)]
pub(crate) enum Analysis {
    BuiltIn(Dictionary),
    /// A user-defined operator, whose weights are stored as one column.
    Custom(Arc<dyn ErasedOperator>, Matrix),
}

impl Analysis {
    /// Wraps an operator. A [`Dictionary`] is kept as it is, so that the solvers can use its fast paths.
    pub fn new(operator: impl Operator) -> Self {
        if let Some(dictionary) = operator.as_dictionary() {
            return Self::BuiltIn(dictionary.clone());
        }
        let weights = operator.weights();
        Self::Custom(Arc::new(operator), Matrix::from_vec(weights.len(), 1, weights))
    }

    pub fn weights(&self) -> &Matrix {
        let (Self::BuiltIn(Dictionary { weights, .. }) | Self::Custom(_, weights)) = self;
        weights
    }

    pub fn weights_mut(&mut self) -> &mut [f64] {
        let (Self::BuiltIn(Dictionary { weights, .. }) | Self::Custom(_, weights)) = self;
        weights.as_mut_slice()
    }

    /// Returns the operator `factor · D`.
    pub fn times(&self, factor: f64) -> Self {
        match self {
            Self::BuiltIn(dictionary) => Self::BuiltIn(dictionary.times(factor)),
            Self::Custom(operator, weights) => {
                Self::Custom(Arc::new(Scaled { factor, operator: operator.clone() }), weights.clone())
            }
        }
    }

    pub fn constrain(&mut self) {
        if let Self::Custom(operator, weights) = self {
            operator.constrain(weights.as_mut_slice());
        }
    }

    /// Returns `Dᵀ · signal` for a user-defined operator, without the checks of [`Self::bind`]. The result is empty for
    /// a dictionary.
    pub fn responses(&self, shape: Shape, atoms: usize, signal: &[f64]) -> Vec<f64> {
        let Self::Custom(operator, weights) = self else { return Vec::new() };
        operator.on_floats(weights.as_slice().to_vec(), shape, atoms).adjoint(signal)
    }

    /// Binds the operator to a shape. A user-defined operator's two products are tested to be adjoint.
    pub fn bind(&self, shape: Shape) -> Result<Box<dyn BoundOperator + '_>> {
        let (operator, weights) = match self {
            Self::BuiltIn(dictionary) => return dictionary.bind(shape),
            Self::Custom(operator, weights) => (&**operator, weights),
        };
        ensure_usable("the operator's weight", weights.as_slice())?;
        let atoms = operator.atoms(shape)?;
        ensure!(
            (1..=MAX_ATOMS).contains(&atoms),
            "the operator has {atoms} atoms on signals of {shape}; give it 1 to {MAX_ATOMS}"
        );
        let custom = BoundCustom { operator, weights, shape, atoms };
        if operator.known_squared_norm(weights.as_slice()).is_none() {
            ensure_adjoint(&*custom.on_floats(), [shape.size(), atoms], "operator", ["synthesise", "analyse"])?;
        }
        Ok(Box::new(custom))
    }
}

/// The methods of [`Operator`] in a form that a trait object can have. Each `on_` method returns the two products as a
/// linear map over one scalar type.
pub(crate) trait ErasedOperator: Send + Sync {
    fn atoms(&self, shape: Shape) -> Result<usize>;
    fn on_floats(&self, weights: Vec<f64>, shape: Shape, atoms: usize) -> BoxedLinear<'_, f64>;
    fn on_duals(&self, weights: Vec<Dual>, shape: Shape, atoms: usize) -> BoxedLinear<'_, Dual>;
    fn on_dual1(&self, weights: Vec<Dual1>, shape: Shape, atoms: usize) -> BoxedLinear<'_, Dual1>;
    fn pull_back(&self, weights: &[f64], shape: Shape, signal: &[f64], duals: &[f64], gradient: &mut [f64]);
    fn constrain(&self, weights: &mut [f64]);
    fn known_squared_norm(&self, weights: &[f64]) -> Option<f64>;
}

fn products<S: Scalar>(operator: &impl Operator, weights: Vec<S>, shape: Shape, atoms: usize) -> BoxedLinear<'_, S> {
    from_products(
        [shape.size(), atoms],
        weights,
        move |weights, duals, signal| operator.synthesise(weights, shape, duals, signal),
        move |weights, signal, responses| operator.analyse(weights, shape, signal, responses),
    )
}

impl<O: Operator> ErasedOperator for O {
    fn atoms(&self, shape: Shape) -> Result<usize> {
        Operator::atoms(self, shape)
    }

    fn on_floats(&self, weights: Vec<f64>, shape: Shape, atoms: usize) -> BoxedLinear<'_, f64> {
        products(self, weights, shape, atoms)
    }

    fn on_duals(&self, weights: Vec<Dual>, shape: Shape, atoms: usize) -> BoxedLinear<'_, Dual> {
        products(self, weights, shape, atoms)
    }

    fn on_dual1(&self, weights: Vec<Dual1>, shape: Shape, atoms: usize) -> BoxedLinear<'_, Dual1> {
        products(self, weights, shape, atoms)
    }

    fn pull_back(&self, weights: &[f64], shape: Shape, signal: &[f64], duals: &[f64], gradient: &mut [f64]) {
        Operator::pull_back(self, weights, shape, signal, duals, gradient);
    }

    fn constrain(&self, weights: &mut [f64]) {
        Operator::constrain(self, weights);
    }

    fn known_squared_norm(&self, weights: &[f64]) -> Option<f64> {
        Operator::known_squared_norm(self, weights)
    }
}

/// A user-defined operator times a factor. The factor cannot go into the weights, because the products need not be
/// linear in them.
struct Scaled {
    factor: f64,
    operator: Arc<dyn ErasedOperator>,
}

impl ErasedOperator for Scaled {
    fn atoms(&self, shape: Shape) -> Result<usize> {
        self.operator.atoms(shape)
    }

    fn on_floats(&self, weights: Vec<f64>, shape: Shape, atoms: usize) -> BoxedLinear<'_, f64> {
        times(self.factor, self.operator.on_floats(weights, shape, atoms))
    }

    fn on_duals(&self, weights: Vec<Dual>, shape: Shape, atoms: usize) -> BoxedLinear<'_, Dual> {
        times(Scalar::constant(self.factor), self.operator.on_duals(weights, shape, atoms))
    }

    fn on_dual1(&self, weights: Vec<Dual1>, shape: Shape, atoms: usize) -> BoxedLinear<'_, Dual1> {
        times(Scalar::constant(self.factor), self.operator.on_dual1(weights, shape, atoms))
    }

    fn pull_back(&self, weights: &[f64], shape: Shape, signal: &[f64], duals: &[f64], gradient: &mut [f64]) {
        self.operator.pull_back(weights, shape, &scaled(self.factor, signal), duals, gradient);
    }

    fn constrain(&self, weights: &mut [f64]) {
        self.operator.constrain(weights);
    }

    fn known_squared_norm(&self, weights: &[f64]) -> Option<f64> {
        Some(self.factor.powi(2) * self.operator.known_squared_norm(weights)?)
    }
}

/// A user-defined operator bound to a shape.
struct BoundCustom<'a> {
    operator: &'a dyn ErasedOperator,
    weights: &'a Matrix,
    shape: Shape,
    atoms: usize,
}

impl BoundOperator for BoundCustom<'_> {
    fn length(&self) -> usize {
        self.shape.size()
    }

    fn atoms(&self) -> usize {
        self.atoms
    }

    fn weights(&self) -> &Matrix {
        self.weights
    }

    fn entries(&self) -> Option<Vec<Entry>> {
        None
    }

    fn on_floats(&self) -> BoxedLinear<'_, f64> {
        self.operator.on_floats(self.weights.as_slice().to_vec(), self.shape, self.atoms)
    }

    fn on_duals(&self, weights: Vec<Dual>) -> BoxedLinear<'_, Dual> {
        self.operator.on_duals(weights, self.shape, self.atoms)
    }

    fn on_dual1(&self, weights: Vec<Dual1>) -> BoxedLinear<'_, Dual1> {
        self.operator.on_dual1(weights, self.shape, self.atoms)
    }

    fn squared_norm_bound(&self, _: &mut Vec<f64>) -> f64 {
        let known = self.operator.known_squared_norm(self.weights.as_slice());
        known.unwrap_or_else(|| squared_norm_of(&*self.on_floats(), self.length()))
    }

    fn kernel_f32(&self) -> Box<dyn Kernel<f32> + '_> {
        Box::new(CustomKernel { custom: self, products: self.on_floats() })
    }

    fn kernel_f64(&self) -> Box<dyn Kernel<f64> + '_> {
        Box::new(CustomKernel { custom: self, products: self.on_floats() })
    }

    /// Guesses that the atoms are short, since the entries are unknown.
    fn product_cost(&self) -> usize {
        4 * self.atoms
    }

    /// Estimates the sum, since the entries are unknown. An atom's response to white noise is about its ℓ2 norm, which
    /// for a short atom is about half its ℓ1 norm.
    fn abs_sum(&self) -> f64 {
        let noise = normals(self.length(), &mut stream(0, Purpose::Probe, 0));
        2.0 * self.on_floats().adjoint(&noise).iter().map(|response| response.abs()).sum::<f64>()
    }
}

/// An adapter that lets the SIMD solver run on a user's products, one signal at a time and in `f64`.
struct CustomKernel<'a> {
    custom: &'a BoundCustom<'a>,
    products: BoxedLinear<'a, f64>,
}

impl<T: Real> Kernel<T> for CustomKernel<'_> {
    fn synthesise(&self, duals: &[T], signals: &mut [T], _: &mut Buffer<T>) {
        let Self { custom, products } = self;
        for (signal, duals) in signals.chunks_exact_mut(custom.length()).zip(duals.chunks_exact(custom.atoms)) {
            signal.copy_from_slice(&lifted(&products.apply(&reals(duals))));
        }
    }

    fn analyse_then(&self, signals: &[T], duals: &mut [T], _: &mut Buffer<T>, finish: Finish<'_, T>) {
        let Self { custom, products } = self;
        for (signal, duals) in signals.chunks_exact(custom.length()).zip(duals.chunks_exact_mut(custom.atoms)) {
            add_scaled(duals, T::one(), &lifted(&products.adjoint(&reals(signal))));
        }
        finish(0, duals);
    }

    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], _: &mut Buffer<T>) {
        let BoundCustom { operator, weights, shape, atoms } = self.custom;
        let mut sum = vec![0.0; gradient.len()];
        for (signal, duals) in signals.chunks_exact(shape.size()).zip(duals.chunks_exact(*atoms)) {
            operator.pull_back(weights.as_slice(), *shape, &reals(signal), &reals(duals), &mut sum);
        }
        add_scaled(gradient, T::one(), &lifted(&sum));
    }
}
