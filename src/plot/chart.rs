//! Charts: curves on labelled axes, each with an optional spread.

use super::Mark;
use super::axis::{Axis, Scale};
use super::canvas::{Canvas, Colour, Point, Rect};
use super::style::Style;
use crate::signals::range;

const GRID_GREY: Colour = [232; 3];
/// The part of a category's width over which the markers of the curves are spread, so that they do not cover each other.
const CATEGORY_SPREAD: f64 = 0.5;

#[derive(Clone)]
pub(crate) struct Curve {
    pub label: String,
    pub mark: Mark,
    pub points: Vec<Point>,
    /// Half the height of the band or error bar at each point. The list is empty if the curve has none.
    pub spreads: Vec<f64>,
    /// Further cells for each point's row in the figure's table. The list may be empty.
    pub details: Vec<Vec<String>>,
}

#[derive(Clone)]
pub(crate) struct Chart {
    pub(crate) title: String,
    pub(super) x: Axis,
    pub(super) y: Axis,
    pub(crate) curves: Vec<Curve>,
    /// The interval of y to show, if not that of all points.
    pub(super) y_range: Option<[f64; 2]>,
}

impl Chart {
    pub fn new(title: impl Into<String>, x: &str, y: &str) -> Self {
        Self { title: title.into(), x: Axis::new(x), y: Axis::new(y), curves: Vec::new(), y_range: None }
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

    /// Makes the x axis one of categories, at the values 0, 1, 2 and so on.
    pub fn with_categories(mut self, names: Vec<String>) -> Self {
        self.x.categories = names;
        self
    }

    pub fn axis_labels(&self) -> [&str; 2] {
        [&self.x.label, &self.y.label]
    }

    /// A value of x as the figure's table has it.
    pub fn x_text(&self, x: f64) -> String {
        self.x.categories.get(x as usize).filter(|_| x.fract() == 0.0).cloned().unwrap_or_else(|| x.to_string())
    }

    /// Shows this interval of y alone.
    pub fn with_y_range(self, ends: [f64; 2]) -> Self {
        Self { y_range: Some(ends), ..self }
    }

    /// Fixes the interval of y to that of the curves so far, so that no other chart shares it.
    pub fn with_own_y_axis(self) -> Self {
        let ends = range(self.y_values().into_iter());
        self.with_y_range(ends)
    }

    /// Adds a curve through those of the points that are finite.
    pub fn add(&mut self, label: impl Into<String>, mark: Mark, points: impl IntoIterator<Item = Point>) {
        let finite = points.into_iter().filter(|point| point.iter().all(|value| value.is_finite()));
        self.add_with_gaps(label, mark, finite);
    }

    /// Adds a curve whose line breaks where y is NaN.
    pub fn add_with_gaps(&mut self, label: impl Into<String>, mark: Mark, points: impl IntoIterator<Item = Point>) {
        let points = Vec::from_iter(points);
        self.curves.push(Curve { label: label.into(), mark, points, spreads: Vec::new(), details: Vec::new() });
    }

    /// Shades intervals of the x axis. If there are none, the legend gets no entry.
    pub fn add_intervals(&mut self, label: impl Into<String>, intervals: Vec<[f64; 2]>) {
        if !intervals.is_empty() {
            self.add_with_gaps(label, Mark::Intervals, intervals.into_iter().flatten().map(|x| [x, f64::NAN]));
        }
    }

    /// Adds a signal, against the numbers of its samples from 1.
    pub fn add_signal(&mut self, label: impl Into<String>, mark: Mark, values: &[f64]) {
        self.add(label, mark, values.iter().enumerate().map(|(index, &value)| [(index + 1) as f64, value]));
    }

    /// Adds a horizontal reference line across all the curves so far.
    pub fn add_level(&mut self, label: impl Into<String>, level: f64) {
        let half_category = if self.x.categories.is_empty() { 0.0 } else { 0.5 };
        let [first, last] = range(self.points().map(|[x, _]| x));
        self.add(label, Mark::Reference, [first - half_category, last + half_category].map(|x| [x, level]));
    }

    /// Gives these [details](Curve::details) to every point so far.
    pub fn with_details(mut self, cells: &[String]) -> Self {
        self.curves.iter_mut().for_each(|curve| curve.details = vec![cells.to_vec(); curve.points.len()]);
        self
    }

    fn points(&self) -> impl Iterator<Item = Point> {
        self.curves.iter().flat_map(|curve| &curve.points).copied()
    }

    /// The minimum and the maximum of y over all the curves so far.
    pub(super) fn y_extent(&self) -> [f64; 2] {
        range(self.points().map(|[_, y]| y))
    }

    pub(super) fn x_values(&self) -> Vec<f64> {
        self.points().map(|[x, _]| x).collect()
    }

    /// The values that the y axis must cover.
    pub(super) fn y_values(&self) -> Vec<f64> {
        if let Some(ends) = self.y_range {
            return ends.into();
        }
        let with_spreads = self.curves.iter().flat_map(|curve| curve.points.iter().zip(&curve.spreads));
        // On a logarithmic axis, a band that reaches nearly to zero would squeeze everything else together.
        let lowest = |y: f64| if self.y.logarithmic { 0.5 * y } else { f64::NEG_INFINITY };
        let ends = with_spreads.flat_map(|(&[_, y], spread)| [(y - spread).max(lowest(y)), y + spread]);
        self.points().map(|[_, y]| y).chain(ends).collect()
    }

    /// How far from the middle of each category a curve's markers stand.
    fn shift_in_category(&self, index: usize) -> f64 {
        if self.x.categories.is_empty() || self.curves[index].mark != Mark::Markers {
            return 0.0;
        }
        let count = |curves: &[Curve]| curves.iter().filter(|curve| curve.mark == Mark::Markers).count() as f64;
        CATEGORY_SPREAD * ((count(&self.curves[..index]) + 0.5) / count(&self.curves) - 0.5)
    }

    /// Draws the grid lines and the curves, each in the style that the figure gives its label.
    pub(super) fn draw(
        &self,
        canvas: &mut Canvas,
        plot: Rect,
        [x_scale, y_scale]: [&Scale; 2],
        style_of: impl Fn(&Curve) -> Style,
    ) {
        let (top, bottom) = (plot.top, plot.top + plot.height);
        let phase = |index: usize| (index as f64 + 0.5) / self.curves.len() as f64;
        let shifts = Vec::from_iter((0..self.curves.len()).map(|index| self.shift_in_category(index)));
        let to_canvas =
            |index: usize, [x, y]: Point| plot.point(x_scale.fraction(x + shifts[index]), y_scale.fraction(y));
        let mut markers = Vec::new();
        let mut draw_curves = |canvas: &mut Canvas, is_wanted: fn(Mark) -> bool| {
            for (index, curve) in self.curves.iter().enumerate().filter(|(_, curve)| is_wanted(curve.mark)) {
                let points = Vec::from_iter(curve.points.iter().map(|&point| to_canvas(index, point)));
                style_of(curve).draw(canvas, &points, plot, phase(index), &mut markers);
            }
        };

        // The intervals are opaque, so they go beneath the grid lines and the other curves.
        draw_curves(canvas, |mark| mark == Mark::Intervals);
        for tick in y_scale.vertical_ticks(plot.height) {
            canvas.line([plot.point(0.0, tick.fraction), plot.point(1.0, tick.fraction)], GRID_GREY, 0.4);
        }
        for (index, curve) in self.curves.iter().enumerate().filter(|(_, curve)| !curve.spreads.is_empty()) {
            let side = |sign: f64| {
                let ends = curve.points.iter().zip(&curve.spreads);
                let ends = ends.map(move |(&[x, y], spread)| to_canvas(index, [x, y + sign * spread]));
                ends.map(|[x, y]| [x, y.clamp(top, bottom)])
            };
            let colour = style_of(curve).colour();
            if curve.mark == Mark::Markers || curve.points.len() == 1 {
                side(1.0).zip(side(-1.0)).for_each(|(upper, lower)| canvas.line([upper, lower], colour, 0.7));
            } else {
                canvas.shade(side(1.0).chain(side(-1.0).rev()).collect(), colour);
            }
        }
        // A baseline goes beneath the curves that reach it.
        draw_curves(canvas, |mark| mark == Mark::Reference);
        draw_curves(canvas, |mark| !matches!(mark, Mark::Intervals | Mark::Reference));
    }
}
