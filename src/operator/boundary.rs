//! What lies beyond the edge of a signal.

use crate::named::named_enum;

named_enum! {
    /// What a filter sees beyond the edge of a signal.
    pub enum Boundary {
        /// Nothing: filters are placed only where they fit whole.
        Open = "open",
        /// The signal's mirror image, so that an edge is denoised as well as the middle.
        Mirror = "mirror",
        /// The other end of the signal.
        Wrap = "wrap",
    }
}

impl Boundary {
    /// For each place along an extended axis, the sample that is found there.
    pub(crate) fn extend(self, samples: usize, taps: usize) -> Vec<usize> {
        let before = (taps as isize - 1) / 2;
        let places = (0..(samples + taps - 1) as isize).map(|place| place - before);
        let reflect = |place: usize| place.min(2 * samples - 1 - place);
        match self {
            Self::Open => (0..samples).collect(),
            Self::Mirror => places.map(|place| reflect(place.rem_euclid(2 * samples as isize) as usize)).collect(),
            Self::Wrap => places.map(|place| place.rem_euclid(samples as isize) as usize).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_axis_is_extended_even_by_more_than_its_length() {
        assert_eq!(Boundary::Open.extend(3, 2), [0, 1, 2]);
        assert_eq!(Boundary::Mirror.extend(3, 4), [0, 0, 1, 2, 2, 1]);
        assert_eq!(Boundary::Mirror.extend(2, 7), [1, 1, 0, 0, 1, 1, 0, 0]);
        assert_eq!(Boundary::Wrap.extend(3, 4), [2, 0, 1, 2, 0, 1]);
    }
}
