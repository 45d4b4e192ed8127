//! Taking cycles out of a series, so that a short period does not pass for noise.

use std::f64::consts::PI;

use crate::fourier::Fourier;
use crate::observation::Observation;
use crate::series::TimeGrid;
use crate::signals::{Shape, mad_sigma, mean, median, range};

/// The fewest samples in which a cycle is sought.
const MIN_LENGTH: usize = 64;
/// The number of frequencies on each side whose median power is the background of the spectrum.
const BACKGROUND_RADIUS: usize = 12;
/// There is a cycle if a frequency has this many times the background's power, which chance gives to fewer than one in 10⁵.
const LINE: f64 = 30.0;
/// Every frequency with this many times that power is then taken to belong to one, which includes weak harmonics.
const PART_OF_LINE: f64 = 6.0;
/// The fraction of the series that is dropped at each end, where the window is too small to divide by.
const DROPPED_FRACTION: f64 = 0.125;
/// The number of times that gaps are filled with the cycles found so far. Each cuts the error there by the share of gaps.
const FILLINGS: usize = 5;

/// The middle of a series without the lines in its spectrum, or `None` if there are none. The series has no gaps, but ticks
/// of its clock may be absent.
pub(super) fn without_cycles(series: &Observation) -> Option<Observation> {
    let even = TimeGrid::of(series, true).pool(series.clone());
    if even.len() < MIN_LENGTH || even.len() > 2 * series.len() {
        return None;
    }
    let (mut filled, mut rest) = (even.values().to_vec(), Vec::new());
    for _ in 0..if even.has_gaps() { FILLINGS } else { 1 } {
        let cycles = cycles_in(&filled)?;
        let differences = even.values().iter().zip(&cycles).map(|(value, cycle)| value - cycle).collect();
        // This interpolates across the gaps.
        rest = even.with_values(differences, even.weights.clone()).measured.into_values();
        filled = rest.iter().zip(&cycles).map(|(rest, cycle)| rest + cycle).collect();
    }
    let dropped = (DROPPED_FRACTION * even.len() as f64) as usize;
    let middle = even.known().filter(|node| (dropped..even.len() - dropped).contains(node));
    middle.clone().next()?;
    Some(even.with_values(rest, even.weights.clone()).select(middle))
}

/// A bound on σ from the differences between samples one period apart, if some short period makes those far smaller than the
/// differences between neighbours. Unlike the spectrum, their median is not spoilt by jumps and spikes.
pub(super) fn sigma_between_periods(all: &[Observation]) -> Option<f64> {
    const MAX_PERIOD: usize = 32;
    const MAX_DIFFERENCES: usize = 512;
    /// Among so many periods, chance gives white noise no less than this fraction.
    const MAX_FRACTION: f64 = 0.6;
    let long = || all.iter().filter(|series| series.len() >= MIN_LENGTH + MAX_PERIOD);
    let sigma_at = |lag: usize| {
        let differences = long().flat_map(|series| {
            let (y, variance) = (series.values(), |index: usize| series.weight(index).recip());
            (lag..y.len())
                .map(move |index| (y[index] - y[index - lag]).abs() / (variance(index) + variance(index - lag)).sqrt())
        });
        mad_sigma(differences.take(MAX_DIFFERENCES).collect())
    };
    let [least, _] = range((2..=MAX_PERIOD).map(sigma_at));
    (least < MAX_FRACTION * sigma_at(1)).then_some(least)
}

/// The sum of the cycles in these values, which is accurate only away from the ends, or `None` if there are none.
///
/// The spectrum is that of the differences, which is flat for jumps and walks, under a Hann window, which keeps lines narrow.
fn cycles_in(values: &[f64]) -> Option<Vec<f64>> {
    /// The window counts as no less than this where it is divided by.
    const MIN_WINDOW: f64 = 0.02;
    let steps = Vec::from_iter(values.windows(2).map(|pair| pair[1] - pair[0]));
    let (length, drift) = (steps.len(), mean(&steps));
    let window = |index: usize| (PI * (index as f64 + 0.5) / length as f64).sin().powi(2);
    let mut windowed = Vec::from_iter(steps.iter().enumerate().map(|(index, step)| (step - drift) * window(index)));
    let fourier = Fourier::new(Shape::series(length));
    let mut spectrum = fourier.forward(&windowed, length);

    let powers = Vec::from_iter(spectrum.iter().map(|entry| entry.norm_sqr()));
    let over_background = |frequency: usize| {
        let first = frequency.saturating_sub(BACKGROUND_RADIUS).min(powers.len() - 2 * BACKGROUND_RADIUS - 1);
        powers[frequency] / median(powers[first..][..=2 * BACKGROUND_RADIUS].to_vec())
    };
    let ratios = Vec::from_iter((0..powers.len()).map(over_background));
    if !ratios.iter().any(|&ratio| ratio > LINE) {
        return None;
    }
    // What a frequency has up to the background is no part of a cycle.
    let share_of_cycle = |ratio: f64| if ratio > PART_OF_LINE { 1.0 - ratio.sqrt().recip() } else { 0.0 };
    spectrum.iter_mut().zip(ratios).for_each(|(entry, ratio)| *entry *= share_of_cycle(ratio));
    fourier.inverse(spectrum, &mut windowed, length);

    let mut cycles = vec![0.0; values.len()];
    for (index, step) in windowed.iter().enumerate() {
        cycles[index + 1] = cycles[index] + step / window(index).max(MIN_WINDOW);
    }
    Some(cycles)
}
