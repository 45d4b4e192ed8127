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
