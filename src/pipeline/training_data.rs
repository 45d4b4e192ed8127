//! Training data from noisy signals alone, whose noise is found as it is in denoising.
//!
//! Training needs Gaussian noise of one level. So the signals are stabilised, their spikes become gaps, and those whose noise
//! differs are scaled to the median level. Any correlation stays, and the noise that training adds has it too.

use super::diagnostic::Findings;
use super::{Diagnostic, Noise, Strength};
use crate::data::TrainingData;
use crate::error::{Result, ensure};
use crate::noise::{NoiseModel, Stabilised, differ_in_noise, has_enough_patches};
use crate::observation::Observation;
use crate::parallel;
use crate::series::{Series, TimeGrid};
use crate::signals::{Signals, median};

impl TrainingData {
    /// Takes noisy signals alone, and estimates their noise. It is of this kind, and `known` has whatever is known of its σ,
    /// gain, offset and correlation. [`Self::sigma`] is its typical level, which stabilising gives all the values.
    ///
    /// ```
    /// use cosparse::{Generator, Noise, SignalKind, Strength, TrainingData, add_noise};
    ///
    /// let noisy = add_noise(&Generator::new(SignalKind::Ramps, 200)?.generate(100, 0)?, 0.5, 0)?;
    /// let data = TrainingData::from_measured([noisy], Noise::Auto, Strength::new())?;
    /// assert!((data.sigma() - 0.5).abs() < 0.02);
    /// # Ok::<(), cosparse::Error>(())
    /// ```
    ///
    /// # Errors
    /// The errors are those of [`Self::from_clean`], and the signals must show some noise.
    pub fn from_measured(sets: impl IntoIterator<Item = Signals>, noise: Noise, known: Strength) -> Result<Self> {
        Ok(Self::from_measured_with_findings(sets.into_iter().collect(), noise, known)?.0)
    }

    /// As [`Self::from_measured`], for series with gaps, weights or times.
    ///
    /// # Errors
    /// The errors are those of [`Self::from_measured`].
    pub fn from_measured_series(series: &[Series], noise: Noise, known: Strength) -> Result<Self> {
        Ok(Self::from_measured_series_with_findings(series, noise, known)?.0)
    }

    pub(crate) fn from_measured_with_findings(
        sets: Vec<Signals>,
        kind: Noise,
        known: Strength,
    ) -> Result<(Self, Diagnostic)> {
        // This refuses sets that cannot be learned from together, before their noise is sought.
        Self::ensure_alike(sets.iter().map(Signals::shape))?;
        let observations = Vec::from_iter(sets.iter().flat_map(|set| Observation::each_of(set, None)));
        let (evened, noise, findings) = with_even_noise(&observations, kind, known)?;
        let mut values = evened.into_iter().map(|observation| observation.measured.into_values());
        let like = |set: &Signals| Signals::trusted(set.shape(), values.by_ref().take(set.count()).flatten().collect());
        Ok((Self::from_noisy(sets.iter().map(like), noise.sigma)?.with_correlation(noise.correlation), findings))
    }

    pub(crate) fn from_measured_series_with_findings(
        series: &[Series],
        kind: Noise,
        known: Strength,
    ) -> Result<(Self, Diagnostic)> {
        let observations = Vec::from_iter(series.iter().filter(|series| !series.is_blank()).map(Series::on_even_grid));
        ensure!(!observations.is_empty(), "there are no signals; give at least one");
        let (evened, noise, findings) = with_even_noise(&observations, kind, known)?;
        Ok((Self::from_noisy_on_grid(&evened, noise.sigma)?.with_correlation(noise.correlation), findings))
    }
}

/// Observations that lie on their grids, with noise of one level, that noise, and what was found.
fn with_even_noise(
    all: &[Observation],
    kind: Noise,
    known: Strength,
) -> Result<(Vec<Observation>, NoiseModel, Diagnostic)> {
    known.validate(Some(kind))?;
    let search = known.noise_search(kind);
    // The estimators for images take one shape at a time, and images of different shapes seldom come from one instrument.
    let shape = all[0].shape();
    let has_mixed_images = shape.is_image() && all.iter().any(|image| image.shape() != shape);
    let may_differ = kind == Noise::Auto && known.sigma.is_none() && (!shape.is_image() || has_enough_patches(shape));
    let differ_in_noise = may_differ && differ_in_noise(all);
    let even_out = |group: &[Observation]| {
        let grids = TimeGrid::even_for_each(group);
        let Stabilised { observations, spikes, shot } = search.stabilise(group, &grids);
        let without_spikes = spikes.left_out_of(&observations, &grids).into_owned();
        let noise = shot.map_or_else(|| search.level(&without_spikes).noise, |(_, left)| left);
        let found = Strength::new().sigma(noise.sigma).correlation(Some(noise.correlation).filter(|&rho| rho > 0.0));
        let found = shot.map_or(found, |(model, _)| found.with_shot_noise(model));
        let has_spikes = spikes.are_replaced && !spikes.is_empty();
        let evened = if spikes.are_replaced { without_spikes } else { observations.into_owned() };
        // A model's σ is in the units of the data, so that it also suits them untransformed.
        let unit = shot.map_or(1.0, |(model, _)| model.mean_slope_of_inverse(group));
        (scaled(evened, unit), NoiseModel { sigma: unit * noise.sigma, ..noise }, found, has_spikes)
    };
    let groups = parallel::map(all.chunks(if differ_in_noise || has_mixed_images { 1 } else { all.len() }), even_out);

    let noisy = || groups.iter().map(|group| group.1).filter(|noise| noise.sigma > 0.0);
    ensure!(
        noisy().next().is_some(),
        "no noise was found in the signals; if they are clean give them as such with a sigma, and otherwise give their sigma"
    );
    let [sigma, correlation] = [|noise: NoiseModel| noise.sigma, |noise: NoiseModel| noise.correlation]
        .map(|field| median(noisy().map(field).collect()));
    let findings = Findings {
        used: groups.iter().map(|group| group.2).collect(),
        has_noise: true,
        has_spikes: groups.iter().any(|group| group.3),
        differ_in_noise,
        is_composite: false,
        chosen: Vec::new(),
        names_treatment: false,
        needs_automatic_noise: false,
        is_denoising: false,
    };
    let mut evened = Vec::new();
    for (observations, noise, ..) in groups {
        // A signal that shows no noise has no level to be scaled from.
        let factor = if noise.sigma > 0.0 { sigma / noise.sigma } else { 1.0 };
        evened.extend(scaled(observations, factor));
    }
    Ok((evened, NoiseModel::correlated(sigma, correlation), Diagnostic::Found(Box::new(findings))))
}

fn scaled(observations: Vec<Observation>, factor: f64) -> Vec<Observation> {
    observations
        .into_iter()
        .map(|one| Observation { measured: one.measured.map(|value| factor * value), ..one })
        .collect()
}
