//! Series and their fits against their own axis, with the gaps and the outliers.

use super::{Chart, Figure, Heatmap, Mark, Subplot};
use crate::apply::SheetFit;
use crate::io::TimeKind;
use crate::signals::{Matrix, Shape, Signals, range};

/// The most panels for columns or groups, and for the rows of a table, which are more alike.
const MOST_PANELS: usize = 24;
const MOST_ROWS: usize = 3;

/// The figure, and how many of the series it leaves out. A fit of levels is drawn as steps.
pub(crate) fn fits_figure(found: &SheetFit, has_levels: bool) -> (Figure, usize) {
    let (collection, count) = (&found.collection, found.fits.len());
    let shown = count.min(if collection.annotations.names.is_empty() { MOST_ROWS } else { MOST_PANELS });
    let mut charts: Vec<Chart> = (0..shown).map(|series| chart(found, series, has_levels)).collect();
    // The groups of a column share a scale, if that leaves each of them room.
    for groups in charts.chunks_mut(collection.series_per_line()) {
        let ranges = || groups.iter().filter_map(|chart| chart.y_range);
        let whole = ranges().reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        let [narrowest, widest] = range(ranges().map(|[low, high]| high - low));
        if whole.is_some_and(|[low, high]| high - low <= (3.0 * widest).min(16.0 * narrowest)) {
            groups.iter_mut().for_each(|chart| chart.y_range = whole);
        }
    }
    if shown <= 4 {
        charts =
            charts.into_iter().flat_map(|chart| [close_up(&chart), Some(chart)].into_iter().rev().flatten()).collect();
    }
    let figure = match charts.len() {
        1 => Figure::charts(charts, 1).panel_size(880.0, 340.0),
        2..=4 => Figure::charts(charts, 1).panel_size(880.0, 260.0),
        5..=8 => Figure::charts(charts, 2).panel_size(520.0, 240.0),
        _ => Figure::charts(charts, 4).panel_size(340.0, 200.0),
    };
    (figure.with_one_legend(), count - shown)
}

/// The same chart around most of its data, if a few extremes squeeze those into a line.
fn close_up(chart: &Chart) -> Option<Chart> {
    let mut values = Vec::from_iter(chart.curves[0].points.iter().map(|point| point[1]));
    values.sort_unstable_by(f64::total_cmp);
    let [low, high] = [*values.first()?, *values.last()?];
    let [first, last] = [values.len() / 10, values.len() - 1 - values.len() / 10].map(|rank| values[rank]);
    let is_near = |value: &f64| (2.0 * first - last..=2.0 * last - first).contains(value);
    let near = [values.iter().copied().find(is_near)?, values.iter().copied().rfind(is_near)?];
    let title = [chart.title.as_str(), if chart.title.is_empty() { "" } else { ", " }, "without the extremes"].concat();
    (last > first && high - low > 8.0 * (near[1] - near[0])).then(|| Chart {
        title,
        y_range: Some(near),
        ..chart.clone()
    })
}

fn chart(found: &SheetFit, index: usize, has_levels: bool) -> Chart {
    let (collection, fitted) = (&found.collection, &found.fits[index]);
    let (series, annotations, line) =
        (&collection.series[index], &collection.annotations, index / collection.series_per_line());
    let title = match (&annotations.groups, collection.group_label(index)) {
        (Some(groups), Some(label)) => format!("{} {label}", groups.name),
        _ if annotations.names.is_empty() && collection.lines() > 1 => {
            format!("signal {} of {}", line + 1, collection.lines())
        }
        _ => String::new(),
    };
    let x = match &annotations.timeline {
        Some(timeline) if timeline.kind == TimeKind::Date && timeline.name.contains(',') => "date",
        Some(timeline) => &timeline.name,
        None => "sample",
    };
    let mut chart = Chart::new(title, x, annotations.names.get(line).map_or("value", String::as_str));
    annotations.timeline.iter().for_each(|timeline| chart.x.kind = timeline.kind);

    let mut order: Vec<usize> = (0..series.values.len()).filter(|&sample| !series.position(sample).is_nan()).collect();
    if series.is_timed() {
        order.sort_by(|&a, &b| series.position(a).total_cmp(&series.position(b)));
    }
    let is_outlier = |sample: &usize| fitted.outliers.binary_search(sample).is_ok();
    let [reading, fit] = [&series.values, &fitted.denoised]
        .map(|values| move |&sample: &usize| [series.position(sample), values[sample]]);
    chart.add("data", Mark::Dots, order.iter().filter(|sample| !is_outlier(sample)).map(reading));
    let riser = |pair: &[usize]| {
        let ([x, y], [next_x, next_y]) = (fit(&pair[0]), fit(&pair[1]));
        let is_step = has_levels && y != next_y && pair.iter().all(|&sample| !series.values[sample].is_nan());
        [[0.5 * (x + next_x), y], [0.5 * (x + next_x), next_y], [next_x, next_y]].into_iter().skip(if is_step {
            0
        } else {
            2
        })
    };
    let course = order.first().map(fit).into_iter().chain(order.windows(2).flat_map(riser));
    chart.add_broken("fit", if order.len() > 2000 { Mark::Fine } else { Mark::Line }, course);
    // An outlier must not squeeze the rest into a line, so a far one is drawn at the edge.
    let [low, high] = chart.y_extent();
    if !fitted.outliers.is_empty() {
        chart.add("outliers", Mark::Crosses, fitted.outliers.iter().map(reading));
    }
    let [lowest, highest] = chart.y_extent();
    chart.y_range = (low <= high).then(|| [lowest.max(low - (high - low)), highest.min(high + (high - low))]);

    let between = |a: usize, b: usize| 0.5 * (series.position(order[a]) + series.position(order[b]));
    let (mut start, mut gaps) = (0, Vec::new());
    for run in order.chunk_by(|&a, &b| series.values[a].is_nan() == series.values[b].is_nan()) {
        let last = start + run.len() - 1;
        if series.values[run[0]].is_nan() {
            gaps.push([between(start.saturating_sub(1), start), between(last, (last + 1).min(order.len() - 1))]);
        }
        start = last + 1;
    }
    chart.add_bands("gaps", gaps);
    chart
}

/// The first image. Every pixel of a large one would not show, and would take more memory than denoising it.
pub(crate) fn thinned(images: Signals) -> Signals {
    let Shape { height, width, .. } = images.shape();
    let stride = height.max(width).div_ceil(1600);
    let rows = images.values().chunks_exact(width).take(height).step_by(stride);
    let values = rows.flat_map(|row| row.iter().step_by(stride)).copied().collect();
    Signals::trusted(Shape::image(height.div_ceil(stride), width.div_ceil(stride)), values)
}

pub(crate) fn before_and_after(noisy: &Signals, denoised: &Signals) -> Figure {
    let Shape { height, width, .. } = noisy.shape();
    let (low, high) =
        denoised.signal(0).iter().fold((f64::MAX, f64::MIN), |(low, high), &value| (low.min(value), high.max(value)));
    let range = [low, if high > low { high } else { low + low.abs().max(1.0) }];
    let panel = |title: &str, image: &Signals| {
        Subplot::Heatmap(Heatmap::grey(title, Matrix::from_row_slice(height, width, image.values()), range))
    };
    let tall = (400.0 * height as f64 / width as f64).clamp(120.0, 600.0);
    Figure::new(vec![panel("before", noisy), panel("after", denoised)], 2).panel_size(488.0, tall.round() + 40.0)
}
