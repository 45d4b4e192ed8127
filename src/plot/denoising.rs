//! The figures of `--plot`: series with their fits, gaps and outliers, and an image before and after denoising.

use super::figure::TWO_COLUMNS;
use super::{Chart, Figure, Heatmap, Mark, Subplot};
use crate::frontend::TableFit;
use crate::io::TimeKind;
use crate::series::Series;
use crate::signals::{Shape, Signals, range};

/// The maximum number of named columns or groups that are drawn. They fill a page of eight rows of three.
const MAX_NAMED_SERIES: usize = 24;
/// The maximum number of unnamed rows of a table that are drawn. Such rows tend to be alike, so a few suffice.
const MAX_UNNAMED_SERIES: usize = 3;
/// The maximum side of an image that is kept for a figure, in pixels. A subplot of a PNG is about half as wide.
const MAX_IMAGE_SIDE: usize = 1600;

/// Returns a figure of the fits, and the number of series that it leaves out. With `piecewise_constant`, each fit is
/// drawn as a staircase.
pub(crate) fn fits_figure(found: &TableFit, piecewise_constant: bool) -> (Figure, usize) {
    let set = &found.set;
    let count = found.fits.len();
    let shown = count.min(if set.annotations.names.is_empty() { MAX_UNNAMED_SERIES } else { MAX_NAMED_SERIES });
    let mut charts = Vec::from_iter((0..shown).map(|index| fit_chart(found, index, piecewise_constant)));
    for groups_of_column in charts.chunks_mut(set.series_per_variable()) {
        share_y_range(groups_of_column);
    }
    if shown <= 4 {
        let with_close_up = |chart: Chart| {
            let close_up = close_up(&chart);
            std::iter::once(chart).chain(close_up)
        };
        charts = charts.into_iter().flat_map(with_close_up).collect();
    }
    let (columns, aspect) = match charts.len() {
        1 => (1, 0.33),
        2..=4 => (1, 0.2),
        5..=8 => (2, 0.35),
        _ => (3, 0.45),
    };
    (Figure::of_charts(charts, columns).width(TWO_COLUMNS).chart_aspect(aspect), count - shown)
}

/// Gives the charts one range of y, so that they can be compared, unless that would flatten them: the widest must still
/// fill a third of its height, and the narrowest a sixteenth.
fn share_y_range(charts: &mut [Chart]) {
    let ranges = || charts.iter().filter_map(|chart| chart.y_range);
    let Some([low, high]) = ranges().reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]) else { return };
    let [narrowest, widest] = range(ranges().map(|[low, high]| high - low));
    if high - low <= (3.0 * widest).min(16.0 * narrowest) {
        for chart in charts {
            chart.y_range = Some([low, high]);
        }
    }
}

/// A copy of the chart that shows the bulk of its data, if a few extremes squeeze that into under an eighth of the
/// height. The bulk is the interdecile range, extended by its own width on either side.
fn close_up(chart: &Chart) -> Option<Chart> {
    let mut values = Vec::from_iter(chart.curves[0].points.iter().map(|&[_, y]| y));
    values.sort_unstable_by(f64::total_cmp);
    let full_width = values.last()? - values.first()?;
    let tenth = values.len() / 10;
    let [lower, upper] = [values[tenth], values[values.len() - 1 - tenth]];
    let is_in_bulk = |value: &f64| (2.0 * lower - upper..=2.0 * upper - lower).contains(value);
    let [low, high] = [values.iter().copied().find(is_in_bulk)?, values.iter().copied().rfind(is_in_bulk)?];
    let is_squeezed = upper > lower && full_width > 8.0 * (high - low);
    let separator = if chart.title.is_empty() { "" } else { ", " };
    let title = format!("{}{separator}without the extremes", chart.title);
    is_squeezed.then(|| Chart { title, y_range: Some([low, high]), ..chart.clone() })
}

/// A chart without curves, whose title and axes describe the series of this index.
fn labelled_chart(found: &TableFit, index: usize) -> Chart {
    let set = &found.set;
    let annotations = &set.annotations;
    let line = index / set.series_per_variable();
    let title = match (&annotations.groups, set.group_label(index)) {
        (Some(groups), Some(label)) => format!("{} {label}", groups.name),
        _ if annotations.names.is_empty() && set.variable_count() > 1 => {
            format!("signal {} of {}", line + 1, set.variable_count())
        }
        _ => String::new(),
    };
    let x_label = match &annotations.timeline {
        Some(timeline) if timeline.kind == TimeKind::Date && timeline.name.contains(',') => "date",
        Some(timeline) => &timeline.name,
        None => "sample",
    };
    let mut chart = Chart::new(title, x_label, annotations.names.get(line).map_or("value", String::as_str));
    if let Some(timeline) = &annotations.timeline {
        chart.x.kind = timeline.kind;
    }
    chart
}

fn fit_chart(found: &TableFit, index: usize, piecewise_constant: bool) -> Chart {
    let series = &found.set.series[index];
    let fitted = &found.fits[index];
    let mut order: Vec<usize> = (0..series.values.len()).filter(|&sample| !series.position(sample).is_nan()).collect();
    if series.is_timed() {
        order.sort_by(|&a, &b| series.position(a).total_cmp(&series.position(b)));
    }
    let data_point = |&sample: &usize| [series.position(sample), series.values[sample]];
    let fit_point = |&sample: &usize| [series.position(sample), fitted.denoised[sample]];

    let mut chart = labelled_chart(found, index);
    let inliers = order.iter().filter(|sample| fitted.outliers.binary_search(sample).is_err());
    chart.add("data", Mark::Dots, inliers.map(data_point));

    let mut fit = Vec::from_iter(order.first().map(fit_point));
    for pair in order.windows(2) {
        let [[x, y], [next_x, next_y]] = [fit_point(&pair[0]), fit_point(&pair[1])];
        if piecewise_constant && y != next_y && pair.iter().all(|&sample| !series.values[sample].is_nan()) {
            let midpoint = 0.5 * (x + next_x);
            fit.extend([[midpoint, y], [midpoint, next_y]]);
        }
        fit.push([next_x, next_y]);
    }
    chart.add_with_gaps("fit", if order.len() > 2000 { Mark::ThinLine } else { Mark::Line }, fit);

    // An outlier must not flatten the rest of the chart, so a far one is drawn at the edge.
    let [low, high] = chart.y_extent();
    if !fitted.outliers.is_empty() {
        chart.add("outliers", Mark::Crosses, fitted.outliers.iter().map(data_point));
    }
    let [lowest, highest] = chart.y_extent();
    chart.y_range = (low <= high).then(|| [lowest.max(low - (high - low)), highest.min(high + (high - low))]);
    chart.add_intervals("gaps", gap_intervals(series, &order));
    chart
}

/// The interval of the axis that each run of missing samples covers, up to halfway to its neighbours. `order` lists the
/// samples by position.
fn gap_intervals(series: &Series, order: &[usize]) -> Vec<[f64; 2]> {
    let midpoint = |a: usize, b: usize| 0.5 * (series.position(order[a]) + series.position(order[b]));
    let mut gaps = Vec::new();
    let mut start: usize = 0;
    for run in order.chunk_by(|&a, &b| series.values[a].is_nan() == series.values[b].is_nan()) {
        let last = start + run.len() - 1;
        if series.values[run[0]].is_nan() {
            gaps.push([midpoint(start.saturating_sub(1), start), midpoint(last, (last + 1).min(order.len() - 1))]);
        }
        start = last + 1;
    }
    gaps
}

/// Subsamples the first image for a figure. All the pixels of a large image would not show, and drawing them would take
/// more memory than denoising them.
pub(crate) fn subsample_image(images: Signals) -> Signals {
    let Shape { height, width, .. } = images.shape();
    let stride = height.max(width).div_ceil(MAX_IMAGE_SIDE);
    let rows = images.values().chunks_exact(width).take(height).step_by(stride);
    let values = rows.flat_map(|row| row.iter().step_by(stride)).copied().collect();
    Signals::trusted(Shape::image(height.div_ceil(stride), width.div_ceil(stride)), values)
}

/// Two images side by side, both on the grey scale of the denoised one.
pub(crate) fn before_and_after(noisy: &Signals, denoised: &Signals) -> Figure {
    let [low, high] = range(denoised.signal(0).iter().copied());
    let greys = [low, if high > low { high } else { low + low.abs().max(1.0) }];
    let subplot = |title: &str, image: &Signals| Subplot::Heatmap(Heatmap::image(title, image, greys));
    Figure::new(vec![subplot("before", noisy), subplot("after", denoised)], 2)
}
