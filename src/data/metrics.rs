//! How near a result is to the truth.

use std::collections::HashSet;

use crate::error::{Result, ensure};
use crate::operator::multiply;
use crate::signals::{Matrix, Shape, Signals, dot, mean};

/// How well learned atoms match true ones, paired one to one on their absolute cosine.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Recovery {
    /// The true atoms whose partner has a cosine above 0.95.
    pub atoms_recovered: usize,
    /// The mean over true atoms. One without a partner counts as 0.
    pub mean_cosine: f64,
}

impl Recovery {
    /// Scores two matrices with one atom a column.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if either is empty, or their atoms differ in length.
    pub fn new(learned: &Matrix, truth: &Matrix) -> Result<Self> {
        ensure!(
            learned.nrows() == truth.nrows() && !learned.is_empty() && !truth.is_empty(),
            "atoms of {} and of {} samples cannot be compared; give dictionaries for the same length",
            learned.nrows(),
            truth.nrows()
        );
        let cosines: Vec<f64> = assign(learned, truth).into_iter().map(|(_, cosine)| cosine.abs()).collect();
        let atoms_recovered = cosines.iter().filter(|&&cosine| cosine > 0.95).count();
        Ok(Self { atoms_recovered, mean_cosine: cosines.iter().sum::<f64>() / truth.ncols() as f64 })
    }
}

pub(crate) fn unit_atoms(atoms: &Matrix) -> Matrix {
    let mut units = atoms.clone();
    for mut atom in units.column_iter_mut() {
        atom.try_normalize_mut(0.0);
    }
    units
}

/// The learned atoms that have a partner, in their partners' order, with the signed cosine.
fn assign(learned: &Matrix, truth: &Matrix) -> Vec<(usize, f64)> {
    let cosines = multiply(&unit_atoms(learned).transpose(), &unit_atoms(truth));
    let scores = cosines.iter().map(|cosine| cosine.abs()).collect();
    let (true_atoms, partners) = lsap::solve(truth.ncols(), learned.ncols(), &scores, true).unwrap_or_default();
    true_atoms.into_iter().zip(partners).map(|(true_atom, partner)| (partner, cosines[(partner, true_atom)])).collect()
}

/// The harmonic mean of precision and recall.
pub(crate) fn edge_f1(found: &[[usize; 2]], truth: &[[usize; 2]]) -> f64 {
    let unordered = |edges: &[[usize; 2]]| edges.iter().map(|&[a, b]| [a.min(b), a.max(b)]).collect::<HashSet<_>>();
    2.0 * unordered(found).intersection(&unordered(truth)).count() as f64 / (found.len() + truth.len()) as f64
}

/// The peak signal-to-noise ratio in dB, for values that span `peak`.
///
/// # Errors
/// As [`Signals::loss`].
pub fn psnr(estimate: &Signals, clean: &Signals, peak: f64) -> Result<f64> {
    Ok(10.0 * (peak * peak * clean.length() as f64 / (2.0 * estimate.loss(clean)?)).log10())
}

/// The mean structural similarity of images (Wang et al. 2004), with their Gaussian window of
/// 11 × 11 pixels and width 1.5, over the places where it fits.
///
/// # Errors
/// As [`Signals::loss`], and for complex images.
pub fn ssim(estimate: &Signals, clean: &Signals, peak: f64) -> Result<f64> {
    estimate.ensure_paired(clean)?;
    ensure!(!clean.shape().is_complex, "the structural similarity is that of real images; give their magnitudes");
    let blur =
        |images: &Signals| images.slices().flat_map(|plane| gaussian_blur(plane, images.shape())).collect::<Vec<f64>>();
    let product = |a: &Signals, b: &Signals| blur(&a.zip_map(b, |a, b| a * b));
    let (x, y, xx, yy, xy) =
        (blur(estimate), blur(clean), product(estimate, estimate), product(clean, clean), product(estimate, clean));
    let (c1, c2) = ((0.01 * peak).powi(2), (0.03 * peak).powi(2));
    let local = |i: usize| {
        let (cross, squares) = (x[i] * y[i], x[i] * x[i] + y[i] * y[i]);
        (2.0 * cross + c1) * (2.0 * (xy[i] - cross) + c2) / ((squares + c1) * (xx[i] + yy[i] - squares + c2))
    };
    Ok(mean(&(0..x.len()).map(local).collect::<Vec<_>>()))
}

fn gaussian_blur(image: &[f64], shape: Shape) -> Vec<f64> {
    let window = |side: usize| {
        let size = side.min(11);
        let bell: Vec<f64> =
            (0..size).map(|tap| (-(tap as f64 - (size - 1) as f64 / 2.0).powi(2) / 4.5).exp()).collect();
        bell.iter().map(|value| value / bell.iter().sum::<f64>()).collect::<Vec<f64>>()
    };
    let (down, across) = (window(shape.height), window(shape.width));
    let rows: Vec<Vec<f64>> = image
        .chunks_exact(shape.width)
        .map(|row| row.windows(across.len()).map(|part| dot(part, &across)).collect())
        .collect();
    let column_sum = |rows: &[Vec<f64>], column: usize| {
        rows.iter().zip(&down).map(|(row, weight)| weight * row[column]).sum::<f64>()
    };
    rows.windows(down.len()).flat_map(|rows| (0..rows[0].len()).map(move |column| column_sum(rows, column))).collect()
}
