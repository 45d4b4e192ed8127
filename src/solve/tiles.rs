//! Solving a large signal in overlapping tiles, which are blended so that no seam shows. A long series under a dense
//! dictionary is solved likewise, in windows of the dictionary's length.

use std::ops::Range;

use super::{Estimate, Report, Solution};
use crate::error::Result;
use crate::observation::Patch;
use crate::parallel;
use crate::signals::{Shape, Signals};
use crate::simd::BLOCK_WIDTH;

/// Overlapping tiles of one size, each across all the slices of a signal.
pub(super) struct Tiling {
    whole: Shape,
    down: Cover,
    across: Cover,
}

/// Overlapping intervals of one axis, with blending weights that sum to 1 at every sample.
struct Cover {
    intervals: Vec<Range<usize>>,
    /// The number of samples over which a weight rises from the edge of its interval.
    ramp: usize,
    /// The sum of the unnormalised weights at each sample.
    totals: Vec<f64>,
}

impl Cover {
    /// `count` evenly spread intervals of `size` samples.
    fn new(length: usize, count: usize, size: usize, ramp: usize) -> Self {
        let first = |index: usize| index * (length - size) / (count - 1).max(1);
        let intervals: Vec<_> = (0..count).map(|index| first(index)..first(index) + size).collect();
        let mut cover = Self { intervals: intervals.clone(), ramp, totals: vec![0.0; length] };
        for interval in intervals {
            for index in interval.clone() {
                cover.totals[index] += cover.raw_weight(&interval, index);
            }
        }
        cover
    }

    /// `count` intervals that overlap their neighbours by at least `overlap` samples.
    fn split(length: usize, count: usize, overlap: usize) -> Self {
        Self::new(length, count, (length + (count - 1) * overlap).div_ceil(count).min(length), overlap)
    }

    fn raw_weight(&self, interval: &Range<usize>, index: usize) -> f64 {
        let from_start = if interval.start == 0 { self.ramp } else { index - interval.start + 1 };
        let from_end = if interval.end == self.totals.len() { self.ramp } else { interval.end - index };
        // Cubed, because the samples next to a cut are the least accurate.
        (from_start.min(from_end).min(self.ramp) as f64).powi(3)
    }

    fn weights(&self, interval: &Range<usize>) -> Vec<f64> {
        interval.clone().map(|index| self.raw_weight(interval, index) / self.totals[index]).collect()
    }
}

impl Tiling {
    /// Windows of this length along a series, each a quarter of that from the next.
    pub fn windows(whole: Shape, window: usize) -> Self {
        let count = (whole.width - window).div_ceil((window / 4).max(1)) + 1;
        Self { whole, down: Cover::split(1, 1, 1), across: Cover::new(whole.width, count, window, window.div_ceil(2)) }
    }

    /// The fewest tiles with at most about `max_pixels` each, which overlap by at least `overlap`.
    pub fn new(whole: Shape, overlap: usize, max_pixels: usize) -> Self {
        let (Shape { height, width, .. }, mut down, mut across) = (whole, 1, 1);
        // Ties split both ways, so that an image and its transpose are cut alike.
        while (height / down + overlap) * (width / across + overlap) > max_pixels.max(16 * overlap * overlap) {
            let (tall, wide) = (height / down >= width / across, width / across >= height / down);
            (down, across) = (down + usize::from(tall), across + usize::from(wide));
        }
        Self { whole, down: Cover::split(height, down, overlap), across: Cover::split(width, across, overlap) }
    }

    /// This tiling with a few more tiles across, if that leaves less of the last SIMD block of each row empty.
    pub fn aligned_to_blocks(self, overlap: usize) -> Self {
        let count = self.across.intervals.len();
        let covers = (count..=count + count / 4).map(|count| Cover::split(self.whole.width, count, overlap));
        let padded = |cover: &Cover| cover.intervals.len() * cover.intervals[0].len().next_multiple_of(BLOCK_WIDTH);
        Self { across: covers.min_by_key(padded).unwrap_or(self.across), ..self }
    }

    pub fn count(&self) -> usize {
        self.down.intervals.len() * self.across.intervals.len()
    }

    /// These tiles of a signal, as a batch.
    pub fn cut(&self, signal: &[f64], tiles: &[Patch]) -> Signals {
        let shape = Shape { height: tiles[0].rows.len(), width: tiles[0].columns.len(), ..self.whole };
        Signals::trusted(shape, Vec::from_iter(tiles.iter().flat_map(|tile| tile.lines(self.whole, signal))).concat())
    }

    /// Solves the tiles in parallel, `group` at a time, and blends their estimates. The report is their total.
    pub fn solve(&self, group: usize, solve: impl Fn(&[Patch]) -> Result<Solution> + Sync) -> Result<Estimate> {
        let Self { whole, down, across } = self;
        let mut tiles = Vec::new();
        for rows in &down.intervals {
            tiles.extend(across.intervals.iter().map(|columns| Patch {
                signal: 0,
                rows: rows.clone(),
                columns: columns.clone(),
            }));
        }
        let mut blend = Estimate { values: vec![0.0; whole.size()], report: Report::EXACT };
        // Only a few tiles for each thread are solved before they are blended, which bounds the memory.
        for wave in tiles.chunks(4 * group * parallel::thread_count()) {
            let solutions = parallel::try_map(wave.chunks(group), &solve)?;
            blend.report = solutions.iter().map(Solution::summary).fold(blend.report, Report::join);
            let estimates = solutions.iter().flat_map(|solution| solution.denoised.iter());
            for (Patch { rows, columns, .. }, estimate) in wave.iter().zip(estimates) {
                let column_weights = across.weights(columns);
                let rows = whole.row_starts(rows.clone()).zip(down.weights(rows).into_iter().cycle());
                for ((start, row_weight), line) in rows.zip(estimate.chunks_exact(columns.len())) {
                    let target = &mut blend.values[start + columns.start..];
                    for ((sum, value), column_weight) in target.iter_mut().zip(line).zip(&column_weights) {
                        *sum += row_weight * column_weight * value;
                    }
                }
            }
        }
        Ok(blend)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cover_reaches_every_sample_with_weights_that_sum_to_one() {
        for (length, count, overlap) in [(1, 1, 1), (100, 1, 20), (101, 3, 20), (57, 9, 4)] {
            let (cover, mut sums) = (Cover::split(length, count, overlap), vec![0.0; length]);
            for interval in &cover.intervals {
                interval.clone().zip(cover.weights(interval)).for_each(|(index, weight)| sums[index] += weight);
            }
            assert!(sums.iter().all(|sum| (sum - 1.0).abs() < 1e-14));
            assert!(cover.intervals.windows(2).all(|pair| pair[0].end >= pair[1].start + overlap));
        }
    }
}
