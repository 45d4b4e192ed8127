//! The spread of noise among values that also hold some signal.

use crate::series::Track;
use crate::signals::{dot, median};

const MEDIAN_OF_HALF_NORMAL: f64 = 0.674_489_750_196_081_7;

/// From magnitudes that are mostly those of noise. It is 0 if there are none.
pub(crate) fn median_deviation(sizes: Vec<f64>) -> f64 {
    if sizes.is_empty() { 0.0 } else { median(sizes) / MEDIAN_OF_HALF_NORMAL }
}

/// The median alone is raised by the share that are not noise, and Stein's estimate is too sensitive to σ for that.
pub(super) fn trimmed_deviation(sizes: Vec<f64>) -> f64 {
    const CUT: f64 = 2.5;
    const DEVIATION_WITHIN_CUT: f64 = 0.954_597;
    (0..4).fold(median_deviation(sizes.clone()), |sigma, _| {
        let kept: Vec<f64> = sizes.iter().copied().filter(|&size| size <= CUT * sigma).collect();
        (dot(&kept, &kept) / kept.len().max(1) as f64).sqrt() / DEVIATION_WITHIN_CUT
    })
}

/// The differences of samples that are `lag` apart, on tracks without gaps.
pub(super) fn contrasts(tracks: &[Track], lag: usize) -> Vec<f64> {
    let mut sizes = Vec::new();
    tracks.iter().for_each(|track| sizes.extend((lag..track.len()).map(|at| track.contrast(at - lag, at))));
    sizes
}

/// The same for second differences, which vanish on levels and slopes.
pub(super) fn bends(tracks: &[Track], lag: usize) -> Vec<f64> {
    let mut sizes = Vec::new();
    for track in tracks {
        sizes.extend((2 * lag..track.len()).map(|at| track.bend([at - 2 * lag, at - lag, at])));
    }
    sizes
}

/// A jump spoils two second differences but only one first difference; a slope spoils all of those. Either only
/// raises an estimate, so the lower one is the better.
pub(super) fn from_differences(tracks: &[Track]) -> f64 {
    let first = median_deviation(contrasts(tracks, 1));
    if tracks.iter().any(|track| track.len() > 2) { first.min(median_deviation(bends(tracks, 1))) } else { first }
}

/// The level of the noise around one sample, if it is clearly above the usual `sigma` there. A steep slope counts too.
pub(super) fn local_sigma(track: &Track, at: usize, sigma: f64) -> f64 {
    let near = at.saturating_sub(16)..(at + 16).min(track.len() - 1);
    sigma.max(0.75 * median_deviation(near.map(|at| track.contrast(at, at + 1)).collect()))
}

/// The track without the slopes that are steeper than its noise, on which a spike would not stand out.
pub(super) fn unsloped(track: &Track, sigma: f64) -> Track {
    const WIDTH: usize = 15;
    let step = |at: usize| track.place(at + 1) - track.place(at);
    let slopes = Vec::from_iter((1..track.len()).map(|at| (track.values[at] - track.values[at - 1]) / step(at - 1)));
    let (mut values, mut risen) = (track.values.clone(), 0.0);
    for at in (0..slopes.len()).filter(|_| slopes.len() >= WIDTH) {
        let slope = running_median::<WIDTH>(&slopes, at);
        risen += if slope.abs() * track.weight(at).sqrt() > sigma { slope * step(at) } else { 0.0 };
        values[at + 1] -= risen;
    }
    Track { values, ..track.clone() }
}

/// Near an end the window stops sliding, so that it holds no sample twice.
pub(super) fn running_median<const WIDTH: usize>(y: &[f64], at: usize) -> f64 {
    let width = WIDTH.min(y.len());
    let mut window = [0.0; WIDTH];
    window[..width].copy_from_slice(&y[at.saturating_sub(WIDTH / 2).min(y.len() - width)..][..width]);
    *window[..width].select_nth_unstable_by(width / 2, f64::total_cmp).1
}
