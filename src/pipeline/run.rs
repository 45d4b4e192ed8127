//! The stages of the pipeline, from observations to an outcome.

use std::borrow::Cow;

use super::choose::Decision;
use super::{Fitted, Noise, Options, Outcome, Plan, Strength, Treatment};
use crate::error::{Error, Result, ensure};
use crate::measurement::UNBOUNDED;
use crate::noise::{
    NoiseModel, NoiseSearch, Outliers, ShotNoise, Sought, Stabilised, Symptom, find_sentinel, find_symptoms,
};
use crate::observation::Observation;
use crate::operator::Prior;
use crate::parallel;
use crate::progress::{Progress, SplitProgress};
use crate::select::{clear_knots, knots};
use crate::series::TimeGrid;
use crate::signals::{Signals, from_opponent_planes, largest_magnitude};
use crate::solve::{Estimate, Report};

/// The most fits of a series, between which its outliers are judged again.
const MAX_FITS: usize = 3;

/// How a large colour image can be denoised without being held whole in `f64`.
pub(crate) enum InParts {
    /// It has been, a strip at a time.
    Strips(Outcome),
    /// Each opponent colour can be, with these options.
    Planes(Box<Options>),
    /// It cannot, since it must be stabilised or has spikes.
    No,
}

/// The estimates of some observations, with the plan for them or for their last colour plane.
struct Solved {
    plan: Plan,
    estimates: Vec<Estimate>,
    outcome: Outcome,
}

impl Options {
    /// Estimates the signal of each observation, at its gaps too.
    pub(crate) fn run(&self, observations: &[Observation], progress: Progress<'_>) -> Result<Outcome> {
        self.validate(observations)?;
        let (count, strengths) = (observations.len(), self.strengths.len());
        let group_size =
            if self.treatment.separately { 1 } else { self.group_size.unwrap_or(count / strengths.max(1)) }.max(1);
        let given =
            |index: usize, group: &[Observation]| self.given_strength(index * group_size * strengths / count, group);
        let mut outcome = self.run_groups(observations, group_size, &given, progress)?;
        if self.diagnoses {
            outcome.diagnostics = self.diagnose(observations, &outcome)?;
        }
        Ok(outcome)
    }

    /// Runs each group of consecutive observations at the strength that is `given` for its index. A group whose members clearly
    /// differ in their noise is divided further.
    pub(super) fn run_groups(
        &self,
        observations: &[Observation],
        group_size: usize,
        given: &(dyn Fn(usize, &[Observation]) -> Strength + Sync),
        progress: Progress<'_>,
    ) -> Result<Outcome> {
        let groups = observations.chunks(group_size);
        let progress = SplitProgress::new(groups.len(), progress);
        let run_group = |(index, group): (usize, &[Observation])| {
            let given = given(index, group);
            if self.are_composites(given, group) {
                return self.run_composites(group, given, &progress.part());
            }
            if !self.differ_in_noise(given, group) {
                return self.run_group(group, given, &progress.part());
            }
            let separately = Self { treatment: Treatment { separately: true, ..self.treatment }, ..self.clone() };
            let outcome = separately.run_groups(group, 1, &|_, _| given, &progress.part())?;
            Ok(Outcome { differ_in_noise: true, ..outcome })
        };
        let mut outcome = Outcome::default();
        parallel::try_map(groups.enumerate(), run_group)?.into_iter().for_each(|group| outcome.append(group));
        Ok(outcome)
    }

    /// Decides on `excerpts` of a complete colour image how to denoise it. If that is in strips, `for_each_strip` is given the
    /// function that denoises one.
    pub(crate) fn run_in_parts(
        &self,
        excerpts: &[Observation],
        for_each_strip: impl FnOnce(&mut dyn FnMut(Signals) -> Result<Signals>) -> Result<()>,
    ) -> Result<InParts> {
        self.validate(excerpts)?;
        let (given, grids) = (self.strengths[0], TimeGrid::even_for_each(excerpts));
        let search = self.noise_search(given, excerpts);
        let Stabilised { spikes, shot, .. } = search.stabilise(excerpts, &grids);
        if shot.is_some() || !spikes.is_empty() {
            return Ok(InParts::No);
        }
        let Decision::Whole(chosen, strength) = self.decide(excerpts, search, given)? else {
            return Ok(InParts::Planes(Box::new(Self { skips_gain_and_spikes: true, ..self.clone() })));
        };
        let regulariser = self.regulariser.resolved(chosen);
        let plan = Plan::new(self, &regulariser, strength, &mut excerpts.into(), UNBOUNDED, &|_| {})?;
        let mut outcome =
            Outcome { strengths: vec![plan.strength], chosen: Vec::from_iter(chosen), ..Outcome::default() };
        for_each_strip(&mut |strip| {
            let shape = strip.shape();
            let mut estimates = plan.solve(&[Observation::new(shape, strip.into_values(), None)], &|_| {})?;
            outcome.record(&plan, &estimates);
            Ok(Signals::trusted(shape, estimates.remove(0).values))
        })?;
        outcome.diagnostics = self.diagnose(excerpts, &outcome)?;
        Ok(InParts::Strips(outcome))
    }

    /// The strength that denoising complete signals together would use.
    pub(crate) fn plan_only(&self, observations: &[Observation]) -> Result<Strength> {
        self.validate(observations)?;
        let (given, grids) = (self.strengths[0], TimeGrid::even_for_each(observations));
        let search = self.noise_search(given, observations);
        let Stabilised { observations: stabilised, spikes, shot } = search.stabilise(observations, &grids);
        let known = shot.map_or(given, |(model, left)| given.of_stabilised(model, left, &observations[0]));
        let mut inputs = spikes.left_out_of(&stabilised, &grids);
        let Decision::Whole(chosen, strength) = self.decide(&inputs, search, known)? else {
            return Err(Error::Unsupported(
                "each colour plane has a strength of its own here; give the planes as grey images".into(),
            ));
        };
        let used =
            Plan::new(self, &self.regulariser.resolved(chosen), strength, &mut inputs, UNBOUNDED, &|_| {})?.strength;
        Ok(shot.map_or(used, |(model, _)| used.with_shot_noise(model)))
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

    fn run_stages(&self, observations: &[Observation], given: Strength, progress: Progress<'_>) -> Result<Outcome> {
        let is_series = self.denoises_series(observations);
        // Only the built-in priors follow uneven times.
        let follows_times = is_series && self.regulariser.dictionary().is_none();
        let grids = Vec::from_iter(observations.iter().map(|observation| TimeGrid::of(observation, !follows_times)));

        // 1. Noise that grows with the level is given one level.
        let search = self.noise_search(given, observations);
        let Stabilised { observations: stabilised, spikes, shot } = search.stabilise(observations, &grids);
        let (mut known, mut range) = (given, self.treatment.range);
        if let Some((model, left)) = shot {
            known = given.of_stabilised(model, left, &observations[0]);
            range = model.stabilised_range(range, observations)?;
        }

        // 2. Outliers become gaps, and the samples of a series are put in order of time.
        let mut outliers =
            if self.treatment.outliers { self.find_outliers(&stabilised, &grids, search, known.sigma) } else { spikes };
        let mut inputs = outliers.left_out_of(&stabilised, &grids);

        // 3. The level of the noise, the prior and λ are found, and the problem is solved.
        let (solved, symptoms) = parallel::join(
            || self.plan_and_solve(&inputs, search, known, range, progress),
            || {
                if is_series && self.diagnoses {
                    self.find_symptoms(observations, &grids, search, given)
                } else {
                    Vec::new()
                }
            },
        );
        let Solved { plan, mut estimates, mut outcome } = solved?;
        for _ in 1..MAX_FITS {
            if !outliers.update(&stabilised, &estimates) {
                break;
            }
            inputs = outliers.left_out_of(&stabilised, &grids);
            estimates = plan.solve(&inputs, &|_| {})?;
            outcome.reports = estimates.iter().map(|estimate| estimate.report).collect();
        }

        // 4. Each estimate goes back to its samples' order and units.
        let shot = shot.map(|(model, _)| model);
        outcome.strengths.iter_mut().for_each(|used| *used = shot.map_or(*used, |model| used.with_shot_noise(model)));
        let prior = self.regulariser.resolved(outcome.chosen.first().copied()).prior();
        for (index, estimate) in estimates.into_iter().enumerate() {
            if !largest_magnitude(&estimate.values).is_finite() {
                return Err(Error::Overflow);
            }
            let knots = prior.filter(|_| self.treatment.segments);
            let knots = knots.map(|prior| self.knots(prior, plan.strength, &inputs[index], &estimate));
            let mut fitted =
                Fitted::new(grids[index].at_samples(estimate.values), outcome.strengths[0], estimate.report);
            (fitted.prior, fitted.knots, fitted.outliers) = (prior, knots.unwrap_or_default(), outliers.of(index));
            fitted.symptoms.clone_from(&symptoms);
            self.finish(&mut fitted, &observations[index], shot, outliers.are_replaced);
            outcome.signals.push(fitted);
        }
        if is_series && self.diagnoses && self.treatment.missing_codes {
            note_sentinel(observations, &mut outcome.signals);
        }
        Ok(outcome)
    }

    /// The knots of a prior's fit: all of them if the user named the prior, and otherwise only the clear ones.
    fn knots(&self, prior: Prior, used: Strength, series: &Observation, estimate: &Estimate) -> Vec<usize> {
        // Total variation is solved exactly, so its smallest jump counts. A trend's bends count only beside its largest.
        let scale = if prior.order() == 1 { 0.0 } else { f64::INFINITY };
        let all = knots(prior, used.lambda.unwrap_or(1.0), scale, series, estimate);
        if !self.regulariser.is_automatic() {
            return all;
        }
        clear_knots(&all, prior.order(), series, used.noise_model().unwrap_or(NoiseModel::white(0.0)))
    }

    /// Undoes any transform, puts back the spikes that may be true peaks, and holds the range.
    fn finish(&self, fitted: &mut Fitted, measured: &Observation, shot: Option<ShotNoise>, replaces_outliers: bool) {
        if let Some(model) = shot.filter(|_| measured.is_direct()) {
            model.invert(&mut fitted.denoised, &measured.with_gaps_at(fitted.outliers.iter().copied()));
        }
        if !replaces_outliers && !fitted.outliers.is_empty() {
            let peaks = std::mem::take(&mut fitted.outliers);
            // No blur lets a peak of one sample through.
            peaks
                .into_iter()
                .filter(|_| measured.is_direct())
                .for_each(|peak| fitted.denoised[peak] = measured.values()[peak]);
            fitted.symptoms.extend(measured.is_direct().then_some(Symptom::Spikes));
        }
        let range @ [low, high] = self.treatment.range;
        if range != UNBOUNDED {
            // Blending tiles and inverting the transform may go past an end.
            fitted.denoised.iter_mut().for_each(|value| *value = value.clamp(low, high));
        }
    }

    fn find_outliers(
        &self,
        observations: &[Observation],
        grids: &[TimeGrid],
        search: NoiseSearch,
        sigma: Option<f64>,
    ) -> Outliers {
        if !self.denoises_series(observations) {
            return Outliers::hot_pixels(observations, grids, sigma);
        }
        // A walk has less noise than its differences show, but a sample must still stand out from those.
        let estimate_sigma =
            |ordered: &[Observation]| [search, NoiseSearch::WHITE].map(|search| search.level(ordered).noise.sigma);
        let order = self.regulariser.prior().map(Prior::order);
        Outliers::in_series(observations, grids, order, |ordered| {
            sigma.unwrap_or_else(|| estimate_sigma(ordered).into_iter().fold(0.0, f64::max))
        })
    }

    /// What the automatic search would have found, where the user has asked for another kind of noise or it was not made.
    fn find_symptoms(
        &self,
        series: &[Observation],
        grids: &[TimeGrid],
        search: NoiseSearch,
        given: Strength,
    ) -> Vec<Symptom> {
        if (self.noise_kind(given) == Noise::Auto && self.compares_neighbours(series))
            || self.regulariser.edges().is_some()
        {
            return Vec::new();
        }
        let is_sought = |symptom| match symptom {
            Symptom::Spikes => !self.treatment.outliers,
            Symptom::CountingNoise => search.shot == Sought::No,
            // These two matter only to a strength that is estimated.
            Symptom::Correlation => {
                search.correlation == Sought::No
                    && given.lambda.is_none()
                    && self.regulariser.dictionary().is_none_or(|_| given.chooses_lambda)
            }
            _ => given.lambda.is_none() && given.sigma.is_none() && search.shot == Sought::No,
        };
        find_symptoms(series, grids, is_sought)
    }

    /// Makes one plan and solves, or one for each plane of colour images.
    fn plan_and_solve(
        &self,
        inputs: &[Observation],
        search: NoiseSearch,
        given: Strength,
        range: [f64; 2],
        progress: Progress<'_>,
    ) -> Result<Solved> {
        let Decision::Whole(chosen, strength) = self.decide(inputs, search, given)? else {
            return self.solve_by_plane(inputs, search, given, range, progress);
        };
        // The search for λ looks at a bounded part, so it is less of the work on a large input.
        let values: usize = inputs.iter().map(Observation::len).sum();
        let (searching, mut inputs) = (0.5 / (values as f64 / 1e5).max(1.0), Cow::Borrowed(inputs));
        let plan = Plan::new(self, &self.regulariser.resolved(chosen), strength, &mut inputs, range, &|done| {
            progress(searching * done)
        })?;
        let estimates = plan.solve(&inputs, &|done| progress(searching + (1.0 - searching) * done))?;
        let mut outcome =
            Outcome { strengths: vec![plan.strength], chosen: Vec::from_iter(chosen), ..Outcome::default() };
        outcome.record(&plan, &estimates);
        Ok(Solved { plan, estimates, outcome })
    }

    fn solve_by_plane(
        &self,
        images: &[Observation],
        search: NoiseSearch,
        given: Strength,
        range: [f64; 2],
        progress: Progress<'_>,
    ) -> Result<Solved> {
        // Opponent colours are far less correlated, but a box constraint or a plane's own gaps do not carry over to them.
        let in_opponent_colours = range == UNBOUNDED && images.iter().all(planes_share_weights);
        let mut channels = [Vec::new(), Vec::new(), Vec::new()];
        for image in images {
            channels.iter_mut().zip(image.colour_planes(in_opponent_colours)).for_each(|(all, plane)| all.push(plane));
        }
        ensure!(
            !channels.iter().flatten().any(Observation::is_blank),
            "one of the colour planes is all gaps; take the other planes as grey images, or use a colour model"
        );

        let progress = SplitProgress::new(channels.len(), progress);
        let solve = |planes: Vec<Observation>| self.plan_and_solve(&planes, search, given, range, &progress.part());
        let [first, others @ ..] = channels;
        let mut solved = solve(first)?;
        for planes in others {
            let Solved { plan, estimates, outcome } = solve(planes)?;
            for (image, plane) in solved.estimates.iter_mut().zip(estimates) {
                image.values.extend(plane.values);
                image.report = image.report.join(plane.report);
            }
            solved.outcome.append(outcome);
            solved.plan = plan;
        }
        for (estimate, image) in solved.estimates.iter_mut().zip(images).filter(|_| in_opponent_colours) {
            let planes = Signals::trusted(image.shape(), std::mem::take(&mut estimate.values));
            estimate.values = from_opponent_planes(planes, &image.measured).into_values();
        }
        Ok(solved)
    }
}

/// Makes a sentinel that is still in the result the only symptom, since it would explain every other.
fn note_sentinel(series: &[Observation], fits: &mut [Fitted]) {
    let is_kept = |code: f64| {
        let has_code = |(series, fitted): (&Observation, &Fitted)| {
            series.known().any(|index| series.values()[index] == code && fitted.outliers.binary_search(&index).is_err())
        };
        series.iter().zip(fits.iter()).any(has_code)
    };
    if let Some(code) = find_sentinel(series.iter().flat_map(Observation::known_values)).filter(|&code| is_kept(code)) {
        fits.iter_mut().for_each(|fitted| fitted.symptoms = vec![Symptom::Sentinel(code)]);
    }
}

fn planes_share_weights(image: &Observation) -> bool {
    let area = image.len() / image.shape().planes;
    image.weights.as_ref().is_none_or(|weights| weights.chunks(area).all(|plane| weights.starts_with(plane)))
}
