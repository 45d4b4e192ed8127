//! The atoms of a banded dictionary: the same filters at every position, or a difference that follows the spacing.

use std::borrow::Cow;

use crate::operator::divided_difference;
use crate::signals::{Matrix, dot};

pub(crate) struct Band<'a> {
    /// Filter after filter, and if they move, position after position.
    entries: Cow<'a, [f64]>,
    pub taps: usize,
    pub filters: usize,
    moves: bool,
    is_centred: bool,
}

impl<'a> Band<'a> {
    pub fn of_filters(filters: &'a Matrix) -> Self {
        let (taps, count) = filters.shape();
        Self { entries: filters.as_slice().into(), taps, filters: count, moves: false, is_centred: false }
    }

    /// `λ` times the divided differences. There must be more places than their order.
    pub fn of_differences(order: usize, lambda: f64, places: &[f64]) -> Self {
        let filter = |places: &[f64]| divided_difference(order, |tap| places[tap]).into_iter().take(order + 1);
        let entries = places.windows(order + 1).flat_map(filter).map(|entry| lambda * entry).collect();
        Self { entries, taps: order + 1, filters: 1, moves: true, is_centred: true }
    }

    /// `Dᵀw`, by position and then by filter.
    pub fn responses(&self, w: &[f64]) -> Vec<f64> {
        let at =
            |(position, w): (usize, _)| self.at(position).chunks_exact(self.taps).map(move |filter| dot(filter, w));
        w.windows(self.taps).enumerate().flat_map(at).collect()
    }

    /// With each atom times its bound.
    pub fn bounded(&self, bounds: &[f64]) -> Self {
        let atoms = (0..).flat_map(|position| self.at(position).chunks_exact(self.taps));
        let entries = bounds.iter().zip(atoms).flat_map(|(bound, atom)| atom.iter().map(move |tap| bound * tap));
        let is_centred = self.is_centred || self.at(0).chunks_exact(self.taps).all(|filter| self.gain(filter) == 0.0);
        Self { entries: entries.collect(), moves: true, is_centred, ..*self }
    }

    /// The filters at a position, one after another.
    #[inline(always)]
    pub fn at(&self, position: usize) -> &[f64] {
        let size = self.taps * self.filters;
        &self.entries[if self.moves { position * size } else { 0 }..][..size]
    }

    /// A filter's response to the constant 1. That of a difference is 0, whatever its rounding.
    #[inline(always)]
    pub fn gain(&self, filter: &[f64]) -> f64 {
        if self.is_centred { 0.0 } else { filter.iter().sum() }
    }

    /// The sum of the magnitudes of all entries, on a series of this length.
    pub fn mass(&self, length: usize) -> f64 {
        self.entries.iter().map(|entry| entry.abs()).sum::<f64>() * if self.moves { 1.0 } else { length as f64 }
    }
}

/// `min Σᵢ dᵢ (xᵢ − startᵢ)² + Σ weight · (⟨row, x⟩ − target)²`
///
/// Invariant: up to a constant, the terms so far equal `‖Ux − values‖²` weighted by the diagonal, where `U`
/// is a unit upper triangle within the band. The diagonal stays positive, so no pivot is ever needed.
pub(super) struct BandedSystem {
    width: usize,
    /// For each unknown: its diagonal weight, then its row of the unit upper triangle.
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

    /// Rows must come in order of position, so that nothing fills in outside the band.
    pub fn add_row(&mut self, at: usize, filter: &[f64], mut target: f64, mut weight: f64) {
        self.row.copy_from_slice(filter);
        for (tap, (line, value)) in self.band[at * self.width..]
            .chunks_exact_mut(self.width)
            .zip(&mut self.values[at..at + self.width])
            .enumerate()
        {
            let pivot = self.row[tap];
            let diagonal = line[0] + weight * pivot * pivot;
            let (keep, take) = (line[0] / diagonal, weight * pivot / diagonal);
            line[0] = diagonal;
            weight *= keep;
            for (upper, entry) in line[1..].iter_mut().zip(&mut self.row[tap + 1..]) {
                (*upper, *entry) = (keep * *upper + take * *entry, *entry - pivot * *upper);
            }
            (*value, target) = (keep * *value + take * target, target - pivot * *value);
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
        // The weighted mean of 1, 2 and 7.
        let mut system = BandedSystem::new(vec![1.0, 2.0, 7.0], [1.0, 2.0, 1.0].into_iter(), 2);
        (0..2).for_each(|at| system.add_row(at, &[1.0, -1.0], 0.0, 1e40));
        assert!(system.solve().iter().all(|value| (value - 3.0).abs() < 1e-15));
    }
}
