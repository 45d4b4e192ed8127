//! Tuning the strength of a fixed dictionary.

use super::Sample;
use crate::error::{Error, Result};
use crate::operator::{Dictionary, Prior};
use crate::signals::Signals;
use crate::solve::{Denoiser, Solution};

/// A solve that a choice of λ may rest on.
pub(super) fn solve_to_choose(
    denoiser: Denoiser,
    dictionary: &Dictionary,
    lambda: f64,
    noisy: &Signals,
) -> Result<Solution> {
    // Not `scaled`: a λ that is only tried may pass the limit on one that is given.
    let solution = denoiser.denoise(&dictionary.with_weights(dictionary.weights() * lambda), noisy)?;
    let report = solution.summary();
    if !report.status.fell_short() {
        return Ok(solution);
    }
    Err(Error::Unconverged(format!(
        "λ cannot be chosen, because the solve at λ = {lambda:.3e} fell short ({}, at a relative gap of {:.1e}); give λ yourself",
        report.status,
        report.relative_gap()
    )))
}

/// The λ, to about 1%, at which `λ · dictionary` has the least loss on the sample.
pub(crate) fn tune(dictionary: &Dictionary, sample: &Sample) -> Result<f64> {
    let denoiser = Denoiser::new().tolerance(if sample.noisy.shape().is_image() { 1e-3 } else { 1e-5 });
    let loss = |octaves: f64| {
        let lambda = sample.sigma * octaves.exp2();
        Ok::<f64, Error>(sample.score(|noisy| solve_to_choose(denoiser, dictionary, lambda, noisy))?.0)
    };
    let (mut centre, mut least) = (0.0, loss(0.0)?);
    let mut stride = 1.0;
    // Walks downhill, and halves its stride where both ways lead up.
    while stride > 0.02 {
        let mut moved = false;
        for direction in [stride, -stride] {
            while (-12.0..=32.0).contains(&(centre + direction)) && (stride == 1.0 || !moved) {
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
    Ok(sample.sigma * centre.exp2())
}

/// The better of open and circular total variation on the sample, at its best strength.
pub(crate) fn tuned_tv(sample: &Sample) -> Result<Dictionary> {
    let shape = sample.noisy.shape();
    let tuned = |prior: Prior| {
        let dictionary = prior.dictionary(shape)?;
        dictionary.scaled(tune(&dictionary, sample)?)
    };
    let open = tuned(Prior::Tv)?;
    if shape.is_image() {
        return Ok(open);
    }
    let circular = tuned(Prior::CircularTv)?;
    Ok(if sample.loss(Denoiser::new(), &circular)? < sample.loss(Denoiser::new(), &open)? { circular } else { open })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;
    use crate::signals::Shape;

    #[test]
    fn no_choice_rests_on_a_solve_that_fell_short() {
        let image = Signals::trusted(Shape::image(8, 8), (0..64).map(|at| f64::from(at).sin()).collect());
        let solve = |denoiser| solve_to_choose(denoiser, &Prior::Tv.dictionary(image.shape())?, 0.3, &image);
        assert!(solve(Denoiser::new()).is_ok());
        assert_eq!(solve(Denoiser::new().iteration_limit(2)).unwrap_err().kind(), ErrorKind::Unconverged);
    }
}
