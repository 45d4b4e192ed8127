//! Restoring signals and images as they were measured: through a degradation, around hot pixels, and as counts.

use super::{Noise, Regulariser, Strength, Treatment};
use crate::error::{Error, Result, ensure};
use crate::measurement::{Blur, Measurement, UNBOUNDED, ensure_range};
use crate::memory::ensure_memory;
use crate::operator::Prior;
use crate::restore::{Degradation, Readings, Scene, Sensing, Tally, ensure_solvable_whole};
use crate::signals::{Shape, Signals};
use crate::signals::{from_opponent_planes, opponent_planes};
use crate::solve::{Denoiser, Report, Solution};

/// The memory that a restoration takes beyond its input and its tiles: the peak resident size under `tv` and a range on
/// 4 megapixels, rounded down.
const BYTES_A_SAMPLE: usize = 64;

/// What became of some measured signals.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Restored {
    /// The estimates, at the gaps too. They lack the margins that an [open](crate::Boundary::Open) blur adds.
    pub signals: Signals,
    /// How each solve went. One that was cut into tiles reports their total.
    pub reports: Vec<Report>,
    /// With whatever was worked out filled in: one for all, or one for each signal or plane that was taken by itself.
    pub strengths: Vec<Strength>,
    /// The indices of the measured values that were left out as [outliers](Treatment::outliers), in rising order.
    pub outliers: Vec<usize>,
    /// Those of a concave penalty.
    pub(super) rounds: Option<usize>,
}

impl Regulariser {
    /// Restores signals from measurements of them.
    ///
    /// σ is that of the measured values, and is estimated unless it is set. λ is chosen unless it is set, but for a bare
    /// dictionary. A colour image goes to a colour model whole, and to anything else plane by plane.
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
    /// degradation or the prior; [`Error::Unconverged`] if a solve that the choice of λ needs falls short.
    pub fn restore(
        &self,
        denoiser: Denoiser,
        degradation: &Degradation,
        measured: &Signals,
        strength: Strength,
        treatment: Treatment,
    ) -> Result<Restored> {
        self.restore_watched(denoiser, (degradation, measured), strength, treatment, &|_| {})
    }

    /// `progress` hears the share that is done.
    pub(super) fn restore_watched(
        &self,
        denoiser: Denoiser,
        (degradation, measured): (&Degradation, &Signals),
        strength: Strength,
        treatment: Treatment,
        progress: &(dyn Fn(f64) + Sync),
    ) -> Result<Restored> {
        degradation.ensure_fits(measured)?;
        self.ensure_restores(degradation, measured.shape(), treatment)?;
        ensure_memory(BYTES_A_SAMPLE * measured.values().len(), "restore these signals")?;
        let mut readings = Readings::new(degradation, measured, treatment.range);
        let counts = (treatment.noise == Noise::Poisson).then(|| readings.even_out()).transpose()?;
        let strength = strength.sigma(strength.sigma.or(counts.as_ref().and_then(|counts| counts.sigma)));
        let outliers = if treatment.outliers { readings.screen(strength.sigma) } else { Vec::new() };

        let (shape, count) = (measured.shape(), measured.count());
        let is_apart = shape.is_colour() && !self.is_for_colour();
        let in_opponents = is_apart && readings.range == UNBOUNDED && readings.planes_share_weights();
        let mut regrouped = readings.clone();
        if in_opponents {
            regrouped.values = opponent_planes(&readings.values);
        }
        let groups = match (treatment.volume, is_apart, treatment.separately) {
            (true, ..) => vec![regrouped.reshaped(Shape { planes: count, ..shape })],
            (_, false, false) => vec![regrouped],
            (_, _, separately) => {
                let planes = if is_apart { 3 } else { 1 };
                let all = regrouped.reshaped(Shape { planes: shape.planes / planes, ..shape });
                let groups = if separately { count * planes } else { planes };
                (0..groups).map(|first| all.select(&Vec::from_iter((first..count * planes).step_by(groups)))).collect()
            }
        };

        let tally = Tally::new(groups.len(), progress);
        let solve =
            |group: &Readings| self.restore_together(denoiser, group, strength, treatment.volume, &tally.part());
        let solved = groups.iter().map(solve).collect::<Result<Vec<_>>>()?;
        let each = 0..solved[0].0.denoised.count();
        let mut values = Vec::from_iter(
            each.flat_map(|signal| solved.iter().flat_map(move |group| group.0.denoised.signal(signal))).copied(),
        );
        let frame = Shape {
            planes: if treatment.volume { 1 } else { degradation.signal_shape(shape)?.planes },
            ..solved[0].0.denoised.shape()
        };
        if in_opponents {
            values = from_opponent_planes(Signals::trusted(frame, values), measured).into_values();
        }
        counts.iter().for_each(|counts| counts.undo(&readings, &mut values));
        // Blending tiles may round past an end.
        values.iter_mut().for_each(|value| *value = value.clamp(treatment.range[0], treatment.range[1]));
        Ok(Restored {
            signals: Signals::new(frame, values).map_err(|_| Error::Overflow)?,
            reports: solved.iter().flat_map(|group| group.0.reports.iter().copied()).collect(),
            strengths: solved.iter().map(|group| group.1).collect(),
            outliers,
            rounds: solved[0].2,
        })
    }

    /// With one strength. The last is the count of a concave penalty's rounds.
    fn restore_together(
        &self,
        denoiser: Denoiser,
        readings: &Readings,
        strength: Strength,
        is_volume: bool,
        progress: &(dyn Fn(f64) + Sync),
    ) -> Result<(Solution, Strength, Option<usize>)> {
        let degradation = readings.degradation()?;
        if degradation.is_identity() && degradation.weights.is_none() && readings.range == UNBOUNDED && !is_volume {
            let (dictionary, used) = self.at_strength(&readings.values, strength)?;
            let solution = self.solve(denoiser, &dictionary, &readings.values)?;
            return Ok((solution, used, dictionary.penalty().map(|penalty| penalty.rounds())));
        }
        let scenes = Scene::each_of(&degradation, &readings.values)?;
        // The search looks at a bounded part, so it is less of the whole on a large input.
        let searching = 0.5 / (readings.values.values().len() as f64 / 1e5).max(1.0);
        let (prescription, used) =
            self.prescribe(denoiser, (&scenes, is_volume), strength, &|share| progress(searching * share))?;
        let solution = prescription.restore(&scenes, &|share| progress(searching + (1.0 - searching) * share))?;
        Ok((solution, used, prescription.rounds()))
    }

    /// For a measurement that mixes all samples, so that no tile can be solved by itself. The search for σ and λ
    /// would otherwise run before the solve refused it.
    pub(super) fn ensure_solves_whole(&self, shape: Shape) -> Result<()> {
        // A dictionary that does not fit the shape is reported where it is used.
        let atoms = self.unscaled(shape).and_then(|filters| Ok(filters.bind(shape)?.atoms()));
        atoms.map_or(Ok(()), |atoms| ensure_solvable_whole(shape, atoms))
    }

    fn ensure_restores(&self, degradation: &Degradation, shape: Shape, treatment: Treatment) -> Result<()> {
        ensure_range(treatment.range)?;
        if !degradation.is_local() {
            self.ensure_solves_whole(degradation.signal_shape(shape)?)?;
        }
        let is_counted = treatment.noise == Noise::Poisson;
        if let Sensing::Blur(Blur { kernel, .. }) = &degradation.sensing {
            let own = Shape::image(kernel.nrows(), kernel.ncols());
            ensure!(
                own.height <= shape.height && own.width <= shape.width,
                "the kernel has {own}, which is more than the data's {shape}; crop it, or see if the two are swapped"
            );
        }
        let is_tv = matches!(self.prior(), Some(Prior::Tv | Prior::IsotropicTv));
        let refusals = [
            (
                treatment.noise == Noise::Correlated,
                "correlated noise is allowed for only in denoising a series; leave it out",
            ),
            (treatment.segments, "segments are listed only in denoising a series; leave them out"),
            (
                (is_counted || treatment.outliers || treatment.volume) && !degradation.is_local(),
                "counts, outliers and volumes go with a mask or a kernel, and not with a Fourier mask or a matrix; leave them out",
            ),
            (treatment.volume && !is_tv, "only total variation acts across pages; take the prior tv or isotropic-tv"),
            (
                treatment.volume && (shape.is_colour() || !shape.is_image() || treatment.separately),
                "a volume is a stack of grey images, with one strength; give such a stack",
            ),
        ];
        refusals
            .into_iter()
            .find(|refusal| refusal.0)
            .map_or(Ok(()), |refusal| Err(Error::Unsupported(refusal.1.into())))
    }
}
