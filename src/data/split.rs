//! Dividing data into three parts that share no sample, and cutting windows from them.
//!
//! Training draws from the first. The second tells the learner when to stop. The third is held out
//! for the loss that is reported. Many signals are divided whole; a few long ones, along their length.

use std::ops::Range;

use rand::RngExt;

use super::TrainingData;
use super::training::{FEWEST_SIGNALS, Recording, Source};
use crate::error::{Result, ensure};
use crate::random::{Purpose, Random, stream, with_noise};
use crate::select::Dataset;
use crate::signals::{Shape, Signals};

/// The most signals in each of the two small parts, which otherwise have a tenth.
const MOST_SET_ASIDE: usize = 1024;

/// Some columns of one signal.
struct Stretch<'a> {
    recording: &'a Recording,
    signal: usize,
    columns: Range<usize>,
}

/// The corner of a window, and how it is turned: three bits, for transposing and the two flips.
struct Window<'a> {
    stretch: &'a Stretch<'a>,
    row: usize,
    column: usize,
    turn: u8,
}

pub(crate) struct Split<'a> {
    data: &'a TrainingData,
    pub window: Shape,
    /// That of the noise that is added to clean signals, which is the data's own unless it is changed.
    pub sigma: f64,
    seed: u64,
    parts: [Vec<Stretch<'a>>; 3],
}

impl<'a> Split<'a> {
    /// The largest window that every part can hold.
    pub fn largest_window(data: &TrainingData) -> Shape {
        let shape = data.smallest_shape();
        match &data.source {
            Source::Recorded(sets) if sets.iter().map(|set| set.count).sum::<usize>() < FEWEST_SIGNALS => {
                Shape { width: shape.width / FEWEST_SIGNALS, ..shape }
            }
            _ => shape,
        }
    }

    pub fn new(data: &'a TrainingData, window: Shape, seed: u64) -> Result<Self> {
        let largest = Self::largest_window(data);
        ensure!(
            window.size() > 0 && window.height <= largest.height && window.width <= largest.width,
            "there is too little data to set some aside for validation; give at least {FEWEST_SIGNALS} signals, or one of {} samples or more",
            FEWEST_SIGNALS * window.width.max(2)
        );
        let mut parts = [Vec::new(), Vec::new(), Vec::new()];
        if let Source::Recorded(recordings) = &data.source {
            let wholes: Vec<_> = recordings
                .iter()
                .flat_map(|recording| recording.wholes().map(move |whole| (recording, whole)))
                .collect();
            let thirds = |total: usize, aside: usize| {
                [0..total - 2 * aside, total - 2 * aside..total - aside, total - aside..total]
            };
            let are_many = recordings.iter().map(|recording| recording.count).sum::<usize>() >= FEWEST_SIGNALS;
            let aside = (wholes.len() / FEWEST_SIGNALS).clamp(1, MOST_SET_ASIDE);
            for (index, part) in parts.iter_mut().enumerate() {
                let own = if are_many { thirds(wholes.len(), aside)[index].clone() } else { 0..wholes.len() };
                for (recording, signals) in &wholes[own] {
                    let width = recording.shape.width;
                    let columns =
                        if are_many { 0..width } else { thirds(width, width / FEWEST_SIGNALS)[index].clone() };
                    part.extend(signals.clone().map(|signal| Stretch { recording, signal, columns: columns.clone() }));
                }
            }
        }
        Ok(Self { data, window, sigma: data.sigma, seed, parts })
    }

    /// The samples that training can see. `None` if there is no end to them.
    pub fn training_samples(&self) -> Option<usize> {
        let samples = self.parts[0].iter().map(|stretch| stretch.recording.shape.height * stretch.columns.len());
        matches!(self.data.source, Source::Recorded(_)).then(|| samples.sum())
    }

    /// Random windows of the training part. Images are also turned and flipped at random.
    pub fn batch(&self, count: usize, random: &mut Random) -> Dataset {
        let turns = if self.window.is_image()
            && self.window.height == self.window.width
            && self.window != self.data.smallest_shape()
        {
            8
        } else {
            1
        };
        let draw = |_| {
            let stretch = &self.parts[0][random.random_range(0..self.parts[0].len())];
            let row = random.random_range(0..=stretch.recording.shape.height - self.window.height);
            let column = random.random_range(stretch.columns.start..=stretch.columns.end - self.window.width);
            Window { stretch, row, column, turn: random.random_range(0..turns) }
        };
        let windows: Vec<Window<'_>> = (0..if self.parts[0].is_empty() { 0 } else { count }).map(draw).collect();
        self.cut(&windows, count, random)
    }

    /// A fixed sample of the training part, for statistics and for tuning baselines.
    pub fn tuning(&self, count: usize) -> Dataset {
        self.batch(count, &mut stream(self.seed, Purpose::Tuning, 0))
    }

    /// At most `count` windows by which the learner decides when to stop.
    pub fn monitoring(&self, count: usize) -> Dataset {
        self.tiling(&self.parts[1], count, Purpose::Monitoring)
    }

    /// At most `count` windows that no decision has seen.
    pub fn held_out(&self, count: usize) -> Dataset {
        self.tiling(&self.parts[2], count, Purpose::HeldOut)
    }

    fn tiling(&self, part: &[Stretch<'_>], count: usize, purpose: Purpose) -> Dataset {
        let Shape { height, width, .. } = self.window;
        let mut windows = Vec::new();
        for stretch in part {
            for row in (0..=stretch.recording.shape.height - height).step_by(height) {
                let columns = (stretch.columns.start..=stretch.columns.end - width).step_by(width);
                windows.extend(columns.map(|column| Window { stretch, row, column, turn: 0 }));
            }
        }
        let stride = windows.len().div_ceil(count).max(1);
        let windows: Vec<_> = windows.into_iter().step_by(stride).collect();
        self.cut(&windows, count, &mut stream(self.seed, purpose, 0))
    }

    fn cut(&self, windows: &[Window<'_>], count: usize, random: &mut Random) -> Dataset {
        let (clean, noisy) = match &self.data.source {
            Source::Generated(generator) => (Some(generator.draw(count, random).cropped(self.window)), None),
            Source::Recorded(_) => {
                (self.gather(windows, |set| set.clean.as_ref()), self.gather(windows, |set| set.noisy.as_ref()))
            }
        };
        let sigma = self.sigma;
        let noisy = noisy.or_else(|| clean.as_ref().map(|clean| with_noise(clean, sigma, random)));
        let loss_weights = self.gather(windows, |set| set.loss_weights.as_ref()).filter(|_| !windows.is_empty());
        Dataset { noisy: noisy.expect("a recording has clean or noisy signals"), clean, sigma, loss_weights }
    }

    fn gather(&self, windows: &[Window<'_>], side: impl Fn(&Recording) -> Option<&Signals>) -> Option<Signals> {
        let Shape { height, width, .. } = self.window;
        let mut values = Vec::with_capacity(windows.len() * self.window.size());
        for &Window { stretch, row, column, turn } in windows {
            let (shape, signal) = (stretch.recording.shape, side(stretch.recording)?.signal(stretch.signal));
            let (stride, corners) = (shape.width, shape.row_starts(row..row + 1).map(|at| &signal[at + column..]));
            for (corner, down) in corners.flat_map(|corner| (0..height).map(move |down| (corner, down))) {
                let down = if turn & 1 == 0 { down } else { height - 1 - down };
                if turn & 6 == 0 {
                    values.extend_from_slice(&corner[down * stride..][..width]);
                    continue;
                }
                values.extend((0..width).map(|across| {
                    let across = if turn & 2 == 0 { across } else { width - 1 - across };
                    if turn & 4 == 0 { corner[down * stride + across] } else { corner[across * stride + down] }
                }));
            }
        }
        Some(Signals::trusted(self.window, values))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_planes_of_an_image_stay_in_one_part() {
        let shape = Shape::image(3, 3);
        for count in [4, 5, 14, 25] {
            let colour = |number: u8| Signals::trusted(shape, vec![f64::from(number); 27]);
            let data = TrainingData::from_clean((0..count).map(colour), 1.0).unwrap();
            let split = Split::new(&data, shape, 0).unwrap();
            let images = |sample: Dataset| BTreeSet::from_iter(sample.clean.unwrap().values().iter().map(|&v| v as u8));
            let parts = [split.tuning(2000), split.monitoring(99), split.held_out(99)].map(images);
            assert!(parts.iter().all(|part| !part.is_empty()));
            assert_eq!(parts.iter().map(BTreeSet::len).sum::<usize>(), usize::from(count));
        }
    }
}
