//! What the series of a sheet are called and when they were measured, by which clean and noisy ones must agree.

use super::Voice;
use super::collection::Collection;
use crate::error::{Error, Result, ensure};
use crate::series::Series;
use crate::signals::range;

/// It is empty for images.
#[derive(Default)]
pub struct SeriesIndex {
    names: Vec<String>,
    groups: Vec<String>,
    /// For each group: its first and last time, and half its mean step.
    spans: Vec<[f64; 3]>,
    is_time_given: bool,
}

impl SeriesIndex {
    /// Also gives the series, with the groups of each line in the order of their labels.
    pub(super) fn of(collection: Collection) -> (Self, Vec<Series>) {
        let size = collection.series_per_line();
        let Collection { series, annotations, .. } = collection;
        let mut groups = annotations.groups.map(|groups| groups.labels).unwrap_or_default();
        let mut numbered = Vec::from_iter(series.into_iter().enumerate());
        numbered.sort_by_key(|&(index, _)| (index / size, groups.get(index % size)));
        groups.sort_unstable();
        let series = Vec::from_iter(numbered.into_iter().map(|(_, series)| series));
        let origin = annotations.timeline.as_ref().map_or(0.0, |timeline| timeline.origin);
        let span = |times: &Vec<f64>| {
            let [first, last] = range(times.iter().copied());
            [origin + first, origin + last, 0.5 * (last - first) / times.len() as f64]
        };
        let spans = series[..size].iter().filter_map(|series| series.times.as_ref().map(span)).collect();
        let is_time_given = annotations.timeline.is_some_and(|timeline| timeline.is_given);
        (Self { names: annotations.names, groups, spans, is_time_given }, series)
    }

    /// Series pair up by their places, so whatever else is known of them must not say otherwise.
    pub fn ensure_pairs_with(&self, noisy: &Self, voice: Voice<'_>) -> Result<()> {
        let is_moved = |&(name, other): &(&String, &String)| name != other && noisy.names.contains(name);
        if let Some((name, other)) = self.names.iter().zip(&noisy.names).find(is_moved) {
            return Err(Error::Invalid(format!(
                "the clean `{name}` would pair with the noisy `{other}`; put the columns of both in one order"
            )));
        }
        let lone =
            |of: &Self, other: &Self| of.groups.iter().find(|it| other.groups.binary_search(it).is_err()).cloned();
        if let Some(group) = lone(self, noisy).or_else(|| lone(noisy, self)) {
            return Err(Error::Invalid(format!(
                "only one of the clean and the noisy data has the group `{group}`; give both the same groups"
            )));
        }
        let agree = |(a, b): (&[f64; 3], &[f64; 3])| (a[0] - b[0]).abs().max((a[1] - b[1]).abs()) <= a[2];
        if !self.spans.iter().zip(&noisy.spans).all(agree) {
            let cause = "the clean and the noisy series start or end at different times";
            ensure!(!self.is_time_given, "{cause}; cut both to the times that they share");
            let by_place = voice.setting("time", "none");
            voice.warn(format!(
                "{cause}, but are paired row by row; cut both to the times that they share, or give {by_place}"
            ));
        }
        Ok(())
    }
}
