//! Which kind of dictionary is learned, and on windows of which shape.

use super::{Constraint, Settings};
use crate::data::{Split, TrainingData};
use crate::error::{Result, ensure};
use crate::measurement::Degradation;
use crate::operator::{Boundary, OperatorKind};
use crate::signals::Shape;

/// The longest signals for which a dense dictionary is the default, and for which it is possible.
const DENSE_BY_DEFAULT: usize = 512;
const LONGEST_DENSE: usize = 2048;
const MOST_NODES: usize = 8192;

pub(crate) fn operator_kind(settings: &Settings, data: &TrainingData) -> OperatorKind {
    let shape = data.smallest_shape();
    let short = data.is_table() && !shape.is_image() && shape.size() <= DENSE_BY_DEFAULT;
    settings.operator.unwrap_or(if short && settings.taps.is_none() {
        OperatorKind::Dense
    } else {
        OperatorKind::Convolution
    })
}

/// The shape of a training window, and of one column of weights.
pub(super) fn shapes(
    settings: &Settings,
    degradation: Option<&Degradation>,
    data: &TrainingData,
    operator: OperatorKind,
) -> Result<(Shape, Shape)> {
    let (whole, largest) = (data.smallest_shape(), Split::largest_window(data));
    if operator == OperatorKind::Convolution {
        let [usual_taps, usual_side] = if settings.is_concave() && whole.is_image() { [5, 48] } else { [9, 60] };
        let taps = whole.with_side(settings.taps.unwrap_or(usual_taps));
        let margins = degradation.map_or(Some([0, 0]), |degradation| degradation.inner.margins(whole));
        let margin = margins.map_or(0, |[rows, columns]| rows.max(columns));
        let side = settings.window.unwrap_or(margin + if whole.is_image() { usual_side } else { 288 + taps.width - 1 });
        // A window of a circular signal is not circular.
        let wraps = settings.boundary == Some(Boundary::Wrap);
        let window = if wraps || margins.is_none() { whole } else { largest.within(whole.with_side(side)) };
        ensure!(
            window.height >= taps.height && window.width >= taps.width,
            "training windows of {window} are too small for filters of {taps}; give more or longer signals, or fewer taps"
        );
        return Ok((window, taps));
    }
    ensure!(
        settings.taps.is_none() && settings.boundary.is_none(),
        "taps and boundaries belong to a convolution; leave them out for a {operator} operator"
    );
    ensure!(!whole.is_image(), "a {operator} operator is not for images; use a convolution");
    if operator == OperatorKind::Graph {
        ensure!(
            settings.constraint.is_none_or(|constraint| constraint == Constraint::None),
            "a graph takes no constraint; leave it out"
        );
        ensure!(
            data.is_table() && settings.window.is_none(),
            "a graph needs at least 10 whole signals, with one value a node"
        );
        ensure!(
            (2..=MOST_NODES).contains(&whole.size()),
            "a graph has 2 to {MOST_NODES} nodes, not {}; check the file's rows",
            whole.size()
        );
        return Ok((whole, Shape::series(1)));
    }
    let window = whole.with_side(settings.window.unwrap_or(if data.is_table() { whole.width } else { 64 }));
    ensure!(
        (2..=LONGEST_DENSE).contains(&window.size()),
        "a dense dictionary takes 2 to {LONGEST_DENSE} samples, not {}; use a convolution, or a shorter window",
        window.size()
    );
    Ok((window, window))
}
