//! Charts: curves on labelled axes, with a legend below them.
//!
//! A series may have millions of samples. Each way of drawing a curve therefore first drops what could not be seen at
//! the figure's resolution, which bounds the size of the file.

use std::collections::HashSet;

use super::axis::{Axis, Scale, draw_axes};
use super::canvas::{Align, Canvas, Colour, INK, LABEL_SIZE, Point, Rect, text_width};
use crate::io::TimeKind;
use crate::signals::range;

/// The colours of curves, after Okabe and Ito's palette for readers with any common colour blindness.
const PALETTE: [Colour; 7] =
    [[0, 114, 178], [213, 94, 0], [0, 158, 115], [204, 121, 167], [230, 159, 0], [86, 180, 233], [110, 80, 20]];
const REFERENCE_GREYS: [Colour; 2] = [[0, 0, 0], [140, 140, 140]];
const DATA_GREY: Colour = [165; 3];
const GRID_GREY: Colour = [232; 3];
const BAND_COLOUR: Colour = [250, 226, 170];
const LEGEND_ROW_HEIGHT: f64 = 15.0;

/// A way to draw the points of a curve.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mark {
    Line,
    /// A thin line, for many points.
    ThinLine,
    Dashed,
    /// A line with a dot at each point.
    LineWithDots,
    /// A baseline to compare with. The first in a chart is dashed in black, and the second in grey.
    Reference,
    /// A thin grey line, for the data behind the curves.
    Backdrop,
    /// Small grey dots, for the data behind the curves.
    Dots,
    Crosses,
    /// Shading over the full height of the plot. Each pair of points gives the two ends of a band.
    Bands,
}

#[derive(Clone)]
pub(super) struct Curve {
    pub label: String,
    pub points: Vec<Point>,
    /// Half the height of each point's error bar. The list is empty if the curve has no error bars.
    pub errors: Vec<f64>,
    pub mark: Mark,
}

#[derive(Clone)]
pub(crate) struct Chart {
    pub(super) title: String,
    pub(super) x: Axis,
    pub(super) y: Axis,
    pub(super) curves: Vec<Curve>,
    /// The interval of y to show, if not that of all points. A point beyond it is drawn at the edge.
    pub(super) y_range: Option<[f64; 2]>,
}

impl Chart {
    pub fn new(title: impl Into<String>, x: &str, y: &str) -> Self {
        let axis = |label: &str| Axis { label: label.into(), logarithmic: false, kind: TimeKind::Number };
        Self { title: title.into(), x: axis(x), y: axis(y), curves: Vec::new(), y_range: None }
    }

    pub fn log_x(mut self) -> Self {
        self.x.logarithmic = true;
        self
    }

    pub fn log_y(mut self) -> Self {
        self.y.logarithmic = true;
        self
    }

    pub fn log_log(self) -> Self {
        self.log_x().log_y()
    }

    /// Shows this interval of y. A point beyond it is drawn at the edge.
    pub fn with_y_range(self, ends: [f64; 2]) -> Self {
        Self { y_range: Some(ends), ..self }
    }

    /// Adds a curve through those of the points that are finite.
    pub fn add(&mut self, label: impl Into<String>, mark: Mark, points: impl IntoIterator<Item = Point>) {
        let finite = points.into_iter().filter(|point| point.iter().all(|value| value.is_finite()));
        self.add_with_gaps(label, mark, finite);
    }

    /// Adds a curve whose line breaks where y is NaN.
    pub fn add_with_gaps(&mut self, label: impl Into<String>, mark: Mark, points: impl IntoIterator<Item = Point>) {
        self.curves.push(Curve { label: label.into(), points: Vec::from_iter(points), errors: Vec::new(), mark });
    }

    /// Adds a curve whose points each come with half the height of an error bar.
    pub fn add_with_errors(&mut self, label: impl Into<String>, points: impl IntoIterator<Item = (Point, f64)>) {
        let (points, errors) = points.into_iter().unzip();
        self.curves.push(Curve { label: label.into(), points, errors, mark: Mark::LineWithDots });
    }

    /// Shades intervals of the x axis. If there are none, the legend gets no entry.
    pub fn add_bands(&mut self, label: impl Into<String>, bands: Vec<[f64; 2]>) {
        if !bands.is_empty() {
            self.add_with_gaps(label, Mark::Bands, bands.into_iter().flatten().map(|x| [x, f64::NAN]));
        }
    }

    /// Adds a signal, against the numbers of its samples from 1.
    pub fn add_signal(&mut self, label: impl Into<String>, mark: Mark, values: &[f64]) {
        self.add(label, mark, values.iter().enumerate().map(|(index, &value)| [(index + 1) as f64, value]));
    }

    /// Adds a horizontal reference line across all the curves so far.
    pub fn add_level(&mut self, label: impl Into<String>, level: f64) {
        let xs = || self.points().map(|[x, _]| x);
        let ends = [xs().fold(f64::INFINITY, f64::min), xs().fold(f64::NEG_INFINITY, f64::max)];
        self.add(label, Mark::Reference, ends.map(|x| [x, level]));
    }

    fn points(&self) -> impl Iterator<Item = Point> {
        self.curves.iter().flat_map(|curve| &curve.points).copied()
    }

    /// The minimum and the maximum of y over all the curves so far.
    pub(super) fn y_extent(&self) -> [f64; 2] {
        range(self.points().map(|[_, y]| y))
    }

    /// Returns the width of an entry of the legend, and the number of entries that fit in a row.
    fn legend_grid(&self, width: f64) -> (f64, usize) {
        let widest_label = self.curves.iter().map(|curve| text_width(&curve.label, LABEL_SIZE)).fold(0.0, f64::max);
        let entry_width = widest_label + 42.0;
        (entry_width, (((width - 20.0) / entry_width) as usize).clamp(1, self.curves.len().max(1)))
    }

    pub(super) fn legend_height(&self, width: f64) -> f64 {
        let (_, per_row) = self.legend_grid(width);
        self.curves.len().div_ceil(per_row) as f64 * LEGEND_ROW_HEIGHT + 6.0
    }

    fn coloured_curves(&self) -> impl Iterator<Item = (&Curve, Colour)> {
        let mut colours = PALETTE.into_iter().cycle();
        let mut greys = REFERENCE_GREYS.into_iter().cycle();
        self.curves.iter().map(move |curve| match curve.mark {
            Mark::Reference => (curve, greys.next().unwrap_or(INK)),
            Mark::Backdrop | Mark::Dots => (curve, DATA_GREY),
            Mark::Bands => (curve, BAND_COLOUR),
            _ => (curve, colours.next().unwrap_or(INK)),
        })
    }

    /// Draws the legend in a strip of this `height` at the bottom of the area.
    pub(super) fn draw_legend(&self, canvas: &mut Canvas, area: Rect, height: f64) {
        let (entry_width, per_row) = self.legend_grid(area.width);
        let margin = ((area.width - entry_width * per_row as f64) / 2.0).max(0.0);
        for (index, (curve, colour)) in self.coloured_curves().enumerate() {
            let left = area.left + margin + 10.0 + (index % per_row) as f64 * entry_width;
            let top = area.top + area.height - height + 6.0 + (index / per_row) as f64 * LEGEND_ROW_HEIGHT;
            let offsets: &[f64] = match curve.mark {
                Mark::Bands => &[0.0, 22.0],
                Mark::Dots | Mark::Crosses => &[16.0],
                _ => &[0.0, 11.0, 22.0],
            };
            let points = Vec::from_iter(offsets.iter().map(|offset| [left + offset, top]));
            let swatch = Rect { left, top: top - 5.0, width: 22.0, height: 10.0 };
            curve.mark.draw(canvas, &points, colour, swatch);
            canvas.text([left + 29.0, top], &curve.label, LABEL_SIZE, Align::Start);
        }
    }

    fn y_scale(&self) -> Scale {
        if let Some(ends) = self.y_range {
            return Scale::covering(&self.y, ends.into_iter());
        }
        let with_errors = self.curves.iter().flat_map(|curve| curve.points.iter().zip(&curve.errors));
        let bar_ends = with_errors.flat_map(|([_, y], error)| [y - error, y + error]);
        Scale::covering(&self.y, self.points().map(|[_, y]| y).chain(bar_ends))
    }

    /// Draws the curves and the axes, and leaves a strip of `legend_height` free below them.
    pub(super) fn draw(&self, canvas: &mut Canvas, area: Rect, legend_height: f64) {
        let x_scale = Scale::covering(&self.x, self.points().map(|[x, _]| x));
        let y_scale = self.y_scale();
        let y_ticks = y_scale.vertical_ticks();
        let label_width = y_ticks.iter().map(|tick| text_width(&tick.label, LABEL_SIZE)).fold(30.0, f64::max);
        let plot = area.inset([label_width + 34.0, 28.0, 22.0, 44.0 + legend_height]);
        let to_canvas = |[x, y]: Point| plot.point(x_scale.fraction(x), y_scale.fraction(y));
        let draw_curve = |canvas: &mut Canvas, curve: &Curve, colour: Colour| {
            curve.mark.draw(canvas, &Vec::from_iter(curve.points.iter().copied().map(to_canvas)), colour, plot);
            for (&[x, y], error) in curve.points.iter().zip(&curve.errors) {
                canvas.line([to_canvas([x, y - error]), to_canvas([x, y + error])], colour, 1.0);
            }
        };

        // The bands are opaque, so they go beneath the grid lines and the other curves.
        for (bands, colour) in self.coloured_curves().filter(|(curve, _)| curve.mark == Mark::Bands) {
            draw_curve(canvas, bands, colour);
        }
        for tick in &y_ticks {
            canvas.line([plot.point(0.0, tick.fraction), plot.point(1.0, tick.fraction)], GRID_GREY, 0.5);
        }
        for (curve, colour) in self.coloured_curves().filter(|(curve, _)| curve.mark != Mark::Bands) {
            draw_curve(canvas, curve, colour);
        }
        draw_axes(canvas, area, plot, &self.title, [(&x_scale, &self.x.label), (&y_scale, &self.y.label)]);
    }
}

impl Mark {
    /// Draws points that are in the canvas's coordinates. Bands take their height from `area`.
    fn draw(self, canvas: &mut Canvas, points: &[Point], colour: Colour, area: Rect) {
        match self {
            Self::Bands => draw_bands(canvas, points, colour, area),
            Self::Dots => {
                let radius = if points.len() > 400 { 1.0 } else { 1.75 };
                for point in distinct_points(points) {
                    canvas.dot(point, colour, radius);
                }
            }
            Self::Crosses => {
                for [x, y] in distinct_points(points) {
                    canvas.line([[x - 2.5, y - 2.5], [x + 2.5, y + 2.5]], colour, 1.0);
                    canvas.line([[x - 2.5, y + 2.5], [x + 2.5, y - 2.5]], colour, 1.0);
                }
            }
            _ => {
                for part in split_at_gaps(points) {
                    self.draw_line(canvas, &decimate(part), colour);
                }
            }
        }
    }

    fn draw_line(self, canvas: &mut Canvas, points: &[Point], colour: Colour) {
        let width = match self {
            Self::Dashed => 1.75,
            Self::ThinLine | Self::Reference => 1.0,
            Self::Backdrop => 0.75,
            _ => 1.5,
        };
        if matches!(self, Self::Dashed | Self::Reference) {
            for dash in dashes(points) {
                canvas.line(dash, colour, width);
            }
        } else {
            canvas.line(points, colour, width);
        }
        // A line of one point would be invisible without a dot.
        if self == Self::LineWithDots || points.len() == 1 {
            for &point in points {
                canvas.dot(point, colour, 2.5);
            }
        }
    }
}

/// Bands that are too close to show apart are drawn as one, which is the darker the more of it they cover.
fn draw_bands(canvas: &mut Canvas, points: &[Point], colour: Colour, area: Rect) {
    const MIN_WIDTH: f64 = 1.0;
    let bands: Vec<[f64; 2]> =
        points.chunks_exact(2).map(|ends| [ends[0][0].min(ends[1][0]), ends[0][0].max(ends[1][0])]).collect();
    for merged in bands.chunk_by(|a, b| (a[0] / MIN_WIDTH).floor() == (b[0] / MIN_WIDTH).floor()) {
        let [left, right] = range(merged.iter().flatten().copied());
        let width = (right - left).max(MIN_WIDTH);
        let coverage = (merged.iter().map(|[start, end]| end - start).sum::<f64>() / width).clamp(0.3, 1.0);
        canvas.block(Rect { left, width, ..area }, colour.map(|full| 255 - (coverage * f64::from(255 - full)) as u8));
    }
}

/// Keeps the first point in each cell of a fine grid, since the others would be hidden behind it.
fn distinct_points(points: &[Point]) -> impl Iterator<Item = Point> {
    let cell_size = if points.len() > 20_000 { 1.25 } else { 0.25 };
    let mut occupied = HashSet::new();
    points.iter().copied().filter(move |point| occupied.insert(point.map(|value| (value / cell_size) as i32)))
}

/// Splits a line where y is NaN, except at gaps that are too narrow to show.
fn split_at_gaps(points: &[Point]) -> Vec<Vec<Point>> {
    let mut parts: Vec<Vec<Point>> = Vec::new();
    for part in points.split(|[_, y]| y.is_nan()).filter(|part| !part.is_empty()) {
        match parts.last_mut().filter(|before| (before[before.len() - 1][0] - part[0][0]).abs() < 1.0) {
            Some(before) => before.extend(part),
            None => parts.push(part.to_vec()),
        }
    }
    parts
}

/// Min–max decimation: a long line keeps its two extremes in each half point of width, and looks the same.
fn decimate(points: Vec<Point>) -> Vec<Point> {
    // A plot is under 1000 points wide, so a shorter line would hardly shrink.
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

/// Cuts a line into pieces of equal length, and returns every second piece.
fn dashes(points: &[Point]) -> Vec<Vec<Point>> {
    const DASH_LENGTH: f64 = 4.5;
    let mut pieces = Vec::new();
    let mut piece = Vec::from_iter(points.first().copied());
    // The distance to the next cut is measured from the start of the current segment.
    let mut next_cut = DASH_LENGTH;
    for ends in points.windows(2) {
        let [start, end] = [ends[0], ends[1]];
        let length = (end[0] - start[0]).hypot(end[1] - start[1]);
        while next_cut < length {
            let cut = [0, 1].map(|axis| start[axis] + next_cut / length * (end[axis] - start[axis]));
            piece.push(cut);
            pieces.push(std::mem::replace(&mut piece, vec![cut]));
            next_cut += DASH_LENGTH;
        }
        next_cut -= length;
        piece.push(end);
    }
    pieces.push(piece);
    pieces.into_iter().step_by(2).collect()
}
