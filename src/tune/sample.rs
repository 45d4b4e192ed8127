//! Noisy signals on which a denoiser can be scored, with or without their clean versions.

use std::cell::Cell;

use crate::error::Result;
use crate::operator::Dictionary;
use crate::random::{Purpose, stream, with_noise};
use crate::series::bridge;
use crate::signals::{Signals, dot};
use crate::solve::{Denoiser, Report, Solution};

/// The step, in units of σ, of a difference that stands in for the denoiser's derivative.
pub(super) const NUDGE: f64 = 0.05;

#[derive(Clone)]
pub(crate) struct Sample {
    pub noisy: Signals,
    pub clean: Option<Signals>,
    pub sigma: f64,
    /// How much each sample counts in the loss, if not all alike. It is 0 at a gap, and without clean signals
    /// otherwise 1.
    pub emphasis: Option<Signals>,
}

impl Sample {
    pub fn new(noisy: Signals, clean: Option<Signals>, sigma: f64) -> Self {
        Self { noisy, clean, sigma, emphasis: None }
    }

    /// The loss of a denoiser. Without clean signals, Stein's unbiased estimate of it, with the
    /// divergence from one fixed random probe (Ramani, Blu and Unser).
    fn loss_of(&self, denoise: impl Fn(&Signals) -> Result<Signals>) -> Result<f64> {
        let emphasis = self.emphasis.as_ref();
        if let Some(clean) = &self.clean {
            return denoise(&self.noisy)?.loss_with(clean, emphasis);
        }
        let denoise = |noisy: &Signals| denoise(&bridged(noisy.clone(), emphasis));
        let denoised = denoise(&self.noisy)?;
        let nudged = with_noise(&self.noisy, NUDGE * self.sigma, &mut stream(0, Purpose::Probe, 0));
        let (probe, response) =
            (nudged.zip_map(&self.noisy, |a, b| a - b), denoise(&nudged)?.zip_map(&denoised, |a, b| a - b));
        let probe = emphasis.iter().fold(probe, |probe, known| probe.zip_map(known, |a, known| a * known));
        let energy = dot(probe.values(), probe.values()).max(f64::MIN_POSITIVE);
        let freedom = dot(probe.values(), response.values()) / energy * self.noisy.values().len() as f64;
        Ok(stein_loss(&self.noisy, denoised.loss_with(&self.noisy, emphasis)?, self.sigma, freedom))
    }

    /// The loss with what the solves behind it came to.
    pub fn score(&self, solve: impl Fn(&Signals) -> Result<Solution>) -> Result<(f64, Report)> {
        let report = Cell::new(Report::EXACT);
        let loss = self.loss_of(|noisy| {
            let solution = solve(noisy)?;
            report.set(report.get().join(solution.summary()));
            Ok(solution.denoised)
        })?;
        Ok((loss, report.get()))
    }

    /// The loss of as many iterations as the denoiser allows, converged or not.
    pub fn loss(&self, denoiser: Denoiser, dictionary: &Dictionary) -> Result<f64> {
        Ok(self.score(|noisy| denoiser.denoise(dictionary, noisy))?.0)
    }

    /// The loss of `D = 0`.
    pub fn zero_loss(&self) -> Result<f64> {
        self.loss_of(|noisy| Ok(noisy.clone()))
    }
}

/// An input that was made from noisy signals alone, with its gaps bridged from its own samples. A bridge from the
/// noisy ones would give their noise away.
pub(crate) fn bridged(input: Signals, known: Option<&Signals>) -> Signals {
    let (Some(known), shape) = (known, input.shape()) else { return input };
    let mut values = input.into_values();
    values.chunks_exact_mut(shape.size()).zip(known.iter()).for_each(|(y, known)| bridge(y, known, None));
    Signals::trusted(shape, values)
}

/// `misfit` is the loss against the noisy signals, and `freedom` the denoiser's divergence, summed over them.
pub(super) fn stein_loss(noisy: &Signals, misfit: f64, sigma: f64, freedom: f64) -> f64 {
    misfit + sigma * sigma * (freedom / noisy.count() as f64 - 0.5 * noisy.length() as f64)
}
