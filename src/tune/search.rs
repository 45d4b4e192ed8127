//! Tuning the strength of a fixed dictionary.

use super::Sample;
use crate::error::Result;
use crate::operator::{Dictionary, Prior};
use crate::solve::Denoiser;

/// The λ, to about 1%, at which `λ · dictionary` has the least loss on the sample.
pub(crate) fn tune(dictionary: &Dictionary, sample: &Sample) -> Result<f64> {
    let denoiser =
        Denoiser::new().tolerance(if sample.noisy.shape().is_image() { 1e-3 } else { 1e-5 }).iteration_limit(5000);
    let loss = |octaves: f64| sample.loss(denoiser, &dictionary.scaled(sample.sigma * octaves.exp2())?);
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
