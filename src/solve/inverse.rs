//! Solving an inverse problem from a first guess: whole, or in overlapping tiles where the operator is local.

use std::ops::Range;

use super::denoiser::learned_iterations;
use super::stop::{DataTermKind, default_tolerance};
use super::tiles::Tiling;
use super::{Denoiser, Estimate, Report, Solution, Stop, WarmStart};
use crate::error::{Result, ensure, ensure_memory};
use crate::measurement::Measurement;
use crate::observation::{Observation, Patch};
use crate::operator::{Boundary, Dictionary, Structure};
use crate::parallel;
use crate::problem::{AnalysisPrior, Problem};
use crate::progress::{Progress, SplitProgress};
use crate::signals::{Matrix, Shape, Signals};

/// The most atoms in a tile, which then takes about 200 MB, and in a signal that must be solved whole.
const MAX_TILE_ATOMS: usize = 1 << 23;
const MAX_ATOMS: usize = 1 << 28;
/// The memory of a solve: an atom has a dual, a response and a bound, each in `f64`.
const BYTES_AN_ATOM: usize = 24;
/// The number of pixels by which tiles overlap, beyond the side of the kernel. At this width the tests find no seam.
const TILE_OVERLAP: usize = 24;

/// How much longer than in denoising a model with a fixed count of iterations runs in a restoration.
pub(crate) struct ExtraIterations {
    pub more_rounds: usize,
    /// The factor on the count in each round.
    pub factor: usize,
}

impl ExtraIterations {
    /// The more a measurement leaves undetermined, the further the prior must propagate what is known. The counts were
    /// chosen on training images. `is_mostly_noise` tells whether noise is nearly all that is wrong.
    pub fn for_observation(observation: &Observation, is_mostly_noise: bool) -> Self {
        if !observation.is_local() {
            Self { more_rounds: 2, factor: 5 }
        } else if observation.operator.is_identity() && !is_mostly_noise {
            Self { more_rounds: 0, factor: 3 }
        } else {
            Self { more_rounds: 0, factor: 2 }
        }
    }
}

/// A prior at its regularisation weight, with the stopping rule of a restoration.
#[derive(Clone)]
pub(crate) struct InverseSolver {
    pub prior: AnalysisPrior,
    pub stop: Stop,
    /// The box constraint on the signal.
    pub range: [f64; 2],
    /// The effective noise level: the measurement noise plus what the forward operator loses. It sets the step size.
    pub effective_sigma: f64,
}

impl InverseSolver {
    /// The stopping rule for observations like this one, and the number of rounds of a model with a fixed count.
    pub fn stop_and_rounds(
        dictionary: &Dictionary,
        denoiser: Denoiser,
        like: &Observation,
        is_mostly_noise: bool,
    ) -> Result<(Stop, Option<usize>)> {
        let extra = ExtraIterations::for_observation(like, is_mostly_noise);
        let count = learned_iterations(dictionary).map(|count| count * extra.factor);
        let rounds = count.and(dictionary.penalty()).map(|penalty| penalty.rounds() + extra.more_rounds);
        let kind =
            if is_mostly_noise && like.operator.is_identity() { DataTermKind::FewGaps } else { DataTermKind::Inverse };
        let tolerance = default_tolerance(kind, like.result_shape()?, dictionary.weights().ncols());
        Ok((denoiser.stop(tolerance, count), rounds))
    }

    /// Whether a part of this observation can be solved by itself, which takes a local operator and local filters.
    pub fn is_tileable(&self, observation: &Observation) -> bool {
        let structure = &self.prior.dictionary.structure;
        let has_local_filters =
            matches!(structure, Structure::Convolution { boundary, .. } if *boundary != Boundary::Wrap);
        has_local_filters && observation.is_local() && observation.operator.on_tile().is_some()
    }

    /// The problem of one observation, whole.
    pub fn problem(&self, observation: &Observation) -> Result<Problem> {
        let shape = observation.signal_shape()?;
        let denoising = if self.prior.dictionary.has_atoms_for(shape) {
            self.prior.problem(shape)?
        } else {
            // A signal in which no filter fits is not penalised.
            Problem::plain(&Dictionary::dense(Matrix::zeros(shape.size(), 1))?)
        };
        Ok(Problem { measurement: observation.degradation(self.range), ..denoising })
    }

    /// The start of a solve of that problem, at the observation's first guess.
    pub fn cold_start(&self, problem: &Problem, observation: &Observation) -> Result<WarmStart> {
        problem.warm_start_at(observation.signal_shape()?, observation.starting_point(), self.effective_sigma)
    }

    /// Estimates the signal of each observation, without any margins. The observations must have their first guesses.
    pub fn solve(&self, observations: &[Observation], progress: Progress<'_>) -> Result<Vec<Estimate>> {
        let progress = SplitProgress::new(observations.len(), progress);
        parallel::try_map(observations, |observation| self.solve_one(observation, &progress.part()))
    }

    fn solve_one(&self, observation: &Observation, progress: Progress<'_>) -> Result<Estimate> {
        let shape = observation.shape();
        if !shape.is_image() || !self.is_tileable(observation) {
            return self.solve_whole(observation, progress);
        }
        let kernel_side = observation.operator.kernel_side();
        let atoms_a_pixel = self.prior.dictionary.weights().ncols().max(16).max(4 * shape.slices());
        let tiling = Tiling::new(shape, TILE_OVERLAP + kernel_side, MAX_TILE_ATOMS / atoms_a_pixel);
        if tiling.count() == 1 {
            return self.solve_whole(observation, progress);
        }

        // A periodic measurement goes on beyond its edges, so there each tile is padded from the opposite edge.
        let wraps = observation.operator.built_in().is_some_and(|operator| operator.wraps());
        let padding = if wraps { kernel_side } else { 0 };
        let padded = |interval: &Range<usize>, side: usize| {
            Vec::from_iter(
                (interval.start..interval.end + 2 * padding).map(|index| (index + side - padding % side) % side),
            )
        };
        let progress = SplitProgress::new(tiling.count(), progress);
        tiling.solve(1, |tiles| {
            let Patch { rows, columns, .. } = &tiles[0];
            let tile = observation.gathered(&padded(rows, shape.height), &padded(columns, shape.width));
            let Estimate { values, report } = self.solve_whole(&tile, &progress.part())?;
            let [rows, columns] = [rows, columns].map(|interval| Vec::from_iter(padding..padding + interval.len()));
            Ok(Solution {
                denoised: Signals::trusted(tile.shape(), values).gathered(&rows, &columns),
                reports: vec![report],
            })
        })
    }

    fn solve_whole(&self, observation: &Observation, progress: &dyn Fn(f64)) -> Result<Estimate> {
        let shape = observation.signal_shape()?;
        let (values, report) = if observation.is_blank() {
            let [low, high] = self.range;
            (observation.starting_point().into_iter().map(|value| value.clamp(low, high)).collect(), Report::EXACT)
        } else {
            let problem = self.problem(observation)?;
            ensure_solvable_whole(shape, problem.analysis.bind(shape)?.atoms())?;
            let mut start = self.cold_start(&problem, observation)?;
            let report = problem.solve_from(&mut start, &observation.measured, self.stop, progress)?;
            (start.estimate, report)
        };
        Ok(Estimate { values: observation.without_margins(Signals::trusted(shape, values)).into_values(), report })
    }
}

/// Fails if a signal has too many atoms to be solved without tiles, for the limit or for the memory that there is.
pub(crate) fn ensure_solvable_whole(shape: Shape, atoms: usize) -> Result<()> {
    ensure!(
        atoms <= MAX_ATOMS,
        "{shape} must be solved whole here, and their {atoms} atoms are over the limit of {MAX_ATOMS}; take a part, or a prior with fewer filters"
    );
    ensure_memory(atoms * BYTES_AN_ATOM, "restore a signal of this size")
}
