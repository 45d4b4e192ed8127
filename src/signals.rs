//! A batch of equally shaped signals.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, ensure};
use crate::simd::vectorised;

/// A dense matrix. In a dictionary, each column is an atom.
pub type Matrix = nalgebra::DMatrix<f64>;

/// The largest magnitude accepted anywhere, so that squares and their sums stay finite.
pub(crate) const LARGEST_VALUE: f64 = 1e100;

/// The extent of one signal or one filter. A series is a single row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shape {
    /// The number of rows.
    pub height: usize,
    /// The number of samples in a row.
    pub width: usize,
    /// 3 for a colour image, and otherwise 1.
    #[serde(default = "one", skip_serializing_if = "is_one")]
    pub planes: usize,
}

fn one() -> usize {
    1
}

fn is_one(planes: &usize) -> bool {
    *planes == 1
}

impl Shape {
    /// A series of `length` samples.
    pub const fn series(length: usize) -> Self {
        Self::image(1, length)
    }

    /// An image, stored row by row.
    pub const fn image(height: usize, width: usize) -> Self {
        Self { height, width, planes: 1 }
    }

    /// A colour image, stored as its red, green and blue planes.
    pub const fn colour(height: usize, width: usize) -> Self {
        Self { height, width, planes: 3 }
    }

    /// The number of samples.
    pub const fn size(self) -> usize {
        self.height.saturating_mul(self.width).saturating_mul(self.planes)
    }

    /// The largest shape that fits in both, with this one's planes.
    pub(crate) fn within(self, other: Self) -> Self {
        Self { height: self.height.min(other.height), width: self.width.min(other.width), ..self }
    }

    /// A series of this length, or a square image of this side, whichever this shape is.
    pub(crate) fn with_side(self, side: usize) -> Self {
        Self { height: if self.is_image() { side } else { 1 }, width: side, ..self }
    }

    /// Where these rows start, plane after plane.
    pub(crate) fn row_starts(self, rows: Range<usize>) -> impl Iterator<Item = usize> + Clone {
        (0..self.planes).flat_map(move |plane| rows.clone().map(move |row| (plane * self.height + row) * self.width))
    }

    pub(crate) const fn is_image(self) -> bool {
        self.height > 1 || self.is_colour()
    }

    pub(crate) const fn is_colour(self) -> bool {
        self.planes > 1
    }
}

impl std::fmt::Display for Shape {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.height {
            height if self.is_colour() => write!(formatter, "{} × {height} colour pixels", self.width),
            1 => write!(formatter, "{} samples", self.width),
            height => write!(formatter, "{} × {height} pixels", self.width),
        }
    }
}

/// One or more signals of one shape, with finite values, stored one after another.
#[derive(Clone, Debug, PartialEq)]
pub struct Signals {
    shape: Shape,
    values: Vec<f64>,
}

impl Signals {
    /// Signals of the given shape.
    ///
    /// # Errors
    /// [`Error::Invalid`] on no values, a partial signal, or a value that is not finite or is past 1e100.
    pub fn new(shape: Shape, values: Vec<f64>) -> Result<Self> {
        let length = shape.size();
        ensure!(length > 0 && !values.is_empty(), "there are no samples; give at least one signal");
        ensure!(
            values.len().is_multiple_of(length),
            "{} values do not make whole signals of {shape}; check the length",
            values.len()
        );
        if let Some(index) = values.iter().position(|value| !is_usable(*value)) {
            return Err(Error::Invalid(format!(
                "signal {}, sample {} is {:e}; replace it with a finite number below 1e100",
                index / length + 1,
                index % length + 1,
                values[index]
            )));
        }
        Ok(Self { shape, values })
    }

    /// A single series.
    ///
    /// # Errors
    /// As [`Self::new`].
    pub fn series(values: Vec<f64>) -> Result<Self> {
        Self::new(Shape::series(values.len()), values)
    }

    /// One series a row.
    ///
    /// # Errors
    /// As [`Self::new`], and if the rows differ in length.
    pub fn from_rows(rows: &[impl AsRef<[f64]>]) -> Result<Self> {
        let length = rows.first().map_or(0, |row| row.as_ref().len());
        for (index, row) in rows.iter().enumerate() {
            let found = row.as_ref().len();
            ensure!(
                found == length,
                "row {} has {found} samples but the first has {length}; make them equal",
                index + 1
            );
        }
        Self::new(Shape::series(length), rows.iter().flat_map(AsRef::as_ref).copied().collect())
    }

    /// For values that the crate computed itself.
    pub(crate) fn trusted(shape: Shape, values: Vec<f64>) -> Self {
        Self { shape, values }
    }

    /// The shape of each signal.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The number of samples in each signal.
    pub fn length(&self) -> usize {
        self.shape.size()
    }

    /// The number of signals.
    pub fn count(&self) -> usize {
        self.values.len() / self.length()
    }

    /// Every sample, signal after signal.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// Every sample, without a copy.
    pub fn into_values(self) -> Vec<f64> {
        self.values
    }

    /// The signals in turn.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.values.chunks_exact(self.length())
    }

    pub(crate) fn signal(&self, index: usize) -> &[f64] {
        self.span(&(index..index + 1))
    }

    pub(crate) fn span(&self, signals: &Range<usize>) -> &[f64] {
        &self.values[signals.start * self.length()..signals.end * self.length()]
    }

    pub(crate) fn subset(&self, signals: Range<usize>) -> Self {
        Self::trusted(self.shape, self.span(&signals).to_vec())
    }

    pub(crate) fn select(&self, signals: &[usize]) -> Self {
        Self::trusted(self.shape, signals.iter().flat_map(|&signal| self.signal(signal)).copied().collect())
    }

    pub(crate) fn map(&self, function: impl FnMut(f64) -> f64) -> Self {
        Self::trusted(self.shape, self.values.iter().copied().map(function).collect())
    }

    pub(crate) fn zip_map(&self, other: &Self, mut function: impl FnMut(f64, f64) -> f64) -> Self {
        Self::trusted(self.shape, self.values.iter().zip(&other.values).map(|(&a, &b)| function(a, b)).collect())
    }

    /// The first rows and columns of each signal.
    pub(crate) fn cropped(self, shape: Shape) -> Self {
        if shape == self.shape {
            return self;
        }
        let rows = self.iter().flat_map(|signal| signal.chunks_exact(self.shape.width).take(shape.height));
        Self::trusted(shape, rows.flat_map(|row| &row[..shape.width]).copied().collect())
    }

    /// These rows and columns of each plane, in any order and any number of times.
    pub(crate) fn gathered(&self, rows: &[usize], columns: &[usize]) -> Self {
        let shape = Shape { height: rows.len(), width: columns.len(), ..self.shape };
        let mut values = Vec::with_capacity(self.count() * shape.size());
        for plane in self.planes() {
            rows.iter()
                .for_each(|row| values.extend(columns.iter().map(|column| plane[row * self.shape.width + column])));
        }
        Self::trusted(shape, values)
    }

    /// Each plane as an image of its own.
    pub(crate) fn into_planes(self) -> Self {
        Self { shape: Shape { planes: 1, ..self.shape }, ..self }
    }

    /// The inverse, for three images.
    pub(crate) fn into_colour(self) -> Result<Self> {
        let count = self.count();
        ensure!(
            count == 3,
            "a colour image has 3 planes, which come first, but there are {count}; give such an image, or use filters that are not for colour"
        );
        Ok(Self { shape: Shape::colour(self.shape.height, self.shape.width), ..self })
    }

    /// Each signal with its own constant added.
    pub(crate) fn shifted(&self, shifts: impl IntoIterator<Item = f64>) -> Self {
        self.planes_shifted(shifts.into_iter().flat_map(|shift| std::iter::repeat_n(shift, self.shape.planes)))
    }

    pub(crate) fn planes(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.length() / self.shape.planes)
    }

    /// The same for each plane.
    pub(crate) fn planes_shifted(&self, shifts: impl IntoIterator<Item = f64>) -> Self {
        let mut values = self.values.clone();
        for (plane, shift) in values.chunks_exact_mut(self.length() / self.shape.planes).zip(shifts) {
            plane.iter_mut().for_each(|value| *value += shift);
        }
        Self::trusted(self.shape, values)
    }

    /// The signals as the columns of a matrix.
    pub(crate) fn to_columns(&self) -> Matrix {
        Matrix::from_column_slice(self.length(), self.count(), &self.values)
    }

    /// Fails unless `clean` pairs up with these noisy signals.
    pub(crate) fn ensure_paired(&self, clean: &Self) -> Result<()> {
        ensure!(
            self.shape == clean.shape && self.count() == clean.count(),
            "there are {} noisy signals of {} but {} clean signals of {}; they must pair up one to one",
            self.count(),
            self.shape,
            clean.count(),
            clean.shape
        );
        Ok(())
    }

    /// The loss used everywhere: the mean over signals of `½‖self − clean‖²`.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless the two have the same shape and count.
    pub fn loss(&self, clean: &Self) -> Result<f64> {
        self.ensure_paired(clean)?;
        Ok(0.5 * squared_distance(&self.values, &clean.values) / self.count() as f64)
    }

    /// The same with a weight on each sample, scaled to a mean of 1.
    pub(crate) fn loss_with(&self, clean: &Self, emphasis: Option<&Self>) -> Result<f64> {
        let Some(emphasis) = emphasis else { return self.loss(clean) };
        self.ensure_paired(clean)?;
        let squares = self.zip_map(clean, |a, b| (a - b) * (a - b));
        let total = emphasis.values.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        Ok(0.5 * dot(&squares.values, &emphasis.values) / total * self.length() as f64)
    }
}

pub(crate) fn ensure_paired_sets(noisy: &[Signals], clean: &[Signals]) -> Result<()> {
    ensure!(
        noisy.len() == clean.len(),
        "there are {} noisy files or sets but {} clean ones; they must pair up one to one",
        noisy.len(),
        clean.len()
    );
    noisy.iter().zip(clean).try_for_each(|(noisy, clean)| noisy.ensure_paired(clean))
}

pub(crate) fn is_usable(value: f64) -> bool {
    value.abs() <= LARGEST_VALUE
}

/// Fails on a value that no signal could hold, naming it as one of `what`.
pub(crate) fn ensure_usable(what: &str, values: &[f64]) -> Result<()> {
    for (value, number) in values.iter().zip(1..) {
        ensure!(is_usable(*value), "{what} {number} is {value:e}; replace it with a finite number below 1e100");
    }
    Ok(())
}

pub(crate) fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub(crate) fn largest_magnitude(values: &[f64]) -> f64 {
    // Bit patterns are ordered as magnitudes are, and their maximum vectorises.
    vectorised(
        #[inline(always)]
        || f64::from_bits(values.iter().fold(0, |largest, value| value.abs().to_bits().max(largest))),
    )
}

/// The least and the greatest value that is not NaN. Without any, the first is the greater.
pub(crate) fn range(values: impl Iterator<Item = f64>) -> [f64; 2] {
    let widen = |[least, most]: [f64; 2], value: f64| {
        [if value < least { value } else { least }, if value > most { value } else { most }]
    };
    values.fold([f64::MAX, f64::MIN], widen)
}

pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}
