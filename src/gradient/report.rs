//! What a derivative is the derivative of, how far it can be trusted, and what it cost.
//!
//! The cost is counted in products of `D` or `Dᵀ` with one vector, as each method is defined. An outer product that adds to
//! the gradient is as much arithmetic, and counts as one. A factorisation counts as the products that its multiply-adds
//! would pay for. So the count is the same on every engine, and leaves out checkpointing and the test of stability.

use crate::named::named_enum;
use crate::solve::{Batch, Margins, Report};

named_enum! {
    /// Why the exact denoiser has no derivative.
    pub enum Kink {
        /// An atom has no response, and yet its dual is on its bound. The result is the derivative of one of the smooth
        /// pieces that meet there.
        Tie = "tie",
        /// The free atoms are linearly dependent, and a change of the weights makes them independent. The result is the
        /// implicit formula with the shortest multipliers. It holds along changes that keep the atoms' rank, such as a factor λ.
        DependentAtoms = "dependent-atoms",
    }
}

/// What one signal's share of a derivative is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Accuracy {
    /// The derivative of the exact denoiser, to rounding. The margins certify that it exists.
    Exact(Margins),
    /// The exact denoiser has no derivative here.
    Kink(Kink),
    /// An approximation to the derivative of the exact denoiser, from iterative solves. Nothing certifies it, and it can be far
    /// off. The solution's report has the duality gap.
    Approximate {
        /// The relative residual of the linear system.
        residual: f64,
    },
    /// The derivative of the iterations that ran, which may be far from that of the exact denoiser.
    Unrolled,
    /// The derivative of the iterations, which has blown up and says nothing about that of the exact denoiser.
    BlownUp {
        /// `‖2Jᵀr − r‖ / ‖r‖` for the iterations' Jacobian `J` in the signal, and a test vector `r`. The exact denoiser's is 1.
        amplification: f64,
    },
    /// The derivative of a denoiser with a smooth surrogate in place of ℓ1.
    Smoothed,
}

impl Accuracy {
    /// The weaker of two claims, for a derivative that rests on both.
    pub(super) fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Exact(first), Self::Exact(second)) => Self::Exact(first.min(second)),
            (Self::Approximate { residual: first }, Self::Approximate { residual: second }) => {
                Self::Approximate { residual: first.max(second) }
            }
            (Self::Exact(_), weaker) | (_, weaker @ Self::Kink(_)) | (weaker, _) => weaker,
        }
    }
}

/// How far a derivative can be trusted, and what it cost.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DerivativeReport {
    /// The accuracy for each signal.
    pub accuracy: Vec<Accuracy>,
    /// The cost for all signals, in products of `D` or `Dᵀ` with one vector. An outer product counts as one, and a
    /// factorisation as the products that its arithmetic would pay for.
    pub products: u64,
}

impl DerivativeReport {
    pub(super) fn new(accuracy: Vec<Accuracy>, products: usize) -> Self {
        Self { accuracy, products: products as u64 }
    }

    /// The report of an unrolled mode, which spends so many products on each differentiated iteration, and so many on each
    /// round's estimate, beyond those of the solve.
    pub(super) fn unrolled(batch: &Batch<'_>, reports: &[Report], [per_iteration, per_round]: [usize; 2]) -> Self {
        let rounds = batch.problem.penalty.rounds();
        let products = |report: &Report| {
            let differentiated = report.iterations.min(batch.truncate.unwrap_or(usize::MAX).saturating_mul(rounds));
            solve_products(batch, report) + per_iteration * differentiated + per_round * rounds
        };
        Self::new(vec![Accuracy::Unrolled; reports.len()], reports.iter().map(products).sum())
    }

    pub(super) fn append(&mut self, later: Self) {
        self.accuracy.extend(later.accuracy);
        self.products += later.products;
    }

    /// Whether the derivative is certified to be that of the exact denoiser, for every signal.
    pub fn is_exact(&self) -> bool {
        self.accuracy.iter().all(|accuracy| matches!(accuracy, Accuracy::Exact(_)))
    }

    /// The smallest margins of the signals that are certified, if any are.
    pub fn margins(&self) -> Option<Margins> {
        let of_signal =
            |accuracy: &Accuracy| if let Accuracy::Exact(margins) = accuracy { Some(*margins) } else { None };
        self.accuracy.iter().filter_map(of_signal).reduce(Margins::min)
    }

    /// The largest residual of the signals that are [approximate](Accuracy::Approximate), if any are.
    pub fn residual(&self) -> Option<f64> {
        let of_signal = |accuracy: &Accuracy| match *accuracy {
            Accuracy::Approximate { residual } => Some(residual),
            _ => None,
        };
        self.accuracy.iter().filter_map(of_signal).reduce(f64::max)
    }

    /// The largest amplification of the signals that have [blown up](Accuracy::BlownUp), if any have.
    pub fn amplification(&self) -> Option<f64> {
        let of_signal = |accuracy: &Accuracy| match *accuracy {
            Accuracy::BlownUp { amplification } => Some(amplification),
            _ => None,
        };
        self.accuracy.iter().filter_map(of_signal).reduce(f64::max)
    }

    /// The indices of the signals at which the exact denoiser has a kink.
    pub fn kinks(&self) -> Vec<usize> {
        self.signals_where(|accuracy| matches!(accuracy, Accuracy::Kink(_)))
    }

    pub(crate) fn signals_where(&self, test: impl Fn(Accuracy) -> bool) -> Vec<usize> {
        (0..self.accuracy.len()).filter(|&signal| test(self.accuracy[signal])).collect()
    }
}

/// The products of one signal's solve: two for each iteration, for each test of the duality gap, and for each round's result.
pub(super) fn solve_products(batch: &Batch<'_>, report: &Report) -> usize {
    2 * (report.iterations + batch.stop.gap_checks_in(report.iterations) + batch.problem.penalty.rounds())
}

/// The number of products that this much arithmetic would pay for.
pub(super) fn as_products(batch: &Batch<'_>, multiply_adds: usize) -> usize {
    multiply_adds.div_ceil(batch.operator.product_cost())
}
