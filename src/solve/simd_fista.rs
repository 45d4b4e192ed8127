//! The fast path of the paper's [FISTA](crate::paper), in `f32` or `f64`.
//!
//! It takes the same iterations on a *block* of about eight signals at once, so that the products with `D` become matrix
//! products, and it fuses the projection and the momentum step into them. Each signal still stops by itself.

use std::ops::Range;

use pulp::Simd;

use super::certificate::{Magnitudes, rounding};
use super::momentum::overshoots;
use super::reweighting::{Reported, solve_reweighted};
use super::stop::{StoppingCriterion, is_change_small};
use super::{Batch, Certificate, Report, Status, Stop};
use crate::operator::{Float, Kernel};
use crate::paper::Momentum;
use crate::parallel;
use crate::penalty::mix_vectorised;
use crate::scalar::Scalar;
use crate::simd::{Buffer, Left, Packed, Product, Start, Update, Vector, converted, grow, vectorised, zeros};

/// What all the blocks of a batch share.
pub(crate) struct SimdSolver<'a, T> {
    pub batch: &'a Batch<'a>,
    pub kernel: Box<dyn Kernel<T> + 'a>,
    /// The iteration matrix `A = I − ηDᵀD`, where one product with it is cheaper than those with `D` and `Dᵀ`.
    pub transition: Option<Packed<T>>,
    /// The kernel for the last certificate, if `T` is narrower than `f64`.
    pub certifier: Option<Box<dyn Kernel<f64> + 'a>>,
    /// The parameters of a concave penalty, or the bounds of a weighted ℓ1 norm.
    pub parameters: Buffer<T>,
    pub step: T,
    pub length: usize,
    pub atoms: usize,
}

impl<'a, T: Float> SimdSolver<'a, T> {
    pub fn new(batch: &'a Batch<'a>) -> Self {
        let operator = batch.operator;
        let (length, atoms) = (operator.length(), operator.atoms());
        let prepare_transition =
            || (operator.is_dense() && atoms <= 2 * length).then(|| Packed::new(batch.transition().as_slice(), atoms));
        let (transition, certifier) = if batch.certified && T::EPSILON.real() > f64::EPSILON {
            parallel::join(prepare_transition, || Some(operator.kernel_f64()))
        } else {
            (prepare_transition(), None)
        };
        let (parameters, step) = (converted(batch.problem.parameters()), T::constant(batch.step));
        Self { batch, kernel: T::kernel(operator), transition, certifier, parameters, step, length, atoms }
    }

    /// Solves a block of signals, with `solve_round` taking each round from its start to its end.
    pub fn solve_with(
        &'a self,
        signals: Range<usize>,
        mut solve_round: impl FnMut(Block<'a, T>) -> SolvedBlock<T>,
    ) -> SolvedBlock<T> {
        let first = Block::new(self, signals.clone());
        let penalty = &self.batch.problem.penalty;
        let Some(weight_function) = penalty.weight_function else {
            let bounds_of = |signal: usize| &self.parameters[penalty.parameters_of(signal..signal + 1)];
            let bounds = (!penalty.is_plain()).then(|| {
                let mut bounds = zeros(signals.len() * self.atoms);
                bounds
                    .chunks_exact_mut(self.atoms)
                    .zip(signals)
                    .for_each(|(row, signal)| row.copy_from_slice(bounds_of(signal)));
                bounds
            });
            return solve_round(Block { bounds, ..first });
        };
        let atom_layout = self.batch.operator.atom_layout();
        let mut bounds = zeros(signals.len() * self.atoms);
        for bounds in bounds.chunks_exact_mut(self.atoms) {
            weight_function.first_bounds(&self.parameters, atom_layout, bounds);
        }
        let reweight = |SolvedBlock { duals, responses: mut bounds, .. }: SolvedBlock<T>| {
            for responses in bounds.chunks_exact_mut(self.atoms) {
                weight_function.reweight(&self.parameters, atom_layout, mix_vectorised, responses);
            }
            Block { bounds: Some(bounds), ..Block::starting_at(self, signals.clone(), duals) }
        };
        solve_reweighted(
            weight_function.rounds,
            Block { bounds: Some(bounds), ..first },
            |block, round| solve_round(Block { is_last: round.is_last, ..block }),
            reweight,
        )
    }

    /// The batch's stop, made a little stricter so that the gap meets it in `f64` too.
    fn working_stop(&self) -> Stop {
        match self.batch.stop {
            Stop::Gap { tolerance, limit } if self.certifier.is_some() => {
                Stop::Gap { tolerance: (tolerance - 20.0 * T::EPSILON.real()).max(0.5 * tolerance), limit }
            }
            stop => stop,
        }
    }

    /// `A · input`, for each signal.
    pub fn times_transition<'b>(&self, transition: &'b Packed<T>, input: &'b [T]) -> Product<'b, T> {
        let size = [input.len() / self.atoms, self.atoms, self.atoms];
        Product { size, left: Left::by_rows(input, self.atoms), right: transition.right() }
    }

    /// `output = scale · (noisy − D · duals)`
    pub fn residual(&self, noisy: &[T], duals: &[T], scale: T, output: &mut [T], scratch: &mut Buffer<T>) {
        self.kernel.synthesise(duals, output, scratch);
        vectorised(
            #[inline(always)]
            || output.iter_mut().zip(noisy).for_each(|(value, &y)| *value = scale * (y - *value)),
        );
    }

    /// `output = Dᵀ · signals`
    pub fn analyse(&self, signals: &[T], output: &mut [T], scratch: &mut Buffer<T>) {
        output.fill(T::zero());
        self.kernel.analyse(signals, output, scratch);
    }
}

/// The state of a block's iterations, from which they can be resumed.
#[derive(Clone)]
pub(crate) struct State<T> {
    pub iteration: usize,
    pub z: Buffer<T>,
    pub q: Buffer<T>,
    /// The momentum of each signal, since each restarts by itself.
    pub momenta: Vec<Momentum>,
}

/// The gradient step `q ↦ q + ηDᵀ(y − Dq)` of a block.
struct GradientStep<'a, T> {
    solver: &'a SimdSolver<'a, T>,
    noisy: Buffer<T>,
    /// `c = ηDᵀy`, with which the step is `Aq + c`.
    offset: Buffer<T>,
    spare: Buffer<T>,
    scratch: Buffer<T>,
}

impl<'a, T: Float> GradientStep<'a, T> {
    fn new(solver: &'a SimdSolver<'a, T>, signals: &Range<usize>) -> Self {
        let (noisy, mut scratch) = (converted(solver.batch.noisy.span(signals)), zeros(0));
        let (offset, spare) = if solver.transition.is_some() {
            let mut offset = zeros(signals.len() * solver.atoms);
            solver.analyse(&noisy, &mut offset, &mut scratch);
            offset.iter_mut().for_each(|value| *value *= solver.step);
            (offset.clone(), offset)
        } else {
            (zeros(0), noisy.clone())
        };
        Self { solver, noisy, offset, spare, scratch }
    }

    /// Takes the step, and applies `clip` to each stretch of the result while that is still in cache.
    fn apply(
        &mut self,
        q: &mut Buffer<T>,
        clip: ClipAndExtrapolate<'_, T>,
        bounds: &[T],
        z: &mut [T],
        record: &mut [T],
    ) {
        let solver = self.solver;
        if let Some(transition) = &solver.transition {
            std::mem::swap(q, &mut self.spare);
            return solver.times_transition(transition, &self.spare).update(
                Start::From(&self.offset),
                clip,
                [bounds],
                [q, z, record],
            );
        }
        solver.residual(&self.noisy, q, solver.step, &mut self.spare, &mut self.scratch);
        solver.kernel.analyse_then(&self.spare, q, &mut self.scratch, &mut |offset, input| {
            for (input, at) in input.chunks_mut(solver.atoms).zip((offset..).step_by(solver.atoms)) {
                let (bounds, record) = (bounds.get(at..).unwrap_or_default(), record.get_mut(at..).unwrap_or_default());
                clip.apply_to_row(at / solver.atoms, [bounds], [input, &mut z[at..], record]);
            }
        });
    }
}

/// A few signals that are solved together, on one thread.
pub(crate) struct Block<'a, T> {
    gradient_step: GradientStep<'a, T>,
    signals: Range<usize>,
    pub state: State<T>,
    betas: Vec<T>,
    /// The bound of each dual, under a weighted or a concave penalty. Otherwise all are 1.
    pub bounds: Option<Buffer<T>>,
    /// Whether this is the last round. Only its gap is reported, so the others are not certified in `f64`.
    is_last: bool,
}

/// Each signal's result, as it stood when that signal stopped.
#[derive(Clone)]
pub(crate) struct SolvedBlock<T> {
    pub denoised: Buffer<T>,
    pub duals: Buffer<T>,
    /// `Dᵀŵ`, if another round follows.
    pub responses: Buffer<T>,
    pub reports: Vec<Report>,
}

impl<T> Reported for SolvedBlock<T> {
    fn reports(&mut self) -> &mut [Report] {
        &mut self.reports
    }
}

impl<'a, T: Float> Block<'a, T> {
    pub fn new(solver: &'a SimdSolver<'a, T>, signals: Range<usize>) -> Self {
        let given = solver.batch.start.map(|start| converted(start.span(&signals)));
        Self::starting_at(solver, signals.clone(), given.unwrap_or_else(|| zeros(signals.len() * solver.atoms)))
    }

    fn starting_at(solver: &'a SimdSolver<'a, T>, signals: Range<usize>, z: Buffer<T>) -> Self {
        let mut q = zeros(z.len());
        q.copy_from_slice(&z);
        let state = State { iteration: 0, q, z, momenta: vec![Momentum::START; signals.len()] };
        let betas = vec![T::zero(); signals.len()];
        Self { gradient_step: GradientStep::new(solver, &signals), state, betas, signals, bounds: None, is_last: true }
    }

    /// The last iteration's `η(y − Dq)`. It is empty if the solver uses the iteration matrix, and so never forms it.
    pub fn scaled_residual(&self) -> &[T] {
        if self.gradient_step.solver.transition.is_some() { &[] } else { &self.gradient_step.spare }
    }

    pub fn advance(&mut self) {
        self.advance_recording(&mut []);
    }

    /// One iteration, which copies the input of the projection to `record`, unless that is empty.
    pub fn advance_recording(&mut self, record: &mut [T]) {
        let Self { gradient_step, state: State { iteration, z, q, momenta }, bounds, betas, .. } = self;
        *iteration += 1;
        if gradient_step.solver.batch.has_momentum {
            // Until a signal restarts, all have the same momentum, and one square root serves them.
            let (first, mut advanced) = (momenta[0], momenta[0]);
            advanced.advance();
            for (momentum, beta) in momenta.iter_mut().zip(betas.iter_mut()) {
                if *momentum == first {
                    *momentum = advanced;
                } else {
                    momentum.advance();
                }
                *beta = T::constant(momentum.beta);
            }
        }
        gradient_step.apply(q, ClipAndExtrapolate { betas }, bounds.as_deref().unwrap_or_default(), z, record);
    }

    /// Iterates, by calling `advance`, until every signal has stopped. The state is then spent.
    pub fn solve(&mut self, mut advance: impl FnMut(&mut Self)) -> SolvedBlock<T> {
        let (solver, count) = (self.gradient_step.solver, self.signals.len());
        let (stop, mut evaluator) = (solver.working_stop(), GapEvaluator::new(solver, self.signals.clone()));
        let (mut criteria, mut ends) = (vec![StoppingCriterion::new(stop); count], vec![None; count]);
        let (mut previous, mut duals, is_bounded) = (zeros(0), zeros(0), self.bounds.is_some());
        while ends.contains(&None) {
            if let Stop::Change { .. } = stop {
                grow(&mut previous, count * solver.atoms).copy_from_slice(&self.state.z);
            }
            advance(self);
            let State { iteration, ref z, ref mut q, ref mut momenta } = self.state;
            let checks_gap = stop.checks_gap_at(iteration);
            if checks_gap {
                evaluator.evaluate(&self.gradient_step.noisy, z, &mut self.gradient_step.scratch);
            } else if iteration < stop.limit() && !matches!(stop, Stop::Change { .. }) {
                continue;
            }
            for (index, end) in ends.iter_mut().enumerate().filter(|(_, end)| end.is_none()) {
                let own = index * solver.atoms..(index + 1) * solver.atoms;
                let certificate = checks_gap.then(|| evaluator.certificate(index, z, self.bounds.as_deref()));
                let (z, q) = (&z[own.clone()], &mut q[own.clone()]);
                // A dual that was further outside the box has just been clipped, by more than the tolerance.
                let is_stationary = |tolerance| {
                    is_change_small(z, &previous[own.clone()], tolerance, (!is_bounded).then_some(1.0 + tolerance))
                };
                if let Some(status) = criteria[index].status(iteration, is_stationary, certificate.as_ref()) {
                    *end = Some((status, iteration));
                    if count > 1 {
                        grow(&mut duals, count * solver.atoms)[own].copy_from_slice(z);
                    }
                } else if solver.batch.adaptive && checks_gap && overshoots(&evaluator.responses[own], z, q) {
                    q.copy_from_slice(z);
                    momenta[index] = Momentum::START;
                }
            }
        }
        // A lone signal, which may be a large image, has not moved since it stopped.
        if count == 1 {
            std::mem::swap(&mut duals, &mut self.state.z);
        }
        self.state.q = zeros(0);
        let bounds = self.bounds.as_deref();
        let certificates = if let Some(kernel) = solver.certifier.as_ref().filter(|_| self.is_last) {
            evaluator.certify_in_f64(&**kernel, &duals, bounds)
        } else {
            evaluator.evaluate(&self.gradient_step.noisy, &duals, &mut self.gradient_step.scratch);
            (0..count).map(|index| evaluator.certificate(index, &duals, bounds)).collect()
        };
        let report = |((status, iterations), certificate): ((Status, usize), Certificate)| {
            let missed = matches!(solver.batch.stop, Stop::Gap { tolerance, .. } if !certificate.meets(tolerance));
            certificate.report(if status == Status::Converged && missed { Status::Stalled } else { status }, iterations)
        };
        let reports = ends.into_iter().flatten().zip(certificates).map(report).collect();
        let responses = if self.is_last { zeros(0) } else { evaluator.responses };
        SolvedBlock { denoised: evaluator.denoised, duals, responses, reports }
    }
}

/// The projection (4) and the momentum step (5), fused into a matrix product. From the unprojected duals and their bounds,
/// it writes the next `q`, the next `z`, and a record of the input.
#[derive(Clone, Copy)]
pub(super) struct ClipAndExtrapolate<'a, T> {
    /// The momentum of each row of the product.
    pub betas: &'a [T],
}

impl<T: Float> Update<T, 1, 3> for ClipAndExtrapolate<'_, T> {
    #[inline(always)]
    fn apply<S: Simd>(
        self,
        row: usize,
        input: Vector<T, S>,
        [bound]: [Vector<T, S>; 1],
        [_, z, _]: [Vector<T, S>; 3],
    ) -> [Vector<T, S>; 3] {
        let next = input.clamped(bound);
        [next + next.filled_with(self.betas[row]) * (next - z), next, input]
    }
}

/// Finds `ŵ = y − Dz` and `u = Dᵀŵ` for a block, and from them each signal's gap.
struct GapEvaluator<'a, T> {
    solver: &'a SimdSolver<'a, T>,
    signals: Range<usize>,
    magnitudes: Vec<Magnitudes>,
    denoised: Buffer<T>,
    responses: Buffer<T>,
}

impl<'a, T: Float> GapEvaluator<'a, T> {
    fn new(solver: &'a SimdSolver<'a, T>, signals: Range<usize>) -> Self {
        let measured = signals.clone().filter(|_| matches!(solver.batch.stop, Stop::Gap { .. }));
        let magnitudes = measured.map(|signal| Magnitudes::of(solver.batch.noisy.signal(signal))).collect();
        Self { solver, denoised: zeros(signals.len() * solver.length), responses: zeros(0), signals, magnitudes }
    }

    fn evaluate(&mut self, noisy: &[T], duals: &[T], scratch: &mut Buffer<T>) {
        self.solver.residual(noisy, duals, T::one(), &mut self.denoised, scratch);
        self.solver.analyse(&self.denoised, grow(&mut self.responses, duals.len()), scratch);
    }

    /// The certificate of one signal of the block, in the arithmetic of the last [`Self::evaluate`].
    fn certificate(&self, index: usize, duals: &[T], bounds: Option<&[T]>) -> Certificate {
        let SimdSolver { batch, length, atoms, .. } = *self.solver;
        let mut certificate = of_stretch(duals, bounds, index * atoms, &self.responses[index * atoms..][..atoms]);
        for (&y, w) in batch.noisy.signal(self.signals.start + index).iter().zip(&self.denoised[index * length..]) {
            certificate.add_sample(y, w.real(), 0.0);
        }
        self.rounded(certificate, index, rounding::<T>(batch.entry_sum))
    }

    /// Finds the estimates and their certificates in `f64`, where the rounding of `T` shows in the gap.
    fn certify_in_f64(&mut self, kernel: &dyn Kernel<f64>, duals: &[T], bounds: Option<&[T]>) -> Vec<Certificate> {
        let SimdSolver { batch, length, atoms, .. } = *self.solver;
        self.responses = zeros(0);
        let (mut by_atom, mut by_sample, mut scratch) = (zeros(duals.len()), zeros(self.denoised.len()), zeros(0));
        by_atom.iter_mut().zip(duals).for_each(|(wide, z)| *wide = z.real());
        kernel.synthesise(&by_atom, &mut by_sample, &mut scratch);
        let mut certificates = vec![Certificate::default(); self.signals.len()];
        for (index, certificate) in certificates.iter_mut().enumerate() {
            let (y, first) = (batch.noisy.signal(self.signals.start + index), index * length);
            for ((&y, wide), w) in y.iter().zip(&mut by_sample[first..]).zip(&mut self.denoised[first..]) {
                *w = T::constant(y - *wide);
                certificate.add_sample(y, w.real(), w.real() - (y - *wide));
                *wide = w.real();
            }
        }
        by_atom.fill(0.0);
        kernel.analyse_then(&by_sample, &mut by_atom, &mut scratch, &mut |offset, responses| {
            for (u, first) in responses.chunks(atoms).zip((offset..).step_by(atoms)) {
                let Certificate { gap, penalty, .. } = of_stretch(duals, bounds, first, u);
                certificates[first / atoms].gap += gap;
                certificates[first / atoms].penalty += penalty;
            }
        });
        let rounded = |(index, certificate)| self.rounded(certificate, index, rounding::<f64>(batch.entry_sum));
        certificates.into_iter().enumerate().map(rounded).collect()
    }

    fn rounded(&self, certificate: Certificate, index: usize, rounding: f64) -> Certificate {
        self.magnitudes.get(index).map_or(certificate, |&magnitudes| certificate.rounded(rounding, magnitudes))
    }
}

/// The penalty's share of the certificate, for the atoms from `first` on that have these responses.
fn of_stretch<T: Float, U: Scalar>(duals: &[T], bounds: Option<&[T]>, first: usize, responses: &[U]) -> Certificate {
    let duals = &duals[first..][..responses.len()];
    match bounds {
        Some(bounds) => Certificate::of_bounded_atoms(duals, &bounds[first..], responses),
        None => Certificate::of_atoms(duals, responses),
    }
}
