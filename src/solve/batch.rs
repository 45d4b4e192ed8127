//! A batch of signals with the problem and the checked settings of its solve, and its division among the threads.

use std::ops::Range;

use super::Stop;
use crate::measurement::BoundMeasurement;
use crate::named::named_enum;
use crate::operator::{BoundOperator, gram_on_threads};
use crate::parallel;
use crate::problem::Problem;
use crate::scalar::{Scalar, reals};
use crate::signals::{Matrix, Signals};

named_enum! {
    /// The floating-point type of the iterations. Inputs and results are always `f64`.
    pub enum Precision {
        /// Single precision, which is twice as fast, and good to about four digits in a gradient. Numbers beyond its range get `f64`.
        F32 = "f32",
        /// Double precision, for checks and for published numbers.
        F64 = "f64",
    }
}

named_enum! {
    /// Which implementation of the iterations runs. Both take the same iterations.
    pub enum Engine {
        /// With the processor's vector instructions: a SIMD FISTA on the paper's problem, and fast products on any other.
        Vectorised = "vectorised",
        /// The plain definition, which is the FISTA of the paper and also runs on dual numbers. It is always in
        /// `f64`, and far slower.
        Generic = "generic",
    }
}

/// Checked settings, with the problem and the measurements that they apply to.
#[derive(Clone, Copy)]
pub(crate) struct Batch<'a> {
    pub problem: &'a Problem,
    pub operator: &'a dyn BoundOperator,
    pub forward: &'a BoundMeasurement<'a>,
    pub noisy: &'a Signals,
    /// The starting duals, unless they are zero.
    pub start: Option<&'a Signals>,
    /// The starting estimates and step size τ of the primal-dual iteration, unless they are its defaults.
    pub guess: Option<(&'a Signals, f64)>,
    /// The step size η.
    pub step: f64,
    pub stop: Stop,
    /// Whether the iteration is FISTA, and not ISTA.
    pub has_momentum: bool,
    /// Whether the solver may restart the momentum or adapt τ. Iterations that are differentiated do neither.
    pub adaptive: bool,
    /// The number of iterations at the end of each round that are differentiated, unless all are.
    pub truncate: Option<usize>,
    /// Whether the final duals are part of the result.
    pub keeps_duals: bool,
    /// The sum of the magnitudes of the entries of `D`, to which rounding errors in the gap are proportional.
    pub entry_sum: f64,
    /// Whether an `f32` solve is certified in `f64`, and unrolled iterations are tested for stability.
    pub certified: bool,
    pub precision: Precision,
    pub engine: Engine,
}

/// Some of a batch's signals.
pub(crate) struct Selection<'a> {
    pub noisy: Signals,
    pub start: Option<Signals>,
    guess: Option<(Signals, f64)>,
    forward: BoundMeasurement<'a>,
}

impl<'a> Batch<'a> {
    /// Whether the SIMD solver takes this batch.
    pub fn runs_simd(&self) -> bool {
        self.engine == Engine::Vectorised && self.problem.has_plain_rounds()
    }

    /// The iteration matrix `A = I − ηDᵀD` of a dense dictionary.
    pub fn transition(&self) -> Matrix {
        let mut a = gram_on_threads(&self.operator.weights().transpose()) * -self.step;
        (0..a.nrows()).for_each(|atom| a[(atom, atom)] += 1.0);
        a
    }

    pub fn select(&self, signals: &[usize]) -> Selection<'a> {
        let start = self.start.map(|start| start.select(signals));
        let guess = self.guess.map(|(estimates, tau)| (estimates.select(signals), tau));
        Selection { noisy: self.noisy.select(signals), start, guess, forward: self.forward.select(signals) }
    }

    /// This batch with only the selected signals.
    pub fn on(&self, Selection { noisy, start, guess, forward }: &'a Selection<'a>) -> Self {
        let guess = guess.as_ref().map(|(estimates, tau)| (estimates, *tau));
        Self { noisy, start: start.as_ref(), guess, forward, ..*self }
    }

    /// The starting duals of these signals.
    pub fn start_of(&self, signals: Range<usize>) -> Vec<f64> {
        self.start
            .map_or_else(|| vec![0.0; signals.len() * self.operator.atoms()], |start| start.span(&signals).to_vec())
    }

    /// A copy of the final duals if the batch keeps them, and otherwise none.
    pub fn kept_duals<S: Scalar>(&self, duals: &[S]) -> Vec<f64> {
        if self.keeps_duals { reals(duals) } else { Vec::new() }
    }

    /// Works on blocks of signals in parallel, and gathers the results in order. The blocks depend
    /// on the problem alone, so the numbers do not depend on the threads.
    pub fn for_each_block<R: Send>(&self, work: impl Fn(Range<usize>) -> R + Sync, gather: impl FnMut(R)) {
        let size = match (self.operator.is_dense(), self.operator.atoms()) {
            _ if !self.problem.has_plain_rounds() => 1,
            // A matrix that outgrows a level of the cache is shared by more signals. `cargo bench` set the sizes.
            (true, 320..) => 32,
            (true, 96..) => 16,
            (false, 16_384..) => 1,
            _ => 8,
        };
        self.in_order(size, work, gather);
    }

    /// As [`Self::for_each_block`], for work that takes one signal at a time.
    pub fn for_each_signal<R: Send>(&self, work: impl Fn(usize) -> R + Sync, gather: impl FnMut(R)) {
        self.in_order(1, |signals| work(signals.start), gather);
    }

    fn in_order<R: Send>(&self, size: usize, work: impl Fn(Range<usize>) -> R + Sync, mut gather: impl FnMut(R)) {
        let count = self.noisy.count();
        let firsts: Vec<usize> = (0..count).step_by(size).collect();
        // Waves bound the memory of results that wait to be gathered.
        for wave in firsts.chunks(16 * parallel::thread_count()) {
            parallel::map(wave, |&first| work(first..count.min(first + size))).into_iter().for_each(&mut gather);
        }
    }
}
