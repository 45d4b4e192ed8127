//! Pictures whose numbers index a table of colours.

use std::collections::HashMap;

use crate::io::image::picture::{Picture, Role};
use crate::io::image::samples::SampleType;

/// Whether a table only tints a measurement, as ImageJ's do: a smooth ramp, greys in order, or one with few jumps.
fn is_tint(colours: &[[u8; 3]]) -> bool {
    let step = |pair: &[[u8; 3]]| (0..3).map(|band| pair[0][band].abs_diff(pair[1][band])).max().unwrap_or(0);
    let is_grey = colours.iter().all(|[red, green, blue]| red == green && green == blue);
    // A short table is padded with one colour.
    let used = colours.iter().rposition(|colour| Some(colour) != colours.last()).map_or(0, |last| last + 1);
    let jumps = colours[..used].windows(2).filter(|pair| step(pair) > 2).count();
    colours.windows(2).all(|pair| step(pair) <= 16)
        || (is_grey && (colours.is_sorted() || colours.iter().rev().is_sorted()))
        || 10 * (jumps + 1) <= used
}

#[derive(Clone)]
pub(super) struct Palette(Vec<[u8; 3]>);

impl Palette {
    /// From a TIFF's colour map. `None` if the numbers are measurements, and are to be treated as they are.
    pub fn of(map: &[u64]) -> Option<Self> {
        let (count, shift) = (map.len() / 3, if map.iter().any(|&level| level > 255) { 8 } else { 0 });
        let colours =
            Vec::from_iter((0..count).map(|at| [0, 1, 2].map(|band| (map[band * count + at] >> shift) as u8)));
        (count <= 256 && !is_tint(&colours)).then_some(Self(colours))
    }

    pub fn colours(&self, indices: &Picture) -> Picture {
        let level = |pixel: usize, band: usize| {
            self.0.get(indices.stored(pixel, 0) as usize).map_or(0, |colour| colour[band]).into()
        };
        indices.converted(SampleType::Unsigned(1), vec![Role::Colour; 3], level)
    }

    /// That of the nearest colour, for each pixel. The index `no_data` has none.
    pub fn indices(&self, colours: &Picture, no_data: Option<u8>) -> Vec<u8> {
        let mut known = HashMap::new();
        let nearest = |colour: &[u8; 3]| {
            let distance =
                |&at: &usize| (0..3).map(|band| u32::from(self.0[at][band].abs_diff(colour[band])).pow(2)).sum::<u32>();
            let indices = (0..self.0.len()).filter(|&at| no_data != Some(at as u8));
            *known.entry(*colour).or_insert_with(|| indices.min_by_key(distance).unwrap_or(0) as u8)
        };
        colours.bytes.as_chunks().0.iter().map(nearest).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::is_tint;

    #[test]
    fn tints_are_told_from_a_pictures_own_colours() {
        let table = |colour: &dyn Fn(u8) -> [u8; 3]| Vec::from_iter((0..=255).map(colour));
        let windowed = table(&|at| [at.saturating_sub(100).saturating_mul(20); 3]);
        let banded = table(&|at| [(at / 16).wrapping_mul(97), at / 16 * 16, 0]);
        let marked_ends = table(&|at| if at % 255 == 0 { [at, 0, 255 - at] } else { [at; 3] });
        assert!([windowed, banded, marked_ends, table(&|at| [0, at, 0])].iter().all(|colours| is_tint(colours)));
        let shuffled = table(&|at| [at.wrapping_mul(97); 3]);
        let padded = table(&|at| if at < 8 { [at * 30, 200, at % 2 * 255] } else { [0; 3] });
        assert!(!is_tint(&shuffled) && !is_tint(&padded));
    }
}
