//! Evenly spread pieces of signals, which stand for the whole.

use std::borrow::Cow;
use std::ops::Range;

use rand::RngExt;

use crate::random::{Purpose, stream};
use crate::series::Track;
use crate::signals::{Matrix, Shape, Signals};

/// Larger inputs are judged from excerpts with about this many samples in all.
const MOST_SAMPLES: usize = 1 << 17;

/// About `most` evenly spread patches, or all there are, one a column. They have the signals' planes.
pub(crate) fn patches(signals: &Signals, patch: Shape, most: usize) -> Matrix {
    let starts = patch_starts(signals, patch, most);
    let mut values = Vec::with_capacity(starts.len() * patch.size());
    for start in &starts {
        for row in signals.shape().row_starts(0..patch.height) {
            values.extend_from_slice(&signals.values()[start + row..][..patch.width]);
        }
    }
    Matrix::from_vec(patch.size(), starts.len(), values)
}

/// Where each of those begins among the values.
pub(super) fn patch_starts(signals: &Signals, patch: Shape, most: usize) -> Vec<usize> {
    let shape = signals.shape();
    let places = Shape::image(shape.height + 1 - patch.height, shape.width + 1 - patch.width);
    let total = signals.count() * places.size();
    let count = total.min(most);
    let start = |index: usize| {
        let (signal, place) = (index / places.size(), index % places.size());
        signal * shape.size() + place / places.width * shape.width + place % places.width
    };
    (0..count).map(|index| start((2 * index + 1) * total / (2 * count))).collect()
}

/// The signals if they are few, and otherwise evenly spread pieces of them.
pub(crate) fn excerpts(sets: &[Signals]) -> Signals {
    if let [only] = sets
        && only.values().len() <= MOST_SAMPLES
    {
        return only.clone();
    }
    let side = if sets[0].shape().is_image() { 64 } else { MOST_SAMPLES / 8 };
    let piece = sets.iter().fold(sets[0].shape().with_side(side), |piece, set| piece.within(set.shape()));
    let each = (MOST_SAMPLES / piece.size() / sets.len()).max(4);
    Signals::trusted(piece, sets.iter().flat_map(|set| Vec::from(patches(set, piece, each).data)).collect())
}

/// How to cut tracks of any lengths down to about `most` samples, in pieces no longer than `piece`.
#[derive(Clone, Copy)]
pub(super) struct Excerpting {
    pub piece: usize,
    pub most: usize,
}

impl Excerpting {
    pub const USUAL: Self = Self { piece: MOST_SAMPLES / 8, most: MOST_SAMPLES };

    pub fn of(self, tracks: &[Track]) -> Cow<'_, [Track]> {
        let lengths: Vec<usize> = tracks.iter().map(Track::len).collect();
        let Some(parts) = self.parts(&lengths) else { return tracks.into() };
        parts.into_iter().map(|(track, samples)| tracks[track].part(samples)).collect()
    }

    /// Evenly spread pieces: which track, and which of its samples. `None` if they are few enough as they are.
    fn parts(self, lengths: &[usize]) -> Option<Vec<(usize, Range<usize>)>> {
        let total = Some(lengths.iter().sum::<usize>()).filter(|&total| total > self.most)?;
        let usual_piece = lengths.iter().map(|&length| length * length.min(self.piece)).sum::<usize>() / total;
        let (count, mut track, mut before) = ((self.most / usual_piece).max(4), 0, 0);
        let part = |index: usize| {
            // In units of 1 / (2 · count) samples.
            let middle = (2 * index + 1) * total;
            while 2 * count * (before + lengths[track]) <= middle {
                (before, track) = (before + lengths[track], track + 1);
            }
            let (length, piece) = (lengths[track], lengths[track].min(self.piece));
            let within = (middle - 2 * count * before) as u128;
            let start = (within * (length + 1 - piece) as u128 / (2 * count * length) as u128) as usize;
            (track, start..start + piece)
        };
        Some((0..count).map(part).collect())
    }

    /// The middle piece of each track, or of a thousand that are evenly spread.
    pub fn of_each(self, tracks: &[Track]) -> Vec<Track> {
        let middle = |track: &Track| {
            let start = track.len().saturating_sub(self.piece) / 2;
            track.part(start..track.len().min(start + self.piece))
        };
        tracks.iter().step_by(tracks.len().div_ceil(1024)).map(middle).collect()
    }
}

/// Pieces with about `most` samples in all, and no more than there are. One comes from a random place in each of as
/// many stretches, so that no period of the data or of the layout makes them all alike.
pub(super) fn pieces(signals: &Signals, piece: Shape, most: usize) -> Signals {
    let (shape, piece, mut values) = (signals.shape(), signals.shape().within(piece), Vec::new());
    for [signal, row, column] in places_of_pieces(signals.count(), shape, piece, most) {
        let lines =
            shape.row_starts(row..row + piece.height).map(|at| &signals.signal(signal)[at + column..][..piece.width]);
        lines.for_each(|line| values.extend_from_slice(line));
    }
    Signals::trusted(piece, values)
}

/// The signal, the row and the column of each of those, among this many signals of a shape that the piece fits in.
pub(crate) fn places_of_pieces(
    signals: usize,
    shape: Shape,
    piece: Shape,
    most: usize,
) -> impl Iterator<Item = [usize; 3]> {
    const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;
    let places = Shape::image(shape.height + 1 - piece.height, shape.width + 1 - piece.width);
    let (total, mut random) = (signals * places.size(), stream(0, Purpose::Tuning, 0));
    let count = (signals * shape.size()).min(most).div_ceil(piece.size()).min(total);
    (0..count).map(move |index| {
        let at = random.random_range(index * total / count..(index + 1) * total / count);
        // An image's stretches are bands of rows, so its columns are spread by another rule.
        let spread = ((index as f64 * GOLDEN_RATIO + 0.5).fract() * places.width as f64) as usize;
        [
            at / places.size(),
            at % places.size() / places.width,
            if places.height > 1 { spread } else { at % places.width },
        ]
    })
}
