//! Learning the kernels of a [`Discretisation`], by the same loop as everything else.

use std::ops::ControlFlow;

use super::Settings;
use super::descent::{Course, Optimiser, Subject, repeat};
use super::recipe::{Stage, stages_for_kernels};
use crate::data::{Split, TrainingData};
use crate::error::{Error, Result};
use crate::gradient::Gradient;
use crate::random::{Purpose, normal_matrix, stream};
use crate::signals::Matrix;
use crate::solve::Solution;
use crate::solve::discretisation::{Discretisation, TAPS};

/// Where each pair of kernels starts by interpolating to, in rows and columns from a pixel's centre. The first three
/// are Condat's (2017, SIAM J. Imaging Sci. 10).
const POINTS: [[f64; 2]; 8] =
    [[0.0, 0.0], [0.0, 0.5], [0.5, 0.0], [0.5, 0.5], [0.25, 0.25], [-0.25, 0.25], [0.25, -0.25], [-0.25, -0.25]];

/// Up to eight pairs of kernels, in the data's units. The seed, steps, iterations, batch and step size apply.
pub(crate) fn learn_discretisation(settings: &Settings, data: &TrainingData, pairs: usize) -> Result<Matrix> {
    let (split, sigma) = (Split::new(data, data.smallest_shape(), settings.seed)?, data.sigma);
    let subject = Kernels { settings, split, stages: stages_for_kernels(settings, sigma), sigma };
    // Slightly shaken, so that no symmetry holds the kernels back.
    let mut start = Matrix::from_fn(TAPS, 2 * pairs, interpolation)
        + normal_matrix(TAPS, 2 * pairs, &mut stream(settings.seed, Purpose::Dictionary, 0)) * 0.02;
    subject.project(&mut start, false);
    let mut course = Course::new(start);
    repeat(|| {
        course.advance(&subject)?;
        Ok(if course.is_finished(&subject) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    Ok(course.best_point() / sigma)
}

/// Bilinear, from the edges that lie half a pixel to either side.
fn interpolation(tap: usize, kernel: usize) -> f64 {
    let (point, hat) = (POINTS[kernel / 2], |distance: f64| (1.0 - distance.abs()).max(0.0));
    hat((tap / 2) as f64 - 1.0 - point[kernel % 2]) * hat((tap % 2) as f64 - 0.5 - point[1 - kernel % 2])
}

struct Kernels<'a> {
    settings: &'a Settings,
    split: Split<'a>,
    stages: Vec<Stage>,
    sigma: f64,
}

impl Subject for Kernels<'_> {
    /// For noise of level 1.
    type Iterate = Matrix;

    fn settings(&self) -> &Settings {
        self.settings
    }

    fn stages(&self) -> &[Stage] {
        &self.stages
    }

    fn optimiser(&self, kernels: &Matrix) -> Optimiser {
        Optimiser::new(true, kernels)
    }

    fn gradient(&self, kernels: &Matrix, stage: usize, step: usize, _: &mut Vec<f64>) -> Result<Gradient> {
        let Stage { batch, stop, .. } = self.stages[stage];
        let sample = self.split.batch(batch, &mut stream(self.settings.seed, Purpose::Batch, step));
        let clean = sample.clean.ok_or_else(|| Error::Unsupported("a discretisation needs clean images".into()))?;
        let [noisy, clean] = [sample.noisy, clean].map(|images| images.map(|value| value / self.sigma));
        let (denoised, weights) =
            Discretisation::new(kernels, noisy.shape()).differentiate(&noisy, &clean, stop.limit());
        let (loss, solution) = (denoised.loss(&clean)?, Solution { denoised, reports: Vec::new() });
        Ok(Gradient { loss, weights, parameters: Vec::new(), solution })
    }

    fn direction(&self, _: &Matrix, _: usize, mut gradient: Gradient, optimiser: &mut Optimiser) -> Matrix {
        self.project(&mut gradient.weights, false);
        optimiser.direction(gradient.weights)
    }

    fn unknowns(kernels: &mut Matrix) -> impl Iterator<Item = &mut f64> {
        kernels.iter_mut()
    }

    /// Kernels of one sum make it consistent with the continuous total variation.
    fn project(&self, kernels: &mut Matrix, _: bool) {
        let level = kernels.mean();
        kernels.column_iter_mut().for_each(|mut kernel| kernel.add_scalar_mut(level - kernel.mean()));
    }

    fn monitoring_loss(&self, _: &Matrix, _: bool) -> Option<Result<f64>> {
        None
    }
}
