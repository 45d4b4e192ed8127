//! FISTA on the dual problem, over any scalar. This is the definition, to be read beside the paper.

use super::certificate::{Magnitudes, rounding};
use super::stop::{Referee, has_settled};
use super::{Batch, Certificate, Report};
use crate::operator::Explicit;
use crate::scalar::{Scalar, lifted};

/// The weights `β_k = (t_k − 1) / t_{k+1}` of `q_{k+1} = z_k + β_k (z_k − z_{k−1})`.
pub(crate) struct Momentum {
    t: f64,
    weights: Vec<f64>,
}

impl Momentum {
    pub fn new() -> Self {
        Self { t: 1.0, weights: vec![0.0] }
    }

    pub fn at(&mut self, k: usize) -> f64 {
        while self.weights.len() <= k {
            let next = (1.0 + (1.0 + 4.0 * self.t * self.t).sqrt()) / 2.0;
            self.weights.push((self.t - 1.0) / next);
            self.t = next;
        }
        self.weights[k]
    }
}

/// Whether the momentum `q − z` opposes the descent direction `u` (O'Donoghue and Candès).
pub(crate) fn overshoots<S: Scalar>(u: &[S], z: &[S], q: &[S]) -> bool {
    u.iter().zip(z).zip(q).map(|((u, z), q)| u.real() * (q.real() - z.real())).sum::<f64>() < 0.0
}

pub(crate) struct Solved<S> {
    pub denoised: Vec<S>,
    pub dual: Vec<S>,
    pub report: Report,
}

/// Denoises one of the problem's signals. `observe` sees `q_k` and the input of each clip.
pub(crate) fn fista<S: Scalar>(
    d: &Explicit<S>,
    batch: &Batch<'_>,
    signal: usize,
    mut observe: impl FnMut(&[S], &[S]),
) -> Solved<S> {
    let y = lifted(batch.noisy.signal(signal));
    let step = S::constant(batch.step);
    let primal = |z: &[S]| combine(&y, &d.apply(z), |y, dz| y - dz);
    let certify = |z: &[S]| {
        let w = primal(z);
        let u = d.adjoint(&w);
        let mut certificate = Certificate::of_atoms(z, &u);
        y.iter().zip(&w).for_each(|(y, w)| certificate.add_sample(y.real(), w.real(), 0.0));
        (certificate.rounded(rounding::<f64>(batch.mass), Magnitudes::of(batch.noisy.signal(signal))), u)
    };

    let mut referee = Referee::new(batch.stop);
    let mut z = lifted(&batch.start_of(signal..signal + 1));
    let mut q = z.clone();
    let (mut momentum, mut restarted_at, mut k) = (Momentum::new(), 0, 0);
    let status = loop {
        k += 1;
        let input = combine(&q, &d.adjoint(&primal(&q)), |q, descent| q + step * descent);
        observe(&q, &input);
        let previous = std::mem::replace(&mut z, input.into_iter().map(|input| input.clip(S::constant(1.0))).collect());
        let beta = S::constant(momentum.at(k - restarted_at));
        q = combine(&z, &previous, |z, previous| z + beta * (z - previous));

        let look = batch.stop.looks_at(k).then(|| certify(&z));
        let settled = |tolerance| has_settled(&z, &previous, tolerance, None);
        if let Some(status) = referee.verdict(k, settled, look.as_ref().map(|(certificate, _)| certificate)) {
            break status;
        }
        if batch.restart && look.is_some_and(|(_, u)| overshoots(&u, &z, &q)) {
            (q, restarted_at) = (z.clone(), k);
        }
    };
    Solved { denoised: primal(&z), report: certify(&z).0.report(status, k), dual: z }
}

pub(crate) fn combine<S: Copy>(a: &[S], b: &[S], function: impl Fn(S, S) -> S) -> Vec<S> {
    a.iter().zip(b).map(|(&a, &b)| function(a, b)).collect()
}
