//! Denoising and restoring, and choosing the strength.

use cosparse::{Fitted, Segment, Shape, Strength, frontend};
use numpy::{IntoPyArray, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::convert::{Flat, Stack, flat, signals};
use crate::feedback::exception;
use crate::job::{Effort, RegulariserLike, TreatmentArguments, job};
use crate::tables::SheetLike;
use crate::worker::run_with_diagnostics;

/// A series' λ, σ, expected error and threshold; the places of its outliers in its line; and for each segment the places of its
/// ends, its samples, and its level, slope and curvature.
type Findings = ([Option<f64>; 4], Vec<usize>, Vec<([usize; 3], [f64; 3])>);

#[pyfunction]
pub fn fit<'py>(
    py: Python<'py>,
    sheet: SheetLike<'py>,
    regulariser: RegulariserLike<'py>,
    effort: Effort,
    treatment: TreatmentArguments<'py>,
) -> PyResult<(Flat<'py>, Vec<Findings>)> {
    let (regulariser, sheet) = (regulariser.regulariser()?, sheet.sheet()?);
    let job = job(regulariser, effort, treatment)?;
    let found = run_with_diagnostics(py, move |_, reporter| job(reporter)?.run_table(sheet, reporter, &|_| {}))?;
    let findings = |(series, fitted): (usize, &Fitted)| {
        let (place, unit) = (|sample: usize| found.set.index_in_variable(series, sample), found.time_unit());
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

/// For images, and for the measurements of a Fourier mask or a matrix. Gives the results, and the sides of one.
#[pyfunction]
pub fn treat<'py>(
    py: Python<'py>,
    measured: Stack<'py>,
    regulariser: RegulariserLike<'py>,
    effort: Effort,
    treatment: TreatmentArguments<'py>,
) -> PyResult<(Flat<'py>, [usize; 2])> {
    let shape = Shape::image(measured.shape()[1], measured.shape()[2]);
    let measured = frontend::signals_with_gaps(shape, measured.as_slice()?.to_vec()).map_err(exception)?;
    let job = job(regulariser.regulariser()?, effort, treatment)?;
    let found =
        run_with_diagnostics(py, move |_, reporter| job(reporter)?.run_array(measured, reporter, &|_| {}))?.signals;
    let Shape { height, width, .. } = found.shape();
    Ok((flat(py, found), [height, width]))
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
    let used =
        run_with_diagnostics(py, move |_, reporter| frontend::strength_for(&regulariser, noisy, given, reporter))?;
    Ok([used.lambda, used.sigma, used.expected_error])
}
