//! Choosing the solver that fits the problem.

use std::sync::OnceLock;

use super::banded::Band;
use super::direct::{by_interior_point, by_taut_string};
use super::level::{flattened, levelled};
use super::pieces::{in_tiles, in_windows};
use super::solution::one_by_one;
use super::unit::is_ordinary;
use super::wavefront::Wavefront;
use super::{Fista, Precision, Report, Solution, Status, Stop, safe_step};
use crate::error::{Result, ensure};
use crate::operator::{Boundary, Dictionary, Structure};
use crate::problem::Problem;
use crate::signals::{Shape, Signals};

/// The most atoms of a signal that must be solved whole.
const MOST_ATOMS: usize = 1 << 26;
/// Images are tried in `f32` at this tolerance and above, and solved in `f64` if that stalls.
const LEAST_FOR_F32: f64 = 1e-4;
/// Under a measurement, a series of this many samples, or an image of this many atoms, is cheap to solve tightly.
const SMALL: usize = 4096;

/// Solves `argmin ½‖y − w‖² + ‖Dᵀw‖₁`, certified by the duality gap.
///
/// Total variation on a series is solved directly, other filters on a series by a banded
/// interior-point method, and everything else by FISTA with restarts. So is each round of a dictionary that
/// carries a [`Concave`](crate::Concave) penalty.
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
    pub(super) tolerance: Option<f64>,
    pub(super) limit: usize,
    pub(crate) iterations: Option<usize>,
    pub(super) windows: bool,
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

    /// The duality gap to reach, as a share of the objective. The default is 1e-6. On images it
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
    /// signals. A solve that falls short is no error: see its [`Status`].
    pub fn denoise(&self, dictionary: &Dictionary, noisy: &Signals) -> Result<Solution> {
        let (shape, weights, penalty) = (noisy.shape(), dictionary.weights(), dictionary.penalty());
        let (tolerance, stop) = (self.tolerance_for(dictionary, shape), self.stop_for(dictionary, shape));
        stop.validate()?;
        dictionary.ensure_same_planes(shape)?;
        if !dictionary.has_atoms_for(shape) {
            return Ok(Solution { denoised: noisy.clone(), reports: vec![Report::EXACT; noisy.count()] });
        }
        let fista = Fista::new().stop(stop);
        let by_fista = |fista: &Fista, noisy: &Signals| {
            levelled(dictionary, noisy, |noisy| Ok(flattened(dictionary, noisy, fista.solve(dictionary, noisy)?)))
        };
        match dictionary.structure {
            Structure::Convolution { taps, boundary } if shape.is_image() || taps.is_image() => {
                if boundary == Boundary::Wrap {
                    ensure_solvable_whole(dictionary, shape)?;
                }
                let shared_step = OnceLock::new();
                let has_network = penalty.is_some_and(|penalty| !penalty.weight_function.is_local());
                let in_wavefronts = has_network && Wavefront::takes(stop) && tolerance >= LEAST_FOR_F32;
                in_tiles(noisy, taps, weights.ncols(), boundary, in_wavefronts, |tile| {
                    // All tiles have one shape. They wait here, so finding the step must not use other threads.
                    // Extreme weights have none until they are brought into range.
                    let operator = dictionary.bind(tile.shape())?;
                    let step = || *shared_step.get_or_init(|| safe_step(operator.squared_norm()));
                    let fista = Fista { step: is_ordinary(weights.as_slice()).then(step), ..fista.clone() };
                    if tolerance >= LEAST_FOR_F32 {
                        let solution = by_fista(&fista.clone().precision(Precision::F32), tile)?;
                        if solution.summary().status != Status::Stalled {
                            return Ok(solution);
                        }
                    }
                    by_fista(&fista, tile)
                })
            }
            Structure::Convolution { boundary, .. } if weights.shape() == (2, 1) && weights.sum() == 0.0 => {
                let difference = (weights[0].abs(), boundary == Boundary::Wrap);
                one_by_one(noisy, |y, output| Ok(by_taut_string(y, None, difference, penalty)?.append_to(output)))
            }
            Structure::Convolution { boundary, .. } => {
                ensure_solvable_whole(dictionary, shape)?;
                if boundary != Boundary::Open {
                    return by_fista(&fista, noisy);
                }
                let band = Band::of_filters(weights);
                levelled(dictionary, noisy, |noisy| {
                    one_by_one(noisy, |y, output| {
                        Ok(by_interior_point(y, None, &band, tolerance, penalty).append_to(output))
                    })
                })
            }
            Structure::Dense if self.windows && !shape.is_image() && shape.width > weights.nrows() => {
                let window = weights.nrows();
                let fista = fista.step(safe_step(dictionary.bind(Shape::series(window))?.squared_norm()));
                in_windows(noisy, window, |windows| by_fista(&fista, windows))
            }
            _ => by_fista(&fista, noisy),
        }
    }

    /// As [`Self::denoise`] on images, for the penalty of [`Problem::grouped`].
    pub(crate) fn denoise_grouped(&self, filters: &Dictionary, noisy: &Signals) -> Result<Solution> {
        let Structure::Convolution { taps, boundary } = filters.structure else { return self.denoise(filters, noisy) };
        let stop = self.stop_for(filters, noisy.shape());
        in_tiles(noisy, taps, filters.weights().ncols(), boundary, false, |tile| {
            let problem = Problem::grouped(filters, tile.shape())?;
            let solver = Fista::new().stop(stop);
            levelled(filters, tile, |tile| Ok(flattened(filters, tile, problem.iterate(&solver, tile)?)))
        })
    }

    pub(crate) fn stop_for(&self, dictionary: &Dictionary, shape: Shape) -> Stop {
        let learned = dictionary.penalty().and_then(|penalty| penalty.weight_function.iterations);
        let count = self.iterations.or(learned.filter(|&count| self.tolerance.is_none() && count <= self.limit));
        count.map_or(Stop::Gap { tolerance: self.tolerance_for(dictionary, shape), limit: self.limit }, Stop::Count)
    }

    /// `count` is that of a model whose rounds have one. Under a measurement, the gap gives the misfit no credit for its
    /// curvature, and so lies far above the true excess.
    pub(crate) fn stop_under_measurement(
        &self,
        shape: Shape,
        filters: usize,
        count: Option<usize>,
        is_denoising: bool,
    ) -> Stop {
        let count = self.iterations.or(count.filter(|&count| self.tolerance.is_none() && count <= self.limit));
        let tolerance = self.tolerance.unwrap_or(match (shape.is_image(), filters, is_denoising) {
            (false, ..) => {
                if shape.size() <= SMALL {
                    1e-6
                } else {
                    1e-4
                }
            }
            _ if shape.size() * filters <= SMALL => 1e-5,
            (_, ..=4, true) => 1e-3,
            (_, ..=4, false) | (_, _, true) => 2e-2,
            _ => 1e-1,
        });
        count.map_or(Stop::Gap { tolerance, limit: self.limit }, Stop::Count)
    }

    /// The gap of an image falls slowly, long after the image has stopped changing. With many filters,
    /// most of it lies in duals that hardly move the image at all.
    pub(crate) fn tolerance_for(&self, dictionary: &Dictionary, shape: Shape) -> f64 {
        self.tolerance.unwrap_or(match (shape.is_image(), dictionary.weights().ncols()) {
            (false, _) => 1e-6,
            (true, ..=4) => 1e-4,
            (true, _) => 6e-3,
        })
    }
}

pub(super) fn ensure_solvable_whole(dictionary: &Dictionary, shape: Shape) -> Result<()> {
    let most = MOST_ATOMS / dictionary.weights().ncols();
    ensure!(
        shape.size() <= most,
        "these filters take at most {most} samples in one signal, not {}; split it",
        shape.size()
    );
    Ok(())
}
