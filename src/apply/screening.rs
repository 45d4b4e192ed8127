//! Keeping outliers out of the tracks that are solved. They are judged sample by sample, before any are pooled.

use std::borrow::Cow;

use rayon::prelude::*;

use super::{Noise, Regulariser, Strength, Treatment};
use crate::series::{Arrangement, Series, Track};
use crate::solve::Estimate;
use crate::tune::{Clues, Suspect, suspects};

pub(super) struct Screening<'a> {
    series: &'a [Cow<'a, Series>],
    layouts: &'a [Arrangement],
    /// For each series: a sample, its node, and what is thought of it.
    suspects: Vec<Vec<(usize, usize, Suspect)>>,
}

impl<'a> Screening<'a> {
    pub fn new(
        regulariser: &Regulariser,
        series: &'a [Cow<'a, Series>],
        layouts: &'a [Arrangement],
        strength: Strength,
        treatment: Treatment,
    ) -> Self {
        if !treatment.outliers {
            return Self { series, layouts, suspects: series.iter().map(|_| Vec::new()).collect() };
        }
        let unpooled = |(series, layout): (&Cow<'_, Series>, &Arrangement)| {
            let known: Vec<_> = layout.pairs().filter(|&(sample, _)| series.weight(sample) > 0.0).collect();
            let (values, weights) =
                known.iter().map(|&(sample, _)| (series.values[sample], series.weight(sample))).unzip();
            (Track::new(values, Some(weights), None), known)
        };
        let (tracks, pairs): (Vec<Track>, Vec<_>) = series.iter().zip(layouts).map(unpooled).unzip();
        let sigma = strength.sigma.unwrap_or_else(|| {
            let clues = Clues::of(&tracks);
            if treatment.noise == Noise::Correlated { clues.correlated() } else { clues.white() }.sigma
        });
        let has_levels = matches!(regulariser, Regulariser::Prior(prior) if prior.order() == 1);
        let screen = |(track, pairs): (&Track, &Vec<(usize, usize)>)| {
            let placed = |suspect: Suspect| (pairs[suspect.at].0, pairs[suspect.at].1, suspect);
            let found: Vec<_> = suspects(track, sigma, has_levels).into_iter().map(placed).collect();
            if found.len() < track.len() { found } else { Vec::new() }
        };
        Self { series, layouts, suspects: tracks.par_iter().zip(&pairs).map(screen).collect() }
    }

    pub fn outliers(&self, series: usize) -> Vec<usize> {
        let outliers = self.suspects[series].iter().filter(|(.., suspect)| suspect.is_outlier);
        let mut samples: Vec<usize> = outliers.map(|&(sample, ..)| sample).collect();
        samples.sort_unstable();
        samples
    }

    pub fn tracks(&self) -> Vec<Track> {
        let track = |index: usize| self.layouts[index].track(&self.series[index].without(&self.outliers(index)));
        (0..self.series.len()).into_par_iter().map(track).collect()
    }

    /// Whether any verdict has changed.
    pub fn judge_by(&mut self, fits: &[Estimate]) -> bool {
        let mut has_changed = false;
        for ((suspects, series), fit) in self.suspects.iter_mut().zip(self.series).zip(fits) {
            for (sample, node, suspect) in suspects {
                // Beside a jump, a sample may belong to either side.
                let near = &fit.values[node.saturating_sub(1)..fit.values.len().min(*node + 2)];
                let is_outlier = near.iter().all(|w| (series.values[*sample] - w).abs() > suspect.limit);
                has_changed |= std::mem::replace(&mut suspect.is_outlier, is_outlier) != is_outlier;
            }
        }
        has_changed
    }
}
