//! Holding the fit of a series within a range.

use crate::error::{Error, Result};
use crate::measurement::{Identity, Weighted, Within};
use crate::operator::Dictionary;
use crate::problem::Problem;
use crate::series::Track;
use crate::signals::{Shape, Signals, squared_distance};
use crate::solve::{Denoiser, Estimate};

/// From the fit without the range, which often is the answer already.
pub(super) fn confined(
    denoiser: Denoiser,
    dictionary: &Dictionary,
    track: &Track,
    free: Estimate,
    [low, high]: [f64; 2],
) -> Result<Estimate> {
    if free.values.iter().all(|value| (low..=high).contains(value)) {
        return Ok(free);
    }
    let (shape, clipped) =
        (Shape::series(track.len()), Vec::from_iter(free.values.iter().map(|value| value.clamp(low, high))));
    let order = dictionary.difference().map(|(prior, _)| prior.order());
    // Under total variation, clipping is exact (Beck and Teboulle 2009, IEEE Trans. Image Process. 18).
    if order == Some(1) || !dictionary.has_atoms_for(shape) {
        return Ok(Estimate { values: clipped, ..free });
    }
    if (order.is_some() && track.places.is_some()) || dictionary.length().is_some_and(|length| length != track.len()) {
        let cause = "the fit leaves the range, which cannot be held on uneven times or in windows";
        return Err(Error::Unsupported(format!("{cause}; use tv or learned filters, or leave the range out")));
    }
    let [measured, weights] = [track.values.clone(), (0..track.len()).map(|at| track.weight(at)).collect()]
        .map(|row| Signals::trusted(shape, row));
    let problem = Problem::plain(dictionary).measurement(Within::new(Weighted::new(Identity, weights)?, low, high)?);
    let error = (squared_distance(&clipped, &track.values) / track.len() as f64).sqrt();
    let mut start = problem.warm_start_at(shape, clipped, error)?;
    let report = problem.invert(&measured, denoiser.stop_for(dictionary, shape), &mut start, &|_| {})?;
    Ok(Estimate { values: start.estimate, report })
}
