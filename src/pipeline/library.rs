//! The entry points of the Rust library. Each turns its arguments into [`Options`] and observations, and runs the pipeline.

use super::segments::segments;
use super::{Diagnostic, Fitted, GivenMeasurement, Noise, Options, Outcome, Regulariser, Strength, Treatment};
use crate::error::{Error, Result, ensure, ensure_positive};
use crate::measurement::{Degradation, ensure_weights_fit};
use crate::noise::{remove_missing_codes, with_rounding_in_weights, without_repeats};
use crate::observation::Observation;
use crate::progress::Progress;
use crate::series::{Series, TimeGrid, unwrapped, with_bursts_widened, wrapping_like};
use crate::signals::{Shape, Signals};
use crate::solve::{Denoiser, Report, Solution};

/// The result of [`Regulariser::restore`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Restored {
    /// The estimates, at the gaps too. They lack the margins that an [open](crate::Boundary::Open) blur adds.
    pub signals: Signals,
    /// The report of each solve. One that was cut into tiles reports their total.
    pub reports: Vec<Report>,
    /// The strengths that were used: one for all signals, or one for each signal or plane that was taken by itself.
    pub strengths: Vec<Strength>,
    /// The indices of the measured values that were left out as [outliers](Treatment::outliers), in rising order.
    pub outliers: Vec<usize>,
}

impl Regulariser {
    fn options(&self, denoiser: Denoiser, strengths: &[Strength], treatment: Treatment) -> Options {
        Options { diagnoses: false, ..Options::new(self.clone(), denoiser, strengths.to_vec(), treatment) }
    }

    /// Denoises the signals, and returns the solution with the strength that was used. They share one noise model, which is
    /// [found from them](crate::Noise::Auto) unless λ or σ is set.
    ///
    /// # Errors
    /// As [`Denoiser::denoise`] and [`Problem::choose_lambda`](crate::Problem::choose_lambda), and if a model for series is
    /// given an image.
    pub fn denoise(&self, denoiser: Denoiser, noisy: &Signals, strength: Strength) -> Result<(Solution, Strength)> {
        self.denoise_in_groups(denoiser, noisy, &[strength]).map(|(solution, used)| (solution, used[0]))
    }

    /// As [`Self::denoise`], with a strength for each signal, which is solved and judged by itself.
    ///
    /// # Errors
    /// As [`Self::denoise`], and unless there are as many strengths as signals.
    pub fn denoise_each(
        &self,
        denoiser: Denoiser,
        noisy: &Signals,
        strengths: &[Strength],
    ) -> Result<(Solution, Vec<Strength>)> {
        let (given, count) = (strengths.len(), noisy.count());
        ensure!(given == count, "there are {given} values of lambda or sigma for {count} signals; give one each");
        self.denoise_in_groups(denoiser, noisy, strengths)
    }

    fn denoise_in_groups(
        &self,
        denoiser: Denoiser,
        noisy: &Signals,
        strengths: &[Strength],
    ) -> Result<(Solution, Vec<Strength>)> {
        // There is one strength for each group, so colour images are not taken plane by plane here.
        if noisy.shape().is_colour() && !self.is_automatic() {
            self.at_sigma(noisy.shape(), None)?.dictionary.bind(noisy.shape())?;
        }
        let options = Options { always_shares: true, ..self.options(denoiser, strengths, Treatment::new()) };
        let outcome = options.run(&Observation::each_of(noisy, None), &|_| {})?;
        // An automatic regulariser may take a colour image plane by plane, and the strength of its brightness stands for those.
        let firsts = outcome.signals.iter().step_by(noisy.count() / strengths.len());
        let used = firsts.map(|fitted| fitted.strength).collect();
        let reports = outcome.signals.iter().map(|fitted| fitted.report).collect();
        Ok((Solution { denoised: Signals::trusted(noisy.shape(), outcome.into_values()), reports }, used))
    }

    /// The strength that [`Self::denoise`] would use, without the denoising.
    ///
    /// # Errors
    /// As [`Self::denoise`].
    pub fn strength_for(&self, noisy: &Signals, strength: Strength) -> Result<Strength> {
        self.options(Denoiser::new(), &[strength], Treatment::new()).plan_only(&Observation::each_of(noisy, None))
    }

    /// Denoises series as they were measured. One that is all gaps stays so.
    ///
    /// Trend filters take divided differences of uneven times, in units of the median step. For a model, the absent
    /// ticks of a regular clock are gaps, and other times give only the order.
    ///
    /// ```
    /// use cosparse::{Denoiser, Prior, Regulariser, Series, Strength, Treatment};
    ///
    /// let line = Series::new(vec![7.0, 0.0, f64::NAN, 1.0, 2.0])?.times(vec![70.0, 0.0, 40.0, 10.0, 20.0])?;
    /// let (strength, treatment) = (Strength::new().lambda(100.0), Treatment::new().fill(true));
    /// let fitted = Regulariser::Prior(Prior::Trend2).fit(Denoiser::new(), &[line], strength, treatment)?;
    /// assert!((fitted[0].denoised[2] - 4.0).abs() < 1e-9);
    /// # Ok::<(), cosparse::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Self::denoise`]; [`Error::Unsupported`] for the segments of a model, and for times, outliers or correlation on a graph.
    pub fn fit(
        &self,
        denoiser: Denoiser,
        series: &[Series],
        strength: Strength,
        treatment: Treatment,
    ) -> Result<Vec<Fitted>> {
        let options = Options { diagnoses: true, ..self.options(denoiser, &[strength], treatment) };
        let mut series = series.to_vec();
        for one in series.iter_mut().filter(|_| treatment.missing_codes) {
            remove_missing_codes(&mut one.values, |_| true);
        }
        Ok(options.run_series(&series, &|_| {})?.signals)
    }

    /// Restores signals from measurements of them.
    ///
    /// The measurement may be your own: see [`Degradation::new`]. σ is that of the measured values, and is estimated unless
    /// it is set. λ is chosen unless it is set, except for a [`Self::Dictionary`]. Volumes and complex signals take total
    /// variation. A colour image goes to a colour model whole, and to anything else plane by plane.
    ///
    /// Under a measurement the duality gap lies far above the true excess. So the default tolerance is 1e-6 only on a
    /// series of up to 4,096 samples, and 1e-5 on an image with that many atoms; on larger ones it is up to 0.1.
    ///
    /// ```
    /// use cosparse::{Blur, Boundary, Degradation, Denoiser, Matrix, Prior, Regulariser, Signals, Strength, Treatment};
    ///
    /// let blur = Degradation::blur(Blur::new(Matrix::from_element(1, 3, 1.0 / 3.0), Boundary::Open)?);
    /// let blurred = Signals::series(vec![0.0, 0.0, 0.0, 1.0, 2.0, 3.0, 3.0, 3.0])?;
    /// let (tv, strength) = (Regulariser::Prior(Prior::Tv), Strength::new().sigma(0.01));
    /// let sharp = tv.restore(Denoiser::new(), &blur, &blurred, strength, Treatment::new())?.signals;
    /// assert!(sharp.values()[3] < 0.05 && sharp.values()[4] > 2.95);
    /// # Ok::<(), cosparse::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Problem::solve`](crate::Problem::solve); [`Error::Unsupported`] for a treatment that does not go with the
    /// degradation or the prior; [`Error::Unconverged`] if a solve that the choice of λ needs does not converge.
    pub fn restore(
        &self,
        denoiser: Denoiser,
        degradation: &Degradation,
        measured: &Signals,
        strength: Strength,
        treatment: Treatment,
    ) -> Result<Restored> {
        if treatment.segments {
            return Err(Error::Unsupported("segments are listed only in denoising a series; leave them out".into()));
        }
        let [low, high] = treatment.range;
        let treatment = treatment.range(low.max(degradation.range[0]), high.min(degradation.range[1]));
        let measurement = GivenMeasurement::through(degradation.inner.clone());
        let options = Options { measurement, ..self.options(denoiser, &[strength], treatment) };

        let weights = degradation.weights.as_ref();
        weights.map_or(Ok(()), |weights| ensure_weights_fit(weights, measured))?;
        let weights = weights.map(|weights| weights.values().repeat(measured.count() / weights.count()));
        let observations = options.observations(measured.shape(), measured.values().to_vec(), weights)?;
        let mut outcome = options.run(&observations, &|_| {})?;

        // The slices of a volume go back to being the signals that they were given as.
        let shape = if treatment.volume { measured.shape() } else { observations[0].result_shape()? };
        let outliers = outcome.outliers(observations[0].len());
        let (reports, strengths) = (std::mem::take(&mut outcome.reports), std::mem::take(&mut outcome.strengths));
        let signals = Signals::new(shape, outcome.into_values()).map_err(|_| Error::Overflow)?;
        Ok(Restored { signals, reports, strengths, outliers })
    }
}

impl Options {
    /// The observations of measurements of this shape that lie one after another, with a weight for each value or none. Under
    /// [`Treatment::volume`], they are the slices of one observation.
    pub(crate) fn observations(
        &self,
        mut shape: Shape,
        values: Vec<f64>,
        weights: Option<Vec<f64>>,
    ) -> Result<Vec<Observation>> {
        if self.treatment.volume && shape.height > 1 {
            shape.depth *= values.len() / shape.size();
        }
        let direct = if values.len() == shape.size() {
            vec![Observation::new(shape, values, weights)]
        } else {
            let weights = weights.map(|weights| Signals::trusted(shape, weights));
            Observation::each_of(&Signals::trusted(shape, values), weights.as_ref())
        };
        direct.into_iter().map(|observation| observation.through(&self.measurement.operator)).collect()
    }

    /// Runs the pipeline on series, and lists any segments.
    pub(crate) fn run_series(&self, series: &[Series], progress: Progress<'_>) -> Result<Outcome> {
        ensure!(
            !self.regulariser.is_for_images(),
            "the model is for images, but this is a series; use one learned on series"
        );
        ensure_positive("the period", self.treatment.period.unwrap_or(1.0))?;
        let (observations, logging): (Vec<Observation>, Vec<Logging>) =
            series.iter().map(|series| self.observation_of(series)).collect::<Result<_>>()?;
        let mut outcome = self.run(&observations, progress)?;
        if let Some(Diagnostic::Found(findings)) = outcome.diagnostics.first_mut() {
            findings.needs_automatic_noise |= logging.iter().any(|logging| logging.is_allowed_for);
        }
        let repeats = logging.iter().filter_map(|logging| logging.repeats).max();
        outcome.diagnostics.extend(repeats.map(|repeats| Diagnostic::RepeatsCountOnce { repeats }));

        for ((fitted, series), observation) in outcome.signals.iter_mut().zip(series).zip(&observations) {
            if let Some(prior) = fitted.prior.filter(|_| self.treatment.segments) {
                fitted.segments =
                    segments(prior, &fitted.knots, series, &TimeGrid::of(observation, false), &fitted.denoised);
            }
            if let Some(period) = self.treatment.period {
                let wrap = wrapping_like(&series.values, period);
                let levels = fitted.segments.iter_mut().map(|segment| &mut segment.level);
                fitted.denoised.iter_mut().chain(levels).for_each(|angle| *angle = wrap(*angle));
            }
            if !self.fills_gaps() {
                let gaps = fitted.denoised.iter_mut().zip(&series.values).filter(|(_, value)| value.is_nan());
                gaps.for_each(|(fit, _)| *fit = f64::NAN);
            }
        }
        Ok(outcome)
    }

    /// A series as the pipeline takes it, and what was found of the way that it was logged.
    ///
    /// Angles are unwrapped. Under automatic noise, the weights and times also allow for the way that the series was logged.
    fn observation_of(&self, series: &Series) -> Result<(Observation, Logging)> {
        let mut observation = series.observation().through(&self.measurement.operator)?;
        if let Some(period) = self.treatment.period {
            observation = unwrapped(&observation, period);
        }
        let is_automatic = self.noise_kind(self.strengths[0]) == Noise::Auto;
        if !is_automatic || !observation.is_direct() || self.regulariser.signal_length().is_some() {
            return Ok((observation, Logging::default()));
        }
        let mut logging = Logging::default();
        if let Some(reweighted) = with_rounding_in_weights(&observation) {
            (observation, logging.is_allowed_for) = (reweighted, true);
        }
        if let Some((pooled, repeats)) = without_repeats(&observation) {
            (observation, logging) = (pooled, Logging { repeats: Some(repeats), is_allowed_for: true });
        }
        if let Some(widened) = with_bursts_widened(&observation).filter(|_| self.regulariser.dictionary().is_none()) {
            (observation, logging.is_allowed_for) = (widened, true);
        }
        Ok((observation, logging))
    }
}

/// What was found of the way that a series was logged.
#[derive(Default)]
struct Logging {
    /// How often a logger wrote each reading, if it did so more than once.
    repeats: Option<usize>,
    /// Whether the weights or the times were changed.
    is_allowed_for: bool,
}
