//! The denoiser with a [`Surrogate`] in place of `|u|`, solved by a primal-dual Newton method
//! (Chan, Golub and Mulet). Plain Newton needs many damped steps when ε is small.

use super::hessian::{Atoms, Hessian};
use super::{Certificate, Report, Status};
use crate::linear::{combine, moved};
use crate::operator::Kernel;
use crate::signals::{Matrix, dot, largest_magnitude, squared_distance};

const MOST_STEPS: usize = 200;
/// Steps that have ended above this relative gap were ended by rounding, which swamps a tiny ε.
const MOST_GAP: f64 = 1e-8;

pub(crate) struct Smoothed<'a> {
    pub atoms: Atoms<'a>,
    surrogate: Surrogate,
    epsilon: f64,
    /// For each atom, about how far from zero smoothing moves a response whose slope is 1.
    farthest: Vec<f64>,
}

impl<'a> Smoothed<'a> {
    pub fn new(matrix: Matrix, kernel: &'a dyn Kernel<f64>, surrogate: Surrogate, epsilon: f64) -> Self {
        let farthest =
            matrix.column_iter().map(|atom| (0.1 * atom.norm_squared() * epsilon * epsilon).cbrt()).collect();
        Self { atoms: Atoms::new(matrix, kernel, epsilon.recip()), surrogate, epsilon, farthest }
    }

    pub fn slope(&self, u: f64) -> f64 {
        u / self.surrogate.scale(u, self.epsilon)
    }

    fn penalty(&self, u: &[f64]) -> f64 {
        u.iter().map(|&u| self.surrogate.value(u, self.epsilon)).sum()
    }

    /// Improves the estimate `w` and its dual `z` until they solve the smoothed problem.
    pub fn solve(&self, y: &[f64], w: &mut [f64], z: &mut [f64], hessian: &mut Hessian<'_>) -> Option<Report> {
        let energy = |w: &[f64], u: &[f64]| 0.5 * squared_distance(w, y) + self.penalty(u);
        let is_quadratic = |u: f64| self.surrogate.is_quadratic(u, self.epsilon);
        let (mut status, mut steps) = (Status::InnerLimit, 0);
        if self.surrogate == Surrogate::Hyperbola {
            self.leave_the_corners(y, w, z, hessian);
        }
        while status != Status::Converged && steps < MOST_STEPS {
            steps += 1;
            // Afresh, or the curvature would magnify the rounding errors of the first, large steps.
            let u = self.atoms.adjoint(w);
            let s: Vec<f64> = u.iter().map(|&u| self.surrogate.scale(u, self.epsilon)).collect();
            let slope = combine(&u, &s, |u, s| u / s);
            let slack = |j: usize| if is_quadratic(u[j]) { 1.0 } else { (1.0 - z[j] * slope[j]).max(0.0) };
            let curvature: Vec<f64> = (0..z.len()).map(|j| slack(j) / s[j]).collect();
            let descent = self.descent(y, w, &slope);
            let mut direction = descent.clone();
            hessian.solve(&curvature, &mut direction)?;
            let change = self.atoms.adjoint(&direction);

            let (current, decrease, mut size) = (energy(w, &u), dot(&descent, &direction), 1.0);
            while size > 1e-10
                && energy(&moved(w, size, &direction), &moved(&u, size, &change))
                    > current * (1.0 + 1e-13) - 1e-4 * size * decrease
            {
                size /= 2.0;
            }
            w.copy_from_slice(&moved(w, size, &direction));
            (0..z.len()).for_each(|j| z[j] = (slope[j] + curvature[j] * change[j]).clamp(-1.0, 1.0));
            // Convergence is quadratic: after a step this small, the error is its square, unless it crossed a seam.
            let small = (0..z.len())
                .all(|j| change[j].abs() <= 1e-4 * s[j] && is_quadratic(u[j]) == is_quadratic(u[j] + change[j]));
            if (small && size == 1.0) || largest_magnitude(&direction) <= 1e-15 * largest_magnitude(y) {
                status = Status::Converged;
            }
        }
        let report = self.certificate(y, w).report(status, steps);
        let is_stuck = status == Status::Converged && report.relative_gap() > MOST_GAP;
        Some(if is_stuck { Report { status: Status::Stalled, ..report } } else { report })
    }

    /// A first step from the ℓ1 solution, which saves about two. Its free responses are zero, where the surrogate curves far
    /// more than at the responses that have their slopes `z`; so it is linearised at those.
    fn leave_the_corners(&self, y: &[f64], w: &mut [f64], z: &mut [f64], hessian: &mut Hessian<'_>) {
        let (u, epsilon) = (self.atoms.adjoint(w), self.epsilon);
        let point = |j: usize| {
            let with_slope = (epsilon * z[j].abs() / (1.0 - z[j] * z[j]).sqrt()).min(self.farthest[j]);
            z[j].signum() * with_slope.max(z[j].signum() * u[j])
        };
        let points = Vec::from_iter((0..z.len()).map(point));
        let curvature = Vec::from_iter(points.iter().map(|&point| self.surrogate.curvature(point, epsilon)));
        let slope = Vec::from_iter((0..z.len()).map(|j| self.slope(points[j]) + curvature[j] * (u[j] - points[j])));
        let mut direction = self.descent(y, w, &slope);
        if hessian.solve(&curvature, &mut direction).is_some() {
            w.copy_from_slice(&moved(w, 1.0, &direction));
            let change = self.atoms.adjoint(&direction);
            (0..z.len()).for_each(|j| z[j] = (slope[j] + curvature[j] * change[j]).clamp(-1.0, 1.0));
        }
    }

    /// `y − w − D · slope`
    fn descent(&self, y: &[f64], w: &[f64], slope: &[f64]) -> Vec<f64> {
        let mut descent = self.atoms.apply(slope);
        (0..y.len()).for_each(|i| descent[i] = y[i] - w[i] - descent[i]);
        descent
    }

    /// The gap of the smoothed problem at `z = u/s` is half the squared norm of its gradient.
    fn certificate(&self, y: &[f64], w: &[f64]) -> Certificate {
        let u = self.atoms.adjoint(w);
        let pull = self.atoms.apply(&u.iter().map(|&u| self.slope(u)).collect::<Vec<_>>());
        let mut certificate = Certificate { penalty: self.penalty(&u), ..Certificate::default() };
        (0..y.len()).for_each(|i| certificate.add_sample(y[i], w[i], w[i] - y[i] + pull[i]));
        certificate
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Surrogate {
    /// `√(u² + ε²)` (Peyré and Fadili 2011, "Learning analysis sparsity priors").
    Hyperbola,
    /// `min |v| + (u − v)² / 2ε` over `v`, which is Huber's function (Sprechmann, Litman, Ben Yakar, Bronstein and
    /// Sapiro 2013, "Supervised sparse analysis and synthesis operators", with `ε = 1/t`).
    Huber,
}

impl Surrogate {
    pub fn scale(self, u: f64, epsilon: f64) -> f64 {
        match self {
            Self::Hyperbola => (u * u + epsilon * epsilon).sqrt(),
            Self::Huber => u.abs().max(epsilon),
        }
    }

    /// Whether it is a parabola here, because the scale does not follow `u`.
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

    /// The second derivative.
    pub fn curvature(self, u: f64, epsilon: f64) -> f64 {
        match self {
            Self::Hyperbola => epsilon * epsilon / self.scale(u, epsilon).powi(3),
            Self::Huber => f64::from(self.is_quadratic(u, epsilon)) / epsilon,
        }
    }
}
