//! A series as users give it, and its conversion to an observation.

use super::time_grid::{TimeGrid, in_order_of_time};
use crate::error::{Result, ensure};
use crate::observation::Observation;
use crate::signals::is_usable;

/// One measured series, in which NaN marks a gap. Its samples may have weights, and times in any order.
///
/// See [`Regulariser::fit`](crate::Regulariser::fit).
#[derive(Clone, Debug)]
pub struct Series {
    pub(crate) values: Vec<f64>,
    pub(crate) weights: Option<Vec<f64>>,
    pub(crate) times: Option<Vec<f64>>,
    pub(crate) timing: Timing,
}

/// What the times of a series count for. A time column that was found in a table, and not named, may only label it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Timing {
    /// The samples are taken in their own order, and evenly spaced.
    Labels,
    /// The samples are sorted by time, and taken as evenly spaced.
    Order,
    OrderAndSpacing,
}

impl Series {
    /// Evenly spaced samples of equal weight.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) on no values, or one that is infinite or past 1e100.
    pub fn new(values: Vec<f64>) -> Result<Self> {
        ensure!(!values.is_empty(), "there are no samples; give at least one");
        for (&value, number) in values.iter().zip(1..) {
            ensure!(
                is_usable(value) || value.is_nan(),
                "sample {number} is {value:e}; replace it with a finite number below 1e100, or with NaN for a gap"
            );
        }
        Ok(Self { values, weights: None, times: None, timing: Timing::Labels })
    }

    /// Gives each sample a weight `ω`: `1/σᵢ²` for error bars, a count for a mean of repeats, 0 for a gap.
    /// A noise level is then that of a sample of weight 1.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) unless each sample has a weight that is 0 or between 1e-50 and
    /// 1e50. That of a gap may be NaN.
    pub fn weights(mut self, weights: Vec<f64>) -> Result<Self> {
        self.ensure_one_each("weight", &weights, is_weight, "0, or a number between 1e-50 and 1e50")?;
        self.values.iter_mut().zip(&weights).filter(|(_, weight)| **weight == 0.0).for_each(|(y, _)| *y = f64::NAN);
        Ok(Self { weights: Some(weights), ..self })
    }

    /// Gives each sample a time, in any unit and order. Samples of one time are pooled.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) unless each sample has a finite time below 1e100. That of a gap
    /// may be NaN.
    pub fn times(self, times: Vec<f64>) -> Result<Self> {
        self.ensure_one_each("time", &times, is_usable, "a finite number below 1e100")?;
        Ok(Self { times: Some(times), timing: Timing::OrderAndSpacing, ..self })
    }

    fn ensure_one_each(&self, what: &str, given: &[f64], is_valid: fn(f64) -> bool, wanted: &str) -> Result<()> {
        let (count, samples) = (given.len(), self.values.len());
        ensure!(count == samples, "there are {count} {what}s for {samples} samples; give one each");
        for ((&entry, value), number) in given.iter().zip(&self.values).zip(1..) {
            ensure!(
                is_valid(entry) || (entry.is_nan() && value.is_nan()),
                "{what} {number} is {entry:?}; give {wanted}"
            );
        }
        Ok(())
    }

    /// The samples in their own order, with a weight of 0 at each gap, and with the times that count.
    pub(crate) fn observation(&self) -> Observation {
        let is_weighted = self.weights.is_some() || self.gaps() > 0;
        let weights = is_weighted.then(|| (0..self.values.len()).map(|sample| self.weight(sample)).collect());
        let times = match self.timing {
            Timing::Labels => None,
            Timing::Order => self.times.as_deref().map(ranks),
            Timing::OrderAndSpacing => self.times.clone(),
        };
        Observation { times, ..Observation::series(self.values.clone(), weights, None) }
    }

    /// The observation on evenly spaced nodes, as learned filters take it.
    pub(crate) fn on_even_grid(&self) -> Observation {
        let observation = self.observation();
        TimeGrid::of(&observation, true).pool(observation)
    }

    pub(crate) fn select(&self, samples: &[usize]) -> Self {
        let pick = |from: &Vec<f64>| samples.iter().map(|&sample| from[sample]).collect();
        let [weights, times] = [&self.weights, &self.times].map(|all| all.as_ref().map(pick));
        Self { values: pick(&self.values), weights, times, timing: self.timing }
    }

    pub(crate) fn is_plain(&self) -> bool {
        !self.is_timed() && self.weights.is_none() && self.gaps() == 0
    }

    pub(crate) fn is_timed(&self) -> bool {
        self.timing != Timing::Labels
    }

    pub(crate) fn gaps(&self) -> usize {
        self.values.iter().filter(|value| value.is_nan()).count()
    }

    pub(crate) fn is_blank(&self) -> bool {
        self.values.iter().all(|value| value.is_nan())
    }

    /// A sample's time, or without times its number from 1.
    pub(crate) fn position(&self, sample: usize) -> f64 {
        self.times.as_ref().map_or((sample + 1) as f64, |times| times[sample])
    }

    pub(crate) fn weight(&self, sample: usize) -> f64 {
        if self.values[sample].is_nan() { 0.0 } else { self.weights.as_ref().map_or(1.0, |weights| weights[sample]) }
    }
}

/// Each time's rank among the distinct times. NaN stays NaN.
fn ranks(times: &[f64]) -> Vec<f64> {
    let mut ranks = vec![f64::NAN; times.len()];
    for (rank, simultaneous) in in_order_of_time(times).chunk_by(|&a, &b| times[a] == times[b]).enumerate() {
        simultaneous.iter().for_each(|&sample| ranks[sample] = rank as f64);
    }
    ranks
}

pub(crate) fn is_weight(weight: f64) -> bool {
    weight == 0.0 || (1e-50..=1e50).contains(&weight)
}
