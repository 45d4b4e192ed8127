//! Keeping outliers out of the tracks that are solved. They are judged sample by sample, before any are pooled.

use std::borrow::Cow;

use super::{Noise, Regulariser, Strength, Treatment};
use crate::operator::Prior;
use crate::parallel;
use crate::series::{Arrangement, Series, Track};
use crate::solve::Estimate;
use crate::tune::{Clues, Suspect, suspects};

pub(super) struct Screening<'a> {
    series: &'a [Cow<'a, Series>],
    layouts: &'a [Arrangement],
    /// For each series: a sample, its node, and what is thought of it.
    suspects: Vec<Vec<(usize, usize, Suspect)>>,
    /// How many nodes away the fit may speak for a sample: beside a jump, it may belong to either side.
    reach: usize,
}

impl<'a> Screening<'a> {
    pub fn new(
        regulariser: &Regulariser,
        series: &'a [Cow<'a, Series>],
        layouts: &'a [Arrangement],
        strength: Strength,
        treatment: Treatment,
    ) -> Self {
        let order = regulariser.prior().map(Prior::order);
        let reach = usize::from(order.is_none_or(|order| order == 1));
        if !treatment.outliers {
            return Self { series, layouts, reach, suspects: series.iter().map(|_| Vec::new()).collect() };
        }
        let unpooled = |(series, layout): (&Cow<'_, Series>, &Arrangement)| {
            let known: Vec<_> = layout.pairs().filter(|&(sample, _)| series.weight(sample) > 0.0).collect();
            let (values, weights) =
                known.iter().map(|&(sample, _)| (series.values[sample], series.weight(sample))).unzip();
            let places = Vec::from_iter(known.iter().map(|&(_, node)| layout.place(node)));
            (Track::new(values, Some(weights), Some(places).filter(|places| places.is_sorted_by(|a, b| a < b))), known)
        };
        let (tracks, pairs): (Vec<Track>, Vec<_>) = series.iter().zip(layouts).map(unpooled).unzip();
        let sigma = strength.sigma.unwrap_or_else(|| {
            let clues = Clues::of(&tracks);
            if treatment.noise == Noise::Correlated { clues.correlated() } else { clues.white() }.sigma
        });
        let screen = |(track, pairs): (&Track, &Vec<(usize, usize)>)| {
            let bound_problem = |suspect: Suspect| (pairs[suspect.at].0, pairs[suspect.at].1, suspect);
            let found: Vec<_> = suspects(track, sigma, order == Some(1)).into_iter().map(bound_problem).collect();
            if found.len() < track.len() { found } else { Vec::new() }
        };
        Self { series, layouts, reach, suspects: parallel::map(tracks.iter().zip(&pairs), screen) }
    }

    pub fn outliers(&self, series: usize) -> Vec<usize> {
        let outliers = self.suspects[series].iter().filter(|(.., suspect)| suspect.is_outlier);
        let mut samples: Vec<usize> = outliers.map(|&(sample, ..)| sample).collect();
        samples.sort_unstable();
        samples
    }

    pub fn tracks(&self) -> Vec<Track> {
        let track = |index: usize| self.layouts[index].track(&self.series[index].without(&self.outliers(index)));
        parallel::map(0..self.series.len(), track)
    }

    /// Whether any verdict has changed.
    pub fn judge_by(&mut self, fits: &[Estimate]) -> bool {
        let mut has_changed = false;
        for ((suspects, series), fit) in self.suspects.iter_mut().zip(self.series).zip(fits) {
            for (sample, node, suspect) in suspects {
                let near = &fit.values[node.saturating_sub(self.reach)..fit.values.len().min(*node + self.reach + 1)];
                let is_outlier = near.iter().all(|w| (series.values[*sample] - w).abs() > suspect.limit);
                has_changed |= std::mem::replace(&mut suspect.is_outlier, is_outlier) != is_outlier;
            }
        }
        has_changed
    }
}
