//! Initial values for training: a user's model, random atoms, cosine filters, candidate edges, treelets, and a concave penalty.

use std::f64::consts::PI;

use super::recipe::{IMAGE_ROUND_ITERATIONS, Stage};
use super::restoring::RestoringTask;
use super::{Ingredient, Model, Recipe, Settings};
use crate::data::{Split, unit_atoms};
use crate::error::{Error, Result, ensure};
use crate::operator::{Boundary, Dictionary, OperatorKind, Structure, gram, multiply};
use crate::penalty::{Concave, PenaltyKind};
use crate::random::{Purpose, Random, normal_matrix, stream};
use crate::signals::{Matrix, Shape, Signals, squared_distance};

/// The standard deviation of the entries of random atoms, as in the paper.
const INITIAL_DEVIATION: f64 = 0.01;
/// Each node is joined to this many candidate neighbours. That makes about eight edges a node, which was enough in the
/// graph study of `docs/learning.md`.
const CANDIDATE_NEIGHBOURS: usize = 14;
/// A concave penalty's bound starts by halving at a response of this many times the noise in it. This constant and the
/// bounds below are heuristics, which `tests/suite/concave.rs` covers.
const INITIAL_THRESHOLD: f64 = 0.75;
/// The first round's bound and the largest bound, for atoms that were learned under ℓ1.
const BOUNDS_AFTER_L1: [f64; 2] = [0.6, 3.0];
/// The first round's bound and the largest bound of new image filters, summed over the filters of one plane.
const TOTAL_IMAGE_BOUNDS: [f64; 2] = [1.3, 4.0];

/// Returns the initial dictionary, each of whose columns of weights has the shape `taps`.
pub(super) fn initial_dictionary(
    settings: &Settings,
    operator: OperatorKind,
    taps: Shape,
    examples: &Signals,
    whitening: Option<&Matrix>,
) -> Result<Dictionary> {
    let random = &mut stream(settings.seed, Purpose::Dictionary, 0);
    let size = taps.size();
    match operator {
        OperatorKind::Graph => candidate_graph(examples, settings.atoms.unwrap_or(0)),
        OperatorKind::Dense | OperatorKind::Sparse => {
            let is_over_complete = settings.recipe == Recipe::Fast && settings.uses(Ingredient::OverComplete);
            let count = settings.atoms.unwrap_or(size).max(if is_over_complete { 2 * size } else { 0 });
            let atoms = normal_matrix(size, count, random) * INITIAL_DEVIATION;
            Dictionary::dense(whitening.map(|whitening| multiply(whitening, &atoms)).unwrap_or(atoms))
        }
        OperatorKind::Convolution => {
            let centred_dimension = size - taps.planes;
            let count = match (taps.is_image(), settings.is_concave()) {
                (true, true) => (2 * centred_dimension).min(48),
                (true, false) => centred_dimension.min(32 * taps.planes),
                (false, _) => 4,
            };
            let count = settings.atoms.unwrap_or(count);
            let filters = match settings.recipe {
                Recipe::Fast => cosine_filters(taps, count, random),
                Recipe::Paper => normal_matrix(size, count, random) * INITIAL_DEVIATION,
            };
            Dictionary::convolution(filters, taps, settings.boundary.unwrap_or(Boundary::default_for(taps)))
        }
    }
}

impl Settings {
    /// Returns the settings with the structure of the model that a run starts from. Any that were given must agree with it.
    pub(crate) fn starting_from(self, model: &Model) -> Result<Self> {
        fn agreed<T: PartialEq + std::fmt::Display>(name: &str, given: Option<T>, own: T) -> Result<Option<T>> {
            match given {
                Some(given) if given != own => Err(Error::Invalid(format!(
                    "the starting dictionary has {name} = {own}, and not {given}; leave that setting out"
                ))),
                _ => Ok(Some(own)),
            }
        }
        let dictionary = model.dictionary();
        ensure!(
            dictionary.weights().amax() > 0.0,
            "the starting dictionary is 0, where there is no gradient; give another"
        );
        // The zeros of a sparse matrix are learned too.
        let kind = if dictionary.kind() == OperatorKind::Sparse { OperatorKind::Dense } else { dictionary.kind() };
        let mut settings = Self {
            operator: agreed("operator", self.operator, kind)?,
            atoms: agreed("atoms", self.atoms, dictionary.column_count())?,
            init_checksum: Some(crc32fast::hash(&serde_json::to_vec(&(model.sigma, dictionary)).unwrap_or_default())),
            ..self
        };
        if let Structure::Convolution { taps, boundary } = dictionary.structure {
            agreed("taps", settings.taps, taps.width)?;
            settings.boundary = agreed("boundary", settings.boundary, boundary)?;
        }
        if dictionary.penalty().is_some() {
            settings.penalty = agreed("penalty", settings.penalty, PenaltyKind::Concave)?;
        }
        Ok(settings)
    }
}

/// Returns a user's starting model in the units of training.
pub(super) fn given_dictionary(
    model: &Model,
    settings: &Settings,
    split: &Split<'_>,
    restoring: Option<&RestoringTask>,
    first_stage: &Stage,
) -> Result<Dictionary> {
    let is_denoiser = model.has_sigma() && model.settings.measurement.is_none();
    let mut denoiser = match restoring {
        None => model.dictionary_for(split.data.sigma_of_model())?,
        Some(_) if is_denoiser => model.dictionary_for(split.sigma)?,
        Some(task) => model.dictionary_for(task.noise.measured_sigma)?.times(task.prior_factor().recip()),
    };
    match denoiser.kind() {
        OperatorKind::Sparse => denoiser = Dictionary::dense(denoiser.to_matrix(split.window)?)?,
        // Training keeps the weights of edges positive, and their signs have no effect.
        OperatorKind::Graph => denoiser.weights.apply(|weight| *weight = weight.abs()),
        _ => {}
    }
    let factor = first_stage.factor_to_data_units(settings, split.sigma).recip();
    denoiser.times(factor).with_threshold_times(factor).with_rounds(settings.rounds)
}

/// Returns filters of the DCT basis without its constant, spread over the frequencies. In colour, half of them respond
/// to brightness alone. A perturbation of a tenth of their norm breaks symmetries and separates repeats.
fn cosine_filters(taps: Shape, count: usize, random: &mut Random) -> Matrix {
    let cosine = |frequency: usize, index: usize, size: usize| {
        (PI * frequency as f64 * (index as f64 + 0.5) / size as f64).cos()
    };
    let area = taps.height * taps.width;
    let basis = Matrix::from_fn(taps.size(), count, |tap, filter| {
        let frequency = area - 1 - filter * (area - 1) / count;
        let colour_frequency = [0, 1, 0, 2][filter % 4] % taps.planes;
        cosine(colour_frequency, tap / area, taps.planes)
            * cosine(frequency / taps.width, tap % area / taps.width, taps.height)
            * cosine(frequency % taps.width, tap % taps.width, taps.width)
    });
    let perturbation = normal_matrix(taps.size(), count, random) * (0.1 / (taps.size() as f64).sqrt());
    (unit_atoms(&basis) + perturbation) * (2.0 / count as f64)
}

/// Joins each node to those whose values differ least from its own, with at least twice the `wanted` number of edges
/// if there are that many.
fn candidate_graph(examples: &Signals, wanted: usize) -> Result<Dictionary> {
    let nodes = examples.length();
    let neighbours = CANDIDATE_NEIGHBOURS.max((4 * wanted).div_ceil(nodes));
    let by_node = examples.to_columns().transpose();
    let values = Vec::from_iter(by_node.as_slice().chunks_exact(examples.count()));
    let mut edges = Vec::new();
    for a in 0..nodes {
        let mut others =
            Vec::from_iter((0..nodes).filter(|&b| b != a).map(|b| (squared_distance(values[a], values[b]), b)));
        others.sort_by(|x, y| x.0.total_cmp(&y.0));
        edges.extend(others.iter().take(neighbours).map(|&(_, b)| [a.min(b), a.max(b)]));
    }
    edges.sort_unstable();
    edges.dedup();
    ensure!(wanted <= edges.len(), "{nodes} nodes have at most {} edges; ask for fewer", edges.len());
    Dictionary::graph(nodes, edges.clone(), &vec![0.05; edges.len()])
}

/// Returns the initial concave penalty, for weights in units of the noise. Image filters are new and of unit norm, and
/// all other weights were learned under ℓ1.
pub(super) fn initial_penalty(dictionary: &Dictionary, settings: &Settings) -> Concave {
    let count = dictionary.weights().ncols();
    let norms = dictionary.channel_norms(if dictionary.taps().is_some() { count } else { 1 });
    let thresholds = Vec::from_iter(norms.into_iter().map(|norm| (INITIAL_THRESHOLD * norm).max(1e-2)));
    let mut penalty = match dictionary.taps() {
        Some(taps) if taps.is_image() => {
            let bounds = TOTAL_IMAGE_BOUNDS.map(|total| total * taps.planes as f64 / count as f64);
            let mut penalty = Concave::initial(bounds, &thresholds, 2, Shape::image(5, 5));
            penalty.weight_function.iterations = Some(settings.iterations.unwrap_or(IMAGE_ROUND_ITERATIONS));
            penalty
        }
        taps => Concave::initial(BOUNDS_AFTER_L1, &thresholds, 1, Shape::series(if taps.is_some() { 9 } else { 1 })),
    };
    penalty.weight_function.rounds = settings.rounds.unwrap_or(penalty.weight_function.rounds);
    penalty
}

/// Returns the first `count` atoms of as many treelet bases as that takes (Lee, Nadler and Wasserman 2008, Ann. Appl.
/// Stat. 2). Each basis adapts to its own share of the examples, which are columns. Whole bases form a tight frame.
///
/// Descent among orthogonal matrices ends in a poor local minimum unless it starts from such a basis.
pub(super) fn treelets(examples: &Matrix, count: usize) -> Matrix {
    let length = examples.nrows();
    let bases = count.div_ceil(length);
    let basis = |index: usize| {
        let share = Vec::from_iter((index % examples.ncols()..examples.ncols()).step_by(bases));
        Vec::from(treelet_basis(gram(&examples.select_columns(&share))).data)
    };
    Matrix::from_iterator(length, count, (0..bases).flat_map(basis).take(length * count))
}

/// A Jacobi rotation turns the two most correlated atoms into a sum and a difference. The difference is final, and the
/// sum takes part in later rotations. On piecewise-constant signals the result resembles the Haar basis.
fn treelet_basis(mut moments: Matrix) -> Matrix {
    let mut atoms = Matrix::identity(moments.nrows(), moments.nrows());
    let mut sums = Vec::from_iter(0..moments.nrows());
    let mut differences = Vec::new();
    while let Some([a, b]) = most_correlated(&moments, &sums) {
        let angle = 0.5 * (2.0 * moments[(a, b)]).atan2(moments[(a, a)] - moments[(b, b)]);
        rotate_columns(&mut atoms, [a, b], angle);
        rotate_columns(&mut moments, [a, b], angle);
        moments.transpose_mut();
        rotate_columns(&mut moments, [a, b], angle);
        sums.retain(|&atom| atom != b);
        differences.push(b);
    }
    atoms.select_columns(&[differences, sums].concat())
}

fn most_correlated(moments: &Matrix, atoms: &[usize]) -> Option<[usize; 2]> {
    let squared_correlation =
        |&[a, b]: &[usize; 2]| moments[(b, a)].powi(2) / (moments[(a, a)] * moments[(b, b)]).max(f64::MIN_POSITIVE);
    let pairs = atoms.iter().enumerate().flat_map(|(rank, &a)| atoms[rank + 1..].iter().map(move |&b| [a, b]));
    pairs.max_by(|one, other| squared_correlation(one).total_cmp(&squared_correlation(other)))
}

fn rotate_columns(matrix: &mut Matrix, [a, b]: [usize; 2], angle: f64) {
    let (sin, cos) = angle.sin_cos();
    for mut row in matrix.row_iter_mut() {
        (row[a], row[b]) = (cos * row[a] + sin * row[b], cos * row[b] - sin * row[a]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pairs_of_equal_samples_give_haars_differences_first() {
        let examples = Matrix::from_row_slice(4, 3, &[1.0, 5.0, 2.0, 4.0, 0.0, 2.0, 1.0, 5.0, 2.0, 4.0, 0.0, 2.0]);
        let atoms = treelets(&examples, 4);
        assert!((atoms.tr_mul(&atoms) - Matrix::identity(4, 4)).amax() < 1e-14);
        assert!(atoms.columns(0, 2).tr_mul(&examples).amax() < 1e-14);
        assert!((gram(&treelets(&examples, 8)) - Matrix::identity(4, 4) * 2.0).amax() < 1e-14);
    }
}
