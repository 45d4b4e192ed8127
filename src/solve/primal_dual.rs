//! The primal-dual iteration for `argmin f(w) + φ(Dᵀw)`, where the data term `f` has weights or a forward operator.
//! FISTA on the dual does not apply there, because `f` is not strongly convex with a known constant.
//!
//! ```text
//! w = prox(c − τ D z)                        the proximal step of the data term, and any box constraint
//! g = descend(w)                             w − τ∇f(w) if the data term takes gradient steps, and otherwise w
//! z = project(z + (η/τ) Dᵀ(w + g − c))       the dual step of the penalty
//! c = g
//! ```
//!
//! With a proximal step, this is Chambolle and Pock's method (2011, J. Math. Imaging Vis. 40). With both a forward
//! operator and a box constraint the data term takes gradient steps, and this is PD3O (Yan 2018, J. Sci. Comput. 76).

use crate::measurement::DataTerm;
use crate::scalar::Scalar;
use crate::signals::squared_distance;
use crate::simd::axpby;

/// The dual variables `z`. The generic solver holds them in its scalar type, and the fast path in `f32` or `f64`.
pub(super) trait Duals<S> {
    /// `output = Dz`
    fn synthesise(&mut self, output: &mut [S]);

    /// `z ← project(z + step · Dᵀ direction)`
    fn ascend(&mut self, step: f64, direction: &[S]);
}

/// The primal side of the iteration.
#[derive(Clone)]
pub(super) struct PrimalDual<S> {
    /// The primal step size τ. The dual step size is `η/τ`.
    pub tau: f64,
    /// `c`, the centre of the next proximal step.
    pub centre: Vec<S>,
    pub w: Vec<S>,
    /// `w + g − c` in the last iteration.
    pub extrapolated: Vec<S>,
}

impl<S: Scalar> PrimalDual<S> {
    pub fn new(start: Vec<S>, tau: f64) -> Self {
        Self { tau, w: start.clone(), extrapolated: start.clone(), centre: start }
    }

    /// One iteration, in place.
    pub fn advance(&mut self, data_term: &mut DataTerm<'_, S>, duals: &mut impl Duals<S>, eta: f64) {
        let Self { tau, centre, w, extrapolated } = self;
        duals.synthesise(w);
        axpby(1.0, centre, -*tau, w);
        data_term.prox(w, centre, *tau);

        std::mem::swap(extrapolated, centre); // `extrapolated` now holds the old c, and `centre` becomes g.
        data_term.descend(w, *tau, centre);
        axpby(1.0, centre, -1.0, extrapolated);
        axpby(1.0, w, 1.0, extrapolated);
        duals.ascend(eta / *tau, extrapolated);
    }
}

/// Adapts the primal step size τ, and with it the dual step size `η/τ`.
///
/// The best τ lets the primal and the dual variables cover their distances in the same number of iterations, so it is
/// estimated from how far each has lately moved (Applegate et al. 2021, "Practical large-scale linear programming using
/// primal-dual hybrid gradient"). It changes ever more rarely, so that the iteration has time to converge in between.
pub(super) struct StepBalancer {
    next_update: usize,
    /// The primal and the dual variables at the last update.
    w: Vec<f64>,
    z: Vec<f64>,
}

impl StepBalancer {
    pub fn new(w: &[f64], z: &[f64]) -> Self {
        Self { next_update: 16, w: w.to_vec(), z: z.to_vec() }
    }

    /// The next τ, if an update is due after this many iterations. It moves half way to the estimate on a logarithmic
    /// scale, as in that paper, and by a factor of at most 4.
    pub fn update(&mut self, iterations: usize, w: &[f64], z: &[f64], eta: f64, tau: f64) -> Option<f64> {
        if iterations < self.next_update {
            return None;
        }
        let balanced = (eta * squared_distance(w, &self.w) / squared_distance(z, &self.z)).sqrt();
        *self = Self { next_update: iterations * 3 / 2, ..Self::new(w, z) };
        (!balanced.is_nan()).then(|| tau * (balanced / tau).clamp(1.0 / 16.0, 16.0).sqrt())
    }
}
