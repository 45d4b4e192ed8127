//! Heatmaps: a matrix drawn as an image, with a colour bar.

use image::{Rgb, RgbImage};

use super::axis::{Scale, Tick, draw_axes};
use super::canvas::{Align, Canvas, Colour, INK, LABEL_SIZE, Rect};
use crate::signals::{Matrix, Shape, Signals, range};

/// A colour map from blue through white to red, after ColorBrewer's RdBu.
const DIVERGING: [Colour; 5] = [[5, 48, 97], [67, 147, 195], [250, 250, 250], [214, 96, 77], [103, 0, 31]];
const GREY: [Colour; 2] = [[0; 3], [255; 3]];
const NAN_COLOUR: Colour = [190; 3];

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

    pub(super) fn draw(&self, canvas: &mut Canvas, area: Rect) {
        let (rows, columns) = (self.values.nrows() as f64, self.values.ncols() as f64);
        let plot = if let Some([x_label, y_label]) = self.labels {
            let plot = area.inset([54.0, 28.0, 76.0, 46.0]);
            let (x_scale, y_scale) = (Scale::indices(columns, false), Scale::indices(rows, true));
            draw_axes(canvas, area, plot, &self.title, [(&x_scale, x_label), (&y_scale, y_label)]);
            plot
        } else {
            let available = area.inset([12.0, 28.0, 76.0, 12.0]);
            let pixel = (available.width / columns).min(available.height / rows);
            let (width, height) = (pixel * columns, pixel * rows);
            let plot = Rect { left: available.left + (available.width - width) / 2.0, width, height, ..available };
            canvas.frame(plot);
            let anchor = [area.left + area.width / 2.0 - 32.0, plot.top - 13.0];
            canvas.caption(anchor, &self.title, area.width - 76.0, Align::Middle);
            plot
        };
        let scale = Scale::linear(self.range[0], self.range[1]);
        let pixel = |x: u32, y: u32| self.colour(scale.fraction(self.values[(y as usize, x as usize)]));
        canvas.raster(plot, RgbImage::from_fn(columns as u32, rows as u32, pixel));

        let bar = Rect { left: plot.left + plot.width + 9.0, width: 10.0, ..plot };
        canvas.raster(bar, RgbImage::from_fn(1, 256, |_, y| self.colour(1.0 - f64::from(y) / 255.0)));
        canvas.frame(bar);
        for Tick { fraction, label } in scale.vertical_ticks() {
            let [x, y] = bar.point(1.0, fraction);
            canvas.line([[x, y], [x + 3.0, y]], INK, 0.75);
            canvas.text([x + 6.0, y], &label, LABEL_SIZE, Align::Start);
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
