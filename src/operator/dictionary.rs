//! The dictionary that users hold: weights, and the structure that turns them into a matrix.

use serde::{Deserialize, Serialize};

use super::bound::MOST_ENTRIES;
use super::convolution::Convolution;
use super::dense::Dense;
use super::graph::Graph;
use super::{BoundOperator, Boundary};
use crate::error::{Error, Result, ensure, ensure_non_negative};
use crate::named::named_enum;
use crate::penalty::Concave;
use crate::signals::{Matrix, Shape, is_usable};

/// The most nodes of a graph, which a file could otherwise claim without holding.
const MOST_NODES: usize = 1 << 26;
/// The longest side of a filter.
const MOST_TAPS: usize = 256;

named_enum! {
    /// How a dictionary's weights make its matrix.
    pub enum OperatorKind {
        /// Every entry is a weight. For signals of one length.
        Dense = "dense",
        /// Filters placed at every position. For series of any length, and images.
        Convolution = "convolution",
        /// One weight for each edge between two samples.
        Graph = "graph",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(crate) enum Structure {
    Dense,
    Convolution { taps: Shape, boundary: Boundary },
    Graph { nodes: usize, edges: Vec<[usize; 2]> },
}

/// An analysis dictionary `D`, which defines the denoiser `argmin ½‖y − w‖² + ‖Dᵀw‖₁`.
///
/// One that was learned with a [`Concave`] penalty means nothing without it, so it carries that penalty, which then
/// takes the place of ℓ1 wherever the dictionary is used.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Dictionary {
    #[serde(flatten)]
    pub(crate) structure: Structure,
    #[serde(with = "columns")]
    pub(crate) weights: Matrix,
    #[serde(rename = "concave", skip_serializing_if = "Option::is_none")]
    pub(crate) penalty: Option<Concave>,
}

#[derive(Deserialize)]
struct Unchecked {
    #[serde(flatten)]
    structure: Structure,
    #[serde(with = "columns")]
    weights: Matrix,
    concave: Option<Concave>,
}

impl TryFrom<Unchecked> for Dictionary {
    type Error = Error;

    fn try_from(Unchecked { structure, weights, concave }: Unchecked) -> Result<Self> {
        Self::new(structure, weights)?.with_penalty(concave)
    }
}

impl Dictionary {
    /// A `p × m` matrix, one atom a column.
    ///
    /// # Errors
    /// [`Error::Invalid`] if there are no weights, or one is not finite or is past 1e100.
    pub fn dense(matrix: Matrix) -> Result<Self> {
        Self::new(Structure::Dense, matrix)
    }

    /// One filter a column, each of shape `taps` and stored row by row.
    ///
    /// # Errors
    /// As [`Self::dense`], and if the filters do not have `taps`.
    pub fn convolution(filters: Matrix, taps: Shape, boundary: Boundary) -> Result<Self> {
        Self::new(Structure::Convolution { taps, boundary }, filters)
    }

    /// For each edge `[a, b]`, the atom `weight · (e_b − e_a)`. Nodes count from 0.
    ///
    /// # Errors
    /// As [`Self::dense`], and unless each edge joins two of the nodes and has one weight.
    pub fn graph(nodes: usize, edges: Vec<[usize; 2]>, weights: &[f64]) -> Result<Self> {
        Self::new(Structure::Graph { nodes, edges }, Matrix::from_row_slice(1, weights.len(), weights))
    }

    fn new(structure: Structure, weights: Matrix) -> Result<Self> {
        ensure!(!weights.is_empty(), "the dictionary is empty; give it at least one atom");
        if let Some(index) = weights.iter().position(|&weight| !is_usable(weight)) {
            let (row, column) = (index % weights.nrows() + 1, index / weights.nrows() + 1);
            return Err(Error::Invalid(format!(
                "the dictionary's row {row}, column {column} is {:e}; replace it with a finite number below 1e100",
                weights[index]
            )));
        }
        match &structure {
            Structure::Dense => {}
            Structure::Convolution { taps, .. } => {
                ensure!(
                    taps.height.max(taps.width) <= MOST_TAPS,
                    "filters of {taps} are too long; use at most {MOST_TAPS} taps a side"
                );
                ensure!([1, 3].contains(&taps.planes), "the filters have {} planes; give 1 or 3", taps.planes);
                ensure!(taps.is_real_and_flat(), "the filters are {taps}; give real filters of one or two dimensions");
                ensure!(
                    weights.nrows() == taps.size(),
                    "filters of {taps} have {} weights each; give one a tap",
                    weights.nrows()
                );
            }
            Structure::Graph { nodes, edges } => {
                ensure!(
                    *nodes <= MOST_NODES,
                    "a graph of {nodes} nodes is over the limit of {MOST_NODES}; check the count"
                );
                ensure!(
                    weights.shape() == (1, edges.len()),
                    "{} edges have {} weights; give one each",
                    edges.len(),
                    weights.len()
                );
                for [a, b] in edges {
                    ensure!(a != b && a.max(b) < nodes, "edge ({a}, {b}) must join two different nodes below {nodes}");
                }
            }
        }
        Ok(Self { structure, weights, penalty: None })
    }

    /// Dense, convolution or graph.
    pub fn kind(&self) -> OperatorKind {
        match self.structure {
            Structure::Dense => OperatorKind::Dense,
            Structure::Convolution { .. } => OperatorKind::Convolution,
            Structure::Graph { .. } => OperatorKind::Graph,
        }
    }

    /// What is learned: one column for each atom, filter or edge. Gradients have this shape too.
    pub fn weights(&self) -> &Matrix {
        &self.weights
    }

    /// The length of signal that it applies to. A convolution applies to any.
    pub fn length(&self) -> Option<usize> {
        match self.structure {
            Structure::Dense => Some(self.weights.nrows()),
            Structure::Convolution { .. } => None,
            Structure::Graph { nodes, .. } => Some(nodes),
        }
    }

    /// The shape of a convolution's filters.
    pub fn taps(&self) -> Option<Shape> {
        if let Structure::Convolution { taps, .. } = self.structure { Some(taps) } else { None }
    }

    pub(crate) fn is_for_colour(&self) -> bool {
        self.taps().is_some_and(Shape::is_colour)
    }

    /// The edges of a graph.
    pub fn edges(&self) -> Option<&[[usize; 2]]> {
        if let Structure::Graph { edges, .. } = &self.structure { Some(edges) } else { None }
    }

    /// The same weights with a concave penalty, or with `None` for ℓ1.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the penalty was learned for another number of filters.
    pub fn with_penalty(self, penalty: impl Into<Option<Concave>>) -> Result<Self> {
        let (penalty, filters) = (penalty.into(), if self.taps().is_some() { self.weights.ncols() } else { 1 });
        penalty.iter().try_for_each(|penalty| penalty.weight_function.ensure_fits(filters))?;
        Ok(Self { penalty, ..self })
    }

    /// The penalty that it carries, unless that is ℓ1.
    pub fn penalty(&self) -> Option<&Concave> {
        self.penalty.as_ref()
    }

    /// `λD`: a larger `lambda` is smoother. A concave penalty is multiplied by λ too, and levels off at the same
    /// features of the signal as before.
    ///
    /// # Errors
    /// [`Error::Invalid`] if `lambda` is negative, or takes a weight past 1e100.
    pub fn scaled(&self, lambda: f64) -> Result<Self> {
        ensure_non_negative("lambda", lambda)?;
        let Self { structure, weights, penalty } = self.times(lambda);
        Self::new(structure, weights)?.with_penalty(penalty)
    }

    /// The same for a λ that is only tried, which may pass the limit on one that is given.
    pub(crate) fn times(&self, lambda: f64) -> Self {
        self.with_weights(&self.weights * lambda).with_threshold_times(lambda)
    }

    /// With any concave penalty solved in this many rounds, if a count is given.
    pub(crate) fn with_rounds(self, rounds: Option<usize>) -> Result<Self> {
        let Some((penalty, rounds)) = self.penalty.clone().zip(rounds) else { return Ok(self) };
        Ok(Self { penalty: Some(penalty.with_rounds(rounds)?), ..self })
    }

    /// With a concave penalty that levels off at responses this many times as large.
    pub(crate) fn with_threshold_times(mut self, factor: f64) -> Self {
        self.penalty.iter_mut().for_each(|penalty| penalty.weight_function.unit *= factor);
        self
    }

    /// The `p × m` matrix for signals of the given shape.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the dictionary does not fit the shape, or the matrix is too large.
    pub fn to_matrix(&self, shape: Shape) -> Result<Matrix> {
        ensure!(shape.size() <= MOST_ENTRIES, "{shape} are too many for a matrix; use a shorter length");
        self.bind(shape)?.to_matrix()
    }

    pub(crate) fn with_weights(&self, weights: Matrix) -> Self {
        Self { structure: self.structure.clone(), weights, penalty: self.penalty.clone() }
    }

    /// Only the given atoms, filters or edges.
    pub(crate) fn select(&self, columns: &[usize]) -> Self {
        let mut selected = self.with_weights(self.weights.select_columns(columns));
        if let Structure::Graph { edges, .. } = &mut selected.structure {
            *edges = columns.iter().map(|&column| edges[column]).collect();
        }
        selected
    }

    /// The norm of each filter, or for one channel the root mean square of the atoms' norms.
    pub(crate) fn channel_norms(&self, channels: usize) -> Vec<f64> {
        if channels > 1 {
            return self.weights.column_iter().map(|filter| filter.norm()).collect();
        }
        let repeats = if self.kind() == OperatorKind::Graph { 2.0 } else { 1.0 };
        vec![(repeats * self.weights.norm_squared() / self.weights.ncols() as f64).sqrt()]
    }

    /// Whether every atom sums to zero in each plane, up to rounding, so that a plane's level plays no part.
    pub(crate) fn is_centred(&self) -> bool {
        let area = self.weights.nrows() / self.taps().map_or(1, |taps| taps.planes);
        let cancels =
            |taps: &[f64]| taps.iter().sum::<f64>().abs() <= 1e-13 * taps.iter().map(|tap| tap.abs()).sum::<f64>();
        self.kind() == OperatorKind::Graph || self.weights.as_slice().chunks(area).all(cancels)
    }

    /// False if the signal is too short for a filter to be placed anywhere.
    pub(crate) fn has_atoms_for(&self, shape: Shape) -> bool {
        match self.structure {
            Structure::Convolution { taps, boundary: Boundary::Open } => {
                shape.height >= taps.height && shape.width >= taps.width
            }
            _ => true,
        }
    }

    /// Fails unless a convolution's filters have the kind of dimensions that the signals have.
    pub(crate) fn ensure_same_planes(&self, shape: Shape) -> Result<()> {
        ensure!(
            self.taps().is_none() || shape.is_real_and_flat(),
            "filters apply to real series and images, and the signals have {shape}; take the prior tv or isotropic-tv"
        );
        let (planes, given) = (self.taps().map_or(shape.planes, |taps| taps.planes), shape.planes);
        ensure!(planes <= given, "the filters are for colour images, but this one is grey; use a grey model");
        ensure!(planes == given, "the filters are for one plane, but the image has {given}; give each as a signal");
        Ok(())
    }

    /// For each atom of a convolution, the position of its filter.
    pub(crate) fn atom_positions(&self, shape: Shape) -> Result<Vec<usize>> {
        let Structure::Convolution { taps, boundary } = self.structure else {
            return Err(Error::Invalid(format!("a {} dictionary has no filters; label its atoms", self.kind())));
        };
        ensure!(shape.size() <= MOST_ENTRIES / self.weights.ncols(), "{shape} are too many; use smaller signals");
        self.bind(shape)?;
        Ok(Convolution::new(&self.weights, taps, boundary, shape).atom_places().map(|(_, position)| position).collect())
    }

    pub(crate) fn bind(&self, shape: Shape) -> Result<Box<dyn BoundOperator + '_>> {
        let weights = &self.weights;
        ensure!(shape.size() > 0, "the length is 0; give at least 1");
        if let Some(length) = self.length() {
            let transposed = self.kind() == OperatorKind::Dense && weights.ncols() == shape.size();
            let remedy = if transposed {
                "it looks transposed: it needs one row a sample and one column an atom"
            } else {
                "use signals of its length"
            };
            ensure!(
                length == shape.size(),
                "the dictionary is for {length} samples but the signals have {}; {remedy}",
                shape.size()
            );
        }
        self.ensure_same_planes(shape)?;
        ensure!(
            self.has_atoms_for(shape),
            "signals of {shape} are smaller than the filters; use longer signals or fewer taps"
        );
        Ok(match &self.structure {
            Structure::Dense => Box::new(Dense(weights)),
            Structure::Convolution { taps, boundary } => Box::new(Convolution::new(weights, *taps, *boundary, shape)),
            Structure::Graph { nodes, edges } => Box::new(Graph { nodes: *nodes, edges, weights }),
        })
    }
}

/// Stores a matrix as the list of its columns.
pub(crate) mod columns {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::signals::Matrix;

    pub fn serialize<S: Serializer>(matrix: &Matrix, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(matrix.as_slice().chunks(matrix.nrows().max(1)))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Matrix, D::Error> {
        let columns = Vec::<Vec<f64>>::deserialize(deserializer)?;
        let rows = columns.first().map_or(0, Vec::len);
        if columns.iter().any(|column| column.len() != rows) {
            return Err(D::Error::custom("the columns of a matrix differ in length"));
        }
        Ok(Matrix::from_vec(rows, columns.len(), columns.concat()))
    }
}
