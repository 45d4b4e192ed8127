//! The level of the noise on images, which may have gaps (NaN), hot pixels, and flat areas that were masked or clipped.

use nalgebra::{SMatrix, SVector};

use super::excerpts::patch_starts;
use crate::operator::gram;
use crate::parallel;
use crate::signals::{Matrix, Shape, Signals, dot, mean, median};

const SIDE: usize = 7;
const PADDED: usize = (SIDE * SIDE).next_multiple_of(8);
/// The patches that one thread takes at a time.
const SHARE: usize = 1024;
/// They overlap, so more would add little.
const MOST_PATCHES: usize = 16_000;
/// Fewer patches than this say little of their covariance.
const FEWEST_PATCHES: usize = 400;
/// A patch that varies by this many σ holds an edge, texture or a hot pixel, which would leak into every eigenvalue.
/// Noise alone never does.
const BUSY: f64 = 2.0;

/// Less its mean, and padded to whole vectors.
struct Patch {
    values: [f64; PADDED],
    variance: f64,
    has_flat_place: bool,
}

impl Patch {
    fn new(given: &[f64]) -> Self {
        let (level, mut values) = (mean(given), [0.0; PADDED]);
        values.iter_mut().zip(given).for_each(|(value, given)| *value = given - level);
        Self { values, variance: dot(&values, &values) / given.len() as f64, has_flat_place: has_flat_place(given) }
    }
}

pub(super) fn from_patches(noisy: &Signals) -> f64 {
    let starts = patch_starts(noisy, Shape::image(SIDE, SIDE), MOST_PATCHES);
    let patch = |&start: &usize| {
        let mut values = [0.0; SIDE * SIDE];
        for (row, line) in values.chunks_exact_mut(SIDE).enumerate() {
            line.copy_from_slice(&noisy.values()[start + row * noisy.shape().width..][..SIDE]);
        }
        Patch::new(&values)
    };
    let all = parallel::map(starts.chunks(SHARE), |starts| Vec::from_iter(starts.iter().map(patch)));
    let mut kept = Vec::from_iter(all.iter().flatten().filter(|patch| !patch.variance.is_nan()));
    if kept.len() < FEWEST_PATCHES.min(starts.len()) {
        return from_blocks(noisy);
    }
    let mut sigma = from_covariance(&kept);
    let narrow = |kept: &mut Vec<&Patch>, sigma: &mut f64, is_fit: &dyn Fn(&Patch) -> bool| {
        let fit = Vec::from_iter(kept.iter().copied().filter(|patch| is_fit(patch)));
        if (FEWEST_PATCHES.max(starts.len() / 20)..kept.len()).contains(&fit.len()) {
            (*sigma, *kept) = (from_covariance(&fit), fit);
        }
    };
    // Under noise of less than a level, rounding makes flat places too.
    let mut steps =
        kept.iter().flat_map(|patch| patch.values[..SIDE * SIDE].windows(2)).map(|pair| (pair[1] - pair[0]).abs());
    if steps.any(|step| 1e-9 * sigma < step && step < sigma) {
        narrow(&mut kept, &mut sigma, &|patch| !patch.has_flat_place);
    }
    let mut usual = sigma.min(median(kept.iter().map(|patch| patch.variance).collect()).sqrt());
    loop {
        let before = kept.len();
        narrow(&mut kept, &mut sigma, &|patch| patch.variance <= (BUSY * usual).powi(2));
        if 100 * kept.len() >= 99 * before {
            return sigma;
        }
        usual = sigma;
    }
}

/// Whether five pixels in a line are equal.
fn has_flat_place(patch: &[f64]) -> bool {
    let is_flat = |first: usize, stride: usize| (1..5).all(|step| patch[first + step * stride] == patch[first]);
    (0..SIDE).any(|line| (0..3).any(|at| is_flat(line * SIDE + at, 1) || is_flat(at * SIDE + line, SIDE)))
}

/// An image's patches lie near a subspace, so the smallest eigenvalues of their covariance are the
/// noise's. They are the largest set whose mean is no more than its median (Chen, Zhu and Heng 2015).
fn from_covariance(patches: &[&Patch]) -> f64 {
    let products = |patches: &[&Patch]| {
        let columns = |few: &[&Patch]| Vec::from_iter(few.iter().map(|patch| patch.values)).into_flattened();
        patches.chunks(128).map(|few| gram(&Matrix::from_vec(PADDED, few.len(), columns(few)))).sum::<Matrix>()
    };
    let covariance = parallel::map(patches.chunks(SHARE), products).into_iter().sum::<Matrix>() / patches.len() as f64;
    let mut variances: Vec<f64> = covariance.resize(SIDE * SIDE, SIDE * SIDE, 0.0).symmetric_eigenvalues().data.into();
    variances.sort_unstable_by(f64::total_cmp);
    // The first belongs to the mean that was taken out.
    let mut noise = &variances[1..];
    while mean(noise) > noise[noise.len() / 2] {
        noise = &noise[..noise.len() - 1];
    }
    mean(noise).max(0.0).sqrt()
}

/// Where gaps leave no whole patches: what a parabola leaves of the known pixels of small blocks. The smoothest tenth
/// count, as judged by their neighbours, so that no block is picked for its own luck.
pub(super) fn from_blocks(noisy: &Signals) -> f64 {
    let Shape { height, width, .. } = noisy.shape();
    let known = noisy.values().iter().filter(|value| !value.is_nan()).count().max(1);
    let side = (14.0 * noisy.values().len() as f64 / known as f64).sqrt().ceil() as usize;
    let (down, across, mut judged) = ((height / side).max(1), (width / side).max(1), Vec::new());
    for plane in noisy.slices() {
        let block = |at: usize| {
            let places = (0..side.min(height)).flat_map(|row| (0..side.min(width)).map(move |column| (row, column)));
            let value = |row, column| plane[(at / across * side + row) * width + at % across * side + column];
            roughness(
                places.map(|(row, column)| [row as f64 / side as f64, column as f64 / side as f64, value(row, column)]),
            )
        };
        let blocks = Vec::from_iter((0..down * across).map(block));
        for (at, own) in blocks.iter().enumerate().filter_map(|(at, own)| Some((at, (*own)?))) {
            let near = [at.wrapping_sub(1), at + 1, at.wrapping_sub(across), at + across];
            let near = Vec::from_iter(near.iter().filter_map(|&at| *blocks.get(at)?));
            judged.push((if near.len() < 3 { f64::MAX } else { mean(&near) }, own));
        }
    }
    judged.sort_by(|a, b| a.0.total_cmp(&b.0));
    judged.truncate((judged.len() / 10).max(32));
    if judged.is_empty() { 0.0 } else { median(judged.into_iter().map(|(_, own)| own).collect()).sqrt() }
}

/// The variance about a parabola through points `[row, column, value]`, scaled so that its median is that of the noise.
fn roughness(points: impl Iterator<Item = [f64; 3]>) -> Option<f64> {
    let points = Vec::from_iter(points.filter(|point| !point[2].is_nan()));
    let freedom = points.len().checked_sub(6).filter(|&freedom| freedom >= 3)? as f64;
    let terms = |&[y, x, value]: &[f64; 3]| (SVector::from([1.0, y, x, y * y, x * y, x * x]), value - points[0][2]);
    let (mut normal, mut right) = (SMatrix::<f64, 6, 6>::identity() * 1e-10, SVector::<f64, 6>::zeros());
    for (terms, value) in points.iter().map(terms) {
        (normal, right) = (normal + terms * terms.transpose(), right + terms * value);
    }
    let fit = normal.cholesky()?.solve(&right);
    let squares: f64 = points.iter().map(terms).map(|(terms, value)| (value - terms.dot(&fit)).powi(2)).sum();
    // Wilson and Hilferty's median of χ². A block that is exactly flat was masked or clipped.
    (squares > 0.0).then(|| squares / freedom / (1.0 - 2.0 / (9.0 * freedom)).powi(3))
}
