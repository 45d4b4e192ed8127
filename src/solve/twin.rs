//! The vectorised twin of [`super::iteration`]: the same iterations, on a panel of signals at once.

use std::ops::Range;

use super::Batch;
use super::iteration::{Momentum, overshoots};
use super::stop::{Certificate, Report, Status, Stop, has_settled};
use crate::operator::{Finish, Float, Kernel, gram};
use crate::simd::{Buffer, Left, Packed, Product, Start, converted, grow, vectorised, zeros};

/// What all panels of a problem share.
pub(crate) struct Twin<'a, T> {
    pub batch: &'a Batch<'a>,
    pub kernel: Box<dyn Kernel<T> + 'a>,
    /// `A = I − ηDᵀD`, where one product with it is cheaper than those with `D` and `Dᵀ`.
    pub gram: Option<Packed<T>>,
    pub step: T,
    pub length: usize,
    pub atoms: usize,
}

impl<'a, T: Float> Twin<'a, T> {
    pub fn new(batch: &'a Batch<'a>) -> Self {
        let operator = batch.operator;
        let (length, atoms) = (operator.length(), operator.atoms());
        let gram = (operator.is_dense() && atoms <= 2 * length).then(|| {
            let mut a = gram(&operator.weights().transpose()) * -batch.step;
            (0..atoms).for_each(|atom| a[(atom, atom)] += 1.0);
            Packed::new(a.as_slice(), atoms)
        });
        Self { batch, kernel: T::kernel(operator), gram, step: T::constant(batch.step), length, atoms }
    }

    /// `output = start + A · input`, for each signal.
    pub fn apply_gram(&self, gram: &Packed<T>, input: &[T], start: Start<'_, T>, output: &mut [T]) {
        let size = [input.len() / self.atoms, self.atoms, self.atoms];
        Product { size, left: Left::by_rows(input, self.atoms), right: gram.right() }.write(start, output);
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
        self.kernel.analyse(signals, output, scratch, &mut |_, _| {});
    }
}

/// All that is needed to take the iterations up again.
#[derive(Clone)]
pub(crate) struct State<T> {
    pub iteration: usize,
    z: Buffer<T>,
    q: Buffer<T>,
}

/// The map `q ↦ q + ηDᵀ(y − Dq)` for a panel.
struct Descent<'a, T> {
    twin: &'a Twin<'a, T>,
    noisy: Buffer<T>,
    /// `c = ηDᵀy`, which goes with `A`.
    offset: Buffer<T>,
    spare: Buffer<T>,
    scratch: Buffer<T>,
}

impl<'a, T: Float> Descent<'a, T> {
    fn new(twin: &'a Twin<'a, T>, signals: &Range<usize>) -> Self {
        let (noisy, mut scratch) = (converted(twin.batch.noisy.span(signals)), zeros(0));
        let (offset, spare) = if twin.gram.is_some() {
            let mut offset = zeros(signals.len() * twin.atoms);
            twin.analyse(&noisy, &mut offset, &mut scratch);
            offset.iter_mut().for_each(|value| *value *= twin.step);
            (offset.clone(), offset)
        } else {
            (zeros(0), noisy.clone())
        };
        Self { twin, noisy, offset, spare, scratch }
    }

    fn apply(&mut self, q: &mut Buffer<T>, finish: Finish<'_, T>) {
        let twin = self.twin;
        if let Some(gram) = &twin.gram {
            std::mem::swap(q, &mut self.spare);
            twin.apply_gram(gram, &self.spare, Start::From(&self.offset), q);
            finish(0, q);
        } else {
            twin.residual(&self.noisy, q, twin.step, &mut self.spare, &mut self.scratch);
            twin.kernel.analyse(&self.spare, q, &mut self.scratch, finish);
        }
    }
}

/// A few signals that are solved together, on one thread.
pub(crate) struct Panel<'a, T> {
    descent: Descent<'a, T>,
    pub state: State<T>,
    momentum: Momentum,
    restarted_at: Vec<usize>,
}

/// Each signal's result, as it stood when that signal stopped.
pub(crate) struct SolvedPanel<T> {
    pub denoised: Buffer<T>,
    pub duals: Buffer<T>,
    pub reports: Vec<Report>,
}

impl<'a, T: Float> Panel<'a, T> {
    pub fn new(twin: &'a Twin<'a, T>, signals: Range<usize>) -> Self {
        let start = || {
            twin.batch.start.map_or_else(|| zeros(signals.len() * twin.atoms), |start| converted(start.span(&signals)))
        };
        let state = State { iteration: 0, q: start(), z: start() };
        Self {
            descent: Descent::new(twin, &signals),
            state,
            momentum: Momentum::new(),
            restarted_at: vec![0; signals.len()],
        }
    }

    /// One iteration. The input of the clip is copied to `record`.
    pub fn advance(&mut self, mut record: Option<&mut [T]>) {
        let Self { descent, state: State { iteration, z, q }, momentum, restarted_at } = self;
        *iteration += 1;
        let atoms = descent.twin.atoms;
        let in_step = restarted_at.iter().all(|&at| at == restarted_at[0]);
        let mut beta = |signal: usize| T::constant(momentum.at(*iteration - restarted_at[signal]));
        descent.apply(q, &mut |offset, input| match &mut record {
            // Iterations that are recorded never restart.
            Some(record) => clip_and_extrapolate(input, &mut z[offset..], beta(0), Some(&mut record[offset..])),
            None if in_step => clip_and_extrapolate(input, &mut z[offset..], beta(0), None),
            None => {
                for (index, (input, z)) in input.chunks_mut(atoms).zip(z[offset..].chunks_mut(atoms)).enumerate() {
                    clip_and_extrapolate(input, z, beta(offset / atoms + index), None);
                }
            }
        });
    }

    /// Iterates, by calling `advance`, until every signal has stopped.
    pub fn solve(&mut self, mut advance: impl FnMut(&mut Self)) -> SolvedPanel<T> {
        let (twin, count) = (self.descent.twin, self.restarted_at.len());
        let stop = twin.batch.stop;
        let mut ends: Vec<Option<(Status, usize)>> = vec![None; count];
        let (mut previous, mut duals, mut probe) = (zeros(0), zeros(self.state.z.len()), Probe::new());
        while ends.contains(&None) {
            if let Stop::Change { .. } = stop {
                grow(&mut previous, duals.len()).copy_from_slice(&self.state.z);
            }
            advance(self);
            let iteration = self.state.iteration;
            let gap_tolerance = stop.gap_tolerance_at(iteration);
            if gap_tolerance.is_some() {
                probe.look(&mut self.descent, &self.state.z);
            } else if iteration < stop.limit() && !matches!(stop, Stop::Change { .. }) {
                continue;
            }
            for (signal, end) in ends.iter_mut().enumerate().filter(|(_, end)| end.is_none()) {
                let own = signal * twin.atoms..(signal + 1) * twin.atoms;
                let (z, q) = (&self.state.z[own.clone()], &mut self.state.q[own.clone()]);
                let converged = match (stop, gap_tolerance) {
                    (Stop::Change { tolerance, .. }, _) => has_settled(z, &previous[own.clone()], tolerance),
                    (_, Some(tolerance)) => {
                        probe.certificate(&self.descent, signal, z).meets(tolerance, twin.batch.rounding)
                    }
                    _ => false,
                };
                if converged || iteration == stop.limit() {
                    *end = Some((if converged { Status::Converged } else { stop.status_at_limit() }, iteration));
                    duals[own].copy_from_slice(z);
                } else if twin.batch.restart && gap_tolerance.is_some() && overshoots(&probe.responses[own], z, q) {
                    q.copy_from_slice(z);
                    self.restarted_at[signal] = iteration;
                }
            }
        }
        probe.look(&mut self.descent, &duals);
        let reports = (ends.into_iter().flatten().zip(duals.chunks_exact(twin.atoms)).enumerate())
            .map(|(signal, ((status, iterations), z))| {
                probe.certificate(&self.descent, signal, z).report(status, iterations)
            })
            .collect();
        SolvedPanel { denoised: probe.denoised, duals, reports }
    }
}

/// Turns the clip's input into the next `q`, and updates `z`.
#[inline(always)]
fn clip_and_extrapolate<T: Float>(input: &mut [T], z: &mut [T], beta: T, record: Option<&mut [T]>) {
    vectorised(
        #[inline(always)]
        move || {
            let update = |input: &mut T, z: &mut T| {
                let clipped = input.clamped(T::one());
                *input = clipped + beta * (clipped - *z);
                *z = clipped;
            };
            let pairs = input.iter_mut().zip(z);
            match record {
                Some(record) => {
                    for ((input, z), record) in pairs.zip(record) {
                        *record = *input;
                        update(input, z);
                    }
                }
                None => {
                    for (input, z) in pairs {
                        update(input, z);
                    }
                }
            }
        },
    );
}

/// `ŵ = y − Dz` and `u = Dᵀŵ`, from which the gap follows.
struct Probe<T> {
    denoised: Buffer<T>,
    responses: Buffer<T>,
}

impl<T: Float> Probe<T> {
    fn new() -> Self {
        Self { denoised: zeros(0), responses: zeros(0) }
    }

    fn look(&mut self, descent: &mut Descent<'_, T>, duals: &[T]) {
        let Descent { twin, noisy, scratch, .. } = descent;
        twin.residual(noisy, duals, T::one(), grow(&mut self.denoised, noisy.len()), scratch);
        twin.analyse(&self.denoised, grow(&mut self.responses, duals.len()), scratch);
    }

    fn certificate(&self, descent: &Descent<'_, T>, signal: usize, z: &[T]) -> Certificate {
        let samples = signal * descent.twin.length..(signal + 1) * descent.twin.length;
        Certificate::new(
            &descent.noisy[samples.clone()],
            &self.denoised[samples],
            z,
            &self.responses[signal * z.len()..],
        )
    }
}
