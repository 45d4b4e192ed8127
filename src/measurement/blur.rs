//! Convolution with a known kernel, directly or through the Fourier transform.

use std::sync::{Arc, Mutex, PoisonError};

use super::definition::{ErasedMeasurement, OperatorFlag};
use super::{BuiltIn, Fingerprint, Measurement, NormalSolver};
use crate::error::{Result, ensure};
use crate::fourier::{Complex64, Fourier, fast_length};
use crate::operator::Boundary;
use crate::scalar::{Scalar, apply_linear_map};
use crate::signals::{Matrix, Shape, ensure_usable};
use crate::simd::{add_scaled, vectorised};

/// A kernel with more taps than this goes through the Fourier transform, which is faster from about 6 × 6 on.
const MAX_DIRECT_TAPS: usize = 36;
const MAX_TAPS: usize = 1 << 22;

/// A convolution of each plane with a kernel, whose centre is at index `size / 2`, rounded down.
///
/// With [`Boundary::Open`] only the places where the kernel fits whole are measured, so the signal is larger than its
/// measurement. That is how a camera blurs: the scene goes on beyond the frame.
///
/// ```
/// use cosparse::{Blur, Boundary, Matrix, Measurement, Shape};
///
/// let (blur, mut blurred) = (Blur::new(Matrix::from_row_slice(1, 3, &[1.0, 2.0, 3.0]), Boundary::Wrap)?, [0.0; 4]);
/// blur.apply(Shape::series(4), &[1.0, 0.0, 0.0, 0.0], &mut blurred);
/// assert_eq!(blurred, [2.0, 3.0, 0.0, 1.0]);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Blur {
    pub(crate) kernel: Matrix,
    pub(crate) boundary: Boundary,
    /// The kernel's transform on the shape that was last blurred.
    transform: Arc<Mutex<Option<Arc<Transform>>>>,
}

/// The kernel's half spectrum, with a given tap at the origin.
#[derive(Debug)]
struct Transform {
    fourier: Fourier,
    spectrum: Vec<Complex64>,
}

impl Blur {
    /// A kernel for series is one row. It is taken as it is, whatever its sum.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if the kernel is all zeros, is not finite, or has over 2²² entries.
    pub fn new(kernel: Matrix, boundary: Boundary) -> Result<Self> {
        ensure!(kernel.len() <= MAX_TAPS, "the kernel has {} entries; crop it to {MAX_TAPS}", kernel.len());
        ensure_usable("going down its columns, the kernel's entry", kernel.as_slice())?;
        ensure!(kernel.amax() >= 1e-100, "the kernel is all zeros, so nothing is measured; give the blur of a point");
        Ok(Self { kernel, boundary, transform: Arc::default() })
    }

    /// Whether the kernel is the same backwards.
    pub(crate) fn is_even(&self) -> bool {
        self.kernel.len() % 2 == 1 && self.kernel.iter().eq(self.kernel.iter().rev())
    }

    /// The rows and columns that an open boundary adds.
    fn margins(&self) -> [usize; 2] {
        [self.kernel.nrows() - 1, self.kernel.ncols() - 1]
    }

    /// The signal's row at each row of the signal that the boundary has extended, and the same for columns.
    fn extension(&self, shape: Shape) -> [Vec<usize>; 2] {
        [
            self.boundary.extend(shape.height, self.kernel.nrows()),
            self.boundary.extend(shape.width, self.kernel.ncols()),
        ]
    }

    /// The transform of the kernel, wrapped around this shape with the given tap at the origin.
    fn transformed(&self, shape: Shape, [row, column]: [usize; 2]) -> Transform {
        let (fourier, mut wrapped) = (Fourier::new(shape), vec![0.0; shape.height * shape.width]);
        let place = |tap: usize, origin: usize, side: usize| (tap + side - origin % side) % side;
        for (index, tap) in self.kernel.iter().enumerate() {
            let (down, across) = (index % self.kernel.nrows(), index / self.kernel.nrows());
            wrapped[place(down, row, shape.height) * shape.width + place(across, column, shape.width)] += tap;
        }
        Transform { spectrum: fourier.forward(&wrapped, shape.width), fourier }
    }

    fn transform_for(&self, extended: Shape) -> Arc<Transform> {
        let padded = Shape::image(fast_length(extended.height), fast_length(extended.width));
        let mut last = self.transform.lock().unwrap_or_else(PoisonError::into_inner);
        last.take_if(|last| last.fourier.shape != padded);
        last.get_or_insert_with(|| Arc::new(self.transformed(padded, self.margins()))).clone()
    }

    /// Convolves an extended plane of this shape at the positions where the kernel fits whole, or applies the adjoint.
    fn convolve(&self, extended: Shape, is_adjoint: bool, input: &[f64], output: &mut [f64]) {
        let ([rows, columns], width) = (self.margins(), extended.width - self.margins()[1]);
        if self.kernel.len() > MAX_DIRECT_TAPS {
            let Transform { fourier, spectrum: kernel } = &*self.transform_for(extended);
            let [from, to] = if is_adjoint { [width, extended.width] } else { [extended.width, width] };
            let mut spectrum = fourier.forward(input, from);
            let factors = kernel.iter().map(|factor| if is_adjoint { factor.conj() } else { *factor });
            spectrum.iter_mut().zip(factors).for_each(|(entry, factor)| *entry *= factor);
            return fourier.inverse(spectrum, output, to);
        }
        output.fill(0.0);
        vectorised(
            #[inline(always)]
            || {
                for row in 0..extended.height - rows {
                    for (index, &tap) in self.kernel.iter().enumerate() {
                        let wide = (row + rows - index % (rows + 1)) * extended.width + columns - index / (rows + 1);
                        let [from, to] = if is_adjoint { [row * width, wide] } else { [wide, row * width] };
                        add_scaled(&mut output[to..][..width], tap, &input[from..]);
                    }
                }
            },
        );
    }

    fn ensure_fits(&self, shape: Shape) -> Result<()> {
        let (rows, columns) = self.kernel.shape();
        ensure!(shape.is_image() || rows == 1, "the kernel is {rows} × {columns}, but this is a series; give one row");
        ensure!(!shape.is_complex, "a blur applies to real signals, and these have {shape}; blur each part by itself");
        Ok(())
    }
}

impl Measurement for Blur {
    fn apply<S: Scalar>(&self, shape: Shape, signal: &[S], measured: &mut [S]) {
        let ([rows, columns], planes) = (self.extension(shape), shape.slices());
        let (whole, area) = (Shape::image(rows.len(), columns.len()), measured.len() / planes);
        apply_linear_map(signal, measured, |signal, measured| {
            for (plane, measured) in signal.chunks_exact(signal.len() / planes).zip(measured.chunks_exact_mut(area)) {
                if self.boundary == Boundary::Open {
                    self.convolve(whole, false, plane, measured);
                    continue;
                }
                let mut extended = Vec::with_capacity(whole.size());
                rows.iter().for_each(|row| extended.extend(columns.iter().map(|at| plane[row * shape.width + at])));
                self.convolve(whole, false, &extended, measured);
            }
        });
    }

    fn adjoint<S: Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S]) {
        let ([rows, columns], planes) = (self.extension(shape), shape.slices());
        let (whole, area) = (Shape::image(rows.len(), columns.len()), signal.len() / planes);
        apply_linear_map(measured, signal, |measured, signal| {
            for (measured, plane) in measured.chunks_exact(measured.len() / planes).zip(signal.chunks_exact_mut(area)) {
                if self.boundary == Boundary::Open {
                    self.convolve(whole, true, measured, plane);
                    continue;
                }
                let mut extended = vec![0.0; whole.size()];
                self.convolve(whole, true, measured, &mut extended);
                plane.fill(0.0);
                for (line, row) in extended.chunks_exact(whole.width).zip(&rows) {
                    line.iter().zip(&columns).for_each(|(value, at)| plane[row * shape.width + at] += value);
                }
            }
        });
    }

    fn signal_shape(&self, measured: Shape) -> Result<Shape> {
        let [rows, columns] = if self.boundary == Boundary::Open { self.margins() } else { [0, 0] };
        self.ensure_fits(measured)?;
        Ok(Shape { height: measured.height + rows, width: measured.width + columns, ..measured })
    }

    fn measured_shape(&self, signal: Shape) -> Result<Shape> {
        let [rows, columns] = if self.boundary == Boundary::Open { self.margins() } else { [0, 0] };
        self.ensure_fits(signal)?;
        ensure!(
            signal.height > rows && signal.width > columns,
            "the kernel is {} × {}, and fits nowhere in signals of {signal}; give larger ones",
            columns + 1,
            rows + 1
        );
        Ok(Shape { height: signal.height - rows, width: signal.width - columns, ..signal })
    }

    fn known_norm(&self) -> Option<f64> {
        // A mirror can count a sample several times.
        (self.boundary != Boundary::Mirror && self.kernel.min() >= 0.0).then(|| self.kernel.sum())
    }

    fn normal_solver(&self, shape: Shape) -> Option<NormalSolver> {
        let Transform { fourier, spectrum } = self.wraps().then(|| self.transformed(shape, [0, 0]))?;
        let powers: Vec<f64> = spectrum.iter().map(Complex64::norm_sqr).collect();
        Some(Arc::new(move |tau, b, x| fourier.solve_shifted(&powers, tau, b, x)))
    }

    fn support(&self) -> Option<Shape> {
        Some(Shape::image(self.kernel.nrows(), self.kernel.ncols()))
    }

    fn built_in(&self) -> Option<&dyn BuiltIn> {
        Some(self)
    }
}

impl BuiltIn for Blur {
    fn fingerprint(&self) -> Fingerprint {
        Fingerprint::new(OperatorFlag::Kernel, self.kernel.nrows(), self.kernel.iter().copied())
            .with_details(self.boundary.name().bytes().map(f64::from))
    }

    fn on_tile(&self) -> Option<Arc<dyn ErasedMeasurement>> {
        Some(Arc::new(Self { kernel: self.kernel.clone(), boundary: Boundary::Open, transform: Arc::default() }))
    }

    fn wraps(&self) -> bool {
        self.boundary == Boundary::Wrap
    }
}
