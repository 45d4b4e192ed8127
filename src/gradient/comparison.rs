//! How far a gradient is from a reference, and how far two correct gradients may be apart at a kink of the loss.
//!
//! ```text
//! error = maxᵢ |aᵢ − bᵢ| / max(‖a‖∞, ‖b‖∞, floor)       over the weights, and over the parameters
//! ```
//!
//! A kink excuses only what it is seen to explain. Each entry gets an *allowance*: the distance by which the reference moves
//! under perturbations that would hardly move the gradient of a smooth loss.

use std::cell::OnceCell;

use super::finite_difference::DifferenceStep;
use super::objective::Derivatives;
use super::{Accuracy, Differentiator, Mode};
use crate::error::Result;
use crate::linear::{combine, plus_scaled, scaled};
use crate::named::named_enum;
use crate::parallel;
use crate::problem::Problem;
use crate::random::{Purpose, normals, stream};
use crate::signals::{Shape, Signals, largest_magnitude};
use crate::simd::add_scaled;
use crate::solve::{Batch, Report, Scale, Status, Stop};

/// The factor on the movement of a gradient, since a few trials need not meet its extremes. This constant and the numbers
/// of trials are heuristics, which `tests/suite/gradient_check.rs` covers.
const SAFETY_FACTOR: f64 = 3.0;
/// The number of trials that show whether a signal has a kink.
const MIN_TRIALS: usize = 4;
/// The number of trials that find the entries which several kinks move only together.
const MAX_TRIALS: usize = 32;

named_enum! {
    /// What a difference between two gradients means.
    pub enum Verdict {
        /// The gradients agree within the tolerance.
        Agree = "agree",
        /// The gradients differ only where the loss has no derivative, or a finite difference crossed such a place.
        Kink = "kink",
        /// The gradients differ because an inner solve stopped too early.
        Unconverged = "unconverged",
        /// One of the gradients is wrong.
        Disagree = "disagree",
    }
}

/// Two gradients that should be equal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// The name of the gradient under test.
    pub tested: &'static str,
    /// The name of the gradient that it is compared with.
    pub reference: &'static str,
    /// The largest difference, over the largest entry. If kinks explain only some differences, it is the largest of the rest.
    pub relative_error: f64,
    /// The error that this pair may have.
    pub tolerance: f64,
    /// The row and column of the largest difference, from 0.
    pub worst_entry: (usize, usize),
    /// Whether the worst entry is one of the penalty's parameters, which count as one column, and not a weight.
    pub in_penalty: bool,
    /// What the difference means.
    pub verdict: Verdict,
    /// The evidence for the verdict, unless the gradients agree.
    pub explanation: String,
}

impl Comparison {
    pub(super) fn agrees(&self) -> bool {
        self.verdict == Verdict::Agree
    }

    /// Explains a disagreement, unless `rest`, the comparison beyond the allowance, still disagrees.
    pub(super) fn excused(self, rest: Self, verdict: Verdict, explanation: String) -> Self {
        if rest.agrees() { Self { verdict, explanation, ..self } } else { rest }
    }
}

/// The name of a gradient, and its entries: those of the weights, and then any of the parameters.
pub(super) type Named<'a> = (&'static str, &'a [f64]);

/// The relative error, in which the weights and the parameters each have a scale of their own.
pub(super) struct ErrorMetric<'a> {
    pub problem: &'a Problem,
    /// The largest magnitude of the signals.
    pub magnitude: f64,
    /// The root mean square error of the estimates.
    pub residual: f64,
    /// The scale that the problem was divided by. Explanations quote gradients in the original units.
    pub scale: Scale,
}

impl ErrorMetric<'_> {
    /// The scale that each entry's difference is divided by. It has a floor, because a gradient far below its natural size is
    /// all rounding.
    pub fn scales(&self, a: &[f64], b: &[f64]) -> Vec<f64> {
        let [weights, parameters] = self.problem.unknowns();
        let mut scales = vec![0.0; a.len()];
        for (values, range) in [(weights, 0..weights.len()), (parameters, weights.len()..a.len())] {
            let floor = 1e-3 * self.residual * self.magnitude / largest_magnitude(values).max(self.residual);
            let largest = largest_magnitude(&a[range.clone()]).max(largest_magnitude(&b[range.clone()]));
            scales[range].fill(largest.max(floor).max(f64::MIN_POSITIVE));
        }
        scales
    }

    /// Compares two gradients, without the entries that exceed the tolerance by no more than their allowance. An empty
    /// allowance leaves out none.
    pub fn compare(
        &self,
        (tested, a): Named<'_>,
        (reference, b): Named<'_>,
        tolerance: f64,
        allowance: &[f64],
    ) -> Comparison {
        let (mut worst, mut relative_error) = (0, 0.0);
        for (index, scale) in self.scales(a, b).into_iter().enumerate() {
            let difference = (a[index] - b[index]).abs();
            let counts = allowance.get(index).is_none_or(|&allowance| difference - tolerance * scale > allowance);
            if counts && difference / scale > relative_error {
                (worst, relative_error) = (index, difference / scale);
            }
        }
        let (rows, weights) = (self.problem.weights().nrows(), self.problem.weights().len());
        let in_penalty = worst >= weights;
        let worst_entry = if in_penalty { (worst - weights, 0) } else { (worst % rows, worst / rows) };
        let (verdict, explanation) = if relative_error <= tolerance {
            (Verdict::Agree, String::new())
        } else {
            (Verdict::Disagree, format!("{:.9e} against {:.9e}", a[worst] * self.scale.0, b[worst] * self.scale.0))
        };
        Comparison { tested, reference, relative_error, tolerance, worst_entry, in_penalty, verdict, explanation }
    }
}

/// A gradient that others are compared with, such as the unrolled one of reverse mode or the exact one of implicit mode.
pub(super) struct Reference<'a> {
    differentiator: Differentiator,
    pub batch: Batch<'a>,
    pub clean: &'a Signals,
    pub derivatives: Derivatives,
    kinks: OnceCell<Kinks>,
}

/// How far the kinks of the loss leave a reference uncertain.
pub(super) struct Kinks {
    pub allowance: Vec<f64>,
    /// The signals that have a kink.
    pub signals: Vec<usize>,
}

impl<'a> Reference<'a> {
    pub fn new(differentiator: Differentiator, batch: Batch<'a>, clean: &'a Signals) -> Result<Self> {
        let derivatives = differentiator.loss_gradient(&batch, clean)?;
        Ok(Self { differentiator, batch, clean, derivatives, kinks: OnceCell::new() })
    }

    fn mode(&self) -> Mode {
        self.differentiator.mode_on(self.batch.problem)
    }

    pub fn is_unrolled(&self) -> bool {
        self.mode().is_unrolled()
    }

    pub fn named(&self) -> Named<'_> {
        (self.mode().name(), &self.derivatives.unknowns)
    }

    pub fn report(&self) -> Report {
        self.derivatives.solution.summary()
    }

    /// What some of the signals contribute to the gradient.
    pub fn contribution(&self, signals: &[usize]) -> Result<Vec<f64>> {
        let selection = self.batch.select(signals);
        let mean = self.differentiator.loss_gradient(&self.batch.on(&selection), &self.clean.select(signals))?;
        Ok(scaled(signals.len() as f64 / self.clean.count() as f64, &mean.unknowns))
    }

    /// Whether one entry of the gradient varies by `excess` within the step of a central difference, which is the mean of the
    /// gradient along that step.
    pub fn varies_within_step(&self, unknown: usize, excess: f64) -> Result<bool> {
        let step = DifferenceStep::new(&self.batch, unknown);
        for multiple in [1.0, -1.0, 0.5, -0.5] {
            let there = step.evaluate(multiple, |batch| self.differentiator.loss_gradient(batch, self.clean))?;
            if SAFETY_FACTOR * (there.unknowns[unknown] - self.derivatives.unknowns[unknown]).abs() >= excess {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Searches for kinks, for estimates that are off by about `residual`. That takes many solves, so the result is kept.
    pub fn kinks(&self, residual: f64) -> Result<&Kinks> {
        if let Some(kinks) = self.kinks.get() {
            return Ok(kinks);
        }
        let Self { ref differentiator, ref batch, clean, ref derivatives, .. } = *self;
        let spreads = parallel::try_map(derivatives.report.accuracy.iter().enumerate(), |(signal, accuracy)| {
            let is_certified = matches!(accuracy, Accuracy::Exact(_));
            if is_certified { Ok(None) } else { spread(differentiator, batch, clean, signal, residual) }
        })?;
        let mut kinks = Kinks { allowance: vec![0.0; batch.problem.unknown_count()], signals: Vec::new() };
        for (signal, spread) in spreads.into_iter().enumerate() {
            let Some(spread) = spread else { continue };
            add_scaled(&mut kinks.allowance, SAFETY_FACTOR / clean.count() as f64, &spread);
            kinks.signals.push(signal);
        }
        Ok(self.kinks.get_or_init(|| kinks))
    }
}

/// How far each entry of one signal's gradient moves under random perturbations, or `None` if its loss is smooth.
///
/// For the exact gradient, another start finds other duals where the free atoms are dependent, and noise on `y` tips an atom
/// that is only just at its bound. In the iterations, whole numbers can put a clip's input exactly on its bound, where
/// rounding decides the side, so noise of that order tips it.
fn spread(
    differentiator: &Differentiator,
    batch: &Batch<'_>,
    clean: &Signals,
    signal: usize,
    residual: f64,
) -> Result<Option<Vec<f64>>> {
    let mut selection = batch.select(&[signal]);
    let (y, clean) = (selection.noisy.clone(), clean.select(&[signal]));
    let is_exact = differentiator.mode == Some(Mode::Implicit) && !matches!(batch.stop, Stop::Count(_));
    let (relative_noise, size) = if is_exact { (1e-5, residual) } else { (1e-13, largest_magnitude(y.values())) };
    let differentiate = |batch: &Batch<'_>| differentiator.loss_gradient(batch, &clean);
    let central = differentiate(&batch.on(&selection))?;
    // Without a solution to its linear system, none of the signal's gradient can be trusted.
    let status = central.solution.summary().status;
    let is_unsolved = status == Status::InnerLimit;
    let mut spread = Vec::from_iter(central.unknowns.iter().map(|value| if is_unsolved { value.abs() } else { 0.0 }));

    // The projection of a distant point gives the size of the penalty's dual ball, and so of the random starts.
    let random = &mut stream(0, Purpose::Probe, signal);
    let (atoms, penalty) = (batch.operator.atoms(), &batch.problem.penalty);
    let mut far = scaled(10.0 * largest_magnitude(clean.values()) * batch.step.sqrt(), &normals(atoms, random));
    penalty.project(&penalty.first_terms(&penalty.parameters, batch.operator.atom_layout()), batch.step, &mut far);
    for trial in 1..=MAX_TRIALS {
        // Rounding also tips ties that no single change of `y` does, so every other trial is no larger than rounding.
        let reduction = if !is_exact && trial % 2 == 0 { 1e-2 } else { 1.0 };
        let noise = scaled(reduction * relative_noise * size, &normals(y.length(), random));
        for side in [1.0, -1.0] {
            if is_exact {
                let start = scaled(largest_magnitude(&far), &normals(atoms, random));
                selection.start = Some(Signals::trusted(Shape::series(atoms), start));
            }
            selection.noisy = Signals::trusted(y.shape(), plus_scaled(y.values(), side, &noise));
            let change = plus_scaled(&differentiate(&batch.on(&selection))?.unknowns, -1.0, &central.unknowns);
            spread = combine(&spread, &change, |max, change| max.max(change.abs()));
        }
        if trial == MIN_TRIALS {
            if status.fell_short() {
                break;
            } else if largest_magnitude(&spread) <= 100.0 * relative_noise * largest_magnitude(&central.unknowns) {
                return Ok(None);
            }
        }
    }
    Ok(Some(spread))
}
