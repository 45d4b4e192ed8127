//! A batch of equally shaped signals.

use std::borrow::Cow;
use std::ops::Range;

use super::{Shape, dot, squared_distance};
use crate::error::{Error, Result, ensure};

/// A dense matrix. In a dictionary, each column is an atom.
pub type Matrix = nalgebra::DMatrix<f64>;

/// The largest magnitude accepted anywhere, so that squares and their sums stay finite.
pub(crate) const LARGEST_VALUE: f64 = 1e100;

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

    /// One series for each column of a matrix, which is how the paper lays signals out.
    ///
    /// ```
    /// use cosparse::{Signals, nalgebra::dmatrix};
    ///
    /// let matrix = dmatrix![1.0, 4.0; 2.0, 5.0; 3.0, 6.0];
    /// let signals = Signals::from_columns(&matrix)?;
    /// assert_eq!(signals, Signals::from_rows(&[[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])?);
    /// assert_eq!(signals.to_columns(), matrix);
    /// # Ok::<(), cosparse::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Self::new`].
    pub fn from_columns(matrix: &Matrix) -> Result<Self> {
        Self::new(Shape::series(matrix.nrows()), matrix.as_slice().to_vec())
    }

    /// A matrix with a column for each signal. The column of an image holds its rows one after another.
    pub fn to_columns(&self) -> Matrix {
        Matrix::from_column_slice(self.length(), self.count(), &self.values)
    }

    /// As [`Self::new`] without its checks, for values that the crate computed itself.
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

    /// These rows and columns of each slice, in any order and any number of times.
    pub(crate) fn gathered(&self, rows: &[usize], columns: &[usize]) -> Self {
        let shape = Shape { height: rows.len(), width: columns.len(), ..self.shape };
        Self::trusted(shape, self.shape.gather(&self.values, rows, columns))
    }

    /// Each colour plane, or each slice of a volume, as an image of its own.
    pub(crate) fn into_slices(self) -> Self {
        Self { shape: self.shape.slice(), ..self }
    }

    /// The real and the imaginary part of each complex signal as two real signals. Real signals stay as they are.
    pub(crate) fn real_parts(&self) -> Cow<'_, Self> {
        if !self.shape.is_complex {
            return Cow::Borrowed(self);
        }
        let parts = self.iter().flat_map(|signal| signal.iter().step_by(2).chain(signal[1..].iter().step_by(2)));
        Cow::Owned(Self::trusted(Shape { is_complex: false, ..self.shape }, parts.copied().collect()))
    }

    /// Three grey images as the planes of one colour image.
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
        let slices = self.shape.slices();
        self.clone().slices_shifted(shifts.into_iter().flat_map(|shift| std::iter::repeat_n(shift, slices)))
    }

    /// Each two-dimensional slice of each signal in turn.
    pub(crate) fn slices(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.shape.slice().size())
    }

    /// Each slice with its own constant added.
    pub(crate) fn slices_shifted(mut self, shifts: impl IntoIterator<Item = f64>) -> Self {
        for (slice, shift) in self.values.chunks_exact_mut(self.shape.slice().size()).zip(shifts) {
            slice.iter_mut().for_each(|value| *value += shift);
        }
        self
    }

    pub(crate) fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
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

    /// The loss with a weight on each sample. The weights are scaled to a mean of 1.
    pub(crate) fn loss_with(&self, clean: &Self, loss_weights: Option<&Self>) -> Result<f64> {
        let Some(loss_weights) = loss_weights else { return self.loss(clean) };
        self.ensure_paired(clean)?;
        let squares = self.zip_map(clean, |a, b| (a - b) * (a - b));
        let total = loss_weights.values.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        Ok(0.5 * dot(&squares.values, &loss_weights.values) / total * self.length() as f64)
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
