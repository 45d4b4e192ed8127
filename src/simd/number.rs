//! Linear combinations of floats or of dual numbers, which are most of the generic iteration's work.
//!
//! num-dual's operators copy a whole number for every sum and product. These work in place, with a number's
//! tangents across the lanes. A constant has no tangents stored, and clip returns one: so clipped coordinates
//! are skipped.

use nalgebra::SVector;
use num_dual::{Derivative, DualSVec64};

use super::vectorised;
use crate::scalar::Scalar;

/// The sums that are formed together, so that each input is read once for them all.
pub(crate) const SUMS: usize = 4;

/// An input's index, and its factor in each sum.
pub(crate) type Summand = (usize, [f64; SUMS]);

/// A scalar that the generic iteration runs on.
pub(crate) trait Number: Scalar {
    /// None for a constant.
    fn tangents(&self) -> &[f64];

    fn tangents_mut(&mut self) -> &mut [f64];

    /// `self = own · self + factor · other`
    fn mix(&mut self, own: f64, factor: f64, other: &Self);

    /// Writes as many of the sums as `output` has room for.
    fn weighted_sums(terms: &[Summand], input: &[Self], output: &mut [Self]);
}

/// `target = own · target + factor · other`
pub(crate) fn mix<S: Number>(own: f64, target: &mut [S], factor: f64, other: &[S]) {
    vectorised(
        #[inline(always)]
        move || {
            for (target, other) in target.iter_mut().zip(other) {
                target.mix(own, factor, other);
            }
        },
    );
}

impl Number for f64 {
    fn tangents(&self) -> &[f64] {
        &[]
    }

    fn tangents_mut(&mut self) -> &mut [f64] {
        &mut []
    }

    #[inline(always)]
    fn mix(&mut self, own: f64, factor: f64, other: &Self) {
        *self = own * *self + factor * other;
    }

    #[inline(always)]
    fn weighted_sums(terms: &[Summand], input: &[Self], output: &mut [Self]) {
        let mut sums = [0.0; SUMS];
        for &(index, factors) in terms {
            mix_lanes(1.0, &mut sums, input[index], factors);
        }
        output.iter_mut().zip(sums).for_each(|(output, sum)| *output = sum);
    }
}

impl<const N: usize> Number for DualSVec64<N> {
    #[inline(always)]
    fn tangents(&self) -> &[f64] {
        self.eps.0.as_ref().map_or(&[], |tangents| &tangents.data.0[0])
    }

    #[inline(always)]
    fn tangents_mut(&mut self) -> &mut [f64] {
        &mut self.eps.0.get_or_insert_with(SVector::zeros).data.0[0]
    }

    #[inline(always)]
    fn mix(&mut self, own: f64, factor: f64, other: &Self) {
        self.re.mix(own, factor, &other.re);
        match (&mut self.eps.0, &other.eps.0) {
            (None, None) => {}
            (Some(tangents), None) => mix_lanes(own, &mut tangents.data.0[0], 0.0, [0.0; N]),
            (tangents, Some(others)) => {
                mix_lanes(own, &mut tangents.get_or_insert_with(SVector::zeros).data.0[0], factor, others.data.0[0]);
            }
        }
    }

    #[inline(always)]
    fn weighted_sums(terms: &[Summand], input: &[Self], output: &mut [Self]) {
        let (mut values, mut sums) = ([0.0; SUMS], [[0.0; N]; SUMS]);
        for &(index, factors) in terms {
            mix_lanes(1.0, &mut values, input[index].re, factors);
            if let Some(tangents) = &input[index].eps.0 {
                // Written out, or the compiler may put the sums across the lanes, and gather.
                let ([first, second, third, fourth], tangents) = (&mut sums, tangents.data.0[0]);
                mix_lanes(1.0, first, factors[0], tangents);
                mix_lanes(1.0, second, factors[1], tangents);
                mix_lanes(1.0, third, factors[2], tangents);
                mix_lanes(1.0, fourth, factors[3], tangents);
            }
        }
        for row in 0..SUMS {
            if let Some(output) = output.get_mut(row) {
                *output = Self::new(values[row], Derivative::some(sums[row].into()));
            }
        }
    }
}

#[inline(always)]
fn mix_lanes<const N: usize>(own: f64, target: &mut [f64; N], factor: f64, other: [f64; N]) {
    for lane in 0..N {
        target[lane] = own * target[lane] + factor * other[lane];
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Const;

    use super::*;
    use crate::scalar::{Dual, seeded};

    #[test]
    fn the_combinations_are_those_of_num_duals_operators() {
        // The first two are constants.
        let numbers: Vec<Dual> = seeded(&[2.0, -3.0, 5.0, 7.0], 0, 2);
        let parts = |number: Dual| (number.re, number.eps.unwrap_generic(Const, Const));
        for (first, second) in (0..16).map(|pair| (pair / 4, pair % 4)) {
            let (a, b, mut sums) = (numbers[first], numbers[second], [Dual::constant(9.0); 3]);
            let mut mixed = a;
            mixed.mix(0.5, -4.0, &b);
            Dual::weighted_sums(&[(first, [0.0, 0.0, 0.5, 1.0]), (second, [1.0, 0.0, -4.0, 1.0])], &numbers, &mut sums);
            assert_eq!([mixed, sums[2], sums[0]].map(parts), [a * 0.5 - b * 4.0, a * 0.5 - b * 4.0, b].map(parts));
        }
    }
}
