//! Denoising with whichever solver fits the dictionary and the signal.

use rayon::prelude::*;

use super::tiles::{Cover, solve_in_pieces};
use super::{Fista, Precision, Report, Solution, Stop, banded, safe_step, total_variation};
use crate::error::{Result, ensure};
use crate::operator::{Boundary, Dictionary, Structure};
use crate::signals::{Shape, Signals, mean};

/// The most atoms in a tile of an image, and the pixels that it shares with its neighbours.
const TILE_ATOMS: usize = 1 << 22;
const TILE_OVERLAP: usize = 20;
/// The most atoms of a signal that must be solved whole.
const MOST_ATOMS: usize = 1 << 26;

/// Solves `argmin ½‖y − w‖² + ‖Dᵀw‖₁`, certified by the duality gap.
///
/// Total variation on a series is solved directly, other filters on a series by a banded
/// interior-point method, and everything else by FISTA with restarts.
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
    windows: bool,
}

impl Default for Denoiser {
    fn default() -> Self {
        Self { tolerance: None, limit: 100_000, windows: false }
    }
}

impl Denoiser {
    /// A denoiser with the default tolerance.
    pub fn new() -> Self {
        Self::default()
    }

    /// The duality gap to reach, as a share of the objective. The default is 1e-6. On images it
    /// is 1e-4, or 6e-3 with more than four filters.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// The most iterations of FISTA. The default is 100,000.
    pub fn iteration_limit(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    /// Lets a dense dictionary take a series longer than its own length, in overlapping windows.
    pub fn windows(self, windows: bool) -> Self {
        Self { windows, ..self }
    }

    /// Denoises each signal. A signal that was solved in windows or tiles reports their total.
    pub fn denoise(&self, dictionary: &Dictionary, noisy: &Signals) -> Result<Solution> {
        let (shape, weights) = (noisy.shape(), dictionary.weights());
        let tolerance = self.tolerance.unwrap_or(default_tolerance(dictionary, shape));
        let stop = Stop::Gap { tolerance, limit: self.limit };
        stop.validate()?;
        if !dictionary.has_atoms_for(shape) {
            return Ok(Solution { denoised: noisy.clone(), reports: vec![Report::EXACT; noisy.count()] });
        }
        let fista = Fista::new().stop(stop);
        match dictionary.structure {
            Structure::Convolution { taps, boundary } if shape.is_image() || taps.is_image() => {
                let precision = if tolerance >= 1e-4 { Precision::F32 } else { Precision::F64 };
                in_tiles(fista.precision(precision), dictionary, noisy, taps, boundary)
            }
            Structure::Convolution { boundary, .. } if weights.shape() == (2, 1) && weights.sum() == 0.0 => {
                one_by_one(noisy, |y, output| {
                    Ok(total_variation::solve(y, weights[0].abs(), boundary == Boundary::Wrap, output))
                })
            }
            Structure::Convolution { boundary, .. } => {
                ensure_solvable_whole(dictionary, shape)?;
                levelled(dictionary, noisy, |noisy| match boundary {
                    Boundary::Open => one_by_one(noisy, |y, output| Ok(banded::solve(y, weights, tolerance, output))),
                    _ => fista.solve(dictionary, noisy),
                })
            }
            Structure::Dense if self.windows && !shape.is_image() && shape.width > weights.nrows() => {
                in_windows(fista, dictionary, noisy)
            }
            _ => levelled(dictionary, noisy, |noisy| fista.solve(dictionary, noisy)),
        }
    }
}

/// The gap of an image falls slowly, long after the image has stopped changing. With many filters,
/// most of it lies in duals that hardly move the image at all.
fn default_tolerance(dictionary: &Dictionary, shape: Shape) -> f64 {
    match (shape.is_image(), dictionary.weights().ncols()) {
        (false, _) => 1e-6,
        (true, ..=4) => 1e-4,
        (true, _) => 6e-3,
    }
}

fn ensure_solvable_whole(dictionary: &Dictionary, shape: Shape) -> Result<()> {
    let most = MOST_ATOMS / dictionary.weights().ncols();
    ensure!(
        shape.size() <= most,
        "these filters take at most {most} samples in one signal, not {}; split it",
        shape.size()
    );
    Ok(())
}

/// Solves each signal on its own. `solve` appends its solution to the vector.
fn one_by_one(noisy: &Signals, solve: impl Fn(&[f64], &mut Vec<f64>) -> Result<Report> + Sync) -> Result<Solution> {
    let solve_run = |run: &[f64]| -> Result<(Vec<f64>, Vec<Report>)> {
        let mut denoised = Vec::with_capacity(run.len());
        let reports = run.chunks_exact(noisy.length()).map(|y| solve(y, &mut denoised)).collect::<Result<_>>()?;
        Ok((denoised, reports))
    };
    let runs = noisy.values().par_chunks(noisy.length() * (4096 / noisy.length()).max(1)).map(solve_run);
    let mut runs = runs.collect::<Result<Vec<_>>>()?.into_iter();
    let (mut denoised, mut reports) = runs.next().unwrap_or_default();
    for (more_denoised, more_reports) in runs {
        denoised.extend(more_denoised);
        reports.extend(more_reports);
    }
    Ok(Solution { denoised: Signals::trusted(noisy.shape(), denoised), reports })
}

/// Takes out each signal's mean where the dictionary ignores it, so that it costs no accuracy.
fn levelled(
    dictionary: &Dictionary,
    noisy: &Signals,
    solve: impl FnOnce(&Signals) -> Result<Solution>,
) -> Result<Solution> {
    if !dictionary.is_centred() {
        return solve(noisy);
    }
    // A constant signal is its own mean exactly, whatever a sum would round to.
    let level = |y: &[f64]| if y.iter().all(|&value| value == y[0]) { y[0] } else { mean(y) };
    let levels: Vec<f64> = noisy.iter().map(level).collect();
    let solution = solve(&noisy.shifted(levels.iter().map(|level| -level)))?;
    Ok(Solution { denoised: solution.denoised.shifted(levels), ..solution })
}

fn in_windows(fista: Fista, dictionary: &Dictionary, noisy: &Signals) -> Result<Solution> {
    let (length, window) = (noisy.length(), dictionary.weights().nrows());
    let count = (length - window).div_ceil((window / 4).max(1)) + 1;
    let covers = [Cover::split(1, 1, 1), Cover::new(length, count, window, window.div_ceil(2))];
    let fista = fista.step(safe_step(dictionary.operator(Shape::series(window))?.squared_norm()));
    let solve = |windows: &Signals| levelled(dictionary, windows, |windows| fista.solve(dictionary, windows));
    one_by_one(noisy, |y, output| solve_in_pieces(y, &covers, 64, solve, output))
}

fn in_tiles(
    fista: Fista,
    dictionary: &Dictionary,
    noisy: &Signals,
    taps: Shape,
    boundary: Boundary,
) -> Result<Solution> {
    let Shape { height, width } = noisy.shape();
    let overlap = TILE_OVERLAP.max(2 * taps.height.max(taps.width));
    let most_pixels = (TILE_ATOMS / dictionary.weights().ncols().max(4)).max(16 * overlap * overlap);
    let (mut down, mut across) = (1, 1);
    if boundary == Boundary::Wrap {
        ensure_solvable_whole(dictionary, noisy.shape())?;
    } else {
        // Ties split both ways, so that an image and its transpose are cut alike.
        while (height / down + overlap) * (width / across + overlap) > most_pixels {
            let (tall, wide) = (height / down >= width / across, width / across >= height / down);
            (down, across) = (down + usize::from(tall), across + usize::from(wide));
        }
    }
    let covers = [Cover::split(height, down, overlap), Cover::split(width, across, overlap)];
    let solve = |tile: &Signals| {
        levelled(dictionary, tile, |tile| {
            // Single precision needs values near 1.
            let unit = crate::signals::largest_magnitude(tile.values()).max(1e-30).log2().round().exp2();
            let solution = fista.solve(&dictionary.scaled(1.0 / unit)?, &tile.map(|value| value / unit))?;
            let rescale = |report: &Report| Report {
                gap: report.gap * unit * unit,
                objective: report.objective * unit * unit,
                ..*report
            };
            Ok(Solution {
                denoised: solution.denoised.map(|value| value * unit),
                reports: solution.reports.iter().map(rescale).collect(),
            })
        })
    };
    one_by_one(noisy, |y, output| solve_in_pieces(y, &covers, 1, solve, output))
}
