//! Which way the series run in a grid of numbers that has no names to tell.

use crate::signals::mean;

/// Fewer rows than this say too little of their neighbours.
const FEWEST_ROWS: usize = 32;
/// Rows beyond this count add time and no evidence.
const MOST_ROWS: usize = 4096;
/// The least likeness of neighbours that counts, however many samples show it.
const LEAST_LIKENESS: f64 = 0.03;

/// Whether a grid, given row by row with NaN at its gaps, has its series in its columns. That is so if it is tall,
/// and neighbours are clearly alike down its columns and far less so along its rows. Otherwise each row is a signal.
pub fn series_run_down(values: &[f64], width: usize) -> bool {
    let height = values.len() / width.max(1);
    if width < 2 || height < FEWEST_ROWS || height <= width {
        return false;
    }
    let height = height.min(MOST_ROWS);
    let mut columns =
        Vec::from_iter((0..width).map(|column| centred((0..height).map(|row| values[row * width + column]))));
    // Each column gets the same spread, so that none outweighs the rest by its unit.
    for column in &mut columns {
        let spread = mean_magnitude(column.iter().copied());
        column.iter_mut().for_each(|value| *value /= spread);
    }
    let rows = Vec::from_iter((0..height).map(|row| centred(columns.iter().map(|column| column[row]))));
    let (down, across) = (likeness(&columns), likeness(&rows));
    // The likeness of independent samples has a standard error of about one over the root of their count.
    let chance = 4.0 / ((height * width) as f64).sqrt();
    down > LEAST_LIKENESS.max(chance) && (across.is_nan() || across < 0.5 * down)
}

/// The values less the mean of those that are known.
fn centred(values: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let level = mean(&Vec::from_iter(values.clone().filter(|value| !value.is_nan())));
    values.map(|value| value - level).collect()
}

/// Of the values that are known.
fn mean_magnitude(values: impl Iterator<Item = f64>) -> f64 {
    mean(&Vec::from_iter(values.filter(|value| !value.is_nan()).map(f64::abs)))
}

/// One less the ratio of the distance between neighbours to that between samples that are scattered along the line.
/// It is 1 for smooth lines and about 0 for independent samples, of any distribution.
fn likeness(lines: &[Vec<f64>]) -> f64 {
    let distance = |lag: &dyn Fn(usize, usize) -> usize| {
        let differences = lines.iter().flat_map(|line| {
            (0..line.len() - 1).map(move |at| line[(at + lag(at, line.len())) % line.len()] - line[at])
        });
        mean_magnitude(differences)
    };
    // The lag changes from sample to sample, so that no period of the signal can hide in it.
    let scattered = |at: usize, length: usize| 1 + at * 7919 % (length - 1);
    1.0 - distance(&|_, _| 1) / distance(&scattered)
}
