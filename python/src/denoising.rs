//! Denoising, restoring and choosing λ: from Python's `Options` to the crate's, and from the results back to Python.

use cosparse::frontend::{self, Interface, Options, Reporter};
use cosparse::{Denoiser, Prior, Regulariser, Segment, Shape, Strength, Treatment};
use numpy::{IntoPyArray, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::convert::{
    FlatArray, MatrixLike, SignalsLike, exception, flat_array, parse, parse_optional, to_matrix, to_signals,
};
use crate::model::DictionaryLike;
use crate::tables::SeriesTableLike;
use crate::worker::{report, run};

#[derive(FromPyObject)]
pub enum RegulariserLike<'py> {
    Prior(String),
    Other(DictionaryLike<'py>),
}

impl RegulariserLike<'_> {
    fn regulariser(&self) -> PyResult<Regulariser> {
        Ok(match self {
            Self::Prior(name) => Regulariser::Prior(parse(name)?),
            Self::Other(dictionary) => dictionary.regulariser()?,
        })
    }
}

/// A λ, a σ and a threshold: one set for all the signals, or one for each.
type StrengthsLike = Vec<[Option<f64>; 3]>;

#[derive(FromPyObject)]
pub struct OptionsLike<'py> {
    regulariser: Option<RegulariserLike<'py>>,
    image: bool,
    colour: bool,
    automatic_lambda: bool,
    penalty: Option<String>,
    rounds: Option<usize>,
    tolerance: Option<f64>,
    max_iterations: usize,
    iterations: Option<usize>,
    noise: Option<String>,
    gain: Option<f64>,
    offset: Option<f64>,
    correlation: Option<f64>,
    period: Option<f64>,
    missing_codes: bool,
    for_one_lambda: bool,
    weight_map: Option<SignalsLike<'py>>,
    outliers: bool,
    separately: bool,
    fill: bool,
    segments: bool,
    range: [f64; 2],
    volume: bool,
    mask: Option<SignalsLike<'py>>,
    kernel: Option<MatrixLike<'py>>,
    boundary: Option<String>,
    fourier_mask: Option<SignalsLike<'py>>,
    matrix: Option<MatrixLike<'py>>,
    shape: Option<[usize; 2]>,
}

impl OptionsLike<'_> {
    fn options(&self, py: Python<'_>, strengths: StrengthsLike) -> PyResult<Options> {
        let Self { outliers, separately, fill, segments, range: [low, high], volume, .. } = *self;
        let denoiser = Denoiser::new().iteration_limit(self.max_iterations).iterations(self.iterations);
        let denoiser = self.tolerance.map_or(denoiser, |tolerance| denoiser.tolerance(tolerance));
        let common = if self.automatic_lambda { Strength::new().automatic_lambda() } else { Strength::new() };
        let common = common.penalty(parse_optional(&self.penalty)?).rounds(self.rounds);
        let common = common.gain(self.gain).offset(self.offset).correlation(self.correlation);
        let strengths = strengths.into_iter();
        let strengths =
            strengths.map(|[lambda, sigma, threshold]| common.lambda(lambda).sigma(sigma).threshold(threshold));
        let treatment = Treatment::new().noise(parse_optional(&self.noise)?).outliers(outliers).separately(separately);
        let treatment = treatment.fill(fill).segments(segments).range(low, high).volume(volume);
        let treatment = treatment.period(self.period).missing_codes(self.missing_codes);
        let regulariser = self.regulariser.as_ref().map_or(Ok(Regulariser::Automatic), RegulariserLike::regulariser)?;
        let mut options = Options::new(regulariser, denoiser, strengths.collect(), treatment);
        if self.for_one_lambda {
            options = options.for_one_lambda();
        }
        let (added, diagnostics) =
            Reporter::collect(Interface::Python, |reporter| self.add_measurement(&mut options, reporter));
        report(py, diagnostics).and(added).map(|()| options)
    }

    fn add_measurement(&self, options: &mut Options, reporter: Reporter<'_>) -> PyResult<()> {
        let Options { measurement, regulariser, .. } = options;
        if let Some(mask) = &self.mask {
            measurement.set_mask(to_signals(mask, false)?, reporter).map_err(exception)?;
        }
        if let Some(weights) = &self.weight_map {
            measurement.set_weight_map(to_signals(weights, false)?).map_err(exception)?;
        }
        if let Some(kernel) = &self.kernel {
            let kernel = to_matrix(kernel)?;
            let boundary = parse_optional(&self.boundary)?;
            measurement.set_kernel(kernel, boundary, self.image, regulariser, reporter).map_err(exception)?;
        }
        if let Some(mask) = &self.fourier_mask {
            measurement.set_fourier_mask(&to_signals(mask, false)?).map_err(exception)?;
        }
        if let Some(matrix) = &self.matrix {
            measurement.set_matrix(to_matrix(matrix)?, self.shape, self.image, reporter).map_err(exception)?;
        }
        Ok(())
    }
}

/// What was found for one series, as a dictionary. Its indices count the samples of the series' row of the table.
#[derive(IntoPyObject)]
pub struct SeriesResult {
    lam: Option<f64>,
    sigma: Option<f64>,
    expected_error: Option<f64>,
    threshold: Option<f64>,
    gain: Option<f64>,
    offset: Option<f64>,
    correlation: Option<f64>,
    prior: Option<&'static str>,
    outliers: Vec<usize>,
    /// The fields of Python's `Segment` from `start` on, with indices for its ends.
    segments: Vec<(usize, usize, usize, f64, f64, f64)>,
}

/// Denoises or restores series. Returns the values in the table's layout, and the result of each series.
#[pyfunction]
pub fn run_table<'py>(
    py: Python<'py>,
    table: SeriesTableLike<'py>,
    options: OptionsLike<'py>,
    strengths: StrengthsLike,
) -> PyResult<(FlatArray<'py>, Vec<SeriesResult>)> {
    let table = table.series_table()?;
    let options = options.options(py, strengths)?;
    let fit = run(py, move |_, reporter| options.run_table(table, reporter, &|_| {}))?;
    let unit = fit.time_unit();
    let mut results = Vec::new();
    for (series, fitted) in fit.fits.iter().enumerate() {
        let index = |sample: usize| fit.set.index_in_variable(series, sample);
        let segment_fields = |&Segment { first, last, samples, level, slope, curvature, .. }| {
            (index(first), index(last), samples, level, slope * unit, curvature * unit * unit)
        };
        let Strength { lambda: lam, sigma, expected_error, threshold, gain, offset, correlation, .. } = fitted.strength;
        let prior = fitted.prior.map(Prior::name);
        let outliers = fitted.outliers.iter().copied().map(index).collect();
        let segments = fitted.segments.iter().map(segment_fields).collect();
        results.push(SeriesResult {
            lam,
            sigma,
            expected_error,
            threshold,
            gain,
            offset,
            correlation,
            prior,
            outliers,
            segments,
        });
    }
    Ok((fit.into_values().into_pyarray(py), results))
}

/// Denoises or restores images, or the measurements of a Fourier mask or a matrix. Returns the results, and the height
/// and width of one.
#[pyfunction]
pub fn run_array<'py>(
    py: Python<'py>,
    measured: SignalsLike<'py>,
    options: OptionsLike<'py>,
    strengths: StrengthsLike,
) -> PyResult<(FlatArray<'py>, [usize; 2])> {
    let shape_of = if options.colour { Shape::colour } else { Shape::image };
    let shape = shape_of(measured.shape()[1], measured.shape()[2]);
    let measured = frontend::signals_with_gaps(shape, measured.as_slice()?.to_vec()).map_err(exception)?;
    let options = options.options(py, strengths)?;
    let signals = run(py, move |_, reporter| options.run_array(measured, reporter, &|_| {}))?.signals;
    let Shape { height, width, .. } = signals.shape();
    Ok((flat_array(py, signals), [height, width]))
}

/// Returns the fields of Python's `Choice`, in order.
#[pyfunction]
pub fn choose_lambda<'py>(
    py: Python<'py>,
    noisy: SignalsLike<'py>,
    regulariser: RegulariserLike<'py>,
    sigma: Option<f64>,
) -> PyResult<[Option<f64>; 3]> {
    let regulariser = regulariser.regulariser()?;
    let noisy = to_signals(&noisy, false)?;
    let given = Strength::new().automatic_lambda().sigma(sigma);
    let used = run(py, move |_, reporter| frontend::strength_for(&regulariser, noisy, given, reporter))?;
    Ok([used.lambda, used.sigma, used.expected_error])
}
