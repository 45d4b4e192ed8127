//! The twin's iterations, on a few signals at once.

use std::ops::Range;

use pulp::Simd;

use super::momentum::{Momentum, overshoots};
use super::probe::Probe;
use super::simd::SimdSolver;
use super::stop::{StoppingCriterion, has_settled};
use super::{Certificate, Report, Status, Stop};
use crate::operator::Float;
use crate::simd::{Buffer, Start, Update, Vector, converted, grow, zeros};

/// All that is needed to take the iterations up again.
#[derive(Clone)]
pub(crate) struct State<T> {
    pub iteration: usize,
    pub z: Buffer<T>,
    pub q: Buffer<T>,
    /// One for each signal, since each restarts by itself.
    pub momenta: Vec<Momentum>,
}

/// The map `q ↦ q + ηDᵀ(y − Dq)` for a panel.
struct Descent<'a, T> {
    simd: &'a SimdSolver<'a, T>,
    noisy: Buffer<T>,
    /// `c = ηDᵀy`, which goes with `A`.
    offset: Buffer<T>,
    spare: Buffer<T>,
    scratch: Buffer<T>,
}

impl<'a, T: Float> Descent<'a, T> {
    fn new(simd: &'a SimdSolver<'a, T>, signals: &Range<usize>) -> Self {
        let (noisy, mut scratch) = (converted(simd.batch.noisy.span(signals)), zeros(0));
        let (offset, spare) = if simd.transition.is_some() {
            let mut offset = zeros(signals.len() * simd.atoms);
            simd.analyse(&noisy, &mut offset, &mut scratch);
            offset.iter_mut().for_each(|value| *value *= simd.step);
            (offset.clone(), offset)
        } else {
            (zeros(0), noisy.clone())
        };
        Self { simd, noisy, offset, spare, scratch }
    }

    /// The map, and then `clip` with the arrays that it takes.
    fn apply(&mut self, q: &mut Buffer<T>, clip: Clip<'_, T>, bounds: &[T], z: &mut [T], record: &mut [T]) {
        let simd = self.simd;
        if let Some(transition) = &simd.transition {
            std::mem::swap(q, &mut self.spare);
            return simd.times_transition(transition, &self.spare).update(
                Start::From(&self.offset),
                clip,
                [bounds],
                [q, z, record],
            );
        }
        simd.residual(&self.noisy, q, simd.step, &mut self.spare, &mut self.scratch);
        simd.kernel.analyse_then(&self.spare, q, &mut self.scratch, &mut |offset, input| {
            for (input, at) in input.chunks_mut(simd.atoms).zip((offset..).step_by(simd.atoms)) {
                let (bounds, record) = (bounds.get(at..).unwrap_or_default(), record.get_mut(at..).unwrap_or_default());
                clip.apply_along(at / simd.atoms, [bounds], [input, &mut z[at..], record]);
            }
        });
    }
}

/// A few signals that are solved together, on one thread.
pub(crate) struct Block<'a, T> {
    descent: Descent<'a, T>,
    signals: Range<usize>,
    pub state: State<T>,
    betas: Vec<T>,
    /// One for each dual, in a round of a concave penalty.
    pub bounds: Option<Buffer<T>>,
    /// Only the last round's gap is reported, so the others are not certified in `f64`.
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

impl<'a, T: Float> Block<'a, T> {
    pub fn new(simd: &'a SimdSolver<'a, T>, signals: Range<usize>) -> Self {
        let given = simd.batch.start.map(|start| converted(start.span(&signals)));
        Self::starting_at(simd, signals.clone(), given.unwrap_or_else(|| zeros(signals.len() * simd.atoms)))
    }

    pub fn starting_at(simd: &'a SimdSolver<'a, T>, signals: Range<usize>, z: Buffer<T>) -> Self {
        let mut q = zeros(z.len());
        q.copy_from_slice(&z);
        let state = State { iteration: 0, q, z, momenta: vec![Momentum::AT_REST; signals.len()] };
        let betas = vec![T::zero(); signals.len()];
        Self { descent: Descent::new(simd, &signals), state, betas, signals, bounds: None, is_last: true }
    }

    pub fn bounded(self, bounds: Buffer<T>, is_last: bool) -> Self {
        Self { bounds: Some(bounds), is_last, ..self }
    }

    pub fn advance(&mut self) {
        self.advance_recording(&mut []);
    }

    /// The input of the clip is copied to `record`.
    pub fn advance_recording(&mut self, record: &mut [T]) {
        let Self { descent, state: State { iteration, z, q, momenta }, bounds, betas, .. } = self;
        *iteration += 1;
        // Most often they are all alike.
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
        descent.apply(q, Clip { betas }, bounds.as_deref().unwrap_or_default(), z, record);
    }

    /// Iterates, by calling `advance`, until every signal has stopped. The state is then spent.
    pub fn solve(&mut self, mut advance: impl FnMut(&mut Self)) -> SolvedBlock<T> {
        let (simd, count) = (self.descent.simd, self.signals.len());
        let (stop, mut probe) = (simd.working_stop(), Probe::new(simd, self.signals.clone()));
        let (mut criteria, mut ends) = (vec![StoppingCriterion::new(stop); count], vec![None; count]);
        let (mut previous, mut duals, is_bounded) = (zeros(0), zeros(0), self.bounds.is_some());
        while ends.contains(&None) {
            if let Stop::Change { .. } = stop {
                grow(&mut previous, count * simd.atoms).copy_from_slice(&self.state.z);
            }
            advance(self);
            let State { iteration, ref z, ref mut q, ref mut momenta } = self.state;
            let looks = stop.looks_at(iteration);
            if looks {
                probe.look(&self.descent.noisy, z, &mut self.descent.scratch);
            } else if iteration < stop.limit() && !matches!(stop, Stop::Change { .. }) {
                continue;
            }
            for (index, end) in ends.iter_mut().enumerate().filter(|(_, end)| end.is_none()) {
                let own = index * simd.atoms..(index + 1) * simd.atoms;
                let certificate = looks.then(|| probe.certificate(index, z, self.bounds.as_deref()));
                let (z, q) = (&z[own.clone()], &mut q[own.clone()]);
                // A dual that was further outside the box has just been clipped, by more than the tolerance.
                let settled = |tolerance| {
                    has_settled(z, &previous[own.clone()], tolerance, (!is_bounded).then_some(1.0 + tolerance))
                };
                if let Some(status) = criteria[index].verdict(iteration, settled, certificate.as_ref()) {
                    *end = Some((status, iteration));
                    if count > 1 {
                        grow(&mut duals, count * simd.atoms)[own].copy_from_slice(z);
                    }
                } else if simd.batch.adaptive && looks && overshoots(&probe.responses[own], z, q) {
                    q.copy_from_slice(z);
                    momenta[index] = Momentum::AT_REST;
                }
            }
        }
        // A lone signal, which may be a large image, has not moved since it stopped.
        if count == 1 {
            std::mem::swap(&mut duals, &mut self.state.z);
        }
        self.state.q = zeros(0);
        let bounds = self.bounds.as_deref();
        let certificates = if let Some(kernel) = simd.certifier.as_ref().filter(|_| self.is_last) {
            probe.certify_in_f64(&**kernel, &duals, bounds)
        } else {
            probe.look(&self.descent.noisy, &duals, &mut self.descent.scratch);
            (0..count).map(|index| probe.certificate(index, &duals, bounds)).collect()
        };
        let report = |((status, iterations), certificate): ((Status, usize), Certificate)| {
            let missed = matches!(simd.batch.stop, Stop::Gap { tolerance, .. } if !certificate.meets(tolerance));
            certificate.report(if status == Status::Converged && missed { Status::Stalled } else { status }, iterations)
        };
        let reports = ends.into_iter().flatten().zip(certificates).map(report).collect();
        let responses = if self.is_last { zeros(0) } else { probe.responses };
        SolvedBlock { denoised: probe.denoised, duals, responses, reports }
    }
}

/// Turns the clip's input into the next `q`, updates `z`, and records the input. It reads the bounds.
#[derive(Clone, Copy)]
pub(super) struct Clip<'a, T> {
    /// One for each row.
    pub betas: &'a [T],
}

impl<T: Float> Update<T, 1, 3> for Clip<'_, T> {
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
