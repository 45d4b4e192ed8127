//! A problem's penalty, with its type erased and its parameters as they stand.

use std::sync::Arc;

use super::{Concave, Groups, L1, Lattice, Penalty, WeightFunction, mix_by_definition};
use crate::error::{Result, ensure};
use crate::linear::{moved, scaled};
use crate::random::{Purpose, normals, stream};
use crate::scalar::{Directed, Dual, Scalar, lifted, moving, tangent};
use crate::signals::{dot, ensure_usable, largest_magnitude};
use crate::simd::add_scaled;

trait AnyPenalty: Send + Sync {
    fn fits(&self, atoms: usize) -> Result<()>;
    fn evaluate(&self, parameters: &[f64], responses: &[f64]) -> f64;
    fn on_floats(&self, parameters: &[f64], step: f64, duals: &mut [f64]);
    fn on_duals(&self, parameters: &[Dual], step: f64, duals: &mut [Dual]);
    fn on_directed(&self, parameters: &[Directed], step: f64, duals: &mut [Directed]);
    fn add_gradient(&self, parameters: &[f64], step: f64, input: &[f64], cotangent: &[f64], gradient: &mut [f64]);
    fn hold(&self, parameters: &mut [f64]);
    fn is_l1(&self) -> bool;
    fn as_groups(&self) -> Option<&Groups>;
}

impl<P: Penalty> AnyPenalty for P {
    fn fits(&self, atoms: usize) -> Result<()> {
        self.accepts(atoms)
    }

    fn evaluate(&self, parameters: &[f64], responses: &[f64]) -> f64 {
        self.value(parameters, responses)
    }

    fn on_floats(&self, parameters: &[f64], step: f64, duals: &mut [f64]) {
        self.project(parameters, step, duals);
    }

    fn on_duals(&self, parameters: &[Dual], step: f64, duals: &mut [Dual]) {
        self.project(parameters, step, duals);
    }

    fn on_directed(&self, parameters: &[Directed], step: f64, duals: &mut [Directed]) {
        self.project(parameters, step, duals);
    }

    fn add_gradient(&self, parameters: &[f64], step: f64, input: &[f64], cotangent: &[f64], gradient: &mut [f64]) {
        self.pull_back(parameters, step, input, cotangent, gradient);
    }

    fn hold(&self, parameters: &mut [f64]) {
        self.constrain(parameters);
    }

    fn is_l1(&self) -> bool {
        Penalty::is_l1(self)
    }

    fn as_groups(&self) -> Option<&Groups> {
        Penalty::as_groups(self)
    }
}

/// Each round is convex, with *terms* of its own: the penalty's parameters, or under a rule the atoms' bounds.
#[derive(Clone)]
pub(crate) struct DynPenalty {
    penalty: Arc<dyn AnyPenalty>,
    pub parameters: Vec<f64>,
    /// If there is one, the parameters are its.
    pub weight_function: Option<WeightFunction>,
}

impl DynPenalty {
    pub fn new(penalty: impl Penalty) -> Self {
        Self { parameters: penalty.parameters(), penalty: Arc::new(penalty), weight_function: None }
    }

    /// Its rounds charge groups if this one does, and otherwise ℓ1.
    pub fn with_rule(&self, Concave { weight_function, parameters }: Concave) -> Self {
        let penalty = if self.penalty.as_groups().is_some() { self.penalty.clone() } else { Arc::new(L1::new()) };
        Self { penalty, parameters, weight_function: Some(weight_function) }
    }

    pub fn concave(&self) -> Option<Concave> {
        self.weight_function.map(|weight_function| Concave { weight_function, parameters: self.parameters.clone() })
    }

    /// Whether it is the paper's, or rounds of the paper's.
    pub fn is_l1(&self) -> bool {
        self.penalty.is_l1() && (self.weight_function.is_some() || self.parameters.is_empty())
    }

    pub fn is_plain(&self) -> bool {
        self.is_l1() && self.weight_function.is_none()
    }

    pub fn rounds(&self) -> usize {
        self.weight_function.map_or(1, |weight_function| weight_function.rounds)
    }

    pub fn first_terms<S: Scalar>(&self, parameters: &[S], lattice: Lattice) -> Vec<S> {
        let Some(weight_function) = &self.weight_function else { return parameters.to_vec() };
        let mut bounds = vec![S::constant(0.0); lattice.atoms()];
        weight_function.first_bounds(parameters, lattice, &mut bounds);
        bounds
    }

    pub fn next_terms<S: Scalar>(&self, parameters: &[S], lattice: Lattice, mut responses: Vec<S>) -> Vec<S> {
        self.penalty.as_groups().inspect(|groups| groups.spread_norms(&mut responses));
        self.weight_function
            .inspect(|weight_function| weight_function.reweigh(parameters, lattice, mix_by_definition, &mut responses));
        responses
    }

    /// Adds what the first terms are worth to the gradient in the parameters.
    pub fn pull_back_first_terms(&self, lattice: Lattice, terms_bar: &[f64], gradient: &mut [f64]) {
        match &self.weight_function {
            Some(weight_function) => weight_function.pull_back_first(&self.parameters, lattice, terms_bar, gradient),
            None => add_scaled(gradient, 1.0, terms_bar),
        }
    }

    /// The same for later terms, whose cotangent becomes that of the responses.
    pub fn pull_back_next_terms(
        &self,
        lattice: Lattice,
        responses: &[f64],
        cotangent: &mut [f64],
        gradient: &mut [f64],
    ) {
        let mut sizes = responses.to_vec();
        self.penalty.as_groups().inspect(|groups| groups.spread_norms(&mut sizes));
        self.weight_function.inspect(|weight_function| {
            weight_function.pull_back(&self.parameters, lattice, &sizes, cotangent, gradient)
        });
        self.penalty.as_groups().inspect(|groups| groups.pull_back_norms(responses, cotangent));
    }

    pub fn value(&self, terms: &[f64], responses: &[f64]) -> f64 {
        self.penalty.evaluate(terms, responses)
    }

    pub fn project(&self, terms: &[f64], step: f64, duals: &mut [f64]) {
        self.penalty.on_floats(terms, step, duals);
    }

    pub fn project_duals(&self, terms: &[Dual], step: f64, duals: &mut [Dual]) {
        self.penalty.on_duals(terms, step, duals);
    }

    pub fn project_directed(&self, terms: &[Directed], step: f64, duals: &mut [Directed]) {
        self.penalty.on_directed(terms, step, duals);
    }

    /// The projection's Jacobian at `input`, times `direction`. A proximal map's is symmetric, so this
    /// serves reverse mode too, and no penalty needs an adjoint of its own.
    pub fn derivative(&self, terms: &[f64], step: f64, input: &[f64], direction: &[f64]) -> Vec<f64> {
        let mut duals = moving(input, Some(direction));
        self.project_directed(&lifted(terms), step, &mut duals);
        duals.iter().map(tangent).collect()
    }

    pub fn pull_back(&self, terms: &[f64], step: f64, input: &[f64], cotangent: &[f64], terms_bar: &mut [f64]) {
        self.penalty.add_gradient(terms, step, input, cotangent, terms_bar);
    }

    pub fn constrain(&mut self) {
        if self.weight_function.is_none() {
            self.penalty.hold(&mut self.parameters);
        }
    }

    /// Also spot-checks, on random duals `v` of many sizes, that `z = project(v)` is a subgradient of the value
    /// at `(v − z) / step`. Without that, the duality gap would certify nothing.
    pub fn ensure_fits(&self, lattice: Lattice) -> Result<()> {
        let (atoms, terms) = (lattice.atoms(), &self.parameters);
        self.penalty.fits(atoms)?;
        if self.is_l1() || self.weight_function.is_some() {
            return self.weight_function.map_or(Ok(()), |weight_function| weight_function.ensure_fits(lattice.filters));
        }
        ensure_usable("the penalty's parameter", &self.parameters)?;
        let random = &mut stream(0, Purpose::Probe, 0);
        let (noise, other) = (normals(atoms, random), normals(atoms, random));
        for (size, step) in self.probed_sizes().into_iter().zip([0.3, 3.0, 0.3, 0.3, 3.0, 0.3, 3.0, 3.0]) {
            let (input, other) = (scaled(size, &noise), scaled(size, &other));
            let mut z = input.clone();
            self.project(terms, step, &mut z);
            let at: Vec<f64> = input.iter().zip(&z).map(|(v, z)| (v - z) / step).collect();
            let value = self.value(terms, &at);
            // Near points test the slope, and far ones the convexity.
            let along = [1e-3, -1e-3, 1.0, -1.0].map(|factor| (factor, &at));
            for (factor, direction) in along.into_iter().chain([(1e-3, &other), (-1e-3, &other)]) {
                let (rise, promised) =
                    (self.value(terms, &moved(&at, factor, direction)) - value, factor * dot(&z, direction));
                ensure!(
                    rise.is_finite() && promised.is_finite(),
                    "the penalty's `value` or `project` gives a value that is not finite; look for a division by zero, \
                     and give a constraint as a steep slope"
                );
                ensure!(
                    rise >= promised - 1e-10 * (value.abs() + atoms as f64 * size * largest_magnitude(&z)),
                    "the penalty's `value` and `project` do not belong to one convex function: at duals near {size:.0e} \
                     and a step of {step}, the value changes by {rise:.6e} where `project` implies at least \
                     {promised:.6e}. Check its convexity, their factors, and the use of `step`"
                );
            }
        }
        Ok(())
    }

    /// Its values with other parameters, at random responses of many sizes that do not depend on those.
    pub fn sampled_values(&self, parameters: &[f64], atoms: usize) -> Vec<f64> {
        let noise = normals(atoms, &mut stream(0, Purpose::Probe, 0));
        self.probed_sizes().map(|size| self.penalty.evaluate(parameters, &scaled(size, &noise))).into()
    }

    fn probed_sizes(&self) -> [f64; 8] {
        [1e-6, 1e-3, 0.1, 1.0, 10.0, 1e3, 1e6, 10.0 * largest_magnitude(&self.parameters)]
    }
}
