//! One measured signal with a first guess at it, and its solve: whole, or in tiles.

use super::bridging::bridge_plane;
use super::readings::with_gaps;
use super::{Degradation, Sensing, Tally};
use crate::error::{Result, ensure};
use crate::measurement::{BoundMeasurement, Measurement};
use crate::memory::ensure_memory;
use crate::operator::Boundary;
use crate::problem::Problem;
use crate::signals::{Shape, Signals};
use crate::solve::{Report, Solution, Stop, Tile, Tiling};

/// The most atoms in a tile, and in a signal that must be solved whole.
const MOST_ATOMS_IN_A_TILE: usize = 1 << 23;
const MOST_ATOMS_WHOLE: usize = 1 << 28;
/// The memory of a solve: an atom has a dual, a response and a bound, each in `f64`.
const BYTES_AN_ATOM: usize = 24;
/// The pixels that tiles share, beyond the kernel's size.
const OVERLAP: usize = 24;
/// A first guess undoes gains down to the root of this much below the largest.
const BOLDNESS: f64 = 100.0;

#[derive(Clone)]
pub(crate) struct Scene {
    /// With one row of weights.
    pub degradation: Degradation,
    pub measured: Signals,
    /// Like the result, it lacks the margins that an open boundary adds.
    pub guess: Signals,
}

/// How scenes are solved.
#[derive(Clone, Copy)]
pub(crate) struct Inverter<'a> {
    /// The dictionary and the penalty, for signals of a shape.
    pub prior: &'a (dyn Fn(Shape) -> Result<Problem> + Sync),
    /// Its atoms at each pixel, if it fits any part of a signal as well as the whole.
    pub filters: Option<usize>,
    pub stop: Stop,
    /// That which the restoration works against.
    pub error: f64,
}

impl Scene {
    /// One for each measured signal.
    pub fn each_of(degradation: &Degradation, measured: &Signals) -> Result<Vec<Self>> {
        let forward = BoundMeasurement::new(degradation, measured)?;
        let scene = |signal: usize| {
            let own = |all: &Signals| all.subset(signal % all.count()..signal % all.count() + 1);
            let weights = degradation.weights.as_ref().map(own);
            let mut values = own(measured).into_values();
            // What is not measured may be anything, and must not reach even a rounding error.
            let mut heed = |is_known: &dyn Fn(usize) -> bool| {
                (0..values.len()).filter(|&at| !is_known(at)).for_each(|at| values[at] = 0.0)
            };
            weights.iter().for_each(|weights| heed(&|at| weights.values()[at] > 0.0));
            if let Sensing::Fourier(mask) = &degradation.sensing {
                heed(&|at| mask.is_measured[at / 2]);
            }
            let degradation = Degradation { weights, sensing: degradation.sensing.clone(), range: degradation.range };
            let measured = Signals::trusted(measured.shape(), values);
            let guess = local_guess(&degradation, &measured).unwrap_or_else(|| {
                let a = forward.on_floats();
                let data_term = forward.data_term(&*a, measured.values().to_vec(), signal);
                let mut data_term = data_term.released().map_or(data_term, |(free, _)| free);
                let start = data_term.start(forward.shape.size());
                let mut guess = start.clone();
                data_term.prox(&mut guess, &start, BOLDNESS * data_term.step);
                degradation.framed(&Signals::trusted(forward.shape, guess))
            });
            Self { degradation, measured, guess }
        };
        Ok((0..measured.count()).map(scene).collect())
    }

    /// The measured values, with NaN at their gaps.
    pub fn readings(&self) -> Signals {
        with_gaps(&self.measured, self.degradation.weights.as_ref())
    }

    /// The scene at these rows and columns, of which nothing beyond is known. Its degradation must be local.
    pub fn part(&self, rows: &[usize], columns: &[usize]) -> Self {
        let sensing = match &self.degradation.sensing {
            Sensing::Blur(blur) => Sensing::Blur(blur.with_boundary(Boundary::Open)),
            other => other.clone(),
        };
        let cut = |signals: &Signals| signals.gathered(rows, columns);
        let degradation =
            Degradation { sensing, weights: self.degradation.weights.as_ref().map(cut), range: self.degradation.range };
        Self { degradation, measured: cut(&self.measured), guess: cut(&self.guess) }
    }

    /// Zero at each value that is not measured.
    pub fn weights(&self) -> Vec<f64> {
        let weight = |at: usize| match &self.degradation.sensing {
            Sensing::Fourier(mask) if !mask.is_measured[at / 2] => 0.0,
            _ => self.degradation.weights.as_ref().map_or(1.0, |weights| weights.values()[at]),
        };
        (0..self.measured.length()).map(weight).collect()
    }

    pub fn is_blank(&self) -> bool {
        self.degradation.weights.as_ref().is_some_and(|weights| weights.values().iter().all(|&weight| weight == 0.0))
    }

    /// The guess, continued into the margins.
    pub fn start(&self) -> Vec<f64> {
        let ([rows, columns], Shape { height, width, .. }) = (self.degradation.margins(), self.guess.shape());
        let continued = |side: usize, margin: usize| {
            Vec::from_iter((0..side + margin).map(|at| at.saturating_sub(margin / 2).min(side - 1)))
        };
        self.guess.gathered(&continued(height, rows), &continued(width, columns)).into_values()
    }

    /// `progress` hears the share that is done.
    pub fn restore(&self, inverter: Inverter<'_>, progress: &(dyn Fn(f64) + Sync)) -> Result<Solution> {
        let shape = self.guess.shape();
        let Some(filters) = inverter.filters.filter(|_| self.degradation.is_local() && shape.is_image()) else {
            return self.restore_whole(inverter, progress);
        };
        let (reach, wraps) = match &self.degradation.sensing {
            Sensing::Blur(blur) => (blur.kernel.nrows().max(blur.kernel.ncols()), blur.boundary == Boundary::Wrap),
            _ => (0, false),
        };
        let tiling = Tiling::new(shape, OVERLAP + reach, MOST_ATOMS_IN_A_TILE / filters.max(16).max(4 * shape.planes));
        if tiling.count() == 1 {
            return self.restore_whole(inverter, progress);
        }
        // A measurement that wraps around goes on beyond its edges.
        let (padding, tally) = (if wraps { reach } else { 0 }, Tally::new(tiling.count(), progress));
        tiling.solve(|Tile { rows, columns }| {
            let padded = |stretch: &std::ops::Range<usize>, side: usize| {
                Vec::from_iter((stretch.start..stretch.end + 2 * padding).map(|at| (at + side - padding % side) % side))
            };
            let part = self.part(&padded(rows, shape.height), &padded(columns, shape.width));
            let solution = part.restore_whole(inverter, &tally.part())?;
            let [rows, columns] = [rows, columns].map(|stretch| Vec::from_iter(padding..padding + stretch.len()));
            Ok(Solution { denoised: solution.denoised.gathered(&rows, &columns), ..solution })
        })
    }

    fn restore_whole(&self, inverter: Inverter<'_>, progress: &dyn Fn(f64)) -> Result<Solution> {
        let [low, high] = self.degradation.range;
        if self.is_blank() {
            return Ok(Solution {
                denoised: self.guess.map(|value| value.clamp(low, high)),
                reports: vec![Report::EXACT],
            });
        }
        let shape = self.degradation.signal_shape(self.measured.shape())?;
        let problem = (inverter.prior)(shape)?.measurement(self.degradation.clone());
        ensure_solvable_whole(shape, problem.analysis.bind(shape)?.atoms())?;
        let mut start = problem.warm_start_at(shape, self.start(), inverter.error)?;
        let report = problem.invert(&self.measured, inverter.stop, &mut start, progress)?;
        Ok(Solution {
            denoised: self.degradation.framed(&Signals::trusted(shape, start.estimate)),
            reports: vec![report],
        })
    }
}

/// Fails if a signal has too many atoms to be solved without tiles, for the limit or for the memory that there is.
pub(crate) fn ensure_solvable_whole(shape: Shape, atoms: usize) -> Result<()> {
    ensure!(
        atoms <= MOST_ATOMS_WHOLE,
        "{shape} must be solved whole here, and their {atoms} atoms are over the limit of {MOST_ATOMS_WHOLE}; take a part, or a prior with fewer filters"
    );
    ensure_memory(atoms * BYTES_AN_ATOM, "restore a signal of this size")
}

/// The measurement with its gaps bridged, where that is like the signal.
fn local_guess(degradation: &Degradation, measured: &Signals) -> Option<Signals> {
    let gain = match &degradation.sensing {
        Sensing::Direct => 1.0,
        Sensing::Blur(blur) => Some(blur.kernel.sum()).filter(|sum| sum.abs() > 0.5 * blur.kernel.abs().sum())?,
        _ => return None,
    };
    let (shape, mut values) = (measured.shape(), with_gaps(measured, degradation.weights.as_ref()).into_values());
    values.chunks_exact_mut(shape.height * shape.width).for_each(|plane| bridge_plane(plane, shape));
    Some(Signals::trusted(shape, values).map(|value| value / gain))
}
