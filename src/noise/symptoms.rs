//! Signs that the noise is not the white noise of one level that a fit assumed.

use super::search::NoiseSearch;
use super::unequal::{rough_sigma, unequal_noise};
use crate::observation::Observation;
use crate::series::TimeGrid;

/// A sign that the data are not what a fit took them for.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Symptom {
    /// This value lies far from all others, and may stand for a missing one.
    Sentinel(f64),
    /// Single samples stand far out.
    Spikes,
    /// Neighbouring errors are correlated.
    Correlation,
    /// The noise grows with the level, as that of counts does.
    CountingNoise,
    /// Series that share one λ differ in their noise, from the first level to the second.
    UnequalNoise(f64, f64),
}

/// What the automatic search would find in these series, among the kinds that are `sought`. A sentinel is found by
/// [`super::find_sentinel`].
pub(crate) fn find_symptoms(all: &[Observation], grids: &[TimeGrid], sought: impl Fn(Symptom) -> bool) -> Vec<Symptom> {
    // A mixture of noise levels would pass for correlation, for counts or for spikes.
    if let Some([min, max]) = unequal_noise(all, rough_sigma) {
        return Vec::from_iter(Some(Symptom::UnequalNoise(min, max)).filter(|&symptom| sought(symptom)));
    }
    let found = NoiseSearch::AUTOMATIC.stabilise(all, grids);
    let is_correlated =
        || NoiseSearch::AUTOMATIC.level(&found.spikes.left_out_of(&found.observations, grids)).noise.correlation > 0.0;
    let tests: [(Symptom, &dyn Fn() -> bool); 3] = [
        (Symptom::Spikes, &|| !found.spikes.is_empty()),
        (Symptom::Correlation, &is_correlated),
        (Symptom::CountingNoise, &|| found.shot.is_some()),
    ];
    tests.into_iter().filter(|(symptom, test)| sought(*symptom) && test()).map(|(symptom, _)| symptom).collect()
}
