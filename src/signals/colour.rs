//! An orthonormal change from red, green and blue to brightness and two colour differences. Natural images have little
//! left in common across those, while white noise stays white, at the same level.

use super::{Signals, dot};

/// The matrix of the transform, with a row for each opponent colour.
pub(crate) fn opponent_colours() -> [[f64; 3]; 3] {
    [[1.0, 1.0, 1.0], [1.0, 0.0, -1.0], [1.0, -2.0, 1.0]].map(|row| row.map(|entry| entry / dot(&row, &row).sqrt()))
}

/// Colour images whose planes are mixed by this matrix.
fn recoloured(images: Signals, mix: impl Fn(usize, usize) -> f64) -> Signals {
    let (shape, mut values) = (images.shape(), images.into_values());
    let (matrix, area) = ([0, 1, 2].map(|row| [0, 1, 2].map(|column| mix(row, column))), shape.size() / 3);
    for image in values.chunks_exact_mut(shape.size()) {
        for pixel in 0..area {
            let given = [0, 1, 2].map(|plane| image[plane * area + pixel]);
            (0..3).for_each(|plane| image[plane * area + pixel] = dot(&matrix[plane], &given));
        }
    }
    Signals::trusted(shape, values)
}

/// Each opponent colour as an image of its own. Grey images stay as they are.
pub(crate) fn opponent_planes(images: &Signals) -> Signals {
    if !images.shape().is_colour() {
        return images.clone();
    }
    recoloured(images.clone(), |row, column| opponent_colours()[row][column]).into_slices()
}

/// The inverse of [`opponent_planes`], for planes that came from images `like` these.
pub(crate) fn from_opponent_planes(planes: Signals, like: &Signals) -> Signals {
    if !like.shape().is_colour() {
        return planes;
    }
    recoloured(Signals::trusted(like.shape(), planes.into_values()), |row, column| opponent_colours()[column][row])
}
