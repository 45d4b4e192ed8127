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

use serde::{Deserialize, Serialize};

use super::Lattice;
use super::blur::MapBlur;
use crate::error::{Result, ensure};
use crate::scalar::Scalar;
use crate::signals::Shape;
use crate::simd::{Left, Product, Real, Right, Start, add_scaled, vectorised};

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
    pub(super) fn places(&self, layer: usize) -> [std::ops::Range<usize>; 3] {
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
