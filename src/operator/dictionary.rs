//! The built-in dictionary: its weights, the structure that turns them into a matrix, and the checks on both.
//!
//! A [`Dictionary`] is validated when it is built or deserialised, and again against a shape when it is bound to one.

use serde::{Deserialize, Serialize};

use super::bound::MAX_ENTRIES;
use super::convolution::Convolution;
use super::dense::Dense;
use super::sparse::Sparse;
use super::{BoundOperator, Boundary};
use crate::error::{Error, Result, ensure, ensure_non_negative};
use crate::named::named_enum;
use crate::penalty::Concave;
use crate::signals::{Matrix, Shape, is_usable};

/// The maximum number of nodes of a graph, and of rows or columns of a sparse matrix. Without it, a small file could claim a
/// count that exhausts memory.
const MAX_NODES: usize = 1 << 26;
/// The sum of an atom's entries, relative to their magnitudes, that counts as zero: a few hundred rounding errors.
const ZERO_SUM_TOLERANCE: f64 = 1e-13;
/// The maximum length of a side of a filter. It is a sanity limit, far above the lengths that are learned.
const MAX_TAPS: usize = 256;

named_enum! {
    /// The structure by which a dictionary's weights make its matrix.
    pub enum OperatorKind {
        /// Every entry is a weight, so the dictionary fits signals of one length.
        Dense = "dense",
        /// Filters are placed at every position, so the dictionary fits series or images of any size.
        Convolution = "convolution",
        /// Each edge between two samples has one atom and one weight.
        Graph = "graph",
        /// Each stored entry of a given sparse matrix is a weight. This structure is not learned.
        #[cfg_attr(feature = "cli", value(hide = true))]
        Sparse = "sparse",
    }
}

/// An [`OperatorKind`] with the data that it needs beside the weights.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(crate) enum Structure {
    Dense,
    Convolution { taps: Shape, boundary: Boundary },
    Graph { nodes: usize, edges: Vec<[usize; 2]> },
    Sparse { samples: usize, atoms: usize, positions: Vec<[usize; 2]> },
}

/// An analysis dictionary `D`, which defines the denoiser `argmin ½‖y − w‖² + ‖Dᵀw‖₁`.
///
/// A dictionary that was learned with a [`Concave`] penalty is only meaningful with it. The dictionary therefore
/// carries that penalty, which replaces ℓ1 wherever the dictionary is used.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "UncheckedDictionary")]
pub struct Dictionary {
    #[serde(flatten)]
    pub(crate) structure: Structure,
    #[serde(with = "columns")]
    pub(crate) weights: Matrix,
    #[serde(rename = "concave", skip_serializing_if = "Option::is_none")]
    pub(crate) penalty: Option<Concave>,
}

/// A dictionary as it is read from a file, before validation.
#[derive(Deserialize)]
struct UncheckedDictionary {
    #[serde(flatten)]
    structure: Structure,
    #[serde(with = "columns")]
    weights: Matrix,
    concave: Option<Concave>,
}

impl TryFrom<UncheckedDictionary> for Dictionary {
    type Error = Error;

    fn try_from(UncheckedDictionary { structure, weights, concave }: UncheckedDictionary) -> Result<Self> {
        Self::new(structure, weights)?.with_penalty(concave)
    }
}

impl Dictionary {
    /// Builds a dense dictionary from a `p × m` matrix with one atom in each column.
    ///
    /// # Errors
    /// [`Error::Invalid`] if there are no weights, or one is not finite or is past 1e100.
    pub fn dense(matrix: Matrix) -> Result<Self> {
        Self::new(Structure::Dense, matrix)
    }

    /// Builds a convolutional dictionary. Each column is one filter of shape `taps`, stored row by row.
    ///
    /// # Errors
    /// [`Error::Invalid`] for weights that [`Self::dense`] refuses, or if the filters do not have the shape `taps`.
    pub fn convolution(filters: Matrix, taps: Shape, boundary: Boundary) -> Result<Self> {
        Self::new(Structure::Convolution { taps, boundary }, filters)
    }

    /// Builds a graph dictionary, with the atom `weight · (e_b − e_a)` for each edge `[a, b]`. Nodes count from 0.
    ///
    /// # Errors
    /// [`Error::Invalid`] for weights that [`Self::dense`] refuses, or unless each edge joins two of the nodes and has
    /// one weight.
    pub fn graph(nodes: usize, edges: Vec<[usize; 2]>, weights: &[f64]) -> Result<Self> {
        Self::new(Structure::Graph { nodes, edges }, Matrix::from_row_slice(1, weights.len(), weights))
    }

    /// Builds a dictionary from a sparse `samples × atoms` matrix, with a weight at each position `[sample, atom]`. Both count
    /// from 0, and weights at one position add up.
    ///
    /// # Errors
    /// [`Error::Invalid`] for weights that [`Self::dense`] refuses, or unless each position is within the matrix and has one
    /// weight.
    pub fn sparse([samples, atoms]: [usize; 2], positions: Vec<[usize; 2]>, weights: &[f64]) -> Result<Self> {
        Self::new(Structure::Sparse { samples, atoms, positions }, Matrix::from_row_slice(1, weights.len(), weights))
    }

    fn new(structure: Structure, weights: Matrix) -> Result<Self> {
        ensure!(!weights.is_empty(), "the dictionary is empty; give it at least one atom");
        if let Some(index) = weights.iter().position(|&weight| !is_usable(weight)) {
            let [row, column] = match &structure {
                Structure::Sparse { positions, .. } if index < positions.len() => positions[index],
                _ => [index % weights.nrows(), index / weights.nrows()],
            }
            .map(|from_zero| from_zero.saturating_add(1));
            return Err(Error::Invalid(format!(
                "the dictionary's row {row}, column {column} is {:e}; replace it with a finite number below 1e100",
                weights[index]
            )));
        }
        match &structure {
            Structure::Dense => {}
            Structure::Convolution { taps, .. } => {
                ensure!(
                    taps.height.max(taps.width) <= MAX_TAPS,
                    "filters of {taps} are too long; use at most {MAX_TAPS} taps a side"
                );
                ensure!([1, 3].contains(&taps.planes), "the filters have {} planes; give 1 or 3", taps.planes);
                ensure!(
                    taps.is_real_series_or_image(),
                    "the filters are {taps}; give real filters of one or two dimensions"
                );
                ensure!(
                    weights.nrows() == taps.size(),
                    "filters of {taps} have {} weights each; give one a tap",
                    weights.nrows()
                );
            }
            Structure::Graph { nodes, edges } => {
                ensure!(
                    *nodes <= MAX_NODES,
                    "a graph of {nodes} nodes is over the limit of {MAX_NODES}; check the count"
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
            Structure::Sparse { samples, atoms, positions } => {
                ensure!(
                    *samples.max(atoms) <= MAX_NODES,
                    "a sparse matrix of {samples} × {atoms} is over the limit of {MAX_NODES} a side; check its shape"
                );
                ensure!(
                    weights.shape() == (1, positions.len()),
                    "{} positions have {} weights; give one each",
                    positions.len(),
                    weights.len()
                );
                for [sample, atom] in positions {
                    ensure!(
                        sample < samples && atom < atoms,
                        "position ({sample}, {atom}) is outside the {samples} × {atoms} matrix; count from 0"
                    );
                }
            }
        }
        Ok(Self { structure, weights, penalty: None })
    }

    /// Returns whether the dictionary is dense, a convolution, a graph or sparse.
    pub fn kind(&self) -> OperatorKind {
        match self.structure {
            Structure::Dense => OperatorKind::Dense,
            Structure::Convolution { .. } => OperatorKind::Convolution,
            Structure::Graph { .. } => OperatorKind::Graph,
            Structure::Sparse { .. } => OperatorKind::Sparse,
        }
    }

    /// Returns the learned weights, with one column for each atom, filter, edge or stored entry. Gradients have this shape too.
    pub fn weights(&self) -> &Matrix {
        &self.weights
    }

    /// Returns the length of signal that the dictionary fits, or `None` for a convolution, which fits any.
    pub fn length(&self) -> Option<usize> {
        match self.structure {
            Structure::Dense => Some(self.weights.nrows()),
            Structure::Convolution { .. } => None,
            Structure::Graph { nodes, .. } => Some(nodes),
            Structure::Sparse { samples, .. } => Some(samples),
        }
    }

    /// Returns the shape of the filters, if the dictionary is a convolution.
    pub fn taps(&self) -> Option<Shape> {
        if let Structure::Convolution { taps, .. } = self.structure { Some(taps) } else { None }
    }

    /// Returns the shape of a series of this length, or of a square image of this side, whichever the dictionary is for.
    pub(crate) fn shape_of_side(&self, side: usize) -> Shape {
        self.taps().unwrap_or(Shape::series(1)).with_side(side)
    }

    pub(crate) fn is_for_colour(&self) -> bool {
        self.taps().is_some_and(Shape::is_colour)
    }

    /// Returns the edges, if the dictionary is a graph.
    pub fn edges(&self) -> Option<&[[usize; 2]]> {
        if let Structure::Graph { edges, .. } = &self.structure { Some(edges) } else { None }
    }

    /// Sets the concave penalty that the dictionary carries. `None` stands for ℓ1.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the penalty was learned for another number of filters.
    pub fn with_penalty(self, penalty: impl Into<Option<Concave>>) -> Result<Self> {
        let penalty = penalty.into();
        if let Some(penalty) = &penalty {
            let filters = if self.taps().is_some() { self.weights.ncols() } else { 1 };
            penalty.weight_function.ensure_fits(filters)?;
        }
        Ok(Self { penalty, ..self })
    }

    /// Returns the concave penalty that the dictionary carries, or `None` for ℓ1.
    pub fn penalty(&self) -> Option<&Concave> {
        self.penalty.as_ref()
    }

    /// Returns `λD`: a larger `lambda` smooths more. A concave penalty is multiplied by λ too, and levels off at the
    /// same features of the signal as before.
    ///
    /// # Errors
    /// [`Error::Invalid`] if `lambda` is negative, or takes a weight past 1e100.
    pub fn scaled(&self, lambda: f64) -> Result<Self> {
        ensure_non_negative("lambda", lambda)?;
        let Self { structure, weights, penalty } = self.times(lambda);
        Self::new(structure, weights)?.with_penalty(penalty)
    }

    /// Returns `λD` without the checks of [`Self::scaled`], for searches whose trial λ may pass the limit on weights.
    pub(crate) fn times(&self, lambda: f64) -> Self {
        self.with_weights(&self.weights * lambda).with_threshold_times(lambda)
    }

    /// Sets the number of reweighting iterations, if one is given and the dictionary carries a concave penalty.
    pub(crate) fn with_rounds(self, rounds: Option<usize>) -> Result<Self> {
        let Some((penalty, rounds)) = self.penalty.clone().zip(rounds) else { return Ok(self) };
        Ok(Self { penalty: Some(penalty.with_rounds(rounds)?), ..self })
    }

    /// Multiplies the threshold of a concave penalty, which is the size of response at which it levels off.
    pub(crate) fn with_threshold_times(mut self, factor: f64) -> Self {
        if let Some(penalty) = &mut self.penalty {
            penalty.weight_function.unit *= factor;
        }
        self
    }

    /// Returns the `p × m` matrix `D` for signals of the given shape.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the dictionary does not fit the shape, or the matrix is too large.
    pub fn to_matrix(&self, shape: Shape) -> Result<Matrix> {
        ensure!(shape.size() <= MAX_ENTRIES, "{shape} are too many for a matrix; use a shorter length");
        self.bind(shape)?.to_matrix()
    }

    pub(crate) fn with_weights(&self, weights: Matrix) -> Self {
        Self { structure: self.structure.clone(), weights, penalty: self.penalty.clone() }
    }

    /// Returns the dictionary of only the given atoms, filters or edges.
    pub(crate) fn select(&self, columns: &[usize]) -> Self {
        let mut selected = self.with_weights(self.weights.select_columns(columns));
        if let Structure::Graph { edges, .. } = &mut selected.structure {
            *edges = columns.iter().map(|&column| edges[column]).collect();
        }
        selected
    }

    /// Returns the norm of each filter, or for a single channel the root mean square of the atoms' norms.
    pub(crate) fn channel_norms(&self, channels: usize) -> Vec<f64> {
        if channels > 1 {
            return self.weights.column_iter().map(|filter| filter.norm()).collect();
        }
        // The weight of an edge appears twice in its atom.
        let repeats = if self.kind() == OperatorKind::Graph { 2.0 } else { 1.0 };
        vec![(repeats * self.weights.norm_squared() / self.column_count() as f64).sqrt()]
    }

    /// Returns the number of atoms, or for a convolution that of its filters.
    pub(crate) fn column_count(&self) -> usize {
        if let Structure::Sparse { atoms, .. } = self.structure { atoms } else { self.weights.ncols() }
    }

    /// Tells whether every atom sums to zero in each plane, up to rounding, so that a plane's mean has no effect.
    pub(crate) fn is_centred(&self) -> bool {
        let area = self.weights.nrows() / self.taps().map_or(1, |taps| taps.planes);
        let cancels = |taps: &[f64]| {
            let magnitude: f64 = taps.iter().map(|tap| tap.abs()).sum();
            taps.iter().sum::<f64>().abs() <= ZERO_SUM_TOLERANCE * magnitude
        };
        match &self.structure {
            Structure::Graph { .. } => true,
            Structure::Sparse { atoms, positions, .. } => {
                let mut by_atom = vec![Vec::new(); *atoms];
                positions.iter().zip(&self.weights).for_each(|(&[_, atom], &weight)| by_atom[atom].push(weight));
                by_atom.iter().all(|weights| cancels(weights))
            }
            _ => self.weights.as_slice().chunks(area).all(cancels),
        }
    }

    /// Tells whether a filter can be placed anywhere on signals of this shape.
    pub(crate) fn has_atoms_for(&self, shape: Shape) -> bool {
        match self.structure {
            Structure::Convolution { taps, boundary: Boundary::Open } => {
                shape.height >= taps.height && shape.width >= taps.width
            }
            _ => true,
        }
    }

    /// Checks that a convolution gets real series or images, with as many planes as its filters have.
    pub(crate) fn ensure_same_planes(&self, shape: Shape) -> Result<()> {
        ensure!(
            self.taps().is_none() || shape.is_real_series_or_image(),
            "filters apply to real series and images, and the signals have {shape}; take the prior tv or isotropic-tv"
        );
        let given = shape.planes;
        let planes = self.taps().map_or(given, |taps| taps.planes);
        ensure!(planes <= given, "the filters are for colour images, but this one is grey; use a grey model");
        ensure!(planes == given, "the filters are for one plane, but the image has {given}; give each as a signal");
        Ok(())
    }

    /// Returns the position of each atom of a convolution.
    pub(crate) fn atom_positions(&self, shape: Shape) -> Result<Vec<usize>> {
        let Structure::Convolution { taps, boundary } = self.structure else {
            return Err(Error::Invalid(format!("a {} dictionary has no filters; label its atoms", self.kind())));
        };
        ensure!(shape.size() <= MAX_ENTRIES / self.weights.ncols(), "{shape} are too many; use smaller signals");
        self.bind(shape)?;
        let convolution = Convolution::new(&self.weights, taps, boundary, shape);
        Ok(convolution.filters_and_positions().map(|(_, position)| position).collect())
    }

    /// Lists the indices of the atoms: those of a convolution filter by filter and then by position, and any others in order.
    pub(crate) fn atoms_by_filter(&self, shape: Shape) -> Result<Vec<usize>> {
        let mut atoms = Vec::from_iter(0..self.bind(shape)?.atoms());
        if let Structure::Convolution { taps, boundary } = self.structure {
            let positions = atoms.len() / self.weights.ncols();
            for (atom, (filter, position)) in
                Convolution::new(&self.weights, taps, boundary, shape).filters_and_positions().enumerate()
            {
                atoms[filter * positions + position] = atom;
            }
        }
        Ok(atoms)
    }

    /// Checks that the dictionary fits signals of this shape, and binds it to the shape.
    pub(crate) fn bind(&self, shape: Shape) -> Result<Box<dyn BoundOperator + '_>> {
        let weights = &self.weights;
        ensure!(shape.size() > 0, "the length is 0; give at least 1");
        if let Some(length) = self.length() {
            let transposed = self.kind() != OperatorKind::Graph && self.column_count() == shape.size();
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
            Structure::Graph { nodes, edges } => Box::new(Sparse::incidence(*nodes, edges, weights)),
            Structure::Sparse { samples, atoms, positions } => {
                Box::new(Sparse::at_positions([*samples, *atoms], positions, weights))
            }
        })
    }
}

/// A serde adapter that stores a matrix as the list of its columns.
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
