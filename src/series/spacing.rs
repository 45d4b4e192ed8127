//! How evenly a series was sampled.

use crate::signals::{largest_magnitude, median};

/// How far from a whole number of usual steps a clock's jitter may put a step.
const JITTER: f64 = 0.25;
/// Rows that are absent become gaps only while they are at most this many for each that is there.
const MOST_ABSENT: f64 = 15.0;
/// No step counts as shorter or longer than this many times the usual one, so that their cubes stay in range.
const WIDEST_RATIO: f64 = 1e15;

/// The steps between distinct times, in units of the median one.
pub(crate) struct Spacing(Vec<f64>);

impl Spacing {
    /// The times must rise or fall throughout.
    pub fn of(times: &[f64]) -> Self {
        let mut steps: Vec<f64> = times.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
        steps.retain(|&step| step > 0.0);
        let usual = if steps.is_empty() { 1.0 } else { median(steps.clone()) };
        let rounding = (4.0 * f64::EPSILON * largest_magnitude(times) / usual).min(1e-3);
        for step in &mut steps {
            let ratio = (*step / usual).clamp(WIDEST_RATIO.recip(), WIDEST_RATIO);
            *step = if (ratio - ratio.round()).abs() <= rounding * ratio { ratio.round() } else { ratio };
        }
        Self(steps)
    }

    /// Each distinct time's distance from the first.
    pub fn places(&self) -> Vec<f64> {
        let advance = |place: &mut f64, step: &f64| {
            *place = (*place + step).max(place.next_up());
            Some(*place)
        };
        std::iter::once(0.0).chain(self.0.iter().scan(0.0, advance)).collect()
    }

    /// Whether taking all steps as equal would kink a straight line. A slow drift of the step does not.
    pub fn is_uneven(&self) -> bool {
        let (least, most) = self.0.iter().fold((1.0, 1.0), |(least, most), step| (step.min(least), step.max(most)));
        most > 2.0 * least || self.0.windows(2).any(|pair| pair[0].max(pair[1]) > 1.6 * pair[0].min(pair[1]))
    }

    /// The same in whole steps, if these are the times of a regular clock with some ticks left out.
    pub fn on_grid(&self) -> Option<Self> {
        let whole: Vec<f64> = self.0.iter().map(|step| step.round().max(1.0)).collect();
        let fits = self.0.iter().zip(&whole).all(|(step, whole)| (step - whole).abs() <= JITTER * whole.sqrt());
        (fits && whole.iter().sum::<f64>() <= (1.0 + MOST_ABSENT) * whole.len() as f64).then_some(Self(whole))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rounding_of_a_large_time_is_no_unevenness() {
        let times: Vec<f64> = [0, 1, 2, 3, 7, 8].iter().map(|&tick| 1.7e9 + 0.01 * f64::from(tick)).collect();
        assert_eq!(Spacing::of(&times).places(), [0.0, 1.0, 2.0, 3.0, 7.0, 8.0]);
        assert!(Spacing::of(&times).is_uneven() && !Spacing::of(&times[..4]).is_uneven());
        assert!(Spacing::of(&[0.0, 1.0, 2.0, 2.4]).on_grid().is_none());
    }
}
