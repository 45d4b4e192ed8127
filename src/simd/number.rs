//! Linear combinations of floats or of dual numbers, which are most of the work of the generic solver.
//!
//! num-dual's operators copy a whole number for every sum and product. These functions work in place, with a number's
//! tangents across the lanes of a vector, and they skip constants, which store no tangents.

use nalgebra::SVector;
use num_dual::{Derivative, DualSVec64};

use super::vectorised;
use crate::scalar::{Scalar, axpby_lanes};

/// The number of weighted sums that are formed together, so that each input is read once for them all.
pub(crate) const SUMS: usize = 4;

/// An input's index, and its factor in each sum.
pub(crate) type Summand = (usize, [f64; SUMS]);

/// A scalar whose tangents a sparse matrix product can reach directly.
pub(crate) trait Number: Scalar {
    /// The tangents, of which a constant has none.
    fn tangents(&self) -> &[f64];

    fn tangents_mut(&mut self) -> &mut [f64];

    /// Writes as many of the sums as `output` has room for.
    fn weighted_sums(terms: &[Summand], input: &[Self], output: &mut [Self]);
}

/// `y ← a · x + b · y`, as the BLAS routine of this name.
pub(crate) fn axpby<S: Scalar>(a: f64, x: &[S], b: f64, y: &mut [S]) {
    vectorised(
        #[inline(always)]
        move || {
            for (y, x) in y.iter_mut().zip(x) {
                y.axpby(a, x, b);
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
    fn weighted_sums(terms: &[Summand], input: &[Self], output: &mut [Self]) {
        let mut sums = [0.0; SUMS];
        for &(index, factors) in terms {
            axpby_lanes(input[index], factors, 1.0, &mut sums);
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
    fn weighted_sums(terms: &[Summand], input: &[Self], output: &mut [Self]) {
        let (mut values, mut sums) = ([0.0; SUMS], [[0.0; N]; SUMS]);
        for &(index, factors) in terms {
            axpby_lanes(input[index].re, factors, 1.0, &mut values);
            if let Some(tangents) = &input[index].eps.0 {
                // Written out, or the compiler may put the sums across the lanes, and gather.
                let ([first, second, third, fourth], tangents) = (&mut sums, tangents.data.0[0]);
                axpby_lanes(factors[0], tangents, 1.0, first);
                axpby_lanes(factors[1], tangents, 1.0, second);
                axpby_lanes(factors[2], tangents, 1.0, third);
                axpby_lanes(factors[3], tangents, 1.0, fourth);
            }
        }
        for row in 0..SUMS {
            if let Some(output) = output.get_mut(row) {
                *output = Self::new(values[row], Derivative::some(sums[row].into()));
            }
        }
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
            let mut mixed = [a];
            axpby(-4.0, &[b], 0.5, &mut mixed);
            Dual::weighted_sums(&[(first, [0.0, 0.0, 0.5, 1.0]), (second, [1.0, 0.0, -4.0, 1.0])], &numbers, &mut sums);
            assert_eq!([mixed[0], sums[2], sums[0]].map(parts), [a * 0.5 - b * 4.0, a * 0.5 - b * 4.0, b].map(parts));
        }
    }
}
