//! A series as the solvers take it: in order, with one value at each place.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use crate::signals::{Shape, Signals, median};

#[derive(Clone, Debug, Default)]
pub(crate) struct Track {
    /// Finite, even at a gap.
    pub values: Vec<f64>,
    /// 0 at a gap. `None` if all are 1.
    pub weights: Option<Vec<f64>>,
    /// Rising, in units of the usual step. `None` if all steps are 1.
    pub places: Option<Vec<f64>>,
}

impl Track {
    /// Whatever stands at a gap is replaced by the straight line across it.
    pub fn new(mut values: Vec<f64>, weights: Option<Vec<f64>>, places: Option<Vec<f64>>) -> Self {
        let weights = weights.filter(|weights| weights.iter().any(|&weight| weight != 1.0));
        let places = places.filter(|places| places.windows(2).any(|pair| pair[1] - pair[0] != 1.0));
        weights.iter().for_each(|weights| bridge(&mut values, weights, places.as_deref()));
        Self { values, weights, places }
    }

    pub fn each_of(signals: &Signals) -> Vec<Self> {
        signals.iter().map(|values| Self { values: values.to_vec(), ..Self::default() }).collect()
    }

    /// The tracks as a batch, if they are plain and of one length.
    pub fn as_signals(tracks: &[Self]) -> Option<Signals> {
        let length = tracks.first()?.len();
        let values = || tracks.iter().map(|track| &track.values[..]).collect::<Vec<_>>().concat();
        let are_alike = tracks.iter().all(|track| track.is_plain() && track.len() == length);
        are_alike.then(|| Signals::trusted(Shape::series(length), values()))
    }

    /// The count of all known samples, and the sum of their weights.
    pub fn census(tracks: &[Self]) -> (f64, f64) {
        let weights = tracks.iter().flat_map(|track| track.known().map(|at| track.weight(at)));
        weights.fold((0.0, 0.0), |(count, sum), weight| (count + 1.0, sum + weight))
    }

    /// The median weight of all known samples.
    pub fn usual_weight(tracks: &[Self]) -> f64 {
        let known = || tracks.iter().flat_map(|track| track.known().map(|at| track.weight(at)));
        let are_even = tracks.iter().all(|track| track.weights.is_none()) || known().all(|weight| weight == 1.0);
        if are_even { 1.0 } else { median(known().collect()) }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn is_plain(&self) -> bool {
        self.weights.is_none() && self.places.is_none()
    }

    pub fn has_gaps(&self) -> bool {
        self.weights.as_ref().is_some_and(|weights| weights.contains(&0.0))
    }

    pub fn weight(&self, at: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[at])
    }

    pub fn place(&self, at: usize) -> f64 {
        self.places.as_ref().map_or(at as f64, |places| places[at])
    }

    pub fn known(&self) -> impl DoubleEndedIterator<Item = usize> + Clone {
        (0..self.len()).filter(|&at| self.weight(at) > 0.0)
    }

    /// Only these samples, each in its place.
    pub fn select(&self, samples: impl Iterator<Item = usize> + Clone) -> Self {
        let pick = |from: &dyn Fn(usize) -> f64| samples.clone().map(from).collect::<Vec<f64>>();
        let weights = samples.clone().any(|at| self.weight(at) != 1.0).then(|| pick(&|at| self.weight(at)));
        Self::new(pick(&|at| self.values[at]), weights, Some(pick(&|at| self.place(at))))
    }

    pub fn without_gaps(&self) -> Self {
        if self.has_gaps() { self.select(self.known()) } else { self.clone() }
    }

    pub fn part(&self, samples: Range<usize>) -> Self {
        let cut = |all: &Vec<f64>| all[samples.clone()].to_vec();
        Self::new(cut(&self.values), self.weights.as_ref().map(cut), self.places.as_ref().map(cut))
    }

    /// `Σ ω (y − w)²`
    pub fn squared_residual(&self, estimate: &[f64]) -> f64 {
        self.values.iter().zip(estimate).enumerate().map(|(at, (y, w))| self.weight(at) * (y - w) * (y - w)).sum()
    }

    /// The magnitude of the difference of two samples, which has the noise of one sample of weight 1.
    #[inline]
    pub fn contrast(&self, a: usize, b: usize) -> f64 {
        let norm = self.weights.as_ref().map_or(SQRT_2, |weights| (weights[a].recip() + weights[b].recip()).sqrt());
        (self.values[b] - self.values[a]).abs() / norm
    }

    /// The same for the middle one of three samples, against the line through the other two.
    #[inline]
    pub fn bend(&self, [a, b, c]: [usize; 3]) -> f64 {
        if self.is_plain() && b - a == c - b {
            return (self.values[a] - 2.0 * self.values[b] + self.values[c]).abs() / 6f64.sqrt();
        }
        let (before, after) = (self.place(b) - self.place(a), self.place(c) - self.place(b));
        let variance = after * after / self.weight(a) + (before + after).powi(2) / self.weight(b);
        let response = after * self.values[a] - (before + after) * self.values[b] + before * self.values[c];
        response.abs() / (variance + before * before / self.weight(c)).sqrt()
    }
}

/// Draws the straight line across each gap, and holds the outermost known values beyond them.
pub(crate) fn bridge(values: &mut [f64], weights: &[f64], places: Option<&[f64]>) {
    let (place, mut last) = (|at: usize| places.map_or(at as f64, |places| places[at]), None);
    for next in (0..values.len()).filter(|&at| weights[at] > 0.0) {
        let before = last.unwrap_or(next);
        for at in last.map_or(0, |last| last + 1)..next {
            let share = if before == next { 0.0 } else { (place(at) - place(before)) / (place(next) - place(before)) };
            values[at] = values[before] + share * (values[next] - values[before]);
        }
        last = Some(next);
    }
    let end = last.map_or(0.0, |last| values[last]);
    values[last.unwrap_or(0)..].fill(end);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_are_bridged_in_proportion_to_their_places() {
        let (gap, places) = (f64::NAN, vec![0.0, 1.0, 2.0, 5.0, 6.0]);
        let track = Track::new(vec![gap, 1.0, gap, 9.0, gap], Some(vec![0.0, 1.0, 0.0, 1.0, 0.0]), Some(places));
        assert_eq!(track.values, [1.0, 1.0, 3.0, 9.0, 9.0]);
        let known = track.without_gaps();
        assert_eq!((known.values, known.weights, known.places), (vec![1.0, 9.0], None, Some(vec![1.0, 5.0])));
    }
}
