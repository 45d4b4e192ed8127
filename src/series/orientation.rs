//! Decides from the numbers alone whether the series of a grid are its columns or its rows.
//!
//! Neighbouring samples of a series are alike, and samples of different series are not. So the grid is scored in each
//! direction by
//!
//! ```text
//! smoothness = 1 − mean |x[i + 1] − x[i]| / mean |x[i + lag(i)] − x[i]|
//! ```
//!
//! where the lags are scattered over the whole line. The score is near 1 for smooth lines, and near 0 for independent
//! samples of any distribution. The thresholds are heuristics.

use crate::signals::mean;

/// Fewer rows than this give too few pairs of neighbours to judge by.
const MIN_ROWS: usize = 32;
/// Rows beyond this count add time and no evidence.
const MAX_ROWS: usize = 4096;
/// The minimum smoothness that counts as evidence, however many samples show it.
const MIN_SMOOTHNESS: f64 = 0.03;
/// The smoothness must also be this many standard errors above 0, so that noise rarely passes.
const MIN_STANDARD_ERRORS: f64 = 4.0;
/// A large prime scatters the lags, so that no period of the signal can hide in them.
const LAG_MULTIPLIER: usize = 7919;

/// Whether a grid, given row by row with NaN at its gaps, has its series in its columns. That is so if the grid is
/// tall, clearly smooth down its columns, and less than half as smooth along its rows.
pub fn series_run_down(values: &[f64], width: usize) -> bool {
    let height = values.len() / width.max(1);
    if width < 2 || height < MIN_ROWS || height <= width {
        return false;
    }
    let height = height.min(MAX_ROWS);
    let mut columns =
        Vec::from_iter((0..width).map(|column| centred((0..height).map(|row| values[row * width + column]))));
    // Each column gets the same spread, so that none outweighs the rest by its unit.
    for column in &mut columns {
        let spread = mean_magnitude(column.iter().copied());
        for value in column {
            *value /= spread;
        }
    }
    let rows = Vec::from_iter((0..height).map(|row| centred(columns.iter().map(|column| column[row]))));
    let down = smoothness(&columns);
    let across = smoothness(&rows);
    // The smoothness of n independent samples has a standard error of about 1 / √n.
    let noise_limit = MIN_STANDARD_ERRORS / ((height * width) as f64).sqrt();
    down > MIN_SMOOTHNESS.max(noise_limit) && (across.is_nan() || across < 0.5 * down)
}

/// Whether a grid is a set of series, in its rows or in its columns, and no image: its neighbours are far more alike in one
/// direction than in the other, in which they are hardly alike at all.
pub(crate) fn is_set_of_series(values: &[f64], width: usize) -> bool {
    /// Fewer lines than this cannot show whether they are unrelated. More than the second add time and no evidence.
    const LINES: std::ops::RangeInclusive<usize> = 4..=512;
    let [height, shown_width] = [values.len() / width.max(1), width].map(|side| side.min(*LINES.end()));
    if height.min(width) < *LINES.start() {
        return false;
    }
    let rows = Vec::from_iter((0..height).map(|row| values[row * width..][..shown_width].to_vec()));
    let columns = Vec::from_iter((0..shown_width).map(|column| Vec::from_iter(rows.iter().map(|row| row[column]))));
    let step = |lines: &[Vec<f64>]| {
        mean_magnitude(lines.iter().flat_map(|line| line.windows(2).map(|pair| pair[1] - pair[0])))
    };
    let runs_along = |along: &[Vec<f64>], across: &[Vec<f64>]| {
        step(across) > 2.0 * step(along) && smoothness(across) < 0.5 * smoothness(along)
    };
    runs_along(&rows, &columns) || runs_along(&columns, &rows)
}

/// Subtracts the mean of the values that are not NaN.
fn centred(values: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let level = mean(&Vec::from_iter(values.clone().filter(|value| !value.is_nan())));
    values.map(|value| value - level).collect()
}

/// Returns the mean magnitude of the values that are not NaN.
fn mean_magnitude(values: impl Iterator<Item = f64>) -> f64 {
    mean(&Vec::from_iter(values.filter(|value| !value.is_nan()).map(f64::abs)))
}

fn smoothness(lines: &[Vec<f64>]) -> f64 {
    let mean_distance = |lag: &dyn Fn(usize, usize) -> usize| {
        let differences = lines
            .iter()
            .flat_map(|line| (0..line.len() - 1).map(move |i| line[(i + lag(i, line.len())) % line.len()] - line[i]));
        mean_magnitude(differences)
    };
    let scattered = |i: usize, length: usize| 1 + i * LAG_MULTIPLIER % (length - 1);
    1.0 - mean_distance(&|_, _| 1) / mean_distance(&scattered)
}
