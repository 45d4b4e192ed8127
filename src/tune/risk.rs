//! The strength at which Stein's risk estimate is least, for any problem.

use std::ops::RangeInclusive;

use super::disturbance::Disturbance;
use super::excerpts::pieces;
use super::search::OCTAVES;
use super::trial::Trial;
use crate::error::{Error, Result, ensure_non_negative};
use crate::problem::Problem;
use crate::signals::{Shape, Signals};

/// The samples that the search looks at, and those that the error of its choice is estimated from.
const SEARCHED: usize = 1 << 15;
const ASSESSED: usize = 1 << 17;
/// A share of the loss of no denoising that is not worth a step.
const NEGLIGIBLE: f64 = 2e-4;

/// A strength that was chosen without clean signals.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Choice {
    /// The factor on the dictionary.
    pub lambda: f64,
    /// Stein's estimate of the root mean square of `ŵ − w`, in the data's units. It is 0 where the estimate of
    /// the square is negative, as it can be if σ is too large or the samples are few.
    pub expected_error: f64,
}

impl Choice {
    /// Where there is no noise, or nothing to take it out with.
    pub(crate) fn unchanged(sigma: f64) -> Self {
        Self { lambda: 0.0, expected_error: sigma }
    }

    /// From the λ and the mean squared error on series with dither, for those without.
    pub(super) fn of_dithered(lambda: f64, squared_error: f64, noise: Disturbance) -> Self {
        let share = noise.sigma / noise.total();
        Self { lambda: share * lambda, expected_error: share * squared_error.max(0.0).sqrt() }
    }

    /// `loss` is that of signals of this length.
    pub(super) fn new(lambda: f64, loss: f64, length: usize) -> Self {
        Self { lambda, expected_error: (2.0 * loss / length as f64).max(0.0).sqrt() }
    }
}

impl Problem {
    /// The λ at which [`Self::scaled`] has the least estimated error on these signals, whose noise is white and
    /// Gaussian with level `sigma`. All the signals share it. Large inputs are judged from a part.
    ///
    /// # Errors
    /// As [`Self::solve`]; [`Error::Unsupported`] under weights or a matrix; [`Error::Unconverged`] if a solve
    /// that the choice needs falls short.
    pub fn choose_lambda(&self, noisy: &Signals, sigma: f64) -> Result<Choice> {
        if !self.measurement.is_direct() || self.measurement.weights().is_some() {
            let message = "Stein's estimate needs every sample measured once, with the same noise; choose λ yourself";
            return Err(Error::Unsupported(message.into()));
        }
        if self.has_plain_rounds() && self.dictionary().is_some_and(|filters| !filters.has_atoms_for(noisy.shape())) {
            return ensure_non_negative("sigma", sigma).map(|()| Choice::unchanged(sigma));
        }
        let fits_any_shape =
            self.has_plain_rounds() && self.dictionary().is_some_and(|filters| filters.taps().is_some());
        let piece = if fits_any_shape { self.piece(noisy.shape()) } else { noisy.shape() };
        least_risk(self, noisy, [piece, piece], sigma)
    }

    /// The same for a dense dictionary on longer series, as [`Denoiser::windows`](crate::Denoiser::windows) solves them.
    pub(crate) fn choose_lambda_in_windows(&self, noisy: &Signals, sigma: f64) -> Result<Choice> {
        let window = Shape::series(self.weights().nrows());
        least_risk(self, noisy, [Shape::series(16 * window.width).within(noisy.shape()), window], sigma)
    }

    /// A part of a signal that is large enough beside the filters to stand for the whole.
    pub(super) fn piece(&self, whole: Shape) -> Shape {
        let taps = self.dictionary().and_then(|filters| filters.taps()).unwrap_or(Shape::series(1));
        let side = (if whole.is_image() { 48 } else { 1024 }).max(4 * taps.height.max(taps.width));
        let piece = whole.within(whole.with_side(side));
        if whole.size() <= 2 * piece.size() { whole } else { piece }
    }
}

/// The signals are cut into pieces, and the problem is for one `window` of a piece.
pub(super) fn least_risk(
    problem: &Problem,
    noisy: &Signals,
    [piece, window]: [Shape; 2],
    sigma: f64,
) -> Result<Choice> {
    ensure_non_negative("sigma", sigma)?;
    let norm = problem.analysis.bind(window)?.squared_norm().sqrt();
    if sigma == 0.0 || norm == 0.0 {
        return Ok(Choice::unchanged(sigma));
    }
    // A start that follows the norm makes the result the same for any scale of the model.
    let lambda = |octaves: f64| sigma / norm * octaves.exp2();
    let trial = |most: usize| Trial::new(problem, pieces(noisy, piece, most), window, sigma);
    let (search, assessment) = (trial(SEARCHED), trial(ASSESSED));
    let zero_loss = 0.5 * sigma * sigma * piece.size() as f64;
    let best = lambda(lowest_point(|octaves| Ok(search.loss(lambda(octaves))? / zero_loss))?);
    assessment.by_difference.set(search.by_difference.get());
    Ok(Choice::new(best, assessment.loss(best)?, piece.size()))
}

/// Walks downhill by octaves and then by thirds of one, each time ending at the foot of a parabola. That takes few
/// solves, and evens out the estimate's noise. The loss is a share of that of no denoising.
pub(super) fn lowest_point(loss: impl Fn(f64) -> Result<f64>) -> Result<f64> {
    // Where a few atoms are far stronger than the rest, the start is too weak for most, and nothing much changes yet.
    let (mut centre, mut here) = (0.0, loss(0.0)?);
    let mut last = here;
    for octaves in (2..=16).step_by(2).map(f64::from) {
        if here < 0.85 || last > 1.5 {
            break;
        }
        last = loss(octaves)?;
        if last < here - NEGLIGIBLE {
            (centre, here) = (octaves, last);
        }
    }
    let coarse = downhill(&loss, centre, Some(here), 1.0, OCTAVES)?;
    downhill(&loss, coarse, None, 1.0 / 3.0, OCTAVES)
}

/// One walk from `centre`, whose loss may be known, to the foot of a parabola.
pub(crate) fn downhill(
    loss: impl Fn(f64) -> Result<f64>,
    mut centre: f64,
    known: Option<f64>,
    stride: f64,
    within: RangeInclusive<f64>,
) -> Result<f64> {
    let mut here = known.map_or_else(|| loss(centre), Ok)?;
    let [mut below, mut above] = [loss(centre - stride)?, loss(centre + stride)?];
    while within.contains(&centre) && below.min(above) < here - NEGLIGIBLE {
        if above <= below {
            centre += stride;
            [below, here, above] = [here, above, loss(centre + stride)?];
        } else {
            centre -= stride;
            [below, here, above] = [loss(centre - stride)?, below, here];
        }
    }
    let bend = below + above - 2.0 * here;
    Ok(centre + if bend > 0.0 { stride * (0.5 * (below - above) / bend).clamp(-0.5, 0.5) } else { 0.0 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_walk_finds_a_lopsided_valley_on_either_side_and_stops_on_a_plateau() {
        for lowest in [-7.3, 0.2, 11.6] {
            let valley = |at: f64| Ok(0.3 + 0.01 * ((at - lowest).exp() - (at - lowest)));
            assert!((lowest_point(valley).unwrap() - lowest).abs() < 0.03);
        }
        assert!((3.0..5.0).contains(&lowest_point(|at| Ok(0.5 - 0.1 * at.min(3.0))).unwrap()));
    }
}
