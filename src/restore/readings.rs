//! Measured values with a weight on each, made ready for a solve that expects even, Gaussian noise.

use super::{Degradation, Sensing};
use crate::error::{Error, Result, ensure};
use crate::linear::combine;
use crate::series::Track;
use crate::signals::{Shape, Signals, mean};
use crate::tune::{
    Clues, estimate_sigma, gain, is_dark, remove_hot_pixels, restore_counts, stabilised, stabilised_range,
};

#[derive(Clone)]
pub(crate) struct Readings {
    sensing: Sensing,
    pub values: Signals,
    /// Shaped like the values.
    weights: Option<Signals>,
    pub range: [f64; 2],
}

/// What was done to counts.
pub(crate) struct Counts {
    /// Set if they were transformed, and not weighted.
    gain: Option<f64>,
    /// That of a weight of 1.
    pub sigma: Option<f64>,
}

impl Readings {
    /// The weights must fit the measurements.
    pub fn new(degradation: &Degradation, measured: &Signals, range: [f64; 2]) -> Self {
        let repeated = |weights: &Signals| {
            Signals::trusted(measured.shape(), weights.values().repeat(measured.count() / weights.count()))
        };
        let weights =
            degradation.weights.as_ref().filter(|weights| weights.values().iter().any(|&weight| weight != 1.0));
        Self { sensing: degradation.sensing.clone(), values: measured.clone(), weights: weights.map(repeated), range }
    }

    pub fn degradation(&self) -> Result<Degradation> {
        let bare = Degradation { sensing: self.sensing.clone(), weights: None, range: self.range };
        self.weights.iter().cloned().try_fold(bare, Degradation::weights)
    }

    fn with(&self, change: impl Fn(&Signals) -> Signals) -> Self {
        Self {
            sensing: self.sensing.clone(),
            values: change(&self.values),
            weights: self.weights.as_ref().map(change),
            range: self.range,
        }
    }

    pub fn reshaped(&self, shape: Shape) -> Self {
        self.with(|signals| Signals::trusted(shape, signals.values().to_vec()))
    }

    pub fn select(&self, signals: &[usize]) -> Self {
        self.with(|all| all.select(signals))
    }

    pub fn planes_share_weights(&self) -> bool {
        let is_alike = |signal: &[f64]| {
            signal.chunks(signal.len() / self.values.shape().planes).all(|plane| signal.starts_with(plane))
        };
        self.weights.iter().flat_map(Signals::iter).all(is_alike)
    }

    fn known(&self) -> Signals {
        with_gaps(&self.values, self.weights.as_ref())
    }

    fn multiply_weights(&mut self, factors: Signals) {
        self.weights =
            Some(self.weights.as_ref().map(|weights| weights.zip_map(&factors, |a, b| a * b)).unwrap_or(factors));
    }

    /// Counts go through Anscombe's transform. A blur is not linear after that, so there each is weighted by the
    /// inverse of the mean around it.
    pub fn even_out(&mut self) -> Result<Counts> {
        let counts = self.known();
        if let Some(at) = counts.values().iter().position(|&count| count < 0.0) {
            let (Shape { height, width, .. }, count) = (counts.shape(), counts.values()[at]);
            return Err(Error::Invalid(format!(
                "row {}, column {} is {count}, but a count is never negative; give the counts before any background is taken off",
                at / width % height + 1,
                at % width + 1
            )));
        }
        ensure!(self.range[1] >= 0.0, "the range lies below zero, where no count does; correct it");
        let gain = gain(counts.values().iter().copied().filter(|count| !count.is_nan())).min(1e100);
        let estimate = || sigma_around_gaps(&counts.map(|count| stabilised(count, gain)));
        // A dark background has no noise to show, but single counts on it tell the gain.
        let in_the_dark = is_dark(counts.values(), gain).then(|| estimate().max(gain.sqrt()));
        if matches!(self.sensing, Sensing::Direct) {
            self.values = self.values.map(|count| stabilised(count.max(0.0), gain));
            self.range = stabilised_range(self.range, gain);
            return Ok(Counts { gain: Some(gain), sigma: in_the_dark });
        }
        let sigma = in_the_dark.unwrap_or_else(estimate);
        let least = (sigma * sigma)
            .max(0.05 * mean(&Vec::from_iter(counts.values().iter().copied().filter(|count| !count.is_nan()))))
            .max(1e-30);
        self.multiply_weights(local_means(&counts).map(|mean| mean.max(least).recip()));
        self.range[0] = self.range[0].max(0.0);
        Ok(Counts { gain: None, sigma: Some(sigma) })
    }

    /// Makes gaps of the hot pixels, and gives their places.
    pub fn screen(&mut self, sigma: Option<f64>) -> Vec<usize> {
        let (mut known, shape) = (self.known(), self.values.shape());
        if matches!(self.sensing, Sensing::Blur(_))
            && self.weights.iter().flat_map(Signals::values).any(|&weight| weight != 0.0 && weight != 1.0)
        {
            // Under weights the noise is even in the values times their roots, as far as those are smooth.
            known = known.zip_map(self.weights.as_ref().unwrap_or(&self.values), |value, weight| value * weight.sqrt());
        }
        let sigma = sigma.unwrap_or_else(|| sigma_around_gaps(&known));
        let mut values = known.into_values();
        let outliers = remove_hot_pixels(shape, &mut values, sigma);
        if !outliers.is_empty() {
            self.multiply_weights(Signals::trusted(shape, values).map(|value| f64::from(!value.is_nan())));
        }
        outliers
    }
}

impl Counts {
    /// Turns estimates from these readings into mean counts.
    pub fn undo(&self, readings: &Readings, estimates: &mut [f64]) {
        self.gain.into_iter().for_each(|gain| restore_counts(estimates, readings.known().values(), gain));
    }
}

/// With NaN where the weight is zero.
pub(super) fn with_gaps(values: &Signals, weights: Option<&Signals>) -> Signals {
    let Some(weights) = weights else { return values.clone() };
    let known = |value: f64, weight: f64| if weight > 0.0 { value } else { f64::NAN };
    Signals::trusted(values.shape(), combine(values.values(), weights.values(), known))
}

/// Of series or images with NaN at their gaps.
pub(super) fn sigma_around_gaps(signals: &Signals) -> f64 {
    let track = |values: &[f64]| {
        Track::new(values.to_vec(), Some(values.iter().map(|value| f64::from(!value.is_nan())).collect()), None)
    };
    match signals.shape().planes {
        1 if !signals.shape().is_image() => Clues::of(&Vec::from_iter(signals.iter().map(track))).white().sigma,
        1 | 3 => estimate_sigma(signals),
        _ => estimate_sigma(&signals.clone().into_slices()),
    }
}

/// Over 5 × 5 places, without the gaps and the largest value, which may be a hot pixel.
fn local_means(counts: &Signals) -> Signals {
    let Shape { height, width, .. } = counts.shape();
    let near = |at: usize, side: usize| at.saturating_sub(2)..side.min(at + 3);
    let mean = |plane: &[f64], at: usize| {
        let around = near(at / width, height)
            .flat_map(|row| &plane[row * width..][near(at % width, width)])
            .filter(|count| !count.is_nan());
        let (sum, most, count) = around
            .fold((0.0, 0.0_f64, 0.0_f64), |(sum, most, count), &value| (sum + value, most.max(value), count + 1.0));
        if count > 1.0 { (sum - most) / (count - 1.0) } else { sum }
    };
    Signals::trusted(
        counts.shape(),
        counts.slices().flat_map(|plane| (0..plane.len()).map(move |at| mean(plane, at))).collect(),
    )
}
