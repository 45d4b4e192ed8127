//! Concave penalties, which are minimised by iteratively reweighted ℓ1 (Candès, Wakin and Boyd 2008, J. Fourier Anal.
//! Appl. 14).
//!
//! Each reweighting iteration solves a convex problem with the penalty `Σ bⱼ |uⱼ|`, and a [`WeightFunction`] sets the
//! next bounds `b` from its responses. A weight function that also reads neighbouring responses follows Pourya,
//! Neumayer and Unser 2024, "Iteratively refined image reconstruction with learned attentive regularizers".

use serde::{Deserialize, Serialize};

use super::{AtomLayout, WeightFunction, mix_generic};
use crate::error::{Error, Result, ensure, ensure_positive};
use crate::named::named_enum;
use crate::signals::Shape;

/// The activation at which a bound is half its ceiling: the root of `(1 − a/√(1 + a²))² = ½`.
const HALF_BOUND_ACTIVATION: f64 = 0.306_327_061_6;
/// The bound in the first iteration, relative to the ceiling. The jumps are not yet known then, and a full bound would
/// flatten them. The value is a heuristic.
const FIRST_BOUND: f64 = 0.25;
/// The default number of reweighting iterations. It is a heuristic: each one costs a convex solve.
pub(crate) const DEFAULT_ROUNDS: usize = 4;
/// The maximum number of channels in a stored penalty. This limit and the next two are far above what is learned, and
/// keep a damaged file from overflowing the count of parameters.
const MAX_CHANNELS: usize = 8192;
/// The maximum number of layers in a stored penalty.
const MAX_LAYERS: usize = 8;
/// The maximum side of a blur kernel in a stored penalty.
const MAX_BLUR_SIDE: usize = 255;
/// The maximum magnitude of a bound's logarithm. The square of `e³⁰ ≈ 10¹³` is still finite in `f32`.
const MAX_LOG_BOUND: f64 = 30.0;
/// The maximum magnitude of a layer's parameter. It is a heuristic that keeps the activations within `f32`.
const MAX_LAYER_PARAMETER: f64 = 1e3;
/// The maximum number of reweighting iterations, which only guards against a mistaken count.
const MAX_ROUNDS: usize = 1000;

named_enum! {
    /// The kind of penalty on a dictionary's responses.
    pub enum PenaltyKind {
        /// The ℓ1 norm of the paper is convex, and shrinks every jump.
        L1 = "l1",
        /// Reweighted ℓ1 penalises large responses less, so that jumps keep their height.
        Concave = "concave",
    }
}

/// A penalty that levels off, so that large responses are not shrunk.
///
/// It is minimised by reweighting iterations, which the API calls rounds. Each solves a convex problem with the penalty
/// `Σ bⱼ |uⱼ|`, starting from the previous solution, whose responses set the bounds `b`. The whole problem is not
/// convex, so a [`Report`](crate::Report) certifies only the last iteration.
///
/// ```
/// use cosparse::{Concave, Denoiser, Prior, Signals};
///
/// // Total variation alone would take 1/2 off each side of this jump.
/// let noisy = Signals::series(vec![0.1, -0.1, 9.1, 8.9])?;
/// let tv = Prior::Tv.dictionary(noisy.shape())?.with_penalty(Concave::new(0.5)?)?;
/// let denoised = Denoiser::new().denoise(&tv, &noisy)?.denoised;
/// assert!(denoised.values()[0] < 0.001 && denoised.values()[3] > 8.999);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "UncheckedConcave")]
pub struct Concave {
    #[serde(flatten)]
    pub(crate) weight_function: WeightFunction,
    pub(crate) parameters: Vec<f64>,
}

/// A concave penalty as it is read from a file, before validation.
#[derive(Deserialize)]
struct UncheckedConcave {
    #[serde(flatten)]
    weight_function: WeightFunction,
    parameters: Vec<f64>,
}

impl TryFrom<UncheckedConcave> for Concave {
    type Error = Error;

    fn try_from(UncheckedConcave { weight_function, parameters }: UncheckedConcave) -> Result<Self> {
        let WeightFunction { channels, layers, blur, unit, rounds, iterations } = weight_function;
        let is_valid_side = |side: usize| side % 2 == 1 && side <= MAX_BLUR_SIDE;
        ensure!(
            (1..=MAX_CHANNELS).contains(&channels)
                && (1..=MAX_LAYERS).contains(&layers)
                && is_valid_side(blur.height)
                && is_valid_side(blur.width)
                && blur == Shape::image(blur.height, blur.width),
            "the penalty's channels, layers or blur are out of range"
        );
        ensure!(unit >= 0.0 && iterations != Some(0), "the penalty's unit or iterations are out of range");
        ensure!(
            parameters.len() == weight_function.parameter_count(),
            "the penalty needs {} parameters",
            weight_function.parameter_count()
        );
        let mut penalty = Self { weight_function, parameters: parameters.clone() };
        penalty.clamp_parameters();
        ensure!(penalty.parameters == parameters, "a parameter of the penalty is too large");
        penalty.with_rounds(rounds)
    }
}

impl Concave {
    /// Returns a penalty in which each atom's bound falls from 1 as its own response `|Dᵀw|` grows, and is ½ at the
    /// `threshold`. It takes four reweighting iterations, of which the first has bounds of ¼.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless the threshold is positive.
    pub fn new(threshold: f64) -> Result<Self> {
        ensure_positive("the threshold", threshold)?;
        Ok(Self::with_threshold_unchecked(threshold))
    }

    /// Returns the penalty of [`Self::new`] without checking the threshold.
    pub(crate) fn with_threshold_unchecked(threshold: f64) -> Self {
        let penalty = Self::initial([FIRST_BOUND, 1.0], &[1.0], 1, Shape::series(1));
        Self { weight_function: WeightFunction { unit: threshold, ..penalty.weight_function }, ..penalty }
    }

    /// Returns the penalty that learning starts from, with a channel for each threshold. `first` is the bound of the
    /// first iteration, and `ceiling` is the later bound at a response of zero.
    pub(crate) fn initial([first, ceiling]: [f64; 2], thresholds: &[f64], layers: usize, blur: Shape) -> Self {
        let channels = thresholds.len();
        let weight_function =
            WeightFunction { channels, layers, blur, unit: 1.0, rounds: DEFAULT_ROUNDS, iterations: None };
        // Each blur, and the last mix, gives half of its weight to the atom's own value and spreads the rest evenly.
        let blend = |is_own: bool, count: usize| 0.5 * f64::from(is_own) + 0.5 / count as f64;
        let mut parameters = [vec![first.ln(); channels], vec![ceiling.ln(); channels]].concat();
        for layer in 1..=layers {
            let taps = weight_function.taps();
            parameters.extend((0..channels * taps).map(|index| blend(index % taps == taps / 2, taps)));
            for row in 0..channels {
                for (column, threshold) in thresholds.iter().enumerate() {
                    let scaled = HALF_BOUND_ACTIVATION * blend(row == column, channels) / threshold;
                    parameters.push(if layer == layers { scaled } else { f64::from(row == column) });
                }
            }
            parameters.extend(vec![0.0; channels]);
        }
        Self { weight_function, parameters }
    }

    /// Multiplies every bound by `factor`.
    pub(crate) fn scale_bounds(&mut self, factor: f64) {
        for logarithm in &mut self.parameters[..2 * self.weight_function.channels] {
            *logarithm += factor.ln();
        }
    }

    /// Clamps the parameters to a range in which `f32` can evaluate the weight function.
    pub(crate) fn clamp_parameters(&mut self) {
        for (index, value) in self.parameters.iter_mut().enumerate() {
            let limit = if index < 2 * self.weight_function.channels { MAX_LOG_BOUND } else { MAX_LAYER_PARAMETER };
            *value = value.clamp(-limit, limit);
        }
    }

    /// Sets the number of reweighting iterations.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless `rounds` is from 1 to 1,000.
    pub fn with_rounds(self, rounds: usize) -> Result<Self> {
        ensure!((1..=MAX_ROUNDS).contains(&rounds), "{rounds} rounds are out of range; ask for 1 to {MAX_ROUNDS}");
        Ok(Self { weight_function: WeightFunction { rounds, ..self.weight_function }, ..self })
    }

    /// Returns the number of reweighting iterations.
    pub fn rounds(&self) -> usize {
        self.weight_function.rounds
    }

    /// Returns the learned parameters. Gradients in the penalty have this order.
    pub fn parameters(&self) -> &[f64] {
        &self.parameters
    }

    /// Returns the penalty's slope at a response of this size: one bound for all atoms, or one for each filter. A
    /// filter's bound is taken where it has this response at every position, and all other filters have none.
    pub fn bounds_at(&self, response: f64) -> Vec<f64> {
        (0..self.weight_function.channels).map(|channel| self.bound_at(channel, response)).collect()
    }

    pub(crate) fn bound_at(&self, channel: usize, response: f64) -> f64 {
        let atom_layout =
            AtomLayout { filters: self.weight_function.channels, positions: Shape::series(1), strip: 1, wraps: true };
        let mut values =
            Vec::from_iter((0..atom_layout.filters).map(|other| if other == channel { response } else { 0.0 }));
        self.weight_function.reweight(&self.parameters, atom_layout, mix_generic, &mut values);
        values[channel]
    }
}
