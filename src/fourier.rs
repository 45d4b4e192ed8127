//! The discrete Fourier transform of real images and series.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

pub(crate) use realfft::num_complex::Complex64;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use crate::signals::Shape;

/// The planners of real and of complex transforms, which cache their plans.
static PLANNERS: LazyLock<Mutex<(RealFftPlanner<f64>, FftPlanner<f64>)>> =
    LazyLock::new(|| Mutex::new((RealFftPlanner::new(), FftPlanner::new())));

/// The smallest multiple of 4 from this length on that has no prime factor above 5, and so is transformed quickly.
pub(crate) fn fast_length(length: usize) -> usize {
    let is_smooth = |length: &usize| {
        let divided = |rest: usize, prime: usize| (0..).map(|power| rest / prime.pow(power)).find(|n| n % prime != 0);
        [2, 3, 5].into_iter().try_fold(*length, divided) == Some(1)
    };
    if length == 1 { 1 } else { (length.next_multiple_of(4)..).step_by(4).find(is_smooth).unwrap_or(length) }
}

/// The transform of one real plane. Its *half spectrum* has the horizontal frequencies from 0 to `width / 2`, and for each
/// of those all the vertical ones.
pub(crate) struct Fourier {
    pub shape: Shape,
    across: (Arc<dyn RealToComplex<f64>>, Arc<dyn ComplexToReal<f64>>),
    down: [Arc<dyn Fft<f64>>; 2],
}

// A plan is never changed, so a panic cannot leave it half updated.
impl UnwindSafe for Fourier {}
impl RefUnwindSafe for Fourier {}

impl std::fmt::Debug for Fourier {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Fourier").field(&self.shape).finish()
    }
}

impl Fourier {
    pub fn new(Shape { height, width, .. }: Shape) -> Self {
        let (real, complex) = &mut *PLANNERS.lock().unwrap_or_else(PoisonError::into_inner);
        Self {
            shape: Shape::image(height, width),
            across: (real.plan_fft_forward(width), real.plan_fft_inverse(width)),
            down: [complex.plan_fft_forward(height), complex.plan_fft_inverse(height)],
        }
    }

    /// The vertical and the horizontal frequency of each entry of a half spectrum.
    pub fn frequencies(&self) -> impl Iterator<Item = [usize; 2]> + use<> {
        let Shape { height, width, .. } = self.shape;
        (0..=width / 2).flat_map(move |across| (0..height).map(move |down| [down, across]))
    }

    /// The half spectrum of rows of this width, which zeros pad to the shape. It is not normalised.
    pub fn forward(&self, values: &[f64], width: usize) -> Vec<Complex64> {
        let (plan, height) = (&self.across.0, self.shape.height);
        let (mut padded, mut row, mut scratch) =
            (plan.make_input_vec(), plan.make_output_vec(), plan.make_scratch_vec());
        let mut spectrum = vec![Complex64::ZERO; row.len() * height];
        for (down, given) in values.chunks_exact(width).enumerate() {
            padded[..width].copy_from_slice(given);
            padded[width..].fill(0.0);
            plan.process_with_scratch(&mut padded, &mut row, &mut scratch).expect("the plan made the buffers");
            spectrum[down..].iter_mut().step_by(height).zip(&row).for_each(|(entry, value)| *entry = *value);
        }
        if height > 1 {
            self.down[0].process(&mut spectrum);
        }
        spectrum
    }

    /// The inverse transform, of which `values` takes the first rows and the first `width` columns.
    pub fn inverse(&self, mut spectrum: Vec<Complex64>, values: &mut [f64], width: usize) {
        let (plan, height, scale) = (&self.across.1, self.shape.height, (self.shape.size() as f64).recip());
        if height > 1 {
            self.down[1].process(&mut spectrum);
        }
        let (mut row, mut padded, mut scratch) =
            (plan.make_input_vec(), plan.make_output_vec(), plan.make_scratch_vec());
        for (down, wanted) in values.chunks_exact_mut(width).enumerate() {
            row.iter_mut().zip(spectrum[down..].iter().step_by(height)).for_each(|(value, entry)| *value = *entry);
            // The zero and the Nyquist frequency are real, apart from rounding, and the plan insists on that.
            row[0].im = 0.0;
            if self.shape.width.is_multiple_of(2) {
                row[self.shape.width / 2].im = 0.0;
            }
            plan.process_with_scratch(&mut row, &mut padded, &mut scratch).expect("the plan made the buffers");
            wanted.iter_mut().zip(&padded).for_each(|(value, found)| *value = scale * found);
        }
    }

    /// Solves `(I + τC) x = b` in each plane, for the circulant matrix `C` whose eigenvalues are this half spectrum.
    pub fn solve_shifted(&self, eigenvalues: &[f64], tau: f64, b: &[f64], x: &mut [f64]) {
        let (area, width) = (self.shape.size(), self.shape.width);
        for (b, x) in b.chunks_exact(area).zip(x.chunks_exact_mut(area)) {
            let mut spectrum = self.forward(b, width);
            spectrum.iter_mut().zip(eigenvalues).for_each(|(entry, eigenvalue)| *entry /= 1.0 + tau * eigenvalue);
            self.inverse(spectrum, x, width);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_transform_is_the_sum_that_defines_it() {
        for (height, width) in [(1, 1), (1, 7), (5, 1), (4, 6), (3, 5)] {
            let (fourier, values) =
                (Fourier::new(Shape::image(height, width)), crate::linear::quasi_random(height * width));
            let spectrum = fourier.forward(&values, width);
            for ([down, across], found) in fourier.frequencies().zip(&spectrum) {
                let turns =
                    |at: usize| (at / width * down) as f64 / height as f64 + (at * across) as f64 / width as f64;
                let term =
                    |(at, &value): (usize, &f64)| Complex64::from_polar(value, -std::f64::consts::TAU * turns(at));
                assert!((values.iter().enumerate().map(term).sum::<Complex64>() - found).norm() < 1e-12);
            }
            let mut back = vec![0.0; values.len()];
            fourier.inverse(spectrum, &mut back, width);
            assert!(crate::signals::squared_distance(&back, &values) < 1e-28);
        }
        assert_eq!([1, 2, 13, 256, 274].map(fast_length), [1, 4, 16, 256, 288]);
    }
}
