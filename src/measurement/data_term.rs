//! One signal's misfit `f(w) = ½ Σ ωᵢ ((Aw)ᵢ − yᵢ)²` and range, as the iteration meets them.
//!
//! The iteration treats `f` in one of two steps of size τ, whichever is better, and the other does nothing:
//! [`DataTerm::prox`] is a proximal step, and [`DataTerm::descend`] a gradient step. Each has its adjoint beside it.

use super::{Spectrum, UNBOUNDED, chebyshev};
use crate::linear::{Linear, combine, moved};
use crate::scalar::reals;
use crate::signals::{dot, largest_magnitude, mean};
use crate::simd::{Number, add_scaled, mix};

/// The most that τ may be over `1/‖Q‖₂`, where a proximal step costs about its square root in products with `Q`.
const STIFFEST: f64 = 4096.0;

/// The form of the curvature `Q = AᵀΩA`.
#[derive(Clone, Copy, PartialEq)]
enum Curvature {
    /// `Q = I`: a gradient step of size 1 lands on `y`.
    Unit,
    /// `Q = Ω`: the proximal step is a division, and allows any τ.
    Diagonal,
    /// Any `Q`: the proximal step is a linear solve, exact if its spectrum is known and otherwise rough.
    General,
    /// Any `Q`, and a range: gradient steps, with `τ ≤ 1/‖Q‖₂`.
    Confined,
}

#[derive(Clone)]
pub(crate) struct DataTerm<'a, S> {
    a: &'a dyn Linear<S>,
    spectrum: Option<&'a Spectrum>,
    y: Vec<S>,
    /// Room for the residual of a gradient step.
    room: Vec<S>,
    weights: Option<&'a [f64]>,
    range: [f64; 2],
    curvature: Curvature,
    /// The τ to start with.
    pub step: f64,
}

impl<'a, S: Number> DataTerm<'a, S> {
    /// `squared_norm` bounds `‖A‖₂²`, and is `None` for `A = I`.
    pub(super) fn new(
        a: &'a dyn Linear<S>,
        squared_norm: Option<f64>,
        spectrum: Option<&'a Spectrum>,
        y: Vec<S>,
        weights: Option<&'a [f64]>,
        range: [f64; 2],
    ) -> Self {
        let (curvature, size) = match (squared_norm, weights) {
            (None, None) => (Curvature::Unit, 1.0),
            (None, Some(weights)) => (Curvature::Diagonal, mean(weights)),
            (Some(bound), _) => (
                if range == UNBOUNDED { Curvature::General } else { Curvature::Confined },
                bound * weights.map_or(1.0, largest_magnitude),
            ),
        };
        let room = if curvature == Curvature::Confined { y.clone() } else { Vec::new() };
        Self { a, spectrum, y, room, weights, range, curvature, step: size.recip() }
    }

    /// For an iteration that has no momentum in any case, and then does better with a τ of its choice.
    pub fn proximal(self) -> Self {
        Self { curvature: if self.curvature == Curvature::Unit { Curvature::Diagonal } else { self.curvature }, ..self }
    }

    /// Without the range, and that range, if it is all that rules out a proximal step.
    pub fn released(&self) -> Option<(Self, [f64; 2])> {
        let free = || Self { range: UNBOUNDED, curvature: Curvature::General, room: Vec::new(), ..self.clone() };
        (self.curvature == Curvature::Confined).then(|| (free(), self.range))
    }

    /// The same misfit and range for signals of this length, from which a level has been taken.
    pub fn lowered(self, level: f64, length: usize) -> Self {
        let y = moved(&self.y, -level, &self.a.apply(&vec![S::constant(1.0); length]));
        Self { y, range: self.range.map(|end| end - level), ..self }
    }

    /// Whether the iteration is a proximal gradient method on the dual, which momentum is proved to speed up.
    pub fn allows_momentum(&self) -> bool {
        self.curvature == Curvature::Unit
    }

    /// The least and the greatest τ that may replace [`Self::step`].
    pub fn step_range(&self) -> [f64; 2] {
        match self.curvature {
            Curvature::Unit => [1.0, 1.0],
            Curvature::Diagonal => [1e-6, 1e6],
            Curvature::General => [1e-6, if self.spectrum.is_some() { 1e6 } else { STIFFEST }],
            Curvature::Confined => [1e-6, 1.0],
        }
        .map(|factor| factor * self.step)
    }

    fn weight(&self, index: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[index])
    }

    fn weighed(&self, mut values: Vec<S>) -> Vec<S> {
        values
            .iter_mut()
            .zip(self.weights.unwrap_or_default())
            .for_each(|(value, &weight)| *value *= S::constant(weight));
        values
    }

    fn residual(&self, w: &[S], mut room: Vec<S>) -> Vec<S> {
        self.a.apply_into(w, &mut room);
        mix(1.0, &mut room, -1.0, &self.y);
        room
    }

    pub fn value(&self, w: &[S]) -> f64 {
        let residual = self.residual(w, self.y.clone());
        residual.iter().enumerate().map(|(i, value)| 0.5 * self.weight(i) * value.real().powi(2)).sum()
    }

    /// `∇f(w)`
    pub fn slope(&self, w: &[S]) -> Vec<S> {
        let mut slope = w.to_vec();
        self.slope_into(w, self.y.clone(), &mut slope);
        slope
    }

    /// Gives the room back.
    fn slope_into(&self, w: &[S], room: Vec<S>, slope: &mut [S]) -> Vec<S> {
        let residual = self.weighed(self.residual(w, room));
        self.a.adjoint_into(&residual, slope);
        residual
    }

    /// Whether a sample of [`Self::prox`]'s result follows its input, and is not held at an end of the range.
    pub fn is_free(&self, sample: f64) -> bool {
        !(sample <= self.range[0] || sample >= self.range[1])
    }

    /// `Q v`
    pub fn curve(&self, v: &[S]) -> Vec<S> {
        self.a.adjoint(&self.measure(v))
    }

    /// `ΩA v`: what a cotangent of `−∇f` is worth in `y`.
    pub fn measure(&self, v: &[S]) -> Vec<S> {
        self.weighed(self.a.apply(v))
    }

    /// `(I + τQ)⁻¹ b`, or near it.
    fn damped(&self, b: Vec<S>, tau: f64) -> Vec<S> {
        let Some(spectrum) = self.spectrum else { return chebyshev::solve(b, tau, tau / self.step, |v| self.curve(v)) };
        let mut solution = b.clone();
        spectrum.solve(tau, &b, &mut solution);
        solution
    }

    /// A linear solve finds the way from the `anchor`, so that its error vanishes as the iteration settles.
    pub fn prox(&self, x: &mut [S], anchor: &[S], tau: f64) {
        if self.curvature == Curvature::General {
            mix(1.0, x, -1.0, anchor);
            let way = self.damped(moved(x, -tau, &self.slope(anchor)), tau);
            x.copy_from_slice(anchor);
            return mix(1.0, x, 1.0, &way);
        }
        for (i, x) in x.iter_mut().enumerate() {
            if self.curvature == Curvature::Diagonal {
                let pull = tau * self.weight(i);
                *x = (*x + S::constant(pull) * self.y[i]) * S::constant((1.0 + pull).recip());
            }
            if !self.is_free(x.real()) {
                *x = S::constant(x.real().clamp(self.range[0], self.range[1]));
            }
        }
    }

    pub fn descend(&mut self, w: &[S], tau: f64, g: &mut [S]) {
        match self.curvature {
            Curvature::Unit => g.copy_from_slice(&self.y),
            Curvature::Diagonal | Curvature::General => g.copy_from_slice(w),
            Curvature::Confined => {
                let room = std::mem::take(&mut self.room);
                self.room = self.slope_into(w, room, g);
                mix(-tau, g, 1.0, w);
            }
        }
    }

    /// The constant signal that fits best, as an inner product with `y`. Across a gap, a start at that
    /// level saves the iterations that an offset would otherwise take to spread.
    fn level_finder(&self, length: usize) -> Vec<f64> {
        let response = self.a.apply(&vec![S::constant(1.0); length]);
        let (plain, weighed) = (reals(&response), reals(&self.weighed(response)));
        let energy = dot(&plain, &weighed);
        let is_seen = self.step * energy > 1e-6 * length as f64;
        weighed.iter().map(|value| if is_seen { value / energy } else { 0.0 }).collect()
    }

    /// The first anchor, for signals of this length.
    pub fn start(&mut self, length: usize) -> Vec<S> {
        let finder = if self.curvature == Curvature::Unit { Vec::new() } else { self.level_finder(length) };
        let level = finder.iter().zip(&self.y).map(|(&share, &y)| S::constant(share) * y).sum();
        let mut anchor = vec![level; length];
        self.descend(&anchor.clone(), self.step, &mut anchor);
        anchor
    }

    /// How far from `w` a better estimate is sought along directions that `f` does not curve in: twice the
    /// largest magnitude in `w` or in the back-projected measurements.
    pub fn reach(&self, w: &[f64]) -> f64 {
        let seen = match self.curvature {
            Curvature::General | Curvature::Confined => {
                self.step * largest_magnitude(&reals(&self.a.adjoint(&self.weighed(self.y.clone()))))
            }
            _ => (0..w.len()).filter(|&i| self.weight(i) > 0.0).fold(0.0, |most, i| self.y[i].real().abs().max(most)),
        };
        2.0 * seen.max(largest_magnitude(w))
    }

    /// The most that `f(w) + ⟨Dz, w⟩`, whose gradient has this entry, can fall if sample `i` of `w` moves
    /// within the range and the reach. These add up to a bound for all samples, because a general `Q` is
    /// given no credit for its curvature.
    pub fn possible_fall(&self, i: usize, sample: f64, slope: f64, reach: f64) -> f64 {
        let room = if slope > 0.0 { sample - self.range[0] } else { self.range[1] - sample };
        let (curvature, room) = match self.curvature {
            Curvature::Unit => (1.0, room),
            Curvature::Diagonal => (self.weight(i), room.min(reach)),
            Curvature::General | Curvature::Confined => (0.0, room.min(reach)),
        };
        let distance = room.min(slope.abs() / curvature);
        (slope.abs() - 0.5 * curvature * distance) * distance
    }
}

impl DataTerm<'_, f64> {
    /// From the cotangent of the result `w`, those of `x` and of the anchor, which is in `x` too. Adds to `y_bar`.
    pub fn prox_back(&self, w: &[f64], w_bar: &[f64], tau: f64, y_bar: &mut [f64]) -> [Vec<f64>; 2] {
        if self.curvature == Curvature::General {
            let x_bar = self.damped(w_bar.to_vec(), tau);
            let measured = self.measure(&x_bar);
            add_scaled(y_bar, tau, &measured);
            return [x_bar, moved(w_bar, -tau, &self.a.adjoint(&measured))];
        }
        let mut x_bar = combine(w, w_bar, |w, bar| if self.is_free(w) { bar } else { 0.0 });
        if self.curvature == Curvature::Diagonal {
            x_bar.iter_mut().enumerate().for_each(|(i, bar)| *bar /= 1.0 + tau * self.weight(i));
            add_scaled(y_bar, tau, &self.measure(&x_bar));
        }
        [x_bar.clone(), x_bar]
    }

    pub fn descend_back(&self, g_bar: &[f64], y_bar: &mut [f64]) -> Vec<f64> {
        if matches!(self.curvature, Curvature::Diagonal | Curvature::General) {
            return g_bar.to_vec();
        }
        let measured = self.measure(g_bar);
        add_scaled(y_bar, self.step, &measured);
        moved(g_bar, -self.step, &self.a.adjoint(&measured))
    }

    pub fn start_back(&self, anchor_bar: &[f64], y_bar: &mut [f64]) {
        let level_bar = self.descend_back(anchor_bar, y_bar).iter().sum();
        add_scaled(y_bar, level_bar, &self.level_finder(anchor_bar.len()));
    }
}
