//! Measures of how near a learned dictionary, a learned graph or a restored image is to the truth.

use std::collections::HashSet;

use crate::error::{Result, ensure};
use crate::operator::multiply;
use crate::signals::{Matrix, Shape, Signals, dot, mean};

/// A true atom counts as recovered if its partner's absolute cosine exceeds this, which is an angle of 18°.
const MIN_RECOVERED_COSINE: f64 = 0.95;
/// The side and the standard deviation of SSIM's Gaussian window are those of Wang et al. (2004).
const SSIM_WINDOW_SIDE: usize = 11;
const SSIM_WINDOW_SIGMA: f64 = 1.5;

/// How well learned atoms match true ones, paired one to one on their absolute cosine.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Recovery {
    /// The number of true atoms whose partner has a cosine above 0.95.
    pub atoms_recovered: usize,
    /// The mean cosine of the true atoms. An atom without a partner counts as 0.
    pub mean_cosine: f64,
}

impl Recovery {
    /// Compares two matrices that have an atom in each column.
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
        let cosines = multiply(&unit_atoms(learned).transpose(), &unit_atoms(truth)).abs();
        let (true_atoms, partners) =
            lsap::solve(truth.ncols(), learned.ncols(), cosines.data.as_vec(), true).unwrap_or_default();
        let matched = Vec::from_iter(partners.into_iter().zip(true_atoms).map(|pair| cosines[pair]));
        let atoms_recovered = matched.iter().filter(|&&cosine| cosine > MIN_RECOVERED_COSINE).count();
        Ok(Self { atoms_recovered, mean_cosine: matched.iter().sum::<f64>() / truth.ncols() as f64 })
    }
}

/// Scales each column to unit norm. A column of zeros stays as it is.
pub(crate) fn unit_atoms(atoms: &Matrix) -> Matrix {
    let mut units = atoms.clone();
    for mut atom in units.column_iter_mut() {
        atom.try_normalize_mut(0.0);
    }
    units
}

/// Returns the F1 score of the edges found, which is the harmonic mean of precision and recall.
pub(crate) fn edge_f1(found: &[[usize; 2]], truth: &[[usize; 2]]) -> f64 {
    let unordered = |edges: &[[usize; 2]]| edges.iter().map(|&[a, b]| [a.min(b), a.max(b)]).collect::<HashSet<_>>();
    2.0 * unordered(found).intersection(&unordered(truth)).count() as f64 / (found.len() + truth.len()) as f64
}

/// Returns the peak signal-to-noise ratio in dB, for values that span `peak`.
///
/// # Errors
/// The errors are those of [`Signals::loss`].
pub fn psnr(estimate: &Signals, clean: &Signals, peak: f64) -> Result<f64> {
    Ok(10.0 * (peak * peak * clean.length() as f64 / (2.0 * estimate.loss(clean)?)).log10())
}

/// Returns the mean structural similarity of images (Wang et al. 2004). Its Gaussian window has 11 × 11 pixels and a
/// standard deviation of 1.5, and is placed wherever it fits whole.
///
/// # Errors
/// The errors are those of [`Signals::loss`], and complex images are refused.
pub fn ssim(estimate: &Signals, clean: &Signals, peak: f64) -> Result<f64> {
    estimate.ensure_paired(clean)?;
    ensure!(!clean.shape().is_complex, "the structural similarity is that of real images; give their magnitudes");
    let blur = |images: &Signals| Vec::from_iter(images.slices().flat_map(|plane| local_means(plane, images.shape())));
    let [x, y] = [estimate, clean].map(blur);
    let [xx, yy, xy] =
        [(estimate, estimate), (clean, clean), (estimate, clean)].map(|(a, b)| blur(&a.zip_map(b, |a, b| a * b)));
    let [c1, c2] = [0.01, 0.03].map(|k| (k * peak).powi(2));
    let similarity = |i: usize| {
        let (cross, squares) = (x[i] * y[i], x[i] * x[i] + y[i] * y[i]);
        (2.0 * cross + c1) * (2.0 * (xy[i] - cross) + c2) / ((squares + c1) * (xx[i] + yy[i] - squares + c2))
    };
    Ok(mean(&Vec::from_iter((0..x.len()).map(similarity))))
}

/// Filters an image with SSIM's window, first along the rows and then along the columns.
fn local_means(image: &[f64], shape: Shape) -> Vec<f64> {
    let [vertical, horizontal] = [shape.height, shape.width].map(|side| {
        let size = side.min(SSIM_WINDOW_SIDE);
        let offsets = (0..size).map(|tap| tap as f64 - (size - 1) as f64 / 2.0);
        let taps = Vec::from_iter(offsets.map(|offset| (-offset.powi(2) / (2.0 * SSIM_WINDOW_SIGMA.powi(2))).exp()));
        Vec::from_iter(taps.iter().map(|tap| tap / taps.iter().sum::<f64>()))
    });
    let filter_row = |row: &[f64]| Vec::from_iter(row.windows(horizontal.len()).map(|part| dot(part, &horizontal)));
    let rows = Vec::from_iter(image.chunks_exact(shape.width).map(filter_row));
    let filter_column =
        |rows: &[Vec<f64>], column: usize| rows.iter().zip(&vertical).map(|(row, tap)| tap * row[column]).sum::<f64>();
    rows.windows(vertical.len()).flat_map(|rows| (0..rows[0].len()).map(move |x| filter_column(rows, x))).collect()
}
