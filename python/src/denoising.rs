//! Denoising, and choosing its strength.

use cosparse::{Denoiser, Fitted, Regulariser, Segment, Strength, Treatment, apply};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{Flat, Stack, choice, flat, signals};
use crate::feedback::exception;
use crate::model::DictionaryLike;
use crate::sheet::SheetLike;
use crate::worker::run_aloud;

#[derive(FromPyObject)]
pub enum RegulariserLike<'py> {
    Prior(String),
    Other(DictionaryLike<'py>),
}

impl RegulariserLike<'_> {
    fn regulariser(self) -> PyResult<Regulariser> {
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
pub struct TreatmentArguments {
    noise: String,
    outliers: bool,
    separately: bool,
    fill: bool,
    segments: bool,
}

/// A series' λ, σ, expected error and threshold; the places of its outliers in its line; and for each segment the places of its
/// ends, its samples, and its level, slope and curvature.
type Findings = ([Option<f64>; 4], Vec<usize>, Vec<([usize; 3], [f64; 3])>);

#[pyfunction]
pub fn fit<'py>(
    py: Python<'py>,
    sheet: SheetLike<'py>,
    regulariser: RegulariserLike<'py>,
    effort: Effort,
    treatment: TreatmentArguments,
) -> PyResult<(Flat<'py>, Vec<Findings>)> {
    let (regulariser, sheet, (denoiser, strengths)) = (regulariser.regulariser()?, sheet.sheet()?, effort.settings()?);
    let TreatmentArguments { noise, outliers, separately, fill, segments } = treatment;
    let assumed = Treatment::new().noise(noise.parse().map_err(exception)?).outliers(outliers).separately(separately);
    let treatment = assumed.fill(fill).segments(segments);
    let found = run_aloud(py, move |_, voice| {
        apply::denoise_sheet(&regulariser, denoiser, sheet, &strengths, treatment, voice)
    })?;
    let findings = |(series, fitted): (usize, &Fitted)| {
        let (place, unit) = (|sample: usize| found.collection.locate(series, sample).1, found.time_unit());
        let segment = |piece: &Segment| {
            (
                [place(piece.first), place(piece.last), piece.samples],
                [piece.level, piece.slope * unit, piece.curvature * unit * unit],
            )
        };
        let Strength { lambda, sigma, expected_error, threshold, .. } = fitted.strength;
        let outliers = fitted.outliers.iter().copied().map(place).collect();
        ([lambda, sigma, expected_error, threshold], outliers, fitted.segments.iter().map(segment).collect())
    };
    let findings = found.fits.iter().enumerate().map(findings).collect();
    Ok((found.into_values().into_pyarray(py), findings))
}

/// For images.
#[pyfunction]
pub fn denoise<'py>(
    py: Python<'py>,
    noisy: Stack<'py>,
    regulariser: RegulariserLike<'py>,
    effort: Effort,
) -> PyResult<Flat<'py>> {
    let (regulariser, noisy) = (regulariser.regulariser()?, signals(&noisy)?);
    let (denoiser, strengths) = effort.settings()?;
    Ok(flat(py, run_aloud(py, move |_, voice| apply::denoise(&regulariser, denoiser, &noisy, &strengths, voice))?))
}

#[pyfunction]
pub fn choose_lambda<'py>(
    py: Python<'py>,
    noisy: Stack<'py>,
    regulariser: RegulariserLike<'py>,
    sigma: Option<f64>,
) -> PyResult<[Option<f64>; 3]> {
    let (regulariser, noisy) = (regulariser.regulariser()?, signals(&noisy)?);
    let given = Strength::new().automatic_lambda().sigma(sigma);
    let used = run_aloud(py, move |_, voice| apply::strength_for(&regulariser, &noisy, given, voice))?;
    Ok([used.lambda, used.sigma, used.expected_error])
}
