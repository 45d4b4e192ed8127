//! The ways to draw a curve's points.

use std::collections::HashSet;

use super::canvas::{Canvas, Colour, Point, Rect};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mark {
    Line,
    /// A thinner one, for many points.
    Fine,
    Dashed,
    /// A line through dots.
    Measured,
    /// Dashed in black, or the second time in grey: something to compare with.
    Reference,
    /// Small and grey: data behind the curves.
    Backdrop,
    /// The same, not joined.
    Dots,
    Crosses,
    /// Shades the plot from each odd point across to the next.
    Bands,
}

/// Keeps the highest and lowest point in each half point of width, which looks the same as all of them.
fn thinned(points: Vec<Point>) -> Vec<Point> {
    if points.len() < 4000 {
        return points;
    }
    let extremes = |column: &[Point]| {
        let by_height = |a: &&Point, b: &&Point| a[1].total_cmp(&b[1]);
        let mut pair: Vec<Point> =
            column.iter().min_by(by_height).into_iter().chain(column.iter().max_by(by_height)).copied().collect();
        pair.sort_by(|a, b| a[0].total_cmp(&b[0]));
        pair
    };
    points.chunk_by(|a, b| (2.0 * a[0]).floor() == (2.0 * b[0]).floor()).flat_map(extremes).collect()
}

/// One point for each spot that any falls on, so that a million take no more room than they show.
fn spots(points: &[Point]) -> impl Iterator<Item = Point> {
    let (mut seen, size) = (HashSet::new(), if points.len() > 20_000 { 1.25 } else { 0.25 });
    points.iter().copied().filter(move |point| seen.insert(point.map(|value| (value / size) as i32)))
}

/// Bands that would not show apart are drawn as one, as dark as the share of it that they cover.
fn shade(canvas: &mut Canvas, points: &[Point], area: Rect, colour: Colour) {
    const FINEST: f64 = 1.0;
    let bands: Vec<[f64; 2]> =
        points.chunks_exact(2).map(|ends| [ends[0][0].min(ends[1][0]), ends[0][0].max(ends[1][0])]).collect();
    for near in bands.chunk_by(|a, b| (a[0] / FINEST).floor() == (b[0] / FINEST).floor()) {
        let (left, right) =
            near.iter().fold((f64::MAX, f64::MIN), |(left, right), band| (band[0].min(left), band[1].max(right)));
        let width = (right - left).max(FINEST);
        let share = (near.iter().map(|band| band[1] - band[0]).sum::<f64>() / width).clamp(0.3, 1.0);
        canvas.block(Rect { left, width, ..area }, colour.map(|full| 255 - (share * f64::from(255 - full)) as u8));
    }
}

/// Draws points within `area`. A line breaks at a point that is NaN.
pub(super) fn draw(canvas: &mut Canvas, points: &[Point], mark: Mark, colour: Colour, area: Rect) {
    match mark {
        Mark::Bands => shade(canvas, points, area, colour),
        Mark::Dots => spots(points).for_each(|at| canvas.dot(at, colour, if points.len() > 400 { 1.0 } else { 1.75 })),
        Mark::Crosses => spots(points).for_each(|[x, y]| {
            [2.5, -2.5]
                .into_iter()
                .for_each(|rise| canvas.line([[x - 2.5, y - rise], [x + 2.5, y + rise]], colour, 1.0));
        }),
        _ => unbroken(points).into_iter().for_each(|part| stroke(canvas, &thinned(part), mark, colour)),
    }
}

/// The parts between the breaks that are wide enough to show.
fn unbroken(points: &[Point]) -> Vec<Vec<Point>> {
    let mut parts: Vec<Vec<Point>> = Vec::new();
    for part in points.split(|point| point[1].is_nan()).filter(|part| !part.is_empty()) {
        match parts.last_mut().filter(|before| (before[before.len() - 1][0] - part[0][0]).abs() < 1.0) {
            Some(before) => before.extend(part),
            None => parts.push(part.to_vec()),
        }
    }
    parts
}

fn stroke(canvas: &mut Canvas, points: &[Point], mark: Mark, colour: Colour) {
    match mark {
        Mark::Dashed | Mark::Reference => dashes(points)
            .into_iter()
            .for_each(|dash| canvas.line(dash, colour, if mark == Mark::Dashed { 1.75 } else { 1.0 })),
        Mark::Fine => canvas.line(points, colour, 1.0),
        Mark::Backdrop => canvas.line(points, colour, 0.75),
        _ => canvas.line(points, colour, 1.5),
    }
    if mark == Mark::Measured || points.len() == 1 {
        points.iter().for_each(|&point| canvas.dot(point, colour, 2.5));
    }
}

fn dashes(points: &[Point]) -> Vec<Vec<Point>> {
    const DASH: f64 = 4.5;
    let (mut pieces, mut left) = (vec![points.first().copied().into_iter().collect::<Vec<Point>>()], DASH);
    for ends in points.windows(2) {
        let length = (ends[1][0] - ends[0][0]).hypot(ends[1][1] - ends[0][1]);
        let mut along = left;
        while along < length {
            let cut = [0, 1].map(|axis| ends[0][axis] + along / length * (ends[1][axis] - ends[0][axis]));
            pieces.last_mut().into_iter().for_each(|piece| piece.push(cut));
            pieces.push(vec![cut]);
            along += DASH;
        }
        left = along - length;
        pieces.last_mut().into_iter().for_each(|piece| piece.push(ends[1]));
    }
    pieces.into_iter().step_by(2).collect()
}
