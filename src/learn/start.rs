//! The dictionary that training starts from.

use super::statistics::closest_pairs;
use super::{Ingredient, Recipe, Settings};
use crate::error::{Result, ensure};
use crate::operator::{Boundary, Dictionary, OperatorKind, multiply};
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
