//! From a user's kernel to a blur.

use super::{Interface, Voice};
use crate::error::Result;
use crate::io::significant;
use crate::measurement::Blur;
use crate::operator::Boundary;
use crate::restore::Degradation;
use crate::signals::Matrix;

/// A dense or graph dictionary is for signals of one length, and so cannot have an open boundary.
pub(super) fn boundary_for(given: Option<Boundary>, has_length: bool, voice: Voice<'_>) -> Boundary {
    if has_length && given.is_none() {
        voice.note(format!(
            "the dictionary has no samples beyond the ends, so the signal is taken to be mirrored there; if it wraps around, give {}",
            voice.setting("boundary", "wrap")
        ));
    }
    given.unwrap_or(if has_length { Boundary::Mirror } else { Boundary::Open })
}

/// A kernel for series may be one column.
pub(super) fn blur(kernel: Matrix, boundary: Boundary, is_image: bool, voice: Voice<'_>) -> Result<Degradation> {
    let blur = Blur::new(if !is_image && kernel.ncols() == 1 { kernel.transpose() } else { kernel }, boundary)?;
    let sum = blur.kernel.sum();
    if sum.abs() <= 1e-9 * blur.kernel.abs().sum() {
        voice.warn("the kernel sums to 0, so the result's level is unknown".into());
    } else if (sum - 1.0).abs() > 0.01 {
        let remedy =
            if voice.interface == Interface::CommandLine { "give --normalise" } else { "divide it by its sum" };
        voice.warn(format!(
            "the kernel sums to {}, and is used as it is, so the result is not on the scale of the input; for that, {remedy}",
            significant(sum)
        ));
    }
    let centre = blur.kernel[(blur.kernel.nrows() / 2, blur.kernel.ncols() / 2)];
    if blur.kernel.len() > 4 && blur.kernel[0] == blur.kernel.amax() && blur.kernel[0] > 2.0 * centre {
        voice.warn(
            "the kernel peaks at its first entry, but its middle one is taken as no shift; if that is not meant, apply fftshift, or put zeros before it"
                .into(),
        );
    }
    Ok(Degradation::blur(blur))
}
