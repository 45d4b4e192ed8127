//! Filling the gaps of an image smoothly, from coarser and coarser copies of it (Gortler et al. 1996, "The lumigraph").

use crate::signals::Shape;

/// The sweeps that relax each copy's gaps towards the mean of their neighbours.
const SWEEPS: usize = 6;

/// Replaces each NaN of one plane. One that is all NaN becomes 0.
pub(super) fn bridge_plane(values: &mut [f64], Shape { height, width, .. }: Shape) {
    let gaps = Vec::from_iter((0..values.len()).filter(|&at| values[at].is_nan()));
    if gaps.is_empty() || gaps.len() == values.len() {
        return gaps.into_iter().for_each(|at| values[at] = 0.0);
    }
    let half = Shape::image(height.div_ceil(2), width.div_ceil(2));
    let parent = |at: usize| at / width / 2 * half.width + at % width / 2;
    let mut totals = vec![(0.0, 0.0); half.size()];
    for (at, value) in values.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
        let (sum, count) = &mut totals[parent(at)];
        (*sum, *count) = (*sum + value, *count + 1.0);
    }
    let mut coarse = Vec::from_iter(totals.into_iter().map(|(sum, count)| sum / count));
    bridge_plane(&mut coarse, half);
    gaps.iter().for_each(|&at| values[at] = coarse[parent(at)]);
    for &at in std::iter::repeat_n(&gaps, SWEEPS).flatten() {
        let (row, column) = (at / width, at % width);
        let around = [
            (column > 0).then(|| values[at - 1]),
            (column + 1 < width).then(|| values[at + 1]),
            (row > 0).then(|| values[at - width]),
            (row + 1 < height).then(|| values[at + width]),
        ];
        values[at] = around.iter().flatten().sum::<f64>() / around.iter().flatten().count() as f64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hole_in_a_slope_is_filled_near_the_slope() {
        let slope = |at: usize| (at / 31 + 2 * (at % 31)) as f64;
        let is_hole = |at: usize| (9..20).contains(&(at / 31)) && (7..22).contains(&(at % 31));
        let mut values = Vec::from_iter((0..29 * 31).map(|at| if is_hole(at) { f64::NAN } else { slope(at) }));
        bridge_plane(&mut values, Shape::image(29, 31));
        assert!((0..values.len()).all(|at| (values[at] - slope(at)).abs() <= if is_hole(at) { 2.0 } else { 0.0 }));
    }
}
