//! Banded linear algebra for the interior-point method: the dictionary as a banded matrix, and banded least squares.
//!
//! The least-squares problems are solved by Givens rotations without square roots (Gentleman 1973, J. Inst. Math. Appl.
//! 12). Their weights span thirty orders of magnitude, which normal equations would not survive.

use std::borrow::Cow;

use crate::operator::divided_difference;
use crate::signals::{Matrix, dot};

/// A dictionary on a series whose atoms each cover `taps` consecutive samples. It has either the same filters at every
/// position, or filters that vary with the position, such as differences of unevenly spaced samples.
pub(crate) struct Band<'a> {
    /// The taps, filter after filter. If the filters vary, they are repeated for each position.
    entries: Cow<'a, [f64]>,
    pub taps: usize,
    pub filters: usize,
    /// Whether each position has filters of its own.
    varies: bool,
    /// Whether every filter is known to sum to zero, but for rounding.
    is_centred: bool,
}

impl<'a> Band<'a> {
    pub fn of_filters(filters: &'a Matrix) -> Self {
        let (taps, count) = filters.shape();
        Self { entries: filters.as_slice().into(), taps, filters: count, varies: false, is_centred: false }
    }

    /// Returns `λ` times the divided differences of samples at these times. There must be more than `order` samples.
    pub fn of_differences(order: usize, lambda: f64, times: &[f64]) -> Self {
        let filter = |times: &[f64]| divided_difference(order, |tap| times[tap]).into_iter().take(order + 1);
        let entries = times.windows(order + 1).flat_map(filter).map(|entry| lambda * entry).collect();
        Self { entries, taps: order + 1, filters: 1, varies: true, is_centred: true }
    }

    /// Returns `Dᵀw`, ordered by position and then by filter.
    pub fn responses(&self, w: &[f64]) -> Vec<f64> {
        let at_position = |(position, w): (usize, _)| {
            self.filters_at(position).chunks_exact(self.taps).map(move |filter| dot(filter, w))
        };
        w.windows(self.taps).enumerate().flat_map(at_position).collect()
    }

    /// Returns the dictionary with each atom multiplied by its bound, which turns weighted ℓ1 into plain ℓ1.
    pub fn bounded(&self, bounds: &[f64]) -> Self {
        let atoms = (0..).flat_map(|position| self.filters_at(position).chunks_exact(self.taps));
        let entries = bounds.iter().zip(atoms).flat_map(|(bound, atom)| atom.iter().map(move |tap| bound * tap));
        let is_centred =
            self.is_centred || self.filters_at(0).chunks_exact(self.taps).all(|filter| self.dc_gain(filter) == 0.0);
        Self { entries: entries.collect(), varies: true, is_centred, ..*self }
    }

    /// Returns the filters at a position, one after another.
    #[inline(always)]
    pub fn filters_at(&self, position: usize) -> &[f64] {
        let size = self.taps * self.filters;
        &self.entries[if self.varies { position * size } else { 0 }..][..size]
    }

    /// Returns a filter's response to the constant 1. For a difference it is exactly 0, however its taps were rounded.
    #[inline(always)]
    pub fn dc_gain(&self, filter: &[f64]) -> f64 {
        if self.is_centred { 0.0 } else { filter.iter().sum() }
    }

    /// Returns the sum of the magnitudes of all entries, on a series of this length.
    pub fn abs_sum(&self, length: usize) -> f64 {
        self.entries.iter().map(|entry| entry.abs()).sum::<f64>() * if self.varies { 1.0 } else { length as f64 }
    }
}

/// The problem `min Σᵢ dᵢ (xᵢ − startᵢ)² + Σ weight · (⟨row, x⟩ − target)²`, built row by row.
///
/// Invariant: up to a constant, the terms so far equal `‖Ux − values‖²` weighted by the diagonal, where `U`
/// is a unit upper triangle within the band. The diagonal stays positive, so no pivot is ever needed.
pub(super) struct BandedSystem {
    width: usize,
    /// One line of `width` values for each unknown: its diagonal weight, then its row of `U` after the diagonal.
    band: Vec<f64>,
    values: Vec<f64>,
    row: Vec<f64>,
}

impl BandedSystem {
    pub fn new(start: Vec<f64>, diagonal: impl Iterator<Item = f64>, width: usize) -> Self {
        let mut band = vec![0.0; start.len() * width];
        band.iter_mut().step_by(width).zip(diagonal).for_each(|(entry, weight)| *entry = weight);
        Self { width, band, values: start, row: vec![0.0; width] }
    }

    /// Adds the term of a row that is `filter` from column `first` on. Rows must come in order of `first`, so that
    /// nothing fills in outside the band.
    pub fn add_row(&mut self, first: usize, filter: &[f64], mut target: f64, mut weight: f64) {
        self.row.copy_from_slice(filter);
        for (tap, (line, value)) in self.band[first * self.width..]
            .chunks_exact_mut(self.width)
            .zip(&mut self.values[first..first + self.width])
            .enumerate()
        {
            let pivot = self.row[tap];
            let diagonal = line[0] + weight * pivot * pivot;
            let cosine = line[0] / diagonal;
            let sine = weight * pivot / diagonal;
            line[0] = diagonal;
            weight *= cosine;
            for (upper, entry) in line[1..].iter_mut().zip(&mut self.row[tap + 1..]) {
                (*upper, *entry) = (cosine * *upper + sine * *entry, *entry - pivot * *upper);
            }
            (*value, target) = (cosine * *value + sine * target, target - pivot * *value);
        }
    }

    pub fn solve(mut self) -> Vec<f64> {
        for (index, line) in self.band.chunks_exact(self.width).enumerate().rev() {
            self.values[index] -= dot(&line[1..], &self.values[index + 1..]);
        }
        self.values
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_huge_weight_acts_as_a_constraint() {
        // Equal unknowns must be the weighted mean of 1, 2 and 7.
        let mut system = BandedSystem::new(vec![1.0, 2.0, 7.0], [1.0, 2.0, 1.0].into_iter(), 2);
        (0..2).for_each(|first| system.add_row(first, &[1.0, -1.0], 0.0, 1e40));
        assert!(system.solve().iter().all(|value| (value - 3.0).abs() < 1e-15));
    }
}
