//! Scales, and round numbers to mark on them.

#[derive(Clone)]
pub(crate) struct Axis {
    pub label: String,
    pub logarithmic: bool,
}

pub(super) struct Scale {
    low: f64,
    high: f64,
    logarithmic: bool,
    /// Whether only whole numbers are marked, and whether they run from the top down.
    whole: bool,
    reversed: bool,
}

impl Scale {
    pub fn linear(low: f64, high: f64) -> Self {
        Self { low, high, logarithmic: false, whole: false, reversed: false }
    }

    /// For cells numbered from 1.
    pub fn counting(count: f64, reversed: bool) -> Self {
        Self { whole: true, reversed, ..Self::linear(0.5, count + 0.5) }
    }

    /// Wide enough for the values that it can show, with a margin.
    pub fn around(axis: &Axis, values: impl Iterator<Item = f64>) -> Self {
        let placed =
            values.map(|value| if axis.logarithmic { value.log10() } else { value }).filter(|value| value.is_finite());
        let (low, high) =
            placed.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = if low <= high { (low, high) } else { (0.0, 1.0) };
        let margin = if high - low > 1e-12 * high.abs() { 0.04 * (high - low) } else { (0.1 * high.abs()).max(0.1) };
        Self { logarithmic: axis.logarithmic, ..Self::linear(low - margin, high + margin) }
    }

    /// From 0 at the low end to 1 at the high one. Zero lies at the foot of a logarithmic scale.
    pub fn share(&self, value: f64) -> f64 {
        let placed = if self.logarithmic { value.max(0.0).log10() } else { value };
        let share = ((placed - self.low) / (self.high - self.low)).clamp(0.0, 1.0);
        if self.reversed { 1.0 - share } else { share }
    }

    /// Each tick's share and label.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        let span = self.high - self.low;
        let values: Vec<(f64, f64)> = if self.whole && span < 8.0 {
            (1..=span as i32).map(|cell| (f64::from(cell), 1.0)).collect()
        } else if !self.logarithmic {
            round_steps(self.low, self.high)
        } else if span < 0.7 {
            round_steps(10f64.powf(self.low), 10f64.powf(self.high))
        } else {
            let multiples: &[f64] = if span < 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
            let stride = (span / 7.0).ceil() as i32;
            let decades = (self.low.floor() as i32..=self.high as i32)
                .filter(|decade| decade % stride == 0)
                .map(|decade| 10f64.powi(decade));
            let values = decades.flat_map(|decade| multiples.iter().map(move |multiple| (multiple * decade, decade)));
            values.filter(|(value, _)| (self.low..=self.high).contains(&value.log10())).collect()
        };
        let scientific = values.iter().any(|&(value, _)| value != 0.0 && !(1e-3..1e6).contains(&value.abs()));
        values.into_iter().map(|(value, unit)| (self.share(value), label(value, unit, scientific))).collect()
    }
}

/// Multiples of a round step, each with the power of ten of its last digit.
fn round_steps(low: f64, high: f64) -> Vec<(f64, f64)> {
    let unit = 10f64.powf(((high - low) / 7.0).log10().floor());
    let multiple = [1.0, 2.0, 5.0].into_iter().find(|multiple| (high - low) / (multiple * unit) <= 7.0);
    let (step, unit) = multiple.map_or((10.0 * unit, 10.0 * unit), |multiple| (multiple * unit, unit));
    let first = (low / step).ceil();
    (0..8).map(|index| ((first + f64::from(index)) * step + 0.0, unit)).filter(|&(value, _)| value <= high).collect()
}

fn label(value: f64, unit: f64, scientific: bool) -> String {
    let digits = |ratio: f64| (ratio.log10() + 1e-9).floor().max(0.0) as usize;
    let text = match (value == 0.0, scientific) {
        (true, _) => "0".into(),
        (_, true) => format!("{value:.*e}", digits(value.abs() / unit)),
        _ => format!("{value:.*}", digits(1.0 / unit)),
    };
    text.replace('-', "−")
}
