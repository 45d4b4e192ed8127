//! FISTA's momentum (Beck and Teboulle 2009, SIAM J. Imaging Sci. 2), and when to drop it.

use crate::scalar::Scalar;
use crate::simd::vectorised;

/// The weight `β_k = (t_k − 1) / t_{k+1}` of `q_{k+1} = z_k + β_k (z_k − z_{k−1})`, as `k` counts up.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Momentum {
    t: f64,
    pub beta: f64,
}

impl Momentum {
    /// At `k = 0`.
    pub const AT_REST: Self = Self { t: 1.0, beta: 0.0 };

    pub fn advance(&mut self) -> f64 {
        let t = (1.0 + (1.0 + 4.0 * self.t * self.t).sqrt()) / 2.0;
        *self = Self { t, beta: (self.t - 1.0) / t };
        self.beta
    }

    /// `β_0` to `β_last`, for going back.
    pub fn table(last: usize) -> Vec<f64> {
        let mut momentum = Self::AT_REST;
        std::iter::once(0.0).chain((0..last).map(|_| momentum.advance())).collect()
    }
}

/// Takes the next dual, and sets `q` and `z` from it.
#[inline(always)]
pub(crate) fn extrapolate<S: Scalar>(next: S, beta: S, q: &mut S, z: &mut S) {
    *q = next + beta * (next - *z);
    *z = next;
}

/// Whether the momentum `q − z` opposes the descent direction `u` (O'Donoghue and Candès 2015,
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
        let betas = Momentum::table(10_000);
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
