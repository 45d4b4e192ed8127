//! Curves on labelled axes, with the legend below them.

use super::axis::{Axis, Scale};
use super::canvas::{Align, Canvas, Colour, INK, Point, Rect, text_width};

/// Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
const PALETTE: [Colour; 7] =
    [[0, 114, 178], [213, 94, 0], [0, 158, 115], [204, 121, 167], [230, 159, 0], [86, 180, 233], [110, 80, 20]];
const GREYS: [Colour; 2] = [[0, 0, 0], [140, 140, 140]];
pub(super) const LABEL_SIZE: f64 = 10.5;
const LEGEND_ROW: f64 = 15.0;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mark {
    Line,
    Dashed,
    /// A line through dots.
    Measured,
    /// Dashed in black, or the second time in grey: something to compare with.
    Reference,
    /// Small and grey: data behind the curves.
    Backdrop,
}

pub(crate) struct Curve {
    pub label: String,
    pub points: Vec<Point>,
    /// Half the height of each point's error bar, if it has one.
    pub spreads: Vec<f64>,
    pub mark: Mark,
}

pub(crate) struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub curves: Vec<Curve>,
}

impl Chart {
    pub fn new(title: impl Into<String>, x: &str, y: &str) -> Self {
        let axis = |label: &str| Axis { label: label.into(), logarithmic: false };
        Self { title: title.into(), x: axis(x), y: axis(y), curves: Vec::new() }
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

    pub(super) fn draw(&self, canvas: &mut Canvas, area: Rect, legend_height: f64) {
        let points = || self.curves.iter().flat_map(|curve| &curve.points);
        let bars = self
            .curves
            .iter()
            .flat_map(|curve| curve.points.iter().zip(&curve.spreads))
            .flat_map(|(point, spread)| [point[1] - spread, point[1] + spread]);
        let scales = [
            Scale::around(&self.x, points().map(|point| point[0])),
            Scale::around(&self.y, points().map(|point| point[1]).chain(bars)),
        ];
        let label_width = scales[1].ticks().iter().map(|(_, label)| text_width(label, LABEL_SIZE)).fold(30.0, f64::max);
        let plot = area.inset([label_width + 34.0, 28.0, 22.0, 44.0 + legend_height]);
        scales[1].ticks().iter().for_each(|&(up, _)| canvas.line([plot.at(0.0, up), plot.at(1.0, up)], [232; 3], 0.5));

        let place = |[x, y]: Point| plot.at(scales[0].share(x), scales[1].share(y));
        let (entry_width, per_row) = self.legend_grid(area.width);
        let (mut colours, mut greys) = (PALETTE.iter().cycle(), GREYS.iter().cycle());
        for (index, curve) in self.curves.iter().enumerate() {
            let colour = *match curve.mark {
                Mark::Reference => greys.next(),
                Mark::Backdrop => Some(&[165; 3]),
                _ => colours.next(),
            }
            .unwrap_or(&INK);
            stroke(canvas, &thinned(curve.points.iter().copied().map(place).collect()), curve.mark, colour);
            for (&[x, y], spread) in curve.points.iter().zip(&curve.spreads) {
                canvas.line([place([x, y - spread]), place([x, y + spread])], colour, 1.0);
            }
            let left = area.left
                + ((area.width - entry_width * per_row as f64) / 2.0).max(0.0)
                + 10.0
                + (index % per_row) as f64 * entry_width;
            let top = area.top + area.height - legend_height + 6.0 + (index / per_row) as f64 * LEGEND_ROW;
            stroke(canvas, &[[left, top], [left + 11.0, top], [left + 22.0, top]], curve.mark, colour);
            canvas.text([left + 29.0, top], &curve.label, LABEL_SIZE, Align::Start);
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
    for (across, label) in x.0.ticks() {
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

fn stroke(canvas: &mut Canvas, points: &[Point], mark: Mark, colour: Colour) {
    match mark {
        Mark::Dashed | Mark::Reference => dashes(points)
            .into_iter()
            .for_each(|dash| canvas.line(dash, colour, if mark == Mark::Dashed { 1.75 } else { 1.0 })),
        Mark::Backdrop => canvas.line(points, colour, 0.75),
        Mark::Line | Mark::Measured => canvas.line(points, colour, 1.5),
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
