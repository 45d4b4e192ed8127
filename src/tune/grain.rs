//! Readings that repeat exactly: in idle stretches, and where they were rounded more coarsely than the noise.

use crate::random::{Purpose, normal, stream};
use crate::series::Track;
use crate::signals::{median, range};

/// A run of equal readings is idle if it is this many times longer than most runs are.
const IDLE: usize = 8;
/// Longer runs are counted as this long.
const LONGEST_RUN: usize = 4096;

#[derive(Clone, Copy)]
pub(super) struct Grain {
    idle_run: usize,
    /// The usual change between readings if they are coarse, and otherwise 0.
    pub step: f64,
}

/// The known samples, in runs of equal value: each run's first and last sample, and its count.
fn runs(track: &Track) -> impl Iterator<Item = (usize, usize, usize)> {
    let mut known = track.known().peekable();
    std::iter::from_fn(move || {
        let first = known.next()?;
        let (mut last, mut count) = (first, 1);
        while let Some(next) = known.next_if(|&next| track.values[next] == track.values[first]) {
            (last, count) = (next, count + 1);
        }
        Some((first, last, count))
    })
}

impl Grain {
    pub fn of(tracks: &[Track]) -> Self {
        let mut by_length = vec![0; tracks.iter().map(Track::len).max().unwrap_or(0).min(LONGEST_RUN) + 1];
        tracks.iter().flat_map(runs).for_each(|(.., count)| by_length[count.min(LONGEST_RUN)] += 1);
        let shorter_than = |length: usize| by_length.iter().take(length).sum::<usize>();
        let all = shorter_than(usize::MAX);
        let idle_run = IDLE * (1..).find(|&length| 4 * shorter_than(length + 1) >= 3 * all).unwrap_or(1);
        let idle_run = if idle_run < by_length.len() && shorter_than(idle_run) < all { idle_run } else { usize::MAX };
        let lively = shorter_than(idle_run);
        let samples: usize = by_length.iter().take(idle_run).zip(0..).map(|(count, length)| count * length).sum();
        let fine = Self { idle_run, step: 0.0 };
        if 10 * (samples - lively) < samples {
            return fine;
        }
        let changes = |track| runs(track).zip(runs(track).skip(1)).map(move |(a, b)| Track::contrast(track, a.1, b.0));
        let changes: Vec<f64> = tracks.iter().flat_map(changes).map(|contrast| contrast * 2f64.sqrt()).collect();
        if changes.len() < 8 {
            return fine;
        }
        // Steps without noise repeat their readings too, but neither flicker nor climb a long, even staircase.
        let (step, brief) = (median(changes.clone()), shorter_than(3));
        let flickers = brief >= 8 && 10 * brief >= 3 * lively;
        let even = changes.iter().filter(|&&change| (change - step).abs() <= 0.25 * step).count();
        let mut ranges = tracks.iter().map(|track| range(track.values.iter().copied()));
        let climbs = 10 * even >= 9 * changes.len() && ranges.any(|[least, most]| most - least >= 8.0 * step);
        if flickers || climbs { Self { step, ..fine } } else { fine }
    }

    pub fn leaves_as_it_is(self, track: &Track) -> bool {
        self.idle_run == usize::MAX && self.step == 0.0 && !track.has_gaps()
    }

    /// The known samples outside idle stretches.
    pub fn lively(self, track: &Track) -> Track {
        if self.idle_run == usize::MAX {
            return track.without_gaps();
        }
        let kept = runs(track).filter(|&(.., count)| count < self.idle_run).flat_map(|(first, last, _)| first..=last);
        track.select(kept.filter(|&at| track.weight(at) > 0.0).collect::<Vec<_>>().into_iter())
    }

    /// The level of the noise that hides the rounding from Stein's estimate, which ties mislead.
    pub fn dither(self) -> f64 {
        0.5 * self.step
    }

    pub fn dithered(self, mut tracks: Vec<Track>) -> Vec<Track> {
        let mut random = stream(0, Purpose::Tuning, 1);
        for track in tracks.iter_mut().filter(|_| self.step > 0.0) {
            for at in track.known().collect::<Vec<_>>() {
                track.values[at] += self.dither() * normal(&mut random) / track.weight(at).sqrt();
            }
        }
        tracks
    }
}
