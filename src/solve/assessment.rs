//! The duality gap of the general problem.
//!
//! With `u = Dᵀŵ`, it is the sum of two terms that are never negative: `φ(u) + φ*(z) − ⟨u, z⟩`, and the
//! most that `f(w) + ⟨Dz, w⟩` could fall from `ŵ`. The conjugate `φ*` is never asked for: the projection
//! that gave `z` also gives an `s` at which `z` is a subgradient, and then `φ*(z) = ⟨s, z⟩ − φ(s)`.

use super::certificate::{Magnitudes, rounding};
use super::iteration::Iteration;
use super::{Batch, Certificate};
use crate::linear::{combine, moved};
use crate::measurement::DataTerm;
use crate::scalar::reals;
use crate::signals::{dot, largest_magnitude};
use crate::simd::Number;

pub(super) struct Assessment<S> {
    pub denoised: Vec<S>,
    pub certificate: Certificate,
    /// The direction in which the dual objective rises.
    pub ascent: Vec<f64>,
}

impl<S: Number> Assessment<S> {
    pub fn new(batch: &Batch<'_>, iteration: &Iteration<'_, S>) -> Self {
        let (Iteration { parts, data_term, eta, tau, last, .. }, penalty) = (iteration, &batch.problem.penalty);
        let pulled = parts.dictionary.apply(&iteration.z);
        let denoised = iteration.estimate(&pulled);
        let (z, u) = (reals(&iteration.z), reals(&parts.dictionary.adjoint(&denoised)));

        let (certificate, ascent, mass) = if penalty.is_plain() {
            (Certificate::of_atoms(&z, &u), u, batch.mass)
        } else {
            let s = combine(&reals(&last.input), &z, |input, z| (input - z) * (tau / eta));
            let terms = reals(&iteration.terms);
            let (value, ascent) = (penalty.value(&terms, &u), moved(&u, -1.0, &s));
            let gap = (value - penalty.value(&terms, &s) - dot(&z, &ascent)).max(0.0);
            (Certificate { gap, penalty: value, ..Certificate::default() }, ascent, batch.mass * largest_magnitude(&z))
        };

        let certificate = with_misfit(certificate, data_term, [&denoised, &pulled], &iteration.anchor, *tau, mass);
        Self { denoised, certificate, ascent }
    }
}

/// Completes the penalty's share of a certificate. `pulled` is `Dz`, and `mass` that of `D` times the largest dual.
pub(super) fn with_misfit<S: Number>(
    mut certificate: Certificate,
    data_term: &DataTerm<'_, S>,
    [estimate, pulled]: [&[S]; 2],
    anchor: &[S],
    tau: f64,
    mass: f64,
) -> Certificate {
    let (w, slopes) = (reals(estimate), moved(&data_term.slope(estimate), 1.0, pulled));
    let reach = data_term.reach(&w);
    let fall = |slope: &dyn Fn(usize) -> f64| -> f64 {
        (0..w.len()).map(|i| data_term.possible_fall(i, w[i], slope(i), reach)).sum()
    };
    certificate.misfit = data_term.value(estimate);
    certificate.gap += fall(&|i| slopes[i].real());
    if !data_term.allows_momentum() {
        // Steps of size τ cannot tell a slope this small from none.
        let unresolved = |tau: f64| 2.0 * f64::EPSILON * (reach / tau + mass / w.len() as f64);
        let floor = |tau: f64| fall(&|i| unresolved(tau).copysign(slopes[i].real()));
        (certificate.floor, certificate.worst_floor) = (floor(data_term.step), floor(tau.min(data_term.step)));
    }
    certificate.rounded(rounding::<f64>(mass), Magnitudes::of(&reals(anchor)))
}
