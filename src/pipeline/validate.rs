//! Refusing options that do not go with each other or with the observations, before any work.

use std::borrow::Cow;

use super::regulariser::BuiltIn;
use super::{Options, Regulariser, Treatment};
use crate::error::{Error, Result, ensure, ensure_memory};
use crate::measurement::{Measurement, UNBOUNDED, ensure_range};
use crate::noise::Sought;
use crate::observation::Observation;
use crate::operator::Prior;
use crate::signals::Shape;
use crate::solve::ensure_solvable_whole;

/// The memory that plain denoising takes for a pixel, and that anything more takes for a value, beyond the input and the
/// tiles. They are the peak resident sizes on 24 megapixels, and under `tv` with a range on 4, rounded down.
pub(crate) const BYTES_A_PIXEL: usize = 16;
const RESTORATION_BYTES_A_VALUE: usize = 64;

impl Options {
    /// Fails on options that do not go with each other or with the observations.
    pub(super) fn validate(&self, observations: &[Observation]) -> Result<()> {
        let Some(first) = observations.first() else { return Ok(()) };
        let Treatment { noise, outliers, separately, segments, range, volume, period, .. } = self.treatment;
        let (regulariser, shape) = (&self.regulariser, first.shape());
        let (count, strengths) = (observations.len(), self.strengths.len());
        ensure!(
            strengths > 0 && count.is_multiple_of(strengths),
            "there are {strengths} values of lambda or sigma for {count} signals; give one each"
        );
        ensure_range(range)?;

        self.strengths.iter().try_for_each(|given| given.validate(noise))?;
        let given = self.strengths[0];
        let search = given.noise_search(given.noise_kind(noise));

        let (is_series, is_local) = (self.denoises_series(observations), first.is_local());
        let (is_poisson, is_correlated) = (search.shot == Sought::Yes, search.correlation == Sought::Yes);
        let is_left_open = regulariser.is_automatic() && !first.result_shape()?.is_image();
        let needs_order = outliers || is_correlated || observations.iter().any(|one| one.times.is_some());
        let refusals = [
            (volume && is_series, "a volume is a stack of images, and these are series; leave it out"),
            (
                is_left_open && given.lambda.or(given.threshold).is_some(),
                "a lambda or a threshold means something else for each prior; name the prior too, such as tv",
            ),
            (period.is_some() && !is_series, "a period is for denoising a series of angles; leave it out"),
            (
                period.is_some() && (is_poisson || range != UNBOUNDED),
                "angles have no counts and no range; leave out either those or the period",
            ),
            (segments && !is_series, "segments are listed only in denoising a series; leave them out"),
            (
                segments && regulariser.dictionary().is_some(),
                "only the fit of a built-in prior has segments; use tv, trend2 or trend3",
            ),
            (segments && range != UNBOUNDED, "a range bends the fit where no segment ends; leave out one of the two"),
            (
                is_series && needs_order && regulariser.edges().is_some(),
                "a graph's samples are in no order; leave out times, outliers and correlated noise",
            ),
            (
                (is_poisson || is_correlated || outliers || volume) && !is_local,
                "counts, correlation, outliers and volumes need measurements that look like the signal, as those of a mask or a kernel do, and not a Fourier mask or a matrix; leave them out",
            ),
            (
                volume && !matches!(regulariser.prior(), Some(Prior::Tv | Prior::IsotropicTv)),
                "only total variation acts across pages; take the prior tv or isotropic-tv",
            ),
            (
                volume && (shape.is_colour() || shape.height == 1 || separately),
                "a volume is a stack of grey images, with one σ and one λ; give such a stack",
            ),
        ];
        if let Some((_, message)) = refusals.into_iter().find(|&(applies, _)| applies) {
            return Err(Error::Unsupported(message.into()));
        }
        self.ensure_sizes_fit(observations, is_series)
    }

    /// Fails if the kernel is larger than the data, or the job is too large for its solver or for the memory.
    fn ensure_sizes_fit(&self, observations: &[Observation], is_series: bool) -> Result<()> {
        let first = &observations[0];
        // This also tests a user's operator, before anything rests on it.
        let (operator, representative_shape) = first.representative_operator()?;
        operator.squared_norm(representative_shape)?;
        if let Some(kernel) = first.operator.support().filter(|_| first.is_local()).map(Shape::slice) {
            for shape in observations.iter().map(|observation| observation.shape().slice()) {
                ensure!(
                    kernel.height <= shape.height && kernel.width <= shape.width,
                    "the kernel has {kernel}, which is more than the data's {shape}; crop it, or see if the two are swapped"
                );
            }
        } else {
            self.ensure_solvable_whole(first.signal_shape()?)?;
        }
        let values: usize = observations.iter().map(Observation::len).sum();
        match (is_series, self.is_untreated_denoising() && !observations.iter().any(Observation::has_gaps)) {
            (true, _) => Ok(()),
            (false, true) => ensure_memory(BYTES_A_PIXEL * values, "denoise these images"),
            (false, false) => ensure_memory(RESTORATION_BYTES_A_VALUE * values, "restore these signals"),
        }
    }

    /// Fails on signals that are too large for an operator that mixes all their samples, and so allows no tiles.
    pub(crate) fn ensure_solvable_whole(&self, shape: Shape) -> Result<()> {
        // A dictionary that does not fit the shape is reported where it is used.
        let atoms = self.regulariser_before_choice(shape).at_sigma(shape, None).and_then(|prior| prior.atoms(shape));
        atoms.map_or(Ok(()), |atoms| ensure_solvable_whole(shape, atoms))
    }

    /// The regulariser, or if it is automatic the one that it usually turns out to be for signals of this shape.
    pub(crate) fn regulariser_before_choice(&self, shape: Shape) -> Cow<'_, Regulariser> {
        self.regulariser
            .resolved(self.regulariser.is_automatic().then(|| BuiltIn::provisional(shape, self.strengths[0].penalty)))
    }

    /// Whether complete images need nothing but the denoiser.
    pub(crate) fn is_untreated_denoising(&self) -> bool {
        let (Treatment { outliers, segments, volume, range, .. }, given) = (self.treatment, self.strengths[0]);
        !(self.measurement.is_restoration || outliers || segments || volume)
            && self.measurement.weight_map.is_none()
            && given.noise_search(self.noise_kind(given)).shot != Sought::Yes
            && range == UNBOUNDED
    }
}
