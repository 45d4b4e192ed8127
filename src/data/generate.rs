//! Synthetic signals whose true dictionary is known.

use rand::RngExt;

use super::geometric::GeometricGraph;
use super::shapes::paint_shapes;
use crate::error::{Result, ensure};
use crate::named::named_enum;
use crate::operator::{Boundary, Dictionary, Prior};
use crate::random::{Purpose, Random, stream};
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
