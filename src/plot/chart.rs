//! Curves on labelled axes, with the legend below them.

use std::collections::HashSet;

use super::axis::{Axis, Scale};
use super::canvas::{Align, Canvas, Colour, INK, Point, Rect, text_width};
use crate::io::TimeKind;
use crate::signals::range;

/// Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
const PALETTE: [Colour; 7] =
    [[0, 114, 178], [213, 94, 0], [0, 158, 115], [204, 121, 167], [230, 159, 0], [86, 180, 233], [110, 80, 20]];
const GREYS: [Colour; 2] = [[0, 0, 0], [140, 140, 140]];
const SHADE: Colour = [250, 226, 170];
pub(super) const LABEL_SIZE: f64 = 10.5;
const LEGEND_ROW: f64 = 15.0;

#[derive(Clone)]
pub(crate) struct Curve {
    pub label: String,
    pub points: Vec<Point>,
    /// Half the height of each point's error bar, if it has one.
    pub spreads: Vec<f64>,
    pub mark: Mark,
}

#[derive(Clone)]
pub(crate) struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub curves: Vec<Curve>,
    /// What the plot shows, if not all. A point beyond it is drawn at the edge.
    pub y_range: Option<[f64; 2]>,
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

    pub fn add(&mut self, label: impl Into<String>, mark: Mark, points: impl IntoIterator<Item = Point>) {
        let points = points.into_iter().filter(|point| point.iter().all(|value| value.is_finite())).collect();
        self.curves.push(Curve { label: label.into(), points, spreads: Vec::new(), mark });
    }

    /// A line that breaks where a value is NaN.
    pub fn add_broken(&mut self, label: impl Into<String>, mark: Mark, points: impl IntoIterator<Item = Point>) {
        self.curves.push(Curve {
            label: label.into(),
            points: points.into_iter().collect(),
            spreads: Vec::new(),
            mark,
        });
    }

    /// Stretches of the x axis, if there are any.
    pub fn add_bands(&mut self, label: impl Into<String>, bands: Vec<[f64; 2]>) {
        if !bands.is_empty() {
            self.add_broken(label, Mark::Bands, bands.into_iter().flatten().map(|x| [x, f64::NAN]));
        }
    }

    /// The least and the greatest y of all that has been added.
    pub fn y_extent(&self) -> [f64; 2] {
        range(self.curves.iter().flat_map(|curve| &curve.points).map(|point| point[1]))
    }

    /// A signal, against its samples' numbers.
    pub fn add_signal(&mut self, label: impl Into<String>, mark: Mark, values: &[f64]) {
        self.add(label, mark, values.iter().enumerate().map(|(index, &value)| [(index + 1) as f64, value]));
    }

    /// A level across all that has been added.
    pub fn add_level(&mut self, label: impl Into<String>, level: f64) {
        let xs = || self.curves.iter().flat_map(|curve| &curve.points).map(|point| point[0]);
        let ends = [xs().fold(f64::INFINITY, f64::min), xs().fold(f64::NEG_INFINITY, f64::max)];
        self.add(label, Mark::Reference, ends.map(|x| [x, level]));
    }

    /// The width of an entry, and how many fit in a row.
    fn legend_grid(&self, width: f64) -> (f64, usize) {
        let widest = self.curves.iter().map(|curve| text_width(&curve.label, LABEL_SIZE)).fold(0.0, f64::max) + 42.0;
        (widest, (((width - 20.0) / widest) as usize).clamp(1, self.curves.len().max(1)))
    }

    pub(super) fn legend_height(&self, width: f64) -> f64 {
        self.curves.len().div_ceil(self.legend_grid(width).1) as f64 * LEGEND_ROW + 6.0
    }

    fn coloured(&self) -> impl Iterator<Item = (&Curve, Colour)> {
        let (mut colours, mut greys) = (PALETTE.iter().cycle(), GREYS.iter().cycle());
        self.curves.iter().map(move |curve| {
            let colour = match curve.mark {
                Mark::Reference => greys.next(),
                Mark::Backdrop | Mark::Dots => Some(&[165; 3]),
                Mark::Bands => Some(&SHADE),
                _ => colours.next(),
            };
            (curve, *colour.unwrap_or(&INK))
        })
    }

    /// In the lowest `height` of the area.
    pub(super) fn draw_legend(&self, canvas: &mut Canvas, area: Rect, height: f64) {
        let (entry_width, per_row) = self.legend_grid(area.width);
        let margin = ((area.width - entry_width * per_row as f64) / 2.0).max(0.0);
        for (index, (curve, colour)) in self.coloured().enumerate() {
            let left = area.left + margin + 10.0 + (index % per_row) as f64 * entry_width;
            let top = area.top + area.height - height + 6.0 + (index / per_row) as f64 * LEGEND_ROW;
            let key: &[f64] = match curve.mark {
                Mark::Bands => &[0.0, 22.0],
                Mark::Dots | Mark::Crosses => &[16.0],
                _ => &[0.0, 11.0, 22.0],
            };
            let swatch = Rect { left, top: top - 5.0, width: 22.0, height: 10.0 };
            draw_marks(
                canvas,
                &Vec::from_iter(key.iter().map(|across| [left + across, top])),
                curve.mark,
                colour,
                swatch,
            );
            canvas.text([left + 29.0, top], &curve.label, LABEL_SIZE, Align::Start);
        }
    }

    /// Leaves room for the legend.
    pub(super) fn draw(&self, canvas: &mut Canvas, area: Rect, legend_height: f64) {
        let points = || self.curves.iter().flat_map(|curve| &curve.points);
        let bars = self
            .curves
            .iter()
            .flat_map(|curve| curve.points.iter().zip(&curve.spreads))
            .flat_map(|(point, spread)| [point[1] - spread, point[1] + spread]);
        let scales = [
            Scale::around(&self.x, points().map(|point| point[0])),
            match self.y_range {
                Some(ends) => Scale::around(&self.y, ends.into_iter()),
                None => Scale::around(&self.y, points().map(|point| point[1]).chain(bars)),
            },
        ];
        let label_width = scales[1].ticks().iter().map(|(_, label)| text_width(label, LABEL_SIZE)).fold(30.0, f64::max);
        let plot = area.inset([label_width + 34.0, 28.0, 22.0, 44.0 + legend_height]);
        let place = |[x, y]: Point| plot.at(scales[0].share(x), scales[1].share(y));
        let draw = |canvas: &mut Canvas, curve: &Curve, colour: Colour| {
            draw_marks(canvas, &Vec::from_iter(curve.points.iter().copied().map(place)), curve.mark, colour, plot);
        };
        self.curves.iter().filter(|curve| curve.mark == Mark::Bands).for_each(|bands| draw(canvas, bands, SHADE));
        scales[1].ticks().iter().for_each(|&(up, _)| canvas.line([plot.at(0.0, up), plot.at(1.0, up)], [232; 3], 0.5));

        for (curve, colour) in self.coloured().filter(|(curve, _)| curve.mark != Mark::Bands) {
            draw(canvas, curve, colour);
            for (&[x, y], spread) in curve.points.iter().zip(&curve.spreads) {
                canvas.line([place([x, y - spread]), place([x, y + spread])], colour, 1.0);
            }
        }
        draw_axes(canvas, area, plot, &self.title, [(&scales[0], &self.x.label), (&scales[1], &self.y.label)]);
    }
}

/// The frame, the ticks, the axes' labels and the title.
pub(super) fn draw_axes(canvas: &mut Canvas, area: Rect, plot: Rect, title: &str, [x, y]: [(&Scale, &str); 2]) {
    canvas.frame(plot);
    for [x, y] in x.0.minor_ticks().into_iter().map(|across| plot.at(across, 0.0)) {
        canvas.line([[x, y], [x, y + 2.25]], INK, 0.5);
    }
    for [x, y] in y.0.minor_ticks().into_iter().map(|up| plot.at(0.0, up)) {
        canvas.line([[x - 2.25, y], [x, y]], INK, 0.5);
    }
    for (across, label) in x.0.ticks_along(plot.width, |label| text_width(label, LABEL_SIZE)) {
        let [x, y] = plot.at(across, 0.0);
        canvas.line([[x, y], [x, y + 4.0]], INK, 0.75);
        canvas.text([x, y + 13.0], &label, LABEL_SIZE, Align::Middle);
    }
    let mut widest = 0.0;
    for (up, label) in y.0.ticks() {
        let [x, y] = plot.at(0.0, up);
        canvas.line([[x - 4.0, y], [x, y]], INK, 0.75);
        canvas.text([x - 7.0, y], &label, LABEL_SIZE, Align::End);
        widest = text_width(&label, LABEL_SIZE).max(widest);
    }
    let [centre, middle] = plot.at(0.5, 0.5);
    canvas.caption([centre, plot.top + plot.height + 30.0], x.1, plot.width, Align::Middle);
    canvas.caption([plot.left - widest - 19.0, middle], y.1, plot.height, Align::Upright);
    let room = 2.0 * (centre - area.left).min(area.left + area.width - centre) - 12.0;
    canvas.caption([centre, plot.top - 13.0], title, room, Align::Middle);
}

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
pub(super) fn draw_marks(canvas: &mut Canvas, points: &[Point], mark: Mark, colour: Colour, area: Rect) {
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
