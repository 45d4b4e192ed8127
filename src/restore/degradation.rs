//! What has happened to a signal, apart from noise.

use std::ops::Range;
use std::sync::Arc;

use crate::error::Result;
use crate::measurement::{
    Blur, FourierMask, Identity, Measurement, SensingMatrix, Spectrum, UNBOUNDED, ensure_weights, ensure_weights_fit,
};
use crate::operator::Boundary;
use crate::scalar::Scalar;
use crate::signals::{Shape, Signals};

/// A measurement that [`Regulariser::restore`](crate::Regulariser::restore) knows how to undo.
///
/// It is a [`Measurement`] too, so any [`Problem`](crate::Problem) takes it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Degradation {
    pub(crate) sensing: Sensing,
    pub(crate) weights: Option<Signals>,
    pub(crate) range: [f64; 2],
}

#[derive(Clone, Debug)]
pub(crate) enum Sensing {
    Direct,
    Blur(Blur),
    Fourier(Arc<FourierMask>),
    Matrix(Arc<SensingMatrix>),
}

impl Degradation {
    fn of(sensing: Sensing) -> Self {
        Self { sensing, weights: None, range: UNBOUNDED }
    }

    /// Each sample is measured as it is. Add a [mask](Self::weights).
    pub fn none() -> Self {
        Self::of(Sensing::Direct)
    }

    /// A convolution.
    pub fn blur(blur: Blur) -> Self {
        Self::of(Sensing::Blur(blur))
    }

    /// Some of the signal's frequencies.
    pub fn fourier(mask: FourierMask) -> Self {
        Self::of(Sensing::Fourier(Arc::new(mask)))
    }

    /// Any linear measurement.
    pub fn matrix(matrix: SensingMatrix) -> Self {
        Self::of(Sensing::Matrix(Arc::new(matrix)))
    }

    /// Sets the weights of the measured values, as in [`Weighted`](crate::Weighted). A mask is 1 where a value is
    /// known, and otherwise 0.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if a weight is negative, or a row has only zeros.
    pub fn weights(self, weights: Signals) -> Result<Self> {
        ensure_weights(&weights)?;
        Ok(Self { weights: Some(weights), ..self })
    }

    /// `Aw` for each signal: its measurement without noise, and with no regard to the weights.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if signals of that shape cannot be measured so.
    pub fn measure(&self, signals: &Signals) -> Result<Signals> {
        let shape = self.measured_shape(signals.shape())?;
        let mut values = vec![0.0; signals.count() * shape.size()];
        signals.iter().zip(values.chunks_exact_mut(shape.size())).for_each(|(w, y)| self.apply(signals.shape(), w, y));
        Signals::new(shape, values)
    }

    /// Unlike a solve, this lets a row of weights be all zeros, as one page of a volume may be.
    pub(crate) fn ensure_fits(&self, measured: &Signals) -> Result<()> {
        self.weights.iter().try_for_each(|weights| ensure_weights_fit(weights, measured))?;
        self.signal_shape(measured.shape()).map(drop)
    }

    /// The rows and columns that a signal has beyond the frame that is measured.
    pub(crate) fn margins(&self) -> [usize; 2] {
        match &self.sensing {
            Sensing::Blur(blur) if blur.boundary == Boundary::Open => blur.margins(),
            _ => [0, 0],
        }
    }

    /// The rows and the columns within those margins.
    fn frame(&self, Shape { height, width, .. }: Shape) -> [Range<usize>; 2] {
        let [rows, columns] = self.margins();
        [(height, rows), (width, columns)].map(|(side, margin)| margin / 2..margin / 2 + side - margin)
    }

    /// Signals without their margins.
    pub(crate) fn framed(&self, signals: &Signals) -> Signals {
        let [rows, columns] = self.frame(signals.shape()).map(Vec::from_iter);
        signals.gathered(&rows, &columns)
    }

    /// Like the signals, with 0 in their margins and 1 within, if they have margins.
    pub(crate) fn frame_of(&self, signals: &Signals) -> Option<Signals> {
        let (shape, [rows, columns]) = (signals.shape(), self.frame(signals.shape()));
        let is_within =
            |at: usize| rows.contains(&(at / shape.width % shape.height)) && columns.contains(&(at % shape.width));
        let frame = || (0..signals.values().len()).map(|at| f64::from(is_within(at))).collect();
        (self.margins() != [0, 0]).then(|| Signals::trusted(shape, frame()))
    }

    /// Whether each measured value is of one place, so that a part of the measurement tells of a part of the signal.
    pub(crate) fn is_local(&self) -> bool {
        matches!(self.sensing, Sensing::Direct | Sensing::Blur(_))
    }
}

macro_rules! by_sensing {
    ($degradation:expr, $inner:ident => $call:expr) => {
        match &$degradation.sensing {
            Sensing::Direct => {
                let $inner = Identity;
                $call
            }
            Sensing::Blur($inner) => $call,
            Sensing::Fourier($inner) => $call,
            Sensing::Matrix($inner) => $call,
        }
    };
}

impl Measurement for Degradation {
    fn apply<S: Scalar>(&self, shape: Shape, signal: &[S], measured: &mut [S]) {
        by_sensing!(self, inner => inner.apply(shape, signal, measured));
    }

    fn adjoint<S: Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S]) {
        by_sensing!(self, inner => inner.adjoint(shape, measured, signal));
    }

    fn signal_shape(&self, measured: Shape) -> Result<Shape> {
        by_sensing!(self, inner => inner.signal_shape(measured))
    }

    fn measured_shape(&self, signal: Shape) -> Result<Shape> {
        by_sensing!(self, inner => inner.measured_shape(signal))
    }

    fn is_identity(&self) -> bool {
        matches!(self.sensing, Sensing::Direct)
    }

    fn sample_weights(&self) -> Option<&Signals> {
        self.weights.as_ref()
    }

    fn range(&self) -> [f64; 2] {
        self.range
    }

    fn known_norm(&self) -> Option<f64> {
        by_sensing!(self, inner => inner.known_norm())
    }

    fn spectrum(&self, shape: Shape) -> Option<Arc<Spectrum>> {
        by_sensing!(self, inner => inner.spectrum(shape))
    }
}
