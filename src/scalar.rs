//! What the solvers ask of a number.

use std::fmt::Debug;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use nalgebra::{Const, SVector};
use num_dual::{Derivative, DualNum, DualSVec64};

mod sealed {
    pub trait Sealed: Sized {
        /// See [`linearly`](super::linearly).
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
        if passes(self, bound) { self } else { bound * Self::constant(self.real().signum()) }
    }
}

/// Whether clip's derivative is 1 at this input, and not 0.
#[inline(always)]
pub(crate) fn passes<S: Scalar>(input: S, bound: S) -> bool {
    input.abs() <= bound
}

macro_rules! functions {
    ($source:ty: $($name:ident),+) => {$(
        #[inline(always)]
        fn $name(self) -> Self {
            <$source>::$name(self)
        }
    )+};
}

macro_rules! implement_for_floats {
    ($($float:ty),+) => {$(
        impl Scalar for $float {
            #[inline(always)]
            fn constant(value: f64) -> Self {
                value as $float
            }

            #[inline(always)]
            fn real(self) -> f64 {
                self.into()
            }

            functions!($float: sqrt, exp, ln, sin, cos, tanh, abs);

            fn powi(self, exponent: i32) -> Self {
                <$float>::powi(self, exponent)
            }
        }
    )+};
}

implement_for_floats!(f32, f64);

/// Applies a linear map that is written for `f64`, and overwrites its output, to the values and to each tangent.
pub(crate) fn linearly<S: Scalar>(input: &[S], output: &mut [S], map: impl Fn(&[f64], &mut [f64])) {
    S::map_linearly(input, output, &map);
}

impl sealed::Sealed for f64 {
    fn map_linearly(input: &[Self], output: &mut [Self], map: &dyn Fn(&[f64], &mut [f64])) {
        map(input, output);
    }
}

impl sealed::Sealed for f32 {
    fn map_linearly(input: &[Self], output: &mut [Self], map: &dyn Fn(&[f64], &mut [f64])) {
        let mut image = vec![0.0; output.len()];
        map(&reals(input), &mut image);
        output.copy_from_slice(&lifted(&image));
    }
}

impl<const N: usize> sealed::Sealed for DualSVec64<N> {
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
        // num-dual divides sinh by cosh, which overflow.
        let value = self.re.tanh();
        (self - self.re) * (1.0 - value * value) + value
    }

    fn powi(self, exponent: i32) -> Self {
        DualNum::powi(&self, exponent)
    }
}

/// The derivatives that one pass of forward mode carries.
pub(crate) const TANGENTS: usize = 16;

pub(crate) type Dual = DualSVec64<TANGENTS>;

/// A number with one tangent, for a derivative along one direction.
pub(crate) type Directed = DualSVec64<1>;

#[inline(always)]
pub(crate) fn directed(value: f64, tangent: f64) -> Directed {
    Directed::new(value, Derivative::some([tangent].into()))
}

#[inline(always)]
pub(crate) fn tangent(number: &Directed) -> f64 {
    number.eps.0.map_or(0.0, |tangents| tangents[0])
}

/// The values as they move along the tangents, or as constants if there are none.
pub(crate) fn moving(values: &[f64], tangents: Option<&[f64]>) -> Vec<Directed> {
    let pair =
        |tangents: &[f64]| values.iter().zip(tangents).map(|(&value, &tangent)| directed(value, tangent)).collect();
    tangents.map_or_else(|| lifted(values), pair)
}

/// Those of one pass through a single part, which seldom has many weights.
pub(crate) const FEW_TANGENTS: usize = 8;

/// The values as dual numbers. They count from `offset`, and those from `first` on get a tangent each.
pub(crate) fn seeded<const N: usize>(values: &[f64], offset: usize, first: usize) -> Vec<DualSVec64<N>> {
    let seed = |(&value, index): (&f64, usize)| match index.checked_sub(first) {
        Some(lane) if lane < N => DualSVec64::new(value, Derivative::derivative_generic(Const, Const, lane)),
        _ => DualSVec64::constant(value),
    };
    values.iter().zip(offset..).map(seed).collect()
}

/// `gradient += ∂⟨outputs, cotangent⟩ / ∂seeds`
pub(crate) fn add_tangents<const N: usize>(gradient: &mut [f64], outputs: &[DualSVec64<N>], cotangent: &[f64]) {
    for (output, factor) in outputs.iter().zip(cotangent) {
        let tangents = output.eps.unwrap_generic(Const, Const);
        gradient.iter_mut().zip(tangents.iter()).for_each(|(total, tangent)| *total += factor * tangent);
    }
}

pub(crate) fn lifted<S: Scalar>(values: &[f64]) -> Vec<S> {
    values.iter().map(|&value| S::constant(value)).collect()
}

pub(crate) fn reals<S: Scalar>(values: &[S]) -> Vec<f64> {
    values.iter().map(|value| value.real()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gradient_of(function: impl Fn(Dual, Dual) -> Dual, at: [f64; 2]) -> [f64; 2] {
        let (inputs, mut gradient) = (seeded(&at, 0, 0), [0.0; 2]);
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
        assert_eq!([[0.0, 0.0], [-2.0, 1e3]].map(|at| gradient_of(sum, at)), [[0.0, 1.0], [12.0, 0.0]]);
    }

    #[test]
    fn only_one_pass_of_values_is_seeded() {
        let mut gradient = [0.0; TANGENTS];
        let cotangent: Vec<f64> = (0..40).map(f64::from).collect();
        add_tangents(&mut gradient, &seeded::<TANGENTS>(&[1.0; 40], 3, 8), &cotangent);
        assert_eq!(gradient, cotangent[5..5 + TANGENTS]);
    }
}
