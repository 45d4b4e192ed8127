//! Simple values for the gaps of a signal: linear interpolation in a series, and smooth inpainting in an image.

use crate::signals::Shape;

/// The number of Gauss–Seidel sweeps at each scale of the inpainting. The result is only a first guess.
const SWEEPS: usize = 6;

/// Interpolates linearly across each run of zero weights, and holds the outermost known values beyond them.
pub(crate) fn interpolate_gaps(values: &mut [f64], weights: &[f64], times: Option<&[f64]>) {
    let time = |index: usize| times.map_or(index as f64, |times| times[index]);
    let mut last_known = None;
    for next in (0..values.len()).filter(|&index| weights[index] > 0.0) {
        match last_known {
            None => {
                let first_value = values[next];
                values[..next].fill(first_value);
            }
            Some(last) => {
                for index in last + 1..next {
                    let fraction = (time(index) - time(last)) / (time(next) - time(last));
                    values[index] = values[last] + fraction * (values[next] - values[last]);
                }
            }
        }
        last_known = Some(next);
    }
    let last_value = last_known.map_or(0.0, |last| values[last]);
    values[last_known.unwrap_or(0)..].fill(last_value);
}

/// Fills the values of zero weight in one slice of this shape, from coarser and coarser copies of it (the pull-push
/// method of Gortler et al. 1996, "The lumigraph"). A slice that is all gaps becomes 0.
pub(super) fn inpaint(values: &mut [f64], weights: &[f64], Shape { height, width, .. }: Shape) {
    let gaps = Vec::from_iter((0..values.len()).filter(|&index| weights[index] == 0.0));
    if gaps.is_empty() || gaps.len() == values.len() {
        return gaps.into_iter().for_each(|index| values[index] = 0.0);
    }

    let half = Shape::image(height.div_ceil(2), width.div_ceil(2));
    let parent = |index: usize| index / width / 2 * half.width + index % width / 2;
    let (mut coarse, mut counts) = (vec![0.0; half.size()], vec![0.0; half.size()]);
    for index in (0..values.len()).filter(|&index| weights[index] > 0.0) {
        coarse[parent(index)] += values[index];
        counts[parent(index)] += 1.0;
    }
    coarse.iter_mut().zip(&counts).for_each(|(sum, count)| *sum /= f64::max(*count, 1.0));
    inpaint(&mut coarse, &counts, half);

    gaps.iter().for_each(|&index| values[index] = coarse[parent(index)]);
    for &index in std::iter::repeat_n(&gaps, SWEEPS).flatten() {
        let (row, column) = (index / width, index % width);
        let neighbours = [
            (column > 0).then(|| values[index - 1]),
            (column + 1 < width).then(|| values[index + 1]),
            (row > 0).then(|| values[index - width]),
            (row + 1 < height).then(|| values[index + width]),
        ];
        values[index] = neighbours.iter().flatten().sum::<f64>() / neighbours.iter().flatten().count() as f64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_are_interpolated_in_proportion_to_their_times() {
        let mut values = [f64::NAN, 1.0, f64::NAN, 9.0, f64::NAN];
        interpolate_gaps(&mut values, &[0.0, 1.0, 0.0, 1.0, 0.0], Some(&[0.0, 1.0, 2.0, 5.0, 6.0]));
        assert_eq!(values, [1.0, 1.0, 3.0, 9.0, 9.0]);
    }

    #[test]
    fn a_hole_in_a_slope_is_filled_near_the_slope() {
        let slope = |index: usize| (index / 31 + 2 * (index % 31)) as f64;
        let is_hole = |index: usize| (9..20).contains(&(index / 31)) && (7..22).contains(&(index % 31));
        let weights = Vec::from_iter((0..29 * 31).map(|index| f64::from(!is_hole(index))));
        let mut values = Vec::from_iter((0..29 * 31).map(|index| weights[index] * slope(index)));
        inpaint(&mut values, &weights, Shape::image(29, 31));
        assert!((0..values.len()).all(|index| (values[index] - slope(index)).abs() <= 2.0 * (1.0 - weights[index])));
    }
}
