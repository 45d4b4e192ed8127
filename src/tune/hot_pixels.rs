//! Single pixels that stand far out from all around them, as those of a faulty sensor or a cosmic ray do.

use crate::signals::{Shape, Signals};

/// A hot pixel is more than this many σ from the median of its neighbours.
const FAR: f64 = 5.0;
/// Past this many σ, and this many times its neighbours' spread, it is worth a warning.
const GLARING: [f64; 2] = [40.0, 10.0];
/// Each pass leaves out what the earlier ones found, and so gets at small clusters.
const PASSES: usize = 3;

/// Makes them gaps (NaN), and gives their places in rising order.
pub(crate) fn remove_hot_pixels(shape: Shape, values: &mut [f64], sigma: f64) -> Vec<usize> {
    let mut all = Vec::new();
    for _ in 0..PASSES {
        let found = Vec::from_iter(standing_out(shape, values, FAR * sigma, 1.0));
        found.iter().for_each(|&at| values[at] = f64::NAN);
        if found.is_empty() {
            break;
        }
        all.extend(found);
    }
    all.sort_unstable();
    all
}

pub(crate) fn has_glaring_pixels(images: &Signals, sigma: f64) -> bool {
    sigma > 0.0 && standing_out(images.shape(), images.values(), GLARING[0] * sigma, GLARING[1]).next().is_some()
}

/// Those beyond all their neighbours but one, by half the `distance` and by `factor` times the spread of the rest. So
/// edges, corners and blurred points stay. On a series, the neighbours are two on each side.
fn standing_out(
    Shape { height, width, .. }: Shape,
    values: &[f64],
    distance: f64,
    factor: f64,
) -> impl Iterator<Item = usize> {
    (0..values.len()).filter(move |&at| {
        let is_near =
            |other: usize| values.get(other).is_some_and(|other| (values[at] - other).abs() <= 0.5 * distance);
        if values[at].is_nan() || (is_near(at + 1) && is_near(at.wrapping_sub(1))) {
            return false;
        }
        let (row, column, reach) = (at / width % height, at % width, if height == 1 { 2 } else { 1 });
        let mut around = Vec::with_capacity(8);
        for other_row in row.saturating_sub(1)..height.min(row + 2) {
            let line = at - column + other_row * width - row * width;
            let places = (column.saturating_sub(reach)..width.min(column + reach + 1)).map(|column| line + column);
            around
                .extend(places.filter(|&place| place != at).map(|place| values[place]).filter(|value| !value.is_nan()));
        }
        around.sort_unstable_by(f64::total_cmp);
        let [_, least, .., most, _] = around[..] else {
            return around.len() == 3
                && around.iter().all(|other| (values[at] - other).abs() > distance + factor * (around[2] - around[0]));
        };
        let excess = (values[at] - most).max(least - values[at]);
        (values[at] - around[around.len() / 2]).abs() > distance
            && excess > (0.5 * distance).max(factor * (most - least))
    })
}
