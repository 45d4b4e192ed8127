//! Synthetic signals whose true dictionary is known.

use std::f64::consts::TAU;

use rand::RngExt;

use crate::error::{Result, ensure, ensure_non_negative};
use crate::named::named_enum;
use crate::operator::{Boundary, Dictionary, Prior};
use crate::random::{Purpose, Random, stream, with_noise};
use crate::signals::{Shape, Signals};

const PIECES: usize = 4;
const HIGHEST_LEVEL: f64 = 10.0;
const MAX_VALUES: usize = 1 << 28;
const MOST_NODES: usize = 8192;

named_enum! {
    /// A family of signals. The first three are circular, with four breaks at random places.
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

/// Draws clean signals of one family and length.
#[derive(Clone, Debug)]
#[must_use]
pub struct Generator {
    kind: SignalKind,
    length: usize,
    graph: Option<GeometricGraph>,
}

impl Generator {
    /// A generator of signals with `length` samples or nodes, or of images with that side.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if the length is out of range for the kind.
    pub fn new(kind: SignalKind, length: usize) -> Result<Self> {
        let most = match kind {
            SignalKind::Graph => MOST_NODES,
            SignalKind::Shapes => MAX_VALUES.isqrt(),
            _ => MAX_VALUES,
        };
        ensure!(
            (PIECES..=most).contains(&length),
            "{kind} signals cannot have {length} samples; give a length from {PIECES} to {most}"
        );
        Ok(Self { kind, length, graph: None }.graph_seed(0))
    }

    /// Chooses the graph. It is apart from the signals' seed, so that fresh signals share a graph.
    pub fn graph_seed(self, seed: u64) -> Self {
        let graph = (self.kind == SignalKind::Graph)
            .then(|| GeometricGraph::new(self.length, &mut stream(seed, Purpose::Graph, 0)));
        Self { graph, ..self }
    }

    /// `count` clean signals.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) for no signals, or too many to hold.
    pub fn generate(&self, count: usize, seed: u64) -> Result<Signals> {
        let most = MAX_VALUES / self.shape().size();
        ensure!(
            (1..=most).contains(&count),
            "{count} signals of length {} are out of range; ask for 1 to {most}",
            self.length
        );
        Ok(self.draw(count, &mut stream(seed, Purpose::Signals, 0)))
    }

    /// The dictionary, at λ = 1, in which these signals are sparse.
    ///
    /// # Errors
    /// As [`Dictionary::graph`].
    pub fn true_dictionary(&self) -> Result<Dictionary> {
        match (&self.graph, self.kind) {
            (Some(graph), _) => Dictionary::graph(self.length, graph.edges.clone(), &vec![1.0; graph.edges.len()]),
            (None, SignalKind::Ramps) => Ok(Prior::Trend2.on_series(Boundary::Wrap)),
            (None, SignalKind::Shapes) => Prior::Tv.dictionary(self.shape()),
            (None, _) => Ok(Prior::Tv.on_series(Boundary::Wrap)),
        }
    }

    pub(crate) fn shape(&self) -> Shape {
        if self.kind == SignalKind::Shapes {
            Shape::image(self.length, self.length)
        } else {
            Shape::series(self.length)
        }
    }

    pub(crate) fn draw(&self, count: usize, random: &mut Random) -> Signals {
        let mut values = vec![0.0; count * self.shape().size()];
        for signal in values.chunks_exact_mut(self.shape().size()) {
            match &self.graph {
                Some(graph) => graph.paint_regions(signal, HIGHEST_LEVEL, random),
                None if self.kind == SignalKind::Shapes => paint_shapes(signal, self.length, HIGHEST_LEVEL, random),
                None => self.paint_pieces(signal, random),
            }
        }
        Signals::trusted(self.shape(), values)
    }

    fn paint_pieces(&self, signal: &mut [f64], random: &mut Random) {
        let mut breaks = rand::seq::index::sample(random, self.length, PIECES).into_vec();
        breaks.sort_unstable();
        breaks.push(breaks[0] + self.length);
        let phase = usize::from(random.random::<bool>());
        let levels: [f64; PIECES] = std::array::from_fn(|piece| match self.kind {
            SignalKind::TwoLevel => HIGHEST_LEVEL * ((piece + phase) % 2) as f64,
            _ => HIGHEST_LEVEL * random.random::<f64>(),
        });
        for (piece, ends) in breaks.windows(2).enumerate() {
            let rise = if self.kind == SignalKind::Ramps { levels[(piece + 1) % PIECES] - levels[piece] } else { 0.0 };
            let slope = rise / (ends[1] - ends[0]) as f64;
            for at in ends[0]..ends[1] {
                signal[if at < self.length { at } else { at - self.length }] =
                    levels[piece] + slope * (at - ends[0]) as f64;
            }
        }
    }
}

/// Each point is joined to this many of its nearest.
const NEIGHBOURS: usize = 2;
const NODES_PER_REGION: usize = 12;

#[derive(Clone, Debug)]
pub(super) struct GeometricGraph {
    pub edges: Vec<[usize; 2]>,
    neighbours: Vec<Vec<usize>>,
}

impl GeometricGraph {
    /// Random points in a square, joined to their nearest neighbours and by their shortest spanning
    /// tree, which keeps the graph in one piece. That makes about 1.4 edges a node.
    pub fn new(nodes: usize, random: &mut Random) -> Self {
        let points: Vec<[f64; 2]> = (0..nodes).map(|_| [random.random(), random.random()]).collect();
        let distance = |a: usize, b: usize| crate::signals::squared_distance(&points[a], &points[b]);
        let mut edges = Vec::new();
        for a in 0..nodes {
            let mut others: Vec<usize> = (0..nodes).filter(|&b| b != a).collect();
            others.select_nth_unstable_by(NEIGHBOURS, |&b, &c| distance(a, b).total_cmp(&distance(a, c)));
            edges.extend(others[..NEIGHBOURS].iter().map(|&b| [a.min(b), a.max(b)]));
        }
        // Prim's algorithm: each node outside the tree, with its nearest node inside.
        let mut outside: Vec<[usize; 2]> = (1..nodes).map(|node| [node, 0]).collect();
        let length = |[a, b]: [usize; 2]| distance(a, b);
        while let Some(closest) = (0..outside.len()).min_by(|&i, &j| length(outside[i]).total_cmp(&length(outside[j])))
        {
            let [joined, anchor] = outside.swap_remove(closest);
            edges.push([joined.min(anchor), joined.max(anchor)]);
            outside
                .iter_mut()
                .filter(|link| distance(link[0], joined) < length(**link))
                .for_each(|link| link[1] = joined);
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

    /// Regions start at random nodes, and grow along one random edge at a time until they meet.
    pub fn paint_regions(&self, signal: &mut [f64], highest: f64, random: &mut Random) {
        let sources = rand::seq::index::sample(random, signal.len(), (signal.len() / NODES_PER_REGION).max(2));
        let mut frontier: Vec<(usize, f64)> = Vec::new();
        let mut painted = vec![false; signal.len()];
        let mut paint = |node: usize, level: f64, frontier: &mut Vec<(usize, f64)>| {
            if !std::mem::replace(&mut painted[node], true) {
                signal[node] = level;
                frontier.extend(self.neighbours[node].iter().map(|&next| (next, level)));
            }
        };
        sources.iter().for_each(|node| paint(node, highest * random.random::<f64>(), &mut frontier));
        while !frontier.is_empty() {
            let (node, level) = frontier.swap_remove(random.random_range(0..frontier.len()));
            paint(node, level, &mut frontier);
        }
    }
}

const SHAPES: usize = 4;

/// Paints discs and polygons over a background, each at its own level. A pixel on an edge takes about the share of
/// each side that it covers, as a camera's would.
pub(super) fn paint_shapes(image: &mut [f64], side: usize, highest_level: f64, random: &mut Random) {
    image.fill(highest_level * random.random::<f64>());
    for _ in 0..SHAPES {
        let [x, y, size, turn, level] = std::array::from_fn(|_| random.random::<f64>());
        let (radius, edges) = ((0.12 + 0.23 * size) * side as f64, [0, 0, 3, 4, 5][random.random_range(0..5)]);
        let normals: Vec<_> =
            (0..edges).map(|edge| (TAU * (turn + f64::from(edge) / f64::from(edges))).sin_cos()).collect();
        for (pixel, value) in image.iter_mut().enumerate() {
            let across = (pixel % side) as f64 + 0.5 - x * side as f64;
            let down = (pixel / side) as f64 + 0.5 - y * side as f64;
            let reach = normals.iter().map(|(sin, cos)| cos * across + sin * down).reduce(f64::max);
            let covered =
                (radius + 0.5 - reach.unwrap_or_else(|| (across * across + down * down).sqrt())).clamp(0.0, 1.0);
            *value = (1.0 - covered) * *value + covered * highest_level * level;
        }
    }
}

/// The signals plus white Gaussian noise of standard deviation `sigma`.
///
/// # Errors
/// [`Error::Invalid`](crate::Error::Invalid) if `sigma` is negative, or takes a value past 1e100.
pub fn add_noise(clean: &Signals, sigma: f64, seed: u64) -> Result<Signals> {
    ensure_non_negative("sigma", sigma)?;
    Signals::new(clean.shape(), with_noise(clean, sigma, &mut stream(seed, Purpose::Noise, 0)).into_values())
}
