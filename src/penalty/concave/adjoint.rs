//! The rule in reverse mode: each of its lines undone in turn.

use super::blur::MapBlur;
use super::weight_function::{MOST_MAGNITUDE, fading};
use super::{Lattice, WeightFunction, mix_by_product};
use crate::simd::{Left, Product, Real, Right, Start, add_row_dots, lane_dot, lane_sum, vectorised};

impl WeightFunction {
    /// Adds to `gradient` what the first round's bounds of one signal are worth.
    pub fn pull_back_first<T: Real>(&self, parameters: &[T], lattice: Lattice, bounds_bar: &[T], gradient: &mut [T]) {
        for (index, [atoms, _]) in self.view(lattice).runs().enumerate() {
            let channel = index % self.channels;
            gradient[channel] += parameters[channel].exp() * lane_sum(&bounds_bar[atoms]);
        }
    }

    /// Turns the cotangent of a later round's bounds into that of the responses that they came from.
    pub fn pull_back<T: Real>(
        &self,
        parameters: &[T],
        lattice: Lattice,
        responses: &[T],
        cotangent: &mut [T],
        gradient: &mut [T],
    ) {
        let (lattice, channels, mut seen) = (self.view(lattice), self.channels, Vec::new());
        let mut bar = self.activities(parameters, lattice, mix_by_product, responses, |maps| seen.push(maps.to_vec()));
        let (size, mut shares) = (lattice.positions.size(), vec![T::zero(); lattice.strip]);
        for (index, [atoms, mapped]) in lattice.runs().enumerate() {
            let (place, bounds_bar) = (channels + index % channels, &cotangent[atoms]);
            let ceiling = parameters[place].exp();
            vectorised(
                #[inline(always)]
                || {
                    for ((bar, share), &bound_bar) in bar[mapped].iter_mut().zip(&mut shares).zip(bounds_bar) {
                        let (value, slope) = fading(*bar);
                        (*share, *bar) = (value, ceiling * slope * bound_bar);
                    }
                    gradient[place] += ceiling * lane_dot(bounds_bar, &shares);
                },
            );
        }

        let mut blur = (self.taps() > 0).then(|| MapBlur::new(self.blur, lattice));
        for (layer, seen) in seen.chunks_exact_mut(2).enumerate().rev() {
            let ([kernels, mix, offsets], [input, blurred]) = (self.places(layer), seen) else { return };
            gradient[offsets].iter_mut().zip(bar.chunks_exact(size)).for_each(|(sum, map)| *sum += lane_sum(map));
            add_row_dots(&bar, (blurred, size), size, &mut gradient[mix.clone()]);
            let (left, right) = (Left::by_columns(&parameters[mix], channels), Right::by_rows(&bar, size));
            Product { size: [channels, channels, size], left, right }.write(Start::Zero, blurred);
            std::mem::swap(&mut bar, blurred);
            if let Some(blur) = &mut blur {
                for (channel, (map, bar)) in input.chunks_exact(size).zip(bar.chunks_exact_mut(size)).enumerate() {
                    let kernel = kernels.start + channel * self.taps()..kernels.start + (channel + 1) * self.taps();
                    blur.pull_back(&parameters[kernel.clone()], map, bar, &mut gradient[kernel]);
                }
            }
            let [least, most] = if layer > 0 { [0.0, f64::INFINITY] } else { [-1.0, MOST_MAGNITUDE] }.map(T::constant);
            for (bar, &input) in bar.iter_mut().zip(&*input) {
                *bar = if (least < input) & (input < most) { *bar } else { T::zero() };
            }
        }

        let gain = T::constant(self.gain());
        for [atoms, mapped] in lattice.runs() {
            for ((target, &response), &bar) in
                cotangent[atoms.clone()].iter_mut().zip(&responses[atoms]).zip(&bar[mapped])
            {
                *target = bar * if response < T::zero() { -gain } else { gain };
            }
        }
    }
}
