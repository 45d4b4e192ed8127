//! From a user's kernel to a blur.

use super::Voice;
use crate::error::Result;
use crate::io::significant;
use crate::measure::Blur;
use crate::operator::Boundary;
use crate::restore::Degradation;
use crate::signals::Matrix;

/// A kernel for series may be one column. `has_length` tells of a dictionary for signals of one length.
pub(super) fn blur(
    mut kernel: Matrix,
    boundary: Option<Boundary>,
    [is_image, has_length]: [bool; 2],
    voice: Voice<'_>,
) -> Result<Degradation> {
    if !is_image && kernel.ncols() == 1 {
        kernel = kernel.transpose();
    }
    if has_length && boundary.is_none() {
        voice.note(format!(
                "the dictionary has no samples beyond the ends, so the signal is taken to be mirrored there; if it wraps around, give {}",
                voice.setting("boundary", "wrap")
            ));
    }
    let blur = Blur::new(kernel, boundary.unwrap_or(if has_length { Boundary::Mirror } else { Boundary::Open }))?;
    if (blur.kernel.sum() - 1.0).abs() > 0.01 {
        voice.warn(format!(
                "the kernel sums to {}, and is used as it is, so the result is not on the scale of the input; for that, divide it by its sum",
                significant(blur.kernel.sum())
            ));
    }
    Ok(Degradation::blur(blur))
}
