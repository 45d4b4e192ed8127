//! Some of a real signal's frequencies, as in MRI.

use std::sync::Arc;

use super::{Measurement, Spectrum};
use crate::error::{Result, ensure};
use crate::fourier::{Complex64, Fourier};
use crate::scalar::{Scalar, linearly};
use crate::signals::{Shape, Signals};

/// The orthonormal Fourier transform of a real signal, at the frequencies of a mask.
///
/// The mask has zero frequency at index `size / 2`, rounded down, as `numpy.fft.fftshift` leaves it. A measurement is
/// laid out like the mask, with each real part followed by its imaginary part, so it is twice as wide. Outside the
/// mask it is zero.
///
/// ```
/// use cosparse::{FourierMask, Measurement, Shape, Signals};
///
/// let (mask, mut measured) = (FourierMask::new(&Signals::series(vec![0.0, 0.0, 1.0, 1.0])?)?, [0.0; 8]);
/// mask.apply(Shape::series(4), &[0.0, 2.0, 0.0, 0.0], &mut measured);
/// assert_eq!(measured[4..], [1.0, 0.0, 0.0, -1.0]);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct FourierMask {
    pub(crate) shape: Shape,
    pub(crate) is_measured: Vec<bool>,
}

impl FourierMask {
    /// The mask is one series or grey image, which is not zero where a frequency is measured.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if it is all zeros, or is more than one plane.
    pub fn new(mask: &Signals) -> Result<Self> {
        ensure!(mask.slices().count() == 1, "the Fourier mask has {} planes; give one", mask.slices().count());
        let is_measured: Vec<bool> = mask.values().iter().map(|&value| value != 0.0).collect();
        ensure!(
            is_measured.contains(&true),
            "the Fourier mask is all zeros; make it non-zero where a value is measured"
        );
        Ok(Self { shape: mask.shape(), is_measured })
    }

    /// Where a frequency lies in the mask, and where its negative does.
    pub(crate) fn places(&self, [down, across]: [usize; 2]) -> [usize; 2] {
        let Shape { height, width, .. } = self.shape;
        let place = |down: usize, across: usize| (down + height / 2) % height * width + (across + width / 2) % width;
        [place(down, across), place(height - down, width - across)]
    }
}

impl Measurement for FourierMask {
    fn apply<S: Scalar>(&self, shape: Shape, signal: &[S], measured: &mut [S]) {
        let (fourier, scale) = (Fourier::new(shape), (shape.size() as f64).sqrt().recip());
        linearly(signal, measured, |signal, measured| {
            for (frequency, value) in fourier.frequencies().zip(fourier.forward(signal, shape.width)) {
                for (at, sign) in self.places(frequency).into_iter().zip([1.0, -1.0]).rev() {
                    let scale = if self.is_measured[at] { scale } else { 0.0 };
                    (measured[2 * at], measured[2 * at + 1]) = (scale * value.re, scale * sign * value.im);
                }
            }
        });
    }

    fn adjoint<S: Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S]) {
        let (fourier, scale) = (Fourier::new(shape), 0.5 * (shape.size() as f64).sqrt());
        linearly(measured, signal, |measured, signal| {
            let value =
                |at: usize| Complex64::new(measured[2 * at], measured[2 * at + 1]) * f64::from(self.is_measured[at]);
            let pairs = fourier.frequencies().map(|frequency| self.places(frequency).map(value));
            fourier.inverse(
                pairs.map(|[own, opposite]| (own + opposite.conj()) * scale).collect(),
                signal,
                shape.width,
            );
        });
    }

    fn signal_shape(&self, measured: Shape) -> Result<Shape> {
        ensure!(
            measured == self.measured_shape(self.shape)?,
            "the Fourier mask has {}, but the measurements {}; give a complex value for each place in it",
            self.shape,
            Shape { width: measured.width / 2, ..measured }
        );
        Ok(self.shape)
    }

    fn measured_shape(&self, signal: Shape) -> Result<Shape> {
        ensure!(signal == self.shape, "the Fourier mask has {}, but the signals {signal}; make them equal", self.shape);
        Ok(Shape { width: 2 * signal.width, ..signal })
    }

    fn known_norm(&self) -> Option<f64> {
        Some(1.0)
    }

    fn spectrum(&self, shape: Shape) -> Option<Arc<Spectrum>> {
        let fourier = Fourier::new(shape);
        let power = |frequency| self.places(frequency).map(|at| 0.5 * f64::from(self.is_measured[at])).iter().sum();
        let powers = fourier.frequencies().map(power).collect();
        Some(Arc::new(Spectrum::of_waves(fourier, powers)))
    }
}
