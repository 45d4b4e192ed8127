//! Total variation with a learned discretisation (Chambolle and Pock 2021, "Learning consistent discretizations
//! of the total variation", SIAM J. Imaging Sci. 14), as a baseline on images.
//!
//! ```text
//! ŵ = argmin ½‖w − y‖² + Σₗ ‖qˡ‖₂,₁   subject to   Σₗ Fˡᵀ qˡ = ∇w
//! ```
//!
//! Each `Fˡ` is a pair of kernels, which bring the two components of a field on the pixels' edges to one point. The
//! constraint makes this no analysis prior, so it has its own primal-dual iteration, with multipliers `p`. The same
//! iteration, linearised and driven by the residual, runs beside it and gives the gradient: their "piggyback".

use crate::parallel;
use crate::signals::{Matrix, Shape, Signals, dot};
use crate::simd::{add_scaled, vectorised};

/// A kernel has three rows of two taps, and its partner is laid out as its transpose.
pub(crate) const TAPS: usize = 6;
/// Zeros around the image, so that every product is a sum of shifted copies.
const MARGIN: usize = 2;
/// The multipliers' step, and the share that `w` gets of what that leaves for the primal steps.
const DUAL_STEP: f64 = 0.25;
const SHARE: f64 = 0.2;

/// The kernels are columns, two for each `l`. All sum to `1/λ`.
pub(crate) struct Discretisation<'a> {
    kernels: &'a Matrix,
    shape: Shape,
    stride: usize,
    /// 1 on each component's edges between two pixels, and 0 elsewhere.
    inside: [Vec<f64>; 2],
    field_step: f64,
}

struct Variables {
    /// `y`, or for the adjoint `−r`.
    source: Vec<f64>,
    w: Vec<f64>,
    p: [Vec<f64>; 2],
    /// One field a kernel; and the input of its shrinkage, which then becomes its extrapolation.
    q: Vec<Vec<f64>>,
    input: Vec<Vec<f64>>,
    ahead: Vec<f64>,
}

impl<'a> Discretisation<'a> {
    pub fn new(kernels: &'a Matrix, shape: Shape) -> Self {
        let stride = shape.width + 2 * MARGIN;
        let inside = [(0, 1), (1, 0)].map(|(rows, columns)| {
            let within = |at: usize, size: usize| (MARGIN..MARGIN + size).contains(&at);
            let edge =
                |at: usize| within(at / stride, shape.height - rows) && within(at % stride, shape.width - columns);
            (0..(shape.height + 2 * MARGIN) * stride).map(|at| f64::from(edge(at))).collect()
        });
        let bound =
            |axis: usize| kernels.column_iter().skip(axis).step_by(2).map(|taps| taps.abs().sum().powi(2)).sum();
        let field_step = (1.0 - SHARE) / DUAL_STEP / f64::max(bound(0), bound(1));
        Self { kernels, shape, stride, inside, field_step }
    }

    pub fn denoise(&self, noisy: &Signals, iterations: usize) -> Signals {
        let denoise = |y: &[f64]| {
            let mut state = self.start(self.padded(y));
            for _ in 0..iterations {
                self.pull(&mut state);
                self.shrink(&mut state, None);
                self.push(&mut state);
            }
            self.cropped(&state.w)
        };
        Signals::trusted(self.shape, parallel::map(noisy.iter(), denoise).concat())
    }

    /// The estimates, and the gradient of their loss in the kernels.
    pub fn differentiate(&self, noisy: &Signals, clean: &Signals, iterations: usize) -> (Signals, Matrix) {
        let one = |signal: usize| self.piggyback(noisy.signal(signal), clean.signal(signal), iterations);
        let (denoised, gradients): (Vec<_>, Vec<Matrix>) = parallel::map(0..noisy.count(), one).into_iter().unzip();
        (Signals::trusted(self.shape, denoised.concat()), gradients.iter().sum::<Matrix>() / noisy.count() as f64)
    }

    fn piggyback(&self, y: &[f64], clean: &[f64], iterations: usize) -> (Vec<f64>, Matrix) {
        let (mut state, clean) = (self.start(self.padded(y)), self.padded(clean));
        let mut adjoint = self.start(vec![0.0; clean.len()]);
        for _ in 0..iterations {
            adjoint.source.copy_from_slice(&clean);
            add_scaled(&mut adjoint.source, -1.0, &state.w);
            self.pull(&mut state);
            self.pull(&mut adjoint);
            self.shrink(&mut state, Some(&mut adjoint));
            self.push(&mut state);
            self.push(&mut adjoint);
        }
        let entry = |tap: usize, kernel: usize| {
            let term = |q: &Variables, p: &Variables| {
                dot(&q.q[kernel][self.first()..], &p.p[kernel % 2][self.place(tap, kernel)..])
            };
            -term(&state, &adjoint) - term(&adjoint, &state)
        };
        (self.cropped(&state.w), Matrix::from_fn(TAPS, self.kernels.ncols(), entry))
    }

    /// The step in `w`, and that in `q` up to its shrinkage.
    fn pull(&self, Variables { source, w, p, q, input, ahead }: &mut Variables) {
        let (step, stride) = (SHARE / DUAL_STEP / 8.0, self.stride);
        vectorised(
            #[inline(always)]
            || {
                ahead.copy_from_slice(source);
                for (p, offset) in p.iter().zip([1, stride]) {
                    add_scaled(ahead, 1.0, p);
                    add_scaled(&mut ahead[offset..], -1.0, p);
                }
                for (w, ahead) in w.iter_mut().zip(ahead.iter_mut()) {
                    extrapolate((*w + step * *ahead) * (1.0 + step).recip(), w, ahead);
                }
                for (kernel, (input, q)) in input.iter_mut().zip(&*q).enumerate() {
                    input.copy_from_slice(q);
                    for (tap, weight) in self.kernels.column(kernel).iter().enumerate() {
                        let shifted = &p[kernel % 2][self.place(tap, kernel)..];
                        add_scaled(&mut input[self.first()..], self.field_step * weight, shifted);
                    }
                }
            },
        );
    }

    /// Shrinks the length of each pair. The adjoint's pairs get the derivative of that.
    fn shrink(&self, state: &mut Variables, mut adjoint: Option<&mut Variables>) {
        let (step, size) = (self.field_step, state.w.len());
        for pair in 0..self.kernels.ncols() / 2 {
            let [q_x, q_y, x, y] = state.pair(pair, size);
            let inverse_length = |x: f64, y: f64| (x * x + y * y).max(step * step).sqrt().recip();
            vectorised(
                #[inline(always)]
                || {
                    if let Some([bar_q_x, bar_q_y, bar_x, bar_y]) =
                        adjoint.as_mut().map(|adjoint| adjoint.pair(pair, size))
                    {
                        for at in 0..size {
                            let (inverse, is_kept) =
                                (inverse_length(x[at], y[at]), x[at] * x[at] + y[at] * y[at] > step * step);
                            let radial = step * inverse.powi(3) * (x[at] * bar_x[at] + y[at] * bar_y[at]);
                            let [radial, factor] = [radial, 1.0 - step * inverse].map(|term| f64::from(is_kept) * term);
                            extrapolate(factor * bar_x[at] + radial * x[at], &mut bar_q_x[at], &mut bar_x[at]);
                            extrapolate(factor * bar_y[at] + radial * y[at], &mut bar_q_y[at], &mut bar_y[at]);
                        }
                    }
                    for at in 0..size {
                        let factor = 1.0 - step * inverse_length(x[at], y[at]);
                        extrapolate(factor * x[at], &mut q_x[at], &mut x[at]);
                        extrapolate(factor * y[at], &mut q_y[at], &mut y[at]);
                    }
                },
            );
        }
    }

    /// The step in `p`, along the constraint's residual at the extrapolated point.
    fn push(&self, Variables { p, input, ahead, .. }: &mut Variables) {
        vectorised(
            #[inline(always)]
            || {
                for (kernel, q) in input.iter().enumerate() {
                    for (tap, weight) in self.kernels.column(kernel).iter().enumerate() {
                        let shifted = &mut p[kernel % 2][self.place(tap, kernel)..];
                        add_scaled(shifted, -DUAL_STEP * weight, &q[self.first()..]);
                    }
                }
                for ((p, offset), inside) in p.iter_mut().zip([1, self.stride]).zip(&self.inside) {
                    add_scaled(p, DUAL_STEP, &ahead[offset..]);
                    add_scaled(p, -DUAL_STEP, ahead);
                    p.iter_mut().zip(inside).for_each(|(p, inside)| *p *= inside);
                }
            },
        );
    }

    /// The first point that a kernel is placed at.
    fn first(&self) -> usize {
        self.stride + 1
    }

    /// The edge that a tap reads, for that point.
    fn place(&self, tap: usize, kernel: usize) -> usize {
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
            ahead: zeros,
        }
    }

    fn padded(&self, image: &[f64]) -> Vec<f64> {
        let mut padded = vec![0.0; self.inside[0].len()];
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
    /// The two components of one `q`, and then those of its input.
    #[inline(always)]
    fn pair(&mut self, pair: usize, size: usize) -> [&mut [f64]; 4] {
        let ([q_x, q_y], [x, y]) = (&mut self.q.as_chunks_mut().0[pair], &mut self.input.as_chunks_mut().0[pair]);
        [&mut q_x[..size], &mut q_y[..size], &mut x[..size], &mut y[..size]]
    }
}

#[inline(always)]
fn extrapolate(next: f64, value: &mut f64, ahead: &mut f64) {
    (*value, *ahead) = (next, 2.0 * next - *value);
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
        let (kernels, noisy) = (Matrix::from_vec(TAPS, 6, values("kernels")), Signals::trusted(SHAPE, values("noisy")));
        let found = Discretisation::new(&kernels, SHAPE).denoise(&noisy, 20_000);
        assert!(found.loss(&Signals::trusted(SHAPE, values("denoised"))).unwrap() < 1e-6);
    }

    #[test]
    fn the_piggyback_gradient_is_that_of_the_converged_loss() {
        let kernels = forward_differences(0.3, 2) + normal_matrix(TAPS, 4, &mut stream(0, Purpose::Probe, 2)) * 0.4;
        let (noisy, clean) = (image(0), image(1));
        let gradient = Discretisation::new(&kernels, SHAPE).differentiate(&noisy, &clean, 20_000).1;
        for entry in 0..kernels.len() {
            let loss = |nudge: f64| {
                let mut nudged = kernels.clone();
                nudged[entry] += nudge;
                Discretisation::new(&nudged, SHAPE).denoise(&noisy, 20_000).loss(&clean).unwrap()
            };
            assert!(((loss(1e-5) - loss(-1e-5)) / 2e-5 - gradient[entry]).abs() < 1e-4 * gradient.amax());
        }
    }
}
