//! Total variation in one dimension, solved directly in linear time.
//!
//! The running sum of the solution is the taut string through a tube of radius λ around the running
//! sum of the signal (Davies and Kovac 2001, Ann. Statist. 29). Scanning ahead for each knot (Condat 2013,
//! IEEE Signal Process. Lett. 20) is fastest on noisy signals, but quadratic on some smooth ones, so once the
//! scans have gone over their budget a funnel of two hulls takes over (Lee and Preparata 1984, Networks 14).
//!
//! A sample's weight is its length along the string, and a difference's bound scales the tube's radius there. On a
//! circle, the dual of the closing difference shifts both ends of the string, and is found by a search for a root.
//!
//! Invariants: the output so far is final, and ends at a knot where the string touches a wall. In a scan,
//! `low ≤ high` bound the slopes of the straight strings from that knot that have stayed in the tube. In the
//! funnel, both hulls start at that knot, and the upper one's first slope is no less than the lower one's.

use std::hint::select_unpredictable;

use super::{Certificate, Report, Status};
use crate::signals::range;

/// The budget for scanning samples again, in lengths of the signal. It is a heuristic: any value keeps the time linear.
const MAX_RESCANS: usize = 6;

/// The limit on steps of the search for the closing dual. Half are bisections, and sixty exhaust the digits of an
/// `f64`.
const MAX_ROOT_STEPS: usize = 120;
/// The distance between the ends that counts as zero, relative to its range: a few dozen rounding errors.
const ROOT_TOLERANCE: f64 = 1e-14;
/// The ratio of λ to the first difference above which a pass is spent on capping the radius. It is a heuristic.
const LARGE_LAMBDA_RATIO: f64 = 1e3;
/// The relative gap above which a solve with weights or bounds is reported as stalled. It is far above ordinary
/// rounding.
const MAX_RELATIVE_GAP: f64 = 1e-6;
/// The relative gap above which rounding in the running sum is suspected, and the certificate is computed with
/// restarts.
const RECERTIFY_GAP: f64 = 1e-9;
/// The ratio of a jump to λ above which the running sum restarts, since the jump costs it six digits or more.
const STEEP_JUMP_RATIO: f64 = 1e6;

/// Samples that are pooled into one level.
#[derive(Clone, Copy)]
struct Pool {
    /// The sum of the values times their weights.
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

    /// Appends a sample, and pools it with its predecessors until the means increase again.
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

    /// Outputs the other hull's first pools, which are final once this hull is straight and cuts across them.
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

/// Appends the solution for a signal of two or more samples, with `closing_dual` taken from its first sample and added
/// to its last.
fn taut_string(
    y: &[f64],
    weight: impl Fn(usize) -> f64,
    radius: impl Fn(usize) -> f64,
    closing_dual: f64,
    output: &mut Vec<f64>,
) {
    let last = y.len() - 1;
    let mut budget = MAX_RESCANS * y.len();
    // The string last touched a wall before `start`, at the distance `offset` from the middle of the tube.
    let mut start = 0;
    let mut offset = closing_dual;
    while start <= last {
        if budget == 0 && start < last {
            return funnel(
                &y[start..],
                |index| weight(start + index),
                |index| radius(start + index),
                [offset, closing_dual],
                output,
            );
        }
        // The walls still allow slopes from `low` to `high`, which were set by the samples at these indices.
        let mut low = f64::NEG_INFINITY;
        let mut high = f64::INFINITY;
        let mut low_index = start;
        let mut high_index = start;
        let mut sum = -offset;
        let mut length = 0.0;
        let mut index = start;
        let (level, end, next_offset) = loop {
            sum += weight(index) * y[index];
            length += weight(index);
            let [down, up] = if index == last { [closing_dual, closing_dual] } else { [-radius(index), radius(index)] };
            let floor = (sum + down) / length;
            let ceiling = (sum + up) / length;
            if ceiling < low {
                break (low, low_index, -radius(low_index));
            } else if floor > high {
                break (high, high_index, radius(high_index));
            } else if index == last {
                break (floor, last, 0.0);
            }
            (low_index, high_index) = (
                select_unpredictable(floor > low, index, low_index),
                select_unpredictable(ceiling < high, index, high_index),
            );
            (low, high) = (if floor > low { floor } else { low }, if ceiling < high { ceiling } else { high });
            index += 1;
        };
        output.resize(output.len() + end + 1 - start, level);
        (start, offset, budget) = (end + 1, next_offset, budget.saturating_sub(index - end));
    }
}

/// Appends the same solution as [`taut_string`] in one pass, from the hulls of the two walls.
fn funnel(
    y: &[f64],
    weight: impl Fn(usize) -> f64,
    radius: impl Fn(usize) -> f64,
    [offset, closing_dual]: [f64; 2],
    output: &mut Vec<f64>,
) {
    let end = y.len() - 1;
    let first = weight(0) * y[0] - offset;
    let last = weight(end) * y[end] + closing_dual;
    let [mut upper, mut lower] = [first + radius(0), radius(0) - first].map(|sum| Hull::new(Pool::of(sum, weight(0))));
    for (index, value) in y.iter().enumerate().take(end).skip(1) {
        let widening = radius(index) - radius(index - 1);
        upper.push(Pool::of(widening + weight(index) * value, weight(index)));
        lower.push(Pool::of(widening - weight(index) * value, weight(index)));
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
/// which multiplies λ; the bound of the difference that closes a circle comes last.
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
    let weight = |index: usize| weights.map_or(1.0, |weights| weights[index]);
    let total =
        |term: &dyn Fn(f64) -> f64| y.iter().enumerate().map(|(index, &y)| weight(index) * term(y)).sum::<f64>();
    // The radius is capped at a width that the string never touches, since a wider tube would only swamp the signal in
    // rounding.
    let report = if let Some(bounds) = bounds {
        let [min, max] = range(y.iter().copied());
        let widest = total(&|_| max - min);
        solve_in_tube(y, weight, |index| (lambda * bounds[index]).min(widest).max(f64::MIN_POSITIVE), circular, output)
    } else {
        let radius = if lambda > LARGE_LAMBDA_RATIO * (y[1] - y[0]).abs() {
            let level = total(&|value| value) / total(&|_| 1.0);
            lambda.min(total(&|value| (value - level).abs()))
        } else {
            lambda
        };
        match weights {
            Some(weights) => solve_in_tube(y, |index| weights[index], |_| radius, circular, output),
            None => return solve_in_tube(y, |_| 1.0, |_| radius, circular, output),
        }
    };
    // A running sum loses the samples that are far lighter than those before them.
    let rounding = total(&|value| (1e-13 * value).powi(2));
    if report.gap <= MAX_RELATIVE_GAP * report.objective + rounding {
        report
    } else {
        Report { status: Status::Stalled, ..report }
    }
}

/// Appends and certifies the solution for these weights and radii. They are closures, so that constant ones cost
/// nothing.
fn solve_in_tube(
    y: &[f64],
    weight: impl Fn(usize) -> f64 + Copy,
    radius: impl Fn(usize) -> f64 + Copy,
    circular: bool,
    output: &mut Vec<f64>,
) -> Report {
    let start = output.len();
    let closing_radius = circular.then(|| radius(y.len() - 1));
    let mut end_distance = |closing_dual: f64| {
        output.truncate(start);
        taut_string(y, weight, radius, closing_dual, output);
        output[start] - output[start + y.len() - 1]
    };
    let closing_dual = closing_radius.map_or(0.0, |max| find_closing_dual(max, &mut end_distance));
    end_distance(closing_dual);
    let w = &mut output[start..];
    if closing_radius.is_some_and(|max| closing_dual.abs() < max) {
        join_ends(w);
    }
    let quick = certify::<false>(y, weight, w, radius, closing_dual, circular);
    let certificate =
        if quick.meets(RECERTIFY_GAP) { quick } else { certify::<true>(y, weight, w, radius, closing_dual, circular) };
    certificate.report(Status::Converged, 0)
}

/// Finds the dual in `[−λ, λ]` of the difference that closes the circle. The distance between the ends falls piecewise
/// linearly with that dual, and the solution is its root or else a limit of the interval.
fn find_closing_dual(lambda: f64, end_distance: &mut impl FnMut(f64) -> f64) -> f64 {
    let mut low = -lambda;
    let mut high = lambda;
    let mut low_distance = end_distance(low);
    let mut high_distance = end_distance(high);
    if low_distance <= 0.0 {
        return low;
    }
    if high_distance >= 0.0 {
        return high;
    }
    let tolerance = ROOT_TOLERANCE * (low_distance - high_distance);
    let mut closing_dual = 0.0;
    for step in 0..MAX_ROOT_STEPS {
        // Secants land exactly on a straight piece; bisections make sure of reaching one.
        let fraction = if step % 2 == 0 { low_distance / (low_distance - high_distance) } else { 0.5 };
        closing_dual = low + fraction * (high - low);
        match end_distance(closing_dual) {
            distance if distance.abs() <= tolerance => break,
            distance if distance > 0.0 => (low, low_distance) = (closing_dual, distance),
            distance => (high, high_distance) = (closing_dual, distance),
        }
    }
    closing_dual
}

/// Makes the first and last levels, which agree up to rounding, exactly equal.
fn join_ends(w: &mut [f64]) {
    let first = w[0];
    let last = w[w.len() - 1];
    w.iter_mut().rev().take_while(|value| **value == last).for_each(|value| *value = first);
}

/// Computes the duality gap. The duals times λ are the running sums of `ω(ŵ − y)`. An extreme value rounds such a sum
/// away, so with `RESTARTS` the sum starts again at each steep jump, where the dual is known.
fn certify<const RESTARTS: bool>(
    y: &[f64],
    weight: impl Fn(usize) -> f64,
    w: &[f64],
    radius: impl Fn(usize) -> f64,
    closing_dual: f64,
    circular: bool,
) -> Certificate {
    let mut certificate = Certificate::default();
    let mut running = closing_dual;
    let mut previous = closing_dual;
    let add_sample = |certificate: &mut Certificate, index: usize, dual_difference: f64| {
        let residual = w[index] - y[index];
        certificate.add_weighted_sample(weight(index), residual, weight(index) * residual + dual_difference, 0.0);
    };
    for (index, pair) in w.windows(2).enumerate() {
        let lambda = radius(index);
        running += weight(index) * (pair[0] - y[index]);
        if RESTARTS && (pair[1] - pair[0]).abs() > STEEP_JUMP_RATIO * lambda {
            running = lambda.copysign(pair[1] - pair[0]);
        }
        let dual = running.clamp(-lambda, lambda);
        certificate.add_atom(dual * lambda.recip(), lambda * (pair[1] - pair[0]));
        add_sample(&mut certificate, index, previous - dual);
        previous = dual;
    }
    let last = y.len() - 1;
    if circular {
        certificate.add_atom(closing_dual * radius(last).recip(), radius(last) * (w[0] - w[last]));
    }
    add_sample(&mut certificate, last, previous - closing_dual);
    certificate.gap = certificate.gap.max(0.0);
    certificate
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, normals, stream};

    #[test]
    fn the_funnel_finds_the_string_that_the_scans_do() {
        for (case, lambda) in [0.01, 0.5, 3.0, 100.0].into_iter().enumerate() {
            let y = normals(60, &mut stream(0, Purpose::Noise, case));
            let closing_dual = 0.3 * lambda;
            let mut scanned = Vec::new();
            let mut funnelled = Vec::new();
            let weight = |index: usize| 1.0 + (index * case % 5) as f64;
            let radius = |index: usize| lambda * (1.0 + (index * case % 3) as f64).powi(-4);
            taut_string(&y, weight, radius, closing_dual, &mut scanned);
            funnel(&y, weight, radius, [closing_dual, closing_dual], &mut funnelled);
            assert!(funnelled.len() == 60 && scanned.iter().zip(&funnelled).all(|(a, b)| (a - b).abs() < 1e-12));
        }
    }
}
