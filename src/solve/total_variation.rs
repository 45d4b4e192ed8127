//! Total variation in one dimension, solved directly in linear time.
//!
//! The running sum of the solution is the taut string through a tube of radius λ around the running
//! sum of the signal (Davies and Kovac 2001, Ann. Statist. 29). Scanning ahead for each knot (Condat 2013,
//! IEEE Signal Process. Lett. 20) is fastest on noisy signals, but quadratic on some smooth ones, so once the
//! scans have gone over their budget a funnel of two hulls takes over (Lee and Preparata 1984, Networks 14).
//!
//! Invariants: the output so far is final, and ends at a knot where the string touches a wall. In a scan,
//! `low ≤ high` bound the slopes of the straight strings from that knot that have stayed in the tube. In the
//! funnel, both hulls start at that knot, and the upper one's first slope is no less than the lower one's.

use std::hint::select_unpredictable;

use super::{Certificate, Report, Status};
use crate::signals::mean;

/// How many times over the signal may be scanned again.
const RESCANS: usize = 6;

/// Samples that are pooled into one level.
#[derive(Clone, Copy)]
struct Pool {
    sum: f64,
    count: f64,
}

/// The hull of one wall: pools whose means increase. The lower wall is stored negated.
struct Hull {
    /// The pools before `first` have left the funnel.
    pools: Vec<Pool>,
    first: usize,
    last: Pool,
}

impl Hull {
    fn new(value: f64) -> Self {
        Self { pools: Vec::new(), first: 0, last: Pool { sum: value, count: 1.0 } }
    }

    #[inline(always)]
    fn push(&mut self, value: f64) {
        let mut last = self.last;
        if value * last.count > last.sum {
            self.pools.push(last);
            self.last = Pool { sum: value, count: 1.0 };
            return;
        }
        last = Pool { sum: last.sum + value, count: last.count + 1.0 };
        while let Some(&before) =
            self.pools[self.first..].last().filter(|before| before.sum * last.count >= last.sum * before.count)
        {
            last = Pool { sum: last.sum + before.sum, count: last.count + before.count };
            self.pools.pop();
        }
        self.last = last;
    }

    /// Once this hull is straight and cuts across the other, the other's first pools are final.
    #[inline(always)]
    fn release(&mut self, other: &mut Self, other_sign: f64, output: &mut Vec<f64>) {
        if self.first < self.pools.len() {
            return;
        }
        while let Some(&pool) =
            other.pools.get(other.first).filter(|pool| self.last.sum * pool.count < -pool.sum * self.last.count)
        {
            output.resize(output.len() + pool.count as usize, other_sign * pool.sum / pool.count);
            self.last = Pool { sum: self.last.sum + pool.sum, count: self.last.count - pool.count };
            other.first += 1;
            if other.first == other.pools.len() {
                other.pools.clear();
                other.first = 0;
            }
        }
    }
}

/// Writes the solution for a signal of two or more samples, with `pull` taken from its first sample
/// and added to its last.
fn taut_string(y: &[f64], lambda: f64, pull: f64, output: &mut Vec<f64>) {
    let (last, mut budget) = (y.len() - 1, RESCANS * y.len());
    // Where the string last touched a wall, and how far it is from the middle of the tube there.
    let (mut start, mut offset) = (0, pull);
    while start <= last {
        if budget == 0 && start < last {
            return funnel(&y[start..], lambda, [offset, pull], output);
        }
        // The slopes that the walls still allow, and the samples that set them.
        let (mut low, mut high, mut low_at, mut high_at) = (f64::NEG_INFINITY, f64::INFINITY, start, start);
        let (mut sum, mut count, mut at) = (-offset, 0.0, start);
        let (level, end, next_offset) = loop {
            sum += y[at];
            count += 1.0;
            let [down, up] = if at == last { [pull, pull] } else { [-lambda, lambda] };
            let (floor, ceiling) = ((sum + down) / count, (sum + up) / count);
            if ceiling < low {
                break (low, low_at, -lambda);
            } else if floor > high {
                break (high, high_at, lambda);
            } else if at == last {
                break (floor, last, 0.0);
            }
            (low_at, high_at) =
                (select_unpredictable(floor > low, at, low_at), select_unpredictable(ceiling < high, at, high_at));
            (low, high) = (if floor > low { floor } else { low }, if ceiling < high { ceiling } else { high });
            at += 1;
        };
        output.resize(output.len() + end + 1 - start, level);
        (start, offset, budget) = (end + 1, next_offset, budget.saturating_sub(at - end));
    }
}

/// The same string, from the hulls of the two walls, in one pass.
fn funnel(y: &[f64], lambda: f64, [offset, pull]: [f64; 2], output: &mut Vec<f64>) {
    let (first, last) = (y[0] - offset, y[y.len() - 1] + pull);
    let (mut upper, mut lower) = (Hull::new(first + lambda), Hull::new(lambda - first));
    for &value in &y[1..y.len() - 1] {
        upper.push(value);
        lower.push(-value);
        upper.release(&mut lower, -1.0, output);
        lower.release(&mut upper, 1.0, output);
    }
    upper.push(last - lambda);
    lower.push(-last - lambda);
    upper.release(&mut lower, -1.0, output);
    lower.release(&mut upper, 1.0, output);
    for pool in upper.pools[upper.first..].iter().chain([&upper.last]) {
        output.resize(output.len() + pool.count as usize, pool.sum / pool.count);
    }
}

/// Appends the solution to `output`, and certifies it.
pub(super) fn solve(y: &[f64], lambda: f64, circular: bool, output: &mut Vec<f64>) -> Report {
    let start = output.len();
    if y.len() == 1 || lambda == 0.0 || y.iter().all(|&value| value == y[0]) {
        output.extend_from_slice(y);
        return Report::EXACT;
    }
    // A tube this wide is never touched, and a wider one would only swamp the signal in rounding.
    let lambda = if lambda > 1e3 * (y[1] - y[0]).abs() {
        let level = mean(y);
        lambda.min(y.iter().map(|value| (value - level).abs()).sum())
    } else {
        lambda
    };
    let mut ends_apart = |pull: f64| {
        output.truncate(start);
        taut_string(y, lambda, pull, output);
        output[start] - output[start + y.len() - 1]
    };
    let pull = if circular { closing_pull(lambda, &mut ends_apart) } else { 0.0 };
    ends_apart(pull);
    let w = &mut output[start..];
    if circular && pull.abs() < lambda {
        join_ends(w);
    }
    let quick = certify::<false>(y, w, lambda, pull, circular);
    let certificate = if quick.meets(1e-9) { quick } else { certify::<true>(y, w, lambda, pull, circular) };
    certificate.report(Status::Converged, 0)
}

/// The dual of the atom that closes the circle: where the distance between the ends, which falls
/// piecewise linearly as they are pulled together, reaches zero.
fn closing_pull(lambda: f64, ends_apart: &mut impl FnMut(f64) -> f64) -> f64 {
    let (mut low, mut high) = ((-lambda, ends_apart(-lambda)), (lambda, ends_apart(lambda)));
    if low.1 <= 0.0 || high.1 >= 0.0 {
        return if low.1 <= 0.0 { -lambda } else { lambda };
    }
    let (tolerance, mut pull) = (1e-14 * (low.1 - high.1), 0.0);
    // Sixty bisections exhaust the digits, so the last round is as good as an early exit.
    for round in 0..120 {
        // Secants land exactly on a straight piece; bisections make sure of reaching one.
        let share = if round % 2 == 0 { low.1 / (low.1 - high.1) } else { 0.5 };
        pull = low.0 + share * (high.0 - low.0);
        match ends_apart(pull) {
            apart if apart.abs() <= tolerance => break,
            apart if apart > 0.0 => low = (pull, apart),
            apart => high = (pull, apart),
        }
    }
    pull
}

/// Makes the first and last levels, which agree up to rounding, exactly equal.
fn join_ends(w: &mut [f64]) {
    let (first, last) = (w[0], w[w.len() - 1]);
    w.iter_mut().rev().take_while(|value| **value == last).for_each(|value| *value = first);
}

/// The duals times λ are the running sums of `ŵ − y`. An extreme value rounds such a sum away, so with
/// `RESTARTS` it starts again at each steep jump, where it is known.
fn certify<const RESTARTS: bool>(y: &[f64], w: &[f64], lambda: f64, pull: f64, circular: bool) -> Certificate {
    let (mut certificate, mut running, mut previous) = (Certificate::default(), pull, pull);
    let inverse = lambda.recip();
    for (&noisy, pair) in y.iter().zip(w.windows(2)) {
        running += pair[0] - noisy;
        if RESTARTS && (pair[1] - pair[0]).abs() > 1e6 * lambda {
            running = lambda.copysign(pair[1] - pair[0]);
        }
        let force = running.clamp(-lambda, lambda);
        certificate.add_atom(force * inverse, lambda * (pair[1] - pair[0]));
        certificate.add_sample(noisy, pair[0], pair[0] - noisy + previous - force);
        previous = force;
    }
    let last = y.len() - 1;
    if circular {
        certificate.add_atom(pull * inverse, lambda * (w[0] - w[last]));
    }
    certificate.add_sample(y[last], w[last], w[last] - y[last] + previous - pull);
    certificate.gap = certificate.gap.max(0.0);
    certificate
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, normals, stream};

    #[test]
    fn the_funnel_finds_the_string_that_the_scans_do() {
        for (index, lambda) in [0.01, 0.5, 3.0, 100.0].into_iter().enumerate() {
            let (y, pull) = (normals(60, &mut stream(0, Purpose::Noise, index)), 0.3 * lambda);
            let (mut scanned, mut funnelled) = (Vec::new(), Vec::new());
            taut_string(&y, lambda, pull, &mut scanned);
            funnel(&y, lambda, [pull, pull], &mut funnelled);
            assert!(funnelled.len() == 60 && scanned.iter().zip(&funnelled).all(|(a, b)| (a - b).abs() < 1e-12));
        }
    }
}
