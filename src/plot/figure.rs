//! Lays out charts, heatmaps and networks in a grid, and exports the result as a picture or as a table.

use super::canvas::{Canvas, Rect};
use super::network::Network;
use super::{Chart, Heatmap};
use crate::error::Result;
use crate::io::{ResultTable, row};

pub(crate) enum Subplot {
    Chart(Chart),
    Heatmap(Heatmap),
    Network(Network),
}

/// A grid of subplots, filled row by row.
pub(crate) struct Figure {
    subplots: Vec<Subplot>,
    columns: usize,
    /// The width and the height of one subplot, in points.
    subplot_size: [f64; 2],
    /// A chart without points, whose legend is drawn below the grid in place of the subplots' own legends.
    shared_legend: Option<Chart>,
}

impl Figure {
    pub fn new(subplots: Vec<Subplot>, columns: usize) -> Self {
        let columns = columns.min(subplots.len());
        let mut figure = Self { subplots, columns, subplot_size: [360.0, 310.0], shared_legend: None };
        if figure.charts().next().is_some() {
            figure.subplot_size = [440.0, 300.0 + figure.max_legend_height(440.0)];
        }
        figure
    }

    pub fn of_charts(charts: impl IntoIterator<Item = Chart>, columns: usize) -> Self {
        Self::new(charts.into_iter().map(Subplot::Chart).collect(), columns)
    }

    pub fn subplot_size(self, width: f64, height: f64) -> Self {
        Self { subplot_size: [width, height], ..self }
    }

    /// Gives the figure a single legend. Curves with the same label must look alike in all of its charts.
    pub fn with_shared_legend(self) -> Self {
        let mut legend = Chart::new("", "", "");
        for curve in self.charts().flat_map(|chart| &chart.curves) {
            if legend.curves.iter().all(|known| known.label != curve.label) {
                legend.add(&curve.label, curve.mark, []);
            }
        }
        Self { shared_legend: Some(legend), ..self }
    }

    fn charts(&self) -> impl Iterator<Item = &Chart> {
        self.subplots.iter().filter_map(|subplot| if let Subplot::Chart(chart) = subplot { Some(chart) } else { None })
    }

    fn max_legend_height(&self, width: f64) -> f64 {
        self.charts().map(|chart| chart.legend_height(width)).fold(0.0, f64::max)
    }

    fn draw(&self) -> Canvas {
        let [width, height] = self.subplot_size;
        let grid_width = width * self.columns as f64;
        let grid_height = height * self.subplots.len().div_ceil(self.columns) as f64;
        let footer_height = self.shared_legend.as_ref().map_or(0.0, |legend| legend.legend_height(grid_width));
        let mut canvas = Canvas::new(grid_width, grid_height + footer_height);
        if let Some(legend) = &self.shared_legend {
            let footer = Rect { left: 0.0, top: grid_height, width: grid_width, height: footer_height };
            legend.draw_legend(&mut canvas, footer, footer_height);
        }
        // All charts leave the same height for their legends, so that their axes line up.
        let legend_height = self.max_legend_height(width);
        for (index, subplot) in self.subplots.iter().enumerate() {
            let (row, column) = (index / self.columns, index % self.columns);
            let area = Rect { left: column as f64 * width, top: row as f64 * height, width, height };
            match subplot {
                Subplot::Chart(chart) if self.shared_legend.is_some() => chart.draw(&mut canvas, area, 0.0),
                Subplot::Chart(chart) => {
                    chart.draw(&mut canvas, area, legend_height);
                    chart.draw_legend(&mut canvas, area, legend_height);
                }
                Subplot::Heatmap(heatmap) => heatmap.draw(&mut canvas, area),
                Subplot::Network(network) => network.draw(&mut canvas, area),
            }
        }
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

    /// A table with a row for every point of every chart.
    pub fn to_table(&self) -> ResultTable {
        let mut table = ResultTable::new(&["panel", "series", "x_name", "x", "y_name", "y", "spread"]);
        for chart in self.charts() {
            for curve in &chart.curves {
                for (index, [x, y]) in curve.points.iter().enumerate() {
                    let spread = curve.errors.get(index).map_or(String::new(), f64::to_string);
                    table.push(row![chart.title, curve.label, chart.x.label, x, chart.y.label, y, spread]);
                }
            }
        }
        table
    }
}
