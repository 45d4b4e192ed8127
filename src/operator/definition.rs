//! The public trait for analysis operators, and its implementation for [`Dictionary`].

use super::{Dictionary, Entry};
use crate::error::Result;
use crate::scalar::{FEW_TANGENTS, Scalar, add_tangents, lifted, seeded};
use crate::signals::Shape;
use crate::simd::zeros;

/// A matrix `D`, with a row for each sample and a column for each atom, that depends on a few weights.
///
/// Write its two products over [`Scalar`], and a [`Problem`](crate::Problem) can solve with it,
/// differentiate in every mode, check the gradient, and learn the weights. The products must be
/// linear in the signal and the duals, and each other's transposes, which is tested before every solve.
/// They may depend on the weights in any smooth way.
///
/// The weights are passed in, because they change as they are learned and may be dual numbers. Outputs
/// come filled with zeros, and every slice has the length that `shape` and [`Self::atoms`] imply.
///
/// ```no_run
#[doc = include_str!("../../examples/own_operator.rs")]
/// ```
pub trait Operator: Send + Sync + 'static {
    /// Returns the initial weights, which may be empty.
    fn weights(&self) -> Vec<f64>;

    /// Returns the number of atoms on signals of this shape.
    ///
    /// # Errors
    /// Return [`Error::Invalid`](crate::Error::Invalid) for a shape that the operator does not fit.
    fn atoms(&self, shape: Shape) -> Result<usize>;

    /// Computes `responses = Dᵀ · signal`.
    fn analyse<S: Scalar>(&self, weights: &[S], shape: Shape, signal: &[S], responses: &mut [S]);

    /// Computes `signal = D · duals`.
    fn synthesise<S: Scalar>(&self, weights: &[S], shape: Shape, duals: &[S], signal: &mut [S]);

    /// Computes `gradient += ∂⟨signal, D · duals⟩ / ∂weights`, which reverse and implicit mode need.
    ///
    /// The default runs [`Self::analyse`] on dual numbers, once for every 8 weights. An operator with many weights
    /// should override it, so that the cost of those modes does not grow with their number. The gradient check tests
    /// the result.
    fn pull_back(&self, weights: &[f64], shape: Shape, signal: &[f64], duals: &[f64], gradient: &mut [f64]) {
        let signal = lifted(signal);
        for (pass, gradient) in gradient.chunks_mut(FEW_TANGENTS).enumerate() {
            let mut responses = vec![Scalar::constant(0.0); duals.len()];
            self.analyse(&seeded::<FEW_TANGENTS>(weights, 0, pass * FEW_TANGENTS), shape, &signal, &mut responses);
            add_tangents(gradient, &responses, duals);
        }
    }

    /// Projects the weights on their feasible set after each step of learning. The default does nothing.
    fn constrain(&self, weights: &mut [f64]) {
        let _ = weights;
    }

    /// Returns a bound on `‖D‖₂²` if one is known in closed form. Only built-in operators give one, so the test of
    /// adjointness is skipped too.
    #[doc(hidden)]
    fn known_squared_norm(&self, _: &[f64]) -> Option<f64> {
        None
    }

    /// Returns the operator itself if it is a [`Dictionary`], for which the solvers have vectorised kernels.
    #[doc(hidden)]
    fn as_dictionary(&self) -> Option<&Dictionary> {
        None
    }
}

/// A dictionary is an operator, so that an operator of your own can be built on one. Its weights are listed column by
/// column. On a shape for which [`Operator::atoms`] fails, the products are NaN.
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

    fn as_dictionary(&self) -> Option<&Dictionary> {
        Some(self)
    }
}

impl Dictionary {
    /// Computes `output[to] += value · input[from]` for every entry of `D`, with `[from, to]` given by `route`.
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
