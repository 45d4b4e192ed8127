//! The denoiser with a smooth [`Surrogate`] `ψ` in place of `|u|`, for the smoothed and relaxed gradient modes.
//!
//! ```text
//! ŵ = argmin ½‖y − w‖² + Σ ψ(uⱼ)        u = Dᵀw        ψ′(u) = u / s(u)
//! ```
//!
//! Plain Newton needs many damped steps when ε is small. The primal-dual Newton method of Chan, Golub and Mulet keeps
//! the slopes `z` as unknowns of their own, and linearises `s z = u` instead. Each step solves a system with
//! `I + D diag(h) Dᵀ`, where `h = (1 − z ψ′(u)) / s`, or `1 / s` where `s` is constant.

use super::hessian::{Hessian, HessianFactors};
use super::{Certificate, Report, Status};
use crate::linear::{combine, plus_scaled};
use crate::operator::Kernel;
use crate::signals::{Matrix, dot, largest_magnitude, squared_distance};

/// The limit on Newton steps. It is a heuristic safeguard, and a solve that reaches it says so in its status.
const MAX_STEPS: usize = 200;
/// The relative gap above which a finished solve is reported as stalled. Its steps were then ended by rounding, which
/// swamps a tiny ε.
const MAX_RELATIVE_GAP: f64 = 1e-8;

/// The fraction of the predicted decrease that a step must achieve: the customary constant of Armijo's rule.
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// The relative rise of the objective that the line search puts down to rounding.
const OBJECTIVE_ROUNDING: f64 = 1e-13;
/// The step size at which the line search stops halving.
const MIN_STEP_SIZE: f64 = 1e-10;
/// The change of each response, relative to its scale `s`, below which a full step is the last. The error that remains
/// is about its square.
const STEP_TOLERANCE: f64 = 1e-4;

pub(crate) struct Smoothed<'a> {
    pub atoms: HessianFactors<'a>,
    surrogate: Surrogate,
    epsilon: f64,
    /// An estimate, for each atom, of how far from zero smoothing moves a response whose slope is 1.
    max_shift: Vec<f64>,
}

impl<'a> Smoothed<'a> {
    pub fn new(matrix: Matrix, kernel: &'a dyn Kernel<f64>, surrogate: Surrogate, epsilon: f64) -> Self {
        let max_shift =
            matrix.column_iter().map(|atom| (0.1 * atom.norm_squared() * epsilon * epsilon).cbrt()).collect();
        Self { atoms: HessianFactors::new(matrix, kernel, epsilon.recip()), surrogate, epsilon, max_shift }
    }

    pub fn slope(&self, u: f64) -> f64 {
        u / self.surrogate.scale(u, self.epsilon)
    }

    fn penalty(&self, u: &[f64]) -> f64 {
        u.iter().map(|&u| self.surrogate.value(u, self.epsilon)).sum()
    }

    /// Improves the estimate `w` and its dual `z` until they solve the smoothed problem. Returns `None` if a Newton
    /// system cannot be factorised.
    pub fn solve(&self, y: &[f64], w: &mut [f64], z: &mut [f64], hessian: &mut Hessian<'_>) -> Option<Report> {
        let objective = |w: &[f64], u: &[f64]| 0.5 * squared_distance(w, y) + self.penalty(u);
        let is_quadratic = |u: f64| self.surrogate.is_quadratic(u, self.epsilon);
        let mut status = Status::InnerLimit;
        let mut steps = 0;
        if self.surrogate == Surrogate::Hyperbola {
            self.step_from_l1_solution(y, w, z, hessian);
        }
        while status != Status::Converged && steps < MAX_STEPS {
            steps += 1;
            // The responses are recomputed, since the curvature would magnify the rounding errors that updates
            // accumulate.
            let u = self.atoms.adjoint(w);
            let s: Vec<f64> = u.iter().map(|&u| self.surrogate.scale(u, self.epsilon)).collect();
            let slope = combine(&u, &s, |u, s| u / s);
            let slack = |j: usize| if is_quadratic(u[j]) { 1.0 } else { (1.0 - z[j] * slope[j]).max(0.0) };
            let curvature: Vec<f64> = (0..z.len()).map(|j| slack(j) / s[j]).collect();
            let descent = self.descent(y, w, &slope);
            let mut direction = descent.clone();
            hessian.solve(&curvature, &mut direction)?;
            let change = self.atoms.adjoint(&direction);

            let current = objective(w, &u);
            let decrease = dot(&descent, &direction);
            let mut size = 1.0;
            while size > MIN_STEP_SIZE
                && objective(&plus_scaled(w, size, &direction), &plus_scaled(&u, size, &change))
                    > current * (1.0 + OBJECTIVE_ROUNDING) - SUFFICIENT_DECREASE * size * decrease
            {
                size /= 2.0;
            }
            w.copy_from_slice(&plus_scaled(w, size, &direction));
            update_duals(z, &slope, &curvature, &change);
            // Convergence is quadratic, unless the step took a response between the two pieces of Huber's function.
            let is_small = (0..z.len()).all(|j| {
                change[j].abs() <= STEP_TOLERANCE * s[j] && is_quadratic(u[j]) == is_quadratic(u[j] + change[j])
            });
            if (is_small && size == 1.0) || largest_magnitude(&direction) <= 1e-15 * largest_magnitude(y) {
                status = Status::Converged;
            }
        }
        let report = self.certificate(y, w).report(status, steps);
        let is_stuck = status == Status::Converged && report.relative_gap() > MAX_RELATIVE_GAP;
        Some(if is_stuck { Report { status: Status::Stalled, ..report } } else { report })
    }

    /// Takes a first step from the ℓ1 solution, which saves about two Newton steps.
    ///
    /// Many responses of that solution are zero, where the surrogate curves far more than it will at the smoothed
    /// solution. So the surrogate is linearised at the responses where its slopes are `z`.
    fn step_from_l1_solution(&self, y: &[f64], w: &mut [f64], z: &mut [f64], hessian: &mut Hessian<'_>) {
        let u = self.atoms.adjoint(w);
        let epsilon = self.epsilon;
        let point = |j: usize| {
            let with_slope = (epsilon * z[j].abs() / (1.0 - z[j] * z[j]).sqrt()).min(self.max_shift[j]);
            z[j].signum() * with_slope.max(z[j].signum() * u[j])
        };
        let points = Vec::from_iter((0..z.len()).map(point));
        let curvature = Vec::from_iter(points.iter().map(|&point| self.surrogate.curvature(point, epsilon)));
        let slope = Vec::from_iter((0..z.len()).map(|j| self.slope(points[j]) + curvature[j] * (u[j] - points[j])));
        let mut direction = self.descent(y, w, &slope);
        if hessian.solve(&curvature, &mut direction).is_some() {
            w.copy_from_slice(&plus_scaled(w, 1.0, &direction));
            let change = self.atoms.adjoint(&direction);
            update_duals(z, &slope, &curvature, &change);
        }
    }

    /// Returns `y − w − D · slope`, the negative gradient of the objective.
    fn descent(&self, y: &[f64], w: &[f64], slope: &[f64]) -> Vec<f64> {
        let mut descent = self.atoms.apply(slope);
        (0..y.len()).for_each(|i| descent[i] = y[i] - w[i] - descent[i]);
        descent
    }

    /// Computes the duality gap of the smoothed problem at `z = u/s`, which is half the squared norm of the gradient.
    fn certificate(&self, y: &[f64], w: &[f64]) -> Certificate {
        let u = self.atoms.adjoint(w);
        let synthesis = self.atoms.apply(&u.iter().map(|&u| self.slope(u)).collect::<Vec<_>>());
        let mut certificate = Certificate { penalty: self.penalty(&u), ..Certificate::default() };
        (0..y.len()).for_each(|i| certificate.add_sample(y[i], w[i], w[i] - y[i] + synthesis[i]));
        certificate
    }
}

/// Sets the duals to the linearised slopes after a change of the responses, projected on `[−1, 1]`.
fn update_duals(z: &mut [f64], slope: &[f64], curvature: &[f64], change: &[f64]) {
    for (j, z) in z.iter_mut().enumerate() {
        *z = (slope[j] + curvature[j] * change[j]).clamp(-1.0, 1.0);
    }
}

/// A smooth approximation of `|u|`. Its slope is `u / s`, for a scale `s` that is at least ε.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Surrogate {
    /// The hyperbola `√(u² + ε²)` (Peyré and Fadili 2011, "Learning analysis sparsity priors").
    Hyperbola,
    /// Huber's function, `min |v| + (u − v)² / 2ε` over `v` (Sprechmann, Litman, Ben Yakar, Bronstein and Sapiro 2013,
    /// "Supervised sparse analysis and synthesis operators", with `ε = 1/t`).
    Huber,
}

impl Surrogate {
    pub fn scale(self, u: f64, epsilon: f64) -> f64 {
        match self {
            Self::Hyperbola => (u * u + epsilon * epsilon).sqrt(),
            Self::Huber => u.abs().max(epsilon),
        }
    }

    /// Tells whether the surrogate is a parabola at `u`, so that the scale is constant there.
    pub fn is_quadratic(self, u: f64, epsilon: f64) -> bool {
        self == Self::Huber && u.abs() <= epsilon
    }

    pub fn value(self, u: f64, epsilon: f64) -> f64 {
        match self {
            Self::Hyperbola => self.scale(u, epsilon),
            Self::Huber if u.abs() <= epsilon => 0.5 * u * (u / epsilon),
            Self::Huber => u.abs() - 0.5 * epsilon,
        }
    }

    /// Returns the second derivative.
    pub fn curvature(self, u: f64, epsilon: f64) -> f64 {
        match self {
            Self::Hyperbola => epsilon * epsilon / self.scale(u, epsilon).powi(3),
            Self::Huber => f64::from(self.is_quadratic(u, epsilon)) / epsilon,
        }
    }
}
