//! Putting the samples of a series in order of time, on the nodes that are solved for, and taking the result back.

use crate::observation::Observation;
use crate::signals::{largest_magnitude, median};

/// The nodes of an observation, in order of time. Samples of one time share a node.
pub(crate) struct TimeGrid {
    /// Each sample that has a time, with its node, in order of time. `None` if the samples are the nodes.
    pairs: Option<Vec<(usize, usize)>>,
    samples: usize,
    nodes: usize,
    /// The times of the nodes, in units of the median step. `None` if they are evenly spaced.
    times: Option<Vec<f64>>,
}

impl TimeGrid {
    /// The grid of each observation, with evenly spaced nodes.
    pub fn even_for_each(all: &[Observation]) -> Vec<Self> {
        all.iter().map(|observation| Self::of(observation, true)).collect()
    }

    /// With `is_even`, the nodes are evenly spaced, as learned filters and kernels need: absent ticks of a regular clock
    /// become gaps, and any other spacing is ignored.
    pub fn of(observation: &Observation, is_even: bool) -> Self {
        let samples = observation.len();
        let Some(times) = &observation.times else { return Self { pairs: None, samples, nodes: samples, times: None } };
        let order = in_order_of_time(times);
        let spacing = Spacing::of(&Vec::from_iter(order.iter().map(|&sample| times[sample])));
        let ticks = if is_even { spacing.on_grid().map(|grid| grid.times()) } else { None };

        let mut pairs = Vec::with_capacity(order.len());
        for (rank, simultaneous) in order.chunk_by(|&a, &b| times[a] == times[b]).enumerate() {
            let node = ticks.as_ref().map_or(rank, |ticks| ticks[rank] as usize);
            pairs.extend(simultaneous.iter().map(|&sample| (sample, node)));
        }
        let nodes = pairs.last().map_or(0, |(_, node)| node + 1);
        Self { pairs: Some(pairs), samples, nodes, times: (!is_even).then(|| spacing.times()) }
    }

    /// Each sample with its node, in order of time.
    pub fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        let count = self.pairs.as_ref().map_or(self.samples, Vec::len);
        (0..count).map(|rank| self.pairs.as_ref().map_or((rank, rank), |pairs| pairs[rank]))
    }

    pub fn time(&self, node: usize) -> f64 {
        self.times.as_ref().map_or(node as f64, |times| times[node])
    }

    /// The observation at the nodes. A node has the weighted mean of its samples, and the sum of their weights.
    pub fn pool(&self, observation: Observation) -> Observation {
        let Some(pairs) = &self.pairs else { return observation };
        let (mut values, mut weights) = (vec![0.0; self.nodes], vec![0.0; self.nodes]);
        for &(sample, node) in pairs {
            let weight = observation.weight(sample);
            if weight > 0.0 {
                weights[node] += weight;
                values[node] += (observation.values()[sample] - values[node]) * (weight / weights[node]);
            }
        }
        Observation { operator: observation.operator, ..Observation::series(values, Some(weights), self.times.clone()) }
    }

    /// Each sample's value, from the values at the nodes. It is NaN for a sample without a time.
    pub fn at_samples(&self, at_nodes: Vec<f64>) -> Vec<f64> {
        let Some(pairs) = &self.pairs else { return at_nodes };
        let mut values = vec![f64::NAN; self.samples];
        pairs.iter().for_each(|&(sample, node)| values[sample] = at_nodes[node]);
        values
    }
}

/// The indices of the times that are not NaN, stably sorted by time.
pub(super) fn in_order_of_time(times: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..times.len()).filter(|&sample| !times[sample].is_nan()).collect();
    // Adding zero makes −0 and 0 one time.
    order.sort_by(|&a, &b| (times[a] + 0.0).total_cmp(&(times[b] + 0.0)));
    order
}

/// The series with its shortest steps lengthened, if it comes in bursts that lie very far apart, and otherwise `None`.
///
/// A trend across such bursts takes a λ at which rounding swamps the differences within them. No step is left shorter than a
/// thousandth of the mean one, which moves no sample by more than a thousandth of the whole span.
pub(crate) fn with_bursts_widened(series: &Observation) -> Option<Observation> {
    const MAX_MEAN_STEP: f64 = 1e3;
    series.times.as_ref()?;
    let grid = TimeGrid::of(series, false);
    let node_times = grid.times.as_ref()?;
    let min_step = node_times.last()? / node_times.len() as f64 / MAX_MEAN_STEP;
    if min_step <= 1.0 {
        return None;
    }
    let widened = Spacing(node_times.windows(2).map(|pair| (pair[1] - pair[0]).max(min_step)).collect());
    Some(Observation { times: Some(grid.at_samples(widened.times())), ..series.clone() })
}

/// How far from a whole number of median steps the jitter of a regular clock may put one step.
const JITTER: f64 = 0.25;
/// Absent ticks of a clock become gaps only up to this many for each sample, which bounds the memory that they take.
const MAX_ABSENT_TICKS: f64 = 15.0;
/// No step counts as shorter or longer than this many times the median one, so that their cubes stay in range.
const MAX_STEP_RATIO: f64 = 1e15;

/// The steps between distinct times, in units of the median one.
pub(crate) struct Spacing(Vec<f64>);

impl Spacing {
    /// The times must rise or fall throughout.
    pub fn of(times: &[f64]) -> Self {
        let mut steps: Vec<f64> = times.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
        steps.retain(|&step| step > 0.0);
        let median_step = if steps.is_empty() { 1.0 } else { median(steps.clone()) };
        let rounding = (4.0 * f64::EPSILON * largest_magnitude(times) / median_step).min(1e-3);
        for step in &mut steps {
            let ratio = (*step / median_step).clamp(MAX_STEP_RATIO.recip(), MAX_STEP_RATIO);
            *step = if (ratio - ratio.round()).abs() <= rounding * ratio { ratio.round() } else { ratio };
        }
        Self(steps)
    }

    /// Each distinct time's distance from the first.
    fn times(&self) -> Vec<f64> {
        let advance = |time: &mut f64, step: &f64| {
            *time = (*time + step).max(time.next_up());
            Some(*time)
        };
        std::iter::once(0.0).chain(self.0.iter().scan(0.0, advance)).collect()
    }

    /// Whether taking all steps as equal would kink a straight line. A slow drift of the step does not.
    pub fn is_uneven(&self) -> bool {
        let (min, max) = self.0.iter().fold((1.0, 1.0), |(min, max), step| (step.min(min), step.max(max)));
        max > 2.0 * min || self.0.windows(2).any(|pair| pair[0].max(pair[1]) > 1.6 * pair[0].min(pair[1]))
    }

    /// The spacing rounded to whole steps, if these are the times of a regular clock with some ticks left out.
    pub fn on_grid(&self) -> Option<Self> {
        let whole: Vec<f64> = self.0.iter().map(|step| step.round().max(1.0)).collect();
        let fits = self.0.iter().zip(&whole).all(|(step, whole)| (step - whole).abs() <= JITTER * whole.sqrt());
        (fits && whole.iter().sum::<f64>() <= (1.0 + MAX_ABSENT_TICKS) * whole.len() as f64).then_some(Self(whole))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rounding_of_a_large_time_is_no_unevenness() {
        let times: Vec<f64> = [0, 1, 2, 3, 7, 8].iter().map(|&tick| 1.7e9 + 0.01 * f64::from(tick)).collect();
        assert_eq!(Spacing::of(&times).times(), [0.0, 1.0, 2.0, 3.0, 7.0, 8.0]);
        assert!(Spacing::of(&times).is_uneven() && !Spacing::of(&times[..4]).is_uneven());
        assert!(Spacing::of(&[0.0, 1.0, 2.0, 2.4]).on_grid().is_none());
    }
}
