//! The direct finish of a solve: an active-set method on the dual problem, `argmin ½‖Dz − y‖²` over `|zⱼ| ≤ bⱼ`, which is
//! bounded-variable least squares (Stark and Parker 1995, Comput. Stat. 10).
//!
//! FISTA is slow to find out which duals are clipped, and a gradient depends on exactly that. So from FISTA's duals:
//!
//! 1. Solve least squares on the *basis*, an independent set of free atoms, with all other duals held.
//! 2. If a dual meets its bound on the way there, stop, take its atom out of the basis, and repeat.
//! 3. Otherwise bring in the atom whose response `uⱼ = dⱼᵀŵ` pulls hardest in a direction that its dual can move, and repeat.
//!
//! An atom that depends on the basis has no response after step 1, so it is never needed. The objective then falls between any
//! two visits to step 3, and the method cannot cycle. It ends with the optimality conditions met to rounding.
//!
//! The solution is *strictly complementary* if every atom either has a response, or has a dual strictly inside its bounds.
//! The [`Margins`] say by how much.

use super::free_atoms::FreeAtoms;
use super::qr::Qr;
use super::scaling::dc_offset;
use super::{Batch, Certificate};
use crate::linear::{combine, norm, plus_scaled};
use crate::operator::Kernel;
use crate::signals::{Matrix, compensated_dot, largest_magnitude};
use crate::simd::zeros;

/// The limits on the smaller side of `D`, and on its entries. At the limits the factors take 48 MiB a thread, and `D` takes
/// 128 MiB. A signal then takes seconds, or up to minutes if thousands of its free atoms are dependent.
const MAX_RANK: usize = 2048;
const MAX_ENTRIES: usize = 1 << 24;
/// The rounding error of a response to an atom of norm 1, relative to the norm of the terms of `y − Dz`.
const RESPONSE_ROUNDING: f64 = 16.0 * f64::EPSILON;
/// The rounding error of a dual, relative to its bound, beyond which a solution is too ill-conditioned to be judged.
const MAX_DUAL_ROUNDING: f64 = 1e-5;
/// A margin must be this many times the error that was measured in it.
const SAFETY_FACTOR: f64 = 10.0;
/// The fractions by which bounds are tightened, in turn, to find duals that are strictly inside them.
const TIGHTENINGS: [f64; 3] = [1e-3, 1e-6, 1e-9];

/// Whether a `D` of this size is small enough for the method.
pub(crate) fn can_be_factorised(length: usize, atoms: usize) -> bool {
    length.min(atoms) <= MAX_RANK && length.saturating_mul(atoms) <= MAX_ENTRIES
}

/// How far a solution is from a change of its active set. Where all three are positive, the denoiser is smooth.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Margins {
    /// The least distance of a free dual from its bound, as a fraction of that bound. It is 1 if no dual is free.
    pub dual: f64,
    /// The least response `|dⱼᵀŵ| / ‖dⱼ‖` of a clipped atom, in the signals' units. It is infinite if no atom is clipped.
    pub response: f64,
    /// An estimate of the smallest singular value of a basis of the free atoms, each scaled to a norm of 1.
    pub independence: f64,
}

impl Margins {
    /// The smaller of each margin.
    pub(crate) fn min(self, other: Self) -> Self {
        Self {
            dual: self.dual.min(other.dual),
            response: self.response.min(other.response),
            independence: self.independence.min(other.independence),
        }
    }
}

/// The exact solution for one signal.
pub(crate) struct ExactSolution {
    pub denoised: Vec<f64>,
    /// What rounding took from `denoised`. A gradient has the factor `ŵ`, so on a large offset it would magnify even that.
    pub remainder: Vec<f64>,
    pub duals: Vec<f64>,
    pub certificate: Certificate,
    /// The margins, or `None` if the solution is not strictly complementary.
    pub margins: Option<Margins>,
    pub free_atoms: FreeAtoms,
    /// The number of products with `D` or `Dᵀ`. The arithmetic of the factors is counted by `free_atoms`.
    pub products: usize,
}

/// What all the signals of a batch share.
pub(crate) struct ActiveSetSolver<'a> {
    matrix: Matrix,
    norms: Vec<f64>,
    kernel: Box<dyn Kernel<f64> + 'a>,
    /// The length of a slice whose DC offset the atoms do not see, if they are centred.
    centred_length: Option<usize>,
}

impl<'a> ActiveSetSolver<'a> {
    /// Returns `None` unless the problem is denoising under ℓ1 or its reweighting, and is small enough to factorise.
    pub fn new(batch: &Batch<'a>) -> Option<Self> {
        let Batch { problem, operator, .. } = *batch;
        let is_small = can_be_factorised(operator.length(), operator.atoms());
        if !(is_small && problem.measurement.is_plain() && problem.penalty.is_l1_in_each_round()) {
            return None;
        }
        let matrix = operator.to_matrix().ok()?;
        let norms = matrix.column_iter().map(|atom| atom.norm()).collect();
        let centred = problem.dictionary().filter(|dictionary| dictionary.is_centred());
        let centred_length =
            centred.map(|dictionary| dictionary.length().unwrap_or(batch.forward.shape.slice().size()));
        Some(Self { matrix, norms, kernel: operator.kernel_f64(), centred_length })
    }

    /// No step size above this is stable, since `‖D‖₂` is at least the norm of any atom.
    pub fn step_limit(&self) -> f64 {
        2.0 / largest_magnitude(&self.norms).powi(2)
    }

    fn atom(&self, atom: usize) -> &[f64] {
        &self.matrix.as_slice()[atom * self.matrix.nrows()..][..self.matrix.nrows()]
    }

    /// Solves for the signal `y` from the duals `start`. Empty `bounds` are all 1. Returns `None` if rounding keeps the
    /// method from ending, or from telling which duals are clipped.
    pub fn solve(&self, y: &[f64], bounds: &[f64], start: &[f64]) -> Option<ExactSolution> {
        // A DC offset that the atoms do not see would only cost digits.
        let offsets = match self.centred_length {
            Some(length) => y.chunks(length).flat_map(|slice| vec![dc_offset(slice); length]).collect(),
            None => vec![0.0; y.len()],
        };
        let bounds = if bounds.is_empty() { vec![1.0; start.len()] } else { bounds.to_vec() };
        let mut state = ActiveSet::new(self, plus_scaled(y, -1.0, &offsets), start.to_vec());
        state.minimise(&bounds)?;
        let mut partition = state.partition()?;

        // Dependent atoms allow many duals. Those that were found may touch a bound although others lie strictly inside, and
        // a detour through tighter bounds then ends at such duals.
        for tightening in TIGHTENINGS {
            if partition.margins.is_some() || !partition.has_dependence {
                break;
            }
            let mut tighter = bounds.clone();
            partition.unresponsive.iter().for_each(|&atom| tighter[atom] *= 1.0 - tightening);
            state.minimise(&tighter)?;
            state.minimise(&bounds)?;
            partition = state.partition()?;
        }

        let ActiveSet { y, mut z, w, u, basis, qr, is_spanned, products, .. } = state;
        let mut certificate = Certificate::of_bounded_atoms(&z, &bounds, &u);
        y.iter().zip(&w).for_each(|(&y, &w)| certificate.add_sample(y, w, 0.0));
        let dependent = partition.unresponsive.into_iter().filter(|&atom| is_spanned[atom]);
        let free_atoms = FreeAtoms::new(&self.matrix, basis, qr, dependent.collect())?;
        let denoised = plus_scaled(&w, 1.0, &offsets);
        // The free atoms have no response to the true estimate, so the responses that they do have are all rounding.
        let mut rounding = vec![0.0; z.len()];
        free_atoms.atoms().iter().for_each(|&atom| rounding[atom] = -compensated_dot(self.atom(atom), &w));
        let [mut remainder, correction] = free_atoms.solve(&vec![0.0; w.len()], &rounding);
        // The margins leave room for this correction of the duals.
        if partition.margins.is_some() {
            z = plus_scaled(&z, 1.0, &correction);
        }
        (0..w.len()).for_each(|i| remainder[i] += w[i] - (denoised[i] - offsets[i]));
        let products = products + 1;
        Some(ExactSolution {
            denoised,
            remainder,
            duals: z,
            certificate,
            margins: partition.margins,
            free_atoms,
            products,
        })
    }
}

/// The state of the method on one signal.
struct ActiveSet<'a> {
    solver: &'a ActiveSetSolver<'a>,
    y: Vec<f64>,
    bounds: Vec<f64>,
    z: Vec<f64>,
    /// The estimate `ŵ` and its responses `Dᵀŵ`, after the last whole step.
    w: Vec<f64>,
    u: Vec<f64>,
    /// The atoms of the basis, in the order of the columns of `qr`.
    basis: Vec<usize>,
    qr: Qr,
    is_basic: Vec<bool>,
    /// Whether an atom outside the basis is known to depend on it.
    is_spanned: Vec<bool>,
    products: usize,
}

/// The division of a solution's atoms into those with a response and those without.
struct Partition {
    /// The atoms whose response is zero.
    unresponsive: Vec<usize>,
    /// Whether those atoms may be dependent, so that their duals are not unique.
    has_dependence: bool,
    margins: Option<Margins>,
}

impl<'a> ActiveSet<'a> {
    fn new(solver: &'a ActiveSetSolver<'a>, y: Vec<f64>, z: Vec<f64>) -> Self {
        let [is_basic, is_spanned] = [(); 2].map(|()| vec![false; z.len()]);
        let (bounds, w, u, basis) = Default::default();
        Self { solver, y, bounds, z, w, u, basis, qr: Qr::default(), is_basic, is_spanned, products: 0 }
    }

    /// Runs the method under these bounds, from the current duals. Returns `None` at its limit on steps.
    fn minimise(&mut self, bounds: &[f64]) -> Option<()> {
        self.bounds = bounds.to_vec();
        self.z = combine(&self.z, bounds, |z, bound| z.clamp(-bound, bound));
        self.admit_free_atoms();
        // An atom seldom enters or leaves more than once, so only rounding reaches this limit.
        for _ in 0..1000 + 10 * self.z.len() {
            let mut w = self.residual();
            let step = self.qr.solve(self.qr.project_out(&mut w));
            if let Some(blocking) = self.move_within_bounds(&step) {
                self.is_basic[self.basis.remove(blocking)] = false;
                self.qr.remove(blocking);
                self.is_spanned.fill(false);
                continue;
            }
            self.set_estimate(w);
            if !self.admit_strongest_response() && !self.admit_free_atoms() {
                return Some(());
            }
        }
        None
    }

    /// Returns `y − Dz`.
    fn residual(&mut self) -> Vec<f64> {
        self.products += 1;
        let mut dz = vec![0.0; self.y.len()];
        self.solver.kernel.synthesise(&self.z, &mut dz, &mut zeros(0));
        plus_scaled(&self.y, -1.0, &dz)
    }

    fn set_estimate(&mut self, w: Vec<f64>) {
        self.products += 1;
        self.u = vec![0.0; self.z.len()];
        self.solver.kernel.analyse(&w, &mut self.u, &mut zeros(0));
        self.w = w;
    }

    /// Moves the basis's duals along `step` as far as their bounds allow. If one of them ends the move, it is put on its
    /// bound, and its place in the basis is returned.
    fn move_within_bounds(&mut self, step: &[f64]) -> Option<usize> {
        let Self { bounds, z, basis, .. } = self;
        let reach = |(&atom, &step): (&usize, &f64)| (bounds[atom] - step.signum() * z[atom]) / step.abs();
        let reaches = basis.iter().zip(step).map(reach).enumerate();
        let blocking = reaches.filter(|&(_, reach)| reach < 1.0).min_by(|a, b| a.1.total_cmp(&b.1));
        let fraction = blocking.map_or(1.0, |(_, reach)| reach);
        for (&atom, step) in basis.iter().zip(step) {
            z[atom] = (z[atom] + fraction * step).clamp(-bounds[atom], bounds[atom]);
        }
        let (place, _) = blocking?;
        z[basis[place]] = bounds[basis[place]].copysign(step[place]);
        Some(place)
    }

    /// The atoms outside the basis that are not known to depend on it.
    fn candidates(&self) -> impl Iterator<Item = usize> {
        (0..self.z.len()).filter(|&atom| !self.is_basic[atom] && !self.is_spanned[atom])
    }

    /// Adds an atom to the basis unless it depends on it, and tells whether it did.
    fn admit(&mut self, atom: usize) -> bool {
        let is_independent = self.qr.push(self.solver.atom(atom));
        (self.is_basic[atom], self.is_spanned[atom]) = (is_independent, !is_independent);
        self.basis.extend(is_independent.then_some(atom));
        is_independent
    }

    /// Adds the independent atoms whose duals are inside their bounds, and tells whether there were any. Those furthest inside
    /// come first, because they are the least likely to leave again.
    fn admit_free_atoms(&mut self) -> bool {
        let mut free = Vec::from_iter(self.candidates().filter(|&atom| self.dual_margin(atom) > 0.0));
        free.sort_by(|&a, &b| self.dual_margin(b).total_cmp(&self.dual_margin(a)));
        free.into_iter().filter(|&atom| self.admit(atom)).count() > 0
    }

    /// Adds the independent atom that violates the optimality conditions most, and tells whether there was one.
    fn admit_strongest_response(&mut self) -> bool {
        let rounding = self.response_rounding();
        let mut violating =
            Vec::from_iter(self.candidates().filter(|&atom| self.can_move(atom) && self.response(atom) > rounding));
        violating.sort_by(|&a, &b| self.response(b).total_cmp(&self.response(a)));
        violating.into_iter().any(|atom| self.admit(atom))
    }

    /// Whether an atom's dual has room to move in the direction of its response, which would lower the objective.
    fn can_move(&self, atom: usize) -> bool {
        self.z[atom] * self.u[atom].signum() < self.bounds[atom]
    }

    fn dual_margin(&self, atom: usize) -> f64 {
        if self.bounds[atom] > 0.0 { 1.0 - self.z[atom].abs() / self.bounds[atom] } else { 0.0 }
    }

    /// The magnitude of an atom's response, as if the atom had a norm of 1.
    fn response(&self, atom: usize) -> f64 {
        let norm = self.solver.norms[atom];
        if norm > 0.0 { self.u[atom].abs() / norm } else { 0.0 }
    }

    fn response_rounding(&self) -> f64 {
        RESPONSE_ROUNDING * (norm(&self.y) + norm(&combine(&self.z, &self.solver.norms, |z, norm| z * norm)))
    }

    /// Measures the norm of the error in `ŵ` and the error of each dual, by one step of iterative refinement. Least squares with
    /// a residual has an error that grows with the square of the condition number, but a bound on that is mostly far too large.
    fn least_squares_errors(&mut self) -> (f64, Vec<f64>) {
        self.products += 1;
        let responses = self.basis.iter().map(|&atom| compensated_dot(self.solver.atom(atom), &self.w));
        let in_estimate = self.qr.solve_transposed(responses.collect());
        let mut in_duals = vec![0.0; self.z.len()];
        for (&atom, error) in self.basis.iter().zip(self.qr.solve(in_estimate.clone())) {
            in_duals[atom] = error.abs();
        }
        (norm(&in_estimate), in_duals)
    }

    /// Divides the atoms of a solution, or returns `None` if rounding leaves that in doubt.
    fn partition(&mut self) -> Option<Partition> {
        let independence = self.qr.smallest_singular_value();
        let rounding = self.response_rounding();
        // An ill-conditioned basis magnifies the rounding of its duals, and of the responses of the atoms that it spans.
        let magnified = rounding / independence;
        let (estimate_error, dual_errors) = self.least_squares_errors();
        let mut margins = Margins { dual: 1.0, response: f64::INFINITY, independence };
        let mut unresponsive = Vec::new();
        let mut has_tie = false;
        for (atom, dual_error) in dual_errors.into_iter().enumerate() {
            let (response, dual_margin) = (self.response(atom), self.dual_margin(atom));
            if !self.is_basic[atom] && !self.is_spanned[atom] && response <= magnified {
                self.is_spanned[atom] = self.qr.spans(self.solver.atom(atom));
            }
            let is_free = self.is_basic[atom] || self.is_spanned[atom];
            if !is_free && response > rounding {
                if response <= SAFETY_FACTOR * estimate_error {
                    return None;
                }
                margins.response = margins.response.min(response);
                continue;
            }
            unresponsive.push(atom);
            // An atom of zeros has no effect, whatever its dual is.
            let norm = self.solver.norms[atom];
            if norm == 0.0 {
                continue;
            }
            let dual_rounding = (magnified / norm + SAFETY_FACTOR * dual_error) / self.bounds[atom];
            let touches_bound = dual_margin <= dual_rounding;
            if response > magnified || (is_free && touches_bound && dual_rounding > MAX_DUAL_ROUNDING) {
                return None;
            }
            has_tie |= touches_bound;
            margins.dual = margins.dual.min(dual_margin);
        }
        let outside_basis = unresponsive.len() - self.basis.len();
        let has_dependence = outside_basis > 1 || self.is_spanned.contains(&true);
        Some(Partition { unresponsive, has_dependence, margins: (!has_tie).then_some(margins) })
    }
}
