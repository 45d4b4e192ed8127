//! A denoising or a restoration as a user asks for it, with an account of what was done.

use super::denoising::{denoise, progress_of, summary, warn_of_hot_pixels, warn_of_idle_counts};
use super::kernel::{blur, boundary_for};
use super::misgivings::{hidden_share, remark_on_mask, warn_of_unlikely_readings};
use super::{Gravity, Noise, Regulariser, Restored, Strength, Treatment, Voice, Watcher};
use crate::error::{Result, ensure};
use crate::io::grouped;
use crate::measurement::{FourierMask, Measurement, SensingMatrix, UNBOUNDED};
use crate::memory::ensure_memory;
use crate::operator::{Boundary, Dictionary};
use crate::restore::Degradation;
use crate::signals::{Matrix, Shape, Signals, ensure_usable};
use crate::solve::{Denoiser, Report, Status};

/// The memory that denoising an image takes beyond its file's samples: the peak resident size on 24 megapixels, rounded
/// down.
pub(super) const BYTES_A_PIXEL: usize = 16;

pub struct Job {
    /// Without one, images get the built-in model that suits them.
    pub regulariser: Option<Regulariser>,
    pub denoiser: Denoiser,
    /// One for all the signals, or one for each.
    pub strengths: Vec<Strength>,
    pub treatment: Treatment,
    pub(super) degradation: Degradation,
    /// Not zero where a value is known.
    pub(super) mask: Option<Signals>,
}

/// The results, with NaN at any gaps that stay, and the places of the outliers among the measured values.
pub struct Treated {
    pub signals: Signals,
    pub outliers: Vec<usize>,
}

/// Signals that may have NaN, for a job alone.
pub fn measured_signals(shape: Shape, values: Vec<f64>) -> Result<Signals> {
    Signals::new(shape, values.iter().map(|&value| if value.is_nan() { 0.0 } else { value }).collect())?;
    Ok(Signals::trusted(shape, values))
}

impl Job {
    pub fn new(
        regulariser: Option<Regulariser>,
        denoiser: Denoiser,
        strengths: Vec<Strength>,
        treatment: Treatment,
    ) -> Self {
        Self { regulariser, denoiser, strengths, treatment, degradation: Degradation::none(), mask: None }
    }

    pub fn set_mask(&mut self, mask: Signals, voice: Voice<'_>) -> Result<()> {
        ensure!(hidden_share(&mask) < 1.0, "the mask is all zeros; make it non-zero where a value is known");
        remark_on_mask(&mask, voice);
        self.mask = Some(mask);
        Ok(())
    }

    pub fn set_kernel(
        &mut self,
        kernel: Matrix,
        boundary: Option<Boundary>,
        is_image: bool,
        voice: Voice<'_>,
    ) -> Result<()> {
        let has_length =
            self.regulariser.as_ref().and_then(Regulariser::own_dictionary).and_then(Dictionary::length).is_some();
        ensure!(
            !has_length || boundary != Some(Boundary::Open),
            "a dense or graph dictionary has no samples beyond the ends; take the boundary mirror or wrap"
        );
        self.degradation = blur(kernel, boundary_for(boundary, has_length, voice), is_image, voice)?;
        Ok(())
    }

    pub fn set_fourier_mask(&mut self, mask: &Signals) -> Result<()> {
        self.regulariser_or_built_in().ensure_solves_whole(mask.shape())?;
        self.degradation = Degradation::fourier(FourierMask::new(mask)?);
        Ok(())
    }

    /// Without a shape, the signals are series, or square images where the job is for images.
    pub fn set_matrix(
        &mut self,
        matrix: Matrix,
        shape: Option<[usize; 2]>,
        is_image: bool,
        voice: Voice<'_>,
    ) -> Result<()> {
        let (columns, side) = (matrix.ncols(), matrix.ncols().isqrt());
        ensure!(
            shape.is_some() || !is_image || side * side == columns,
            "the matrix has {columns} columns, which make no square image; give {}",
            voice.option("shape")
        );
        let [height, width] = shape.unwrap_or(if is_image { [side, side] } else { [1, columns] });
        self.degradation = Degradation::matrix(SensingMatrix::new(matrix, Shape::image(height, width))?);
        Ok(())
    }

    pub(super) fn without_mask(&self) -> Self {
        let Self { regulariser, denoiser, strengths, treatment, degradation, .. } = self;
        Self {
            degradation: degradation.clone(),
            ..Self::new(regulariser.clone(), *denoiser, strengths.clone(), *treatment)
        }
    }

    /// Once the measurement is set.
    pub fn warn_of_another_purpose(&self, voice: Voice<'_>) {
        let Some(model) = self.regulariser.as_ref().and_then(Regulariser::specialist) else { return };
        let Some(learned) = model.settings.measurement.filter(|_| self.strengths[0].lambda.is_none()) else { return };
        let missing = self.mask.as_ref().map_or(0.0, hidden_share);
        let misses_as_much = (missing - model.settings.mask_fraction.unwrap_or(0.0)).abs() < 0.2;
        let (given, flag) = (self.degradation.fingerprint(), voice.option(learned.kind.name()));
        match (self.restores(), learned.is_like(given) && misses_as_much) {
            (false, _) if self.strengths[0].chooses_lambda => {}
            (false, _) => voice.warn(format!(
                "the model was learned for restoring with {flag}, and is too weak to denoise; give {}",
                voice.setting("lambda", "auto")
            )),
            (true, false) => voice.note(format!(
                "the model was learned for another measurement, given as {flag}, and may do less well on this one"
            )),
            (true, true) => {}
        }
    }

    /// Whether it is more than a denoising, and so fills every gap.
    pub(super) fn restores(&self) -> bool {
        self.mask.is_some() || !self.degradation.is_identity()
    }

    /// Whether images without gaps need nothing but the denoiser.
    pub(super) fn is_plain(&self) -> bool {
        let Treatment { noise, outliers, segments, volume, range, .. } = self.treatment;
        !(self.restores() || outliers || segments || volume) && noise == Noise::White && range == UNBOUNDED
    }

    /// For images, and for the measurements of a Fourier mask or a matrix. NaN is a gap.
    pub fn treat(&self, measured: &Signals, voice: Voice<'_>, watcher: Watcher<'_>) -> Result<Treated> {
        self.treat_with(&self.regulariser_or_built_in(), measured, voice, watcher)
    }

    fn regulariser_or_built_in(&self) -> Regulariser {
        self.regulariser.clone().unwrap_or_else(|| Regulariser::built_in(self.strengths[0].penalty))
    }

    pub(super) fn treat_with(
        &self,
        regulariser: &Regulariser,
        measured: &Signals,
        voice: Voice<'_>,
        watcher: Watcher<'_>,
    ) -> Result<Treated> {
        ensure_memory(BYTES_A_PIXEL * measured.values().len(), "denoise these images")?;
        if self.is_plain() && !measured.values().iter().any(|value| value.is_nan()) {
            let each = (self.treatment.separately && self.strengths.len() == 1)
                .then(|| vec![self.strengths[0]; measured.count()]);
            let strengths = each.as_ref().filter(|_| !regulariser.is_for_colour()).unwrap_or(&self.strengths);
            return Ok(Treated {
                signals: denoise(regulariser, self.denoiser, measured, strengths, voice)?,
                outliers: Vec::new(),
            });
        }
        ensure!(
            self.strengths.len() == 1,
            "here the signals share one lambda and one sigma; give single numbers, or one signal at a time"
        );
        let mut readings = self.masked(measured)?;
        if regulariser.is_for_colour() && !readings.shape().is_colour() && self.degradation.is_local() {
            readings = readings.into_colour()?;
        }
        let (shape, is_blank) = (readings.shape(), |signal: &[f64]| signal.iter().all(|value| value.is_nan()));
        let heeded =
            Vec::from_iter((0..readings.count()).filter(|&at| {
                !is_blank(readings.signal(at)) || (self.treatment.volume && !is_blank(readings.values()))
            }));
        if heeded.len() < readings.count() {
            ensure!(self.degradation.is_local(), "a row of measurements is all gaps; take it out");
            voice.warn("an image or a signal is all gaps, and is left as it is".into());
        }
        if heeded.is_empty() {
            return Ok(Treated { signals: readings, outliers: Vec::new() });
        }
        let some = readings.select(&heeded);
        let gaps = some.values().iter().filter(|value| value.is_nan()).count();
        let mut degradation = self.degradation.clone();
        degradation.weights = (gaps > 0).then(|| some.map(|value| f64::from(!value.is_nan())));
        let values = some.map(|value| if value.is_nan() { 0.0 } else { value });
        warn_of_unlikely_readings(&self.degradation, &some, self.mask.is_some(), self.treatment.range, voice);
        let restored = regulariser.restore_watched(
            self.denoiser,
            (&degradation, &values),
            self.strengths[0],
            self.treatment,
            watcher,
        )?;
        self.account_for_restoring(regulariser, &restored, gaps, voice);
        if self.degradation.is_local() && !self.treatment.outliers && self.treatment.noise == Noise::White {
            warn_of_hot_pixels(&some, &restored.strengths, voice);
        }

        let Restored { signals, outliers, .. } = restored;
        let outliers =
            outliers.into_iter().map(|at| heeded[at / shape.size()] * shape.size() + at % shape.size()).collect();
        if !self.degradation.is_local() {
            return Ok(Treated { signals, outliers });
        }
        let (fills, mut values) = (self.treatment.fill || self.restores(), readings.into_values());
        for (signal, estimates) in heeded.into_iter().zip(signals.iter()) {
            let pairs = values[signal * shape.size()..].iter_mut().zip(estimates);
            pairs.filter(|(given, _)| fills || !given.is_nan()).for_each(|(given, estimate)| *given = *estimate);
        }
        Ok(Treated { signals: Signals::trusted(shape, values), outliers })
    }

    /// With NaN where the mask is zero. It may have one plane for all, or one for each.
    pub(super) fn masked(&self, measured: &Signals) -> Result<Signals> {
        let Some(mask) = &self.mask else { return Ok(measured.clone()) };
        let [own, wanted] = [mask, measured].map(|signals| Shape { planes: 1, ..signals.shape() });
        let planes = [mask, measured].map(|signals| signals.slices().count());
        ensure!(own == wanted, "the mask has {own}, but the data {wanted}; make them equal");
        ensure!(
            [1, planes[1]].contains(&planes[0]),
            "the mask has {} planes, but the data {}; give one, or one for each",
            planes[0],
            planes[1]
        );
        ensure_usable("the mask's value", mask.values())?;
        let pairs = measured.values().iter().zip(mask.values().iter().cycle());
        Ok(Signals::trusted(
            measured.shape(),
            pairs.map(|(&value, &known)| if known != 0.0 { value } else { f64::NAN }).collect(),
        ))
    }

    pub(super) fn account_for_restoring(
        &self,
        regulariser: &Regulariser,
        restored: &Restored,
        gaps: usize,
        voice: Voice<'_>,
    ) {
        let (given, report) = (self.strengths[0], restored.reports.iter().copied().fold(Report::EXACT, Report::join));
        let scale = match (self.treatment.noise, self.degradation.is_identity()) {
            (Noise::Poisson, true) => "after Anscombe's transform, ",
            (Noise::Poisson, false) => "with each count weighted by its inverse mean, ",
            _ => "",
        };
        let shown = |used: &Strength| match regulariser {
            Regulariser::Dictionary(_) if !regulariser.chooses_lambda(given) => {
                Strength { lambda: given.lambda, ..*used }
            }
            _ => *used,
        };
        let strengths = summary(given, &Vec::from_iter(restored.strengths.iter().map(shown)), ["chosen"; 2]);
        (voice.say)(Gravity::Summary, format!("{scale}{strengths}{}", progress_of(report, restored.rounds)));
        if gaps > 0 && self.mask.is_none() {
            let fate = if self.treatment.fill || self.restores() {
                "filled".into()
            } else {
                format!("left as they are; to fill them, give {}", voice.switch("fill"))
            };
            voice.note(format!("{} gaps are {fate}", grouped(gaps)));
        }
        if self.treatment.outliers {
            voice.note(format!("{} outliers are left out of the fit, and replaced", grouped(restored.outliers.len())));
        }
        if matches!(regulariser, Regulariser::Prior(_) | Regulariser::Dictionary(_))
            && given.sigma.is_some()
            && given.lambda.is_some()
            && restored.rounds.is_none()
            && !self.treatment.outliers
        {
            voice.warn(format!("{} has no effect where {} is given", voice.option("sigma"), voice.option("lambda")));
        }
        if given.sigma.is_none() && !self.restores() && restored.strengths.iter().any(|used| used.sigma == Some(0.0)) {
            voice.warn(format!("no noise was found; if there is some, give {}", voice.option("sigma")));
        }
        warn_of_idle_counts(self.denoiser, report, given.rounds.is_some() && restored.rounds.is_none(), voice);
        let [tolerance, limit] = ["tolerance", "max-iterations"].map(|flag| voice.option(flag));
        voice.warn_of_shortfalls(&restored.reports, |worst| match worst.status {
            Status::Stalled => format!("Take out any extreme values, or raise {tolerance}."),
            _ => format!("Raise {limit} or {tolerance}."),
        });
    }
}
