//! The concave penalty that users hold: a rule, and its parameters.

use serde::{Deserialize, Serialize};

use super::{Lattice, WeightFunction, mix_by_definition};
use crate::error::{Error, Result, ensure, ensure_positive};
use crate::named::named_enum;
use crate::signals::Shape;

/// The activity at which a bound is half its ceiling.
const HALFWAY: f64 = 0.306_327_061_6;
/// With nothing known of where the jumps are, a round that is as strong as the later ones would flatten them.
const FIRST_BOUND: f64 = 0.25;
pub(crate) const USUAL_ROUNDS: usize = 4;
const MOST_ROUNDS: usize = 1000;

named_enum! {
    /// What is charged on a dictionary's responses.
    pub enum PenaltyKind {
        /// The paper's: convex, and it shrinks every jump.
        L1 = "l1",
        /// Rounds of ℓ1 that charge less where the last round found much, so that jumps keep their height.
        Concave = "concave",
    }
}

/// A penalty that levels off, so that large responses are not shrunk.
///
/// It is solved in rounds. Each is a convex problem, `Σ bⱼ |uⱼ|`, and starts where the last one ended. A rule sets
/// the bounds `b` from the last round's responses. The whole is not convex: a [`Report`](crate::Report) certifies
/// the last round alone.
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
        let is_odd = |side: usize| side % 2 == 1 && side < 256;
        ensure!(
            (1..=8192).contains(&channels)
                && (1..=8).contains(&layers)
                && is_odd(blur.height)
                && is_odd(blur.width)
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
        penalty.moderate();
        ensure!(penalty.parameters == parameters, "a parameter of the penalty is too large");
        penalty.with_rounds(rounds)
    }
}

impl Concave {
    /// Each atom's bound falls from 1 as its own response `|Dᵀw|` grows, and is ½ at the `threshold`. There are four
    /// rounds, of which the first has bounds of ¼.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless the threshold is positive.
    pub fn new(threshold: f64) -> Result<Self> {
        ensure_positive("the threshold", threshold)?;
        Ok(Self::halving_at(threshold))
    }

    pub(crate) fn halving_at(threshold: f64) -> Self {
        let penalty = Self::start([FIRST_BOUND, 1.0], &[1.0], 1, Shape::series(1));
        Self { weight_function: WeightFunction { unit: threshold, ..penalty.weight_function }, ..penalty }
    }

    /// Where learning starts: a channel for each threshold, which heeds mostly its own responses.
    pub(crate) fn start([first, ceiling]: [f64; 2], thresholds: &[f64], layers: usize, blur: Shape) -> Self {
        let channels = thresholds.len();
        let weight_function =
            WeightFunction { channels, layers, blur, unit: 1.0, rounds: USUAL_ROUNDS, iterations: None };
        let half_own = |is_own: bool, count: usize| 0.5 * f64::from(is_own) + 0.5 / count as f64;
        let mut parameters = [vec![first.ln(); channels], vec![ceiling.ln(); channels]].concat();
        for layer in 1..=layers {
            let taps = weight_function.taps();
            parameters.extend((0..channels * taps).map(|at| half_own(at % taps == taps / 2, taps)));
            for (row, column) in (0..channels * channels).map(|at| (at / channels, at % channels)) {
                let last = HALFWAY * half_own(row == column, channels) / thresholds[column];
                parameters.push(if layer == layers { last } else { f64::from(row == column) });
            }
            parameters.extend(vec![0.0; channels]);
        }
        Self { weight_function, parameters }
    }

    /// Multiplies every bound.
    pub(crate) fn strengthen(&mut self, factor: f64) {
        self.parameters[..2 * self.weight_function.channels].iter_mut().for_each(|logarithm| *logarithm += factor.ln());
    }

    /// Keeps the parameters where `f32` can work with them.
    pub(crate) fn moderate(&mut self) {
        for (index, value) in self.parameters.iter_mut().enumerate() {
            let most = if index < 2 * self.weight_function.channels { 30.0 } else { 1e3 };
            *value = value.clamp(-most, most);
        }
    }

    /// The same penalty, solved in this many rounds.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless there are 1 to 1,000.
    pub fn with_rounds(self, rounds: usize) -> Result<Self> {
        ensure!((1..=MOST_ROUNDS).contains(&rounds), "{rounds} rounds are out of range; ask for 1 to {MOST_ROUNDS}");
        Ok(Self { weight_function: WeightFunction { rounds, ..self.weight_function }, ..self })
    }

    /// The number of rounds.
    pub fn rounds(&self) -> usize {
        self.weight_function.rounds
    }

    /// What is learned. Gradients in the penalty have this order.
    pub fn parameters(&self) -> &[f64] {
        &self.parameters
    }

    /// The penalty's slope at a response of this size: one bound for all atoms, or one for each filter. A filter's
    /// is that where it responds so everywhere, and no other filter responds at all.
    pub fn bounds_at(&self, response: f64) -> Vec<f64> {
        (0..self.weight_function.channels).map(|channel| self.bound_at(channel, response)).collect()
    }

    pub(crate) fn bound_at(&self, channel: usize, response: f64) -> f64 {
        let lattice =
            Lattice { filters: self.weight_function.channels, positions: Shape::series(1), strip: 1, wraps: true };
        let mut values =
            Vec::from_iter((0..lattice.filters).map(|other| if other == channel { response } else { 0.0 }));
        self.weight_function.reweigh(&self.parameters, lattice, mix_by_definition, &mut values);
        values[channel]
    }
}
