//! The penalty of a problem, with its type erased and its current parameters.
//!
//! [`Penalty`] has a generic method, so it cannot be a trait object. [`ErasedPenalty`] instantiates that method for the
//! three scalar types in use, which lets the solvers be compiled once for all penalties.

use std::ops::Range;
use std::sync::Arc;

use super::{AtomLayout, Concave, Groups, L1, Penalty, WeightFunction, mix_generic};
use crate::error::{Result, ensure};
use crate::linear::{plus_scaled, scaled};
use crate::random::{Purpose, normals, stream};
use crate::scalar::{Dual, Dual1, Scalar, lifted, tangent, with_tangents};
use crate::signals::{dot, ensure_usable, largest_magnitude};
use crate::simd::add_scaled;

/// The step that the convexity check uses at each probed size. Steps on both sides of 1 expose a misuse of `step`.
const PROBED_STEPS: [f64; 8] = [0.3, 3.0, 0.3, 0.3, 3.0, 0.3, 3.0, 3.0];
/// The relative violation of the subgradient inequality that is put down to rounding in long sums.
const CONVEXITY_TOLERANCE: f64 = 1e-10;

/// The methods of [`Penalty`] in a form that a trait object can have.
trait ErasedPenalty: Send + Sync {
    fn accepts(&self, atoms: usize) -> Result<()>;
    fn value(&self, parameters: &[f64], responses: &[f64]) -> f64;
    fn project_floats(&self, parameters: &[f64], step: f64, duals: &mut [f64]);
    fn project_duals(&self, parameters: &[Dual], step: f64, duals: &mut [Dual]);
    fn project_dual1(&self, parameters: &[Dual1], step: f64, duals: &mut [Dual1]);
    fn pull_back(&self, parameters: &[f64], step: f64, input: &[f64], cotangent: &[f64], gradient: &mut [f64]);
    fn constrain(&self, parameters: &mut [f64]);
    fn is_l1(&self) -> bool;
    fn as_groups(&self) -> Option<&Groups>;
}

impl<P: Penalty> ErasedPenalty for P {
    fn accepts(&self, atoms: usize) -> Result<()> {
        Penalty::accepts(self, atoms)
    }

    fn value(&self, parameters: &[f64], responses: &[f64]) -> f64 {
        Penalty::value(self, parameters, responses)
    }

    fn project_floats(&self, parameters: &[f64], step: f64, duals: &mut [f64]) {
        self.project(parameters, step, duals);
    }

    fn project_duals(&self, parameters: &[Dual], step: f64, duals: &mut [Dual]) {
        self.project(parameters, step, duals);
    }

    fn project_dual1(&self, parameters: &[Dual1], step: f64, duals: &mut [Dual1]) {
        self.project(parameters, step, duals);
    }

    fn pull_back(&self, parameters: &[f64], step: f64, input: &[f64], cotangent: &[f64], gradient: &mut [f64]) {
        Penalty::pull_back(self, parameters, step, input, cotangent, gradient);
    }

    fn constrain(&self, parameters: &mut [f64]) {
        Penalty::constrain(self, parameters);
    }

    fn is_l1(&self) -> bool {
        Penalty::is_l1(self)
    }

    fn as_groups(&self) -> Option<&Groups> {
        Penalty::as_groups(self)
    }
}

/// A convex or concave penalty with its current parameters.
///
/// A solve is a sequence of convex problems: one for a convex penalty, and one for each reweighting iteration of a
/// concave penalty. The *terms* are what the convex penalty is given as parameters in one of them. They are its own
/// parameters, or under a weight function the bound of each atom.
#[derive(Clone)]
pub(crate) struct DynPenalty {
    penalty: Arc<dyn ErasedPenalty>,
    /// The parameters of the weight function if there is one, and otherwise those of the convex penalty.
    pub parameters: Vec<f64>,
    pub weight_function: Option<WeightFunction>,
    /// If each signal has parameters of its own, their number. The parameters are then those of one signal after another.
    per_signal: Option<usize>,
}

impl DynPenalty {
    pub fn new(penalty: impl Penalty) -> Self {
        Self { parameters: penalty.parameters(), penalty: Arc::new(penalty), weight_function: None, per_signal: None }
    }

    /// Returns the weighted ℓ1 norm with a bound for each of the `atoms`: one row of bounds for all signals, or one for each.
    /// A batch with a row for each must keep its signals whole and in order.
    pub fn weighted_l1(bounds: Vec<f64>, atoms: usize) -> Result<Self> {
        let per_signal = (bounds.len() > atoms).then_some(atoms);
        Ok(Self { per_signal, ..Self::new(L1::with_bounds(bounds)?) })
    }

    pub fn is_per_signal(&self) -> bool {
        self.per_signal.is_some()
    }

    /// Returns the indices of the parameters that concern these signals.
    pub fn parameters_of(&self, signals: Range<usize>) -> Range<usize> {
        self.per_signal.map_or(0..self.parameters.len(), |count| signals.start * count..signals.end * count)
    }

    /// Returns the concave penalty that reweights the group norm if this penalty is one, and otherwise ℓ1.
    pub fn with_concave(&self, Concave { weight_function, parameters }: Concave) -> Self {
        let penalty = if self.penalty.as_groups().is_some() { self.penalty.clone() } else { Arc::new(L1::new()) };
        Self { penalty, parameters, weight_function: Some(weight_function), per_signal: None }
    }

    pub fn concave(&self) -> Option<Concave> {
        self.weight_function.map(|weight_function| Concave { weight_function, parameters: self.parameters.clone() })
    }

    /// Tells whether the penalty is the plain ℓ1 norm, or a concave penalty that reweights it.
    pub fn has_l1_rounds(&self) -> bool {
        self.penalty.is_l1() && (self.weight_function.is_some() || self.parameters.is_empty())
    }

    /// Tells whether every convex problem has the penalty `Σ bⱼ |uⱼ|`, whose bounds are the terms, or 1 if there are none.
    pub fn is_l1_in_each_round(&self) -> bool {
        self.penalty.is_l1()
    }

    /// Tells whether the penalty is the ℓ1 norm, with or without a fixed bound for each atom.
    pub fn is_l1_with_fixed_bounds(&self) -> bool {
        self.is_l1_in_each_round() && self.weight_function.is_none()
    }

    /// Tells whether the weight function has several layers, and so the kinks of the ReLU between them.
    pub fn has_hidden_layers(&self) -> bool {
        self.weight_function.is_some_and(|function| function.layers > 1)
    }

    /// Tells whether the penalty is the plain ℓ1 norm.
    pub fn is_plain(&self) -> bool {
        self.has_l1_rounds() && self.weight_function.is_none()
    }

    /// Returns the number of reweighting iterations, which is 1 for a convex penalty.
    pub fn rounds(&self) -> usize {
        self.weight_function.map_or(1, |weight_function| weight_function.rounds)
    }

    /// Returns the terms of the first convex problem.
    pub fn first_terms<S: Scalar>(&self, parameters: &[S], atom_layout: AtomLayout) -> Vec<S> {
        let Some(weight_function) = &self.weight_function else { return parameters.to_vec() };
        let mut bounds = vec![S::constant(0.0); atom_layout.atoms()];
        weight_function.first_bounds(parameters, atom_layout, &mut bounds);
        bounds
    }

    /// Returns the terms of the next reweighting iteration, from the responses of the previous one.
    pub fn next_terms<S: Scalar>(&self, parameters: &[S], atom_layout: AtomLayout, mut responses: Vec<S>) -> Vec<S> {
        if let Some(groups) = self.penalty.as_groups() {
            groups.spread_norms(&mut responses);
        }
        if let Some(weight_function) = &self.weight_function {
            weight_function.reweight(parameters, atom_layout, mix_generic, &mut responses);
        }
        responses
    }

    /// Adds to `gradient` the pullback of `terms_bar` through [`Self::first_terms`].
    pub fn pull_back_first_terms(&self, atom_layout: AtomLayout, terms_bar: &[f64], gradient: &mut [f64]) {
        match &self.weight_function {
            Some(weight_function) => {
                weight_function.pull_back_first_bounds(&self.parameters, atom_layout, terms_bar, gradient)
            }
            None => add_scaled(gradient, 1.0, terms_bar),
        }
    }

    /// Pulls the cotangent of the terms back through [`Self::next_terms`]. `cotangent` becomes that of the responses,
    /// and the part for the parameters is added to `gradient`.
    pub fn pull_back_next_terms(
        &self,
        atom_layout: AtomLayout,
        responses: &[f64],
        cotangent: &mut [f64],
        gradient: &mut [f64],
    ) {
        let groups = self.penalty.as_groups();
        let mut magnitudes = responses.to_vec();
        if let Some(groups) = groups {
            groups.spread_norms(&mut magnitudes);
        }
        if let Some(weight_function) = &self.weight_function {
            weight_function.pull_back(&self.parameters, atom_layout, &magnitudes, cotangent, gradient);
        }
        if let Some(groups) = groups {
            groups.pull_back_norms(responses, cotangent);
        }
    }

    pub fn value(&self, terms: &[f64], responses: &[f64]) -> f64 {
        self.penalty.value(terms, responses)
    }

    pub fn project(&self, terms: &[f64], step: f64, duals: &mut [f64]) {
        self.penalty.project_floats(terms, step, duals);
    }

    pub fn project_duals(&self, terms: &[Dual], step: f64, duals: &mut [Dual]) {
        self.penalty.project_duals(terms, step, duals);
    }

    pub fn project_dual1(&self, terms: &[Dual1], step: f64, duals: &mut [Dual1]) {
        self.penalty.project_dual1(terms, step, duals);
    }

    /// Writes the projection's Jacobian at `input`, times `direction`. The Jacobian of a proximal map is symmetric, so
    /// this serves reverse mode too, and no penalty needs an adjoint of its own.
    pub fn derivative_into(&self, terms: &[f64], step: f64, input: &[f64], direction: &[f64], output: &mut [f64]) {
        let mut duals = with_tangents(input, Some(direction));
        self.project_dual1(&lifted(terms), step, &mut duals);
        output.iter_mut().zip(&duals).for_each(|(output, dual)| *output = tangent(dual));
    }

    pub fn pull_back(&self, terms: &[f64], step: f64, input: &[f64], cotangent: &[f64], terms_bar: &mut [f64]) {
        self.penalty.pull_back(terms, step, input, cotangent, terms_bar);
    }

    pub fn constrain(&mut self) {
        if self.weight_function.is_none() {
            self.penalty.constrain(&mut self.parameters);
        }
    }

    /// Checks that the penalty fits these atoms, and that it is consistent.
    pub fn ensure_fits(&self, atom_layout: AtomLayout) -> Result<()> {
        if !self.is_per_signal() {
            self.penalty.accepts(atom_layout.atoms())?;
        }
        match &self.weight_function {
            Some(weight_function) => weight_function.ensure_fits(atom_layout.filters),
            None if self.is_l1_in_each_round() => ensure_usable("the bound", &self.parameters),
            None => self.ensure_convex(atom_layout.atoms()),
        }
    }

    /// Spot-checks, on random duals `v` of many sizes, that `z = project(v)` is a subgradient of the value at
    /// `(v − z) / step`. Otherwise the duality gap would certify nothing.
    fn ensure_convex(&self, atoms: usize) -> Result<()> {
        let terms = &self.parameters;
        ensure_usable("the penalty's parameter", terms)?;
        let random = &mut stream(0, Purpose::Probe, 0);
        let noise = normals(atoms, random);
        let other = normals(atoms, random);
        for (size, step) in self.probed_sizes().into_iter().zip(PROBED_STEPS) {
            let input = scaled(size, &noise);
            let other = scaled(size, &other);
            let mut z = input.clone();
            self.project(terms, step, &mut z);
            let responses: Vec<f64> = input.iter().zip(&z).map(|(v, z)| (v - z) / step).collect();
            let value = self.value(terms, &responses);
            // Near points test the slope, and far ones the convexity.
            let along = [1e-3, -1e-3, 1.0, -1.0].map(|factor| (factor, &responses));
            for (factor, direction) in along.into_iter().chain([(1e-3, &other), (-1e-3, &other)]) {
                let rise = self.value(terms, &plus_scaled(&responses, factor, direction)) - value;
                let min_rise = factor * dot(&z, direction);
                ensure!(
                    rise.is_finite() && min_rise.is_finite(),
                    "the penalty's `value` or `project` gives a value that is not finite; look for a division by zero, \
                     and give a constraint as a steep slope"
                );
                ensure!(
                    rise >= min_rise
                        - CONVEXITY_TOLERANCE * (value.abs() + atoms as f64 * size * largest_magnitude(&z)),
                    "the penalty's `value` and `project` do not belong to one convex function: at duals near {size:.0e} \
                     and a step of {step}, the value changes by {rise:.6e} where `project` implies at least \
                     {min_rise:.6e}. Check its convexity, their factors, and the use of `step`"
                );
            }
        }
        Ok(())
    }

    /// Evaluates the penalty with other parameters, at random responses that do not depend on those parameters.
    pub fn sampled_values(&self, parameters: &[f64], atoms: usize) -> Vec<f64> {
        let noise = normals(atoms, &mut stream(0, Purpose::Probe, 0));
        self.probed_sizes().map(|size| self.penalty.value(parameters, &scaled(size, &noise))).into()
    }

    /// Returns sizes of input that span twelve decades, and one that is well past any threshold among the parameters.
    fn probed_sizes(&self) -> [f64; 8] {
        [1e-6, 1e-3, 0.1, 1.0, 10.0, 1e3, 1e6, 10.0 * largest_magnitude(&self.parameters)]
    }
}
