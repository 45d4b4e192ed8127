//! Small blocks of images or series with their spectra, in which noise and detail lie in different places.

use std::f64::consts::PI;

use crate::observation::{Observation, Patch, sample_patches};
use crate::signals::{Matrix, Shape, mean};

/// One two-dimensional slice of an observation.
pub(super) struct Slice<'a> {
    pub shape: Shape,
    pub values: &'a [f64],
    pub weights: Option<&'a [f64]>,
}

pub(super) fn slices(observations: &[Observation]) -> Vec<Slice<'_>> {
    let mut slices = Vec::new();
    for observation in observations {
        for (index, values) in observation.measured.slices().enumerate() {
            let weights = observation.weights.as_ref().map(|weights| &weights[index * values.len()..][..values.len()]);
            slices.push(Slice { shape: observation.shape().slice(), values, weights });
        }
    }
    slices
}

pub(super) struct Block {
    /// The values, row by row.
    pub values: Vec<f64>,
    pub mean: f64,
    /// The squares of the coefficients of the orthonormal DCT-II, by vertical and then horizontal frequency, as they would be
    /// for samples of weight 1. That of the mean is 0. White noise gives each of the others an expected value of σ².
    pub power: Vec<f64>,
}

/// Up to `count` blocks of this shape, spread over all the slices. Those with a gap are left out, and so are those that are
/// exactly flat, which were masked, clipped or idle.
pub(super) fn sample_blocks(observations: &[Observation], size: Shape, count: usize) -> Vec<Block> {
    let mut slices = slices(observations);
    slices.retain(|slice| slice.shape.within(size) == size);
    let [down, across] = [size.height, size.width].map(dct_matrix);
    let down = down.transpose();
    let block = |patch: &Patch| {
        let slice = &slices[patch.signal];
        let cut = |values| Vec::from_iter(patch.lines(slice.shape, values)).concat();
        let inverse_weight = |weights| mean(&Vec::from_iter(cut(weights).iter().map(|weight| weight.recip())));
        let (values, inverse_weight) = (cut(slice.values), slice.weights.map_or(1.0, inverse_weight));
        if inverse_weight.is_infinite() || values.iter().all(|&value| value == values[0]) {
            return None;
        }
        let mean = mean(&values);
        // A matrix is stored by columns, so this one is the block's transpose.
        let centred = Matrix::from_iterator(size.width, size.height, values.iter().map(|value| value - mean));
        let power = (&across * centred * &down).iter().map(|entry| entry * entry / inverse_weight).collect();
        Some(Block { values, mean, power })
    };
    let shapes = Vec::from_iter(slices.iter().map(|slice| slice.shape));
    sample_patches(&shapes, size, count).iter().filter_map(block).collect()
}

/// The matrix of the orthonormal DCT-II, with a row for each frequency.
fn dct_matrix(side: usize) -> Matrix {
    Matrix::from_fn(side, side, |frequency, position| {
        let scale = (if frequency == 0 { 1.0 } else { 2.0 } / side as f64).sqrt();
        scale * (PI * frequency as f64 * (position as f64 + 0.5) / side as f64).cos()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cosine_has_all_its_energy_at_its_own_frequencies() {
        let wave = |frequency: f64, position: usize| (PI * frequency * (position as f64 + 0.5) / 8.0).cos();
        let values = (0..64).map(|index| 7.0 + wave(2.0, index / 8) * wave(5.0, index % 8)).collect();
        let shape = Shape::image(8, 8);
        let Block { mean, power, .. } = &sample_blocks(&[Observation::new(shape, values, None)], shape, 9)[0];
        assert!((mean - 7.0).abs() < 1e-12 && (power[2 * 8 + 5] - 16.0).abs() < 1e-12);
        assert!((power.iter().sum::<f64>() - 16.0).abs() < 1e-12);
    }
}
