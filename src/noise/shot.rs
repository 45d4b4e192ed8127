//! Noise that grows with the level, as that of counts and photons does: its model, and the fit of that to the data.
//!
//! The model is Poisson–Gaussian (Foi, Trimeche, Katkovnik and Egiazarian 2008, IEEE Trans. Image Process. 17):
//!
//! ```text
//! variance(level) = read_sigma² + gain · max(level − offset, 0)
//! ```
//!
//! Small blocks are sorted into bins by their means. In each bin, the highest frequencies of the flatter blocks give a
//! variance, and a line is fitted to those.

use std::ops::RangeInclusive;

use super::blocks::{Block, sample_blocks};
use super::differences::scaled_second_difference;
use super::quantisation::spacing_of_values;
use super::series::{SERIES_PATCH, SERIES_SAMPLES};
use crate::observation::{Observation, sample_observations};
use crate::signals::{mean, median, quantile, range, trimmed_sigma};

/// The side of a block, and the most blocks that are sampled.
const SIDE: usize = 8;
const MAX_BLOCKS: usize = 4096;
/// The most bins, and the fewest degrees of freedom in each.
const MAX_BINS: f64 = 16.0;
const MIN_DEGREES_OF_FREEDOM: f64 = 24.0;
/// A block holds detail if its low frequencies have this many times the power of the lower quartile of its bin.
const DETAIL_FACTOR: f64 = 3.0;
/// The relative error that a bin's variance has however many blocks there are, since no detector follows the model exactly.
const MODEL_ERROR: f64 = 0.08;
/// The noise grows with the level if the gain is this many standard errors, and the variance grows by this factor.
const MIN_STANDARD_ERRORS: f64 = 4.0;
const MIN_GROWTH: f64 = 2.0;
/// The brightest bin has at least this many counts in each sample.
const MIN_COUNTS: f64 = 0.25;
/// The bins follow the line closely up to this reduced χ². Texture that grows with the level seldom does.
const MAX_CLOSE_MISFIT: f64 = 2.5;
/// A line that they follow closely is not one of texture if the variance grows by this factor, and the brighter bins have at
/// most this much fine detail.
const CONCLUSIVE_GROWTH: f64 = 8.0;
const MAX_CONCLUSIVE_FINE_DETAIL: f64 = 2.0;
/// With no more detail than this, they are white noise even if they follow a curve, as those of speckle do.
const MAX_DETAIL_OF_NOISE: f64 = 1.6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ShotNoise {
    /// What one count adds to a value.
    pub gain: f64,
    /// The level at which there are no counts.
    pub offset: f64,
    /// The standard deviation at that level.
    pub read_sigma: f64,
}

/// The parts of the model that the user has given.
#[derive(Clone, Copy, Default)]
pub(crate) struct GivenShotNoise {
    pub gain: Option<f64>,
    pub offset: Option<f64>,
    pub read_sigma: Option<f64>,
}

/// A block's mean, and its mean power at the frequencies that are high along all its axes, along one, and not along all.
struct Spectrum {
    level: f64,
    high: f64,
    fine: f64,
    low: f64,
}

/// The noise at one level.
#[derive(Clone, Copy)]
struct Bin {
    level: f64,
    variance: f64,
    relative_error: f64,
    /// The mean power at the low frequencies, over that at the high ones.
    detail: f64,
    /// The same ratio for the frequencies that are high along one axis alone. It is 1 for white noise.
    fine_detail: f64,
}

/// `variance = at_darkest + gain · (level − darkest)`
struct Line {
    gain: f64,
    darkest: f64,
    at_darkest: f64,
}

/// How well the bins bear a rising line out.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Evidence {
    /// The variance grows, but not along the line, as with correlated noise, a tone curve or texture.
    Loose,
    /// It follows the line, or has the flat spectrum of white noise.
    Close,
    /// It does so over a wide range, and with the flat spectrum of white noise.
    Conclusive,
}

impl ShotNoise {
    /// The model, if the noise clearly grows with the level.
    pub(super) fn find(observations: &[Observation]) -> Option<(Self, Evidence)> {
        let bins = bins(observations);
        let span = bins.last()?.level - bins[0].level;
        let (line, evidence) = fit_rising_line(bins)?;
        let model = Self::of_line(&line, observations, GivenShotNoise::default());
        // Scattered points of any height on an exact background would pass for single counts of a large gain.
        if span < MIN_COUNTS * model.gain && !model.is_of_plain_counts() {
            return None;
        }
        (observations[0].shape().is_image() || model.shows_in_differences(observations)).then_some((model, evidence))
    }

    /// Whether the second differences of series grow with the level too. Jumps that come close together spoil every block, but
    /// not most of those.
    fn shows_in_differences(self, all: &[Observation]) -> bool {
        let mut points = Vec::new();
        for series in sample_observations(all, SERIES_PATCH, SERIES_SAMPLES).iter().map(Observation::without_gaps) {
            for (first, window) in series.values().windows(3).enumerate() {
                // A jump counts at its lower level, where it speaks against the growth.
                let [lowest, _] = range(window.iter().copied());
                points.push((
                    self.relative_variance(lowest),
                    scaled_second_difference(&series, [first, first + 1, first + 2]),
                ));
            }
        }
        let low = quantile(points.iter().map(|point| point.0).collect(), 0.25);
        let sigma_within = |variances: RangeInclusive<f64>| {
            trimmed_sigma(points.iter().filter(|point| variances.contains(&point.0)).map(|point| point.1).collect())
        };
        let high = quantile(points.iter().map(|point| point.0).collect(), 0.995);
        sigma_within((low * high).sqrt().max(0.25 * high)..=f64::MAX) > MIN_GROWTH.powf(0.25) * sigma_within(0.0..=low)
    }

    /// The model with whatever was given. If the data show no growth, they are taken for counts times a gain.
    pub fn fit(observations: &[Observation], given: GivenShotNoise) -> Self {
        let bins = bins(observations);
        let line = match given.gain {
            Some(gain) => {
                bins.first().map(|darkest| Line { gain, darkest: darkest.level, at_darkest: darkest.variance })
            }
            None => fit_rising_line(bins).map(|(line, _)| line),
        };
        if let Some(line) = line {
            return Self::of_line(&line, observations, given);
        }
        Self {
            gain: given.gain.unwrap_or_else(|| smallest_step(observations)),
            offset: given.offset.unwrap_or(0.0),
            read_sigma: given.read_sigma.unwrap_or(0.0),
        }
    }

    /// The data cannot tell an offset from read noise, so the offset is the darkest level unless one of the two is given.
    fn of_line(line: &Line, observations: &[Observation], given: GivenShotNoise) -> Self {
        let Line { gain, darkest, at_darkest } = *line;
        if given.gain.or(given.offset).or(given.read_sigma).is_none() {
            let step = smallest_step(observations);
            let counts_at_darkest = step * darkest;
            let are_plain_counts = (gain / step).ln().abs() < 0.3
                && (at_darkest - counts_at_darkest).abs() < 0.3 * counts_at_darkest + 0.5 * step * step;
            if are_plain_counts {
                return Self { gain: step, offset: 0.0, read_sigma: 0.0 };
            }
        }
        let read_variance = given.read_sigma.map_or(at_darkest.max(0.0), |sigma| sigma * sigma);
        let offset = given.offset.unwrap_or(darkest + (read_variance - at_darkest) / gain);
        let read_sigma = given.read_sigma.unwrap_or((at_darkest + gain * (offset - darkest)).max(0.0).sqrt());
        Self { gain, offset, read_sigma }
    }

    /// Whether the values are whole multiples of the gain, with no other noise.
    pub fn is_of_plain_counts(self) -> bool {
        self.offset == 0.0 && self.read_sigma == 0.0
    }

    /// The model whose standard deviation is this many times as large at every level.
    pub fn times(self, factor: f64) -> Self {
        Self { gain: factor * factor * self.gain, read_sigma: factor * self.read_sigma, ..self }
    }
}

/// The step between the values, which for counts times a gain is the gain. Few values may lie closer, as replaced spikes do.
fn smallest_step(observations: &[Observation]) -> f64 {
    spacing_of_values(observations, 0.1).unwrap_or(1.0)
}

/// The bins, from the darkest to the brightest. They are equally wide in the root of the level, unless they need more blocks.
fn bins(observations: &[Observation]) -> Vec<Bin> {
    let size = observations[0].shape().slice().with_side(SIDE);
    let values: usize = observations.iter().map(Observation::len).sum();
    // Blocks that overlap by half are nearly independent at their highest frequencies.
    let mut blocks = sample_blocks(observations, size, MAX_BLOCKS.min(2 * values / size.size()));
    leave_out_saturated(&mut blocks);
    blocks.sort_by(|a, b| a.mean.total_cmp(&b.mean));
    let (Some(darkest), Some(brightest)) = (blocks.first(), blocks.last()) else { return Vec::new() };
    let position = |block: &Block| ((block.mean - darkest.mean) / (brightest.mean - darkest.mean)).sqrt();

    let is_high = |index: usize| index % SIDE >= SIDE / 2 && (size.height == 1 || index / SIDE >= SIDE / 2);
    let indices_where = |is_in: &dyn Fn(usize) -> bool| Vec::from_iter((0..size.size()).filter(|&index| is_in(index)));
    let high = indices_where(&is_high);
    let high_count = high.len() as f64;
    let low = indices_where(&|index| index > 0 && !is_high(index));
    let fine = indices_where(&|index| (index % SIDE >= SIDE / 2) != (index / SIDE >= SIDE / 2));
    let spectrum = |block: &Block| {
        let [low, fine, high] = [&low, &fine, &high]
            .map(|band| band.iter().map(|&index| block.power[index]).sum::<f64>() / band.len() as f64);
        Spectrum { level: block.mean, low, fine, high }
    };
    let min_blocks = (2.0 * MIN_DEGREES_OF_FREEDOM / high_count).max(8.0) as usize;

    let (mut bins, mut rest) = (Vec::new(), &blocks[..]);
    while rest.len() >= min_blocks {
        let end = position(&rest[0]) + MAX_BINS.recip();
        let count = rest.partition_point(|block| position(block) < end).max(min_blocks);
        let (members, others) = rest.split_at(count);
        rest = others;

        let mut flat = Vec::from_iter(members.iter().map(spectrum));
        let limit = DETAIL_FACTOR * quantile(flat.iter().map(|block| block.low).collect(), 0.25);
        flat.retain(|block| block.low <= limit);
        let mean_of = |field: fn(&Spectrum) -> f64| mean(&Vec::from_iter(flat.iter().map(field)));
        let variance = mean_of(|block| block.high);
        bins.push(Bin {
            level: mean_of(|block| block.level),
            variance,
            relative_error: (3.0 / (flat.len() as f64 * high_count)).sqrt().hypot(MODEL_ERROR),
            detail: mean_of(|block| block.low) / variance,
            fine_detail: mean_of(|block| block.fine) / variance,
        });
    }
    bins.retain(|bin| bin.variance.is_normal());

    // A level that only the flanks of narrow peaks reach shows their curvature, and not its noise. The detail of an image
    // has little power at the highest frequencies of both axes at once, so there it may be far stronger.
    let [least_detail, _] = range(bins.iter().map(|bin| bin.detail));
    let max_detail = least_detail.max(1.0) * if size.height == 1 { 4.0 } else { 30.0 };
    bins.retain(|bin| bin.detail <= max_detail);
    bins
}

/// Clipping at the top of a detector's range hides the noise there. It shows as a maximum that several blocks reach.
fn leave_out_saturated(blocks: &mut Vec<Block>) {
    let [_, max] = range(blocks.iter().flat_map(|block| block.values.iter().copied()));
    let is_saturated = |block: &Block| block.values.iter().filter(|&&value| value == max).count() > 1;
    if 2 * blocks.iter().filter(|block| is_saturated(block)).count() < blocks.len() {
        blocks.retain(|block| !is_saturated(block));
    }
}

/// The line with the least relative errors, if it rises significantly. Texture raises the variance of some bins, so up to a
/// third may be left out.
fn fit_rising_line(mut bins: Vec<Bin>) -> Option<(Line, Evidence)> {
    let darkest = bins.first()?.level;
    let min_bins = (2 * bins.len()).div_ceil(3).max(2);
    while bins.len() >= min_bins {
        let ([at_darkest, gain], standard_error) = weighted_line(&bins, darkest)?;
        let line = |level: f64| at_darkest + gain * (level - darkest);
        let residual = |bin: &Bin| (bin.variance / line(bin.level).max(0.1 * bin.variance)).ln() / bin.relative_error;
        let residuals = Vec::from_iter(bins.iter().map(|bin| residual(bin).abs()));
        let worst = (0..bins.len()).max_by(|&a, &b| residuals[a].total_cmp(&residuals[b]))?;
        if residuals[worst] > 3.0 && bins.len() > min_bins {
            bins.remove(worst);
            continue;
        }
        let misfit =
            residuals.iter().map(|residual| residual * residual).sum::<f64>() / (bins.len() as f64 - 2.0).max(1.0);
        let grows_by = |factor: f64| line(bins[bins.len() - 1].level) > factor * line(bins[0].level);
        let is_significant =
            gain > MIN_STANDARD_ERRORS * standard_error * misfit.max(1.0).sqrt() && grows_by(MIN_GROWTH);
        let of_brighter = |field: fn(&Bin) -> f64| median(bins[bins.len() / 2..].iter().map(field).collect());
        let (detail, fine_detail) = (of_brighter(|bin| bin.detail), of_brighter(|bin| bin.fine_detail));
        let evidence = match misfit <= MAX_CLOSE_MISFIT {
            false if detail <= MAX_DETAIL_OF_NOISE => Evidence::Close,
            false => Evidence::Loose,
            true if grows_by(CONCLUSIVE_GROWTH) && fine_detail <= MAX_CONCLUSIVE_FINE_DETAIL => Evidence::Conclusive,
            true => Evidence::Close,
        };
        return is_significant.then_some((Line { gain, darkest, at_darkest }, evidence));
    }
    None
}

/// The value at `origin` and the slope of the line through the bins, with the standard error of the slope. A bin's error
/// is in proportion to its true variance, so the weights come from the previous line.
fn weighted_line(bins: &[Bin], origin: f64) -> Option<([f64; 2], f64)> {
    let mut expected = Vec::from_iter(bins.iter().map(|bin| bin.variance));
    let mut found = None;
    for _ in 0..3 {
        let unit = expected[0];
        let weights = Vec::from_iter(
            bins.iter().zip(&expected).map(|(bin, expected)| (unit / expected / bin.relative_error).powi(2)),
        );
        let sum =
            |term: &dyn Fn(&Bin) -> f64| bins.iter().zip(&weights).map(|(bin, weight)| weight * term(bin)).sum::<f64>();
        let [level, variance] = [sum(&|bin| bin.level), sum(&|bin| bin.variance)].map(|total| total / sum(&|_| 1.0));
        let spread = sum(&|bin| (bin.level - level).powi(2));
        let slope = sum(&|bin| (bin.level - level) * (bin.variance - variance)) / spread;
        let line = |at: f64| variance + slope * (at - level);
        expected = bins.iter().map(|bin| line(bin.level).max(0.5 * bin.variance)).collect();
        found = slope.is_finite().then(|| ([line(origin), slope], unit / spread.sqrt()));
    }
    found
}
