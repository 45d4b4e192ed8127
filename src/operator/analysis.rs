//! A problem's dictionary, of either origin, with its weights as they stand.

use std::sync::Arc;

use super::{BoundOperator, Dictionary, Entry, Finish, Kernel, Operator};
use crate::error::{Result, ensure};
use crate::linear::{BoxedLinear, ensure_adjoint, from_products, scaled, squared_norm_of, times};
use crate::random::{Purpose, normals, stream};
use crate::scalar::{Directed, Dual, Scalar, lifted, reals};
use crate::signals::{Matrix, Shape, ensure_usable};
use crate::simd::{Buffer, Real, add_scaled};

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
        if let Some(dictionary) = operator.as_dictionary() {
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

pub(crate) trait AnyOperator: Send + Sync {
    fn count_atoms(&self, shape: Shape) -> Result<usize>;
    fn on_floats(&self, weights: Vec<f64>, shape: Shape, atoms: usize) -> BoxedLinear<'_, f64>;
    fn on_duals(&self, weights: Vec<Dual>, shape: Shape, atoms: usize) -> BoxedLinear<'_, Dual>;
    fn on_directed(&self, weights: Vec<Directed>, shape: Shape, atoms: usize) -> BoxedLinear<'_, Directed>;
    fn add_gradient(&self, weights: &[f64], shape: Shape, signal: &[f64], duals: &[f64], gradient: &mut [f64]);
    fn hold(&self, weights: &mut [f64]);
    fn bound(&self, weights: &[f64]) -> Option<f64>;
}

fn products<S: Scalar>(operator: &impl Operator, weights: Vec<S>, shape: Shape, atoms: usize) -> BoxedLinear<'_, S> {
    from_products(
        [shape.size(), atoms],
        weights,
        move |weights, duals, signal| operator.synthesise(weights, shape, duals, signal),
        move |weights, signal, responses| operator.analyse(weights, shape, signal, responses),
    )
}

impl<O: Operator> AnyOperator for O {
    fn count_atoms(&self, shape: Shape) -> Result<usize> {
        self.atoms(shape)
    }

    fn on_floats(&self, weights: Vec<f64>, shape: Shape, atoms: usize) -> BoxedLinear<'_, f64> {
        products(self, weights, shape, atoms)
    }

    fn on_duals(&self, weights: Vec<Dual>, shape: Shape, atoms: usize) -> BoxedLinear<'_, Dual> {
        products(self, weights, shape, atoms)
    }

    fn on_directed(&self, weights: Vec<Directed>, shape: Shape, atoms: usize) -> BoxedLinear<'_, Directed> {
        products(self, weights, shape, atoms)
    }

    fn add_gradient(&self, weights: &[f64], shape: Shape, signal: &[f64], duals: &[f64], gradient: &mut [f64]) {
        self.pull_back(weights, shape, signal, duals, gradient);
    }

    fn hold(&self, weights: &mut [f64]) {
        self.constrain(weights);
    }

    fn bound(&self, weights: &[f64]) -> Option<f64> {
        self.known_squared_norm(weights)
    }
}

/// A factor on the products, since they need not be linear in the weights.
pub(super) struct Scaled(pub f64, pub Arc<dyn AnyOperator>);

impl AnyOperator for Scaled {
    fn count_atoms(&self, shape: Shape) -> Result<usize> {
        self.1.count_atoms(shape)
    }

    fn on_floats(&self, weights: Vec<f64>, shape: Shape, atoms: usize) -> BoxedLinear<'_, f64> {
        times(self.0, self.1.on_floats(weights, shape, atoms))
    }

    fn on_duals(&self, weights: Vec<Dual>, shape: Shape, atoms: usize) -> BoxedLinear<'_, Dual> {
        times(Scalar::constant(self.0), self.1.on_duals(weights, shape, atoms))
    }

    fn on_directed(&self, weights: Vec<Directed>, shape: Shape, atoms: usize) -> BoxedLinear<'_, Directed> {
        times(Scalar::constant(self.0), self.1.on_directed(weights, shape, atoms))
    }

    fn add_gradient(&self, weights: &[f64], shape: Shape, signal: &[f64], duals: &[f64], gradient: &mut [f64]) {
        self.1.add_gradient(weights, shape, &scaled(self.0, signal), duals, gradient);
    }

    fn hold(&self, weights: &mut [f64]) {
        self.1.hold(weights);
    }

    fn bound(&self, weights: &[f64]) -> Option<f64> {
        Some(self.0.powi(2) * self.1.bound(weights)?)
    }
}

pub(super) struct Own<'a> {
    pub operator: &'a dyn AnyOperator,
    pub weights: &'a Matrix,
    pub shape: Shape,
    pub atoms: usize,
}

impl BoundOperator for Own<'_> {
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

    fn on_directed(&self, weights: Vec<Directed>) -> BoxedLinear<'_, Directed> {
        self.operator.on_directed(weights, self.shape, self.atoms)
    }

    fn squared_norm_bound(&self, _: &mut Vec<f64>) -> f64 {
        let known = self.operator.bound(self.weights.as_slice());
        known.unwrap_or_else(|| squared_norm_of(&*self.on_floats(), self.length()))
    }

    fn kernel_f32(&self) -> Box<dyn Kernel<f32> + '_> {
        Box::new(OwnKernel(self, self.on_floats()))
    }

    fn kernel_f64(&self) -> Box<dyn Kernel<f64> + '_> {
        Box::new(OwnKernel(self, self.on_floats()))
    }

    /// An atom's response to white noise is about its norm, which for a short atom is about half its mass.
    fn mass(&self) -> f64 {
        let noise = normals(self.length(), &mut stream(0, Purpose::Probe, 0));
        2.0 * self.on_floats().adjoint(&noise).iter().map(|response| response.abs()).sum::<f64>()
    }
}

/// Lets the twin run on a user's products, one signal at a time and in `f64`.
struct OwnKernel<'a>(&'a Own<'a>, BoxedLinear<'a, f64>);

impl<T: Real> Kernel<T> for OwnKernel<'_> {
    fn synthesise(&self, duals: &[T], signals: &mut [T], _: &mut Buffer<T>) {
        let Self(own, d) = self;
        for (signal, duals) in signals.chunks_exact_mut(own.length()).zip(duals.chunks_exact(own.atoms)) {
            signal.copy_from_slice(&lifted(&d.apply(&reals(duals))));
        }
    }

    fn analyse_then(&self, signals: &[T], duals: &mut [T], _: &mut Buffer<T>, finish: Finish<'_, T>) {
        let Self(own, d) = self;
        for (signal, duals) in signals.chunks_exact(own.length()).zip(duals.chunks_exact_mut(own.atoms)) {
            add_scaled(duals, T::one(), &lifted(&d.adjoint(&reals(signal))));
        }
        finish(0, duals);
    }

    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], _: &mut Buffer<T>) {
        let (Own { operator, weights, shape, atoms }, mut sum) = (self.0, vec![0.0; gradient.len()]);
        for (signal, duals) in signals.chunks_exact(shape.size()).zip(duals.chunks_exact(*atoms)) {
            operator.add_gradient(weights.as_slice(), *shape, &reals(signal), &reals(duals), &mut sum);
        }
        add_scaled(gradient, T::one(), &lifted(&sum));
    }
}
