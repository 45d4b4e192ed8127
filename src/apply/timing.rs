//! What to make of a sheet's times. One that the user names is obeyed; one that was found is only trusted so far.

use super::Voice;
use crate::error::{Result, ensure};
use crate::io::{GroupColumn, TimeKind, Timeline};
use crate::series::{Spacing, Timing};

/// What a job needs of the spacing.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pace {
    /// Total variation sees only the order.
    Any,
    /// A trend follows the spacing, if it is told to.
    Known,
    /// Learned filters need a regular clock.
    Even,
}

/// How the times of one series run.
struct Chronology {
    sorted: Vec<f64>,
    repeats: usize,
    /// Steps against the usual direction.
    turns: usize,
    /// Neighbours that sorting would part.
    parted: usize,
}

impl Chronology {
    fn of(mut times: Vec<f64>) -> Self {
        times.retain(|time| !time.is_nan());
        let [up, down] = [1.0, -1.0].map(|way| times.windows(2).filter(|pair| way * (pair[1] - pair[0]) > 0.0).count());
        let (turns, mut sorted) =
            (up.min(down), if up.min(down) > 0 { times.clone() } else { std::mem::take(&mut times) });
        sorted.sort_unstable_by(f64::total_cmp);
        let rank = |time: f64| sorted.partition_point(|&other| other < time);
        let parted = times.windows(2).filter(|pair| rank(pair[0]).abs_diff(rank(pair[1])) > 1).count();
        Self { repeats: sorted.windows(2).filter(|pair| pair[0] == pair[1]).count(), sorted, turns, parted }
    }

    /// Rows that are shuffled, or dates that were moved in blocks, as against a clock that was reset or wrapped round.
    fn wants_sorting(&self, kind: TimeKind) -> bool {
        let are_moved = kind == TimeKind::Date && self.parted <= 4 * self.turns;
        let are_shuffled = 10 * self.turns >= self.sorted.len() && (self.turns > 1 || self.sorted.len() < 8);
        self.turns == 0 || (self.repeats == 0 && (are_shuffled || are_moved))
    }
}

/// `parts` has the times of each group.
pub(super) fn timing(
    timeline: &Timeline,
    parts: impl Iterator<Item = Vec<f64>>,
    group_column: Option<&GroupColumn>,
    pace: Pace,
    voice: Voice<'_>,
) -> Result<Timing> {
    let (chronologies, name) = (Vec::from_iter(parts.map(Chronology::of)), timeline.name.escape_debug());
    let total = |count: fn(&Chronology) -> usize| chronologies.iter().map(count).sum::<usize>();
    let (repeats, turns, count) = (
        total(|chronology| chronology.repeats),
        total(|chronology| chronology.turns),
        total(|chronology| chronology.sorted.len()),
    );
    let (time, by) = (
        voice.setting("time", &timeline.name),
        group_column.map_or(voice.option("by"), |column| voice.setting("by", &column.name)),
    );
    let spacings = || chronologies.iter().map(|chronology| Spacing::of(&chronology.sorted));
    if timeline.is_given {
        if repeats > 0 && chronologies.len() > 1 {
            voice.note(format!("{repeats} samples repeat a `{name}`, and are pooled with the others of that time"));
        } else if repeats > 0 {
            voice.warn(format!("{repeats} samples repeat a `{name}`, and are pooled with the others of that time; if they belong to different series, give {by}"));
        }
        if pace == Pace::Even && spacings().any(|spacing| spacing.is_uneven() && spacing.on_grid().is_none()) {
            voice.warn(format!("`{name}` is unevenly spaced, and no regular clock with ticks left out, so the model takes only its order; trend2 and trend3 follow any spacing"));
        }
        return Ok(Timing::OrderAndSpacing);
    }
    ensure!(
        group_column.is_none_or(|group_column| !group_column.is_certain),
        "most values of `{name}` come several times, so it seems to hold several series; give {by} for one series each, {time} to pool them, or {} to keep the rows' order",
        voice.setting("time", "none")
    );
    let or_divide =
        if chronologies.len() > 1 { String::new() } else { format!(", or {by} if they are several series") };
    let sorts = turns > 0 && timeline.gives_order && chronologies.iter().all(|part| part.wants_sorting(timeline.kind));
    if sorts {
        voice.note(format!(
            "the samples are taken in order of `{name}`, and put back in their own; give {} to keep that",
            voice.setting("time", "none")
        ));
    } else if turns > 0 {
        let often = if turns == 1 { "once".into() } else { format!("{turns} times") };
        voice.warn(format!("`{name}` runs back {often}, but the samples are taken in their own order; give {time} to sort them{or_divide}"));
    } else if 4 * repeats >= count {
        voice.warn(format!(
            "{repeats} samples repeat a `{name}`, but are taken one after another; give {time} to pool them{or_divide}"
        ));
    }
    if pace != Pace::Any && (sorts || turns == 0) && spacings().any(|spacing| spacing.is_uneven()) {
        voice.warn(format!(
            "`{name}` is unevenly spaced, but the samples are taken as evenly spaced; give {time} to follow it"
        ));
    }
    Ok(if sorts { Timing::Order } else { Timing::Labels })
}
