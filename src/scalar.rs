//! The scalar trait that the solvers are generic over, for floats and for num-dual's dual numbers.

use std::fmt::Debug;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use nalgebra::{ComplexField, Const, SVector};
use num_dual::{Derivative, DualNum, DualSVec64, HyperDual64};

mod sealed {
    pub trait Sealed: Sized {
        /// `self = a · x + b · self`, in place. num-dual's operators would copy every tangent for each sum and product.
        fn axpby(&mut self, a: f64, x: &Self, b: f64);

        /// The implementation of [`apply_linear_map`](super::apply_linear_map).
        fn map_linearly(input: &[Self], output: &mut [Self], map: &dyn Fn(&[f64], &mut [f64]));
    }
}

/// A plain float, or a dual number that carries derivatives along.
///
/// Code that is written over this trait can be differentiated. Comparisons look at the value alone,
/// so a branch is differentiated on the side that is taken. The trait is sealed.
///
/// ```
/// use cosparse::Scalar;
///
/// fn softplus<S: Scalar>(x: S) -> S {
///     (S::constant(1.0) + x.exp()).ln()
/// }
/// assert_eq!(softplus(0.0), 2f64.ln());
/// ```
pub trait Scalar:
    sealed::Sealed
    + Copy
    + Debug
    + Send
    + Sync
    + PartialOrd
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
    + DivAssign
    + Sum
    + 'static
{
    /// A number whose derivatives are zero.
    fn constant(value: f64) -> Self;

    /// The value without its derivatives. Use it to decide or to index, and not to compute.
    fn real(self) -> f64;

    /// The square root. Its derivative at 0 is taken to be 0, so that a norm has one everywhere.
    fn sqrt(self) -> Self;

    /// The exponential.
    fn exp(self) -> Self;

    /// The natural logarithm.
    fn ln(self) -> Self;

    /// The sine.
    fn sin(self) -> Self;

    /// The cosine.
    fn cos(self) -> Self;

    /// The hyperbolic tangent.
    fn tanh(self) -> Self;

    /// A whole power.
    fn powi(self, exponent: i32) -> Self;

    /// The magnitude.
    #[inline(always)]
    fn abs(self) -> Self {
        if self.real() < 0.0 { -self } else { self }
    }

    /// The smaller of the two.
    #[inline]
    fn min(self, other: Self) -> Self {
        if other < self { other } else { self }
    }

    /// The larger of the two.
    #[inline]
    fn max(self, other: Self) -> Self {
        if other > self { other } else { self }
    }

    /// The projection on `[-bound, bound]`.
    #[inline]
    fn clip(self, bound: Self) -> Self {
        if is_unclipped(self, bound) { self } else { bound * Self::constant(self.real().signum()) }
    }
}

/// Whether the clip's derivative is 1 at this input, and not 0.
#[inline(always)]
pub(crate) fn is_unclipped<S: Scalar>(input: S, bound: S) -> bool {
    input.abs() <= bound
}

/// Implements these functions of [`Scalar`] by those of the same name in a type or a trait.
macro_rules! delegate {
    ($source:ident: $($name:ident),+) => {$(
        #[inline(always)]
        fn $name(self) -> Self {
            $source::$name(self)
        }
    )+};
}

macro_rules! implement_for_floats {
    ($($float:ident),+) => {$(
        impl Scalar for $float {
            #[inline(always)]
            fn constant(value: f64) -> Self {
                value as $float
            }

            #[inline(always)]
            fn real(self) -> f64 {
                self.into()
            }

            delegate!($float: sqrt, exp, ln, sin, cos, tanh, abs);

            fn powi(self, exponent: i32) -> Self {
                $float::powi(self, exponent)
            }
        }
    )+};
}

implement_for_floats!(f32, f64);

/// Applies a linear map that is written for `f64` to any [`Scalar`], by applying it to the values and to each tangent.
///
/// This lets a [`Measurement`](crate::Measurement) or an [`Operator`](crate::Operator) call an FFT library. The map
/// must overwrite all of its output.
pub fn apply_linear_map<S: Scalar>(input: &[S], output: &mut [S], map: impl Fn(&[f64], &mut [f64])) {
    S::map_linearly(input, output, &map);
}

impl sealed::Sealed for f64 {
    #[inline(always)]
    fn axpby(&mut self, a: f64, x: &Self, b: f64) {
        *self = b * *self + a * x;
    }

    fn map_linearly(input: &[Self], output: &mut [Self], map: &dyn Fn(&[f64], &mut [f64])) {
        map(input, output);
    }
}

impl sealed::Sealed for f32 {
    #[inline(always)]
    fn axpby(&mut self, a: f64, x: &Self, b: f64) {
        *self = b as f32 * *self + a as f32 * x;
    }

    fn map_linearly(input: &[Self], output: &mut [Self], map: &dyn Fn(&[f64], &mut [f64])) {
        let mut image = vec![0.0; output.len()];
        map(&reals(input), &mut image);
        output.copy_from_slice(&lifted(&image));
    }
}

/// Sets `y = a · x + b · y` on the tangents of a dual number.
#[inline(always)]
pub(crate) fn axpby_lanes<const N: usize>(a: f64, x: [f64; N], b: f64, y: &mut [f64; N]) {
    for lane in 0..N {
        y[lane] = b * y[lane] + a * x[lane];
    }
}

impl<const N: usize> sealed::Sealed for DualSVec64<N> {
    /// A constant stores no tangents, and clipping returns a constant, so clipped duals cost almost nothing.
    #[inline(always)]
    fn axpby(&mut self, a: f64, x: &Self, b: f64) {
        self.re.axpby(a, &x.re, b);
        match (&mut self.eps.0, &x.eps.0) {
            (None, None) => {}
            (Some(tangents), None) => axpby_lanes(0.0, [0.0; N], b, &mut tangents.data.0[0]),
            (tangents, Some(others)) => {
                axpby_lanes(a, others.data.0[0], b, &mut tangents.get_or_insert_with(SVector::zeros).data.0[0]);
            }
        }
    }

    fn map_linearly(input: &[Self], output: &mut [Self], map: &dyn Fn(&[f64], &mut [f64])) {
        let mut image = vec![0.0; output.len()];
        map(&reals(input), &mut image);
        output.copy_from_slice(&lifted(&image));
        for lane in 0..N {
            let tangents =
                Vec::from_iter(input.iter().map(|number| number.eps.0.map_or(0.0, |tangents| tangents[lane])));
            map(&tangents, &mut image);
            for (number, &tangent) in output.iter_mut().zip(&image) {
                number.eps.0.get_or_insert_with(SVector::zeros)[lane] = tangent;
            }
        }
    }
}

impl<const N: usize> Scalar for DualSVec64<N> {
    #[inline(always)]
    fn constant(value: f64) -> Self {
        Self::from_re(value)
    }

    #[inline(always)]
    fn real(self) -> f64 {
        self.re
    }

    fn sqrt(self) -> Self {
        if self.re == 0.0 { Self::from_re(0.0) } else { DualNum::sqrt(&self) }
    }

    delegate!(ComplexField: exp, ln, sin, cos);

    fn tanh(self) -> Self {
        // num-dual divides sinh by cosh, which overflow.
        let value = self.re.tanh();
        (self - self.re) * (1.0 - value * value) + value
    }

    fn powi(self, exponent: i32) -> Self {
        DualNum::powi(&self, exponent)
    }
}

impl sealed::Sealed for HyperDual64 {
    fn axpby(&mut self, a: f64, x: &Self, b: f64) {
        *self = *self * b + *x * a;
    }

    fn map_linearly(input: &[Self], output: &mut [Self], map: &dyn Fn(&[f64], &mut [f64])) {
        let image = |part: fn(&Self) -> f64| {
            let mut image = vec![0.0; output.len()];
            map(&Vec::from_iter(input.iter().map(part)), &mut image);
            image
        };
        let [re, eps1, eps2, eps1eps2] = [image(|x| x.re), image(|x| x.eps1), image(|x| x.eps2), image(|x| x.eps1eps2)];
        for (index, number) in output.iter_mut().enumerate() {
            *number = Self::new(re[index], eps1[index], eps2[index], eps1eps2[index]);
        }
    }
}

/// A hyper-dual number carries the derivatives along two directions, and the second derivative along both.
impl Scalar for HyperDual64 {
    fn constant(value: f64) -> Self {
        Self::from_re(value)
    }

    fn real(self) -> f64 {
        self.re
    }

    fn sqrt(self) -> Self {
        if self.re == 0.0 { Self::from_re(0.0) } else { DualNum::sqrt(&self) }
    }

    fn exp(self) -> Self {
        DualNum::exp(&self)
    }

    fn ln(self) -> Self {
        DualNum::ln(&self)
    }

    fn sin(self) -> Self {
        DualNum::sin(&self)
    }

    fn cos(self) -> Self {
        DualNum::cos(&self)
    }

    fn tanh(self) -> Self {
        DualNum::tanh(&self)
    }

    fn powi(self, exponent: i32) -> Self {
        DualNum::powi(&self, exponent)
    }
}

/// The number of derivatives that one pass of forward mode carries: two AVX-512 vectors.
pub(crate) const TANGENTS: usize = 16;

pub(crate) type Dual = DualSVec64<TANGENTS>;

/// A dual number with one tangent, which gives the derivative along one direction.
pub(crate) type Dual1 = DualSVec64<1>;

#[inline(always)]
pub(crate) fn with_tangent(value: f64, tangent: f64) -> Dual1 {
    Dual1::new(value, Derivative::some([tangent].into()))
}

#[inline(always)]
pub(crate) fn tangent(number: &Dual1) -> f64 {
    number.eps.0.map_or(0.0, |tangents| tangents[0])
}

pub(crate) fn tangents(numbers: &[Dual1]) -> Vec<f64> {
    numbers.iter().map(tangent).collect()
}

/// Dual numbers with these values and tangents. Without tangents they are constants.
pub(crate) fn with_tangents(values: &[f64], tangents: Option<&[f64]>) -> Vec<Dual1> {
    let Some(tangents) = tangents else { return lifted(values) };
    values.iter().zip(tangents).map(|(&value, &tangent)| with_tangent(value, tangent)).collect()
}

/// The number of tangents in one pass through a user's operator or penalty, which seldom has many weights.
pub(crate) const FEW_TANGENTS: usize = 8;

/// Dual numbers for one pass of forward mode. `values[i]` is unknown number `offset + i`, and the `N` unknowns from
/// number `first` on each get a unit tangent of their own.
pub(crate) fn seeded<const N: usize>(values: &[f64], offset: usize, first: usize) -> Vec<DualSVec64<N>> {
    let seed = |(&value, index): (&f64, usize)| match index.checked_sub(first) {
        Some(lane) if lane < N => DualSVec64::new(value, Derivative::derivative_generic(Const, Const, lane)),
        _ => DualSVec64::constant(value),
    };
    values.iter().zip(offset..).map(seed).collect()
}

/// Adds the derivatives of `⟨outputs, cotangent⟩` in the seeded unknowns to `gradient`.
pub(crate) fn add_tangents<const N: usize>(gradient: &mut [f64], outputs: &[DualSVec64<N>], cotangent: &[f64]) {
    for (output, factor) in outputs.iter().zip(cotangent) {
        let tangents = output.eps.unwrap_generic(Const, Const);
        gradient.iter_mut().zip(tangents.iter()).for_each(|(total, tangent)| *total += factor * tangent);
    }
}

/// The values as constants of another scalar type.
pub(crate) fn lifted<S: Scalar>(values: &[f64]) -> Vec<S> {
    values.iter().map(|&value| S::constant(value)).collect()
}

/// The values without their derivatives.
pub(crate) fn reals<S: Scalar>(values: &[S]) -> Vec<f64> {
    values.iter().map(|value| value.real()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gradient_of(function: impl Fn(Dual, Dual) -> Dual, point: [f64; 2]) -> [f64; 2] {
        let inputs = seeded(&point, 0, 0);
        let mut gradient = [0.0; 2];
        add_tangents(&mut gradient, &[function(inputs[0], inputs[1])], &[1.0]);
        gradient
    }

    #[test]
    fn clip_follows_its_input_inside_and_its_bound_outside() {
        assert_eq!(gradient_of(Scalar::clip, [2.0, 2.0]), [1.0, 0.0]);
        assert_eq!(gradient_of(Scalar::clip, [3.0, 2.0]), [0.0, 1.0]);
        assert_eq!(gradient_of(Scalar::clip, [-3.0, 2.0]), [0.0, -1.0]);
    }

    #[test]
    fn a_norm_has_a_derivative_everywhere() {
        let norm = |a: Dual, b: Dual| Scalar::sqrt(a * a + b * b);
        assert_eq!(gradient_of(norm, [0.0, 0.0]), [0.0, 0.0]);
        assert_eq!(gradient_of(norm, [0.0, -4.0]), [0.0, -1.0]);
    }

    #[test]
    fn powers_and_tanh_have_derivatives_at_zero_and_far_from_it() {
        let sum = |a: Dual, b: Dual| Scalar::powi(a, 3) + Scalar::tanh(b);
        assert_eq!([[0.0, 0.0], [-2.0, 1e3]].map(|point| gradient_of(sum, point)), [[0.0, 1.0], [12.0, 0.0]]);
    }

    #[test]
    fn only_one_pass_of_values_is_seeded() {
        let mut gradient = [0.0; TANGENTS];
        let cotangent: Vec<f64> = (0..40).map(f64::from).collect();
        add_tangents(&mut gradient, &seeded::<TANGENTS>(&[1.0; 40], 3, 8), &cotangent);
        assert_eq!(gradient, cotangent[5..5 + TANGENTS]);
    }
}
