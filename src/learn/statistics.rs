//! What the fast recipe reads off the training signals before it starts.

use nalgebra::{DVector, SymmetricEigen};

use super::Constraint;
use crate::operator::{gram, multiply};
use crate::signals::{Matrix, Signals, median, squared_distance};

/// The mean and covariance of signals or patches.
pub(super) struct Moments {
    mean: DVector<f64>,
    covariance: Matrix,
}

impl Moments {
    /// From one example a column, which holds white noise of the given variance.
    pub fn new(mut examples: Matrix, noise_variance: f64) -> Self {
        let mean = examples.column_mean();
        examples.column_iter_mut().for_each(|mut example| example -= &mean);
        let identity = Matrix::identity(mean.len(), mean.len());
        Self { covariance: gram(&examples) / examples.ncols() as f64 - identity * noise_variance, mean }
    }

    /// The signals' spread in a middling direction: about the noise level at which their structure
    /// is both needed and still visible.
    pub fn typical_deviation(&self) -> f64 {
        median(self.covariance.symmetric_eigenvalues().data.into()).max(0.0).sqrt()
    }

    /// Whether the signals' constant level stays uncertain even when all else about them is known.
    /// No good atom responds to such a level, so centring then loses nothing.
    pub fn level_is_free(&self, sigma: f64) -> bool {
        let size = self.mean.len();
        let precision = spectral_map(self.covariance.clone(), |variance| 1.0 / (variance + sigma * sigma));
        let ones = DVector::from_element(size, 1.0);
        let form = |a: &DVector<f64>, b: &DVector<f64>| a.dot(&(&precision * b));
        // 1ᵀ(C + μμᵀ)⁻¹1 by Sherman and Morrison, which survives a huge mean.
        let certainty = form(&ones, &ones) - form(&ones, &self.mean).powi(2) / (1.0 + form(&self.mean, &self.mean));
        size as f64 > 3.0 * (self.typical_deviation().powi(2) + sigma * sigma) * certainty
    }

    /// `mean wwᵀ`, of the centred signals if `centred`.
    pub fn second_moment(&self, centred: bool) -> Matrix {
        let constraint = if centred { Constraint::Centred } else { Constraint::None };
        let (mut mean, mut covariance) =
            (Matrix::from_column_slice(self.mean.len(), 1, self.mean.as_slice()), self.covariance.clone());
        constraint.project(&mut mean);
        constraint.project(&mut covariance);
        covariance.transpose_mut();
        constraint.project(&mut covariance);
        covariance + gram(&mean)
    }

    /// `(mean wwᵀ + σ²I)^(−1/2)`, scaled to a top eigenvalue of 1. Descent on `E`, where `D = SE`,
    /// takes small steps in the directions where signals are large and the loss is steep.
    pub fn whitening(&self, sigma: f64, centred: bool) -> Matrix {
        let mut whitening =
            spectral_map(self.second_moment(centred), |moment| (1.0 + moment / (sigma * sigma)).sqrt().recip());
        if centred {
            Constraint::Centred.project(&mut whitening);
        }
        let top = whitening.symmetric_eigenvalues().max();
        whitening / top
    }
}

/// Applies a function to the eigenvalues of a positive semidefinite matrix.
fn spectral_map(matrix: Matrix, function: impl Fn(f64) -> f64) -> Matrix {
    let SymmetricEigen { eigenvectors, eigenvalues } = matrix.symmetric_eigen();
    let mut scaled = eigenvectors.clone();
    scaled.column_iter_mut().zip(&eigenvalues).for_each(|(mut vector, value)| vector *= function(value.max(0.0)));
    multiply(&scaled, &eigenvectors.transpose())
}

/// The pairs of nodes whose values differ least: each node's `per_node` closest.
pub(super) fn closest_pairs(signals: &Signals, per_node: usize) -> Vec<[usize; 2]> {
    let by_node = signals.to_columns().transpose();
    let (nodes, values) =
        (signals.length(), |node: usize| &by_node.as_slice()[node * signals.count()..][..signals.count()]);
    let mut pairs = Vec::new();
    for a in 0..nodes {
        let mut others: Vec<(f64, usize)> =
            (0..nodes).filter(|&b| b != a).map(|b| (squared_distance(values(a), values(b)), b)).collect();
        others.sort_by(|x, y| x.0.total_cmp(&y.0));
        pairs.extend(others.iter().take(per_node).map(|&(_, b)| [a.min(b), a.max(b)]));
    }
    pairs.sort_unstable();
    pairs.dedup();
    pairs
}
