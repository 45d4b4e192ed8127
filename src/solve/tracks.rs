//! Choosing the solver for series with gaps, weights or uneven spacing.

use super::banded::Band;
use super::denoiser::ensure_solvable_whole;
use super::differences;
use super::direct::by_interior_point;
use super::level::levelled_alone;
use super::pieces::{in_windows, stacked, unstacked};
use super::solution::Estimate;
use super::{Denoiser, Fista, Report, Solution, Stop};
use crate::error::Result;
use crate::measurement::{Identity, Weighted};
use crate::operator::{Boundary, Dictionary, OperatorKind, Structure};
use crate::parallel;
use crate::problem::Problem;
use crate::series::Track;
use crate::signals::{Shape, Signals};

/// The weight that ties a gap to the straight line across it. Learned filters alone may leave a gap undetermined,
/// or continue a series past its end with values that grow without bound.
const TETHER: f64 = 1e-9;

impl Denoiser {
    /// As [`Self::denoise`], for series with one row of weights for all, or one each. One that is all gaps is
    /// taken as it stands.
    pub(crate) fn denoise_under(
        &self,
        dictionary: &Dictionary,
        noisy: &Signals,
        weights: Option<&Signals>,
    ) -> Result<Solution> {
        let Some(weights) = weights else { return self.denoise(dictionary, noisy) };
        let track = |(signal, y): (usize, &[f64])| {
            let row =
                Some(weights.signal(signal % weights.count())).filter(|row| row.iter().any(|&weight| weight > 0.0));
            Track::new(y.to_vec(), row.map(<[f64]>::to_vec), None)
        };
        let tracks: Vec<Track> = noisy.iter().enumerate().map(track).collect();
        Ok(Solution::of_estimates(noisy.shape(), self.denoise_tracks(dictionary, &tracks)?))
    }

    /// Minimises `½ Σ ω (y − w)² + ‖Dᵀw‖₁` on each track, none of which may be all gaps. Only a difference heeds
    /// the places.
    pub(crate) fn denoise_tracks(&self, dictionary: &Dictionary, tracks: &[Track]) -> Result<Vec<Estimate>> {
        self.stop_for(dictionary, Shape::series(1)).validate()?;
        let is_batched = |track: &Track| track.is_plain() && dictionary.difference().is_none();
        let mut order: Vec<usize> = (0..tracks.len()).collect();
        order.sort_by_key(|&index| is_batched(&tracks[index]).then(|| tracks[index].len()));
        let batches = order
            .chunk_by(|&a, &b| is_batched(&tracks[a]) && is_batched(&tracks[b]) && tracks[a].len() == tracks[b].len());
        let solve = |batch: &[usize]| -> Result<Vec<Estimate>> {
            let first = &tracks[batch[0]];
            if !is_batched(first) {
                return Ok(vec![self.denoise_track(dictionary, first)?]);
            }
            let values = batch.iter().map(|&index| &tracks[index].values[..]).collect::<Vec<_>>().concat();
            Ok(self.denoise(dictionary, &Signals::trusted(Shape::series(first.len()), values))?.into_estimates())
        };
        let mut numbered = Vec::from_iter(parallel::try_map(batches, solve)?.into_iter().flatten().zip(&order));
        numbered.sort_by_key(|&(_, &index)| index);
        Ok(numbered.into_iter().map(|(estimate, _)| estimate).collect())
    }

    /// The solvers get weights near 1, and a signal without the level that the dictionary does not see.
    fn denoise_track(&self, dictionary: &Dictionary, track: &Track) -> Result<Estimate> {
        let tolerance = self.tolerance_for(dictionary, Shape::series(1));
        let unit = Track::usual_weight(std::slice::from_ref(track));
        if unit != 1.0 {
            let weights = (0..track.len()).map(|at| track.weight(at) / unit).collect();
            let scaled = Track::new(track.values.clone(), Some(weights), track.places.clone());
            let Estimate { values, report } = self.denoise_track(
                &dictionary.with_weights(dictionary.weights() / unit).with_threshold_times(unit.recip()),
                &scaled,
            )?;
            let report = Report { gap: report.gap * unit, objective: report.objective * unit, ..report };
            return Ok(Estimate { values, report });
        }
        let shape = Shape::series(track.len());
        if let Some((prior, lambda)) = dictionary.difference() {
            if prior.order() > 1 {
                ensure_solvable_whole(dictionary, shape)?;
            }
            return differences::solve(prior, lambda, track, tolerance, dictionary.penalty());
        }
        if !dictionary.has_atoms_for(shape) || dictionary.weights().iter().all(|&weight| weight == 0.0) {
            return Ok(Estimate { values: track.values.clone(), report: Report::EXACT });
        }
        let weights: Vec<f64> = (0..track.len()).map(|at| track.weight(at)).collect();
        levelled_alone(&track.values, dictionary.is_centred(), |y| {
            if let Structure::Convolution { boundary: Boundary::Open, .. } = dictionary.structure {
                ensure_solvable_whole(dictionary, shape)?;
                let tethered: Vec<f64> = weights.iter().map(|weight| weight.max(TETHER)).collect();
                let band = Band::of_filters(dictionary.weights());
                return Ok(by_interior_point(y, Some(&tethered), &band, tolerance, dictionary.penalty()));
            }
            let [y, weights] = [y, &weights].map(|values| Signals::trusted(shape, values.to_vec()));
            Ok(self.iterate_under(dictionary, &y, weights)?.into_estimates().remove(0))
        })
    }

    /// By the generic iteration, in windows if need be.
    fn iterate_under(&self, dictionary: &Dictionary, noisy: &Signals, weights: Signals) -> Result<Solution> {
        let (window, stop) = (dictionary.weights().nrows(), self.stop_for(dictionary, noisy.shape()));
        if !(self.windows && dictionary.kind() == OperatorKind::Dense && noisy.length() > window) {
            return iterate(dictionary, noisy, weights, stop);
        }
        let blended = in_windows(&stacked([noisy, &weights]), window, |windows| {
            let [noisy, weights] = unstacked(windows);
            // A window within a gap has only the line across it to go by.
            let heeded = |row: &[f64]| if row.iter().all(|&w| w == 0.0) { vec![1.0; row.len()] } else { row.to_vec() };
            let heeded = Signals::trusted(weights.shape(), weights.iter().flat_map(heeded).collect());
            let solution = iterate(dictionary, &noisy, heeded, stop)?;
            Ok(Solution { denoised: stacked([&solution.denoised, &weights]), ..solution })
        })?;
        let [denoised, _] = unstacked(&blended.denoised);
        Ok(Solution { denoised, ..blended })
    }
}

fn iterate(dictionary: &Dictionary, noisy: &Signals, weights: Signals, stop: Stop) -> Result<Solution> {
    Problem::plain(dictionary).measurement(Weighted::new(Identity, weights)?).iterate(&Fista::new().stop(stop), noisy)
}

impl Problem {
    /// Estimates each signal from its measurements: the counterpart of [`Denoiser::denoise`].
    ///
    /// Under gaps or a matrix, the gap is measured against signals within twice the largest magnitude of
    /// `ŵ` or the back-projected `y`. It bounds the objective only, and the minimiser need not be unique.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if a setting is out of range, the parts do not fit each other
    /// or the measurements, or a part of your own fails its test; [`Error::Overflow`](crate::Error::Overflow)
    /// if a result is not finite. A solve that falls short is no error: see its [`Status`](crate::Status).
    pub fn solve(&self, denoiser: Denoiser, measured: &Signals) -> Result<Solution> {
        if let Some(dictionary) = self.to_dictionary() {
            if self.measurement.is_plain() {
                return denoiser.denoise(&dictionary, measured);
            }
            if let Some(weights) = self.weights_alone().filter(|_| !measured.shape().is_image()) {
                self.bind(measured)?;
                return denoiser.denoise_under(&dictionary, measured, Some(weights));
            }
        }
        let is_image = self.measurement.shape_behind(measured.shape())?.is_image();
        let tolerance = denoiser.tolerance.unwrap_or(if is_image { 1e-4 } else { 1e-6 });
        let stop = denoiser.iterations.map_or(Stop::Gap { tolerance, limit: denoiser.limit }, Stop::Count);
        self.iterate(&Fista::new().stop(stop), measured)
    }

    /// The measurement's weights, if those are all that sets it apart from the paper's.
    fn weights_alone(&self) -> Option<&Signals> {
        let is_free = self.measurement.limits().iter().all(|limit| limit.is_infinite());
        self.measurement.weights().filter(|_| self.measurement.is_direct() && is_free)
    }
}
