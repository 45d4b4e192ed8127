//! The one sampler of patches. Noise and λ are estimated from patches, so that their cost does not grow with the input.

use std::borrow::Cow;
use std::ops::Range;

use rand::RngExt;

use super::Observation;
use crate::random::{Purpose, stream};
use crate::signals::{Matrix, Shape, Signals, mean, range};

/// The number of values in the excerpts on which a baseline is tuned.
const EXCERPT_VALUES: usize = 1 << 17;

/// Some rows and columns of one signal, across all its slices. A patch of a series has one row.
#[derive(Clone, PartialEq)]
pub(crate) struct Patch {
    pub signal: usize,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

impl Patch {
    /// The patch's rows, slice after slice, from the values of its signal.
    pub fn lines<'a>(&self, shape: Shape, values: &'a [f64]) -> impl Iterator<Item = &'a [f64]> + use<'a> {
        let columns = self.columns.start * shape.components()..self.columns.end * shape.components();
        shape.row_starts(self.rows.clone()).map(move |start| &values[start..][columns.clone()])
    }
}

/// Up to `count` patches with the height and width of `size`, or all there are. A smaller signal is a patch of its own.
///
/// The sampling is stratified: the signals' samples, end to end, are cut into `count` equal runs, and one patch comes from
/// a random position in each. So no period of the data or of the layout makes the patches all alike.
pub(crate) fn sample_patches(shapes: &[Shape], size: Shape, count: usize) -> Vec<Patch> {
    const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;
    let positions_in = |signal: usize| {
        let (whole, size) = (shapes[signal], shapes[signal].within(size));
        Shape::image(whole.height + 1 - size.height, whole.width + 1 - size.width)
    };
    let patch_at = |signal: usize, row: usize, column: usize| {
        let size = shapes[signal].within(size);
        Patch { signal, rows: row..row + size.height, columns: column..column + size.width }
    };
    if count >= (0..shapes.len()).map(|signal| positions_in(signal).size()).sum() {
        let all_in = |signal: usize| {
            let positions = positions_in(signal);
            (0..positions.size()).map(move |index| patch_at(signal, index / positions.width, index % positions.width))
        };
        return (0..shapes.len()).flat_map(all_in).collect();
    }

    let area = |signal: usize| shapes[signal].height * shapes[signal].width;
    let total: usize = (0..shapes.len()).map(area).sum();
    let mut random = stream(0, Purpose::Tuning, 0);
    let (mut signal, mut samples_before) = (0, 0);
    let mut patches = Vec::with_capacity(count);
    for index in 0..count {
        let sample = random.random_range(index * total / count..(index + 1) * total / count);
        while sample >= samples_before + area(signal) {
            samples_before += area(signal);
            signal += 1;
        }
        let positions = positions_in(signal);
        let position = (sample - samples_before) * positions.size() / area(signal);
        // Where a run is a band of several rows, a low-discrepancy sequence spreads the columns better than chance.
        let column = if positions.height > 1 && total / count > shapes[signal].width {
            ((index as f64 * GOLDEN_RATIO + 0.5).fract() * positions.width as f64) as usize
        } else {
            position % positions.width
        };
        patches.push(patch_at(signal, position / positions.width, column));
    }
    patches.dedup();
    patches
}

/// The observations if they have at most `max_values` values, and otherwise patches of them with about that many.
pub(crate) fn sample_observations(
    observations: &[Observation],
    size: Shape,
    max_values: usize,
) -> Cow<'_, [Observation]> {
    let total: usize = observations.iter().map(Observation::len).sum();
    if total <= max_values {
        return observations.into();
    }
    let shapes: Vec<Shape> = observations.iter().map(Observation::shape).collect();
    // A signal is drawn in proportion to its size.
    let mean_size = shapes.iter().map(|shape| shape.size() * shape.within(size).size()).sum::<usize>() / total;
    let cut = |Patch { signal, rows, columns }| {
        let whole = &observations[signal];
        let is_whole = shapes[signal].within(size) == shapes[signal];
        if is_whole { whole.clone() } else { whole.gathered(&Vec::from_iter(rows), &Vec::from_iter(columns)) }
    };
    sample_patches(&shapes, size, max_values.div_ceil(mean_size)).into_iter().map(cut).collect()
}

/// Of up to `count` patches of some images, those that are at least as bright as the patches are on average.
pub(crate) fn bright_patches(images: &[Observation], size: Shape, count: usize) -> Vec<Observation> {
    let shapes = Vec::from_iter(images.iter().map(Observation::shape));
    let size = shapes.iter().fold(size, |size, &shape| size.within(shape));
    let cut =
        |Patch { signal, rows, columns }| images[signal].gathered(&Vec::from_iter(rows), &Vec::from_iter(columns));
    let mut patches =
        Vec::from_iter(sample_patches(&shapes, size, count).into_iter().map(cut).filter(|patch| !patch.is_blank()));
    if patches.is_empty() {
        return images.into();
    }
    let level = |patch: &Observation| mean(&Vec::from_iter(patch.known_values()));
    let levels = Vec::from_iter(patches.iter().map(level));
    let threshold = mean(&levels).min(range(levels.iter().copied())[1]);
    patches.retain(|patch| level(patch) >= threshold);
    patches
}

/// Up to `count` patches of signals that they fit in, as the columns of a matrix.
pub(crate) fn patch_matrix(signals: &Signals, size: Shape, count: usize) -> Matrix {
    let patches = sample_patches(&vec![signals.shape(); signals.count()], size, count);
    let mut values = Vec::with_capacity(patches.len() * size.size());
    for patch in &patches {
        patch.lines(signals.shape(), signals.signal(patch.signal)).for_each(|line| values.extend_from_slice(line));
    }
    Matrix::from_vec(size.size(), patches.len(), values)
}

/// One batch that stands for sets of signals of any shapes. Sets of equal shapes give patches at equal positions, so that
/// noisy and clean excerpts still pair up.
pub(crate) fn excerpts(sets: &[Signals]) -> Signals {
    if let [only] = sets
        && only.values().len() <= EXCERPT_VALUES
    {
        return only.clone();
    }
    let side = if sets[0].shape().is_image() { 64 } else { EXCERPT_VALUES / 8 };
    let size = sets.iter().fold(sets[0].shape().with_side(side), |size, set| size.within(set.shape()));
    let count = (EXCERPT_VALUES / size.size() / sets.len()).max(4);
    Signals::trusted(size, sets.iter().flat_map(|set| Vec::from(patch_matrix(set, size, count).data)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patches_fit_their_signals_and_are_spread_in_proportion_to_size() {
        let shapes = [Shape::series(3000), Shape::series(5), Shape::series(1000)];
        let patches = sample_patches(&shapes, Shape::series(20), 40);
        assert!(patches.iter().all(|patch| patch.columns.end <= shapes[patch.signal].width));
        assert!((29..=30).contains(&patches.iter().filter(|patch| patch.signal == 0).count()));
        assert_eq!(sample_patches(&[Shape::volume(2, 4, 5)], Shape::image(3, 3), 99).len(), 6);
    }
}
