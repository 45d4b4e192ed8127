//! The one legend of a figure, which gives each label the same style in all the charts.

use super::canvas::{Align, Canvas, LABEL_SIZE, LINE_SPACING, Rect, text_width, wrap};
use super::chart::Curve;
use super::style::{Mark, Style};

const SAMPLE_WIDTH: f64 = 20.0;
/// The space between a sample and its label, and between two entries.
const LABEL_GAP: f64 = 3.0;
const ENTRY_GAP: f64 = 9.0;

struct Entry {
    label: String,
    lines: Vec<String>,
    style: Style,
}

impl Entry {
    fn width(&self) -> f64 {
        let text = self.lines.iter().map(|line| text_width(line, LABEL_SIZE)).fold(0.0, f64::max);
        SAMPLE_WIDTH + LABEL_GAP + text + ENTRY_GAP
    }
}

pub(super) struct Legend {
    entries: Vec<Entry>,
    width: f64,
}

impl Legend {
    pub fn new<'a>(curves: impl Iterator<Item = &'a Curve>, width: f64) -> Self {
        let mut entries: Vec<Entry> = Vec::new();
        for Curve { label, mark, .. } in curves {
            if entries.iter().all(|entry| entry.label != *label) {
                let is_alike = |other: &&Entry| {
                    other.style.mark == *mark || (other.style.mark.is_coloured() && mark.is_coloured())
                };
                let style = Style { mark: *mark, index: entries.iter().filter(is_alike).count() };
                let lines = wrap(label, LABEL_SIZE, width - SAMPLE_WIDTH - LABEL_GAP - ENTRY_GAP);
                entries.push(Entry { label: label.clone(), lines, style });
            }
        }
        // Crosses and baselines come last, even if a later chart has brought in new curves.
        entries.sort_by_key(|entry| matches!(entry.style.mark, Mark::Crosses | Mark::Reference | Mark::Intervals));
        Self { entries, width }
    }

    pub fn style_of(&self, curve: &Curve) -> Style {
        let entry = self.entries.iter().find(|entry| entry.label == curve.label).expect("the legend has every curve");
        Style { mark: curve.mark, ..entry.style }
    }

    /// The entries that have a label, in as few rows as fit the width. They run down the columns.
    fn columns(&self) -> Vec<Vec<&Entry>> {
        let shown = Vec::from_iter(self.entries.iter().filter(|entry| !entry.lines.is_empty()));
        let fits = |&rows: &usize| shown.chunks(rows).map(column_width).sum::<f64>() <= self.width;
        let rows = (1..shown.len()).find(fits).unwrap_or(shown.len().max(1));
        shown.chunks(rows).map(Vec::from).collect()
    }

    pub fn height(&self) -> f64 {
        let lines = |column: &Vec<&Entry>| column.iter().map(|entry| entry.lines.len()).sum::<usize>();
        self.columns().iter().map(lines).max().unwrap_or(0) as f64 * LINE_SPACING
    }

    pub fn draw(&self, canvas: &mut Canvas, top: f64) {
        let columns = self.columns();
        let mut left = 0.5 * (self.width + ENTRY_GAP - columns.iter().map(|column| column_width(column)).sum::<f64>());
        for column in columns {
            let mut middle = top + 0.5 * LINE_SPACING;
            for Entry { lines, style, .. } in &column {
                style.draw_sample(canvas, Rect { left, top: middle - 3.0, width: SAMPLE_WIDTH, height: 6.0 });
                canvas.paragraph([left + SAMPLE_WIDTH + LABEL_GAP, middle], lines, LABEL_SIZE, Align::Start);
                middle += lines.len() as f64 * LINE_SPACING;
            }
            left += column_width(&column);
        }
    }
}

fn column_width(entries: &[&Entry]) -> f64 {
    entries.iter().map(|entry| entry.width()).fold(0.0, f64::max)
}
