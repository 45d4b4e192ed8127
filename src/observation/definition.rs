//! One measured signal, in the form that noise estimation, the choice of λ and the solvers all take.

use std::borrow::Cow;

use super::gaps::{inpaint, interpolate_gaps};
use crate::error::{Result, ensure};
use crate::measurement::{Degradation, ForwardOperator, Measurement, UNBOUNDED};
use crate::signals::{Shape, Signals, mean, median, opponent_planes};

/// The first guess by least squares is `(AᵀA + ‖A‖²/τ)⁻¹ Aᵀy` for this τ, and so undoes gains down to about a tenth of
/// the largest. It was chosen on training images.
const FIRST_GUESS_STEP: f64 = 100.0;

/// One signal's measurements `y = Aw + noise`, where a value of weight ω has noise of variance `σ²/ω`.
#[derive(Clone, Debug)]
pub struct Observation {
    /// The values `y`, as a batch of one. They are finite, even at a gap.
    pub(crate) measured: Signals,
    /// The weight of each value, which is 0 at a gap. `None` if all are 1.
    pub(crate) weights: Option<Vec<f64>>,
    /// The time of each sample of a series, or `None` if they are evenly spaced and in order. The estimators and the
    /// solvers take times that a [`TimeGrid`](crate::series::TimeGrid) has made rise, in units of the median step.
    pub(crate) times: Option<Vec<f64>>,
    /// The forward operator `A`.
    pub(crate) operator: ForwardOperator,
    /// The start of an iterative restoration, once [`Self::with_first_guess`] has found it. It lacks any margins.
    pub(crate) first_guess: Option<Signals>,
}

impl Observation {
    /// A direct observation, with `A = I`.
    ///
    /// What stands at a gap may be anything, and must not reach the result even as a rounding error. So in a series it
    /// is replaced by linear interpolation, and elsewhere by 0.
    pub(crate) fn new(shape: Shape, mut values: Vec<f64>, weights: Option<Vec<f64>>) -> Self {
        let weights = weights.filter(|weights| weights.iter().any(|&weight| weight != 1.0));
        match &weights {
            Some(weights) if shape == Shape::series(shape.width) => interpolate_gaps(&mut values, weights, None),
            Some(weights) => {
                values.iter_mut().zip(weights).filter(|pair| *pair.1 == 0.0).for_each(|pair| *pair.0 = 0.0)
            }
            None => {}
        }
        let measured = Signals::trusted(shape, values);
        Self { measured, weights, times: None, operator: ForwardOperator::identity(), first_guess: None }
    }

    /// A direct observation of a series whose times rise.
    pub(crate) fn series(values: Vec<f64>, weights: Option<Vec<f64>>, times: Option<Vec<f64>>) -> Self {
        let mut series = Self::new(Shape::series(values.len()), values, weights);
        series.times = times.filter(|times| times.windows(2).any(|pair| pair[1] - pair[0] != 1.0));
        if let (Some(weights), Some(times)) = (&series.weights, &series.times) {
            interpolate_gaps(series.measured.values_mut(), weights, Some(times));
        }
        series
    }

    /// A direct observation of each signal. The weights have one row for all signals, or one for each.
    pub(crate) fn each_of(signals: &Signals, weights: Option<&Signals>) -> Vec<Self> {
        let weights_of = |signal: usize| weights.map(|weights| weights.signal(signal % weights.count()).to_vec());
        signals
            .iter()
            .enumerate()
            .map(|(signal, y)| Self::new(signals.shape(), y.to_vec(), weights_of(signal)))
            .collect()
    }

    /// The same values, as measured through this operator. Those of its rows that are zero become zero.
    pub(crate) fn through(mut self, operator: &ForwardOperator) -> Result<Self> {
        let shape = operator.checked_signal_shape(self.shape())?;
        self.operator = operator.clone();
        if !self.is_local() {
            let is_nonzero = operator.nonzero_rows(shape, self.len());
            let values = self.measured.values_mut().iter_mut().zip(is_nonzero);
            values.filter(|(_, is_nonzero)| !is_nonzero).for_each(|(value, _)| *value = 0.0);
        }
        Ok(self)
    }

    /// This observation with other values and weights. Its times, operator and first guess stay.
    pub(crate) fn with_values(&self, values: Vec<f64>, weights: Option<Vec<f64>>) -> Self {
        let Self { measured, weights, .. } = Self::new(self.shape(), values, weights);
        let (times, first_guess) = (self.times.clone(), self.first_guess.clone());
        Self { measured, weights, times, operator: self.operator.clone(), first_guess }
    }

    /// This observation with gaps at these indices.
    pub(crate) fn with_gaps_at(&self, indices: impl IntoIterator<Item = usize>) -> Self {
        let mut weights = self.all_weights();
        indices.into_iter().for_each(|index| weights[index] = 0.0);
        self.with_values(self.values().to_vec(), Some(weights))
    }

    /// This observation with each gap filled smoothly from its surroundings, and with all weights 1.
    pub(crate) fn inpainted(mut self) -> Self {
        let (shape, area) = (self.shape(), self.shape().slice().size());
        let weights = self.weights.take().unwrap_or_default();
        for (values, weights) in self.measured.values_mut().chunks_exact_mut(area).zip(weights.chunks_exact(area)) {
            inpaint(values, weights, shape);
        }
        self
    }

    /// The shape of the measured values.
    pub(crate) fn shape(&self) -> Shape {
        self.measured.shape()
    }

    /// The shape of the signal `w`, with any margins.
    pub(crate) fn signal_shape(&self) -> Result<Shape> {
        self.operator.signal_shape(self.shape())
    }

    /// The shape of an estimate of the signal, which lacks the margins.
    pub(crate) fn result_shape(&self) -> Result<Shape> {
        if self.is_local() { Ok(self.shape()) } else { self.signal_shape() }
    }

    /// Whether the measured values look like the signal: see [`ForwardOperator::margins`].
    pub(crate) fn is_local(&self) -> bool {
        self.operator.margins(self.shape()).is_some()
    }

    /// Whether each sample of a real signal is measured as it is.
    pub(crate) fn is_direct(&self) -> bool {
        self.operator.is_identity() && !self.shape().is_complex
    }

    pub(crate) fn values(&self) -> &[f64] {
        self.measured.values()
    }

    /// The number of measured values, with the gaps.
    pub(crate) fn len(&self) -> usize {
        self.values().len()
    }

    pub(crate) fn weight(&self, index: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[index])
    }

    pub(crate) fn all_weights(&self) -> Vec<f64> {
        self.weights.clone().unwrap_or_else(|| vec![1.0; self.len()])
    }

    /// The weights, with 0 also where a row of the operator is zero, since nothing is measured there.
    pub(crate) fn informative_weights(&self) -> Result<Vec<f64>> {
        let mut weights = self.all_weights();
        if !self.is_local() {
            let is_nonzero = self.operator.nonzero_rows(self.signal_shape()?, self.len());
            weights.iter_mut().zip(is_nonzero).for_each(|(weight, is_nonzero)| *weight *= f64::from(is_nonzero));
        }
        Ok(weights)
    }

    pub(crate) fn time(&self, index: usize) -> f64 {
        self.times.as_ref().map_or(index as f64, |times| times[index])
    }

    /// The indices of the values that are no gaps.
    pub(crate) fn known(&self) -> impl DoubleEndedIterator<Item = usize> + Clone {
        (0..self.len()).filter(|&index| self.weight(index) > 0.0)
    }

    pub(crate) fn known_values(&self) -> impl Iterator<Item = f64> + Clone {
        self.known().map(|index| self.values()[index])
    }

    /// Whether the samples are complete, of equal weight, and evenly spaced.
    pub(crate) fn is_regular(&self) -> bool {
        self.weights.is_none() && self.times.is_none()
    }

    pub(crate) fn has_gaps(&self) -> bool {
        self.weights.as_ref().is_some_and(|weights| weights.contains(&0.0))
    }

    pub(crate) fn gap_count(&self) -> usize {
        self.weights.iter().flatten().filter(|&&weight| weight == 0.0).count()
    }

    /// Whether every value is a gap.
    pub(crate) fn is_blank(&self) -> bool {
        self.known().next().is_none()
    }

    /// `Σ ω (y − prediction)²`
    pub(crate) fn squared_residual(&self, prediction: &[f64]) -> f64 {
        self.values().iter().zip(prediction).enumerate().map(|(i, (y, w))| self.weight(i) * (y - w) * (y - w)).sum()
    }

    /// Only these samples of a series, each at its own time.
    pub(crate) fn select(&self, samples: impl Iterator<Item = usize> + Clone) -> Self {
        let values = samples.clone().map(|index| self.values()[index]).collect();
        let is_weighted = samples.clone().any(|index| self.weight(index) != 1.0);
        let weights = is_weighted.then(|| samples.clone().map(|index| self.weight(index)).collect());
        Self::series(values, weights, Some(samples.map(|index| self.time(index)).collect()))
    }

    /// Only the known samples of a series, each at its own time.
    pub(crate) fn without_gaps(&self) -> Self {
        if self.has_gaps() { self.select(self.known()) } else { self.clone() }
    }

    /// These rows and columns of each slice, as a signal of which nothing beyond is known. Unless that is the whole
    /// observation, the operator must have a form [for tiles](ForwardOperator::on_tile).
    pub(crate) fn gathered(&self, rows: &[usize], columns: &[usize]) -> Self {
        let shape = Shape { height: rows.len(), width: columns.len(), ..self.shape() };
        let gather = |values: &[f64]| self.shape().gather(values, rows, columns);
        let (values, weights) = (gather(self.values()), self.weights.as_deref().map(gather));
        let part = match &self.times {
            Some(times) => Self::series(values, weights, Some(gather(times))),
            None => Self::new(shape, values, weights),
        };
        Self {
            operator: self.operator.on_tile().unwrap_or_else(|| self.operator.clone()),
            first_guess: self.first_guess.as_ref().map(|guess| guess.gathered(rows, columns)),
            ..part
        }
    }

    /// The three planes of a colour image, as red, green and blue, or as brightness and two colour differences. An
    /// opponent colour takes the smallest weight of its pixel.
    pub(crate) fn colour_planes(&self, in_opponent_colours: bool) -> [Self; 3] {
        let shape = Shape { planes: 1, ..self.shape() };
        let planes = if in_opponent_colours {
            Cow::Owned(opponent_planes(&self.measured))
        } else {
            Cow::Borrowed(&self.measured)
        };
        [0, 1, 2].map(|plane| {
            let pixels = plane * shape.size()..(plane + 1) * shape.size();
            let weights = self.weights.as_ref().map(|weights| {
                let smallest = |pixel| weights[pixel..].iter().step_by(shape.size()).copied().fold(f64::MAX, f64::min);
                if in_opponent_colours {
                    (0..shape.size()).map(smallest).collect()
                } else {
                    weights[pixels.clone()].to_vec()
                }
            });
            Self { operator: self.operator.clone(), ..Self::new(shape, planes.values()[pixels].to_vec(), weights) }
        })
    }

    /// The measurement of a problem that has this observation's data term and this box constraint.
    pub(crate) fn degradation(&self, range: [f64; 2]) -> Degradation {
        let weights = self.weights.clone().map(|weights| Signals::trusted(self.shape(), weights));
        Degradation { inner: self.operator.clone(), weights, range }
    }

    /// This observation with a first guess: the operator's own, or else the measured values if they look like the
    /// signal, or else regularised least squares.
    pub(crate) fn with_first_guess(self) -> Result<Self> {
        let shape = self.signal_shape()?;
        let guess = if let Some(guess) = self.operator.first_guess(shape, self.values()) {
            ensure!(guess.len() == shape.size(), "the measurement's `first_guess` is not of {shape}; correct it");
            self.without_margins(Signals::new(shape, guess)?)
        } else if let Some(gain) = self.dc_gain()? {
            self.clone().inpainted().measured.map(|value| value / gain)
        } else {
            self.without_margins(Signals::trusted(shape, self.regularised_least_squares()?))
        };
        Ok(Self { first_guess: Some(guess), ..self })
    }

    /// The response of a local operator to the constant 1, if that is at least half of its norm. The measured values
    /// are then a low-pass filtered signal.
    fn dc_gain(&self) -> Result<Option<f64>> {
        if !self.is_local() {
            return Ok(None);
        }
        let (operator, shape) = self.representative_operator()?;
        let gain = mean(operator.measure(&Signals::trusted(shape, vec![1.0; shape.size()]))?.values());
        Ok((gain.abs() > 0.5 * operator.squared_norm(shape)?.sqrt()).then_some(gain))
    }

    /// The operator and a shape of signals on which to measure its gains. Where the operator has a form for tiles, a
    /// small tile stands for the whole, which is cheaper and leaves the boundary out.
    pub(crate) fn representative_operator(&self) -> Result<(ForwardOperator, Shape)> {
        let Some(operator) = self.operator.on_tile() else { return Ok((self.operator.clone(), self.signal_shape()?)) };
        let side = if self.shape().is_image() { 128 } else { 128 * 128 };
        let shape = operator.signal_shape(self.shape().slice().with_side(side))?;
        Ok((operator, shape))
    }

    /// One long proximal step on the data term, from the constant that fits best.
    fn regularised_least_squares(&self) -> Result<Vec<f64>> {
        let degradation = self.degradation(UNBOUNDED);
        let bound = degradation.bind(&self.measured)?;
        let a = bound.linear();
        let mut data_term = bound.data_term(&*a, self.values().to_vec(), 0).for_primal_dual();
        let start = data_term.start(bound.shape.size());
        let mut guess = start.clone();
        data_term.prox(&mut guess, &start, FIRST_GUESS_STEP * data_term.step);
        Ok(guess)
    }

    pub(crate) fn first_guess(&self) -> &Signals {
        self.first_guess.as_ref().expect("a restoration finds its first guesses before anything else")
    }

    /// The first guess, continued into the margins by repeating its edges.
    pub(crate) fn starting_point(&self) -> Vec<f64> {
        let guess = self.first_guess();
        let [rows, columns] = self.operator.margins(self.shape()).unwrap_or([0, 0]);
        let continued = |side: usize, margin: usize| {
            Vec::from_iter((0..side + margin).map(|index| index.saturating_sub(margin / 2).min(side - 1)))
        };
        guess.gathered(&continued(guess.shape().height, rows), &continued(guess.shape().width, columns)).into_values()
    }

    /// Signals of this observation's [signal shape](Self::signal_shape), cropped to what is measured.
    pub(crate) fn without_margins(&self, signals: Signals) -> Signals {
        match self.operator.margins(self.shape()) {
            None | Some([0, 0]) => signals,
            Some([rows, columns]) => {
                let Shape { height, width, .. } = self.shape();
                signals
                    .gathered(&Vec::from_iter((rows / 2..).take(height)), &Vec::from_iter((columns / 2..).take(width)))
            }
        }
    }
}

/// The values of observations of one shape, as one batch.
pub(crate) fn stacked(observations: &[Observation]) -> Cow<'_, Signals> {
    if let [only] = observations {
        return Cow::Borrowed(&only.measured);
    }
    let values = observations.iter().map(Observation::values).collect::<Vec<_>>().concat();
    Cow::Owned(Signals::trusted(observations[0].shape(), values))
}

/// The number of known values in all the observations, and their mean weight.
pub(crate) fn count_and_mean_weight(observations: &[Observation]) -> (f64, f64) {
    let (count, sum) = known_weights(observations).fold((0.0, 0.0), |(count, sum), weight| (count + 1.0, sum + weight));
    (count, sum / count)
}

/// The median weight of the known values in all the observations.
pub(crate) fn median_weight(observations: &[Observation]) -> f64 {
    let are_unweighted = observations.iter().all(|observation| observation.weights.is_none())
        || known_weights(observations).all(|weight| weight == 1.0);
    if are_unweighted { 1.0 } else { median(known_weights(observations).collect()) }
}

fn known_weights(observations: &[Observation]) -> impl Iterator<Item = f64> {
    observations.iter().flat_map(|observation| observation.known().map(|index| observation.weight(index)))
}
