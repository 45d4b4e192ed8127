//! From Python's arguments to a job.

use cosparse::frontend::{Options, Reporter};
use cosparse::{Denoiser, Regulariser, Strength, Treatment};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use crate::convert::{Stack, choice, matrix, signals};
use crate::feedback::exception;
use crate::model::DictionaryLike;

#[derive(FromPyObject)]
pub enum RegulariserLike<'py> {
    Prior(String),
    Other(DictionaryLike<'py>),
}

impl RegulariserLike<'_> {
    pub fn regulariser(self) -> PyResult<Regulariser> {
        Ok(match self {
            Self::Prior(name) => Regulariser::Prior(name.parse().map_err(exception)?),
            Self::Other(DictionaryLike::Model(model)) => Regulariser::Model(model.0.clone()),
            Self::Other(matrix) => Regulariser::Dictionary(matrix.dictionary()?),
        })
    }
}

#[derive(FromPyObject)]
pub struct Effort {
    /// A λ, a σ and a threshold for all the signals, or for each.
    strengths: Vec<[Option<f64>; 3]>,
    automatic: bool,
    tolerance: Option<f64>,
    limit: usize,
    penalty: Option<String>,
    rounds: Option<usize>,
    iterations: Option<usize>,
}

impl Effort {
    fn settings(self) -> PyResult<(Denoiser, Vec<Strength>)> {
        let denoiser = Denoiser::new().iteration_limit(self.limit).iterations(self.iterations);
        let base = if self.automatic { Strength::new().automatic_lambda() } else { Strength::new() };
        let base = base.penalty(choice(self.penalty)?).rounds(self.rounds);
        let strength =
            |[lambda, sigma, threshold]: [Option<f64>; 3]| base.lambda(lambda).sigma(sigma).threshold(threshold);
        let strengths = self.strengths.into_iter().map(strength).collect();
        Ok((self.tolerance.map_or(denoiser, |tolerance| denoiser.tolerance(tolerance)), strengths))
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct TreatmentArguments<'py> {
    noise: String,
    outliers: bool,
    separately: bool,
    fill: bool,
    segments: bool,
    range: [f64; 2],
    volume: bool,
    image: bool,
    mask: Option<Stack<'py>>,
    kernel: Option<PyReadonlyArray2<'py, f64>>,
    boundary: Option<String>,
    fourier_mask: Option<Stack<'py>>,
    matrix: Option<PyReadonlyArray2<'py, f64>>,
    shape: Option<[usize; 2]>,
}

/// What gives the job, once the work has a voice.
pub fn job(
    regulariser: Regulariser,
    effort: Effort,
    given: TreatmentArguments<'_>,
) -> PyResult<impl FnOnce(Reporter<'_>) -> cosparse::Result<Options> + Send + use<>> {
    let TreatmentArguments { outliers, separately, fill, segments, range: [low, high], volume, image, shape, .. } =
        given;
    let assumed =
        Treatment::new().noise(given.noise.parse().map_err(exception)?).outliers(outliers).separately(separately);
    let treatment = assumed.fill(fill).segments(segments).range(low, high).volume(volume);
    let [mask, fourier_mask] = [given.mask, given.fourier_mask].map(|mask| mask.as_ref().map(signals).transpose());
    let [kernel, sensing] = [given.kernel, given.matrix].map(|grid| grid.as_ref().map(matrix).transpose());
    let (mask, fourier_mask, kernel, sensing) = (mask?, fourier_mask?, kernel?, sensing?);
    let ((denoiser, strengths), boundary) = (effort.settings()?, choice(given.boundary)?);
    Ok(move |reporter: Reporter<'_>| {
        let mut job = Options::new(Some(regulariser), denoiser, strengths, treatment);
        mask.into_iter().try_for_each(|mask| job.measurement.set_mask(mask, reporter))?;
        kernel.into_iter().try_for_each(|kernel| {
            job.measurement.set_kernel(kernel, boundary, image, job.regulariser.as_ref(), reporter)
        })?;
        fourier_mask.iter().try_for_each(|mask| job.measurement.set_fourier_mask(mask))?;
        sensing.into_iter().try_for_each(|sensing| job.measurement.set_matrix(sensing, shape, image, reporter))?;
        Ok(job)
    })
}
