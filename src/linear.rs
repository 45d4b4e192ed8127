//! Linear maps that are known only by their products, with the adjoint test and estimates of the spectral norm.

use nalgebra::DMatrix;

use crate::error::{Result, ensure};
use crate::random::{Purpose, normals, stream};
use crate::scalar::Scalar;
use crate::signals::{Matrix, dot, largest_magnitude};

/// A matrix `M`, over any scalar.
pub(crate) trait Linear<S: Scalar>: Send + Sync {
    /// The numbers of rows and of columns.
    fn size(&self) -> [usize; 2];

    /// `output = M x`
    fn apply_into(&self, x: &[S], output: &mut [S]);

    /// `output = Mᵀ y`
    fn adjoint_into(&self, y: &[S], output: &mut [S]);

    fn apply(&self, x: &[S]) -> Vec<S> {
        let mut output = vec![S::constant(0.0); self.size()[0]];
        self.apply_into(x, &mut output);
        output
    }

    fn adjoint(&self, y: &[S]) -> Vec<S> {
        let mut output = vec![S::constant(0.0); self.size()[1]];
        self.adjoint_into(y, &mut output);
        output
    }
}

/// A dense matrix over any scalar, by the plain definition of its products.
impl<S: Scalar> Linear<S> for DMatrix<S> {
    fn size(&self) -> [usize; 2] {
        self.shape().into()
    }

    fn apply_into(&self, x: &[S], output: &mut [S]) {
        for (output, row) in output.iter_mut().zip(self.row_iter()) {
            *output = row.iter().zip(x).map(|(&entry, &x)| entry * x).sum();
        }
    }

    fn adjoint_into(&self, y: &[S], output: &mut [S]) {
        for (output, column) in output.iter_mut().zip(self.column_iter()) {
            *output = column.iter().zip(y).map(|(&entry, &y)| entry * y).sum();
        }
    }
}

pub(crate) type BoxedLinear<'a, S> = Box<dyn Linear<S> + 'a>;

/// A `rows × columns` map from two functions, which read `shared` and fill an output of zeros.
pub(crate) fn from_products<'a, S: Scalar, T: Send + Sync + 'a>(
    size: [usize; 2],
    shared: T,
    apply: impl Fn(&T, &[S], &mut [S]) + Send + Sync + 'a,
    adjoint: impl Fn(&T, &[S], &mut [S]) + Send + Sync + 'a,
) -> BoxedLinear<'a, S> {
    struct Products<T, A, B> {
        size: [usize; 2],
        shared: T,
        apply: A,
        adjoint: B,
    }

    impl<S: Scalar, T: Send + Sync, A, B> Linear<S> for Products<T, A, B>
    where
        A: Fn(&T, &[S], &mut [S]) + Send + Sync,
        B: Fn(&T, &[S], &mut [S]) + Send + Sync,
    {
        fn size(&self) -> [usize; 2] {
            self.size
        }

        fn apply_into(&self, x: &[S], output: &mut [S]) {
            output.fill(S::constant(0.0));
            (self.apply)(&self.shared, x, output);
        }

        fn adjoint_into(&self, y: &[S], output: &mut [S]) {
            output.fill(S::constant(0.0));
            (self.adjoint)(&self.shared, y, output);
        }
    }
    Box::new(Products { size, shared, apply, adjoint })
}

/// The map `factor · M`.
pub(crate) fn times<'a, S: Scalar>(factor: S, map: BoxedLinear<'a, S>) -> BoxedLinear<'a, S> {
    let scale = move |output: &mut [S]| output.iter_mut().for_each(|value| *value *= factor);
    let apply = move |map: &BoxedLinear<'a, S>, x: &[S], output: &mut [S]| {
        map.apply_into(x, output);
        scale(output);
    };
    let adjoint = move |map: &BoxedLinear<'a, S>, y: &[S], output: &mut [S]| {
        map.adjoint_into(y, output);
        scale(output);
    };
    from_products(map.size(), map, apply, adjoint)
}

/// The function applied to each pair of entries.
pub(crate) fn combine<S: Copy>(a: &[S], b: &[S], function: impl Fn(S, S) -> S) -> Vec<S> {
    a.iter().zip(b).map(|(&a, &b)| function(a, b)).collect()
}

/// Returns `a + factor · b`.
pub(crate) fn plus_scaled<S: Scalar>(a: &[S], factor: f64, b: &[S]) -> Vec<S> {
    combine(a, b, |a, b| a + S::constant(factor) * b)
}

pub(crate) fn scaled<S: Scalar>(factor: f64, values: &[S]) -> Vec<S> {
    values.iter().map(|&value| S::constant(factor) * value).collect()
}

pub(crate) fn divided(values: &[f64], divisor: f64) -> Vec<f64> {
    values.iter().map(|value| value / divisor).collect()
}

pub(crate) fn norm(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}

/// Tests `⟨Mx, y⟩ = ⟨x, Mᵀy⟩` on random vectors, since a solve with a wrong adjoint would end at a wrong answer. The
/// message names the `part` and its two methods.
pub(crate) fn ensure_adjoint(
    map: &dyn Linear<f64>,
    [rows, columns]: [usize; 2],
    part: &str,
    [apply, adjoint]: [&str; 2],
) -> Result<()> {
    let random = &mut stream(0, Purpose::Probe, 0);
    for _ in 0..2 {
        let (x, y) = (normals(columns, random), normals(rows, random));
        let (image, back) = (map.apply(&x), map.adjoint(&y));
        let (left, right) = (dot(&image, &y), dot(&x, &back));
        ensure!(
            left.is_finite() && right.is_finite(),
            "the {part}'s `{apply}` or `{adjoint}` gives a value that is not finite; look for a division by zero"
        );
        let size: f64 = image.iter().chain(&back).map(|value| value.abs()).sum();
        ensure!(
            (left - right).abs() <= 1e-10 * size,
            "the {part}'s `{apply}` and `{adjoint}` are not transposes: on random vectors, their inner products are \
             {left:.6e} and {right:.6e}, {:.1e} apart. Make both linear, in f64, with the same entries, at the edges too",
            (left - right).abs()
        );
    }
    Ok(())
}

/// Estimates `‖M‖₂²` of a map with this many rows, with the margin of 2% that 64 steps of [`lanczos`] need.
pub(crate) fn squared_norm_of(map: &dyn Linear<f64>, rows: usize) -> f64 {
    1.02 * lanczos(rows, 64, |y| map.apply(&map.adjoint(y)))
}

/// A fixed vector without symmetry, from which power iterations start.
pub(crate) fn quasi_random(length: usize) -> Vec<f64> {
    (1..=length).map(|index| ((index * index) as f64 * 0.618_033_988_749_895).fract() - 0.5).collect()
}

/// Estimates the top eigenvalue of a positive semidefinite map from below, improving `vector`.
pub(crate) fn power_iteration(vector: &mut Vec<f64>, steps: usize, mut map: impl FnMut(&[f64]) -> Vec<f64>) -> f64 {
    let mut estimate = 0.0;
    for _ in 0..steps {
        let image = map(vector);
        let size = norm(&image);
        if !size.is_normal() {
            break;
        }
        estimate = size / norm(vector);
        *vector = divided(&image, size);
    }
    estimate
}

/// Estimates the top eigenvalue of a positive semidefinite map by Lanczos's method. From a random start, 64 steps are
/// within 2% but for a chance of `1e-7 · √length` (Kuczyński and Woźniakowski 1992, SIAM J. Matrix Anal. Appl. 13).
pub(crate) fn lanczos(length: usize, steps: usize, mut map: impl FnMut(&[f64]) -> Vec<f64>) -> f64 {
    let mut next = quasi_random(length);
    let mut beta = norm(&next);
    let mut vector = vec![0.0; length];
    let mut tridiagonal = Matrix::zeros(steps + 1, steps + 1);
    let mut scale = None;
    for step in 0..steps {
        let previous = std::mem::replace(&mut vector, divided(&next, beta));
        next = map(&vector);
        // Dividing by the size of the first product keeps the squares within the range of `f64`.
        let scale = *scale.get_or_insert(largest_magnitude(&next).max(f64::MIN_POSITIVE));
        let alpha = dot(&next, &vector) / scale;
        (0..length).for_each(|i| next[i] = next[i] / scale - alpha * vector[i] - beta * previous[i]);
        beta = norm(&next);
        if !beta.is_finite() {
            return f64::INFINITY;
        }
        tridiagonal[(step, step)] = alpha;
        if beta <= 1e-10 * alpha || step + 1 == steps {
            break;
        }
        (tridiagonal[(step + 1, step)], tridiagonal[(step, step + 1)]) = (beta, beta);
    }
    tridiagonal.symmetric_eigenvalues().max() * scale.unwrap_or(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lanczos_finds_the_top_of_a_crowded_spectrum_at_any_scale() {
        for (length, top) in [(1, 3.0), (5, 1e200), (2000, 1e-200), (7, 0.0)] {
            let ramp = |vector: &[f64]| (1..=length).map(|i| top * i as f64 / length as f64 * vector[i - 1]).collect();
            let estimate = lanczos(length, 64, ramp);
            assert!(estimate <= top * (1.0 + 1e-12) && estimate >= 0.995 * top, "{estimate:e} for {top:e}");
        }
    }
}
