//! FISTA's momentum as the fast paths and the gradients need it, and the test for restarting it.

use super::Batch;
use crate::paper::Momentum;
use crate::scalar::Scalar;
use crate::simd::vectorised;

/// The momentum `β` after each number of iterations from 0 to `last`, for code that visits them out of order.
pub(crate) fn momentum_table(last: usize) -> Vec<f64> {
    let mut momentum = Momentum::START;
    std::iter::once(0.0).chain((0..last).map(|_| momentum.advance())).collect()
}

impl Batch<'_> {
    /// The [`momentum_table`] of this batch's iteration, which for ISTA is all zero.
    pub fn momentum_table(&self, last: usize) -> Vec<f64> {
        if self.has_momentum { momentum_table(last) } else { vec![0.0; last + 1] }
    }
}

/// Equation (5) for one dual: sets `z` to its next value, and `q` to the extrapolation from its last one.
#[inline(always)]
pub(crate) fn extrapolate<S: Scalar>(next: S, beta: S, q: &mut S, z: &mut S) {
    *q = next + beta * (next - *z);
    *z = next;
}

/// Whether the momentum `q − z` opposes the direction `u` of improvement, which calls for a restart (O'Donoghue and Candès 2015,
/// Found. Comput. Math. 15).
pub(crate) fn overshoots<S: Scalar>(u: &[S], z: &[S], q: &[S]) -> bool {
    let along = |u: S, z: S, q: S| u.real() * (q.real() - z.real());
    let [(u, u_rest), (z, z_rest), (q, q_rest)] = [u, z, q].map(<[S]>::as_chunks::<8>);
    let mut sums = [0.0; 8];
    vectorised(
        #[inline(always)]
        || {
            for ((u, z), q) in u.iter().zip(z).zip(q) {
                for lane in 0..8 {
                    sums[lane] += along(u[lane], z[lane], q[lane]);
                }
            }
        },
    );
    let rest = u_rest.iter().zip(z_rest).zip(q_rest).map(|((&u, &z), &q)| along(u, z, q));
    sums.into_iter().chain(rest).sum::<f64>() < 0.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weights_start_at_zero_and_approach_one_less_three_over_k() {
        let betas = momentum_table(10_000);
        assert!((1e4 * (1.0 - betas[10_000]) - 3.0).abs() < 1e-2);
        assert_eq!(betas[..2], [0.0, 0.0]);
        assert!((betas[2] - 0.281_753_525).abs() < 1e-9);
    }

    #[test]
    fn every_atom_counts_towards_an_overshoot() {
        for atom in 0..19 {
            let mut q = [1.0; 19];
            assert!(!overshoots(&[1.0; 19], &[0.0; 19], &q));
            q[atom] = -18.5;
            assert!(overshoots(&[1.0; 19], &[0.0; 19], &q));
        }
    }
}
