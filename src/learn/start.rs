//! The dictionary that training starts from.

use super::descent::Optimiser;
use super::recipe::ITERATIONS_ON_IMAGES;
use super::statistics::closest_pairs;
use super::{Ingredient, Recipe, Settings};
use crate::data::unit_atoms;
use crate::error::{Result, ensure};
use crate::operator::{Boundary, Dictionary, OperatorKind, gram, multiply};
use crate::penalty::Concave;
use crate::random::{Purpose, Random, normal_matrix, stream};
use crate::signals::{Matrix, Shape, Signals};

/// Each node's candidate neighbours. That makes about eight edges a node.
const CANDIDATES: usize = 14;

pub(super) fn first_dictionary(
    settings: &Settings,
    operator: OperatorKind,
    [window, taps]: [Shape; 2],
    examples: &Signals,
    whitening: &Option<Matrix>,
) -> Result<Dictionary> {
    let random = &mut stream(settings.seed, Purpose::Dictionary, 0);
    match operator {
        OperatorKind::Graph => candidate_edges(settings, examples),
        OperatorKind::Dense => {
            Dictionary::dense(random_atoms(window.size(), dense_atoms(settings, window.size()), whitening, random))
        }
        OperatorKind::Convolution => {
            let basis = taps.size() - taps.planes;
            let on_images = if settings.is_concave() { (2 * basis).min(48) } else { basis.min(32 * taps.planes) };
            let (boundary, count) = if window.is_image() { (Boundary::Mirror, on_images) } else { (Boundary::Open, 4) };
            let count = settings.atoms.unwrap_or(count);
            let filters = match settings.recipe {
                Recipe::Fast => cosine_filters(taps, count, random),
                Recipe::Paper => random_atoms(taps.size(), count, &None, random),
            };
            Dictionary::convolution(filters, taps, settings.boundary.unwrap_or(boundary))
        }
    }
}

fn dense_atoms(settings: &Settings, length: usize) -> usize {
    let wanted = settings.atoms.unwrap_or(length);
    if settings.recipe == Recipe::Fast && settings.uses(Ingredient::OverComplete) {
        wanted.max(2 * length)
    } else {
        wanted
    }
}

fn random_atoms(length: usize, count: usize, whitening: &Option<Matrix>, random: &mut Random) -> Matrix {
    let atoms = normal_matrix(length, count, random) * 0.01;
    whitening.as_ref().map_or(atoms.clone(), |whitening| multiply(whitening, &atoms))
}

/// The discrete cosine basis without its constant, spread over the frequencies, and slightly shaken
/// so that no symmetry or repeat holds the filters back. In colour, half respond to brightness alone.
fn cosine_filters(taps: Shape, count: usize, random: &mut Random) -> Matrix {
    let wave = |frequency: usize, at: usize, size: usize| {
        (std::f64::consts::PI * frequency as f64 * (at as f64 + 0.5) / size as f64).cos()
    };
    let basis = Matrix::from_fn(taps.size(), count, |tap, filter| {
        let area = taps.height * taps.width;
        let (frequency, hue) = (area - 1 - filter * (area - 1) / count, [0, 1, 0, 2][filter % 4] % taps.planes);
        wave(hue, tap / area, taps.planes)
            * wave(frequency / taps.width, tap % area / taps.width, taps.height)
            * wave(frequency % taps.width, tap % taps.width, taps.width)
    });
    let shaken = crate::data::unit_atoms(&basis)
        + normal_matrix(taps.size(), count, random) * (0.1 / (taps.size() as f64).sqrt());
    shaken * (2.0 / count as f64)
}

fn candidate_edges(settings: &Settings, examples: &Signals) -> Result<Dictionary> {
    let wanted = settings.atoms.unwrap_or(0);
    let edges = closest_pairs(examples, CANDIDATES.max((4 * wanted).div_ceil(examples.length())));
    ensure!(wanted <= edges.len(), "{} nodes have at most {} edges; ask for fewer", examples.length(), edges.len());
    Dictionary::graph(examples.length(), edges.clone(), &vec![0.05; edges.len()])
}

/// The first `count` atoms of as many bases as that takes, each from its own share of the examples, which are
/// columns. Whole bases together are a tight frame of equal norms.
pub(super) fn treelets(examples: &Matrix, count: usize) -> Matrix {
    let (length, bases) = (examples.nrows(), count.div_ceil(examples.nrows()));
    let share = |index: usize| {
        let own: Vec<usize> = (index % examples.ncols()..examples.ncols()).step_by(bases).collect();
        Vec::from(basis(gram(&examples.select_columns(&own))).data)
    };
    Matrix::from_iterator(length, count, (0..bases).flat_map(share).take(length * count))
}

/// Turns the two most alike atoms into a sum and a difference. The difference is kept, and the sum goes on.
fn basis(mut moments: Matrix) -> Matrix {
    let length = moments.nrows();
    let (mut atoms, mut sums, mut kept) = (Matrix::identity(length, length), Vec::from_iter(0..length), Vec::new());
    while let Some([a, b]) = most_alike(&moments, &sums) {
        let angle = 0.5 * (2.0 * moments[(a, b)]).atan2(moments[(a, a)] - moments[(b, b)]);
        turn(&mut atoms, [a, b], angle);
        turn(&mut moments, [a, b], angle);
        moments.transpose_mut();
        turn(&mut moments, [a, b], angle);
        sums.retain(|&atom| atom != b);
        kept.push(b);
    }
    atoms.select_columns(&[kept, sums].concat())
}

fn most_alike(moments: &Matrix, atoms: &[usize]) -> Option<[usize; 2]> {
    let likeness =
        |&[a, b]: &[usize; 2]| moments[(b, a)].powi(2) / (moments[(a, a)] * moments[(b, b)]).max(f64::MIN_POSITIVE);
    let pairs = atoms.iter().enumerate().flat_map(|(rank, &a)| atoms[rank + 1..].iter().map(move |&b| [a, b]));
    pairs.max_by(|one, other| likeness(one).total_cmp(&likeness(other)))
}

fn turn(matrix: &mut Matrix, [a, b]: [usize; 2], angle: f64) {
    let (sin, cos) = angle.sin_cos();
    for mut row in matrix.row_iter_mut() {
        (row[a], row[b]) = (cos * row[a] + sin * row[b], cos * row[b] - sin * row[a]);
    }
}

/// A bound starts by halving at a response of this many times its noise.
const THRESHOLD: f64 = 0.75;
/// The first round's bounds and the ceilings: for atoms that suit ℓ1, and summed over new filters for one plane.
const BOUNDS_AFTER_L1: [f64; 2] = [0.6, 3.0];
const TOTAL_BOUNDS: [f64; 2] = [1.3, 4.0];
/// The parameters that are logarithms move this many times as fast as the others.
const LOGARITHM_STEP: f64 = 3.0;

/// For weights in units of the noise. On images they are new and of unit norm, and otherwise they suit ℓ1.
pub(super) fn first_penalty(dictionary: &Dictionary, settings: &Settings) -> Concave {
    let (taps, count) = (dictionary.taps(), dictionary.weights().ncols());
    let norms = dictionary.channel_norms(if taps.is_some() { count } else { 1 });
    let thresholds = Vec::from_iter(norms.into_iter().map(|norm| (THRESHOLD * norm).max(1e-2)));
    let mut penalty = match taps {
        Some(taps) if taps.is_image() => {
            let bounds = TOTAL_BOUNDS.map(|total| total * taps.planes as f64 / count as f64);
            let mut penalty = Concave::initial(bounds, &thresholds, 2, Shape::image(5, 5));
            penalty.weight_function.iterations = Some(settings.iterations.unwrap_or(ITERATIONS_ON_IMAGES));
            penalty
        }
        _ => Concave::initial(BOUNDS_AFTER_L1, &thresholds, 1, Shape::series(if taps.is_some() { 9 } else { 1 })),
    };
    penalty.weight_function.rounds = settings.rounds.unwrap_or(penalty.weight_function.rounds);
    penalty
}

/// Each parameter has a second moment of its own.
pub(super) fn penalty_optimiser(penalty: &Concave) -> Optimiser {
    Optimiser::new(true, &Matrix::zeros(1, penalty.parameters.len()))
}

pub(super) fn penalty_direction(penalty: &Concave, gradient: Vec<f64>, optimiser: &mut Optimiser) -> Matrix {
    let mut direction = optimiser.direction(Matrix::from_vec(1, gradient.len(), gradient));
    direction.columns_mut(0, 2 * penalty.weight_function.channels).scale_mut(LOGARITHM_STEP);
    direction
}

/// The part of a gradient that turns the filters. Their bounds set their strength, so their norms stay at 1.
pub(super) fn turning(filters: &Matrix, mut gradient: Matrix) -> Matrix {
    for (mut slope, filter) in gradient.column_iter_mut().zip(unit_atoms(filters).column_iter()) {
        slope.axpy(-slope.dot(&filter), &filter, 1.0);
    }
    gradient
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
