//! The record of every clip's input, within a memory budget.
//!
//! The tape holds one segment of iterations. When that fills, the solver's state is kept and the
//! segment is overwritten; going back, each earlier segment is recomputed from its state.

use crate::operator::Float;
use crate::simd::{PooledBuffer, grow};
use crate::solve::{Block, State};

pub(super) struct Tape<T: Float> {
    values: PooledBuffer<T>,
    /// Values in one iteration, and iterations in one segment.
    width: usize,
    segment: usize,
    /// The state before each segment, up to the one that is held.
    checkpoints: Vec<State<T>>,
}

impl<T: Float> Tape<T> {
    pub fn new(width: usize, most_iterations: usize, budget: usize) -> Self {
        // Below this length, the checkpoints would cost more than the tape saves.
        let shortest = (2 * most_iterations).isqrt();
        let segment = (budget / (width * size_of::<T>())).max(shortest);
        Self { values: PooledBuffer::new(), width, segment, checkpoints: Vec::new() }
    }

    /// Advances the panel by one iteration, and records it.
    pub fn advance(&mut self, block: &mut Block<'_, T>) {
        let slot = block.state.iteration % self.segment;
        if slot == 0 {
            self.checkpoints.push(block.state.clone());
        }
        block.advance_recording(&mut grow(&mut self.values.0, (slot + 1) * self.width)[slot * self.width..]);
    }

    /// The input of iteration `k`, counted from 1. Successive calls must not increase `k`.
    pub fn input(&mut self, k: usize, block: &mut Block<'_, T>) -> &[T] {
        let (segment, slot) = ((k - 1) / self.segment, (k - 1) % self.segment);
        if segment + 1 < self.checkpoints.len() {
            block.state = self.checkpoints.swap_remove(segment);
            self.checkpoints.truncate(segment);
            (0..=slot).for_each(|_| self.advance(block));
        }
        &self.values.0[slot * self.width..][..self.width]
    }
}
