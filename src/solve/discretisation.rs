//! Total variation with a learned discretisation (Chambolle and Pock 2021, "Learning consistent discretizations
//! of the total variation", SIAM J. Imaging Sci. 14), as a baseline on images.
//!
//! ```text
//! ŵ = argmin ½‖w − y‖² + Σₗ ‖qˡ‖₂,₁   subject to   Σₗ Fˡᵀ qˡ = ∇w
//! ```
//!
//! Each `Fˡ` is a pair of kernels, which bring the two components of a field on the pixels' edges to one point. The
//! constraint makes this no analysis prior, so it has its own primal-dual iteration, with multipliers `p`. The same
//! iteration, linearised and driven by the residual, runs beside it and gives the gradient, which they call
//! "piggyback" differentiation.

use crate::parallel;
use crate::signals::{Matrix, Shape, Signals, dot};
use crate::simd::{add_scaled, vectorised};

/// The number of taps of a kernel, which has three rows of two. The other kernel of its pair is laid out as its
/// transpose.
pub(crate) const TAPS: usize = 6;
/// The width of the border of zeros around the image, which lets every product be a sum of shifted copies.
const MARGIN: usize = 2;
/// The step size σ of the multipliers. It is a heuristic, and the primal steps τ follow from it by the condition
/// `σ Σ τ ‖K‖² ≤ 1` over the blocks `K` of the constraint.
const DUAL_STEP: f64 = 0.25;
/// The share of `σ Σ τ ‖K‖²` that goes to the step in `w`; the rest goes to `q`. It is a heuristic that affects only
/// the speed of convergence, which the tests in this file check.
const IMAGE_STEP_SHARE: f64 = 0.2;

/// The bound on `‖∇‖²` for forward differences in two dimensions.
const GRADIENT_SQUARED_NORM: f64 = 8.0;

/// The denoiser for one set of kernels and one shape of image.
pub(crate) struct Discretisation<'a> {
    /// The kernels as columns, two for each `l`. The taps of each sum to `1/λ`.
    kernels: &'a Matrix,
    shape: Shape,
    /// The width of a padded row.
    stride: usize,
    /// A mask for each component, which is 1 on the edges between two pixels and 0 elsewhere.
    edge_masks: [Vec<f64>; 2],
    /// The step size of `q`.
    field_step: f64,
}

/// The iterate of the primal-dual method or of its adjoint, as padded images.
struct Variables {
    /// The noisy image `y`, or for the adjoint the negated residual `clean − w`.
    source: Vec<f64>,
    w: Vec<f64>,
    p: [Vec<f64>; 2],
    /// One field for each kernel.
    q: Vec<Vec<f64>>,
    /// The input of each field's shrinkage, which the shrinkage replaces with the field's extrapolation.
    input: Vec<Vec<f64>>,
    /// The extrapolation of `w`.
    extrapolated: Vec<f64>,
}

impl<'a> Discretisation<'a> {
    pub fn new(kernels: &'a Matrix, shape: Shape) -> Self {
        let stride = shape.width + 2 * MARGIN;
        let edge_masks = [(0, 1), (1, 0)].map(|(rows, columns)| {
            let within = |index: usize, size: usize| (MARGIN..MARGIN + size).contains(&index);
            let edge = |index: usize| {
                within(index / stride, shape.height - rows) && within(index % stride, shape.width - columns)
            };
            (0..(shape.height + 2 * MARGIN) * stride).map(|index| f64::from(edge(index))).collect()
        });
        let bound =
            |axis: usize| kernels.column_iter().skip(axis).step_by(2).map(|taps| taps.abs().sum().powi(2)).sum();
        let field_step = (1.0 - IMAGE_STEP_SHARE) / DUAL_STEP / f64::max(bound(0), bound(1));
        Self { kernels, shape, stride, edge_masks, field_step }
    }

    pub fn denoise(&self, noisy: &Signals, iterations: usize) -> Signals {
        let denoise = |y: &[f64]| {
            let mut state = self.start(self.padded(y));
            for _ in 0..iterations {
                self.primal_step(&mut state);
                self.shrink(&mut state, None);
                self.dual_step(&mut state);
            }
            self.cropped(&state.w)
        };
        Signals::trusted(self.shape, parallel::map(noisy.iter(), denoise).concat())
    }

    /// Returns the estimates, and the gradient of their mean loss in the kernels.
    pub fn differentiate(&self, noisy: &Signals, clean: &Signals, iterations: usize) -> (Signals, Matrix) {
        let per_image = |signal: usize| self.piggyback(noisy.signal(signal), clean.signal(signal), iterations);
        let (denoised, gradients): (Vec<_>, Vec<Matrix>) =
            parallel::map(0..noisy.count(), per_image).into_iter().unzip();
        (Signals::trusted(self.shape, denoised.concat()), gradients.iter().sum::<Matrix>() / noisy.count() as f64)
    }

    /// Runs the iteration and its adjoint side by side on one image, and returns the estimate and the gradient.
    fn piggyback(&self, y: &[f64], clean: &[f64], iterations: usize) -> (Vec<f64>, Matrix) {
        let mut state = self.start(self.padded(y));
        let clean = self.padded(clean);
        let mut adjoint = self.start(vec![0.0; clean.len()]);
        for _ in 0..iterations {
            adjoint.source.copy_from_slice(&clean);
            add_scaled(&mut adjoint.source, -1.0, &state.w);
            self.primal_step(&mut state);
            self.primal_step(&mut adjoint);
            self.shrink(&mut state, Some(&mut adjoint));
            self.dual_step(&mut state);
            self.dual_step(&mut adjoint);
        }
        let entry = |tap: usize, kernel: usize| {
            let term = |q: &Variables, p: &Variables| {
                dot(&q.q[kernel][self.first_point()..], &p.p[kernel % 2][self.tap_offset(tap, kernel)..])
            };
            -term(&state, &adjoint) - term(&adjoint, &state)
        };
        (self.cropped(&state.w), Matrix::from_fn(TAPS, self.kernels.ncols(), entry))
    }

    /// Takes the step in `w`, and the step in `q` up to its shrinkage.
    fn primal_step(&self, Variables { source, w, p, q, input, extrapolated }: &mut Variables) {
        let step = IMAGE_STEP_SHARE / DUAL_STEP / GRADIENT_SQUARED_NORM;
        let stride = self.stride;
        vectorised(
            #[inline(always)]
            || {
                extrapolated.copy_from_slice(source);
                for (p, offset) in p.iter().zip([1, stride]) {
                    add_scaled(extrapolated, 1.0, p);
                    add_scaled(&mut extrapolated[offset..], -1.0, p);
                }
                for (w, extrapolated) in w.iter_mut().zip(extrapolated.iter_mut()) {
                    extrapolate((*w + step * *extrapolated) * (1.0 + step).recip(), w, extrapolated);
                }
                for (kernel, (input, q)) in input.iter_mut().zip(&*q).enumerate() {
                    input.copy_from_slice(q);
                    for (tap, weight) in self.kernels.column(kernel).iter().enumerate() {
                        let shifted = &p[kernel % 2][self.tap_offset(tap, kernel)..];
                        add_scaled(&mut input[self.first_point()..], self.field_step * weight, shifted);
                    }
                }
            },
        );
    }

    /// Soft-thresholds the length of each pair of fields, and applies the derivative of that to the adjoint's pairs.
    fn shrink(&self, state: &mut Variables, mut adjoint: Option<&mut Variables>) {
        let step = self.field_step;
        let size = state.w.len();
        for pair in 0..self.kernels.ncols() / 2 {
            let [q_x, q_y, x, y] = state.pair(pair, size);
            let inverse_length = |x: f64, y: f64| (x * x + y * y).max(step * step).sqrt().recip();
            vectorised(
                #[inline(always)]
                || {
                    if let Some([bar_q_x, bar_q_y, bar_x, bar_y]) =
                        adjoint.as_mut().map(|adjoint| adjoint.pair(pair, size))
                    {
                        for i in 0..size {
                            let inverse = inverse_length(x[i], y[i]);
                            let is_kept = x[i] * x[i] + y[i] * y[i] > step * step;
                            let radial = step * inverse.powi(3) * (x[i] * bar_x[i] + y[i] * bar_y[i]);
                            let [radial, factor] = [radial, 1.0 - step * inverse].map(|term| f64::from(is_kept) * term);
                            extrapolate(factor * bar_x[i] + radial * x[i], &mut bar_q_x[i], &mut bar_x[i]);
                            extrapolate(factor * bar_y[i] + radial * y[i], &mut bar_q_y[i], &mut bar_y[i]);
                        }
                    }
                    for i in 0..size {
                        let factor = 1.0 - step * inverse_length(x[i], y[i]);
                        extrapolate(factor * x[i], &mut q_x[i], &mut x[i]);
                        extrapolate(factor * y[i], &mut q_y[i], &mut y[i]);
                    }
                },
            );
        }
    }

    /// Takes the step in `p`, along the constraint's residual at the extrapolated point.
    fn dual_step(&self, Variables { p, input, extrapolated, .. }: &mut Variables) {
        vectorised(
            #[inline(always)]
            || {
                for (kernel, q) in input.iter().enumerate() {
                    for (tap, weight) in self.kernels.column(kernel).iter().enumerate() {
                        let shifted = &mut p[kernel % 2][self.tap_offset(tap, kernel)..];
                        add_scaled(shifted, -DUAL_STEP * weight, &q[self.first_point()..]);
                    }
                }
                for ((p, offset), mask) in p.iter_mut().zip([1, self.stride]).zip(&self.edge_masks) {
                    add_scaled(p, DUAL_STEP, &extrapolated[offset..]);
                    add_scaled(p, -DUAL_STEP, extrapolated);
                    p.iter_mut().zip(mask).for_each(|(p, mask)| *p *= mask);
                }
            },
        );
    }

    /// Returns the index of the first point that a kernel is placed at.
    fn first_point(&self) -> usize {
        self.stride + 1
    }

    /// Returns the index of the edge that a tap reads when its kernel is at [`Self::first_point`].
    fn tap_offset(&self, tap: usize, kernel: usize) -> usize {
        let (row, column) = if kernel.is_multiple_of(2) { (tap / 2, tap % 2) } else { (tap % 2, tap / 2) };
        row * self.stride + column
    }

    fn start(&self, source: Vec<f64>) -> Variables {
        let zeros = vec![0.0; source.len()];
        let fields = vec![zeros.clone(); self.kernels.ncols()];
        Variables {
            w: source.clone(),
            source,
            p: [zeros.clone(), zeros.clone()],
            q: fields.clone(),
            input: fields,
            extrapolated: zeros,
        }
    }

    fn padded(&self, image: &[f64]) -> Vec<f64> {
        let mut padded = vec![0.0; self.edge_masks[0].len()];
        for (row, pixels) in padded.chunks_mut(self.stride).skip(MARGIN).zip(image.chunks(self.shape.width)) {
            row[MARGIN..][..pixels.len()].copy_from_slice(pixels);
        }
        padded
    }

    fn cropped(&self, padded: &[f64]) -> Vec<f64> {
        let rows = padded.chunks(self.stride).skip(MARGIN).take(self.shape.height);
        rows.flat_map(|row| &row[MARGIN..][..self.shape.width]).copied().collect()
    }
}

impl Variables {
    /// Returns the two components of one `q`, followed by those of its input.
    #[inline(always)]
    fn pair(&mut self, pair: usize, size: usize) -> [&mut [f64]; 4] {
        let [q_x, q_y] = &mut self.q.as_chunks_mut().0[pair];
        let [x, y] = &mut self.input.as_chunks_mut().0[pair];
        [&mut q_x[..size], &mut q_y[..size], &mut x[..size], &mut y[..size]]
    }
}

/// Sets `value` to `next`, and writes the over-relaxed point `2 · next − value`.
#[inline(always)]
fn extrapolate(next: f64, value: &mut f64, extrapolated: &mut f64) {
    (*value, *extrapolated) = (next, 2.0 * next - *value);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operator::Prior;
    use crate::random::{Purpose, normal_matrix, normals, stream};
    use crate::solve::Denoiser;

    const SHAPE: Shape = Shape::image(5, 7);

    fn image(index: usize) -> Signals {
        Signals::trusted(SHAPE, normals(SHAPE.size(), &mut stream(0, Purpose::Probe, index)))
    }

    fn forward_differences(lambda: f64, pairs: usize) -> Matrix {
        Matrix::from_fn(TAPS, 2 * pairs, |tap, _| f64::from(tap == 3) / lambda)
    }

    #[test]
    fn kernels_of_one_tap_give_isotropic_tv() {
        let problem = Prior::IsotropicTv.problem(SHAPE).unwrap().scaled(0.4).unwrap();
        let expected = problem.solve(Denoiser::new().tolerance(1e-12), &image(0)).unwrap().denoised;
        let found = Discretisation::new(&forward_differences(0.4, 1), SHAPE).denoise(&image(0), 20_000);
        assert!(found.loss(&expected).unwrap() < 1e-9);
    }

    #[test]
    fn any_kernels_give_cvxpys_answer() {
        let cases: Vec<serde_json::Value> =
            serde_json::from_str(include_str!("../../tests/reference/methods.json")).unwrap();
        let case = cases.iter().find(|case| case["kind"] == "discretised").unwrap();
        let values = |key: &str| serde_json::from_value::<Vec<Vec<f64>>>(case[key].clone()).unwrap().concat();
        let kernels = Matrix::from_vec(TAPS, 6, values("kernels"));
        let noisy = Signals::trusted(SHAPE, values("noisy"));
        let found = Discretisation::new(&kernels, SHAPE).denoise(&noisy, 20_000);
        assert!(found.loss(&Signals::trusted(SHAPE, values("denoised"))).unwrap() < 1e-6);
    }

    #[test]
    fn the_piggyback_gradient_is_that_of_the_converged_loss() {
        let kernels = forward_differences(0.3, 2) + normal_matrix(TAPS, 4, &mut stream(0, Purpose::Probe, 2)) * 0.4;
        let noisy = image(0);
        let clean = image(1);
        let gradient = Discretisation::new(&kernels, SHAPE).differentiate(&noisy, &clean, 20_000).1;
        for entry in 0..kernels.len() {
            let loss = |step: f64| {
                let mut perturbed = kernels.clone();
                perturbed[entry] += step;
                Discretisation::new(&perturbed, SHAPE).denoise(&noisy, 20_000).loss(&clean).unwrap()
            };
            assert!(((loss(1e-5) - loss(-1e-5)) / 2e-5 - gradient[entry]).abs() < 1e-4 * gradient.amax());
        }
    }
}
