//! The classical dictionaries, which need no learning.

use super::{Boundary, Dictionary, Structure};
use crate::error::{Result, ensure};
use crate::named::named_enum;
use crate::signals::{Matrix, Shape};

named_enum! {
    /// A built-in dictionary of differences.
    pub enum Prior {
        /// Total variation: piecewise-constant series and images.
        Tv = "tv",
        /// Total variation in which the last sample neighbours the first.
        CircularTv = "circular-tv",
        /// Second differences: piecewise-linear series.
        Trend2 = "trend2",
        /// Third differences: piecewise-quadratic series.
        Trend3 = "trend3",
        /// Total variation that penalises the length of an image's gradient, and so favours no direction. On a
        /// series it is `tv`.
        IsotropicTv = "isotropic-tv",
    }
}

impl Prior {
    /// The dictionary at λ = 1, for signals of the given shape. Only TV applies to images.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) for a trend filter on an image, and for isotropic TV there, which
    /// is more than a dictionary: see [`Self::problem`].
    pub fn dictionary(self, shape: Shape) -> Result<Dictionary> {
        ensure!(
            shape.is_real_series_or_image(),
            "no dictionary fits signals of {shape}; use `Prior::problem` with total variation"
        );
        if !shape.is_image() {
            return Ok(self.on_series(if self == Self::CircularTv { Boundary::Wrap } else { Boundary::Open }));
        }
        ensure!(self.order() == 1, "the prior {self} is for series; use tv or a learned model on an image");
        ensure!(self != Self::IsotropicTv, "on an image, {self} has a penalty of its own; use `Prior::problem`");
        let boundary = if self == Self::CircularTv { Boundary::Wrap } else { Boundary::Mirror };
        let across_and_down = Matrix::from_column_slice(4, 2, &[-1.0, 1.0, 0.0, 0.0, -1.0, 0.0, 1.0, 0.0]);
        Dictionary::convolution(across_and_down, Shape::image(2, 2), boundary)
    }

    /// The prior's filters, however their responses are penalised. For a volume or a complex signal they are those of an
    /// image, and only carry λ and any concave penalty to the finite differences that take their place.
    pub(crate) fn filters(self, shape: Shape) -> Result<Dictionary> {
        if shape.is_real_series_or_image() {
            return if self == Self::IsotropicTv { Self::Tv } else { self }.dictionary(shape);
        }
        ensure!(
            matches!(self, Self::Tv | Self::IsotropicTv),
            "the prior {self} does not fit {shape}; take tv or isotropic-tv"
        );
        Self::Tv.dictionary(Shape::image(2, 2))
    }

    pub(crate) fn on_series(self, boundary: Boundary) -> Dictionary {
        let filter = self.filter();
        let structure = Structure::Convolution { taps: Shape::series(filter.len()), boundary };
        Dictionary { structure, weights: Matrix::from_column_slice(filter.len(), 1, filter), penalty: None }
    }

    pub(crate) fn filter(self) -> &'static [f64] {
        match self {
            Self::Tv | Self::CircularTv | Self::IsotropicTv => &[-1.0, 1.0],
            Self::Trend2 => &[1.0, -2.0, 1.0],
            Self::Trend3 => &[-1.0, 3.0, -3.0, 1.0],
        }
    }

    pub(crate) fn order(self) -> usize {
        self.filter().len() - 1
    }
}

impl Dictionary {
    /// If this dictionary is a built-in prior on a series times a factor, that prior and the factor.
    pub(crate) fn difference(&self) -> Option<(Prior, f64)> {
        let Structure::Convolution { taps: Shape { height: 1, .. }, boundary } = self.structure else { return None };
        let factor = *self.weights.as_slice().last()?;
        let priors: &[Prior] = match boundary {
            Boundary::Open => &[Prior::Tv, Prior::Trend2, Prior::Trend3],
            Boundary::Wrap => &[Prior::CircularTv],
            Boundary::Mirror => &[Prior::Tv],
        };
        let matches = |prior: &&Prior| {
            let is_near = |(weight, tap): (&f64, &f64)| (weight - factor * tap).abs() <= 2e-15 * factor.abs();
            self.weights.shape() == (prior.filter().len(), 1) && self.weights.iter().zip(prior.filter()).all(is_near)
        };
        Some((*priors.iter().find(matches)?, factor.abs()))
    }
}

/// The most samples in one difference.
const MAX_TAPS: usize = 4;

/// The filter of the difference of this order, on the `order + 1` samples at these places.
///
/// It is `Δ⁽ᵏ⁺¹⁾ = Δ diag(k / (xᵢ₊ₖ − xᵢ)) Δ⁽ᵏ⁾` (Tibshirani 2014, Ann. Statist. 42), which vanishes on
/// polynomials of a lower order, and is the plain difference where the steps are 1.
pub(crate) fn divided_difference(order: usize, place: impl Fn(usize) -> f64) -> [f64; MAX_TAPS] {
    let factor = (place(order) - place(0)) * (1..order).product::<usize>() as f64;
    let spans =
        |tap: usize| (0..=order).filter(|&other| other != tap).map(|other| place(tap) - place(other)).product::<f64>();
    std::array::from_fn(|tap| if tap <= order { factor / spans(tap) } else { 0.0 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_a_change_of_level_slope_or_curvature() {
        assert_eq!(divided_difference(1, |tap| [2.0, 9.0][tap]), [-1.0, 1.0, 0.0, 0.0]);
        assert_eq!(divided_difference(2, |tap| [0.0, 2.0, 6.0][tap]), [0.5, -0.75, 0.25, 0.0]);
        assert_eq!(divided_difference(3, |tap| tap as f64), [-1.0, 3.0, -3.0, 1.0]);
    }
}
