//! Heatmaps: a matrix drawn as an image, with a colour bar.

use image::{Rgb, RgbImage};

use super::axis::{Scale, Tick};
use super::canvas::{Align, Canvas, Colour, INK, LABEL_SIZE, Rect};
use super::frame::{Edge, Frame, GAP, widest_label};
use crate::signals::{Matrix, Shape, Signals, range};

/// A colour map from blue through white to red, after ColorBrewer's RdBu.
const DIVERGING: [Colour; 5] = [[5, 48, 97], [67, 147, 195], [250, 250, 250], [214, 96, 77], [103, 0, 31]];
const GREY: [Colour; 2] = [[0; 3], [255; 3]];
const NAN_COLOUR: Colour = [190; 3];
const BAR_WIDTH: f64 = 4.5;

pub(crate) struct Heatmap {
    title: String,
    values: Matrix,
    /// The labels of the horizontal and the vertical axis. Without labels there are no axes, and pixels are square.
    labels: Option<[&'static str; 2]>,
    range: [f64; 2],
    colours: &'static [Colour],
}

impl Heatmap {
    /// A heatmap whose colour scale is symmetric about zero. A NaN is drawn in grey.
    pub fn signed(title: impl Into<String>, values: Matrix, labels: Option<[&'static str; 2]>) -> Self {
        let [min, max] = range(values.iter().map(|value| value.abs()));
        let largest = if min <= max && max.is_normal() { max } else { 1.0 };
        Self { title: title.into(), values, labels, range: [-largest, largest], colours: &DIVERGING }
    }

    /// The first of the images, in greys from black to white over `range`.
    pub fn image(title: impl Into<String>, images: &Signals, range: [f64; 2]) -> Self {
        let Shape { height, width, .. } = images.shape();
        let values = Matrix::from_row_slice(height, width, images.signal(0));
        Self { title: title.into(), values, labels: None, range, colours: &GREY }
    }

    /// Interpolates the colour map linearly at a `fraction` of the range.
    fn colour(&self, fraction: f64) -> Rgb<u8> {
        if fraction.is_nan() {
            return Rgb(NAN_COLOUR);
        }
        let position = fraction * (self.colours.len() - 1) as f64;
        let index = (position as usize).min(self.colours.len() - 2);
        let [from, to] = [index, index + 1].map(|index| self.colours[index].map(f64::from));
        let weight = position - index as f64;
        Rgb([0, 1, 2].map(|channel| (from[channel] + weight * (to[channel] - from[channel])).round() as u8))
    }

    fn counts(&self) -> [f64; 2] {
        [self.values.ncols() as f64, self.values.nrows() as f64]
    }

    /// Whether the two have as many columns (`axis` 0) or as many rows (1), under the same label.
    pub(super) fn has_same_axis(&self, other: &Self, axis: usize) -> bool {
        let axis_of = |heatmap: &Self| (heatmap.counts()[axis], heatmap.labels.map(|labels| labels[axis]));
        axis_of(self) == axis_of(other)
    }

    /// The ratio of the height to the width that suits the heatmap.
    pub(super) fn aspect(&self) -> f64 {
        let [columns, rows] = self.counts();
        if self.labels.is_some() { 0.9 } else { (rows / columns).clamp(0.25, 1.5) }
    }

    pub(super) fn frame(&self) -> Frame {
        let [columns, rows] = self.counts();
        let edges = |[x, y]: [&str; 2]| {
            [Edge::new(Scale::indices(columns, false), x), Edge::new(Scale::indices(rows, true), y)]
        };
        Frame { title: self.title.clone(), edges: self.labels.map(edges) }
    }

    fn colour_scale(&self) -> Scale {
        Scale::linear(self.range[0], self.range[1])
    }

    /// The margin that the colour bar takes beside a plot of this height.
    pub(super) fn right_margin(&self, height: f64) -> f64 {
        BAR_WIDTH + widest_label(&self.colour_scale().vertical_ticks(height)) + 5.5 * GAP
    }

    pub(super) fn draw(&self, canvas: &mut Canvas, plot: Rect) {
        let [columns, rows] = self.counts();
        let mut picture = plot;
        if self.labels.is_none() {
            let pixel = (plot.width / columns).min(plot.height / rows);
            let (width, height) = (pixel * columns, pixel * rows);
            picture = Rect { left: plot.left + (plot.width - width) / 2.0, width, height, ..plot };
            canvas.frame(picture);
        }
        let scale = self.colour_scale();
        let pixel = |x: u32, y: u32| self.colour(scale.fraction(self.values[(y as usize, x as usize)]).clamp(0.0, 1.0));
        canvas.raster(picture, RgbImage::from_fn(columns as u32, rows as u32, pixel));

        let bar = Rect { left: picture.left + picture.width + 1.5 * GAP, width: BAR_WIDTH, ..plot };
        canvas.raster(bar, RgbImage::from_fn(1, 256, |_, y| self.colour(1.0 - f64::from(y) / 255.0)));
        canvas.frame(bar);
        for Tick { fraction, label } in scale.vertical_ticks(bar.height) {
            let [x, y] = bar.point(1.0, fraction);
            canvas.line([[x, y], [x + 0.75 * GAP, y]], INK, 0.5);
            canvas.text([x + 1.75 * GAP, y], &label, LABEL_SIZE, Align::Start);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_colours_span_the_values_whatever_gaps_lie_between_them() {
        let span = |values: [f64; 3]| Heatmap::signed("", Matrix::from_row_slice(1, 3, &values), None).range;
        assert_eq!(span([2.0, f64::NAN, -17.0]), [-17.0, 17.0]);
        assert_eq!([span([0.0; 3]), span([f64::NAN; 3])], [[-1.0, 1.0]; 2]);
    }
}
