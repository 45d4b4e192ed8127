//! The Fourier transform of a real signal at some of its frequencies, as in MRI.

use std::sync::Arc;

use rand::RngExt;

use super::definition::{ErasedMeasurement, OperatorFlag};
use super::{BuiltIn, Fingerprint, Measurement, NormalSolver};
use crate::error::{Result, ensure};
use crate::fourier::{Complex64, Fourier};
use crate::random::{Purpose, stream};
use crate::scalar::{Scalar, apply_linear_map};
use crate::signals::{Shape, Signals, dot, mad_sigma};

/// With fewer pairs of opposite frequencies than this, σ is estimated from the highest frequencies instead.
const MIN_CONJUGATE_PAIRS: usize = 16;
/// The fraction of the frequencies that is held out for validation, and the fewest that make a validation set.
const VALIDATION_FRACTION: f64 = 0.1;
const MIN_VALIDATION_FREQUENCIES: usize = 64;
/// The number of rings, up to a radius of one cycle a sample, within which the mask's density is measured.
const RINGS: usize = 64;

/// The orthonormal Fourier transform of a real signal, at the frequencies of a mask.
///
/// The mask has zero frequency at index `size / 2`, rounded down, as `numpy.fft.fftshift` leaves it. A measurement is
/// [complex](Shape::complex), with the mask's shape, and is zero outside the mask. Each real part is followed by its
/// imaginary part, so real signals that are twice as wide are taken as well.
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
    shape: Shape,
    is_measured: Vec<bool>,
}

impl FourierMask {
    /// The mask is one series or grey image, which is not zero where a frequency is measured.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if it is all zeros, or is more than one plane.
    pub fn new(mask: &Signals) -> Result<Self> {
        ensure!(mask.slices().count() == 1, "the Fourier mask has {} planes; give one", mask.slices().count());
        ensure!(!mask.shape().is_complex, "the Fourier mask is complex; give real numbers");
        let is_measured: Vec<bool> = mask.values().iter().map(|&value| value != 0.0).collect();
        ensure!(
            is_measured.contains(&true),
            "the Fourier mask is all zeros; make it non-zero where a value is measured"
        );
        Ok(Self { shape: mask.shape(), is_measured })
    }

    /// The indices in the mask of a frequency and of its opposite.
    fn indices(&self, [down, across]: [usize; 2]) -> [usize; 2] {
        let Shape { height, width, .. } = self.shape;
        let index = |down: usize, across: usize| (down + height / 2) % height * width + (across + width / 2) % width;
        [index(down, across), index(height - down, width - across)]
    }

    /// Whether zero frequency is measured. If not, the mean of the signal is unknown.
    pub(crate) fn measures_mean(&self) -> bool {
        self.is_measured[self.indices([0, 0])[0]]
    }

    /// Compares the measured values at opposite frequencies. A real signal's value at `−k` is the conjugate of that at
    /// `k`, so where both are known, they differ by noise alone.
    pub(crate) fn conjugate_symmetry(&self, measured: &[f64], weights: Option<&[f64]>) -> ConjugateSymmetry {
        let Shape { height, width, .. } = self.shape;
        let value = |index: usize| Complex64::new(measured[2 * index], measured[2 * index + 1]);
        let is_known = |index: usize| {
            self.is_measured[index]
                && weights.is_none_or(|weights| weights[2 * index].min(weights[2 * index + 1]) > 0.0)
        };
        let cycles = |frequency: usize, side: usize| frequency.min(side - frequency) as f64 / side as f64;
        let radius = |&[down, across]: &[usize; 2]| cycles(down, height).hypot(cycles(across, width));

        // The highest frequencies come first, where the signal is faintest and a phase error matters least.
        let mut known = Vec::from_iter((0..height * width).map(|index| [index / width, index % width]));
        known.retain(|&frequency| is_known(self.indices(frequency)[0]));
        known.sort_by(|a, b| radius(b).total_cmp(&radius(a)));
        let indices = || known.iter().map(|&frequency| self.indices(frequency));

        let parts = |value: Complex64| [value.re.abs(), value.im.abs()];
        let pairs = indices().filter(|&[own, opposite]| own < opposite && is_known(opposite));
        let mismatches = Vec::from_iter(
            pairs.flat_map(|[own, opposite]| parts((value(own) - value(opposite).conj()) / 2f64.sqrt())),
        );
        let sigma = mad_sigma(if mismatches.len() >= 2 * MIN_CONJUGATE_PAIRS {
            mismatches[..mismatches.len() / 2].to_vec()
        } else {
            indices().take(known.len().div_ceil(8)).flat_map(|[own, _]| parts(value(own))).collect()
        });
        let excess = dot(&mismatches, &mismatches) - 2.0 * sigma * sigma * mismatches.len() as f64;
        let power = indices().map(|[own, _]| value(own).norm_sqr()).sum::<f64>();
        ConjugateSymmetry { sigma, unexplained: (excess.max(0.0) / power.max(f64::MIN_POSITIVE)).sqrt() }
    }
}

pub(crate) struct ConjugateSymmetry {
    /// The standard deviation of the noise on each real and each imaginary part.
    pub sigma: f64,
    /// The fraction of the measurement's norm that neither a real signal nor that noise explains.
    pub unexplained: f64,
}

impl Measurement for FourierMask {
    fn apply<S: Scalar>(&self, shape: Shape, signal: &[S], measured: &mut [S]) {
        let (fourier, scale) = (Fourier::new(shape), (shape.size() as f64).sqrt().recip());
        apply_linear_map(signal, measured, |signal, measured| {
            for (frequency, value) in fourier.frequencies().zip(fourier.forward(signal, shape.width)) {
                for (at, sign) in self.indices(frequency).into_iter().zip([1.0, -1.0]).rev() {
                    let scale = if self.is_measured[at] { scale } else { 0.0 };
                    (measured[2 * at], measured[2 * at + 1]) = (scale * value.re, scale * sign * value.im);
                }
            }
        });
    }

    fn adjoint<S: Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S]) {
        let (fourier, scale) = (Fourier::new(shape), 0.5 * (shape.size() as f64).sqrt());
        apply_linear_map(measured, signal, |measured, signal| {
            let value =
                |at: usize| Complex64::new(measured[2 * at], measured[2 * at + 1]) * f64::from(self.is_measured[at]);
            let pairs = fourier.frequencies().map(|frequency| self.indices(frequency).map(value));
            fourier.inverse(
                pairs.map(|[own, opposite]| (own + opposite.conj()) * scale).collect(),
                signal,
                shape.width,
            );
        });
    }

    fn signal_shape(&self, measured: Shape) -> Result<Shape> {
        ensure!(
            measured.is_stored_as(self.shape.complex()),
            "the Fourier mask has {}, but the measurements {measured}; give a complex value for each place in it",
            self.shape
        );
        Ok(self.shape)
    }

    fn measured_shape(&self, signal: Shape) -> Result<Shape> {
        ensure!(signal == self.shape, "the Fourier mask has {}, but the signals {signal}; make them equal", self.shape);
        Ok(signal.complex())
    }

    fn known_norm(&self) -> Option<f64> {
        Some(1.0)
    }

    fn normal_solver(&self, shape: Shape) -> Option<NormalSolver> {
        let fourier = Fourier::new(shape);
        let power =
            |frequency| self.indices(frequency).map(|index| 0.5 * f64::from(self.is_measured[index])).iter().sum();
        let powers: Vec<f64> = fourier.frequencies().map(power).collect();
        Some(Arc::new(move |tau, b, x| fourier.solve_shifted(&powers, tau, b, x)))
    }

    fn built_in(&self) -> Option<&dyn BuiltIn> {
        Some(self)
    }
}

impl BuiltIn for FourierMask {
    fn fingerprint(&self) -> Fingerprint {
        let mask = self.is_measured.iter().map(|&is_measured| f64::from(is_measured));
        Fingerprint::new(OperatorFlag::FourierMask, self.shape.height, mask)
    }

    fn with_rows(&self, is_kept: &[bool]) -> Option<Arc<dyn ErasedMeasurement>> {
        let both_parts = is_kept.chunks_exact(2).map(|parts| parts[0] && parts[1]);
        let is_measured = self.is_measured.iter().zip(both_parts).map(|(&is_measured, is_kept)| is_measured && is_kept);
        Some(Arc::new(Self { shape: self.shape, is_measured: is_measured.collect() }))
    }

    fn estimate_sigma(&self, measured: &[f64], weights: Option<&[f64]>) -> Option<f64> {
        Some(self.conjugate_symmetry(measured, weights).sigma)
    }

    /// Each frequency that is held out is weighted by the number of unmeasured ones in its ring that it stands for.
    fn validation_weights(&self) -> Option<Vec<f64>> {
        let Shape { height, width, .. } = self.shape;
        let from_centre = |index: usize, side: usize| index.abs_diff(side / 2) as f64 / side as f64;
        let radius = |index: usize| from_centre(index / width, height).hypot(from_centre(index % width, width));
        let ring = |index: usize| (RINGS as f64 * radius(index)) as usize;
        let mut counts = [[0.0; 2]; RINGS];
        for (index, &is_measured) in self.is_measured.iter().enumerate() {
            counts[ring(index)][usize::from(is_measured)] += 1.0;
        }

        let mut weights = vec![[0.0; 2]; self.shape.size()];
        let mut random = stream(0, Purpose::HeldOut, 0);
        // A frequency determines its opposite, so the two are held out together.
        let pairs = (0..self.shape.size()).map(|index| self.indices([index / width, index % width]));
        for pair in pairs.filter(|[own, opposite]| own < opposite && random.random_bool(VALIDATION_FRACTION)) {
            let [unmeasured, measured] = counts[ring(pair[0])];
            // The densely sampled centre holds most of the signal, and is nothing like what must be recovered.
            for index in pair.into_iter().filter(|&index| self.is_measured[index] && unmeasured > 0.5 * measured) {
                weights[index] = [unmeasured / measured; 2];
            }
        }
        let held_out = weights.iter().filter(|weight| weight[0] > 0.0).count();
        (held_out >= MIN_VALIDATION_FREQUENCIES).then(|| weights.into_flattened())
    }
}
