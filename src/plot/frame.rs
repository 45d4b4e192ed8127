//! The frame around a subplot: its title, its ticks and the labels of its axes, with the margins that they take.

use super::axis::{Scale, Tick};
use super::canvas::{Align, CAPTION_SIZE, Canvas, INK, LABEL_SIZE, LINE_SPACING, Rect, text_width, wrap};

const TICK_LENGTH: f64 = 2.5;
/// The space between two things that belong together, such as a tick and its label.
pub(super) const GAP: f64 = 2.0;
/// A title or the label of an axis may be this much longer than its edge, since it can reach into the margins.
const OVERHANG: f64 = 12.0;
/// The length at which a rotated label is broken, if there is room for its lines side by side.
const ROTATED_LINE_LENGTH: f64 = 70.0;

/// The left or the bottom edge of a frame.
pub(super) struct Edge {
    pub scale: Scale,
    pub label: String,
    /// Whether the edge has text. It has none if a neighbour with the same scale does.
    pub is_labelled: bool,
}

impl Edge {
    pub fn new(scale: Scale, label: &str) -> Self {
        Self { scale, label: label.into(), is_labelled: true }
    }
}

pub(super) struct Frame {
    pub title: String,
    /// The bottom and the left edge, unless the subplot is a picture.
    pub edges: Option<[Edge; 2]>,
}

pub(super) fn widest_label(ticks: &[Tick]) -> f64 {
    ticks.iter().map(|tick| text_width(&tick.label, LABEL_SIZE)).fold(0.0, f64::max)
}

/// The lines of a title or of the label of an axis. Where there must be several, they get about equal lengths.
fn caption(text: &str, edge_length: f64) -> Vec<String> {
    let at_fraction = |fraction: f64| wrap(text, CAPTION_SIZE, fraction * (edge_length + OVERHANG));
    let widest = at_fraction(1.0);
    let breaks_at_spaces = |lines: &Vec<String>| lines.len() == widest.len() && lines.join(" ") == text;
    [0.65, 0.8].into_iter().map(at_fraction).find(breaks_at_spaces).unwrap_or(widest)
}

fn height_of(lines: &[String]) -> f64 {
    lines.len() as f64 * LINE_SPACING
}

/// The labels along a horizontal edge. Only the name of a category may need several lines.
struct HorizontalLabels {
    /// The position along the edge and the lines of each label.
    labels: Vec<(f64, Vec<String>)>,
    /// Whether the labels read upwards, which they do if one would otherwise be cut or broken within a word.
    are_rotated: bool,
}

impl HorizontalLabels {
    fn new(scale: &Scale, width: f64) -> Self {
        let ticks = scale.horizontal_ticks(width);
        let room = width / scale.categories.len() as f64 - GAP;
        let are_rotated = scale
            .categories
            .iter()
            .any(|name| !wrap(name, LABEL_SIZE, room).join(" ").split_whitespace().eq(name.split_whitespace()));
        let max_length = match are_rotated {
            false => room,
            true if room >= 3.0 * LINE_SPACING => ROTATED_LINE_LENGTH,
            true => 3.0 * ROTATED_LINE_LENGTH,
        };
        let labels = ticks.iter().map(|tick| (tick.fraction, wrap(&tick.label, LABEL_SIZE, max_length))).collect();
        Self { labels, are_rotated }
    }

    fn height(&self) -> f64 {
        let extent = if self.are_rotated { length_of } else { height_of };
        self.labels.iter().map(|(_, lines)| extent(lines)).fold(0.0, f64::max)
    }

    fn draw(&self, canvas: &mut Canvas, plot: Rect, top: f64) {
        for (fraction, lines) in &self.labels {
            let (centre, half_length) = (plot.point(*fraction, 0.0)[0], 0.5 * length_of(lines));
            if self.are_rotated {
                let first_line = centre - 0.5 * (height_of(lines) - LINE_SPACING);
                canvas.paragraph([first_line, top + half_length], lines, LABEL_SIZE, Align::Vertical);
            } else {
                // A long label at the end of the last column is moved so that it stays on the page.
                let centre = centre.min(canvas.size[0] - half_length).max(half_length);
                canvas.paragraph([centre, top + 0.5 * LINE_SPACING], lines, LABEL_SIZE, Align::Middle);
            }
        }
    }
}

fn length_of(lines: &[String]) -> f64 {
    lines.iter().map(|line| text_width(line, LABEL_SIZE)).fold(0.0, f64::max)
}

impl Frame {
    /// The margin to the left of a plot of this height.
    pub fn left_margin(&self, height: f64) -> f64 {
        match &self.edges {
            Some([_, y]) if y.is_labelled => {
                let labels = widest_label(&y.scale.vertical_ticks(height)) + height_of(&caption(&y.label, height));
                TICK_LENGTH + labels + 2.0 * GAP
            }
            _ => TICK_LENGTH,
        }
    }

    /// The margins above and below a plot of this width.
    pub fn vertical_margins(&self, width: f64) -> [f64; 2] {
        let below = match &self.edges {
            Some([x, _]) if x.is_labelled => {
                HorizontalLabels::new(&x.scale, width).height() + height_of(&caption(&x.label, width)) + GAP
            }
            _ => 0.0,
        };
        [height_of(&caption(&self.title, width)) + 2.0 * GAP, TICK_LENGTH + below + GAP]
    }

    pub fn draw(&self, canvas: &mut Canvas, plot: Rect) {
        let [centre_x, centre_y] = plot.point(0.5, 0.5);
        let half_line = 0.5 * LINE_SPACING;
        let title = caption(&self.title, plot.width);
        canvas.paragraph(
            [centre_x, plot.top - GAP - height_of(&title) + half_line],
            &title,
            CAPTION_SIZE,
            Align::Middle,
        );
        let Some([x, y]) = &self.edges else { return };
        canvas.frame(plot);

        let labels = HorizontalLabels::new(&x.scale, plot.width);
        let ticks = y.scale.vertical_ticks(plot.height);
        let bottom = plot.top + plot.height;
        for (fractions, length) in
            [(x.scale.minor_ticks(), 0.5), (labels.labels.iter().map(|label| label.0).collect(), 1.0)]
        {
            for [x, y] in fractions.into_iter().map(|fraction| plot.point(fraction, 0.0)) {
                canvas.line([[x, y], [x, y + length * TICK_LENGTH]], INK, 0.5);
            }
        }
        for (fractions, length) in
            [(y.scale.minor_ticks(), 0.5), (ticks.iter().map(|tick| tick.fraction).collect(), 1.0)]
        {
            for [x, y] in fractions.into_iter().map(|fraction| plot.point(0.0, fraction)) {
                canvas.line([[x - length * TICK_LENGTH, y], [x, y]], INK, 0.5);
            }
        }

        if x.is_labelled {
            let top = bottom + TICK_LENGTH + 0.5 * GAP;
            labels.draw(canvas, plot, top);
            let anchor = [centre_x, top + labels.height() + 0.5 * GAP + half_line];
            canvas.paragraph(anchor, &caption(&x.label, plot.width), CAPTION_SIZE, Align::Middle);
        }
        if y.is_labelled {
            for Tick { fraction, label } in &ticks {
                let anchor = [plot.left - TICK_LENGTH - 0.75 * GAP, plot.point(0.0, *fraction)[1]];
                canvas.text(anchor, label, LABEL_SIZE, Align::End);
            }
            let anchor = [plot.left - self.left_margin(plot.height) + half_line, centre_y];
            canvas.paragraph(anchor, &caption(&y.label, plot.height), CAPTION_SIZE, Align::Vertical);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plot::axis::Axis;

    #[test]
    fn names_of_categories_are_rotated_rather_than_broken() {
        let labels = |width: f64| {
            let categories = ["reverse", "backpropagation, truncated", "implicit"].map(String::from).into();
            HorizontalLabels::new(&Scale::covering(&Axis { categories, ..Axis::new("") }, std::iter::empty()), width)
        };
        for (width, are_rotated) in [(240.0, false), (100.0, true)] {
            assert_eq!(labels(width).are_rotated, are_rotated);
            assert_eq!(labels(width).labels[1].1, ["backpropagation,", "truncated"]);
        }
    }
}
