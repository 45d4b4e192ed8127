//! The rule that sets a round's bounds, over any scalar.
//!
//! ```text
//! a = |u| / unit                       the magnitudes of the last round's responses
//! a = mix · blur(a) + offset           in each layer; between two layers, what is negative becomes 0
//! b = ceiling · (1 − a/√(1 + a²))²     so a bound fades as its activity grows
//! ```
//!
//! Where a bound follows its own response alone and falls with it, it is the slope of a concave function of `|u|`, and
//! no round raises the objective that has that function as its penalty.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::maps::{Lattice, MapBlur};
use crate::error::{Result, ensure};
use crate::scalar::Scalar;
use crate::signals::Shape;
use crate::simd::{Left, Product, Real, Right, Start, add_row_dots, add_scaled, lane_dot, lane_sum, vectorised};

/// A bound has long faded at this magnitude, and the square of a larger one could overflow.
pub(super) const MOST_MAGNITUDE: f64 = 1e9;

/// All of a concave penalty that is not learned.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct WeightFunction {
    /// One for each filter, or one for all atoms.
    pub channels: usize,
    pub layers: usize,
    pub blur: Shape,
    /// The response that counts as 1.
    pub unit: f64,
    pub rounds: usize,
    /// Those that a round takes by default, if it is not solved to a tolerance.
    pub iterations: Option<usize>,
}

/// `output += matrix · maps`, for a square matrix that is stored row by row.
pub(crate) type Mixer<S> = fn(&[S], &[S], &mut [S]);

pub(crate) fn mix_by_definition<S: Scalar>(matrix: &[S], maps: &[S], output: &mut [S]) {
    let channels = matrix.len().isqrt();
    let size = maps.len() / channels;
    for (row, output) in matrix.chunks_exact(channels).zip(output.chunks_exact_mut(size)) {
        row.iter().zip(maps.chunks_exact(size)).for_each(|(&weight, map)| add_scaled(output, weight, map));
    }
}

pub(crate) fn mix_by_product<T: Real>(matrix: &[T], maps: &[T], output: &mut [T]) {
    let channels = matrix.len().isqrt();
    let size = maps.len() / channels;
    let (left, right) = (Left::by_rows(matrix, channels), Right::by_rows(maps, size));
    Product { size: [channels, channels, size], left, right }.write(Start::Output, output);
}

impl WeightFunction {
    /// The parameters are the logarithms of the first round's bounds and of the ceilings, and then each layer's.
    pub fn parameter_count(&self) -> usize {
        2 * self.channels + self.layers * self.layer_size()
    }

    fn layer_size(&self) -> usize {
        self.channels * (self.taps() + self.channels + 1)
    }

    /// A blur of one tap would only repeat the mix.
    pub(super) fn taps(&self) -> usize {
        if self.blur.size() > 1 { self.blur.size() } else { 0 }
    }

    /// Where a layer's kernels, its mix and its offsets lie among the parameters.
    pub(super) fn places(&self, layer: usize) -> [Range<usize>; 3] {
        let kernels = 2 * self.channels + layer * self.layer_size();
        let (mix, end) = (kernels + self.channels * self.taps(), kernels + self.layer_size());
        [kernels..mix, mix..end - self.channels, end - self.channels..end]
    }

    /// Whether each bound follows its own response alone, so that any dictionary will do.
    pub fn is_local(&self) -> bool {
        self.channels == 1 && self.taps() == 0
    }

    pub fn ensure_fits(&self, filters: usize) -> Result<()> {
        let channels = self.channels;
        ensure!(
            self.is_local() || channels == filters,
            "the penalty was learned for {channels} filters, not {filters}; use it with its own dictionary"
        );
        Ok(())
    }

    pub(super) fn view(&self, lattice: Lattice) -> Lattice {
        if self.is_local() { Lattice::unordered(lattice.atoms()) } else { lattice }
    }

    pub(super) fn gain(&self) -> f64 {
        if self.unit > 0.0 { self.unit.recip() } else { 0.0 }
    }

    pub fn first_bounds<S: Scalar>(&self, parameters: &[S], lattice: Lattice, bounds: &mut [S]) {
        for (index, [atoms, _]) in self.view(lattice).runs().enumerate() {
            bounds[atoms].fill(parameters[index % self.channels].exp());
        }
    }

    /// Replaces one signal's responses with the next round's bounds.
    pub fn reweigh<S: Scalar>(&self, parameters: &[S], lattice: Lattice, mixer: Mixer<S>, values: &mut [S]) {
        let lattice = self.view(lattice);
        let activities = self.activities(parameters, lattice, mixer, values, |_| {});
        for (index, [atoms, mapped]) in lattice.runs().enumerate() {
            let ceiling = parameters[self.channels + index % self.channels].exp();
            fill(&mut values[atoms], &activities[mapped], |activity| ceiling * fading(activity).0);
        }
    }

    /// As maps. `observe` sees each layer's input, and then that input blurred.
    pub(super) fn activities<S: Scalar>(
        &self,
        parameters: &[S],
        lattice: Lattice,
        mixer: Mixer<S>,
        responses: &[S],
        mut observe: impl FnMut(&[S]),
    ) -> Vec<S> {
        let [zero, gain, most] = [0.0, self.gain(), MOST_MAGNITUDE].map(S::constant);
        let [mut maps, mut mixed] = [(); 2].map(|()| vec![zero; responses.len()]);
        for [atoms, mapped] in lattice.runs() {
            fill(&mut maps[mapped], &responses[atoms], |response| most.min(response.abs() * gain));
        }
        let (size, mut blur) = (lattice.positions.size(), (self.taps() > 0).then(|| MapBlur::new(self.blur, lattice)));
        for layer in 0..self.layers {
            let [kernels, mix, offsets] = self.places(layer).map(|place| &parameters[place]);
            if layer > 0 {
                fill(&mut maps, &mixed, |activity| zero.max(activity));
            }
            observe(&maps);
            if let Some(blur) = &mut blur {
                let pairs = kernels.chunks_exact(self.taps()).zip(maps.chunks_exact_mut(size));
                pairs.for_each(|(kernel, map)| blur.apply(kernel, map));
            }
            observe(&maps);
            mixed.chunks_exact_mut(size).zip(offsets).for_each(|(map, &offset)| map.fill(offset));
            mixer(mix, &maps, &mut mixed);
        }
        mixed
    }
}

/// A bound's share of its ceiling, and the derivative of that.
#[inline(always)]
pub(super) fn fading<S: Scalar>(activity: S) -> (S, S) {
    let one = S::constant(1.0);
    let cosine = one / (one + activity * activity).sqrt();
    let root = one - activity * cosine;
    (root * root, S::constant(-2.0) * root * cosine * cosine * cosine)
}

#[inline(always)]
fn fill<S: Scalar>(target: &mut [S], source: &[S], function: impl Fn(S) -> S) {
    vectorised(
        #[inline(always)]
        move || target.iter_mut().zip(source).for_each(|(target, &source)| *target = function(source)),
    );
}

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
