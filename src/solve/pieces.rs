//! Solving a large signal in overlapping pieces, which are blended so that no seam shows.

use std::ops::Range;

use super::solution::one_by_one;
use super::{Report, Solution};
use crate::error::Result;
use crate::operator::Boundary;
use crate::parallel;
use crate::signals::{Shape, Signals};
use crate::simd::BLOCK_WIDTH;

/// The most atoms in a tile of an image, or half as many again in a wavefront, which holds less for each. Then the
/// pixels that a tile shares with its neighbours.
const TILE_ATOMS: usize = 1 << 22;
const TILE_OVERLAP: usize = 20;

/// Solves long series in windows of the given length. A signal of several rows is cut across all of them.
pub(crate) fn in_windows(
    noisy: &Signals,
    window: usize,
    solve: impl Fn(&Signals) -> Result<Solution> + Sync,
) -> Result<Solution> {
    let Shape { height, width, .. } = noisy.shape();
    let count = (width - window).div_ceil((window / 4).max(1)) + 1;
    let (down, across) = (Cover::split(height, 1, 1), Cover::new(width, count, window, window.div_ceil(2)));
    let tiling = Tiling { whole: noisy.shape(), down, across };
    one_by_one(noisy, |y, output| tiling.blend(64, |windows| solve(&tiling.cut(y, windows)), output))
}

/// Two rows of each series, which then go through windows together.
pub(crate) fn stacked([top, bottom]: [&Signals; 2]) -> Signals {
    let values = top.iter().zip(bottom.iter()).flat_map(|(top, bottom)| [top, bottom].concat());
    Signals::trusted(Shape::image(2, top.length()), values.collect())
}

pub(crate) fn unstacked(pairs: &Signals) -> [Signals; 2] {
    let width = pairs.shape().width;
    let row = |row: usize| pairs.iter().flat_map(|pair| &pair[row * width..][..width]).copied().collect();
    [0, 1].map(|index| Signals::trusted(Shape::series(width), row(index)))
}

/// Solves images in tiles whose duals fit in memory. One that wraps around is a single tile.
pub(super) fn in_tiles(
    noisy: &Signals,
    taps: Shape,
    filters: usize,
    boundary: Boundary,
    in_wavefronts: bool,
    solve: impl Fn(&Signals) -> Result<Solution> + Sync,
) -> Result<Solution> {
    let overlap = TILE_OVERLAP.max(2 * taps.height.max(taps.width));
    let tiling = match (boundary, TILE_ATOMS / filters.max(4)) {
        (Boundary::Wrap, _) => Tiling::new(noisy.shape(), overlap, usize::MAX),
        (_, most) if in_wavefronts => Tiling::new(noisy.shape(), overlap, most + most / 2).in_blocks(overlap),
        (_, most) => Tiling::new(noisy.shape(), overlap, most),
    };
    one_by_one(noisy, |y, output| tiling.blend(1, |tiles| solve(&tiling.cut(y, tiles)), output))
}

pub(crate) struct Tile {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

/// Overlapping tiles of one size, with all the planes of a signal.
pub(crate) struct Tiling {
    whole: Shape,
    down: Cover,
    across: Cover,
}

/// Overlapping stretches of one axis. Their weights sum to 1 at every sample.
struct Cover {
    pieces: Vec<Range<usize>>,
    /// The samples over which a weight rises from nothing at a cut, and then the sum of the weights.
    ramp: usize,
    totals: Vec<f64>,
}

impl Cover {
    /// `count` evenly spread pieces of `size` samples.
    fn new(length: usize, count: usize, size: usize, ramp: usize) -> Self {
        let first = |index: usize| index * (length - size) / (count - 1).max(1);
        let pieces: Vec<_> = (0..count).map(|index| first(index)..first(index) + size).collect();
        let mut cover = Self { pieces: pieces.clone(), ramp, totals: vec![0.0; length] };
        for piece in pieces {
            for at in piece.clone() {
                cover.totals[at] += cover.raw_weight(&piece, at);
            }
        }
        cover
    }

    /// `count` pieces that overlap their neighbours by at least `overlap` samples.
    fn split(length: usize, count: usize, overlap: usize) -> Self {
        Self::new(length, count, (length + (count - 1) * overlap).div_ceil(count).min(length), overlap)
    }

    fn raw_weight(&self, piece: &Range<usize>, at: usize) -> f64 {
        let from_start = if piece.start == 0 { self.ramp } else { at - piece.start + 1 };
        let from_end = if piece.end == self.totals.len() { self.ramp } else { piece.end - at };
        // Cubed, because the samples next to a cut are the least accurate.
        (from_start.min(from_end).min(self.ramp) as f64).powi(3)
    }

    fn weights(&self, piece: &Range<usize>) -> Vec<f64> {
        piece.clone().map(|at| self.raw_weight(piece, at) / self.totals[at]).collect()
    }
}

impl Tiling {
    pub fn new(whole: Shape, overlap: usize, most_pixels: usize) -> Self {
        let (Shape { height, width, .. }, mut down, mut across) = (whole, 1, 1);
        // Ties split both ways, so that an image and its transpose are cut alike.
        while (height / down + overlap) * (width / across + overlap) > most_pixels.max(16 * overlap * overlap) {
            let (tall, wide) = (height / down >= width / across, width / across >= height / down);
            (down, across) = (down + usize::from(tall), across + usize::from(wide));
        }
        Self { whole, down: Cover::split(height, down, overlap), across: Cover::split(width, across, overlap) }
    }

    /// With a few more tiles across, if that leaves less of their last blocks empty.
    fn in_blocks(self, overlap: usize) -> Self {
        let count = self.across.pieces.len();
        let covers = (count..=count + count / 4).map(|count| Cover::split(self.whole.width, count, overlap));
        let padded = |cover: &Cover| cover.pieces.len() * cover.pieces[0].len().next_multiple_of(BLOCK_WIDTH);
        Self { across: covers.min_by_key(padded).unwrap_or(self.across), ..self }
    }

    pub fn count(&self) -> usize {
        self.down.pieces.len() * self.across.pieces.len()
    }

    /// One signal for each tile.
    pub fn cut(&self, signal: &[f64], tiles: &[Tile]) -> Signals {
        let shape = Shape { height: tiles[0].rows.len(), width: tiles[0].columns.len(), ..self.whole };
        let lines = tiles
            .iter()
            .flat_map(|tile| self.whole.row_starts(tile.rows.clone()).map(|at| &signal[at..][tile.columns.clone()]));
        Signals::trusted(shape, lines.flatten().copied().collect())
    }

    /// The blend of each tile's solution.
    pub fn solve(&self, solve: impl Fn(&Tile) -> Result<Solution> + Sync) -> Result<Solution> {
        let mut values = Vec::new();
        let report = self.blend(1, |tiles| solve(&tiles[0]), &mut values)?;
        Ok(Solution { denoised: Signals::trusted(self.whole, values), reports: vec![report] })
    }

    /// Appends that to `output`. `solve` is given `group` tiles at a time.
    fn blend(
        &self,
        group: usize,
        solve: impl Fn(&[Tile]) -> Result<Solution> + Sync,
        output: &mut Vec<f64>,
    ) -> Result<Report> {
        let (Self { whole, down, across }, start) = (self, output.len());
        output.resize(start + whole.size(), 0.0);
        let in_band = |rows: &Range<usize>| {
            across
                .pieces
                .iter()
                .map(|columns| Tile { rows: rows.clone(), columns: columns.clone() })
                .collect::<Vec<_>>()
        };
        let (tiles, mut report) = (Vec::from_iter(down.pieces.iter().flat_map(in_band)), Report::EXACT);
        for wave in tiles.chunks(4 * group * parallel::thread_count()) {
            let solutions = parallel::try_map(wave.chunks(group), &solve)?;
            report = solutions.iter().map(Solution::summary).fold(report, Report::join);
            for (Tile { rows, columns }, denoised) in
                wave.iter().zip(solutions.iter().flat_map(|solution| solution.denoised.iter()))
            {
                let column_weights = across.weights(columns);
                let lines = whole.row_starts(rows.clone()).zip(down.weights(rows).into_iter().cycle());
                for ((at, row_weight), line) in lines.zip(denoised.chunks_exact(columns.len())) {
                    let target = &mut output[start + at + columns.start..];
                    (0..line.len())
                        .for_each(|column| target[column] += row_weight * column_weights[column] * line[column]);
                }
            }
        }
        Ok(report)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cover_reaches_every_sample_with_weights_that_sum_to_one() {
        for (length, count, overlap) in [(1, 1, 1), (100, 1, 20), (101, 3, 20), (57, 9, 4)] {
            let (cover, mut sums) = (Cover::split(length, count, overlap), vec![0.0; length]);
            for piece in &cover.pieces {
                piece.clone().zip(cover.weights(piece)).for_each(|(at, weight)| sums[at] += weight);
            }
            assert!(sums.iter().all(|sum| (sum - 1.0).abs() < 1e-14));
            assert!(cover.pieces.windows(2).all(|pair| pair[0].end >= pair[1].start + overlap));
        }
    }
}
