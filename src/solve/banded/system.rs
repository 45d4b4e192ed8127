//! Banded least squares, by Givens rotations without square roots (Gentleman 1973, J. Inst. Math. Appl. 12).
//! The weights span thirty orders of magnitude, which normal equations do not survive.

use crate::signals::dot;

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
