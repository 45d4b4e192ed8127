//! Splits the data into three parts that share no sample, and cuts windows from them.
//!
//! Batches come from the training part. The monitoring part decides when to stop, and the held-out part gives the loss
//! that is reported. Many signals are divided whole, and a few long ones along their length.

use std::ops::Range;

use rand::RngExt;

use super::training::{MIN_SIGNALS, SignalSet};
use super::{Supervision, TrainingData};
use crate::error::{Result, ensure};
use crate::random::{Purpose, Random, stream, with_noise};
use crate::select::Dataset;
use crate::signals::{Shape, Signals};

/// The monitoring and held-out parts have at most this many signals each, since training scores no more than that.
const MAX_SET_ASIDE: usize = 1024;
/// The number of validation signals in the paper, and of their samples.
pub(crate) const VALIDATION_SIGNALS: usize = 256;
const VALIDATION_SAMPLES: usize = 64 * VALIDATION_SIGNALS;
/// A set of up to this many grey images may be the planes of one RGBA image, so it stays in one part.
const MAX_PLANES: usize = 4;
/// The bits of a window's orientation, which together give the eight symmetries of a square.
const FLIP_ROWS: u8 = 1;
const FLIP_COLUMNS: u8 = 2;
const TRANSPOSE: u8 = 4;

/// A range of columns of one signal.
struct Segment<'a> {
    set: &'a SignalSet,
    signal: usize,
    height: usize,
    columns: Range<usize>,
}

/// The top left corner of a window, and its orientation.
struct Window<'a> {
    segment: &'a Segment<'a>,
    row: usize,
    column: usize,
    orientation: u8,
}

/// The three parts of the data. They are empty for generated data, where each has a random stream of its own.
pub(crate) struct Split<'a> {
    pub data: &'a TrainingData,
    pub window: Shape,
    /// The level of the noise that is added to clean signals. It starts as the data's own.
    pub sigma: f64,
    seed: u64,
    training: Vec<Segment<'a>>,
    monitoring: Vec<Segment<'a>>,
    held_out: Vec<Segment<'a>>,
}

/// Divides `0..total` into the three parts, of which the last two have `aside` items each.
fn part_ranges(total: usize, aside: usize) -> [Range<usize>; 3] {
    [0..total - 2 * aside, total - 2 * aside..total - aside, total - aside..total]
}

impl<'a> Split<'a> {
    /// Returns the largest window that every part can hold.
    pub fn largest_window(data: &TrainingData) -> Shape {
        let shape = data.smallest_shape();
        if data.has_few_signals() { Shape { width: shape.width / MIN_SIGNALS, ..shape } } else { shape }
    }

    pub fn new(data: &'a TrainingData, window: Shape, seed: u64) -> Result<Self> {
        let largest = Self::largest_window(data);
        ensure!(
            window.size() > 0 && window.height <= largest.height && window.width <= largest.width,
            "there is too little data to set some aside for validation; give at least {MIN_SIGNALS} signals, or one of {} samples or more",
            MIN_SIGNALS * window.width.max(2)
        );
        // The signals of a group stay together.
        let mut groups = Vec::new();
        for set in &data.sets {
            let (shape, count) = (set.signals.shape(), set.signals.count());
            let size = if shape.is_image() && !shape.is_colour() && count <= MAX_PLANES { count } else { 1 };
            groups.extend((0..count).step_by(size).map(|first| (set, first..first + size)));
        }
        let splits_lengthwise = data.has_few_signals();
        let aside = (groups.len() / MIN_SIGNALS).clamp(1, MAX_SET_ASIDE);
        let [training, monitoring, held_out] = [0, 1, 2].map(|part| {
            let mut segments = Vec::new();
            for (group, (set, signals)) in groups.iter().enumerate() {
                let Shape { height, width, .. } = set.signals.shape();
                let columns = if splits_lengthwise {
                    part_ranges(width, width / MIN_SIGNALS)[part].clone()
                } else if part_ranges(groups.len(), aside)[part].contains(&group) {
                    0..width
                } else {
                    continue;
                };
                segments.extend(signals.clone().map(|signal| Segment {
                    set,
                    signal,
                    height,
                    columns: columns.clone(),
                }));
            }
            segments
        });
        Ok(Self { data, window, sigma: data.sigma, seed, training, monitoring, held_out })
    }

    /// Returns the number of samples in the training part, or `None` if they are generated without end.
    pub fn training_samples(&self) -> Option<usize> {
        let samples = self.training.iter().map(|segment| segment.height * segment.columns.len());
        self.data.generator.is_none().then(|| samples.sum())
    }

    /// Returns random windows of the training part. Square windows of larger images also get a random orientation.
    pub fn batch(&self, count: usize, random: &mut Random) -> Dataset {
        let Shape { height, width, .. } = self.window;
        let augments = self.window.is_image() && height == width && self.window != self.data.smallest_shape();
        let mut windows = Vec::new();
        while windows.len() < count && !self.training.is_empty() {
            let segment = &self.training[random.random_range(0..self.training.len())];
            let row = random.random_range(0..=segment.height - height);
            let column = random.random_range(segment.columns.start..=segment.columns.end - width);
            let orientation = random.random_range(0..if augments { 8 } else { 1 });
            windows.push(Window { segment, row, column, orientation });
        }
        self.dataset(&windows, count, random)
    }

    /// Returns a fixed sample of the training part, for statistics and for tuning baselines.
    pub fn tuning(&self, count: usize) -> Dataset {
        self.batch(count, &mut stream(self.seed, Purpose::Tuning, 0))
    }

    /// Returns at most `count` windows on which the learner decides when to stop.
    pub fn monitoring(&self, count: usize) -> Dataset {
        self.tiles(&self.monitoring, count, Purpose::Monitoring)
    }

    /// Returns at most `count` windows that play no part in any decision.
    pub fn held_out(&self, count: usize) -> Dataset {
        self.tiles(&self.held_out, count, Purpose::HeldOut)
    }

    /// Returns the held-out windows on which a learning curve is measured. There are as many as in the paper's validation
    /// set, unless they are longer than its signals.
    pub fn validation(&self) -> Dataset {
        self.held_out((VALIDATION_SAMPLES / self.window.size()).clamp(4, VALIDATION_SIGNALS))
    }

    /// Returns at most `count` windows that do not overlap, spread evenly over a part.
    fn tiles(&self, part: &[Segment<'_>], count: usize, purpose: Purpose) -> Dataset {
        let Shape { height, width, .. } = self.window;
        let mut windows = Vec::new();
        for segment in part {
            for row in (0..=segment.height - height).step_by(height) {
                let columns = (segment.columns.start..=segment.columns.end - width).step_by(width);
                windows.extend(columns.map(|column| Window { segment, row, column, orientation: 0 }));
            }
        }
        let stride = windows.len().div_ceil(count).max(1);
        let windows = Vec::from_iter(windows.into_iter().step_by(stride));
        self.dataset(&windows, count, &mut stream(self.seed, purpose, 0))
    }

    /// Returns the contents of the windows, or else `count` generated signals, with noise added if they have none.
    fn dataset(&self, windows: &[Window<'_>], count: usize, random: &mut Random) -> Dataset {
        let signals = match &self.data.generator {
            Some(generator) => generator.sample(count, random).cropped(self.window),
            None => self.cut(windows, |set| Some(&set.signals)).expect("every part has a window"),
        };
        let (noisy, clean) = match self.cut(windows, |set| set.paired_noisy.as_ref()) {
            Some(noisy) => (noisy, Some(signals)),
            None if self.data.supervision == Supervision::Noisy => (signals, None),
            None => (with_noise(&signals, self.sigma, random), Some(signals)),
        };
        Dataset {
            noisy,
            clean,
            sigma: self.sigma,
            correlation: self.data.correlation,
            loss_weights: self.cut(windows, |set| set.loss_weights.as_ref()),
        }
    }

    /// Copies the windows out of one field of their sets. Returns `None` if there are no windows, or the field is absent.
    fn cut(&self, windows: &[Window<'_>], field: impl Fn(&SignalSet) -> Option<&Signals>) -> Option<Signals> {
        field(windows.first()?.segment.set)?;
        let Shape { height, width, .. } = self.window;
        let mut values = Vec::with_capacity(windows.len() * self.window.size());
        for &Window { segment, row, column, orientation } in windows {
            let source = field(segment.set)?;
            let stride = source.shape().width;
            for start in source.shape().row_starts(row..row + 1) {
                let plane = &source.signal(segment.signal)[start + column..];
                for y in (0..height).map(|y| if orientation & FLIP_ROWS == 0 { y } else { height - 1 - y }) {
                    if orientation & (FLIP_COLUMNS | TRANSPOSE) == 0 {
                        values.extend_from_slice(&plane[y * stride..][..width]);
                        continue;
                    }
                    values.extend((0..width).map(|x| {
                        let x = if orientation & FLIP_COLUMNS == 0 { x } else { width - 1 - x };
                        if orientation & TRANSPOSE == 0 { plane[y * stride + x] } else { plane[x * stride + y] }
                    }));
                }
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
