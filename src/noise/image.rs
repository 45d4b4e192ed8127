//! The level of white noise on grey images, which may have gaps, hot pixels, and flat areas that were masked or clipped.

use nalgebra::{SMatrix, SVector};

use super::blocks::{Block, Slice, sample_blocks, slices};
use crate::observation::{Observation, Patch, median_weight, sample_patches};
use crate::operator::gram;
use crate::parallel;
use crate::signals::{Matrix, Shape, dot, mean, median, quantile, range};

/// The side of a patch, as in Chen, Zhu and Heng's method, and its number of pixels padded to whole vectors.
const SIDE: usize = 7;
const PADDED: usize = (SIDE * SIDE).next_multiple_of(8);
/// The number of patches that one thread takes at a time.
const PATCHES_IN_A_TASK: usize = 1024;
/// The most patches that are sampled. They overlap, so more would add little.
const MAX_PATCHES: usize = 16_000;
/// The fewest patches that estimate a covariance of 49 × 49 entries: about eight for each pixel.
const MIN_PATCHES: usize = 400;
/// A patch whose standard deviation is this many σ holds an edge, texture or a hot pixel, which would leak into every
/// eigenvalue. Noise alone never reaches it.
const TEXTURED: f64 = 2.0;

/// Whether an image is large enough to show its σ in its patches.
pub(crate) fn has_enough_patches(shape: Shape) -> bool {
    shape.height.min(shape.width) >= 32
}

/// Whether grey images with noise of this level are flat between their edges, as a drawing is. A photograph has as many
/// blocks of faint detail as blocks with an edge.
pub(crate) fn looks_like_drawing(images: &[Observation], sigma: f64) -> bool {
    /// The five lowest frequencies of a block of 8 × 8, in which even a faint edge stands out of the noise.
    const LOWEST: [usize; 5] = [1, 2, 8, 9, 16];
    let blocks = sample_blocks(images, Shape::image(8, 8), 512);
    let relative_power = |block: &Block| mean(&LOWEST.map(|frequency| block.power[frequency])) / (sigma * sigma);
    let relative_powers = Vec::from_iter(blocks.iter().map(relative_power));
    let count = |powers: std::ops::Range<f64>| relative_powers.iter().filter(|&power| powers.contains(power)).count();
    let [flat, faint, edges] = [0.0..2.5, 2.5..5.0, 5.0..f64::INFINITY].map(count);
    flat > edges && edges > 2 * faint
}

/// The standard deviation that this fraction of the blocks of grey images lie below, if they have any blocks.
pub(super) fn spread_of_blocks(images: &[Observation], fraction: f64) -> Option<f64> {
    let variances =
        Vec::from_iter(sample_blocks(images, Shape::image(8, 8), 512).iter().map(|block| mean(&block.power)));
    (!variances.is_empty()).then(|| quantile(variances, fraction).sqrt())
}

/// The median σ of the blocks of grey images whose spectrum is flat, if a third are. Texture falls off towards the highest
/// frequencies, so this is noise even where it is stronger than in the flattest areas.
pub(super) fn sigma_of_white_blocks(images: &[Observation]) -> Option<f64> {
    /// The power below the highest frequencies, over that at them. White noise exceeds it in one block of forty.
    const MAX_POWER_RATIO: f64 = 2.5;
    let blocks = sample_blocks(images, Shape::image(8, 8), 512);
    let variance_if_white = |block: &Block| {
        let high = (4..8).flat_map(|row| &block.power[8 * row + 4..8 * row + 8]).sum::<f64>();
        let low = block.power.iter().sum::<f64>() - high;
        (low / 47.0 < MAX_POWER_RATIO * high / 16.0).then_some(high / 16.0)
    };
    let variances = Vec::from_iter(blocks.iter().filter_map(variance_if_white));
    (3 * variances.len() > blocks.len()).then(|| quantile(variances, 0.5).sqrt())
}

/// An estimate of σ in grey images, lowered by up to half as far as even their flattest blocks vary far more than that.
///
/// Noise is then never seen alone, so the estimate is only an upper bound. Denoising gains little on such texture, but too
/// high a σ would smooth it.
pub(super) fn lowered_without_flat_areas(images: &[Observation], sigma: f64) -> f64 {
    /// The spread of the flattest tenth of the blocks, in units of σ, up to which the estimate stands.
    const MAX_SPREAD: f64 = 1.65;
    spread_of_blocks(images, 0.1).map_or(sigma, |spread| sigma * (MAX_SPREAD * sigma / spread).clamp(0.5, 1.0))
}

/// An estimate of correlated noise in grey images, lowered as far as their fine detail is skewed towards black.
///
/// Sand and foliage can be as even as noise, but have small shadows, and no detector's noise is skewed that way. On the PolyU
/// photographs this skewness is above −0.04.
pub(super) fn lowered_if_skewed(images: &[Observation], sigma: f64) -> f64 {
    const SIDE: usize = 8;
    /// The estimate stands at the first skewness, and falls to this fraction at the second.
    const SKEWNESS: [f64; 2] = [-0.09, -0.15];
    const LOWEST_FRACTION: f64 = 0.25;
    /// A block whose spread is this many σ holds an edge.
    const MAX_SPREAD: f64 = 5.0;
    let blocks = sample_blocks(images, Shape::image(SIDE, SIDE), 2048);
    let [_, white] = range(blocks.iter().flat_map(|block| block.values.iter().copied()));
    let skewness = |Block { values, mean: level, .. }: &Block| {
        // Taking out the means of the rows and the columns takes out straight edges and lines.
        let of_row = Vec::from_iter(values.chunks(SIDE).map(mean));
        let of_column =
            Vec::from_iter((0..SIDE).map(|column| values[column..].iter().step_by(SIDE).sum::<f64>() / SIDE as f64));
        let detail = |index: usize| values[index] - of_row[index / SIDE] - of_column[index % SIDE] + level;
        let moment =
            |power: i32| (0..values.len()).map(|index| detail(index).powi(power)).sum::<f64>() / values.len() as f64;
        moment(3) / moment(2).powf(1.5)
    };
    // Clipping at white skews any noise, and a curved edge any block.
    let unclipped =
        blocks.iter().filter(|block| !block.values.contains(&white) && mean(&block.power).sqrt() < MAX_SPREAD * sigma);
    let skewnesses = Vec::from_iter(unclipped.map(skewness).filter(|skewness| skewness.is_finite()));
    if skewnesses.is_empty() {
        return sigma;
    }
    // The skewness of one block of Gaussian noise has a standard deviation of about a quarter.
    let least_skewness = mean(&skewnesses) + 0.25 / (skewnesses.len() as f64).sqrt();
    let doubt = ((least_skewness - SKEWNESS[0]) / (SKEWNESS[1] - SKEWNESS[0])).clamp(0.0, 1.0);
    sigma * (1.0 - doubt * (1.0 - LOWEST_FRACTION))
}

/// A patch less its mean.
struct CentredPatch {
    values: [f64; PADDED],
    variance: f64,
    has_flat_line: bool,
}

impl CentredPatch {
    /// The patch is scaled to have the noise of samples of weight 1. It is `None` if it has a gap.
    fn new(patch: &Patch, slice: &Slice<'_>, shape: Shape) -> Option<Self> {
        let inverse_weights = |weights| patch.lines(shape, weights).flatten().map(|weight| weight.recip()).sum::<f64>();
        let relative_sigma =
            slice.weights.map_or(1.0, |weights| (inverse_weights(weights) / (SIDE * SIDE) as f64).sqrt());
        if relative_sigma.is_infinite() {
            return None;
        }
        let mut pixels = [0.0; SIDE * SIDE];
        pixels
            .chunks_exact_mut(SIDE)
            .zip(patch.lines(shape, slice.values))
            .for_each(|(row, line)| row.copy_from_slice(line));
        let patch_mean = mean(&pixels);
        let mut values = [0.0; PADDED];
        values.iter_mut().zip(pixels).for_each(|(value, pixel)| *value = (pixel - patch_mean) / relative_sigma);
        Some(Self {
            values,
            variance: dot(&values, &values) / pixels.len() as f64,
            has_flat_line: has_flat_line(&pixels),
        })
    }
}

/// σ from the principal components of patches, after the flat and the textured ones have been left out.
pub(super) fn sigma_from_patches(images: &[Observation]) -> f64 {
    let (shape, slices) = (images[0].shape().slice(), slices(images));
    let sampled = sample_patches(&vec![shape; slices.len()], Shape::image(SIDE, SIDE), MAX_PATCHES);
    let centre = |patch: &Patch| CentredPatch::new(patch, &slices[patch.signal], shape);
    let complete =
        parallel::map(sampled.chunks(PATCHES_IN_A_TASK), |patches| Vec::from_iter(patches.iter().filter_map(centre)));
    let mut kept = Vec::from_iter(complete.iter().flatten());
    if kept.len() < MIN_PATCHES.min(sampled.len()) {
        return sigma_from_blocks(images);
    }

    let mut sigma = sigma_from_covariance(&kept);
    let keep_only = |kept: &mut Vec<&CentredPatch>, sigma: &mut f64, is_kept: &dyn Fn(&CentredPatch) -> bool| {
        let fewer = Vec::from_iter(kept.iter().copied().filter(|patch| is_kept(patch)));
        if (MIN_PATCHES.max(sampled.len() / 20)..kept.len()).contains(&fewer.len()) {
            *sigma = sigma_from_covariance(&fewer);
            *kept = fewer;
        }
    };
    // A line of equal pixels marks saturation, unless the noise is below one grey level, where rounding makes them too.
    let mut steps =
        kept.iter().flat_map(|patch| patch.values[..SIDE * SIDE].windows(2)).map(|pair| (pair[1] - pair[0]).abs());
    let noise_exceeds_quantisation = steps.any(|step| 1e-9 * sigma < step && step < sigma);
    if noise_exceeds_quantisation {
        keep_only(&mut kept, &mut sigma, &|patch| !patch.has_flat_line);
    }
    // Patches that vary far more than the noise are textured. They are dropped until a pass removes at most 1%.
    let mut noise_level = sigma.min(median(kept.iter().map(|patch| patch.variance).collect()).sqrt());
    loop {
        let before = kept.len();
        keep_only(&mut kept, &mut sigma, &|patch| patch.variance <= (TEXTURED * noise_level).powi(2));
        if 100 * kept.len() >= 99 * before {
            return sigma;
        }
        noise_level = sigma;
    }
}

/// Whether five pixels in a row or in a column are equal.
fn has_flat_line(patch: &[f64]) -> bool {
    let is_flat = |first: usize, stride: usize| (1..5).all(|step| patch[first + step * stride] == patch[first]);
    (0..SIDE).any(|line| (0..3).any(|start| is_flat(line * SIDE + start, 1) || is_flat(start * SIDE + line, SIDE)))
}

/// An image's patches lie near a subspace, so the smallest eigenvalues of their covariance are those of the noise. They
/// are the largest set whose mean is no more than its median (Chen, Zhu and Heng 2015, "An efficient statistical method
/// for image noise level estimation").
fn sigma_from_covariance(patches: &[&CentredPatch]) -> f64 {
    let outer_products = |patches: &[&CentredPatch]| {
        let columns = |few: &[&CentredPatch]| Vec::from_iter(few.iter().map(|patch| patch.values)).into_flattened();
        patches.chunks(128).map(|few| gram(&Matrix::from_vec(PADDED, few.len(), columns(few)))).sum::<Matrix>()
    };
    let sum: Matrix = parallel::map(patches.chunks(PATCHES_IN_A_TASK), outer_products).into_iter().sum();
    let covariance = (sum / patches.len() as f64).resize(SIDE * SIDE, SIDE * SIDE, 0.0);
    let mut eigenvalues: Vec<f64> = covariance.symmetric_eigenvalues().data.into();
    eigenvalues.sort_unstable_by(f64::total_cmp);
    // The smallest eigenvalue belongs to the mean that was taken out.
    let mut noise = &eigenvalues[1..];
    while mean(noise) > noise[noise.len() / 2] {
        noise = &noise[..noise.len() - 1];
    }
    mean(noise).max(0.0).sqrt()
}

/// σ where gaps leave no whole patches, from the residual of a quadratic fit to the known pixels of small blocks.
///
/// The smoothest tenth of the blocks count. Each is ranked by its neighbours, so that none is picked for its own luck.
pub(super) fn sigma_from_blocks(images: &[Observation]) -> f64 {
    /// The mean number of known pixels in a block, which is a little over twice the six terms of the fit.
    const KNOWN_IN_A_BLOCK: f64 = 14.0;
    let Shape { height, width, .. } = images[0].shape();
    let known = images.iter().map(|image| image.known().count()).sum::<usize>().max(1);
    let side = (KNOWN_IN_A_BLOCK * (images.len() * images[0].len()) as f64 / known as f64).sqrt().ceil() as usize;
    let (down, across) = ((height / side).max(1), (width / side).max(1));

    let mut ranked = Vec::new();
    for Slice { values, weights, .. } in slices(images) {
        let block_variance = |block: usize| {
            let mut points = Vec::new();
            for (row, column) in
                (0..side.min(height)).flat_map(|row| (0..side.min(width)).map(move |column| (row, column)))
            {
                let index = (block / across * side + row) * width + block % across * side + column;
                if weights.is_none_or(|weights| weights[index] > 0.0) {
                    points.push([row as f64 / side as f64, column as f64 / side as f64, values[index]]);
                }
            }
            residual_variance(&points)
        };
        let variances = Vec::from_iter((0..down * across).map(block_variance));
        for (block, variance) in variances.iter().enumerate() {
            let Some(variance) = *variance else { continue };
            let neighbours = [block.wrapping_sub(1), block + 1, block.wrapping_sub(across), block + across];
            let around = Vec::from_iter(neighbours.iter().filter_map(|&neighbour| *variances.get(neighbour)?));
            ranked.push((if around.len() < 3 { f64::MAX } else { mean(&around) }, variance));
        }
    }
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    ranked.truncate((ranked.len() / 10).max(32));
    if ranked.is_empty() {
        return 0.0;
    }
    (median(ranked.into_iter().map(|(_, variance)| variance).collect()) * median_weight(images)).sqrt()
}

/// The variance about a quadratic through the points `[row, column, value]`, scaled so that its median is that of the
/// noise. It is `None` for too few points, and for a block that is exactly flat, which was masked or clipped.
fn residual_variance(points: &[[f64; 3]]) -> Option<f64> {
    let degrees_of_freedom = points.len().checked_sub(6).filter(|&count| count >= 3)? as f64;
    let terms = |&[y, x, value]: &[f64; 3]| (SVector::from([1.0, y, x, y * y, x * y, x * x]), value - points[0][2]);
    let mut normal_matrix = SMatrix::<f64, 6, 6>::identity() * 1e-10;
    let mut right_side = SVector::<f64, 6>::zeros();
    for (terms, value) in points.iter().map(terms) {
        normal_matrix += terms * terms.transpose();
        right_side += terms * value;
    }
    let fit = normal_matrix.cholesky()?.solve(&right_side);
    let squares: f64 = points.iter().map(terms).map(|(terms, value)| (value - terms.dot(&fit)).powi(2)).sum();
    // The last factor is Wilson and Hilferty's approximation of the median of χ².
    (squares > 0.0).then(|| squares / degrees_of_freedom / (1.0 - 2.0 / (9.0 * degrees_of_freedom)).powi(3))
}
