//! The usual mistakes in a gradient, each recognised by what it would make of the right one.

use super::comparison::{ErrorMetric, Reference};
use super::objective::Objective;
use crate::linear::{combine, plus_scaled, scaled};
use crate::signals::{Matrix, dot, largest_magnitude, median};
use crate::simd::zeros;

/// The relative error that a gradient in `f32` may have. A few hundred iterations lose about three of its seven digits.
const F32_TOLERANCE: f64 = 1e-3;
/// A mistake explains a disagreement only if undoing it divides the error by this much.
const MIN_IMPROVEMENT: f64 = 30.0;
/// The ratio of the largest error to the median one, beyond which the errors are not put down to rounding. It is a heuristic.
const MAX_ROUNDING_SPREAD: f64 = 1e4;
/// The number of entries of `D` up to which its singular vectors are computed.
const MAX_DECOMPOSED_ENTRIES: usize = 1 << 20;

/// Says why a candidate is not the reference's gradient in the weights, if one of the usual mistakes explains that.
pub(super) fn explain(candidate: &[f64], reference: &Reference<'_>, metric: &ErrorMetric<'_>) -> Option<String> {
    let error_against = |right: &[f64]| metric.compare(("", candidate), ("", right), 0.0, &[]).relative_error;
    let right = &reference.derivatives.unknowns[..candidate.len()];
    let error = error_against(right);
    let is_f32 = candidate.iter().all(|&value| f64::from(value as f32) == value);

    // Each form that the gradient may have been given, with the mistake behind it. The first is the right one.
    let mut forms = vec![(right.to_vec(), None)];
    forms.extend(misplaced(right, reference).map(|(form, mistake)| (form, Some(mistake))));
    if let Some(term) = step_size_term(reference) {
        let mistake = "the step size was differentiated; detach η = 0.95 / ‖DᵀD‖₂, so that it counts as a constant";
        forms.push((plus_scaled(right, 1.0, &term), Some(mistake)));
    }
    for (form, mistake) in forms {
        let factor = dot(candidate, &form) / dot(&form, &form);
        let remaining = error_against(&scaled(factor, &form));
        if factor.is_normal() && remaining <= F32_TOLERANCE.min(error / MIN_IMPROVEMENT) {
            let precision = MIN_IMPROVEMENT * remaining + 1e-12;
            let mistakes = Vec::from_iter(
                mistake.map(String::from).into_iter().chain(explain_factor(factor, precision, reference)),
            );
            return Some(mistakes.join("; and ")).filter(|text| !text.is_empty());
        }
    }
    // Rounding touches most entries, where a bug often touches few.
    let differences = combine(candidate, right, |candidate, right| (candidate - right).abs());
    if largest_magnitude(&differences) > MAX_ROUNDING_SPREAD * median(differences) {
        return None;
    }
    let remedy = "compute in f64, or raise the tolerance";
    match error {
        ..=F32_TOLERANCE if is_f32 => Some(format!("it is in f32, whose rounding explains this much; {remedy}")),
        ..=F32_TOLERANCE => {
            Some(format!("the error is as small as that of f32, or of numbers saved with few digits; {remedy}"))
        }
        _ => None,
    }
}

/// The right gradient with its entries in the wrong places.
fn misplaced(right: &[f64], reference: &Reference<'_>) -> Option<(Vec<f64>, &'static str)> {
    let (rows, columns) = reference.batch.problem.weights().shape();
    let mistake = match (rows, columns) {
        (1, _) | (_, 1) => return None,
        _ if rows == columns => {
            "it is transposed; give a row for each sample or tap, and a column for each atom or filter"
        }
        _ => "it is the transpose, reshaped; transpose it instead",
    };
    // The entries are stored column by column, and here they are read row by row.
    Some((Matrix::from_row_slice(rows, columns, right).data.into(), mistake))
}

/// Names a constant factor on the gradient that is known to this relative precision, unless it is 1.
fn explain_factor(factor: f64, precision: f64, reference: &Reference<'_>) -> Option<String> {
    let (signals, samples) = (reference.clean.count() as f64, reference.clean.length() as f64);
    let slips = [
        (-1.0, "its sign is reversed"),
        (2.0, "its loss lacks the factor ½"),
        (signals, "its loss is a sum over the signals, and not their mean"),
        (samples.recip(), "its loss is a mean over the samples, and not their sum"),
    ];
    let chosen = |subset: usize| {
        slips.iter().enumerate().filter(move |(index, _)| subset >> index & 1 == 1).map(|(_, slip)| slip)
    };
    let fits = |subset: &usize| (factor / chosen(*subset).map(|slip| slip.0).product::<f64>() - 1.0).abs() <= precision;
    let mut subsets = Vec::from_iter((0..1 << slips.len()).filter(fits));
    let fewest = subsets.iter().map(|subset| subset.count_ones()).min();
    subsets.retain(|subset| Some(subset.count_ones()) == fewest);
    let names = |&subset: &usize| Vec::from_iter(chosen(subset).map(|slip| slip.1)).join(", and ");
    match fewest {
        Some(0) => None,
        Some(_) => Some(format!(
            "it is {} times the right one: {}",
            rounded(factor),
            Vec::from_iter(subsets.iter().map(names)).join("; or ")
        )),
        None => Some(format!("it is {} times the right one; check the loss's constant factor", rounded(factor))),
    }
}

fn rounded(factor: f64) -> f64 {
    format!("{factor:.3e}").parse().unwrap_or(factor)
}

/// What differentiating `η ∝ 1/‖DᵀD‖₂` adds to the gradient of the iterations, in the paper's problem.
///
/// Multiplying `D` and `y` by `s`, and `η` by `1/s²`, multiplies `ŵ` by `s`. So Euler's identity gives the derivative in `η` from
/// those in `D` and `y`: `2η ∂L/∂η = ⟨∇_D L, D⟩ + ⟨∇_y L, y⟩ − ⟨r, ŵ⟩`. And `∇_D log η = −2uvᵀ/‖D‖₂`, for the top singular vectors.
fn step_size_term(reference: &Reference<'_>) -> Option<Vec<f64>> {
    let Reference { batch, derivatives, clean, .. } = reference;
    let operator = batch.operator;
    let is_small = operator.length() * operator.atoms() <= MAX_DECOMPOSED_ENTRIES;
    if !(reference.is_unrolled() && batch.truncate.is_none() && batch.problem.is_plain() && is_small) {
        return None;
    }
    batch.problem.dictionary()?;
    let estimates = derivatives.solution.denoised.values();
    let r = Objective::Loss { clean, loss_weights: None }.cotangent(&(0..clean.count()), estimates);
    let twice_log_slope = dot(&derivatives.unknowns, operator.weights().as_slice())
        + dot(&derivatives.samples, batch.noisy.values())
        - dot(&r, estimates);

    let svd = operator.to_matrix().ok()?.svd(true, true);
    let (u, v) = (svd.u?.column(0).into_owned(), svd.v_t?.row(0).transpose());
    let mut term = vec![0.0; derivatives.unknowns.len()];
    operator.kernel_f64().correlate(u.as_slice(), v.as_slice(), &mut term, &mut zeros(0));
    Some(scaled(-twice_log_slope / svd.singular_values[0], &term))
}
