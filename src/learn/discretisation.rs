//! Learning the kernels of a [`Discretisation`] of total variation, which the experiments use as a baseline.

use super::Settings;
use super::descent::Optimiser;
use super::recipe::discretisation_stage;
use crate::data::{Split, TrainingData};
use crate::error::{Error, Result};
use crate::random::{Purpose, normal_matrix, stream};
use crate::signals::{Matrix, is_usable};
use crate::solve::discretisation::{Discretisation, TAPS};

/// Each pair of kernels starts by interpolating to one of these points, in rows and columns from a pixel's centre. The
/// first three are Condat's (2017, SIAM J. Imaging Sci. 10).
const POINTS: [[f64; 2]; 8] =
    [[0.0, 0.0], [0.0, 0.5], [0.5, 0.0], [0.5, 0.5], [0.25, 0.25], [-0.25, 0.25], [0.25, -0.25], [-0.25, -0.25]];

/// Learns up to eight pairs of kernels by Adam, and returns them in the data's units. Of the settings, the seed, steps,
/// iterations, batch and step size apply.
pub(crate) fn learn_discretisation(settings: &Settings, data: &TrainingData, pairs: usize) -> Result<Matrix> {
    let split = Split::new(data, data.smallest_shape(), settings.seed)?;
    let stage = discretisation_stage(settings, data.sigma);
    // A small perturbation breaks the symmetries that would hold the kernels back.
    let mut kernels = Matrix::from_fn(TAPS, 2 * pairs, bilinear_tap)
        + normal_matrix(TAPS, 2 * pairs, &mut stream(settings.seed, Purpose::Dictionary, 0)) * 0.02;
    equalise_sums(&mut kernels);
    let mut optimiser = Optimiser::adam(&kernels);
    for step in 0..stage.steps {
        let batch = split.batch(stage.batch, &mut stream(settings.seed, Purpose::Batch, step));
        let clean = batch.clean.ok_or_else(|| Error::Unsupported("a discretisation needs clean images".into()))?;
        let [noisy, clean] = [batch.noisy, clean].map(|images| images.map(|value| value / data.sigma));
        let (_, mut gradient) =
            Discretisation::new(&kernels, noisy.shape()).differentiate(&noisy, &clean, stage.stop.limit());
        equalise_sums(&mut gradient);
        kernels -= optimiser.direction(gradient) * stage.step_size_at(step);
        if !kernels.iter().copied().all(is_usable) {
            return Err(Error::Overflow);
        }
        equalise_sums(&mut kernels);
    }
    Ok(kernels / data.sigma)
}

/// Returns a tap of the kernel that interpolates bilinearly from the edges half a pixel to either side of the centre.
fn bilinear_tap(tap: usize, kernel: usize) -> f64 {
    let point = POINTS[kernel / 2];
    let hat = |distance: f64| (1.0 - distance.abs()).max(0.0);
    hat((tap / 2) as f64 - 1.0 - point[kernel % 2]) * hat((tap % 2) as f64 - 0.5 - point[1 - kernel % 2])
}

/// Gives all kernels the same sum, which makes the discretisation consistent with the continuous total variation.
fn equalise_sums(kernels: &mut Matrix) {
    let mean = kernels.mean();
    for mut kernel in kernels.column_iter_mut() {
        kernel.add_scalar_mut(mean - kernel.mean());
    }
}
