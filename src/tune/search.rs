//! Tuning the strength of a fixed dictionary.

use std::cell::Cell;

use super::Sample;
use crate::error::{Error, Result};
use crate::operator::{Dictionary, Prior};
use crate::signals::Signals;
use crate::solve::{Denoiser, Report, Solution};

/// The powers of two, on a search's first λ, that it may try.
pub(super) const OCTAVES: std::ops::RangeInclusive<f64> = -12.0..=32.0;

/// What a search has found, and the first of the solves behind it that fell short, with its λ.
pub(crate) struct Tuned<T> {
    pub found: T,
    pub shortfall: Option<(Report, f64)>,
}

impl Tuned<Solution> {
    /// From one solve, at this λ.
    pub fn of(found: Solution, lambda: f64) -> Self {
        let report = found.summary();
        Self { found, shortfall: report.status.fell_short().then_some((report, lambda)) }
    }
}

impl<T> Tuned<T> {
    /// For a choice that must not rest on a solve that fell short.
    pub fn certain(self) -> Result<T> {
        self.shortfall.map_or(Ok(()), |(report, lambda)| ensure_converged(report, lambda)).map(|()| self.found)
    }
}

pub(crate) fn ensure_converged(report: Report, lambda: f64) -> Result<()> {
    if !report.status.fell_short() {
        return Ok(());
    }
    Err(Error::Unconverged(format!(
        "λ cannot be chosen, because the solve at λ = {lambda:.3e} fell short ({}, at a relative gap of {:.1e}); take out any extreme values, or give λ yourself, and the threshold of any concave penalty",
        report.status,
        report.relative_gap()
    )))
}

fn try_lambda(
    denoiser: Denoiser,
    dictionary: &Dictionary,
    lambda: f64,
    (noisy, weights): (&Signals, Option<&Signals>),
) -> Result<Tuned<Solution>> {
    let found = denoiser.denoise_under(&dictionary.times(lambda), noisy, weights)?;
    Ok(Tuned::of(found, lambda))
}

/// The λ, to about 1%, at which `λ · dictionary` has the least loss on the sample.
pub(crate) fn tune(dictionary: &Dictionary, sample: &Sample) -> Result<Tuned<f64>> {
    tune_under(dictionary, sample, None)
}

/// The same for series whose noisy samples have these weights.
pub(crate) fn tune_under(dictionary: &Dictionary, sample: &Sample, weights: Option<&Signals>) -> Result<Tuned<f64>> {
    let denoiser = Denoiser::new().tolerance(if sample.noisy.shape().is_image() { 1e-3 } else { 1e-5 });
    tune_by(sample, sample.sigma, |lambda, noisy| try_lambda(denoiser, dictionary, lambda, (noisy, weights)))
}

/// The same for any way to denoise at a given λ, from the `first` one on.
pub(crate) fn tune_by(
    sample: &Sample,
    first: f64,
    denoise: impl Fn(f64, &Signals) -> Result<Tuned<Solution>>,
) -> Result<Tuned<f64>> {
    let shortfall = Cell::new(None);
    let solve = |octaves: f64, noisy: &Signals| {
        let tried = denoise(first * octaves.exp2(), noisy)?;
        shortfall.set(shortfall.get().or(tried.shortfall));
        Ok(tried.found)
    };
    let loss = |octaves: f64| Ok::<f64, Error>(sample.score(|noisy| solve(octaves, noisy))?.0);
    let (mut centre, mut least) = (0.0, loss(0.0)?);
    let mut stride = 1.0;
    // Walks downhill, and halves its stride where both ways lead up.
    while stride > 0.02 {
        let mut moved = false;
        for direction in [stride, -stride] {
            while OCTAVES.contains(&(centre + direction)) && (stride == 1.0 || !moved) {
                let next = loss(centre + direction)?;
                if next >= least - 1e-9 * least.abs() {
                    break;
                }
                (centre, least, moved) = (centre + direction, next, true);
            }
            if moved {
                break;
            }
        }
        stride /= 2.0;
    }
    Ok(Tuned { found: first * centre.exp2(), shortfall: shortfall.get() })
}

/// The better of open and circular total variation on the sample, at its best strength.
pub(crate) fn tuned_tv(sample: &Sample) -> Result<Tuned<Dictionary>> {
    let shape = sample.noisy.shape();
    let tuned = |prior: Prior| -> Result<_> {
        let dictionary = prior.dictionary(shape)?;
        let Tuned { found, shortfall } = tune(&dictionary, sample)?;
        Ok(Tuned { found: dictionary.scaled(found)?, shortfall })
    };
    let open = tuned(Prior::Tv)?;
    if shape.is_image() {
        return Ok(open);
    }
    let circular = tuned(Prior::CircularTv)?;
    let loss = |tuned: &Tuned<Dictionary>| sample.loss(Denoiser::new(), &tuned.found);
    Ok(if loss(&circular)? < loss(&open)? { circular } else { open })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;
    use crate::signals::Shape;

    #[test]
    fn no_choice_rests_on_a_solve_that_fell_short() {
        let image = Signals::trusted(Shape::image(8, 8), (0..64).map(|at| f64::from(at).sin()).collect());
        let solve =
            |denoiser| try_lambda(denoiser, &Prior::Tv.dictionary(image.shape())?, 0.3, (&image, None))?.certain();
        assert!(solve(Denoiser::new()).is_ok());
        assert_eq!(solve(Denoiser::new().iteration_limit(2)).unwrap_err().kind(), ErrorKind::Unconverged);
    }
}
