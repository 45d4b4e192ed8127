//! Total variation in one dimension, solved directly in linear time.
//!
//! The running sum of the solution is the taut string through a tube of radius λ around the running
//! sum of the signal (Davies and Kovac 2001, Ann. Statist. 29). Scanning ahead for each knot (Condat 2013,
//! IEEE Signal Process. Lett. 20) is fastest on noisy signals, but quadratic on some smooth ones, so once the
//! scans have gone over their budget a funnel of two hulls takes over (Lee and Preparata 1984, Networks 14).
//!
//! Under weights, a sample is as long along the string as it is heavy. Under bounds, the tube's radius varies.
//!
//! Invariants: the output so far is final, and ends at a knot where the string touches a wall. In a scan,
//! `low ≤ high` bound the slopes of the straight strings from that knot that have stayed in the tube. In the
//! funnel, both hulls start at that knot, and the upper one's first slope is no less than the lower one's.

use std::hint::select_unpredictable;

use super::{Certificate, Report, Status};
use crate::signals::range;

/// How many times over the signal may be scanned again.
const RESCANS: usize = 6;

/// Samples that are pooled into one level.
#[derive(Clone, Copy)]
struct Pool {
    /// Of the values times their weights.
    sum: f64,
    weight: f64,
    samples: usize,
}

impl Pool {
    fn of(sum: f64, weight: f64) -> Self {
        Self { sum, weight, samples: 1 }
    }

    #[inline(always)]
    fn joined(self, other: Self) -> Self {
        Self { sum: self.sum + other.sum, weight: self.weight + other.weight, samples: self.samples + other.samples }
    }

    fn write(self, sign: f64, output: &mut Vec<f64>) {
        output.resize(output.len() + self.samples, sign * self.sum / self.weight);
    }
}

/// The hull of one wall: pools whose means increase. The lower wall is stored negated.
struct Hull {
    /// The pools before `first` have left the funnel.
    pools: Vec<Pool>,
    first: usize,
    last: Pool,
}

impl Hull {
    fn new(sample: Pool) -> Self {
        Self { pools: Vec::new(), first: 0, last: sample }
    }

    #[inline(always)]
    fn push(&mut self, sample: Pool) {
        let mut last = self.last;
        if sample.sum * last.weight > last.sum * sample.weight {
            self.pools.push(last);
            self.last = sample;
            return;
        }
        last = last.joined(sample);
        while let Some(&before) =
            self.pools[self.first..].last().filter(|before| before.sum * last.weight >= last.sum * before.weight)
        {
            last = last.joined(before);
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
            other.pools.get(other.first).filter(|pool| self.last.sum * pool.weight < -pool.sum * self.last.weight)
        {
            pool.write(other_sign, output);
            let Pool { sum, weight, samples } = self.last;
            self.last = Pool { sum: sum + pool.sum, weight: weight - pool.weight, samples: samples - pool.samples };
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
fn taut_string(
    y: &[f64],
    weight: impl Fn(usize) -> f64,
    radius: impl Fn(usize) -> f64,
    pull: f64,
    output: &mut Vec<f64>,
) {
    let (last, mut budget) = (y.len() - 1, RESCANS * y.len());
    // Where the string last touched a wall, and how far it is from the middle of the tube there.
    let (mut start, mut offset) = (0, pull);
    while start <= last {
        if budget == 0 && start < last {
            return funnel(&y[start..], |at| weight(start + at), |at| radius(start + at), [offset, pull], output);
        }
        // The slopes that the walls still allow, and the samples that set them.
        let (mut low, mut high, mut low_at, mut high_at) = (f64::NEG_INFINITY, f64::INFINITY, start, start);
        let (mut sum, mut length, mut at) = (-offset, 0.0, start);
        let (level, end, next_offset) = loop {
            sum += weight(at) * y[at];
            length += weight(at);
            let [down, up] = if at == last { [pull, pull] } else { [-radius(at), radius(at)] };
            let (floor, ceiling) = ((sum + down) / length, (sum + up) / length);
            if ceiling < low {
                break (low, low_at, -radius(low_at));
            } else if floor > high {
                break (high, high_at, radius(high_at));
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
fn funnel(
    y: &[f64],
    weight: impl Fn(usize) -> f64,
    radius: impl Fn(usize) -> f64,
    [offset, pull]: [f64; 2],
    output: &mut Vec<f64>,
) {
    let end = y.len() - 1;
    let (first, last) = (weight(0) * y[0] - offset, weight(end) * y[end] + pull);
    let [mut upper, mut lower] = [first + radius(0), radius(0) - first].map(|sum| Hull::new(Pool::of(sum, weight(0))));
    for (at, value) in y.iter().enumerate().take(end).skip(1) {
        let widening = radius(at) - radius(at - 1);
        upper.push(Pool::of(widening + weight(at) * value, weight(at)));
        lower.push(Pool::of(widening - weight(at) * value, weight(at)));
        upper.release(&mut lower, -1.0, output);
        lower.release(&mut upper, 1.0, output);
    }
    upper.push(Pool::of(last - radius(end - 1), weight(end)));
    lower.push(Pool::of(-last - radius(end - 1), weight(end)));
    upper.release(&mut lower, -1.0, output);
    lower.release(&mut upper, 1.0, output);
    upper.pools[upper.first..].iter().chain([&upper.last]).for_each(|pool| pool.write(1.0, output));
}

/// Appends the solution to `output`, and certifies it. The weights must be positive. Each difference may have a bound,
/// which multiplies λ; that which closes a circle comes last.
pub(super) fn solve(
    y: &[f64],
    [weights, bounds]: [Option<&[f64]>; 2],
    lambda: f64,
    circular: bool,
    output: &mut Vec<f64>,
) -> Report {
    if y.len() == 1 || lambda == 0.0 || y.iter().all(|&value| value == y[0]) {
        output.extend_from_slice(y);
        return Report::EXACT;
    }
    let weight = |at: usize| weights.map_or(1.0, |weights| weights[at]);
    let total = |term: &dyn Fn(f64) -> f64| y.iter().enumerate().map(|(at, &y)| weight(at) * term(y)).sum::<f64>();
    // A tube this wide is never touched, and a wider one would only swamp the signal in rounding.
    let report = if let Some(bounds) = bounds {
        let [least, most] = range(y.iter().copied());
        let widest = total(&|_| most - least);
        solve_under(y, weight, |at| (lambda * bounds[at]).min(widest).max(f64::MIN_POSITIVE), circular, output)
    } else {
        let radius = if lambda > 1e3 * (y[1] - y[0]).abs() {
            let level = total(&|value| value) / total(&|_| 1.0);
            lambda.min(total(&|value| (value - level).abs()))
        } else {
            lambda
        };
        match weights {
            Some(weights) => solve_under(y, |at| weights[at], |_| radius, circular, output),
            None => return solve_under(y, |_| 1.0, |_| radius, circular, output),
        }
    };
    // A running sum loses the samples that are far lighter than those before them.
    let rounding = total(&|value| (1e-13 * value).powi(2));
    if report.gap <= 1e-6 * report.objective + rounding { report } else { Report { status: Status::Stalled, ..report } }
}

fn solve_under(
    y: &[f64],
    weight: impl Fn(usize) -> f64 + Copy,
    radius: impl Fn(usize) -> f64 + Copy,
    circular: bool,
    output: &mut Vec<f64>,
) -> Report {
    let (start, closing) = (output.len(), circular.then(|| radius(y.len() - 1)));
    let mut ends_apart = |pull: f64| {
        output.truncate(start);
        taut_string(y, weight, radius, pull, output);
        output[start] - output[start + y.len() - 1]
    };
    let pull = closing.map_or(0.0, |most| closing_pull(most, &mut ends_apart));
    ends_apart(pull);
    let w = &mut output[start..];
    if closing.is_some_and(|most| pull.abs() < most) {
        join_ends(w);
    }
    let quick = certify::<false>(y, weight, w, radius, pull, circular);
    let certificate = if quick.meets(1e-9) { quick } else { certify::<true>(y, weight, w, radius, pull, circular) };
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

/// The duals times λ are the running sums of `ω(ŵ − y)`. An extreme value rounds such a sum away, so with
/// `RESTARTS` it starts again at each steep jump, where it is known.
fn certify<const RESTARTS: bool>(
    y: &[f64],
    weight: impl Fn(usize) -> f64,
    w: &[f64],
    radius: impl Fn(usize) -> f64,
    pull: f64,
    circular: bool,
) -> Certificate {
    let (mut certificate, mut running, mut previous) = (Certificate::default(), pull, pull);
    let add_sample = |certificate: &mut Certificate, at: usize, pulled: f64| {
        let residual = w[at] - y[at];
        certificate.add_weighted_sample(weight(at), residual, weight(at) * residual + pulled, 0.0);
    };
    for (at, pair) in w.windows(2).enumerate() {
        let lambda = radius(at);
        running += weight(at) * (pair[0] - y[at]);
        if RESTARTS && (pair[1] - pair[0]).abs() > 1e6 * lambda {
            running = lambda.copysign(pair[1] - pair[0]);
        }
        let force = running.clamp(-lambda, lambda);
        certificate.add_atom(force * lambda.recip(), lambda * (pair[1] - pair[0]));
        add_sample(&mut certificate, at, previous - force);
        previous = force;
    }
    let last = y.len() - 1;
    if circular {
        certificate.add_atom(pull * radius(last).recip(), radius(last) * (w[0] - w[last]));
    }
    add_sample(&mut certificate, last, previous - pull);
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
            let weight = |at: usize| 1.0 + (at * index % 5) as f64;
            let radius = |at: usize| lambda * (1.0 + (at * index % 3) as f64).powi(-4);
            taut_string(&y, weight, radius, pull, &mut scanned);
            funnel(&y, weight, radius, [pull, pull], &mut funnelled);
            assert!(funnelled.len() == 60 && scanned.iter().zip(&funnelled).all(|(a, b)| (a - b).abs() < 1e-12));
        }
    }
}
