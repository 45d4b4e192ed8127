//! Pictures whose numbers index a table of colours.

use std::collections::HashMap;

use crate::io::image::picture::{Picture, Role};
use crate::io::image::samples::SampleType;

/// In a table that only tints a measurement, as ImageJ's do, neighbouring colours differ by no more than this.
const SMALL_STEP: u8 = 16;

#[derive(Clone)]
pub(super) struct Palette(Vec<[u8; 3]>);

impl Palette {
    /// From a TIFF's colour map. `None` if the numbers are measurements, and are to be treated as they are.
    pub fn of(map: &[u64]) -> Option<Self> {
        let (count, shift) = (map.len() / 3, if map.iter().any(|&level| level > 255) { 8 } else { 0 });
        let colours =
            Vec::from_iter((0..count).map(|at| [0, 1, 2].map(|band| (map[band * count + at] >> shift) as u8)));
        let is_ramp =
            colours.windows(2).all(|pair| (0..3).all(|band| pair[0][band].abs_diff(pair[1][band]) <= SMALL_STEP));
        let is_grey = colours.iter().all(|[red, green, blue]| red == green && green == blue);
        (count <= 256 && (is_grey || !is_ramp)).then_some(Self(colours))
    }

    pub fn colours(&self, indices: &Picture) -> Picture {
        let level = |pixel: usize, band: usize| {
            self.0.get(indices.stored(pixel, 0) as usize).map_or(0, |colour| colour[band]).into()
        };
        indices.converted(SampleType::Unsigned(1), vec![Role::Colour; 3], level)
    }

    /// That of the nearest colour, for each pixel.
    pub fn indices(&self, colours: &Picture) -> Vec<u8> {
        let mut known = HashMap::new();
        let nearest = |colour: &[u8; 3]| {
            let distance =
                |&at: &usize| (0..3).map(|band| u32::from(self.0[at][band].abs_diff(colour[band])).pow(2)).sum::<u32>();
            *known.entry(*colour).or_insert_with(|| (0..self.0.len()).min_by_key(distance).unwrap_or(0) as u8)
        };
        colours.bytes.as_chunks().0.iter().map(nearest).collect()
    }
}
