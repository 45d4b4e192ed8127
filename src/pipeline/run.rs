//! The stages of the pipeline, from observations to an outcome.

use std::borrow::Cow;

use super::{Fitted, Noise, Options, Outcome, Plan, Strength};
use crate::error::{Error, Result, ensure};
use crate::measurement::UNBOUNDED;
use crate::noise::{Counts, Outliers, SeriesStatistics, Symptom, find_sentinel, find_symptoms};
use crate::observation::Observation;
use crate::operator::Prior;
use crate::parallel;
use crate::progress::{Progress, SplitProgress};
use crate::select::knots;
use crate::series::TimeGrid;
use crate::signals::{Signals, from_opponent_planes, largest_magnitude, median};
use crate::solve::{Estimate, Report};

/// The most fits of a series, between which its outliers are judged again.
const MAX_FITS: usize = 3;

impl Options {
    /// Estimates the signal of each observation, at its gaps too.
    pub(crate) fn run(&self, observations: &[Observation], progress: Progress<'_>) -> Result<Outcome> {
        self.validate(observations)?;
        let (count, strengths) = (observations.len(), self.strengths.len());
        let group_size =
            if self.treatment.separately { 1 } else { self.group_size.unwrap_or(count / strengths.max(1)) };
        let groups = observations.chunks(group_size.max(1));
        let progress = SplitProgress::new(groups.len(), progress);
        let run_group = |(index, group): (usize, &[Observation])| {
            self.run_group(group, self.given_strength(index * group_size * strengths / count, group), &progress.part())
        };
        let mut outcome = Outcome::default();
        parallel::try_map(groups.enumerate(), run_group)?.into_iter().for_each(|group| outcome.append(group));
        if self.diagnoses {
            outcome.diagnostics = self.diagnose(observations, &outcome, None)?;
        }
        Ok(outcome)
    }

    /// Denoises a colour image a strip at a time, so that a large one is never held whole in `f64`.
    ///
    /// The plan is made on `excerpts` of the image, whose opponent colours have noise of `plane_sigmas`. Then `for_each_strip`
    /// is given the function that denoises a strip.
    pub(crate) fn run_in_strips(
        &self,
        excerpts: &[Observation],
        plane_sigmas: [f64; 3],
        for_each_strip: impl FnOnce(&mut dyn FnMut(Signals) -> Result<Signals>) -> Result<()>,
    ) -> Result<Outcome> {
        let given = self.strengths[0];
        let estimate = self.regulariser_or_default().model().map(|_| median(plane_sigmas.into()));
        let plan = Plan::new(self, given.sigma(given.sigma.or(estimate)), &mut excerpts.into(), UNBOUNDED, &|_| {})?;
        let mut outcome = Outcome { strengths: vec![plan.strength], ..Outcome::default() };
        for_each_strip(&mut |strip| {
            let shape = strip.shape();
            let mut estimates = plan.solve(&[Observation::new(shape, strip.into_values(), None)], &|_| {})?;
            outcome.record(&plan, &estimates);
            Ok(Signals::trusted(shape, estimates.remove(0).values))
        })?;
        outcome.diagnostics = self.diagnose(excerpts, &outcome, Some(plane_sigmas))?;
        Ok(outcome)
    }

    /// Runs observations that share one σ and λ. A blank one takes no part.
    fn run_group(&self, group: &[Observation], given: Strength, progress: Progress<'_>) -> Result<Outcome> {
        if !group.iter().any(Observation::is_blank) {
            return self.run_stages(group, given, progress);
        }
        let measured = Vec::from_iter(group.iter().filter(|observation| !observation.is_blank()).cloned());
        let mut outcome =
            if measured.is_empty() { Outcome::default() } else { self.run_stages(&measured, given, progress)? };
        let mut results = std::mem::take(&mut outcome.signals).into_iter();
        for observation in group {
            let blank = || Fitted::new(vec![f64::NAN; observation.len()], given, Report::EXACT);
            outcome.signals.extend(if observation.is_blank() { Some(blank()) } else { results.next() });
        }
        Ok(outcome)
    }

    fn run_stages(&self, observations: &[Observation], mut given: Strength, progress: Progress<'_>) -> Result<Outcome> {
        let treatment = self.treatment;
        let is_series = self.denoises_series(observations);
        // Only the built-in priors follow uneven times.
        let built_in = self.regulariser_or_default().prior().filter(|_| is_series);
        let grids =
            Vec::from_iter(observations.iter().map(|observation| TimeGrid::of(observation, built_in.is_none())));

        // 1. Counts are given noise of one level.
        let is_poisson = treatment.noise == Noise::Poisson;
        let counts = is_poisson.then(|| Counts::stabilise(observations, &grids, treatment.range)).transpose()?;
        let (stabilised, range) =
            counts.as_ref().map_or((observations, treatment.range), |counts| (&counts.observations, counts.range));
        given.sigma = given.sigma.or(counts.as_ref().and_then(|counts| counts.sigma));

        // 2. Outliers become gaps, and the samples of a series are put in order of time.
        let mut outliers = self.find_outliers(stabilised, &grids, given.sigma, is_series);
        let mut inputs = solver_inputs(stabilised, &grids, &outliers);

        // 3. The noise and λ are found, and the problem is solved.
        let (solved, (symptoms, sentinel)) = parallel::join(
            || self.plan_and_solve(&inputs, given, range, progress),
            || {
                if is_series && self.diagnoses {
                    self.find_symptoms(observations, &inputs, given)
                } else {
                    Default::default()
                }
            },
        );
        let (plans, mut estimates, mut outcome) = solved?;
        for _ in 1..MAX_FITS {
            if !outliers.update(stabilised, &estimates) {
                break;
            }
            inputs = solver_inputs(stabilised, &grids, &outliers);
            estimates = plans[0].solve(&inputs, &|_| {})?;
            outcome.reports = estimates.iter().map(|estimate| estimate.report).collect();
        }

        // 4. Each estimate goes back to its samples' order and units.
        let strength = plans[0].strength;
        for (index, estimate) in estimates.into_iter().enumerate() {
            if !largest_magnitude(&estimate.values).is_finite() {
                return Err(Error::Overflow);
            }
            let knots = built_in.filter(|_| treatment.segments).map(|prior| {
                // Total variation is solved exactly, so its smallest jump counts.
                let scale = if prior.order() == 1 { 0.0 } else { f64::INFINITY };
                knots(prior, strength.lambda.unwrap_or(1.0), scale, &inputs[index], &estimate)
            });
            let mut fitted = Fitted::new(grids[index].at_samples(estimate.values), strength, estimate.report);
            (fitted.outliers, fitted.knots) = (outliers.of(index), knots.unwrap_or_default());
            if let Some(counts) = &counts {
                counts.invert(&mut fitted.denoised, &stabilised[index].with_gaps_at(fitted.outliers.iter().copied()));
            }
            if treatment.range != UNBOUNDED {
                // Blending tiles and inverting the transform may round past an end.
                fitted
                    .denoised
                    .iter_mut()
                    .for_each(|value| *value = value.clamp(treatment.range[0], treatment.range[1]));
            }
            outcome.signals.push(fitted);
        }

        // A sentinel that is still in the fit would explain every other symptom.
        let is_fitted = |code: f64| {
            let has_code = |(observation, fitted): (&Observation, &Fitted)| {
                observation
                    .known()
                    .any(|index| observation.values()[index] == code && fitted.outliers.binary_search(&index).is_err())
            };
            observations.iter().zip(&outcome.signals).any(has_code)
        };
        let symptoms = sentinel.filter(|&code| is_fitted(code)).map_or(symptoms, |code| vec![Symptom::Sentinel(code)]);
        outcome.signals.iter_mut().for_each(|fitted| fitted.symptoms.clone_from(&symptoms));
        Ok(outcome)
    }

    fn find_outliers(
        &self,
        observations: &[Observation],
        grids: &[TimeGrid],
        sigma: Option<f64>,
        is_series: bool,
    ) -> Outliers {
        if !self.treatment.outliers {
            return Outliers::none(observations.len());
        }
        if !is_series {
            return Outliers::hot_pixels(observations, grids, sigma);
        }
        let estimate_sigma = |ordered: &[Observation]| {
            let statistics = SeriesStatistics::of(ordered);
            if self.treatment.noise == Noise::Correlated { statistics.correlated() } else { statistics.white() }.sigma
        };
        let order = self.regulariser_or_default().prior().map(Prior::order);
        Outliers::in_series(observations, grids, order, |ordered| sigma.unwrap_or_else(|| estimate_sigma(ordered)))
    }

    /// The symptoms that the treatment does not allow for, and any sentinel among the values as they were given.
    fn find_symptoms(
        &self,
        given_series: &[Observation],
        inputs: &[Observation],
        given: Strength,
    ) -> (Vec<Symptom>, Option<f64>) {
        let (regulariser, treatment) = (self.regulariser_or_default(), self.treatment);
        let is_sought = |symptom| match symptom {
            Symptom::Spikes => !treatment.outliers,
            Symptom::CountingNoise => treatment.noise != Noise::Poisson,
            // These two matter only to a strength that is estimated.
            Symptom::Correlation => treatment.noise != Noise::Correlated && regulariser.chooses_lambda(given),
            _ => given.lambda.is_none() && given.sigma.is_none(),
        };
        let symptoms = if regulariser.edges().is_some() { Vec::new() } else { find_symptoms(inputs, is_sought) };
        (symptoms, find_sentinel(given_series.iter().flat_map(Observation::known_values)))
    }

    /// Makes one plan and solves. Colour images that the regulariser cannot take whole get a plan for each plane.
    fn plan_and_solve(
        &self,
        inputs: &[Observation],
        given: Strength,
        range: [f64; 2],
        progress: Progress<'_>,
    ) -> Result<(Vec<Plan>, Vec<Estimate>, Outcome)> {
        let (regulariser, shape) = (self.regulariser_or_default(), inputs[0].shape());
        let takes_colour = regulariser.is_for_colour() || regulariser.signal_length() == Some(shape.size());
        let is_split = shape.is_colour() && inputs[0].is_local() && !takes_colour;
        // Opponent colours are far less correlated, but a box constraint or a plane's own gaps do not carry over to them.
        let in_opponent_colours = is_split && range == UNBOUNDED && inputs.iter().all(planes_share_weights);
        let mut channels = vec![Cow::Borrowed(inputs)];
        if is_split {
            channels = vec![Cow::Owned(Vec::new()); 3];
            for image in inputs {
                channels
                    .iter_mut()
                    .zip(image.colour_planes(in_opponent_colours))
                    .for_each(|(all, plane)| all.to_mut().push(plane));
            }
        }

        ensure!(
            !channels.iter().any(|planes| is_split && planes.iter().any(Observation::is_blank)),
            "one of the colour planes is all gaps; take the other planes as grey images, or use a colour model"
        );

        let (mut plans, mut estimates, mut outcome) = (Vec::new(), Vec::<Estimate>::new(), Outcome::default());
        let progress = SplitProgress::new(channels.len(), progress);
        for mut channel in channels {
            // The search for λ looks at a bounded part, so it is less of the work on a large input.
            let values: usize = channel.iter().map(Observation::len).sum();
            let (progress, searching) = (progress.part(), 0.5 / (values as f64 / 1e5).max(1.0));
            let plan = Plan::new(self, given, &mut channel, range, &|done| progress(searching * done))?;
            let found = plan.solve(&channel, &|done| progress(searching + (1.0 - searching) * done))?;
            outcome.strengths.push(plan.strength);
            outcome.record(&plan, &found);
            if plans.is_empty() {
                estimates = found;
            } else {
                for (image, plane) in estimates.iter_mut().zip(found) {
                    image.values.extend(plane.values);
                    image.report = image.report.join(plane.report);
                }
            }
            plans.push(plan);
        }
        for (estimate, image) in estimates.iter_mut().zip(inputs).filter(|_| in_opponent_colours) {
            estimate.values =
                from_opponent_planes(Signals::trusted(shape, std::mem::take(&mut estimate.values)), &image.measured)
                    .into_values();
        }
        Ok((plans, estimates, outcome))
    }
}

/// The observations as the solvers take them: with gaps at their outliers, and pooled on their time grids.
fn solver_inputs<'a>(
    observations: &'a [Observation],
    grids: &[TimeGrid],
    outliers: &Outliers,
) -> Cow<'a, [Observation]> {
    let is_ready = |index: usize| observations[index].times.is_none() && outliers.of(index).is_empty();
    if (0..observations.len()).all(is_ready) {
        return observations.into();
    }
    parallel::map(0..observations.len(), |index| {
        grids[index].pool(observations[index].with_gaps_at(outliers.of(index)))
    })
    .into()
}

fn planes_share_weights(image: &Observation) -> bool {
    let area = image.len() / image.shape().planes;
    image.weights.as_ref().is_none_or(|weights| weights.chunks(area).all(|plane| weights.starts_with(plane)))
}
