//! From a series' samples to the nodes of its track, and back.

use super::definition::{Series, Timing};
use super::spacing::Spacing;
use super::track::Track;

/// The samples in order of time. Those of one time share a node.
pub(crate) struct Arrangement {
    /// Each sample that has a time, and its node. `None` if the samples are the nodes.
    pairs: Option<Vec<(usize, usize)>>,
    samples: usize,
    nodes: usize,
    places: Option<Vec<f64>>,
}

impl Arrangement {
    /// With `on_grid`, the nodes are evenly spaced, as learned filters need: absent ticks of a regular clock
    /// become gaps, and any other spacing is ignored.
    pub fn of(series: &Series, on_grid: bool) -> Self {
        let samples = series.values.len();
        let as_given = Self { pairs: None, samples, nodes: samples, places: None };
        let Some(times) = series.times.as_ref().filter(|_| series.is_timed()) else { return as_given };
        let mut order: Vec<usize> = (0..samples).filter(|&sample| !times[sample].is_nan()).collect();
        order.sort_by(|&a, &b| (times[a] + 0.0).total_cmp(&(times[b] + 0.0)));
        let sorted: Vec<f64> = order.iter().map(|&sample| times[sample]).collect();
        let spacing = Some(Spacing::of(&sorted)).filter(|_| series.timing == Timing::OrderAndSpacing);
        let (ticks, places) = match spacing {
            Some(spacing) if on_grid => (spacing.on_grid().map(|grid| grid.places()), None),
            spacing => (None, spacing.map(|spacing| spacing.places())),
        };
        let node = |rank: usize| ticks.as_ref().map_or(rank, |ticks| ticks[rank] as usize);
        let moments = order.chunk_by(|&a, &b| times[a] == times[b]).enumerate();
        let pairs: Vec<_> = moments.flat_map(|(rank, all)| all.iter().map(move |&at| (at, node(rank)))).collect();
        let nodes = pairs.last().map_or(0, |(_, node)| node + 1);
        Self { pairs: Some(pairs), samples, nodes, places }
    }

    /// Each sample and its node, in order of time.
    pub fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        let count = self.pairs.as_ref().map_or(self.samples, Vec::len);
        (0..count).map(|rank| self.pairs.as_ref().map_or((rank, rank), |pairs| pairs[rank]))
    }

    pub fn place(&self, node: usize) -> f64 {
        self.places.as_ref().map_or(node as f64, |places| places[node])
    }

    /// A node has the weighted mean of its samples, and the sum of their weights.
    pub fn track(&self, series: &Series) -> Track {
        if self.pairs.is_none() && series.weights.is_none() && series.gaps() == 0 {
            return Track::new(series.values.clone(), None, None);
        }
        let (mut values, mut weights) = (vec![0.0; self.nodes], vec![0.0; self.nodes]);
        for (sample, node) in self.pairs().filter(|&(sample, _)| series.weight(sample) > 0.0) {
            weights[node] += series.weight(sample);
            values[node] += (series.values[sample] - values[node]) * (series.weight(sample) / weights[node]);
        }
        Track::new(values, Some(weights), self.places.clone())
    }

    /// Each sample's value, from those of the nodes. It is NaN for one without a time.
    pub fn at_samples(&self, at_nodes: Vec<f64>) -> Vec<f64> {
        let Some(pairs) = &self.pairs else { return at_nodes };
        let mut values = vec![f64::NAN; self.samples];
        pairs.iter().for_each(|&(sample, node)| values[sample] = at_nodes[node]);
        values
    }
}
