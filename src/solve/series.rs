//! Denoising one series, which may have gaps, weights, uneven times and a box constraint.
//!
//! Filters on a series have direct solvers: the taut string for total variation, and a banded interior-point method for
//! all others. Dense and graph dictionaries, and filters with another boundary, take the primal-dual iteration.

use super::banded::{self, Band};
use super::reweighting::solve_reweighted;
use super::scaling::without_dc_offset;
use super::tiles::Tiling;
use super::{Estimate, Fista, Report, Solution, Stop, total_variation};
use crate::error::{Error, Result, ensure};
use crate::measurement::Degradation;
use crate::observation::{Observation, interpolate_gaps, median_weight};
use crate::operator::{Boundary, Dictionary, OperatorKind, Prior, Structure};
use crate::penalty::{AtomLayout, Concave, mix_vectorised};
use crate::problem::Problem;
use crate::signals::{Matrix, Shape, Signals, squared_distance};

/// The most atoms of a signal that cannot be cut into tiles.
const MAX_ATOMS: usize = 1 << 26;
/// The number of windows of a long series that are solved as one batch.
pub(super) const WINDOWS_IN_A_BATCH: usize = 64;
/// The weight that ties a gap to the straight line across it. It is too small to move a known sample. Without it,
/// learned filters may leave a gap undetermined, or continue a series past its end with values that grow without bound.
const GAP_WEIGHT: f64 = 1e-9;

#[derive(Clone, Copy)]
pub(super) struct SeriesSolver {
    /// The stopping rule of the iterative solvers.
    pub stop: Stop,
    /// The relative gap of the interior-point method.
    pub tolerance: f64,
    /// Whether a dense dictionary may take a longer series in windows.
    pub windows: bool,
}

impl SeriesSolver {
    /// Minimises `½ Σ ω (y − w)² + ‖Dᵀw‖₁`. Only the built-in priors take the times into account.
    pub fn solve(self, dictionary: &Dictionary, series: &Observation) -> Result<Estimate> {
        // The solvers' thresholds are for weights near 1, so the whole objective is divided by the median weight.
        let unit = median_weight(std::slice::from_ref(series));
        if unit != 1.0 {
            let weights = (0..series.len()).map(|index| series.weight(index) / unit).collect();
            let series = Observation::series(series.values().to_vec(), Some(weights), series.times.clone());
            let dictionary = dictionary.with_weights(dictionary.weights() / unit).with_threshold_times(unit.recip());
            let Estimate { values, report } = self.solve(&dictionary, &series)?;
            let report = Report { gap: report.gap * unit, objective: report.objective * unit, ..report };
            return Ok(Estimate { values, report });
        }
        if let Some((prior, lambda)) = dictionary.difference() {
            if prior.order() > 1 {
                ensure_not_too_long(dictionary, series.shape())?;
            }
            return Differences { prior, lambda, tolerance: self.tolerance, penalty: dictionary.penalty() }
                .solve(series);
        }
        if !dictionary.has_atoms_for(series.shape()) || dictionary.weights().iter().all(|&weight| weight == 0.0) {
            return Ok(Estimate { values: series.values().to_vec(), report: Report::EXACT });
        }
        let (weights, is_centred) = (series.all_weights(), dictionary.is_centred());
        if let Structure::Convolution { boundary: Boundary::Open, .. } = dictionary.structure {
            ensure_not_too_long(dictionary, series.shape())?;
            let weights = Vec::from_iter(weights.iter().map(|weight| weight.max(GAP_WEIGHT)));
            let band = Band::of_filters(dictionary.weights());
            return by_interior_point(
                series.values(),
                Some(&weights),
                &band,
                is_centred,
                self.tolerance,
                dictionary.penalty(),
            );
        }
        solve_without_dc_offset(series.values(), is_centred, |y| self.by_primal_dual(dictionary, y, &weights))
    }

    fn by_primal_dual(self, dictionary: &Dictionary, y: &[f64], weights: &[f64]) -> Result<Estimate> {
        let whole = Shape::series(y.len());
        let is_windowed = self.windows && dictionary.kind() == OperatorKind::Dense;
        let window = if is_windowed { dictionary.weights().nrows().min(y.len()) } else { y.len() };
        let tiling = Tiling::windows(whole, window);
        tiling.solve(WINDOWS_IN_A_BATCH, |windows| {
            let mut weights = tiling.cut(weights, windows);
            // A window within a gap has only the interpolated values to go by.
            for row in
                weights.values_mut().chunks_exact_mut(window).filter(|row| row.iter().all(|&weight| weight == 0.0))
            {
                row.fill(1.0);
            }
            let problem = Problem { measurement: Degradation::none().weights(weights)?, ..Problem::plain(dictionary) };
            problem.iterate(&Fista::new().stop(self.stop), &tiling.cut(y, windows))
        })
    }

    /// The solution under a box constraint, from the `free` one without it, which often is the answer already.
    pub fn constrain(
        self,
        dictionary: &Dictionary,
        series: &Observation,
        free: Estimate,
        range: [f64; 2],
    ) -> Result<Estimate> {
        let [low, high] = range;
        if free.values.iter().all(|value| (low..=high).contains(value)) {
            return Ok(free);
        }
        let clipped = Vec::from_iter(free.values.iter().map(|value| value.clamp(low, high)));
        let order = dictionary.difference().map(|(prior, _)| prior.order());
        // Under total variation, clipping is exact (Beck and Teboulle 2009, IEEE Trans. Image Process. 18).
        if order == Some(1) || !dictionary.has_atoms_for(series.shape()) {
            let objective = objective_after_clipping(series, &free, &clipped, dictionary);
            return Ok(Estimate { values: clipped, report: Report { objective, ..free.report } });
        }
        if (order.is_some() && series.times.is_some())
            || dictionary.length().is_some_and(|length| length != series.len())
        {
            let cause = "the fit leaves the range, which cannot be held on uneven times or in windows";
            return Err(Error::Unsupported(format!("{cause}; use tv or learned filters, or leave the range out")));
        }
        let problem = Problem { measurement: series.degradation(range), ..Problem::plain(dictionary) };
        let error = (squared_distance(&clipped, series.values()) / series.len() as f64).sqrt();
        let mut start = problem.warm_start_at(series.shape(), clipped, error)?;
        let report = problem.solve_from(&mut start, &series.measured, self.stop, &|_| {})?;
        Ok(Estimate { values: start.estimate, report })
    }
}

/// The objective of a total variation solution once it is clipped. Its penalty shrinks in proportion to its jumps.
fn objective_after_clipping(series: &Observation, free: &Estimate, clipped: &[f64], dictionary: &Dictionary) -> f64 {
    let is_circular = dictionary.difference().is_some_and(|(prior, _)| prior == Prior::CircularTv);
    let jumps = |w: &[f64]| {
        let closing = if is_circular { (w[0] - w[w.len() - 1]).abs() } else { 0.0 };
        closing + w.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum::<f64>()
    };
    let penalty = (free.report.objective - 0.5 * series.squared_residual(&free.values)).max(0.0);
    0.5 * series.squared_residual(clipped) + penalty * (jumps(clipped) / jumps(&free.values).max(f64::MIN_POSITIVE))
}

/// Fails on a signal whose atoms are too many for a solver that takes it whole.
pub(super) fn ensure_not_too_long(dictionary: &Dictionary, shape: Shape) -> Result<()> {
    let max_samples = MAX_ATOMS / dictionary.weights().ncols();
    ensure!(
        shape.size() <= max_samples,
        "these filters take at most {max_samples} samples in one signal, not {}; split it",
        shape.size()
    );
    Ok(())
}

/// λ times a built-in prior.
#[derive(Clone, Copy)]
struct Differences<'a> {
    prior: Prior,
    lambda: f64,
    tolerance: f64,
    penalty: Option<&'a Concave>,
}

impl Differences<'_> {
    /// Across a gap, no path costs first or second differences less than the straight line, so those priors are solved
    /// on the known samples alone. Third differences may have knots within a gap, so they keep its nodes. Beyond the
    /// outermost known samples, the last polynomial piece goes on at no cost.
    fn solve(self, series: &Observation) -> Result<Estimate> {
        let Some(weights) = series.weights.as_ref().filter(|_| series.has_gaps()) else {
            return self.solve_on_all_nodes(series);
        };
        let first = series.known().next().unwrap_or(0);
        let last = series.known().next_back().unwrap_or(0);
        let order = if self.lambda > 0.0 { self.prior.order().min(series.known().count()) } else { 1 };

        let mut values = vec![0.0; series.len()];
        let report = if order == 3 {
            let inner = self.solve_on_all_nodes(&series.select(first..=last))?;
            values[first..=last].copy_from_slice(&inner.values);
            inner.report
        } else {
            let inner = self.solve_on_all_nodes(&series.without_gaps())?;
            series.known().zip(inner.values).for_each(|(index, value)| values[index] = value);
            interpolate_gaps(&mut values, weights, series.times.as_deref());
            inner.report
        };
        if self.prior == Prior::CircularTv {
            interpolate_around_circle(&mut values, first, last);
        } else {
            extrapolate(&mut values, series, Vec::from_iter(first..first + order), 0..first);
            extrapolate(&mut values, series, Vec::from_iter((last + 1 - order..=last).rev()), last + 1..series.len());
        }
        Ok(Estimate { values, report })
    }

    fn solve_on_all_nodes(self, series: &Observation) -> Result<Estimate> {
        let Self { prior, lambda, tolerance, penalty } = self;
        let (order, weights) = (prior.order(), series.weights.as_deref());
        if order == 1 {
            return by_taut_string(series.values(), weights, lambda, prior == Prior::CircularTv, penalty);
        }
        if series.len() <= order || lambda == 0.0 {
            return Ok(Estimate { values: series.values().to_vec(), report: Report::EXACT });
        }
        let filter = Matrix::from_column_slice(order + 1, 1, prior.filter()) * lambda;
        let band = match &series.times {
            Some(times) => Band::of_differences(order, lambda, times),
            None => Band::of_filters(&filter),
        };
        by_interior_point(series.values(), weights, &band, true, tolerance, penalty)
    }
}

/// Fills the nodes `beyond` with the polynomial through the nodes `through`, in Newton's form.
fn extrapolate(values: &mut [f64], series: &Observation, through: Vec<usize>, beyond: std::ops::Range<usize>) {
    let times = Vec::from_iter(through.iter().map(|&index| series.time(index)));
    let mut coefficients = Vec::from_iter(through.iter().map(|&index| values[index]));
    for degree in 1..coefficients.len() {
        for k in (degree..coefficients.len()).rev() {
            coefficients[k] = (coefficients[k] - coefficients[k - 1]) / (times[k] - times[k - degree]);
        }
    }
    for index in beyond {
        let terms = coefficients.iter().zip(&times);
        values[index] = terms.rfold(0.0, |sum, (coefficient, time)| coefficient + (series.time(index) - time) * sum);
    }
}

/// Draws the straight line from the last known sample round to the first.
fn interpolate_around_circle(values: &mut [f64], first: usize, last: usize) {
    let (length, rise) = (values.len(), values[first] - values[last]);
    for index in last + 1..length + first {
        values[index % length] = values[last] + rise * (index - last) as f64 / (length + first - last) as f64;
    }
}

/// Total variation times λ.
pub(super) fn by_taut_string(
    y: &[f64],
    weights: Option<&[f64]>,
    lambda: f64,
    is_circular: bool,
    penalty: Option<&Concave>,
) -> Result<Estimate> {
    let atoms = y.len() - usize::from(!is_circular);
    let atom_layout = AtomLayout { wraps: is_circular, ..AtomLayout::unordered(atoms) };
    let responses = |w: &[f64]| (0..atoms).map(|index| lambda * (w[(index + 1) % w.len()] - w[index])).collect();
    // The plain solver is exact at any offset. Light samples and small bounds would be rounded away by a large one.
    solve_without_dc_offset(y, weights.is_some() || penalty.is_some(), |y| {
        Ok(solve_directly(penalty, atom_layout, responses, |bounds, values| {
            total_variation::solve(y, [weights, bounds], lambda, is_circular, values)
        }))
    })
}

/// Any filters with an open boundary. `is_centred` tells whether they ignore a DC offset.
pub(super) fn by_interior_point(
    y: &[f64],
    weights: Option<&[f64]>,
    band: &Band<'_>,
    is_centred: bool,
    tolerance: f64,
    penalty: Option<&Concave>,
) -> Result<Estimate> {
    let positions = Shape::series(y.len() + 1 - band.taps);
    let atom_layout = AtomLayout { filters: band.filters, positions, strip: 1, wraps: false };
    solve_without_dc_offset(y, is_centred, |y| {
        let responses = |w: &[f64]| band.responses(w);
        Ok(solve_directly(penalty, atom_layout, responses, |bounds, values| {
            let bounded = bounds.map(|bounds| band.bounded(bounds));
            banded::solve(y, weights, bounded.as_ref().unwrap_or(band), tolerance, values)
        }))
    })
}

/// Runs a direct solver once, or under a concave penalty once in each round. `solve` takes any bounds, and appends its
/// solution to a vector. Bounds and responses go by position, and then by filter.
fn solve_directly(
    penalty: Option<&Concave>,
    atom_layout: AtomLayout,
    responses: impl Fn(&[f64]) -> Vec<f64>,
    solve: impl Fn(Option<&[f64]>, &mut Vec<f64>) -> Report,
) -> Estimate {
    let solve = |bounds: Option<&[f64]>| {
        let mut values = Vec::with_capacity(atom_layout.positions.size() + 1);
        let report = solve(bounds, &mut values);
        (values, report)
    };
    let (values, report) = match penalty.filter(|_| atom_layout.atoms() > 0) {
        None => solve(None),
        Some(Concave { weight_function, parameters }) => {
            let mut bounds = vec![0.0; atom_layout.atoms()];
            weight_function.first_bounds(parameters, atom_layout, &mut bounds);
            let reweight = |(values, _): (Vec<f64>, Report)| {
                let mut bounds = responses(&values);
                weight_function.reweight(parameters, atom_layout, mix_vectorised, &mut bounds);
                bounds
            };
            solve_reweighted(weight_function.rounds, bounds, |bounds, _| solve(Some(&bounds)), reweight)
        }
    };
    Estimate { values, report }
}

/// [`without_dc_offset`] for the values of one series.
fn solve_without_dc_offset(
    y: &[f64],
    is_centred: bool,
    solve: impl FnOnce(&[f64]) -> Result<Estimate>,
) -> Result<Estimate> {
    if !is_centred {
        return solve(y);
    }
    let shape = Shape::series(y.len());
    let solve = |y: &Signals| Ok(Solution::of_estimates(shape, vec![solve(y.values())?]));
    Ok(without_dc_offset(Signals::trusted(shape, y.to_vec()), solve)?.into_estimates().remove(0))
}
