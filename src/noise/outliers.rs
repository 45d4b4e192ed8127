//! The samples that are left out of a fit: spikes and bursts in a series, and hot pixels in an image.
//!
//! Where the user asks for outliers, a sample of a series is first judged against a running median, and then against each
//! fit. The thresholds are heuristics that `tests/suite/noise.rs` covers. Otherwise only [isolated spikes](super::spikes) are
//! left out. In an image, or under a blur, a sample is judged once, [against its neighbours](super::hot_pixels).

use std::borrow::Cow;

use super::differences::scaled_difference;
use super::hot_pixels::{hot_pixels, impulses, sigma_despite_impulses};
use super::sigma::whitened;
use super::spikes::{Spikes, isolated_spikes};
use crate::observation::Observation;
use crate::parallel;
use crate::series::TimeGrid;
use crate::signals::{mad_sigma, median};
use crate::solve::Estimate;

/// An outlier in a series is more than this many σ from the fit.
const FROM_FIT: f64 = 4.0;
/// It is also this many σ from the running median, so that a fit that is too smooth cannot reject the signal itself.
const FROM_MEDIAN: f64 = 2.5;
/// The number of samples on each side in the running median that finds spikes, and in the one that finds bursts.
const SPIKE_RADIUS: usize = 3;
const BURST_RADIUS: usize = 24;
/// The number of samples on each side of a burst that give the level which it leaves and comes back to.
const BURST_CONTEXT: usize = 8;

/// A sample that may be an outlier.
struct Suspect {
    sample: usize,
    /// The sample's node in its time grid.
    node: usize,
    /// How far from the fit the sample may be. It is `None` for one that is not judged again.
    limit: Option<f64>,
    is_outlier: bool,
}

/// The outliers of some observations. They are judged sample by sample, before any samples of one time are pooled.
pub(crate) struct Outliers {
    suspects: Vec<Vec<Suspect>>,
    /// How many nodes away the fit may be that a sample agrees with. Beside a jump, it may belong to either side.
    radius: usize,
    /// Whether the result has the fit at the outliers. If not, they may be true peaks, and keep their own values.
    pub are_replaced: bool,
}

impl Outliers {
    pub fn none(observations: usize) -> Self {
        Self { suspects: (0..observations).map(|_| Vec::new()).collect(), radius: 0, are_replaced: true }
    }

    /// The outliers of series. `order` is that of a built-in prior's differences, and `sigma_of` estimates σ from the
    /// known samples in order of time.
    pub fn in_series(
        all: &[Observation],
        grids: &[TimeGrid],
        order: Option<usize>,
        sigma_of: impl FnOnce(&[Observation]) -> f64,
    ) -> Self {
        let (ordered, pairs): (Vec<Observation>, Vec<_>) = all.iter().zip(grids).map(in_order_of_time).unzip();
        let sigma = sigma_of(&ordered);
        let screen = |(series, pairs): (&Observation, &Vec<(usize, usize)>)| {
            let suspects = suspects_in_series(series, pairs, sigma, order == Some(1));
            if suspects.len() < series.len() { suspects } else { Vec::new() }
        };
        let radius = usize::from(order.is_none_or(|order| order == 1));
        Self { suspects: parallel::map(ordered.iter().zip(&pairs), screen), radius, are_replaced: true }
    }

    /// The hot pixels of local observations, which the user has asked to be left out. `sigma` is estimated unless it is given.
    pub fn hot_pixels(all: &[Observation], grids: &[TimeGrid], sigma: Option<f64>) -> Self {
        let evened = Vec::from_iter(all.iter().zip(grids).map(|(one, grid)| whitened(grid.pool(one.clone()))));
        let sigma = sigma.unwrap_or_else(|| sigma_despite_impulses(&evened));
        let samples_of = |(image, grid): (&Observation, &TimeGrid)| {
            let nodes = hot_pixels(image, sigma);
            grid.pairs().filter(|(_, node)| nodes.binary_search(node).is_ok()).map(|(sample, _)| sample).collect()
        };
        Self::of_samples(Spikes { samples: evened.iter().zip(grids).map(samples_of).collect(), are_noise: true })
    }

    /// The isolated spikes of local observations, where the user has not said whether such spikes are errors.
    pub fn isolated(all: &[Observation], grids: &[TimeGrid]) -> Self {
        if all[0].shape().is_image() {
            return Self::of_samples(impulses(all));
        }
        if all.iter().all(Observation::is_regular) {
            return Self::of_samples(isolated_spikes(all));
        }
        let (ordered, pairs): (Vec<Observation>, Vec<_>) = all.iter().zip(grids).map(in_order_of_time).unzip();
        let mut spikes = isolated_spikes(&ordered);
        for (samples, pairs) in spikes.samples.iter_mut().zip(pairs) {
            samples.iter_mut().for_each(|sample| *sample = pairs[*sample].0);
        }
        Self::of_samples(spikes)
    }

    fn of_samples(Spikes { samples, are_noise }: Spikes) -> Self {
        let suspect = |sample: usize| Suspect { sample, node: sample, limit: None, is_outlier: true };
        let suspects = samples.into_iter().map(|samples| samples.into_iter().map(suspect).collect()).collect();
        Self { suspects, radius: 0, are_replaced: are_noise }
    }

    pub fn is_empty(&self) -> bool {
        !self.suspects.iter().flatten().any(|suspect| suspect.is_outlier)
    }

    /// The observations as the solvers take them: without their outliers, and pooled on their time grids.
    pub fn left_out_of<'a>(&self, observations: &'a [Observation], grids: &[TimeGrid]) -> Cow<'a, [Observation]> {
        if self.is_empty() && observations.iter().all(|observation| observation.times.is_none()) {
            return observations.into();
        }
        let without_outliers = |(index, observation): (usize, &Observation)| {
            let with_gaps = grids[index].pool(observation.with_gaps_at(self.of(index)));
            // The neighbours of a pixel say nearly as much of it as a solver would, and a complete image has faster solvers.
            let was_complete_image =
                observation.shape().is_image() && observation.is_direct() && observation.is_regular();
            if was_complete_image { with_gaps.inpainted() } else { with_gaps }
        };
        parallel::map(observations.iter().enumerate(), without_outliers).into()
    }

    /// The indices of one observation's outliers, in rising order.
    pub fn of(&self, observation: usize) -> Vec<usize> {
        let outliers = self.suspects[observation].iter().filter(|suspect| suspect.is_outlier);
        let mut samples = Vec::from_iter(outliers.map(|suspect| suspect.sample));
        samples.sort_unstable();
        samples
    }

    /// Judges the suspects again by these fits at the nodes, and returns whether any verdict has changed.
    pub fn update(&mut self, observations: &[Observation], fits: &[Estimate]) -> bool {
        let mut has_changed = false;
        for ((suspects, observation), fit) in self.suspects.iter_mut().zip(observations).zip(fits) {
            for Suspect { sample, node, limit, is_outlier } in suspects {
                let Some(limit) = *limit else { continue };
                let near = &fit.values[node.saturating_sub(self.radius)..fit.values.len().min(*node + self.radius + 1)];
                let is_far = near.iter().all(|w| (observation.values()[*sample] - w).abs() > limit);
                has_changed |= std::mem::replace(is_outlier, is_far) != is_far;
            }
        }
        has_changed
    }
}

/// The known samples of a series in order of time, and the sample and the node that each stands for.
fn in_order_of_time((series, grid): (&Observation, &TimeGrid)) -> (Observation, Vec<(usize, usize)>) {
    let pairs = Vec::from_iter(grid.pairs().filter(|&(sample, _)| series.weight(sample) > 0.0));
    let (values, weights) = pairs.iter().map(|&(sample, _)| (series.values()[sample], series.weight(sample))).unzip();
    let times = Vec::from_iter(pairs.iter().map(|&(_, node)| grid.time(node)));
    let rising_times = Some(times).filter(|times| times.is_sorted_by(|a, b| a < b));
    (Observation::series(values, Some(weights), rising_times), pairs)
}

/// The samples of a series without gaps that are far from its running median. `pairs` has the sample and the node that
/// each stands for. Bursts are sought only if the signal `is_piecewise_constant`.
fn suspects_in_series(
    series: &Observation,
    pairs: &[(usize, usize)],
    sigma: f64,
    is_piecewise_constant: bool,
) -> Vec<Suspect> {
    let series = if is_piecewise_constant { series } else { &without_steep_slopes(series, sigma) };
    let y = series.values();
    let deviation = |index: usize, sigma: f64| sigma / series.weight(index).sqrt();
    let mut in_burst = vec![false; y.len()];
    if is_piecewise_constant {
        bursts(series, sigma).for_each(|burst| in_burst[burst].fill(true));
    }
    let suspect = |index: usize| {
        let from_median = |centre: usize| (y[index] - running_median::<{ 2 * SPIKE_RADIUS + 1 }>(y, centre)).abs();
        let threshold = FROM_MEDIAN * deviation(index, sigma);
        let mut distance = from_median(index);
        // Beside a jump, a sample may agree with the median on its own side.
        if distance > threshold {
            distance =
                distance.min(from_median(index.saturating_sub(SPIKE_RADIUS))).min(from_median(index + SPIKE_RADIUS));
        }
        (in_burst[index] || distance > threshold).then(|| {
            let limit =
                FROM_FIT * deviation(index, if in_burst[index] { sigma } else { local_sigma(series, index, sigma) });
            let (sample, node) = pairs[index];
            Suspect { sample, node, limit: Some(limit), is_outlier: in_burst[index] || distance > limit }
        })
    };
    if y.len() <= SPIKE_RADIUS { Vec::new() } else { (0..y.len()).filter_map(suspect).collect() }
}

/// Runs of samples that leave a level and come back to it, and are too ragged to be a level themselves.
fn bursts(series: &Observation, sigma: f64) -> impl Iterator<Item = std::ops::Range<usize>> {
    let y = series.values();
    let excursion = move |index: usize| {
        let excess = y[index] - running_median::<{ 2 * BURST_RADIUS + 1 }>(y, index);
        Some(excess * series.weight(index).sqrt()).filter(|excess| excess.abs() > FROM_FIT * sigma)
    };
    let mut end = 0;
    let runs = std::iter::from_fn(move || {
        let (start, excess) = (end..y.len()).find_map(|index| Some((index, excursion(index)?)))?;
        end = (start..y.len())
            .find(|&index| excursion(index).is_none_or(|other| other * excess < 0.0))
            .unwrap_or(y.len());
        Some(start..end)
    });
    runs.filter(move |run| {
        if run.len() <= SPIKE_RADIUS || run.start < BURST_CONTEXT || run.end + BURST_CONTEXT > y.len() {
            return false;
        }
        let parts = [run.start - BURST_CONTEXT..run.start, run.clone(), run.end..run.end + BURST_CONTEXT];
        let [before, within, after] = parts.map(|part| median(y[part].to_vec()));
        let deviations = || run.clone().map(|index| (y[index] - within).abs() * series.weight(index).sqrt());
        // The largest deviation is left out, since it may be a spike on a true level.
        let raggedness = (deviations().sum::<f64>() - deviations().fold(0.0, f64::max)) / (run.len() - 2) as f64;
        let comes_back = 3.0 * (before - after).abs() < (within - before).abs().min((within - after).abs());
        raggedness > 2.0 * sigma && comes_back
    })
}

/// The level of the noise around one sample, if it is clearly above the overall `sigma` there. A steep slope counts too.
fn local_sigma(series: &Observation, index: usize, sigma: f64) -> f64 {
    let near = index.saturating_sub(16)..(index + 16).min(series.len() - 1);
    sigma.max(0.75 * mad_sigma(near.map(|index| scaled_difference(series, index, index + 1)).collect()))
}

/// The series less the slopes that are steeper than its noise, on which a spike would not stand out.
fn without_steep_slopes(series: &Observation, sigma: f64) -> Observation {
    const WINDOW: usize = 15;
    let y = series.values();
    let step = |index: usize| series.time(index + 1) - series.time(index);
    let slopes = Vec::from_iter((1..y.len()).map(|index| (y[index] - y[index - 1]) / step(index - 1)));
    let mut flattened = series.clone();
    let mut rise = 0.0;
    for index in (0..slopes.len()).filter(|_| slopes.len() >= WINDOW) {
        let slope = running_median::<WINDOW>(&slopes, index);
        if slope.abs() * series.weight(index).sqrt() > sigma {
            rise += slope * step(index);
        }
        flattened.measured.values_mut()[index + 1] -= rise;
    }
    flattened
}

/// The median of a window around this index. Near an end the window stops sliding, so that it holds no sample twice.
fn running_median<const WIDTH: usize>(y: &[f64], index: usize) -> f64 {
    let width = WIDTH.min(y.len());
    let mut window = [0.0; WIDTH];
    window[..width].copy_from_slice(&y[index.saturating_sub(WIDTH / 2).min(y.len() - width)..][..width]);
    *window[..width].select_nth_unstable_by(width / 2, f64::total_cmp).1
}
