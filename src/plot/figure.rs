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
    /// A chart that lends its legend to all, which then have none of their own.
    key: Option<Chart>,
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
        Self { columns: columns.min(panels.len()), panels, size, key: None }
    }

    pub fn charts(charts: impl IntoIterator<Item = Chart>, columns: usize) -> Self {
        Self::new(charts.into_iter().map(Subplot::Chart).collect(), columns)
    }

    pub fn panel_size(self, width: f64, height: f64) -> Self {
        Self { size: [width, height], ..self }
    }

    /// One legend at the foot, for charts whose curves of one label look alike.
    pub fn with_one_legend(self) -> Self {
        let mut key = Chart::new("", "", "");
        let charts =
            self.panels.iter().filter_map(|panel| if let Subplot::Chart(chart) = panel { Some(chart) } else { None });
        for curve in charts.flat_map(|chart| &chart.curves) {
            if key.curves.iter().all(|known| known.label != curve.label) {
                key.add(&curve.label, curve.mark, []);
            }
        }
        Self { key: Some(key), ..self }
    }

    fn draw(&self) -> Canvas {
        let [width, height] = self.size;
        let [across, down] = [width * self.columns as f64, height * self.panels.len().div_ceil(self.columns) as f64];
        let foot = self.key.as_ref().map_or(0.0, |key| key.legend_height(across));
        let mut canvas = Canvas::new(across, down + foot);
        let below = Rect { left: 0.0, top: down, width: across, height: foot };
        self.key.iter().for_each(|key| key.draw_legend(&mut canvas, below, foot));
        // Charts in one figure keep the same room for a legend, so that their axes line up.
        let legends = self
            .panels
            .iter()
            .map(|panel| if let Subplot::Chart(chart) = panel { chart.legend_height(width) } else { 0.0 });
        let legend = if self.key.is_some() { 0.0 } else { legends.fold(0.0, f64::max) };
        for (index, panel) in self.panels.iter().enumerate() {
            let area = Rect {
                left: (index % self.columns) as f64 * width,
                top: (index / self.columns) as f64 * height,
                width,
                height,
            };
            match panel {
                Subplot::Chart(chart) if self.key.is_some() => chart.draw(&mut canvas, area, legend),
                Subplot::Chart(chart) => {
                    chart.draw(&mut canvas, area, legend);
                    chart.draw_legend(&mut canvas, area, legend);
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
