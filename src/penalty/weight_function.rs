//! The weight function of a concave penalty, which gives the bounds of the next reweighting iteration, and its adjoint.
//!
//! It is a small convolutional network with a channel for each filter:
//!
//! ```text
//! a = |u| / unit                       the magnitudes of the previous iteration's responses
//! a = mix · blur(a) + offset           in each layer, with a ReLU between two layers
//! b = ceiling · (1 − a/√(1 + a²))²     so a bound decays as its activation grows
//! ```
//!
//! Where a bound depends on its own response alone and falls with it, it is the slope of a concave function of `|u|`.
//! Reweighting is then majorisation-minimisation, and never raises the objective with that function as its penalty.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::maps::{AtomLayout, MapBlur};
use crate::error::{Result, ensure};
use crate::scalar::Scalar;
use crate::signals::Shape;
use crate::simd::{Left, Product, Real, Right, Start, add_row_dots, add_scaled, lane_dot, lane_sum, vectorised};

/// The cap on a normalised response. A bound is negligible long before it, and its square is far from overflowing
/// `f32`.
pub(super) const MAX_MAGNITUDE: f64 = 1e9;

/// The architecture and settings of a concave penalty: everything but its learned parameters.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct WeightFunction {
    /// The number of channels, which is that of the filters, or 1 if all atoms share their parameters.
    pub channels: usize,
    pub layers: usize,
    /// The shape of each channel's blur kernel.
    pub blur: Shape,
    /// The scale of the responses, by which the input is divided. A *threshold* multiplies it. A response is a weight times a
    /// signal, so for a learned model it is σ².
    pub unit: f64,
    /// The number of reweighting iterations, or *rounds*. Each is a weighted ℓ1 problem.
    pub rounds: usize,
    /// The default number of solver iterations within each round, or `None` to solve to a tolerance.
    pub iterations: Option<usize>,
}

/// A function of `(matrix, maps, output)` that computes `output += matrix · maps`. The matrix is square, and stored row
/// by row.
pub(crate) type Mixer<S> = fn(&[S], &[S], &mut [S]);

/// The [`Mixer`] for any scalar.
pub(crate) fn mix_generic<S: Scalar>(matrix: &[S], maps: &[S], output: &mut [S]) {
    let channels = matrix.len().isqrt();
    let size = maps.len() / channels;
    for (row, output) in matrix.chunks_exact(channels).zip(output.chunks_exact_mut(size)) {
        row.iter().zip(maps.chunks_exact(size)).for_each(|(&weight, map)| add_scaled(output, weight, map));
    }
}

/// The vectorised [`Mixer`] for floats.
pub(crate) fn mix_vectorised<T: Real>(matrix: &[T], maps: &[T], output: &mut [T]) {
    let channels = matrix.len().isqrt();
    let size = maps.len() / channels;
    let left = Left::by_rows(matrix, channels);
    let right = Right::by_rows(maps, size);
    Product { size: [channels, channels, size], left, right }.write(Start::Output, output);
}

impl WeightFunction {
    /// Returns the number of parameters. They are, in order, the logarithm of each channel's first bound, the logarithm
    /// of each channel's ceiling, and the parameters of each layer.
    pub fn parameter_count(&self) -> usize {
        2 * self.channels + self.layers * self.layer_size()
    }

    fn layer_size(&self) -> usize {
        self.channels * (self.taps() + self.channels + 1)
    }

    /// Returns the number of parameters of a blur kernel. A kernel of one tap has none, since the mix can scale as
    /// well.
    pub(super) fn taps(&self) -> usize {
        if self.blur.size() > 1 { self.blur.size() } else { 0 }
    }

    /// Returns the ranges of a layer's blur kernels, mixing matrix and offsets among the parameters.
    pub(super) fn layer_ranges(&self, layer: usize) -> [Range<usize>; 3] {
        let kernels = 2 * self.channels + layer * self.layer_size();
        let mix = kernels + self.channels * self.taps();
        let end = kernels + self.layer_size();
        [kernels..mix, mix..end - self.channels, end - self.channels..end]
    }

    /// Tells whether each bound depends on its own response alone, so that the function fits any dictionary.
    pub fn is_pointwise(&self) -> bool {
        self.channels == 1 && self.taps() == 0
    }

    pub fn ensure_fits(&self, filters: usize) -> Result<()> {
        let channels = self.channels;
        ensure!(
            self.is_pointwise() || channels == filters,
            "the penalty was learned for {channels} filters, not {filters}; use it with its own dictionary"
        );
        Ok(())
    }

    /// Returns the layout that the function works on. A pointwise function treats all atoms as one channel.
    pub(super) fn effective_layout(&self, atom_layout: AtomLayout) -> AtomLayout {
        if self.is_pointwise() { AtomLayout::unordered(atom_layout.atoms()) } else { atom_layout }
    }

    /// Returns `1 / unit`, or 0 for the unit of 0 that λ = 0 gives.
    pub(super) fn gain(&self) -> f64 {
        if self.unit > 0.0 { self.unit.recip() } else { 0.0 }
    }

    /// Writes one signal's bounds for the first iteration, which are constant in each channel.
    pub fn first_bounds<S: Scalar>(&self, parameters: &[S], atom_layout: AtomLayout, bounds: &mut [S]) {
        for (index, [atoms, _]) in self.effective_layout(atom_layout).runs().enumerate() {
            bounds[atoms].fill(parameters[index % self.channels].exp());
        }
    }

    /// Replaces one signal's responses with the bounds of the next reweighting iteration.
    pub fn reweight<S: Scalar>(&self, parameters: &[S], atom_layout: AtomLayout, mixer: Mixer<S>, values: &mut [S]) {
        let atom_layout = self.effective_layout(atom_layout);
        let activations = self.activations(parameters, atom_layout, mixer, values, |_| {});
        for (index, [atoms, mapped]) in atom_layout.runs().enumerate() {
            let ceiling = parameters[self.channels + index % self.channels].exp();
            map_into(&mut values[atoms], &activations[mapped], |activation| ceiling * decay(activation).0);
        }
    }

    /// Returns the last layer's output, as one map for each channel. `observe` is called twice in each layer, with its
    /// input and then with that input blurred, so that reverse mode can record them.
    pub(super) fn activations<S: Scalar>(
        &self,
        parameters: &[S],
        atom_layout: AtomLayout,
        mixer: Mixer<S>,
        responses: &[S],
        mut observe: impl FnMut(&[S]),
    ) -> Vec<S> {
        let [zero, gain, max] = [0.0, self.gain(), MAX_MAGNITUDE].map(S::constant);
        let [mut maps, mut mixed] = [(); 2].map(|()| vec![zero; responses.len()]);
        for [atoms, mapped] in atom_layout.runs() {
            map_into(&mut maps[mapped], &responses[atoms], |response| max.min(response.abs() * gain));
        }
        let size = atom_layout.positions.size();
        let mut blur = (self.taps() > 0).then(|| MapBlur::new(self.blur, atom_layout));
        for layer in 0..self.layers {
            let [kernels, mix, offsets] = self.layer_ranges(layer).map(|range| &parameters[range]);
            if layer > 0 {
                map_into(&mut maps, &mixed, |activation| zero.max(activation));
            }
            observe(&maps);
            if let Some(blur) = &mut blur {
                for (kernel, map) in kernels.chunks_exact(self.taps()).zip(maps.chunks_exact_mut(size)) {
                    blur.apply(kernel, map);
                }
            }
            observe(&maps);
            mixed.chunks_exact_mut(size).zip(offsets).for_each(|(map, &offset)| map.fill(offset));
            mixer(mix, &maps, &mut mixed);
        }
        mixed
    }
}

/// Returns a bound's fraction of its ceiling, `(1 − a/√(1 + a²))²`, and the derivative of that in the activation `a`.
#[inline(always)]
pub(super) fn decay<S: Scalar>(activation: S) -> (S, S) {
    let one = S::constant(1.0);
    let cosine = one / (one + activation * activation).sqrt();
    let root = one - activation * cosine;
    (root * root, S::constant(-2.0) * root * cosine * cosine * cosine)
}

#[inline(always)]
fn map_into<S: Scalar>(target: &mut [S], source: &[S], function: impl Fn(S) -> S) {
    vectorised(
        #[inline(always)]
        move || target.iter_mut().zip(source).for_each(|(target, &source)| *target = function(source)),
    );
}

/// Reverse mode. A name that ends in `bar` is a cotangent.
impl WeightFunction {
    /// Adds to `gradient` the pullback of one signal's `bounds_bar` through [`Self::first_bounds`].
    pub fn pull_back_first_bounds<T: Real>(
        &self,
        parameters: &[T],
        atom_layout: AtomLayout,
        bounds_bar: &[T],
        gradient: &mut [T],
    ) {
        for (index, [atoms, _]) in self.effective_layout(atom_layout).runs().enumerate() {
            let channel = index % self.channels;
            gradient[channel] += parameters[channel].exp() * lane_sum(&bounds_bar[atoms]);
        }
    }

    /// Pulls the cotangent of the bounds back through [`Self::reweight`]. `cotangent` becomes that of the responses, and
    /// the part for the parameters is added to `gradient`.
    pub fn pull_back<T: Real>(
        &self,
        parameters: &[T],
        atom_layout: AtomLayout,
        responses: &[T],
        cotangent: &mut [T],
        gradient: &mut [T],
    ) {
        let atom_layout = self.effective_layout(atom_layout);
        let channels = self.channels;
        let mut tape = Vec::new();
        // `bar` starts as the activations, and the loop below replaces each with its cotangent.
        let mut bar =
            self.activations(parameters, atom_layout, mix_vectorised, responses, |maps| tape.push(maps.to_vec()));
        let size = atom_layout.positions.size();
        let mut decays = vec![T::zero(); atom_layout.strip];
        for (index, [atoms, mapped]) in atom_layout.runs().enumerate() {
            let ceiling_index = channels + index % channels;
            let bounds_bar = &cotangent[atoms];
            let ceiling = parameters[ceiling_index].exp();
            vectorised(
                #[inline(always)]
                || {
                    for ((bar, decayed), &bound_bar) in bar[mapped].iter_mut().zip(&mut decays).zip(bounds_bar) {
                        let (value, slope) = decay(*bar);
                        (*decayed, *bar) = (value, ceiling * slope * bound_bar);
                    }
                    gradient[ceiling_index] += ceiling * lane_dot(bounds_bar, &decays);
                },
            );
        }

        let mut blur = (self.taps() > 0).then(|| MapBlur::new(self.blur, atom_layout));
        for (layer, [input, blurred]) in tape.as_chunks_mut::<2>().0.iter_mut().enumerate().rev() {
            let [kernels, mix, offsets] = self.layer_ranges(layer);
            gradient[offsets].iter_mut().zip(bar.chunks_exact(size)).for_each(|(sum, map)| *sum += lane_sum(map));
            add_row_dots(&bar, blurred, size, size, &mut gradient[mix.clone()]);
            let left = Left::by_columns(&parameters[mix], channels);
            let right = Right::by_rows(&bar, size);
            Product { size: [channels, channels, size], left, right }.write(Start::Zero, blurred);
            std::mem::swap(&mut bar, blurred);
            if let Some(blur) = &mut blur {
                for (channel, (map, bar)) in input.chunks_exact(size).zip(bar.chunks_exact_mut(size)).enumerate() {
                    let kernel = kernels.start + channel * self.taps()..kernels.start + (channel + 1) * self.taps();
                    blur.pull_back(&parameters[kernel.clone()], map, bar, &mut gradient[kernel]);
                }
            }
            // No derivative passes where the ReLU, or in the first layer the cap on magnitudes, was active.
            let [min, max] = if layer > 0 { [0.0, f64::INFINITY] } else { [-1.0, MAX_MAGNITUDE] }.map(T::constant);
            for (bar, &input) in bar.iter_mut().zip(&*input) {
                *bar = if (min < input) & (input < max) { *bar } else { T::zero() };
            }
        }

        let gain = T::constant(self.gain());
        for [atoms, mapped] in atom_layout.runs() {
            for ((target, &response), &bar) in
                cotangent[atoms.clone()].iter_mut().zip(&responses[atoms]).zip(&bar[mapped])
            {
                *target = bar * if response < T::zero() { -gain } else { gain };
            }
        }
    }
}
