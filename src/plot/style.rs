//! How a curve is drawn. Curves differ by their dashes and markers as well as by colour, so that they can be told apart in
//! grey, and where they coincide.
//!
//! A series may have millions of samples. Each way of drawing a curve therefore first drops what could not be seen at
//! the figure's resolution, which bounds the size of the file.

use std::collections::HashSet;
use std::f64::consts::TAU;

use super::canvas::{Canvas, Colour, Point, Rect};
use crate::signals::range;

/// The colours of curves, after Okabe and Ito's palette for readers with any common colour blindness.
const PALETTE: [Colour; 7] =
    [[0, 114, 178], [213, 94, 0], [0, 158, 115], [204, 121, 167], [230, 159, 0], [86, 180, 233], [110, 80, 20]];
/// The lengths of the dashes and of the gaps between them, in turn.
const DASHES: [&[f64]; 7] =
    [&[], &[4.0, 1.6], &[5.0, 1.2, 1.0, 1.2], &[1.0, 1.2], &[8.0, 2.0], &[4.0, 1.0, 1.0, 1.0, 1.0, 1.0], &[2.2, 2.2]];
/// The colour and the dashes of the first reference line, and of the second.
const REFERENCES: [(Colour, &[f64]); 2] = [([0; 3], &[3.0, 2.0]), ([120; 3], &[0.8, 1.4])];
/// There is one marker more than there are colours, so that 56 curves all look different.
const MARKERS: [Marker; 8] = [
    Marker::Polygon { corners: 16, turn: 0.0, radius: 1.9 },
    Marker::Polygon { corners: 4, turn: 0.5, radius: 2.3 },
    Marker::Polygon { corners: 3, turn: 0.0, radius: 2.5 },
    Marker::Polygon { corners: 4, turn: 0.0, radius: 2.4 },
    Marker::Polygon { corners: 3, turn: 0.5, radius: 2.5 },
    Marker::Spokes { count: 4, turn: 0.0 },
    Marker::Polygon { corners: 3, turn: 0.25, radius: 2.5 },
    Marker::Spokes { count: 6, turn: 0.0 },
];
const DATA_GREY: Colour = [165; 3];
const INTERVAL_COLOUR: Colour = [250, 226, 170];
/// A curve of more points than this has markers on only some of them.
const MAX_MARKED_POINTS: usize = 12;
/// The number of markers along such a curve.
const SPARSE_MARKERS: usize = 5;
/// Markers that are closer than this, in points, would hide each other, and so have these sizes in turn.
const COINCIDENT: f64 = 1.2;
const NESTED_SCALES: [f64; 4] = [1.0, 1.5, 2.1, 2.6];

/// A way to draw the points of a curve.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mark {
    Line,
    /// A thin line, for many points.
    ThinLine,
    LineWithMarkers,
    Markers,
    /// A baseline to compare with. The first in a figure is dashed in black, and the second dotted in grey.
    Reference,
    /// Small grey dots, for the data behind the curves.
    Dots,
    Crosses,
    /// Shading over the full height of the plot. Each pair of points gives the two ends of an interval.
    Intervals,
}

impl Mark {
    /// Whether the mark takes the next colour of the palette.
    pub(super) fn is_coloured(self) -> bool {
        !matches!(self, Self::Reference | Self::Dots | Self::Intervals)
    }
}

/// A hollow shape, through which a marker beneath it shows. Its `turn` is a fraction of the angle between two corners or spokes.
#[derive(Clone, Copy)]
enum Marker {
    Polygon { corners: u8, turn: f64, radius: f64 },
    Spokes { count: u8, turn: f64 },
}

impl Marker {
    fn draw(self, canvas: &mut Canvas, [x, y]: Point, colour: Colour, scale: f64) {
        let vertex = |index: u8, count: u8, turn: f64, radius: f64| {
            let (sin, cos) = (TAU * (f64::from(index) + turn) / f64::from(count)).sin_cos();
            [x + scale * radius * sin, y - scale * radius * cos]
        };
        match self {
            Self::Polygon { corners, turn, radius } => {
                // The outline goes on past its start, so that the first corner is joined like the others.
                canvas.line(
                    Vec::from_iter((0..corners + 2).map(|index| vertex(index, corners, turn, radius))),
                    colour,
                    0.7,
                );
            }
            Self::Spokes { count, turn } => {
                (0..count).for_each(|index| canvas.line([[x, y], vertex(index, count, turn, 2.6)], colour, 0.7));
            }
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Style {
    pub mark: Mark,
    /// The number of earlier curves in the figure that are coloured like this one, or that are references like it.
    pub index: usize,
}

impl Style {
    pub fn colour(self) -> Colour {
        match self.mark {
            Mark::Reference => REFERENCES[self.index % REFERENCES.len()].0,
            Mark::Dots => DATA_GREY,
            Mark::Intervals => INTERVAL_COLOUR,
            _ => PALETTE[self.index % PALETTE.len()],
        }
    }

    /// Draws points that are in the canvas's coordinates. Beyond the plot a line is cut off, and a lone dot or cross stands at
    /// the edge. The markers of a long curve are shifted by `phase`, from 0 to 1, so that each curve has its own places.
    /// `markers` has the places of the chart's earlier markers, and a marker on top of others is drawn around them.
    pub fn draw(self, canvas: &mut Canvas, points: &[Point], plot: Rect, phase: f64, markers: &mut Vec<Point>) {
        let colour = self.colour();
        let (top, bottom) = (plot.top, plot.top + plot.height);
        let at_edge = |[x, y]: Point| [x, y.clamp(top, bottom)];
        match self.mark {
            Mark::Intervals => draw_intervals(canvas, points, colour, plot),
            Mark::Dots => {
                let radius = if points.len() > 400 { 0.55 } else { 1.0 };
                distinct_points(points).for_each(|point| canvas.dot(at_edge(point), colour, radius));
            }
            Mark::Crosses => {
                let cross = Marker::Spokes { count: 4, turn: 0.5 };
                distinct_points(points).for_each(|point| cross.draw(canvas, at_edge(point), colour, 1.0));
            }
            Mark::Markers => {}
            _ => split_at_gaps(points).into_iter().for_each(|part| self.draw_line(canvas, &decimate(part), plot)),
        }
        if matches!(self.mark, Mark::LineWithMarkers | Mark::Markers) {
            let is_sparse = self.mark == Mark::LineWithMarkers && points.len() > MAX_MARKED_POINTS;
            let stride = if is_sparse { points.len() / SPARSE_MARKERS } else { 1 };
            let marked = points.iter().skip((phase * stride as f64) as usize).step_by(stride);
            let earlier = markers.len();
            for &[x, y] in marked.filter(|[_, y]| (top..=bottom).contains(y)) {
                let beneath =
                    markers[..earlier].iter().filter(|other| (other[0] - x).hypot(other[1] - y) < COINCIDENT).count();
                MARKERS[self.index % MARKERS.len()].draw(
                    canvas,
                    [x, y],
                    colour,
                    NESTED_SCALES[beneath.min(NESTED_SCALES.len() - 1)],
                );
                markers.push([x, y]);
            }
        }
    }

    /// Draws a sample of the style for a legend.
    pub fn draw_sample(self, canvas: &mut Canvas, area: Rect) {
        let [start, middle, end] = [0.0, 0.5, 1.0].map(|across| area.point(across, 0.5));
        match self.mark {
            Mark::Dots | Mark::Crosses | Mark::Markers => self.draw(canvas, &[middle], area, 0.0, &mut Vec::new()),
            Mark::LineWithMarkers => {
                self.draw_line(canvas, &[start, end], area);
                Self { mark: Mark::Markers, ..self }.draw(canvas, &[middle], area, 0.0, &mut Vec::new());
            }
            _ => self.draw(canvas, &[start, end], area, 0.0, &mut Vec::new()),
        }
    }

    fn draw_line(self, canvas: &mut Canvas, points: &[Point], plot: Rect) {
        let (width, pattern) = match self.mark {
            Mark::Reference => (0.7, REFERENCES[self.index % REFERENCES.len()].1),
            Mark::ThinLine => (0.6, DASHES[0]),
            _ => (0.95, DASHES[self.index % DASHES.len()]),
        };
        for part in within_height(points, plot) {
            // A line of one point would be invisible without a dot.
            if points.len() == 1 && self.mark != Mark::LineWithMarkers {
                canvas.dot(part[0], self.colour(), 1.5);
            }
            dashes(part, pattern).into_iter().for_each(|dash| canvas.line(dash, self.colour(), width));
        }
    }
}

/// Intervals that are too close to show apart are drawn as one, which is the darker the more of it they cover.
fn draw_intervals(canvas: &mut Canvas, points: &[Point], colour: Colour, area: Rect) {
    const MIN_WIDTH: f64 = 0.6;
    let intervals: Vec<[f64; 2]> =
        points.chunks_exact(2).map(|ends| [ends[0][0].min(ends[1][0]), ends[0][0].max(ends[1][0])]).collect();
    for merged in intervals.chunk_by(|a, b| (a[0] / MIN_WIDTH).floor() == (b[0] / MIN_WIDTH).floor()) {
        let [left, right] = range(merged.iter().flatten().copied());
        let width = (right - left).max(MIN_WIDTH);
        let coverage = (merged.iter().map(|[start, end]| end - start).sum::<f64>() / width).clamp(0.3, 1.0);
        canvas.block(Rect { left, width, ..area }, colour.map(|full| 255 - (coverage * f64::from(255 - full)) as u8));
    }
}

/// Keeps the first point in each cell of a fine grid, since the others would be hidden behind it.
fn distinct_points(points: &[Point]) -> impl Iterator<Item = Point> {
    let cell_size = if points.len() > 20_000 { 0.7 } else { 0.15 };
    let mut occupied = HashSet::new();
    points.iter().copied().filter(move |point| occupied.insert(point.map(|value| (value / cell_size) as i32)))
}

/// Splits a line where y is NaN, except at gaps that are too narrow to show.
fn split_at_gaps(points: &[Point]) -> Vec<Vec<Point>> {
    let mut parts: Vec<Vec<Point>> = Vec::new();
    for part in points.split(|[_, y]| y.is_nan()).filter(|part| !part.is_empty()) {
        match parts.last_mut().filter(|before| (before[before.len() - 1][0] - part[0][0]).abs() < 0.6) {
            Some(before) => before.extend(part),
            None => parts.push(part.to_vec()),
        }
    }
    parts
}

/// Min–max decimation: a long line keeps its two extremes in each quarter of a point of width, and looks the same.
fn decimate(points: Vec<Point>) -> Vec<Point> {
    // A plot is about 500 points wide at most, so a shorter line would hardly shrink.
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
    points.chunk_by(|a, b| (4.0 * a[0]).floor() == (4.0 * b[0]).floor()).flat_map(extremes).collect()
}

/// The parts of a line that lie between the top and the bottom of the plot.
fn within_height(points: &[Point], plot: Rect) -> Vec<Vec<Point>> {
    let (top, bottom) = (plot.top, plot.top + plot.height);
    let is_inside = |[_, y]: Point| (top..=bottom).contains(&y);
    let mut parts = Vec::from_iter(points.first().filter(|&&first| is_inside(first)).map(|&first| vec![first]));
    for ends in points.windows(2) {
        let [start, end] = [ends[0], ends[1]];
        if start[1].max(end[1]) < top || start[1].min(end[1]) > bottom {
            continue;
        }
        let crossing = |outside: Point| {
            let y = outside[1].clamp(top, bottom);
            [start[0] + (y - start[1]) / (end[1] - start[1]) * (end[0] - start[0]), y]
        };
        if !is_inside(start) {
            parts.push(vec![crossing(start)]);
        }
        parts.last_mut().expect("the line has entered the plot").push(if is_inside(end) { end } else { crossing(end) });
    }
    parts
}

/// Cuts a line into pieces with the lengths of the pattern, and returns every second piece. An empty pattern leaves it whole.
fn dashes(points: Vec<Point>, pattern: &[f64]) -> Vec<Vec<Point>> {
    let mut lengths = pattern.iter().cycle();
    // The distance to the next cut is measured from the start of the current segment.
    let Some(mut next_cut) = lengths.next().copied() else { return vec![points] };
    let mut pieces = Vec::new();
    let mut piece = Vec::from_iter(points.first().copied());
    for ends in points.windows(2) {
        let [start, end] = [ends[0], ends[1]];
        let length = (end[0] - start[0]).hypot(end[1] - start[1]);
        while next_cut < length {
            let cut = [0, 1].map(|axis| start[axis] + next_cut / length * (end[axis] - start[axis]));
            piece.push(cut);
            pieces.push(std::mem::replace(&mut piece, vec![cut]));
            next_cut += lengths.next().expect("the pattern repeats");
        }
        next_cut -= length;
        piece.push(end);
    }
    pieces.push(piece);
    pieces.into_iter().step_by(2).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_cut_where_it_leaves_the_plot() {
        let plot = Rect { left: 0.0, top: 0.0, width: 9.0, height: 2.0 };
        let parts = within_height(&[[0.0, 1.0], [2.0, 3.0], [3.0, 3.0], [7.0, -1.0]], plot);
        assert_eq!(parts, [[[0.0, 1.0], [1.0, 2.0]], [[4.0, 2.0], [6.0, 0.0]]]);
    }
}
