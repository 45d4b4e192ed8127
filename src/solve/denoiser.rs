//! Denoising with the solver that fits the dictionary and the signals.

use std::sync::OnceLock;

use super::banded::Band;
use super::report::solve_each;
use super::scaling::{fits_f32, snap_to_constant, without_dc_offset};
use super::series::{self, SeriesSolver};
use super::stop::{DataTermKind, default_tolerance};
use super::tiles::Tiling;
use super::wavefront::Wavefront;
use super::{Estimate, Fista, Precision, Report, Solution, Status, Stop};
use crate::error::Result;
use crate::measurement::{Measurement, UNBOUNDED};
use crate::observation::{Observation, stacked};
use crate::operator::{Boundary, Dictionary, Structure};
use crate::paper::safe_step;
use crate::parallel;
use crate::problem::{AnalysisPrior, Problem};
use crate::signals::{Shape, Signals};

/// The most atoms in a tile of an image, which keeps a tile's duals to a few tens of megabytes. A wavefront stores less for
/// each atom, so its tiles may be 1.5 times as large.
const TILE_ATOMS: usize = 1 << 22;
/// The fewest pixels by which tiles overlap. At this width the tests find no seam.
const TILE_OVERLAP: usize = 20;
/// Images are tried in `f32` at this tolerance and above, and are solved again in `f64` if that stalls.
const MIN_TOLERANCE_IN_F32: f64 = 1e-4;

/// Solves `argmin ½‖y − w‖² + ‖Dᵀw‖₁`, certified by the duality gap.
///
/// Total variation on a series is solved directly, other filters on a series by a banded
/// interior-point method, and everything else by FISTA with restarts. So is each reweighting iteration of a dictionary that
/// carries a [`Concave`](crate::Concave) penalty. The exception is a concave model for images, such as the built-in ones: unless a
/// [tolerance](Self::tolerance) is set, it runs the few iterations that it was learned for, and only reports its gap.
///
/// ```
/// use cosparse::{Denoiser, Prior, Signals};
///
/// let noisy = Signals::series(vec![1.0, 4.0])?;
/// let tv = Prior::Tv.dictionary(noisy.shape())?.scaled(2.0)?;
/// assert_eq!(Denoiser::new().denoise(&tv, &noisy)?.denoised.values(), [2.5, 2.5]);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Denoiser {
    tolerance: Option<f64>,
    limit: usize,
    pub(crate) iterations: Option<usize>,
    windows: bool,
}

impl Default for Denoiser {
    fn default() -> Self {
        Self { tolerance: None, limit: 100_000, iterations: None, windows: false }
    }
}

impl Denoiser {
    /// A denoiser with the default tolerance.
    pub fn new() -> Self {
        Self::default()
    }

    /// The duality gap to reach, as a fraction of the objective. The default is 1e-6. On images it
    /// is 1e-4, or 6e-3 with more than four filters. Without one, the rounds of a concave model for images take
    /// the count of iterations that it was learned for.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// The most iterations of FISTA. The default is 100,000.
    pub fn iteration_limit(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    /// Exactly this many iterations of FISTA in each round, whatever the gap. The direct solvers take none.
    pub fn iterations(self, iterations: impl Into<Option<usize>>) -> Self {
        Self { iterations: iterations.into(), ..self }
    }

    /// Lets a dense dictionary take a series longer than its own length, in overlapping windows.
    pub fn windows(self, windows: bool) -> Self {
        Self { windows, ..self }
    }

    /// Denoises each signal. A signal that was solved in windows or tiles reports their total.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if a setting is out of range, or the dictionary does not fit the
    /// signals. A solve that does not converge is no error: see its [`Status`].
    pub fn denoise(&self, dictionary: &Dictionary, noisy: &Signals) -> Result<Solution> {
        self.denoise_with(&AnalysisPrior::of(dictionary.clone()), noisy)
    }

    fn denoise_with(&self, prior: &AnalysisPrior, noisy: &Signals) -> Result<Solution> {
        let (dictionary, shape) = (&prior.dictionary, noisy.shape());
        let (weights, penalty) = (dictionary.weights(), dictionary.penalty());
        let stop = self.stop_for(dictionary, shape);
        stop.validate()?;
        dictionary.ensure_same_planes(shape)?;
        if !dictionary.has_atoms_for(shape) {
            return Ok(Solution { denoised: noisy.clone(), reports: vec![Report::EXACT; noisy.count()] });
        }
        let fista = Fista::new().stop(stop);
        match dictionary.structure {
            Structure::Convolution { taps, boundary } if shape.is_image() || taps.is_image() => {
                self.denoise_images(prior, taps, boundary, noisy)
            }
            Structure::Convolution { boundary, .. } if weights.shape() == (2, 1) && weights.sum() == 0.0 => {
                let is_circular = boundary == Boundary::Wrap;
                solve_each(noisy, |y| series::by_taut_string(y, None, weights[0].abs(), is_circular, penalty))
            }
            Structure::Convolution { boundary: Boundary::Open, .. } => {
                series::ensure_not_too_long(dictionary, shape)?;
                let (band, tolerance) = (Band::of_filters(weights), self.tolerance_for(dictionary, shape));
                solve_each(noisy, |y| {
                    series::by_interior_point(y, None, &band, dictionary.is_centred(), tolerance, penalty)
                })
            }
            Structure::Convolution { .. } => {
                series::ensure_not_too_long(dictionary, shape)?;
                by_fista(&fista, prior, noisy)
            }
            Structure::Dense
                if self.windows && shape == Shape::series(shape.width) && shape.width > weights.nrows() =>
            {
                let window = weights.nrows();
                let fista = fista.step(safe_step(dictionary.bind(Shape::series(window))?.squared_norm()));
                let tiling = Tiling::windows(shape, window);
                let solve = |y: &[f64], windows: &[_]| by_fista(&fista, prior, &tiling.cut(y, windows));
                solve_each(noisy, |y| tiling.solve(series::WINDOWS_IN_A_BATCH, |windows| solve(y, windows)))
            }
            _ => by_fista(&fista, prior, noisy),
        }
    }

    /// Denoises images with filters, by FISTA on tiles.
    fn denoise_images(
        &self,
        prior: &AnalysisPrior,
        taps: Shape,
        boundary: Boundary,
        noisy: &Signals,
    ) -> Result<Solution> {
        let (dictionary, shape) = (&prior.dictionary, noisy.shape());
        let stop = self.stop_for(dictionary, shape);
        // The tolerance stands for the accuracy that is wanted, even where a count of iterations stops the solve.
        let tries_f32 = self.tolerance_for(dictionary, shape) >= MIN_TOLERANCE_IN_F32 && !prior.is_isotropic(shape);
        let has_network_penalty = dictionary.penalty().is_some_and(|penalty| !penalty.weight_function.is_pointwise());

        let overlap = TILE_OVERLAP.max(2 * taps.height.max(taps.width));
        let max_pixels = TILE_ATOMS / dictionary.weights().ncols().max(4);
        let tiling = if boundary == Boundary::Wrap {
            // Periodic filters tie opposite edges together, so the image is a single tile.
            series::ensure_not_too_long(dictionary, shape)?;
            Tiling::new(shape, overlap, usize::MAX)
        } else if has_network_penalty && Wavefront::takes(stop) && tries_f32 {
            Tiling::new(shape, overlap, max_pixels + max_pixels / 2).aligned_to_blocks(overlap)
        } else {
            Tiling::new(shape, overlap, max_pixels)
        };

        let shared_step = OnceLock::new();
        let solve_tile = |tile: &Signals| {
            // All tiles have one shape, and so one step size. They wait for it here, so finding it must not use other
            // threads. Extreme weights get theirs once they have been rescaled.
            let operator = dictionary.bind(tile.shape())?;
            let step = || *shared_step.get_or_init(|| safe_step(operator.squared_norm()));
            let fista = Fista { step: fits_f32(dictionary.weights().as_slice()).then(step), ..Fista::new().stop(stop) };
            if tries_f32 {
                let solution = by_fista(&fista.clone().precision(Precision::F32), prior, tile)?;
                if solution.summary().status != Status::Stalled {
                    return Ok(solution);
                }
            }
            by_fista(&fista, prior, tile)
        };
        solve_each(noisy, |y| tiling.solve(1, |tiles| solve_tile(&tiling.cut(y, tiles))))
    }

    /// Denoises direct observations that are not blank. Series may have gaps, weights, times and a box constraint. Images
    /// must be complete and of one shape.
    pub(crate) fn denoise_observations(
        &self,
        prior: &AnalysisPrior,
        observations: &[Observation],
        range: [f64; 2],
    ) -> Result<Vec<Estimate>> {
        let dictionary = &prior.dictionary;
        if observations[0].shape().is_image() || dictionary.taps().is_some_and(Shape::is_image) {
            return Ok(self.denoise_with(prior, &stacked(observations))?.into_estimates());
        }
        let any_series = Shape::series(1);
        let stop = self.stop_for(dictionary, any_series);
        stop.validate()?;
        let solver =
            SeriesSolver { stop, tolerance: self.tolerance_for(dictionary, any_series), windows: self.windows };

        // Regular series of one length go through the SIMD solver together.
        let batch_length = |index: usize| {
            let series = &observations[index];
            (series.is_regular() && dictionary.difference().is_none()).then(|| series.len())
        };
        let mut order = Vec::from_iter(0..observations.len());
        order.sort_by_key(|&index| batch_length(index));
        let batches = order.chunk_by(|&a, &b| batch_length(a).is_some() && batch_length(a) == batch_length(b));
        let solve = |batch: &[usize]| -> Result<Vec<Estimate>> {
            let Some(length) = batch_length(batch[0]) else {
                return Ok(vec![solver.solve(dictionary, &observations[batch[0]])?]);
            };
            let values = Vec::from_iter(batch.iter().map(|&index| observations[index].values())).concat();
            Ok(self.denoise_with(prior, &Signals::trusted(Shape::series(length), values))?.into_estimates())
        };
        let mut indexed = Vec::from_iter(order.iter().zip(parallel::try_map(batches, solve)?.into_iter().flatten()));
        indexed.sort_by_key(|&(&index, _)| index);
        let estimates = indexed.into_iter().map(|(_, estimate)| estimate);
        if range == UNBOUNDED {
            return Ok(estimates.collect());
        }
        parallel::try_map(estimates.zip(observations), |(free, series)| {
            solver.constrain(dictionary, series, free, range)
        })
    }

    /// As [`Self::denoise`], for series with one row of weights for all, or one for each. A series that is all gaps is taken
    /// as it stands.
    pub(crate) fn denoise_weighted(
        &self,
        dictionary: &Dictionary,
        noisy: &Signals,
        weights: Option<&Signals>,
    ) -> Result<Solution> {
        let Some(weights) = weights else { return self.denoise(dictionary, noisy) };
        let observation = |(signal, y): (usize, &[f64])| {
            let row = weights.signal(signal % weights.count());
            Observation::series(y.to_vec(), row.iter().any(|&weight| weight > 0.0).then(|| row.to_vec()), None)
        };
        let observations = Vec::from_iter(noisy.iter().enumerate().map(observation));
        let estimates = self.denoise_observations(&AnalysisPrior::of(dictionary.clone()), &observations, UNBOUNDED)?;
        Ok(Solution::of_estimates(noisy.shape(), estimates))
    }

    /// The stopping rule for denoising with this dictionary.
    fn stop_for(&self, dictionary: &Dictionary, shape: Shape) -> Stop {
        self.stop(self.tolerance_for(dictionary, shape), learned_iterations(dictionary))
    }

    /// The stopping rule: the count that was asked for, or else a model's own count if nothing was asked, or else the gap.
    pub(super) fn stop(&self, default_tolerance: f64, learned_iterations: Option<usize>) -> Stop {
        let learned = learned_iterations.filter(|&count| self.tolerance.is_none() && count <= self.limit);
        let gap = Stop::Gap { tolerance: self.tolerance.unwrap_or(default_tolerance), limit: self.limit };
        self.iterations.or(learned).map_or(gap, Stop::Count)
    }

    /// The relative gap to reach in denoising with this dictionary.
    pub(crate) fn tolerance_for(&self, dictionary: &Dictionary, shape: Shape) -> f64 {
        self.tolerance
            .unwrap_or_else(|| default_tolerance(DataTermKind::Denoising, shape, dictionary.weights().ncols()))
    }
}

/// The number of iterations in each round that a concave model for images was learned for.
pub(super) fn learned_iterations(dictionary: &Dictionary) -> Option<usize> {
    dictionary.penalty()?.weight_function.iterations
}

/// Denoises by so many iterations of FISTA in each round, in `f32` and with no certificate. A model that was learned for a
/// fixed count keeps to its own. The cost is small and known beforehand, and the result is good enough to draw.
pub(crate) fn denoise_roughly(dictionary: &Dictionary, noisy: &Signals, iterations: usize) -> Result<Solution> {
    let stop = Stop::Count(learned_iterations(dictionary).unwrap_or(iterations));
    let fista = Fista { certified: false, ..Fista::new().stop(stop).precision(Precision::F32) };
    by_fista(&fista, &AnalysisPrior::of(dictionary.clone()), noisy)
}

fn by_fista(fista: &Fista, prior: &AnalysisPrior, noisy: &Signals) -> Result<Solution> {
    let dictionary = &prior.dictionary;
    let problem = prior.problem(noisy.shape())?;
    // A dense atom that sums to zero over a whole signal need not do so over each of its slices.
    let ignores_offsets = dictionary.is_centred() && (dictionary.taps().is_some() || noisy.shape().slices() == 1);
    let solve = |noisy: &Signals| Ok(snap_to_constant(dictionary, noisy, problem.iterate(fista, noisy)?));
    if ignores_offsets { without_dc_offset(noisy.clone(), solve) } else { solve(noisy) }
}

impl Problem {
    /// Estimates each signal from its measurements: the counterpart of [`Denoiser::denoise`].
    ///
    /// Under gaps or a matrix, the gap is measured against signals within twice the largest magnitude of
    /// `ŵ` or the back-projected `y`. It bounds the objective only, and the minimiser need not be unique.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if a setting is out of range, the parts do not fit each other
    /// or the measurements, or a part of your own fails its test; [`Error::Overflow`](crate::Error::Overflow)
    /// if a result is not finite. A solve that does not converge is no error: see its [`Status`].
    pub fn solve(&self, denoiser: Denoiser, measured: &Signals) -> Result<Solution> {
        let measurement = &self.measurement;
        if let Some(dictionary) = self.to_dictionary() {
            if measurement.is_plain() {
                return denoiser.denoise(&dictionary, measured);
            }
            let is_series = measured.shape() == Shape::series(measured.length());
            if is_series && measurement.is_identity() && measurement.range == UNBOUNDED {
                self.bind(measured)?;
                return denoiser.denoise_weighted(&dictionary, measured, measurement.weights.as_ref());
            }
        }
        let tolerance = default_tolerance(DataTermKind::Denoising, measurement.signal_shape(measured.shape())?, 1);
        self.iterate(&Fista::new().stop(denoiser.stop(tolerance, None)), measured)
    }
}
