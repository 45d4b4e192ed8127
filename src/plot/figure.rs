//! Charts, heatmaps and networks side by side.

use super::canvas::{Canvas, Rect};
use super::network::Network;
use super::{Chart, Heatmap};
use crate::error::Result;
use crate::io::{Tidy, row};

pub(crate) enum Subplot {
    Chart(Chart),
    Heatmap(Heatmap),
    Network(Network),
}

/// Panels in a grid, row by row.
pub(crate) struct Figure {
    panels: Vec<Subplot>,
    columns: usize,
    /// Of one panel, in points.
    size: [f64; 2],
}

impl Figure {
    pub fn new(panels: Vec<Subplot>, columns: usize) -> Self {
        let legends =
            panels.iter().map(|panel| if let Subplot::Chart(chart) = panel { chart.legend_height(440.0) } else { 0.0 });
        let legend = legends.fold(0.0, f64::max);
        let size = if panels.iter().any(|panel| matches!(panel, Subplot::Chart(_))) {
            [440.0, 300.0 + legend]
        } else {
            [360.0, 310.0]
        };
        Self { columns: columns.min(panels.len()), panels, size }
    }

    pub fn charts(charts: impl IntoIterator<Item = Chart>, columns: usize) -> Self {
        Self::new(charts.into_iter().map(Subplot::Chart).collect(), columns)
    }

    pub fn panel_size(self, width: f64, height: f64) -> Self {
        Self { size: [width, height], ..self }
    }

    fn draw(&self) -> Canvas {
        let [width, height] = self.size;
        let mut canvas =
            Canvas::new(width * self.columns as f64, height * self.panels.len().div_ceil(self.columns) as f64);
        // Charts in one figure keep the same room for a legend, so that their axes line up.
        let legends = self
            .panels
            .iter()
            .map(|panel| if let Subplot::Chart(chart) = panel { chart.legend_height(width) } else { 0.0 });
        let legend = legends.fold(0.0, f64::max);
        for (index, panel) in self.panels.iter().enumerate() {
            let area = Rect {
                left: (index % self.columns) as f64 * width,
                top: (index / self.columns) as f64 * height,
                width,
                height,
            };
            match panel {
                Subplot::Chart(chart) => chart.draw(&mut canvas, area, legend),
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

    /// Every point of every chart.
    pub fn to_table(&self) -> Tidy {
        let mut table = Tidy::new(&["panel", "series", "x_name", "x", "y_name", "y", "spread"]);
        for chart in
            self.panels.iter().filter_map(|panel| if let Subplot::Chart(chart) = panel { Some(chart) } else { None })
        {
            for curve in &chart.curves {
                for (index, [x, y]) in curve.points.iter().enumerate() {
                    let spread = curve.spreads.get(index).map_or(String::new(), f64::to_string);
                    table.push(row![chart.title, curve.label, chart.x.label, x, chart.y.label, y, spread]);
                }
            }
        }
        table
    }
}
