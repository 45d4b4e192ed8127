//! A matrix as a picture, with a colour bar.

use image::{Rgb, RgbImage};

use super::axis::Scale;
use super::canvas::{Align, Canvas, Colour, INK, Rect};
use super::chart::{LABEL_SIZE, draw_axes};
use crate::signals::{Matrix, range};

/// Blue through white to red, after ColorBrewer's RdBu.
const DIVERGING: [Colour; 5] = [[5, 48, 97], [67, 147, 195], [250, 250, 250], [214, 96, 77], [103, 0, 31]];
const GREY: [Colour; 2] = [[0; 3], [255; 3]];

pub(crate) struct Heatmap {
    title: String,
    values: Matrix,
    /// The labels across and down. Without them, pixels are square and there are no axes.
    labels: Option<[&'static str; 2]>,
    range: [f64; 2],
    colours: &'static [Colour],
}

impl Heatmap {
    /// On a scale that is symmetric about zero. A NaN is a gap.
    pub fn signed(title: impl Into<String>, values: Matrix, labels: Option<[&'static str; 2]>) -> Self {
        let [least, most] = range(values.iter().map(|value| value.abs()));
        let largest = if least <= most && most.is_normal() { most } else { 1.0 };
        Self { title: title.into(), values, labels, range: [-largest, largest], colours: &DIVERGING }
    }

    pub fn grey(title: impl Into<String>, values: Matrix, range: [f64; 2]) -> Self {
        Self { title: title.into(), values, labels: None, range, colours: &GREY }
    }

    fn colour(&self, share: f64) -> Rgb<u8> {
        if share.is_nan() {
            return Rgb([190; 3]);
        }
        let position = share * (self.colours.len() - 1) as f64;
        let index = (position as usize).min(self.colours.len() - 2);
        let [from, to] = [index, index + 1].map(|index| self.colours[index].map(f64::from));
        Rgb([0, 1, 2]
            .map(|channel| (from[channel] + (position - index as f64) * (to[channel] - from[channel])).round() as u8))
    }

    pub(super) fn draw(&self, canvas: &mut Canvas, area: Rect) {
        let (rows, columns) = (self.values.nrows() as f64, self.values.ncols() as f64);
        let mut plot = area.inset([
            if self.labels.is_some() { 54.0 } else { 12.0 },
            28.0,
            76.0,
            if self.labels.is_some() { 46.0 } else { 12.0 },
        ]);
        if let Some([across, down]) = self.labels {
            let (x, y) = (Scale::counting(columns, false), Scale::counting(rows, true));
            draw_axes(canvas, area, plot, &self.title, [(&x, across), (&y, down)]);
        } else {
            let pixel = (plot.width / columns).min(plot.height / rows);
            plot = Rect {
                left: plot.left + (plot.width - pixel * columns) / 2.0,
                width: pixel * columns,
                height: pixel * rows,
                ..plot
            };
            canvas.frame(plot);
            canvas.caption(
                [area.left + area.width / 2.0 - 32.0, plot.top - 13.0],
                &self.title,
                area.width - 76.0,
                Align::Middle,
            );
        }
        let scale = Scale::linear(self.range[0], self.range[1]);
        canvas.raster(
            plot,
            RgbImage::from_fn(columns as u32, rows as u32, |x, y| {
                self.colour(scale.share(self.values[(y as usize, x as usize)]))
            }),
        );

        let bar = Rect { left: plot.left + plot.width + 9.0, width: 10.0, ..plot };
        canvas.raster(bar, RgbImage::from_fn(1, 256, |_, y| self.colour(1.0 - f64::from(y) / 255.0)));
        canvas.frame(bar);
        for (up, label) in scale.ticks() {
            let [x, y] = bar.at(1.0, up);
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
