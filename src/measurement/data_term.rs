//! One signal's data term `f(w) = ½ Σ ωᵢ ((Aw)ᵢ − yᵢ)²`, with its box constraint, as the iterations use it.
//!
//! The primal-dual iteration treats `f` either by a proximal step, [`DataTerm::prox`], or by a gradient step,
//! [`DataTerm::descend`], whichever is better. The other step then does nothing. Each has its adjoint for reverse mode.

use super::{NormalSolver, UNBOUNDED};
use crate::linear::{Linear, combine, plus_scaled};
use crate::scalar::{Scalar, apply_linear_map, lifted, reals};
use crate::signals::{dot, largest_magnitude, mean};
use crate::simd::{add_scaled, axpby};

/// The limit on `τ‖Q‖₂` where the proximal step is a Chebyshev polynomial, whose degree is the root of that: 64.
const MAX_CONDITION_NUMBER: f64 = 4096.0;

/// The form of the Hessian `Q = AᵀΩA`, which decides the kind of step.
#[derive(Clone, Copy, PartialEq)]
enum Hessian {
    /// `Q = I`, where FISTA applies.
    Identity,
    /// `Q = Ω`. The proximal step is a division, and allows any τ.
    Diagonal,
    /// Any `Q`. The proximal step is a linear solve, which is exact with a normal solver, and otherwise approximate.
    General,
    /// Any `Q`, with a box constraint. The steps are gradient steps, with `τ ≤ 1/‖Q‖₂`.
    Constrained,
}

#[derive(Clone)]
pub(crate) struct DataTerm<'a, S> {
    a: &'a dyn Linear<S>,
    normal_solver: Option<&'a NormalSolver>,
    y: Vec<S>,
    /// A buffer for the residual of a gradient step.
    residual: Vec<S>,
    weights: Option<&'a [f64]>,
    range: [f64; 2],
    hessian: Hessian,
    /// The primal step size τ to start with, which is about `1/‖Q‖₂`.
    pub step: f64,
}

impl<'a, S: Scalar> DataTerm<'a, S> {
    /// `squared_norm` bounds `‖A‖₂²`, and is `None` for `A = I`.
    pub(super) fn new(
        a: &'a dyn Linear<S>,
        squared_norm: Option<f64>,
        normal_solver: Option<&'a NormalSolver>,
        y: Vec<S>,
        weights: Option<&'a [f64]>,
        range: [f64; 2],
    ) -> Self {
        let (hessian, curvature) = match (squared_norm, weights) {
            (None, None) => (Hessian::Identity, 1.0),
            (None, Some(weights)) => (Hessian::Diagonal, mean(weights)),
            (Some(bound), _) => (
                if range == UNBOUNDED { Hessian::General } else { Hessian::Constrained },
                bound * weights.map_or(1.0, largest_magnitude),
            ),
        };
        let residual = if hessian == Hessian::Constrained { y.clone() } else { Vec::new() };
        Self { a, normal_solver, y, residual, weights, range, hessian, step: curvature.recip() }
    }

    /// The measurements `y`.
    pub fn measured(&self) -> &[S] {
        &self.y
    }

    /// Whether `f(w) = ½‖y − w‖²`, so that the dual problem is smooth and FISTA applies.
    pub fn allows_fista(&self) -> bool {
        self.hessian == Hessian::Identity
    }

    /// This data term for a solver that runs the primal-dual iteration in any case, and so may choose τ freely.
    pub fn for_primal_dual(self) -> Self {
        Self { hessian: if self.allows_fista() { Hessian::Diagonal } else { self.hessian }, ..self }
    }

    /// This data term without its box constraint, and that box, if the constraint is what rules out a proximal step.
    pub fn unconstrained(&self) -> Option<(Self, [f64; 2])> {
        let free = || Self { range: UNBOUNDED, hessian: Hessian::General, residual: Vec::new(), ..self.clone() };
        (self.hessian == Hessian::Constrained).then(|| (free(), self.range))
    }

    /// The data term of `w − offset`, for signals of this length.
    pub fn without_dc_offset(self, offset: f64, length: usize) -> Self {
        let y = plus_scaled(&self.y, -offset, &self.a.apply(&vec![S::constant(1.0); length]));
        Self { y, range: self.range.map(|end| end - offset), ..self }
    }

    /// The nearest primal step size to `tau` that this data term can take.
    pub fn clamp_step(&self, tau: f64) -> f64 {
        let [min, max] = match self.hessian {
            Hessian::Identity => [1.0, 1.0],
            Hessian::General if self.normal_solver.is_none() => [1e-6, MAX_CONDITION_NUMBER],
            Hessian::Diagonal | Hessian::General => [1e-6, 1e6],
            Hessian::Constrained => [1e-6, 1.0],
        };
        tau.clamp(min * self.step, max * self.step)
    }

    fn weight(&self, index: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[index])
    }

    /// `Ω · values`
    fn weighted(&self, mut values: Vec<S>) -> Vec<S> {
        for (value, &weight) in values.iter_mut().zip(self.weights.unwrap_or_default()) {
            *value *= S::constant(weight);
        }
        values
    }

    /// `Aw − y`, in a buffer of that length.
    fn residual(&self, w: &[S], mut buffer: Vec<S>) -> Vec<S> {
        self.a.apply_into(w, &mut buffer);
        axpby(-1.0, &self.y, 1.0, &mut buffer);
        buffer
    }

    /// `f(w)`
    pub fn value(&self, w: &[S]) -> f64 {
        let residual = self.residual(w, self.y.clone());
        residual.iter().enumerate().map(|(i, value)| 0.5 * self.weight(i) * value.real().powi(2)).sum()
    }

    /// `∇f(w)`
    pub fn gradient(&self, w: &[S]) -> Vec<S> {
        self.a.adjoint(&self.weighted(self.residual(w, self.y.clone())))
    }

    /// `Q v`
    pub fn hessian_product(&self, v: &[S]) -> Vec<S> {
        self.a.adjoint(&self.weighted_product(v))
    }

    /// `ΩA v`, which takes a cotangent of `−∇f` to one of `y`.
    pub fn weighted_product(&self, v: &[S]) -> Vec<S> {
        self.weighted(self.a.apply(v))
    }

    /// Whether a sample lies strictly inside the box, so that the constraint does not hold it.
    pub fn is_free(&self, sample: f64) -> bool {
        !(sample <= self.range[0] || sample >= self.range[1])
    }

    /// The projection on the box. A sample that it holds becomes a constant.
    pub fn clamp(&self, w: &mut [S]) {
        if self.range == UNBOUNDED {
            return;
        }
        for w in w.iter_mut().filter(|w| !self.is_free(w.real())) {
            *w = S::constant(w.real().clamp(self.range[0], self.range[1]));
        }
    }

    /// `(I + τQ)⁻¹ b`, or an approximation of it.
    fn solve_normal_equations(&self, b: Vec<S>, tau: f64) -> Vec<S> {
        let Some(solver) = self.normal_solver else {
            return chebyshev_solve(b, tau, tau / self.step, |v| self.hessian_product(v));
        };
        let mut solution = b.clone();
        apply_linear_map(&b, &mut solution, |b, solution| solver(tau, b, solution));
        solution
    }

    /// Replaces `x` with `argmin_w f(w) + ‖w − x‖² / 2τ` within the box, or under gradient steps with its projection on
    /// the box.
    ///
    /// A linear solve finds the difference from the last iterate, `centre`, so that its error vanishes at convergence.
    pub fn prox(&self, x: &mut [S], centre: &[S], tau: f64) {
        match self.hessian {
            Hessian::General => {
                axpby(-1.0, centre, 1.0, x);
                let difference = self.solve_normal_equations(plus_scaled(x, -tau, &self.gradient(centre)), tau);
                x.copy_from_slice(centre);
                axpby(1.0, &difference, 1.0, x);
            }
            Hessian::Diagonal => {
                for (i, x) in x.iter_mut().enumerate() {
                    let scaled_weight = tau * self.weight(i);
                    *x = (*x + S::constant(scaled_weight) * self.y[i]) * S::constant((1.0 + scaled_weight).recip());
                }
            }
            Hessian::Identity | Hessian::Constrained => {}
        }
        self.clamp(x);
    }

    /// `g = w − τ∇f(w)` if the data term takes gradient steps, and otherwise `g = w`.
    pub fn descend(&mut self, w: &[S], tau: f64, g: &mut [S]) {
        match self.hessian {
            Hessian::Identity => g.copy_from_slice(&self.y),
            Hessian::Diagonal | Hessian::General => g.copy_from_slice(w),
            Hessian::Constrained => {
                let buffer = std::mem::take(&mut self.residual);
                self.residual = self.weighted(self.residual(w, buffer));
                self.a.adjoint_into(&self.residual, g);
                axpby(1.0, w, -tau, g);
            }
        }
    }

    /// The vector whose inner product with `y` is the constant signal that fits best. It is zero if `A` hides constants.
    fn best_constant_functional(&self, length: usize) -> Vec<f64> {
        let response = self.a.apply(&vec![S::constant(1.0); length]);
        let plain = reals(&response);
        let weighted = reals(&self.weighted(response));
        let energy = dot(&plain, &weighted);
        let is_measured = self.step * energy > 1e-6 * length as f64;
        weighted.iter().map(|value| if is_measured { value / energy } else { 0.0 }).collect()
    }

    /// The start of the primal-dual iteration, for signals of this length: one [`Self::descend`] from the constant that
    /// fits best. Across a gap, that saves the iterations that a DC offset would take to spread.
    pub fn start(&mut self, length: usize) -> Vec<S> {
        let functional = self.best_constant_functional(length);
        let constant = functional.iter().zip(&self.y).map(|(&factor, &y)| S::constant(factor) * y).sum();
        let mut centre = vec![constant; length];
        self.descend(&centre.clone(), self.step, &mut centre);
        centre
    }

    /// How far from `w` the certificate seeks a better estimate, along directions in which `f` is flat: twice the
    /// largest magnitude in `w` or in the back-projected measurements.
    pub fn search_radius(&self, w: &[f64]) -> f64 {
        let measured = match self.hessian {
            Hessian::General | Hessian::Constrained => {
                self.step * largest_magnitude(&reals(&self.a.adjoint(&self.weighted(self.y.clone()))))
            }
            _ => (0..w.len()).filter(|&i| self.weight(i) > 0.0).fold(0.0, |max, i| self.y[i].real().abs().max(max)),
        };
        2.0 * measured.max(largest_magnitude(w))
    }

    /// How much `f(w) + ⟨Dz, w⟩`, whose gradient has the entry `slope`, can fall if sample `i` moves within the box and
    /// the search radius. The sum over the samples is a bound, because a general `Q` gets no credit for its curvature.
    pub fn max_decrease(&self, i: usize, sample: f64, slope: f64, radius: f64) -> f64 {
        let to_box = if slope > 0.0 { sample - self.range[0] } else { self.range[1] - sample };
        let (curvature, limit) = match self.hessian {
            Hessian::Identity => (1.0, to_box),
            Hessian::Diagonal => (self.weight(i), to_box.min(radius)),
            Hessian::General | Hessian::Constrained => (0.0, to_box.min(radius)),
        };
        let distance = limit.min(slope.abs() / curvature);
        (slope.abs() - 0.5 * curvature * distance) * distance
    }
}

/// The adjoints of the steps. A name that ends in `_bar` is a cotangent, and each method adds to that of `y`.
impl<S: Scalar> DataTerm<'_, S> {
    /// The cotangents of `x` and of the centre, from that of the result `w` of [`Self::prox`] at `x = centre − τDz`.
    pub fn prox_back(&self, w: &[S], w_bar: &[S], tau: f64, y_bar: &mut [S]) -> [Vec<S>; 2] {
        if self.hessian == Hessian::General {
            let x_bar = self.solve_normal_equations(w_bar.to_vec(), tau);
            let measured = self.weighted_product(&x_bar);
            axpby(tau, &measured, 1.0, y_bar);
            return [x_bar, plus_scaled(w_bar, -tau, &self.a.adjoint(&measured))];
        }
        let mut x_bar = combine(w, w_bar, |w, bar| if self.is_free(w.real()) { bar } else { S::constant(0.0) });
        if self.hessian == Hessian::Diagonal {
            x_bar.iter_mut().enumerate().for_each(|(i, bar)| *bar /= S::constant(1.0 + tau * self.weight(i)));
            axpby(tau, &self.weighted_product(&x_bar), 1.0, y_bar);
        }
        [x_bar.clone(), x_bar]
    }

    /// The cotangent of `w`, from that of the result `g` of [`Self::descend`].
    pub fn descend_back(&self, g_bar: &[S], y_bar: &mut [S]) -> Vec<S> {
        if matches!(self.hessian, Hessian::Diagonal | Hessian::General) {
            return g_bar.to_vec();
        }
        let measured = self.weighted_product(g_bar);
        axpby(self.step, &measured, 1.0, y_bar);
        plus_scaled(g_bar, -self.step, &self.a.adjoint(&measured))
    }

    /// The adjoint of [`Self::start`].
    pub fn start_back(&self, centre_bar: &[S], y_bar: &mut [S]) {
        let constant_bar = self.descend_back(centre_bar, y_bar).into_iter().sum();
        add_scaled(y_bar, constant_bar, &lifted(&self.best_constant_functional(centre_bar.len())));
    }
}

/// An approximate solution of `(I + τQ) x = b` by Chebyshev iteration, where `spread` bounds `τ‖Q‖₂`.
///
/// The result is a fixed polynomial in `Q` times `b`, so it is linear and symmetric, as reverse mode needs. With about
/// `√spread` terms, each eigenvector's coefficient is right to within 40% (Saad 2003, "Iterative methods for sparse
/// linear systems", section 12.3), and never exceeds that of `(I + τQ/2)⁻¹`, which keeps the iteration stable.
fn chebyshev_solve<S: Scalar>(b: Vec<S>, tau: f64, spread: f64, times_q: impl Fn(&[S]) -> Vec<S>) -> Vec<S> {
    let (centre, radius) = (1.0 + 0.5 * spread, 0.5 * spread);
    let (mut residual, mut ratio) = (b, radius / centre);
    let mut step: Vec<S> = residual.iter().map(|&value| value * S::constant(centre.recip())).collect();
    let mut x = step.clone();
    for _ in 1..(1.0 + spread).sqrt().round() as usize {
        axpby(-1.0, &step, 1.0, &mut residual);
        axpby(-tau, &times_q(&step), 1.0, &mut residual);
        let next = (2.0 * centre / radius - ratio).recip();
        axpby(2.0 * next / radius, &residual, next * ratio, &mut step);
        axpby(1.0, &step, 1.0, &mut x);
        ratio = next;
    }
    x
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_eigenvector_is_solved_roughly_and_safely() {
        let eigenvalues: Vec<f64> = (0..=2000).map(|at| (f64::from(at) / 2000.0).powi(2)).collect();
        for tau in (-20..70).map(|power| 1.13f64.powi(power)) {
            let times_q = |v: &[f64]| v.iter().zip(&eigenvalues).map(|(v, q)| v * q).collect();
            for (x, q) in chebyshev_solve(vec![1.0; eigenvalues.len()], tau, tau, times_q).into_iter().zip(&eigenvalues)
            {
                assert!((x * (1.0 + tau * q) - 1.0).abs() < 0.39 && x * (1.0 + 0.5 * tau * q) <= 1.0, "{tau} {q} {x}");
            }
        }
    }
}
