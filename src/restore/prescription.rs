//! A prior at its strength, with the effort that a restoration takes.

use super::folds::sigma_by_folds;
use super::prediction::best_factor;
use super::search::Search;
use super::{Degradation, Inverter, Levels, Scene, Sensing, Tally};
use crate::error::Result;
use crate::measurement::{Measurement, SensingMatrix};
use crate::operator::{Boundary, Dictionary, FiniteDifferences, Structure};
use crate::parallel;
use crate::penalty::Concave;
use crate::problem::Problem;
use crate::signals::{Matrix, Shape, Signals};
use crate::solve::{Denoiser, Solution, Stop};

pub(crate) struct Prescription {
    dictionary: Dictionary,
    is_grouped: bool,
    is_volume: bool,
    stop: Stop,
    error: f64,
}

/// What a model that counts its iterations takes beyond those of denoising.
pub(crate) struct ExtraWork {
    pub more_rounds: usize,
    /// On the count in each round.
    pub factor: usize,
}

impl ExtraWork {
    /// The more a measurement leaves undetermined, the further the prior must carry what is known.
    pub fn usual(degradation: &Degradation, levels: Levels) -> Self {
        match degradation.sensing {
            Sensing::Direct if !levels.is_denoising() => Self { more_rounds: 0, factor: 3 },
            Sensing::Direct | Sensing::Blur(_) => Self { more_rounds: 0, factor: 2 },
            Sensing::Fourier(_) | Sensing::Matrix(_) => Self { more_rounds: 2, factor: 5 },
        }
    }
}

impl Prescription {
    /// For scenes like this one.
    pub fn new(
        dictionary: Dictionary,
        rounds: Option<usize>,
        denoiser: Denoiser,
        like: &Scene,
        levels: Levels,
    ) -> Result<Self> {
        let ExtraWork { more_rounds, factor } = ExtraWork::usual(&like.degradation, levels);
        let own =
            |penalty: &Concave| Some((penalty.rounds() + more_rounds, penalty.weight_function.iterations? * factor));
        let (own_rounds, count) = dictionary.penalty().and_then(own).unzip();
        let is_denoising = levels.is_denoising() && like.degradation.is_identity();
        let stop =
            denoiser.stop_under_measurement(like.guess.shape(), dictionary.weights().ncols(), count, is_denoising);
        let dictionary = dictionary.with_rounds(rounds.or(own_rounds))?;
        Ok(Self { dictionary, is_grouped: false, is_volume: false, stop, error: levels.error })
    }

    /// With the responses at each place charged together.
    pub fn grouped(self, is_grouped: bool) -> Self {
        Self { is_grouped, ..self }
    }

    /// With total variation across the planes too.
    pub fn in_volume(self, is_volume: bool) -> Self {
        Self { is_volume, ..self }
    }

    fn with_inverter<T>(&self, work: impl FnOnce(Inverter<'_>) -> T) -> T {
        let Self { dictionary, is_grouped, is_volume, stop, error } = self;
        let in_volume = |shape: Shape| {
            let differences = FiniteDifferences::new(
                dictionary.weights().amax(),
                Shape::volume(shape.planes, shape.height, shape.width),
            );
            let groups = differences.groups(*is_grouped);
            let problem = groups.into_iter().fold(Problem::new(differences), Problem::penalty);
            dictionary.penalty().cloned().into_iter().fold(problem, Problem::concave)
        };
        let prior = |shape| match (is_volume, is_grouped) {
            (true, _) => Ok(in_volume(shape)),
            // A signal in which no filter fits is not penalised.
            _ if !dictionary.has_atoms_for(shape) => {
                Ok(Problem::plain(&Dictionary::dense(Matrix::zeros(shape.size(), 1))?))
            }
            (_, true) => Problem::grouped(dictionary, shape),
            _ => Ok(Problem::plain(dictionary)),
        };
        let fits_any_part =
            matches!(dictionary.structure, Structure::Convolution { boundary, .. } if boundary != Boundary::Wrap);
        let filters = fits_any_part.then(|| dictionary.weights().ncols());
        work(Inverter { prior: &prior, filters, stop: *stop, error: *error })
    }

    fn searching<T>(&self, lambda: f64, progress: &dyn Fn(f64), work: impl FnOnce(&Search<'_>) -> T) -> T {
        let (stop, stride) = match self.stop {
            Stop::Gap { tolerance, limit } => (Stop::Gap { tolerance: (3.0 * tolerance).max(3e-3), limit }, 1.0),
            counted => (counted, 0.5),
        };
        self.with_inverter(|inverter| {
            work(&Search { inverter: Inverter { stop, ..inverter }, lambda, stride, progress })
        })
    }

    /// The factor on the prior, which is at this λ, that suits these scenes best. `progress` hears the share that is done.
    pub fn best_factor(&self, lambda: f64, scenes: &[Scene], sigma: f64, progress: &dyn Fn(f64)) -> Result<f64> {
        self.searching(lambda, progress, |search| best_factor(scenes, sigma, search))
    }

    /// The σ of scenes that this matrix has measured.
    pub fn sigma_behind(&self, lambda: f64, sensing: &SensingMatrix, scenes: &[Scene]) -> Result<f64> {
        self.searching(lambda, &|_| {}, |search| sigma_by_folds(sensing, scenes, search))
    }

    pub fn restore(&self, scenes: &[Scene], progress: &(dyn Fn(f64) + Sync)) -> Result<Solution> {
        let tally = Tally::new(scenes.len(), progress);
        let restore = |scene: &Scene| self.with_inverter(|inverter| scene.restore(inverter, &tally.part()));
        let (mut values, mut reports) = (Vec::new(), Vec::new());
        for Solution { denoised, reports: more } in parallel::try_map(scenes, restore)? {
            values.extend(denoised.into_values());
            reports.extend(more);
        }
        Ok(Solution { denoised: Signals::trusted(scenes[0].guess.shape(), values), reports })
    }

    pub fn rounds(&self) -> Option<usize> {
        self.dictionary.penalty().map(|penalty| penalty.rounds())
    }
}
