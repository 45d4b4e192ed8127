//! Synthetic signals whose true dictionary is known, and synthetic noise.
//!
//! The order of the random draws fixes the signals of a seed, and with them a checkpoint's fingerprint of its data.

use std::f64::consts::TAU;

use rand::RngExt;

use crate::error::{Result, ensure, ensure_non_negative};
use crate::named::named_enum;
use crate::operator::{Boundary, Dictionary, Prior};
use crate::random::{Purpose, Random, stream, with_noise};
use crate::signals::{Shape, Signals, squared_distance};

/// The paper's signals have four pieces, with levels from 0 to 10. An image has as many shapes.
pub(crate) const PIECES: usize = 4;
const MAX_LEVEL: f64 = 10.0;
/// This many values take 2 GiB.
const MAX_VALUES: usize = 1 << 28;
/// Generating a graph and choosing its candidate edges both take time quadratic in the number of nodes.
pub(crate) const MAX_NODES: usize = 8192;
/// A random graph joins each node to this many nearest neighbours, which gives about 1.4 edges a node.
const NEIGHBOURS: usize = 2;
/// The mean size of a graph's constant regions, which is near that of the paper's pieces of 16 samples.
const NODES_PER_REGION: usize = 12;

named_enum! {
    /// A family of signals. The first three are circular, with four [breaks](Generator::jumps) at random places.
    pub enum SignalKind {
        /// Constant pieces with levels uniform in [0, 10]: the paper's figures 3 and 4.
        Steps = "steps",
        /// Constant pieces that alternate between 0 and 10: the paper's figures 1 and 2.
        TwoLevel = "two-level",
        /// Straight lines between knots with heights uniform in [0, 10].
        Ramps = "ramps",
        /// Constant regions on a random geometric graph, with levels uniform in [0, 10].
        Graph = "graph",
        /// Square images of four discs or polygons, with levels uniform in [0, 10]. The length is their side.
        Shapes = "shapes",
    }
}

impl SignalKind {
    pub(crate) fn has_jumps(self) -> bool {
        !matches!(self, Self::Graph | Self::Shapes)
    }
}

/// Generates clean signals of one family and length.
#[derive(Clone, Debug)]
#[must_use]
pub struct Generator {
    kind: SignalKind,
    length: usize,
    /// The number of pieces of a series, which on a circle is also the number of its breaks.
    pieces: usize,
    graph: Option<GeometricGraph>,
}

impl Generator {
    /// Returns a generator of signals with `length` samples or nodes, or of images with that side.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if the length is out of range for the kind.
    pub fn new(kind: SignalKind, length: usize) -> Result<Self> {
        let max = match kind {
            SignalKind::Graph => MAX_NODES,
            SignalKind::Shapes => MAX_VALUES.isqrt(),
            _ => MAX_VALUES,
        };
        ensure!(
            (PIECES..=max).contains(&length),
            "{kind} signals cannot have {length} samples; give a length from {PIECES} to {max}"
        );
        Ok(Self { kind, length, pieces: PIECES, graph: None }.graph_seed(0))
    }

    /// Sets the number of jumps in a series, or of knots in ramps. The default is 4.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) for graphs and shapes, for fewer than 2 jumps or more than there are
    /// samples, and for an odd number of jumps between two levels.
    pub fn jumps(self, jumps: impl Into<Option<usize>>) -> Result<Self> {
        let Some(jumps) = jumps.into() else { return Ok(self) };
        let Self { kind, length, .. } = self;
        ensure!(kind.has_jumps(), "{kind} signals have no count of jumps; leave it out");
        ensure!(
            (2..=length).contains(&jumps),
            "a circular signal of {length} samples cannot have {jumps} jumps; give 2 to {length}"
        );
        ensure!(
            kind != SignalKind::TwoLevel || jumps.is_multiple_of(2),
            "a circular signal of two levels cannot have {jumps} jumps; give an even number"
        );
        Ok(Self { pieces: jumps, ..self })
    }

    /// Chooses the graph. Its seed is separate from that of the signals, so that new signals can share a graph.
    pub fn graph_seed(self, seed: u64) -> Self {
        let graph = (self.kind == SignalKind::Graph)
            .then(|| GeometricGraph::new(self.length, &mut stream(seed, Purpose::Graph, 0)));
        Self { graph, ..self }
    }

    /// Returns `count` clean signals.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) for no signals, or too many to hold.
    pub fn generate(&self, count: usize, seed: u64) -> Result<Signals> {
        let (length, max) = (self.length, MAX_VALUES / self.shape().size());
        ensure!((1..=max).contains(&count), "{count} signals of length {length} are out of range; ask for 1 to {max}");
        Ok(self.sample(count, &mut stream(seed, Purpose::Signals, 0)))
    }

    /// Returns the dictionary, at λ = 1, in which these signals are sparse.
    ///
    /// # Errors
    /// The errors are those of [`Dictionary::graph`].
    pub fn true_dictionary(&self) -> Result<Dictionary> {
        match (&self.graph, self.kind) {
            (Some(graph), _) => Dictionary::graph(self.length, graph.edges.clone(), &vec![1.0; graph.edges.len()]),
            (None, SignalKind::Ramps) => Ok(Prior::Trend2.on_series(Boundary::Wrap)),
            (None, SignalKind::Shapes) => Prior::Tv.dictionary(self.shape()),
            (None, _) => Ok(Prior::Tv.on_series(Boundary::Wrap)),
        }
    }

    pub(crate) fn shape(&self) -> Shape {
        let height = if self.kind == SignalKind::Shapes { self.length } else { 1 };
        Shape::image(height, self.length)
    }

    pub(super) fn sample(&self, count: usize, random: &mut Random) -> Signals {
        let mut values = vec![0.0; count * self.shape().size()];
        for signal in values.chunks_exact_mut(self.shape().size()) {
            match &self.graph {
                Some(graph) => graph.fill_regions(signal, random),
                None if self.kind == SignalKind::Shapes => self.fill_shapes(signal, random),
                None => self.fill_pieces(signal, random),
            }
        }
        Signals::trusted(self.shape(), values)
    }

    fn fill_pieces(&self, signal: &mut [f64], random: &mut Random) {
        let mut breaks = rand::seq::index::sample(random, self.length, self.pieces).into_vec();
        breaks.sort_unstable();
        breaks.push(breaks[0] + self.length);
        let phase = usize::from(random.random::<bool>());
        let levels = Vec::from_iter((0..self.pieces).map(|piece| match self.kind {
            SignalKind::TwoLevel => MAX_LEVEL * ((piece + phase) % 2) as f64,
            _ => MAX_LEVEL * random.random::<f64>(),
        }));
        for (piece, ends) in breaks.windows(2).enumerate() {
            let rise =
                if self.kind == SignalKind::Ramps { levels[(piece + 1) % self.pieces] - levels[piece] } else { 0.0 };
            let slope = rise / (ends[1] - ends[0]) as f64;
            for index in ends[0]..ends[1] {
                let wrapped = if index < self.length { index } else { index - self.length };
                signal[wrapped] = levels[piece] + slope * (index - ends[0]) as f64;
            }
        }
    }

    /// Paints discs and regular polygons over a background. Their edges are anti-aliased, as a camera's would be.
    fn fill_shapes(&self, image: &mut [f64], random: &mut Random) {
        let side = self.length;
        image.fill(MAX_LEVEL * random.random::<f64>());
        for _ in 0..PIECES {
            let [x, y, size, rotation, level] = std::array::from_fn(|_| random.random::<f64>());
            let radius = (0.12 + 0.23 * size) * side as f64;
            // A shape with no edges is a disc.
            let edges = [0, 0, 3, 4, 5][random.random_range(0..5)];
            let normal = |edge: i32| (TAU * (rotation + f64::from(edge) / f64::from(edges))).sin_cos();
            let normals = Vec::from_iter((0..edges).map(normal));
            for (pixel, value) in image.iter_mut().enumerate() {
                let dx = (pixel % side) as f64 + 0.5 - x * side as f64;
                let dy = (pixel / side) as f64 + 0.5 - y * side as f64;
                let along_normals = normals.iter().map(|(sin, cos)| cos * dx + sin * dy);
                let distance = along_normals.reduce(f64::max).unwrap_or_else(|| (dx * dx + dy * dy).sqrt());
                let coverage = (radius + 0.5 - distance).clamp(0.0, 1.0);
                *value = (1.0 - coverage) * *value + coverage * MAX_LEVEL * level;
            }
        }
    }
}

/// Random points in a square, joined to their nearest neighbours and by a minimum spanning tree, which connects them.
#[derive(Clone, Debug)]
struct GeometricGraph {
    edges: Vec<[usize; 2]>,
    neighbours: Vec<Vec<usize>>,
}

impl GeometricGraph {
    fn new(nodes: usize, random: &mut Random) -> Self {
        let points: Vec<[f64; 2]> = (0..nodes).map(|_| [random.random(), random.random()]).collect();
        let length = |[a, b]: [usize; 2]| squared_distance(&points[a], &points[b]);
        let mut edges = Vec::new();
        for a in 0..nodes {
            let mut others: Vec<usize> = (0..nodes).filter(|&b| b != a).collect();
            others.select_nth_unstable_by(NEIGHBOURS, |&b, &c| length([a, b]).total_cmp(&length([a, c])));
            edges.extend(others[..NEIGHBOURS].iter().map(|&b| [a.min(b), a.max(b)]));
        }
        // Prim's algorithm links each node outside the tree to its nearest node inside, and adds the shortest link.
        let mut links: Vec<[usize; 2]> = (1..nodes).map(|node| [node, 0]).collect();
        while let Some(shortest) = (0..links.len()).min_by(|&i, &j| length(links[i]).total_cmp(&length(links[j]))) {
            let [added, parent] = links.swap_remove(shortest);
            edges.push([added.min(parent), added.max(parent)]);
            for link in links.iter_mut().filter(|link| length([link[0], added]) < length(**link)) {
                link[1] = added;
            }
        }
        edges.sort_unstable();
        edges.dedup();
        let mut neighbours = vec![Vec::new(); nodes];
        for &[a, b] in &edges {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        Self { edges, neighbours }
    }

    /// Grows constant regions from random nodes, along one random edge at a time, until they meet.
    fn fill_regions(&self, signal: &mut [f64], random: &mut Random) {
        let sources = rand::seq::index::sample(random, signal.len(), (signal.len() / NODES_PER_REGION).max(2));
        let mut frontier = Vec::new();
        let mut is_filled = vec![false; signal.len()];
        let mut fill = |node: usize, level: f64, frontier: &mut Vec<(usize, f64)>| {
            if !std::mem::replace(&mut is_filled[node], true) {
                signal[node] = level;
                frontier.extend(self.neighbours[node].iter().map(|&next| (next, level)));
            }
        };
        for node in sources {
            fill(node, MAX_LEVEL * random.random::<f64>(), &mut frontier);
        }
        while !frontier.is_empty() {
            let (node, level) = frontier.swap_remove(random.random_range(0..frontier.len()));
            fill(node, level, &mut frontier);
        }
    }
}

/// Returns the signals plus white Gaussian noise of standard deviation `sigma`.
///
/// # Errors
/// [`Error::Invalid`](crate::Error::Invalid) if `sigma` is negative, or takes a value past 1e100.
pub fn add_noise(clean: &Signals, sigma: f64, seed: u64) -> Result<Signals> {
    ensure_non_negative("sigma", sigma)?;
    Signals::new(clean.shape(), with_noise(clean, sigma, &mut stream(seed, Purpose::Noise, 0)).into_values())
}
