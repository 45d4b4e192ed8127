//! The problem `argmin f(w) + φ(Dᵀw)`: a measurement, a penalty and an analysis operator.

use crate::error::{Error, Result, ensure, ensure_non_negative};
use crate::measurement::{BoundMeasurement, Degradation, Measurement};
use crate::operator::{Analysis, BoundOperator, Dictionary, FiniteDifferences, Operator, Prior};
use crate::penalty::{Concave, DynPenalty, Groups, L1, Penalty};
use crate::random::{Purpose, normals, stream};
use crate::signals::{Matrix, Shape, Signals, ensure_usable, largest_magnitude};

/// The number of weights, and of parameters, that are tested for having an effect. The cap keeps the test quick.
const MAX_PROBED_UNKNOWNS: usize = 64;

/// The problem `argmin ½ Σ ωᵢ ((Aw)ᵢ − yᵢ)² + φ(Dᵀw)` under a box constraint: a [`Measurement`], a [`Penalty`] `φ`
/// and an [`Operator`] `D`, in any combination.
///
/// Every method that takes a [`Dictionary`] has its counterpart here, and the library takes its fast
/// paths wherever the parts allow.
///
/// ```
/// use cosparse::{Denoiser, Identity, L1, Prior, Problem, Signals, Within};
///
/// let y = Signals::series(vec![-3.0, 1.0, 9.0])?;
/// let problem = Problem::new(Prior::Tv.dictionary(y.shape())?)
///     .penalty(L1::with_bounds(vec![0.0, 2.0])?)
///     .measurement(Within::new(Identity, 0.0, f64::INFINITY)?);
/// assert_eq!(problem.solve(Denoiser::new(), &y)?.denoised.values(), [0.0, 3.0, 7.0]);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Problem {
    pub(crate) analysis: Analysis,
    pub(crate) penalty: DynPenalty,
    pub(crate) measurement: Degradation,
}

/// A problem whose parts are bound to the shape of some measurements, and have been found to fit them.
pub(crate) struct BoundProblem<'a> {
    pub problem: &'a Problem,
    pub operator: Box<dyn BoundOperator + 'a>,
    pub forward: BoundMeasurement<'a>,
}

impl Problem {
    /// The paper's problem, `argmin ½‖y − w‖² + ‖Dᵀw‖₁`, with this operator. A [`Dictionary`] brings the penalty that it
    /// carries.
    pub fn new(operator: impl Operator) -> Self {
        Self::denoising(Analysis::new(operator))
    }

    pub(crate) fn plain(dictionary: &Dictionary) -> Self {
        Self::denoising(Analysis::BuiltIn(dictionary.clone()))
    }

    /// The problem with the identity for its measurement, and with the penalty that a dictionary carries, or else ℓ1.
    fn denoising(mut analysis: Analysis) -> Self {
        let carried = if let Analysis::BuiltIn(dictionary) = &mut analysis { dictionary.penalty.take() } else { None };
        let convex = Self { analysis, penalty: DynPenalty::new(L1::new()), measurement: Degradation::none() };
        if let Some(penalty) = carried { convex.concave(penalty) } else { convex }
    }

    /// Replaces the penalty.
    pub fn penalty(self, penalty: impl Penalty) -> Self {
        Self { penalty: DynPenalty::new(penalty), ..self }
    }

    /// Replaces the penalty with a concave one. After [`Groups`], it applies to the norm of each group.
    pub fn concave(self, penalty: Concave) -> Self {
        Self { penalty: self.penalty.with_concave(penalty), ..self }
    }

    /// Replaces the measurement.
    pub fn measurement(self, measurement: impl Measurement) -> Self {
        Self { measurement: Degradation::new(measurement), ..self }
    }

    /// The problem with `λD` in place of `D`: a larger `lambda` is smoother. A [`Dictionary`]'s weights are
    /// multiplied, and those of another operator stay as they are.
    ///
    /// # Errors
    /// The errors of [`Dictionary::scaled`].
    pub fn scaled(&self, lambda: f64) -> Result<Self> {
        ensure_non_negative("lambda", lambda)?;
        let scaled = self.times(lambda);
        ensure_usable("the scaled weight", scaled.weights().as_slice())?;
        Ok(scaled)
    }

    /// Scales the problem like [`Self::scaled`] but without its checks, for a λ that a search tries.
    pub(crate) fn times(&self, lambda: f64) -> Self {
        let mut scaled = Self { analysis: self.analysis.times(lambda), ..self.clone() };
        if let Some(weight_function) = &mut scaled.penalty.weight_function {
            weight_function.unit *= lambda;
        }
        scaled
    }

    /// The operator's weights: shaped as in a [`Dictionary`], and otherwise one column.
    pub fn weights(&self) -> &Matrix {
        self.analysis.weights()
    }

    /// The penalty's parameters.
    pub fn parameters(&self) -> &[f64] {
        &self.penalty.parameters
    }

    /// The operator, if it is a [`Dictionary`], without any penalty: see [`Self::to_dictionary`].
    pub fn dictionary(&self) -> Option<&Dictionary> {
        if let Analysis::BuiltIn(dictionary) = &self.analysis { Some(dictionary) } else { None }
    }

    /// Whether the measurement and the penalty are the paper's.
    pub(crate) fn is_plain(&self) -> bool {
        self.penalty.is_plain() && self.measurement.is_plain()
    }

    /// Whether each round is the paper's problem, perhaps with a bound for each atom.
    pub(crate) fn has_plain_rounds(&self) -> bool {
        self.penalty.is_l1_in_each_round() && self.measurement.is_plain()
    }

    /// The operator and the penalty together, if they are a [`Dictionary`] and ℓ1 or a [`Concave`] penalty.
    pub fn to_dictionary(&self) -> Option<Dictionary> {
        let dictionary = self.dictionary().filter(|_| self.penalty.has_l1_rounds())?;
        dictionary.clone().with_penalty(self.penalty.concave()).ok()
    }

    /// The unknowns that gradients are taken in, in the order of a gradient: the weights, and then the parameters.
    pub(crate) fn unknowns(&self) -> [&[f64]; 2] {
        [self.weights().as_slice(), self.parameters()]
    }

    /// Zeros for one signal's gradients in the weights and in the parameters.
    pub(crate) fn zero_gradients_of_a_signal(&self) -> [Vec<f64>; 2] {
        [self.weights().len(), self.penalty.parameters_of(0..1).len()].map(|count| vec![0.0; count])
    }

    pub(crate) fn unknown_count(&self) -> usize {
        self.weights().len() + self.parameters().len()
    }

    pub(crate) fn unknowns_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        self.analysis.weights_mut().iter_mut().chain(&mut self.penalty.parameters)
    }

    /// The problem with `shift` added to one unknown.
    pub(crate) fn shifted(&self, unknown: usize, shift: f64) -> Self {
        let mut shifted = self.clone();
        *shifted.unknowns_mut().nth(unknown).expect("the unknown exists") += shift;
        shifted
    }

    /// Lets each part project its unknowns on their feasible set.
    pub(crate) fn constrain(&mut self) {
        self.analysis.constrain();
        self.penalty.constrain();
    }

    /// Fails unless `signals` have the number and the shape of the signals behind these measurements.
    pub(crate) fn ensure_paired(&self, measured: &Signals, signals: &Signals) -> Result<()> {
        let shape = self.measurement.signal_shape(measured.shape())?;
        if shape == measured.shape() {
            return measured.ensure_paired(signals);
        }
        ensure!(
            (shape, measured.count()) == (signals.shape(), signals.count()),
            "the measurements are of {} signals of {shape}, but there are {} of {}; they must pair up one to one",
            measured.count(),
            signals.count(),
            signals.shape()
        );
        Ok(())
    }

    pub(crate) fn ensure_shaped_like_weights(&self, name: &str, matrix: &Matrix) -> Result<()> {
        let (rows, columns) = self.weights().shape();
        let (found_rows, found_columns) = matrix.shape();
        let cause = if (found_columns, found_rows) == (rows, columns) { ", and looks transposed" } else { "" };
        ensure!(
            matrix.shape() == (rows, columns),
            "the {name} is {found_rows} × {found_columns}{cause}; give one shaped like the dictionary, {rows} × {columns}"
        );
        Ok(())
    }

    /// Fails if a user's part ignores a number that is passed in, as it does by reading its own field instead. Every mode
    /// would then agree on a gradient of zero.
    pub(crate) fn ensure_unknowns_have_effect(&self, measured: &Signals) -> Result<()> {
        let shape = self.bind(measured)?.forward.shape;
        let random = &mut stream(0, Purpose::Probe, 0);
        // The test is made near the start and not at it, because there one weight of zero may hide the others.
        let mut nearby = self.clone();
        for (value, noise) in nearby.unknowns_mut().zip(normals(self.unknown_count(), random)) {
            *value += 0.01 * noise.abs() * if *value == 0.0 { 1.0 } else { *value };
        }
        nearby.constrain();
        let with_context = |error| {
            Error::Invalid(format!("1% away from the start, {error}. Use the numbers passed in, and `constrain` them"))
        };
        let atoms = nearby.bind(measured).map_err(with_context)?.operator.atoms();

        let signal = normals(shape.size(), random);
        let min_size = 1e-6 * largest_magnitude(&self.unknowns().concat()).max(1.0);
        let ensure_effect = |name: &str, first: usize, values: &[f64], output: &dyn Fn(&Self) -> Vec<f64>| {
            for (index, value) in values.iter().enumerate().take(MAX_PROBED_UNKNOWNS) {
                ensure!(
                    output(&nearby.shifted(first + index, 0.1 * value.abs().max(min_size))) != output(&nearby),
                    "the {name} {} has no effect; use the numbers that are passed in and not your struct's fields, or leave it out",
                    index + 1
                );
            }
            Ok(())
        };
        let [weights, parameters] = nearby.unknowns();
        if self.dictionary().is_none() {
            let responses = |problem: &Self| problem.analysis.responses(shape, atoms, &signal);
            ensure_effect("operator's weight", 0, weights, &responses)?;
        }
        if self.penalty.weight_function.is_none() {
            let values = |problem: &Self| nearby.penalty.sampled_values(problem.parameters(), atoms);
            ensure_effect("penalty's parameter", weights.len(), parameters, &values)?;
        }
        Ok(())
    }

    pub(crate) fn bind(&self, measured: &Signals) -> Result<BoundProblem<'_>> {
        let forward = self.measurement.bind(measured)?;
        let operator = self.analysis.bind(forward.shape)?;
        self.penalty.ensure_fits(operator.atom_layout())?;
        Ok(BoundProblem { problem: self, operator, forward })
    }
}

impl Groups {
    /// One group for each position of a convolution on signals of this shape, with all its filters.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if the dictionary is no convolution, or does not fit the shape.
    pub fn across_filters(dictionary: &Dictionary, shape: Shape) -> Result<Self> {
        dictionary.atom_positions(shape).map(Self::new)
    }
}

impl Prior {
    /// The problem at λ = 1, for signals of the given shape. Total variation also applies to volumes and to complex
    /// signals, where it is taken along every spatial axis.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) for a trend filter on anything but a real series.
    pub fn problem(self, shape: Shape) -> Result<Problem> {
        AnalysisPrior { dictionary: self.filters(shape)?, built_in: Some(self) }.problem(shape)
    }
}

/// The term `φ(Dᵀw)` for signals of any shape that it fits. A [`Problem`] may be for one shape only, since groups label
/// its atoms, so tiles and patches each get theirs from this.
#[derive(Clone)]
pub(crate) struct AnalysisPrior {
    /// The dictionary at its regularisation weight, with any concave penalty.
    pub dictionary: Dictionary,
    /// The built-in prior that the dictionary is a multiple of, if it is one.
    pub built_in: Option<Prior>,
}

impl AnalysisPrior {
    /// A dictionary whose atoms are penalised one by one.
    pub fn of(dictionary: Dictionary) -> Self {
        Self { dictionary, built_in: None }
    }

    /// This kind of prior with another dictionary.
    pub fn with(&self, dictionary: Dictionary) -> Self {
        Self { dictionary, built_in: self.built_in }
    }

    pub fn times(&self, lambda: f64) -> Self {
        self.with(self.dictionary.times(lambda))
    }

    /// Whether the filters' responses at a pixel are penalised by their joint norm.
    pub fn is_isotropic(&self, shape: Shape) -> bool {
        self.built_in == Some(Prior::IsotropicTv) && shape.is_image()
    }

    /// The number of atoms on signals of this shape.
    pub fn atoms(&self, shape: Shape) -> Result<usize> {
        if self.uses_finite_differences(shape) {
            FiniteDifferences::new(1.0, shape).atoms(shape)
        } else {
            self.dictionary.atoms(shape)
        }
    }

    fn uses_finite_differences(&self, shape: Shape) -> bool {
        self.built_in.is_some() && !shape.is_real_series_or_image()
    }

    /// The denoising problem for signals of this shape.
    pub fn problem(&self, shape: Shape) -> Result<Problem> {
        let (convex, groups) = if self.uses_finite_differences(shape) {
            let differences = FiniteDifferences::new(self.dictionary.weights().amax(), shape);
            let groups = differences.groups(self.is_isotropic(shape));
            (Problem::new(differences), groups)
        } else if self.is_isotropic(shape) {
            (Problem::plain(&self.dictionary), Some(Groups::across_filters(&self.dictionary, shape)?))
        } else {
            return Ok(Problem::plain(&self.dictionary));
        };
        let convex = if let Some(groups) = groups { convex.penalty(groups) } else { convex };
        Ok(if let Some(penalty) = self.dictionary.penalty() { convex.concave(penalty.clone()) } else { convex })
    }
}

impl std::fmt::Debug for Problem {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [weights, parameters] = self.unknowns();
        formatter
            .debug_struct("Problem")
            .field("weights", &weights)
            .field("parameters", &parameters)
            .finish_non_exhaustive()
    }
}
