//! Lays out charts, heatmaps and networks in a grid that is as wide as a journal's column or page, with one legend below.

use super::axis::Scale;
use super::canvas::{Canvas, POINTS_PER_INCH, Rect};
use super::frame::{Edge, Frame, GAP};
use super::legend::Legend;
use super::network::Network;
use super::{Chart, Heatmap};
use crate::error::{Result, ensure};

/// The widths of one column and of two, in inches. They fit the pages of the IEEE, the APS, Elsevier and Nature.
const ONE_COLUMN: f64 = 3.4;
pub(super) const TWO_COLUMNS: f64 = 7.0;
/// The least width of a subplot with its margins, in points. A narrower figure has fewer subplots in a row.
const MIN_SUBPLOT_WIDTH: f64 = 110.0;
/// The space to the right of a chart, which holds half of its last label.
const CHART_RIGHT_MARGIN: f64 = 6.0;
/// The side margins of a typical subplot. Its height is set from this, since the true margins depend on the height.
const TYPICAL_MARGINS: f64 = 40.0;

/// Fails unless a figure can be this many inches wide.
pub(crate) fn ensure_width(inches: f64) -> Result<()> {
    ensure!((2.0..=20.0).contains(&inches), "a figure cannot be {inches} inches wide; give a width from 2 to 20");
    Ok(())
}

pub(crate) enum Subplot {
    Chart(Chart),
    Heatmap(Heatmap),
    Network(Network),
}

impl Subplot {
    fn chart(&self) -> Option<&Chart> {
        if let Self::Chart(chart) = self { Some(chart) } else { None }
    }

    /// Whether the two can share their x axis (`axis` 0) or their y axis (1).
    fn has_same_axis(&self, other: &Self, axis: usize) -> bool {
        match (self, other) {
            (Self::Chart(one), Self::Chart(other)) if axis == 0 => one.x == other.x,
            (Self::Chart(one), Self::Chart(other)) => one.y == other.y && one.y_range == other.y_range,
            (Self::Heatmap(one), Self::Heatmap(other)) => one.has_same_axis(other, axis),
            _ => false,
        }
    }
}

/// A grid of subplots, filled row by row.
pub(crate) struct Figure {
    subplots: Vec<Subplot>,
    columns: usize,
    /// The width in inches.
    width: f64,
    /// The ratio of a chart's height to its width, if it is not left to the layout.
    chart_aspect: Option<f64>,
    /// Whether the subplots are lettered, and share their axes where those measure the same thing.
    compares: bool,
}

impl Figure {
    /// A figure that is one column wide if it has one subplot in a row, and otherwise two.
    pub fn new(subplots: Vec<Subplot>, columns: usize) -> Self {
        let columns = columns.min(subplots.len());
        let width = if columns == 1 { ONE_COLUMN } else { TWO_COLUMNS };
        Self { subplots, columns, width, chart_aspect: None, compares: false }
    }

    pub fn of_charts(charts: impl IntoIterator<Item = Chart>, columns: usize) -> Self {
        Self::new(charts.into_iter().map(Subplot::Chart).collect(), columns)
    }

    /// Sets the width in inches, if one is given. The text keeps its size.
    pub fn width(self, inches: impl Into<Option<f64>>) -> Self {
        Self { width: inches.into().unwrap_or(self.width), ..self }
    }

    pub fn chart_aspect(self, height_over_width: f64) -> Self {
        Self { chart_aspect: Some(height_over_width), ..self }
    }

    /// Letters the subplots, and gives one scale to all the axes that have one label.
    pub fn comparing(self) -> Self {
        Self { compares: true, ..self }
    }

    /// The number of subplots in a row. If the width forces fewer, a figure of one row is divided into equal rows.
    fn fitting_columns(&self) -> usize {
        let most = ((self.width * POINTS_PER_INCH / MIN_SUBPLOT_WIDTH) as usize).max(1);
        let has_several_rows = self.subplots.len() > self.columns;
        (1..=most.min(self.columns)).rfind(|count| has_several_rows || self.columns.is_multiple_of(*count)).unwrap_or(1)
    }

    /// The frame of a subplot. A shared axis has its text only on the leftmost or the lowest of the neighbours that share it.
    fn frame(&self, index: usize, columns: usize) -> Frame {
        let subplot = &self.subplots[index];
        let shares = |other: &Subplot, axis: usize| self.compares && subplot.has_same_axis(other, axis);
        let mut frame = match subplot {
            Subplot::Chart(chart) => {
                let sharing = |axis: usize| {
                    let others = self.subplots.iter().filter(move |other| shares(other, axis));
                    others.filter_map(Subplot::chart).chain([chart])
                };
                let x = Scale::covering(&chart.x, sharing(0).flat_map(Chart::x_values));
                let y = Scale::covering(&chart.y, sharing(1).flat_map(Chart::y_values));
                Frame {
                    title: chart.title.clone(),
                    edges: Some([Edge::new(x, &chart.x.label), Edge::new(y, &chart.y.label)]),
                }
            }
            Subplot::Heatmap(heatmap) => heatmap.frame(),
            Subplot::Network(network) => Frame { title: network.title.clone(), edges: None },
        };
        if let Some([x, y]) = &mut frame.edges {
            x.is_labelled = !self.subplots.get(index + columns).is_some_and(|below| shares(below, 0));
            y.is_labelled = index.is_multiple_of(columns) || !shares(&self.subplots[index - 1], 1);
        }
        if let Some(letter) = ('a'..='z').nth(index).filter(|_| self.compares && self.subplots.len() > 1) {
            frame.title = format!("({letter}) {}", frame.title);
        }
        frame
    }

    /// The height that a subplot wants at this width.
    fn plot_height(&self, subplot: &Subplot, width: f64) -> f64 {
        match subplot {
            // A narrow chart is nearly square, so that it has room for its ticks and its label.
            Subplot::Chart(_) => {
                self.chart_aspect.map_or((0.6 * width).max(width.min(100.0)), |aspect| (aspect * width).max(55.0))
            }
            Subplot::Heatmap(heatmap) => heatmap.aspect() * width,
            Subplot::Network(_) => 0.8 * width,
        }
    }

    fn draw(&self) -> Canvas {
        let (width, columns) = (self.width * POINTS_PER_INCH, self.fitting_columns());
        let frames = Vec::from_iter((0..self.subplots.len()).map(|index| self.frame(index, columns)));
        let nominal_width = width / columns as f64 - TYPICAL_MARGINS;
        let height_of_row =
            |row: &[Subplot]| row.iter().map(|subplot| self.plot_height(subplot, nominal_width)).fold(0.0, f64::max);
        let heights = Vec::from_iter(self.subplots.chunks(columns).map(height_of_row));

        let mut side_margins = vec![[0.0_f64; 2]; columns];
        for (index, (subplot, frame)) in self.subplots.iter().zip(&frames).enumerate() {
            let (height, [left, right]) = (heights[index / columns], &mut side_margins[index % columns]);
            *left = left.max(frame.left_margin(height));
            *right = right.max(if let Subplot::Heatmap(heatmap) = subplot {
                heatmap.right_margin(height)
            } else {
                CHART_RIGHT_MARGIN
            });
        }
        let plot_width = ((width - side_margins.as_flattened().iter().sum::<f64>()) / columns as f64).max(GAP);

        let mut plots = Vec::new();
        let mut bottom = 0.0;
        for (row, &height) in frames.chunks(columns).zip(&heights) {
            let margins = row.iter().map(|frame| frame.vertical_margins(plot_width));
            let [above, below] = margins.fold([0.0_f64; 2], |most, own| [most[0].max(own[0]), most[1].max(own[1])]);
            let mut right_edge = 0.0;
            for [left, right] in &side_margins[..row.len()] {
                plots.push(Rect { left: right_edge + left, top: bottom + above, width: plot_width, height });
                right_edge += left + plot_width + right;
            }
            bottom += above + height + below;
        }

        let legend =
            Legend::new(self.subplots.iter().filter_map(Subplot::chart).flat_map(|chart| &chart.curves), width);
        let mut canvas = Canvas::new(width, (bottom + legend.height() + GAP).ceil());
        for ((subplot, frame), plot) in self.subplots.iter().zip(&frames).zip(plots) {
            match (subplot, &frame.edges) {
                (Subplot::Chart(chart), Some([x, y])) => {
                    chart.draw(&mut canvas, plot, [&x.scale, &y.scale], |curve| legend.style_of(curve));
                }
                (Subplot::Chart(_), None) => unreachable!("a chart's frame has edges"),
                (Subplot::Heatmap(heatmap), _) => heatmap.draw(&mut canvas, plot),
                (Subplot::Network(network), _) => network.draw(&mut canvas, plot),
            }
            frame.draw(&mut canvas, plot);
        }
        legend.draw(&mut canvas, bottom + 0.5 * GAP);
        canvas
    }

    pub fn to_svg(&self) -> Result<Vec<u8>> {
        self.draw().to_svg()
    }

    pub fn to_pdf(&self) -> Result<Vec<u8>> {
        self.draw().to_pdf()
    }

    pub fn to_png(&self) -> Result<Vec<u8>> {
        self.draw().to_png()
    }
}
