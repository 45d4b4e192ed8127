//! Algorithm 1 of Ghanem, Salmon, Keriven and Vaiter, "Supervised learning of analysis-sparsity priors with automatic
//! differentiation", to be read beside the paper. The numbers in brackets are those of its equations.
//!
//! ```text
//! D̂       = argmin_D  Σₗ ‖ŵ(D, yₗ) − wₗ‖²   over the D whose columns sum to zero     (1a)
//! ŵ(D, y) = argmin_w  ½‖y − w‖² + ‖Dᵀw‖₁                                            (1b)
//! ```
//!
//! A signal has `p` samples, and `D` is `p × m`. FISTA solves the inner problem (1b) through its convex dual,
//! `argmin_z ½‖Dz − y‖²` over `‖z‖∞ ≤ 1` (2), whose variables `z` we call the *duals*. It is written over [`Scalar`], so
//! that the same code gives the gradient of (1a) when it runs on *dual numbers*, which have nothing to do with `z`. That is
//! forward mode, where the paper uses PyTorch's reverse mode. Projected stochastic gradient descent solves (1a).
//!
//! [`Engine::Generic`](crate::Engine::Generic) runs this FISTA, and the tests compare every fast path with it.
//!
//! [`learn`] follows the paper's listing line by line, and takes `p · m` solves for each signal of a batch. The commands use
//! [`Learner`](crate::Learner) instead, whose loop is in `learn/descent.rs`. Its [`Recipe::Paper`](crate::Recipe::Paper)
//! takes the same projected steps in reverse mode, with four differences: it stops FISTA by the tolerance of the paper's
//! experiments, it draws its batches at random, its step size decays, and its loss has a factor of ½.

use nalgebra::DMatrix;
use rayon::prelude::*;

use crate::error::{Error, Result, ensure, ensure_positive};
use crate::linear::Linear;
use crate::random::{Purpose, normal_matrix, normals, stream};
use crate::scalar::{Scalar, lifted, tangent, with_tangent};
use crate::signals::{Matrix, Signals, is_usable};
use crate::simd::axpby;

/// The hyperparameters of Algorithm 1. Its inner step size `η₁` is `0.95 / ‖DᵀD‖₂`, as in the paper's experiments.
#[derive(Clone, Copy, Debug)]
pub struct Hyperparameters {
    /// `m`, the number of columns of `D`.
    pub atoms: usize,
    /// `max_itr1`, the number of FISTA iterations.
    pub inner_iterations: usize,
    /// `max_itr2`, the number of gradient steps.
    pub outer_iterations: usize,
    /// `η₂`, the size of a gradient step.
    pub outer_step: f64,
    /// `batch_sz`, the number of signals in each gradient step.
    pub batch_size: usize,
    /// The seed of the initial dictionary and of the initial duals.
    pub seed: u64,
}

/// Algorithm 1: learns a `p × m` dictionary from pairs of noisy and clean signals. The pairs are taken in order, and
/// from the start again when they run out.
///
/// # Errors
/// [`Error::Invalid`] if the signals do not pair up or if `atoms`, `batch_size` or `outer_step` is not positive, and [`Error::Overflow`] if the
/// steps diverge.
pub fn learn(noisy: &Signals, clean: &Signals, hyperparameters: Hyperparameters) -> Result<Matrix> {
    let Hyperparameters { atoms, inner_iterations, outer_iterations, outer_step, batch_size, seed } = hyperparameters;
    noisy.ensure_paired(clean)?;
    ensure_positive("the outer step", outer_step)?;
    ensure!(atoms > 0 && batch_size > 0, "there are no atoms, or no signals in a batch; ask for at least one");

    let mut random = stream(seed, Purpose::Dictionary, 0);
    let mut d = 0.01 * normal_matrix(noisy.length(), atoms, &mut random); // The paper draws D from N(0, 1e-4).
    for t in 0..outer_iterations {
        let eta = safe_step((d.transpose() * &d).symmetric_eigenvalues().max());
        let mut gradient = Matrix::zeros(d.nrows(), d.ncols());
        for l in (t * batch_size..(t + 1) * batch_size).map(|l| l % noisy.count()) {
            let z0 = normals(atoms, &mut random); // It draws each solve's start from N(0, 1).
            gradient += error_gradient(&d, noisy.signal(l), clean.signal(l), &z0, eta, inner_iterations);
        }
        d -= outer_step / batch_size as f64 * gradient; // (6)
        centre_columns(&mut d); // (7)
        if !d.iter().copied().all(is_usable) {
            return Err(Error::Overflow);
        }
    }
    Ok(d)
}

/// The gradient in `D` of one signal's term of (1a), `‖ŵ(D, y) − w‖²` for the clean `w`, in forward mode.
///
/// A dual number carries a value and a derivative through every operation. So a solve in which one entry of `D` has the
/// derivative 1, and all others 0, ends with the partial derivative in that entry. The entries are independent, and are
/// spread over the threads. The step size `eta` counts as a constant.
fn error_gradient(d: &Matrix, y: &[f64], clean: &[f64], z0: &[f64], eta: f64, iterations: usize) -> Matrix {
    let partial_derivative = |entry: usize| {
        let mut seeded = d.map(|value| with_tangent(value, 0.0));
        seeded[entry] = with_tangent(d[entry], 1.0);
        let estimate = denoise(&seeded, &lifted(y), lifted(z0), eta, iterations);
        let squared_error = estimate.into_iter().zip(clean).map(|(estimate, &w)| (estimate - w).powi(2)).sum();
        tangent(&squared_error)
    };
    Matrix::from_vec(d.nrows(), d.ncols(), (0..d.len()).into_par_iter().map(partial_derivative).collect())
}

/// `ŵ(D, y)` of (1b), after a fixed number of FISTA iterations from the duals `z0`.
fn denoise<S: Scalar>(d: &DMatrix<S>, y: &[S], z0: Vec<S>, eta: f64, iterations: usize) -> Vec<S> {
    let clip_to_unit_box = |z: &mut [S]| z.iter_mut().for_each(|z| *z = z.clip(S::constant(1.0)));
    let mut fista = FistaState::new(z0, y.len());
    for _ in 0..iterations {
        fista.advance(d, y, eta, clip_to_unit_box, |_| {});
    }
    y.iter().zip(d.apply(&fista.z)).map(|(&y, dz)| y - dz).collect() // (3): ŵ = y − Dẑ
}

/// The state of FISTA (Beck and Teboulle 2009, SIAM J. Imaging Sci. 2) on the dual problem (2).
#[derive(Clone)]
pub(crate) struct FistaState<S> {
    /// The dual iterate `zᵢ`, with a value for each atom.
    pub z: Vec<S>,
    /// The extrapolated point `qᵢ₊₁`, from which the next gradient step starts.
    pub q: Vec<S>,
    pub momentum: Momentum,
    /// The estimate `y − Dq` in the last iteration. Reverse mode reads it, and keeping it saves an allocation.
    pub w: Vec<S>,
    /// The input of the last projection, which is kept for the same reasons.
    pub unprojected: Vec<S>,
}

impl<S: Scalar> FistaState<S> {
    /// The state before the first iteration, `q₁ = z₀`, for signals of this length.
    pub fn new(z0: Vec<S>, length: usize) -> Self {
        let w = vec![S::constant(0.0); length];
        Self { q: z0.clone(), unprojected: z0.clone(), z: z0, momentum: Momentum::START, w }
    }

    /// One iteration, (4) and (5). `axpby(a, x, b, y)` sets `y ← a·x + b·y`.
    ///
    /// In the paper, `project` is the projection `Π` on the ℓ∞ ball, and `constrain` does nothing. For another penalty
    /// the solvers pass its own projection, and for a box constraint on the signal they clamp `w`.
    pub fn advance(
        &mut self,
        d: &dyn Linear<S>,
        y: &[S],
        eta: f64,
        project: impl Fn(&mut [S]),
        constrain: impl Fn(&mut [S]),
    ) {
        // (4): zᵢ = Π(qᵢ − η Dᵀ(Dqᵢ − y)), which is Π(qᵢ + η Dᵀw) for w = y − Dqᵢ.
        d.apply_into(&self.q, &mut self.w);
        axpby(1.0, y, -1.0, &mut self.w);
        constrain(&mut self.w);
        d.adjoint_into(&self.w, &mut self.unprojected);
        axpby(1.0, &self.q, eta, &mut self.unprojected);
        std::mem::swap(&mut self.q, &mut self.z); // q now holds zᵢ₋₁.
        self.z.copy_from_slice(&self.unprojected);
        project(&mut self.z);

        // (5): qᵢ₊₁ = zᵢ + β (zᵢ − zᵢ₋₁).
        let beta = self.momentum.advance();
        axpby(1.0, &self.z, -1.0, &mut self.q);
        axpby(1.0, &self.z, beta, &mut self.q);
    }
}

/// The sequence `tᵢ` of (5), and the latest momentum `β = (tᵢ − 1) / tᵢ₊₁`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Momentum {
    t: f64,
    pub beta: f64,
}

impl Momentum {
    pub const START: Self = Self { t: 1.0, beta: 0.0 };

    /// Moves on to `tᵢ₊₁`, and returns the new `β`.
    pub fn advance(&mut self) -> f64 {
        let t = (1.0 + (1.0 + 4.0 * self.t * self.t).sqrt()) / 2.0;
        *self = Self { t, beta: (self.t - 1.0) / t };
        self.beta
    }
}

/// The step size `η₁ = 0.95 / ‖DᵀD‖₂`, just below the largest for which FISTA is proved to converge. Any step will
/// do for `D = 0`.
pub(crate) fn safe_step(squared_norm: f64) -> f64 {
    if squared_norm > 0.0 { (0.95 / squared_norm).clamp(1e-300, 1e300) } else { 1.0 }
}

/// The projection (7) on the dictionaries whose columns sum to zero.
pub(crate) fn centre_columns(d: &mut Matrix) {
    for mut column in d.column_iter_mut() {
        column.add_scalar_mut(-column.mean());
    }
}
