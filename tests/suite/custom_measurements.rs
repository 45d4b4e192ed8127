//! Measurements that are written outside the crate go through `Regulariser::restore`, with its automatic σ and λ.

use std::f64::consts::TAU;

use cosparse::nalgebra::Complex;
use cosparse::{
    Composition, Degradation, Denoiser, Dictionary, Measurement, Model, Noise, Prior, Regulariser, Scalar, Shape,
    Signals, Strength, Treatment, add_noise, apply_linear_map,
};

use crate::common::{assert_close, gaussian, random_matrix, relative_error};

fn to_complex(pairs: &[f64]) -> Vec<Complex<f64>> {
    pairs.chunks(2).map(|pair| Complex::new(pair[0], pair[1])).collect()
}

fn to_pairs(values: impl IntoIterator<Item = Complex<f64>>) -> Vec<f64> {
    values.into_iter().flat_map(|value| [value.re, value.im]).collect()
}

/// Multiplies each complex sample by a factor of its own: a coil's sensitivity, or a mask's 0 or 1.
struct Pointwise(Vec<Complex<f64>>);

impl Measurement for Pointwise {
    fn apply<S: Scalar>(&self, _: Shape, signal: &[S], measured: &mut [S]) {
        apply_linear_map(signal, measured, |from, to| {
            to.copy_from_slice(&to_pairs(to_complex(from).iter().zip(&self.0).map(|(value, factor)| value * factor)));
        });
    }

    fn adjoint<S: Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S]) {
        Self(self.0.iter().map(Complex::conj).collect()).apply(shape, measured, signal);
    }
}

/// The orthonormal Fourier transform of a complex square image, as a matrix on each side.
struct Dft(cosparse::nalgebra::DMatrix<Complex<f64>>);

impl Dft {
    fn new(side: usize) -> Self {
        let entry =
            |j: usize, k: usize| Complex::from_polar((side as f64).sqrt().recip(), -TAU * (j * k) as f64 / side as f64);
        Self(cosparse::nalgebra::DMatrix::from_fn(side, side, entry))
    }
}

impl Measurement for Dft {
    fn apply<S: Scalar>(&self, shape: Shape, signal: &[S], measured: &mut [S]) {
        apply_linear_map(signal, measured, |from, to| {
            let image = cosparse::nalgebra::DMatrix::from_vec(shape.width, shape.height, to_complex(from));
            to.copy_from_slice(&to_pairs((&self.0 * image * &self.0).iter().copied()));
        });
    }

    fn adjoint<S: Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S]) {
        Self(self.0.conjugate()).apply(shape, measured, signal);
    }
}

#[test]
fn a_complex_image_is_restored_through_a_mask_a_fourier_transform_and_a_coil() {
    const SIDE: usize = 24;
    const SIGMA: f64 = 0.03;
    let shape = Shape::image(SIDE, SIDE).complex();
    let pixels = || (0..SIDE * SIDE).map(|pixel| ((pixel / SIDE) as f64, (pixel % SIDE) as f64));
    let phantom = |(row, column): (f64, f64)| match ((row - 12.0).hypot(column - 11.0), row > 13.0) {
        (..4.0, _) => Complex::new(0.2, 0.9),
        (..9.0, is_below) => Complex::new(1.0, if is_below { -0.5 } else { 0.0 }),
        _ => Complex::new(0.0, 0.0),
    };
    let truth = Signals::new(shape, to_pairs(pixels().map(phantom))).unwrap();
    let coil = Pointwise(pixels().map(|(row, column)| Complex::from_polar(1.0 - row / 60.0, column / 8.0)).collect());
    // The low frequencies, and a random half of the others.
    let cycles = |frequency: f64| frequency.min(SIDE as f64 - frequency);
    let draws = gaussian(Shape::image(SIDE, SIDE), 1, 1.0, 5).into_values();
    let is_kept = |((row, column), draw): ((f64, f64), f64)| cycles(row).hypot(cycles(column)) < 3.0 || draw > 0.0;
    let mask = Vec::from_iter(pixels().zip(draws).map(|pair| Complex::from(f64::from(is_kept(pair)))));

    let scanner = Composition::new(Pointwise(mask.clone()), Composition::new(Dft::new(SIDE), coil).unwrap()).unwrap();
    let scanner = Degradation::new(scanner);
    let noisy = add_noise(&scanner.measure(&truth).unwrap(), SIGMA, 1).unwrap();
    let measured = Degradation::new(Pointwise(mask)).measure(&noisy).unwrap();
    let mut zero_filled = vec![0.0; shape.size()];
    scanner.adjoint(shape, measured.values(), &mut zero_filled);

    let tv = Regulariser::Prior(Prior::Tv);
    let restore = |strength| tv.restore(Denoiser::new(), &scanner, &measured, strength, Treatment::new()).unwrap();
    let error = |strength| relative_error(restore(strength).signals.values(), truth.values());
    let automatic = restore(Strength::new());
    assert_eq!(automatic.signals.shape(), shape);
    let sigma = automatic.strengths[0].sigma.unwrap();
    assert!((0.6 * SIGMA..1.6 * SIGMA).contains(&sigma), "σ = {sigma}");

    let best = (-9..-2).map(|octave| error(Strength::new().lambda(2f64.powi(octave)))).fold(f64::MAX, f64::min);
    let found = relative_error(automatic.signals.values(), truth.values());
    assert!(found < 1.25 * best, "{found} against {best}");
    assert!(found < 0.2 * relative_error(&zero_filled, truth.values()), "{found}");
}

/// A periodic convolution in three dimensions with the symmetric kernel `[¼, ½, ¼]` along each axis.
struct Blur3d;

impl Measurement for Blur3d {
    fn apply<S: Scalar>(&self, shape: Shape, signal: &[S], measured: &mut [S]) {
        measured.copy_from_slice(signal);
        for (side, stride) in [(shape.width, 1), (shape.height, shape.width), (shape.depth, shape.height * shape.width)]
        {
            let source = measured.to_vec();
            for (index, value) in measured.iter_mut().enumerate() {
                let position = index / stride % side;
                let neighbour = |shift: usize| source[index - position * stride + (position + shift) % side * stride];
                *value = (neighbour(side - 1) + neighbour(1)) * S::constant(0.25) + source[index] * S::constant(0.5);
            }
        }
    }

    fn adjoint<S: Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S]) {
        self.apply(shape, measured, signal);
    }

    fn support(&self) -> Option<Shape> {
        Some(Shape::volume(3, 3, 3))
    }
}

#[test]
fn a_volume_is_restored_through_a_convolution_in_three_dimensions() {
    const SIGMA: f64 = 0.02;
    let shape = Shape::volume(10, 20, 20);
    let is_inside = |voxel: usize| {
        (3..7).contains(&(voxel / 400)) && (4..13).contains(&(voxel / 20 % 20)) && (6..16).contains(&(voxel % 20))
    };
    let truth = Signals::new(shape, (0..shape.size()).map(|voxel| f64::from(is_inside(voxel))).collect()).unwrap();
    let blur = Degradation::new(Blur3d);
    let measured = add_noise(&blur.measure(&truth).unwrap(), SIGMA, 1).unwrap();

    let restored = Regulariser::Prior(Prior::Tv)
        .restore(Denoiser::new(), &blur, &measured, Strength::new(), Treatment::new())
        .unwrap();
    let sigma = restored.strengths[0].sigma.unwrap();
    assert!((0.8 * SIGMA..1.25 * SIGMA).contains(&sigma), "σ = {sigma}");
    let [before, after] = [&measured, &restored.signals].map(|volume| relative_error(volume.values(), truth.values()));
    assert!(after < 0.15 * before, "{after} against {before}");
    // The slice above the box holds a quarter of it, which only a deconvolution across the slices takes out.
    let above = 2 * 400 + 8 * 20 + 10;
    assert!(measured.values()[above] > 0.15 && restored.signals.values()[above].abs() < 0.03);
}

#[test]
fn total_variation_on_a_volume_that_is_constant_in_its_slices_is_that_of_the_series() {
    let series = Signals::series(vec![0.1, -0.2, 3.0, 3.3, 2.9]).unwrap();
    let spread = |values: &[f64]| Vec::from_iter(values.iter().flat_map(|&value| [value; 6]));
    let volume = Signals::new(Shape::volume(5, 2, 3), spread(series.values())).unwrap();
    let denoise = |signals| {
        Regulariser::Prior(Prior::Tv).denoise(Denoiser::new().tolerance(1e-12), signals, Strength::new().lambda(0.3))
    };
    assert_close(
        denoise(&volume).unwrap().0.denoised.values(),
        &spread(denoise(&series).unwrap().0.denoised.values()),
        1e-5,
    );
}

#[test]
fn every_regulariser_takes_or_refuses_volumes_and_complex_signals_without_a_panic() {
    let shapes = [
        Shape::volume(3, 9, 9),
        Shape::volume(4, 1, 6),
        Shape::series(12).complex(),
        Shape::image(9, 9).complex(),
        Shape::volume(2, 4, 4).complex(),
        Shape::colour(4, 4).complex(),
    ];
    let treatments = [
        Treatment::new(),
        Treatment::new().outliers(true),
        Treatment::new().noise(Noise::Poisson),
        Treatment::new().range(0.0, 9.0),
        Treatment::new().volume(true),
    ];
    let mut results = 0;
    for shape in shapes {
        let noisy =
            Signals::new(shape, gaussian(shape, 2, 1.0, 1).values().iter().map(|value| value + 8.0).collect()).unwrap();
        let mut regularisers = Vec::from_iter(Prior::ALL.iter().copied().map(Regulariser::Prior));
        regularisers.extend(
            [Model::for_images(), Model::for_grey_images(), Model::for_colour_images()].map(Regulariser::Model),
        );
        regularisers.push(Regulariser::Dictionary(Dictionary::dense(random_matrix(shape.size(), 4, 0.1, 1)).unwrap()));
        for regulariser in regularisers {
            let restore = |treatment| {
                regulariser.restore(Denoiser::new(), &Degradation::none(), &noisy, Strength::new(), treatment)
            };
            let restored =
                treatments.into_iter().filter_map(|treatment| restore(treatment).ok()).map(|found| found.signals);
            let denoised = regulariser.denoise(Denoiser::new(), &noisy, Strength::new()).map(|found| found.0.denoised);
            for signals in restored.chain(denoised) {
                assert!(signals.shape() == shape && signals.values().iter().all(|value| value.is_finite()), "{shape}");
                results += 1;
            }
        }
    }
    assert!(results >= 2 * shapes.len());
}
