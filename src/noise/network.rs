//! A small network that tells the noise of a grey image from its texture.
//!
//! Noise that demosaicing or compression has correlated shares its frequencies with fine texture. But it is Gaussian, and
//! has the same spectrum in every flat block, and the network has learned to look for that. It works on a set of blocks
//! (Zaheer et al. 2017, "Deep sets"):
//!
//! ```text
//! hᵢ = layers(features of block i)
//! (log level, correlation) = layers(mean of the hᵢ, mean of the hᵢ weighted by softmax(attention(hᵢ)), log of the area)
//! ```
//!
//! `scripts/train_noise_estimator.py` trains it on simulated noise, with the same features. Where the evidence is weak, its
//! loss makes it answer with too low a level and not too high a one.

use std::sync::LazyLock;

use serde::Deserialize;

use super::blocks::{Block, sample_blocks};
use crate::observation::Observation;
use crate::parallel;
use crate::signals::{Shape, dot, mean, quantile, range};

const SIDE: usize = 16;
/// The frequencies at which the bands of each axis begin and end.
const BAND_EDGES: [usize; 8] = [0, 1, 2, 3, 5, 8, 12, 16];
const BANDS: usize = BAND_EDGES.len() - 1;
/// The band whose energy sets the scale of the others. The band of the mean is left out, hence the 1.
const REFERENCE_BAND: usize = 3 * BANDS + 3 - 1;
/// The most blocks that are sampled, and the fewest that must have no gap.
const MAX_BLOCKS: usize = 1024;
const MIN_BLOCKS: usize = 16;
/// The largest area that the network was trained on, in blocks.
const MAX_AREA: f64 = 225.0;

/// A fully connected layer, as a row for each output: its weights, and then its offset.
#[derive(Deserialize)]
struct Layer(Vec<Vec<f64>>);

impl Layer {
    fn apply(&self, inputs: &[f64]) -> Vec<f64> {
        self.0.iter().map(|row| dot(row, inputs) + row[inputs.len()]).collect()
    }

    fn apply_with_relu(&self, inputs: &[f64]) -> Vec<f64> {
        self.apply(inputs).into_iter().map(|output| output.max(0.0)).collect()
    }
}

#[derive(Deserialize)]
struct Network {
    blocks: [Layer; 2],
    attention: Layer,
    image: [Layer; 2],
}

static NETWORK: LazyLock<Network> =
    LazyLock::new(|| serde_json::from_str(include_str!("../../models/noise.json")).expect("the network is tested"));

pub(super) struct NetworkEstimate {
    /// The σ of white noise that is as strong at scales of 2 to 4 pixels.
    pub level: f64,
    /// The correlation between neighbouring pixels.
    pub correlation: f64,
}

/// The network's estimate for grey images, or `None` if too few of their blocks are whole and not flat.
pub(super) fn estimate_by_network(images: &[Observation]) -> Option<NetworkEstimate> {
    let area = images.iter().map(Observation::len).sum::<usize>() as f64 / (SIDE * SIDE) as f64;
    let blocks = sample_blocks(images, Shape::image(SIDE, SIDE), MAX_BLOCKS.min(4 * area as usize));
    let with_energies = |block: Block| log_band_energies(&block).map(|energies| (block, energies));
    let (blocks, energies): (Vec<Block>, Vec<Vec<f64>>) = blocks.into_iter().filter_map(with_energies).unzip();
    if blocks.len() < MIN_BLOCKS {
        return None;
    }
    // All features are relative to this energy, so that the image's units play no part.
    let reference = quantile(energies.iter().map(|bands| bands[REFERENCE_BAND]).collect(), 0.25);
    let reference_sigma = (reference / 2.0).exp();
    let [darkest, _] = range(blocks.iter().map(|block| block.mean));

    let network = &*NETWORK;
    let hidden = parallel::map(blocks.iter().zip(&energies), |(block, energies)| {
        let mut features = Vec::from_iter(energies.iter().map(|energy| ((energy - reference) / 4.0).clamp(-3.0, 3.0)));
        features.extend([1, 2].map(|lag| log_peakedness(block, lag).min(3.0)));
        features.push(((block.mean - darkest) / reference_sigma).ln_1p() / 4.0);
        network.blocks.iter().fold(features, |inputs, layer| layer.apply_with_relu(&inputs))
    });

    let attention = Vec::from_iter(hidden.iter().map(|block| network.attention.apply(block)[0]));
    let mut pooled = softmax_mean(&hidden, &vec![0.0; hidden.len()]);
    pooled.extend(softmax_mean(&hidden, &attention));
    pooled.push(area.min(MAX_AREA).ln() / 4.0);
    let outputs = network.image[1].apply(&network.image[0].apply_with_relu(&pooled));
    let estimate = NetworkEstimate { level: reference_sigma * outputs[0].exp(), correlation: outputs[1] };
    estimate.level.is_finite().then_some(estimate)
}

/// The logarithm of the mean power in each band but that of the mean, with a floor far below the block's own power.
/// It is `None` if the reference band is empty, as compression leaves it in some blocks however noisy the rest are.
fn log_band_energies(block: &Block) -> Option<Vec<f64>> {
    let band = |index: usize| BAND_EDGES[index]..BAND_EDGES[index + 1];
    let mean_power = |index: usize| {
        let (rows, columns) = (band(index / BANDS), band(index % BANDS));
        let count = rows.len() * columns.len();
        rows.flat_map(|row| &block.power[row * SIDE..][columns.clone()]).sum::<f64>() / count as f64
    };
    let energies = Vec::from_iter((1..BANDS * BANDS).map(mean_power));
    let floor = 1e-6 * mean(&energies);
    (energies[REFERENCE_BAND] > 2.0 * floor).then(|| energies.iter().map(|energy| (energy + floor).ln()).collect())
}

/// The logarithm of the mean square of the mixed differences at this lag, over their squared mean magnitude. It is ln(π/2)
/// for Gaussian noise, and more for edges and texture.
fn log_peakedness(block: &Block, lag: usize) -> f64 {
    let values = &block.values;
    let mixed =
        |at: usize| (values[at] - values[at + lag] - values[at + lag * SIDE] + values[at + lag * (SIDE + 1)]).abs();
    let magnitudes = Vec::from_iter((0..(SIDE - lag) * SIDE).filter(|at| at % SIDE < SIDE - lag).map(mixed));
    (dot(&magnitudes, &magnitudes) / magnitudes.len() as f64 / mean(&magnitudes).powi(2)).ln().max(0.0)
}

/// The mean of the vectors, weighted by the softmax of their scores.
fn softmax_mean(vectors: &[Vec<f64>], scores: &[f64]) -> Vec<f64> {
    let [_, highest] = range(scores.iter().copied());
    let weights = Vec::from_iter(scores.iter().map(|score| (score - highest).exp()));
    let total: f64 = weights.iter().sum();
    let entry = |index: usize| vectors.iter().zip(&weights).map(|(vector, weight)| weight * vector[index]).sum::<f64>();
    (0..vectors[0].len()).map(|index| entry(index) / total).collect()
}
