//! A built-in dictionary's products on numbers with one tangent, by its vectorised kernel.

use super::{BoundOperator, Kernel};
use crate::linear::Linear;
use crate::scalar::{Directed, directed, tangent};
use crate::simd::{Buffer, zeros};

/// `(D + εḊ)(x + εẋ) = Dx + ε(Dẋ + Ḋx)`. The values and the tangents go through `D` as two signals.
pub(crate) struct ProductRule<'a> {
    size: [usize; 2],
    kernel: Box<dyn Kernel<f64> + 'a>,
    motion: Option<Box<dyn Kernel<f64> + 'a>>,
}

/// Fills an output of zeros, with the help of a scratch buffer.
type KernelProduct = fn(&dyn Kernel<f64>, &[f64], &mut [f64], &mut Buffer<f64>);

impl<'a> ProductRule<'a> {
    /// `motion` is `Ḋ`, unless that is zero.
    pub fn new(operator: &'a dyn BoundOperator, motion: Option<&'a dyn BoundOperator>) -> Self {
        let (size, motion) = ([operator.length(), operator.atoms()], motion.map(BoundOperator::kernel_f64));
        Self { size, kernel: operator.kernel_f64(), motion }
    }

    fn run(&self, product: KernelProduct, input: &[Directed], output: &mut [Directed]) {
        let [mut given, mut found, mut scratch] = [2 * input.len(), 2 * output.len(), 0].map(zeros);
        let (values, tangents) = given.split_at_mut(input.len());
        for ((value, rate), number) in values.iter_mut().zip(tangents).zip(input) {
            (*value, *rate) = (number.re, tangent(number));
        }
        product(&*self.kernel, &given, &mut found, &mut scratch);
        let (values, tangents) = found.split_at_mut(output.len());
        if let Some(motion) = &self.motion {
            let mut second_term = zeros(output.len());
            product(&**motion, &given[..input.len()], &mut second_term, &mut scratch);
            tangents.iter_mut().zip(&*second_term).for_each(|(sum, term)| *sum += term);
        }
        for ((number, &value), &rate) in output.iter_mut().zip(&*values).zip(&*tangents) {
            *number = directed(value, rate);
        }
    }
}

impl Linear<Directed> for ProductRule<'_> {
    fn size(&self) -> [usize; 2] {
        self.size
    }

    fn apply_into(&self, z: &[Directed], w: &mut [Directed]) {
        self.run(|kernel, z, w, scratch| kernel.synthesise(z, w, scratch), z, w);
    }

    fn adjoint_into(&self, w: &[Directed], z: &mut [Directed]) {
        self.run(|kernel, w, z, scratch| kernel.analyse(w, z, scratch), w, z);
    }
}
