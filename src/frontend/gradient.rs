//! Derivatives, with diagnostics that say what they are the derivatives of.

use crate::error::Result;
use crate::gradient::{
    Accuracy, DerivativeReport, Differentiator, Direction, DirectionalDerivative, Gradient, HessianProduct, Kink,
    MIN_PROBED_ITERATIONS, Mode, Pullback,
};
use crate::operator::Dictionary;
use crate::paper::safe_step;
use crate::pipeline::{Diagnostic, EarlyStop, Remedy, Reporter, unconverged};
use crate::problem::Problem;
use crate::signals::{Shape, Signals};
use crate::solve::{Engine, Fista, Precision, Solution, Status, can_be_factorised};

pub fn gradient(
    differentiator: &Differentiator,
    dictionary: &Dictionary,
    [noisy, clean]: [&Signals; 2],
    reporter: Reporter<'_>,
) -> Result<Gradient> {
    let job = Job::start(differentiator, dictionary, noisy, reporter);
    let found = differentiator.gradient(dictionary, noisy, clean)?;
    job.finish(format!("loss {:?},", found.loss), &found.solution, &found.report);
    let solver = &differentiator.solver;
    if job.mode == Mode::FiniteDifference && solver.precision == Precision::F32 && solver.engine == Engine::Vectorised {
        reporter.report(Diagnostic::FiniteDifferencesInF32);
    }
    Ok(found)
}

/// The pullback through a problem that is the dictionary's own, or has a weight for each of its atoms.
pub fn pullback(
    differentiator: &Differentiator,
    (dictionary, problem): (&Dictionary, &Problem),
    [noisy, cotangent]: [&Signals; 2],
    reporter: Reporter<'_>,
) -> Result<Pullback> {
    let job = Job::start(differentiator, dictionary, noisy, reporter);
    let found = problem.pullback(differentiator, noisy, cotangent)?;
    job.finish("the pullback".into(), &found.solution, &found.report);
    Ok(found)
}

pub fn directional_derivative(
    differentiator: &Differentiator,
    dictionary: &Dictionary,
    noisy: &Signals,
    direction: &Direction,
    reporter: Reporter<'_>,
) -> Result<DirectionalDerivative> {
    let job = Job::start_on_dual_numbers(differentiator, dictionary, noisy, reporter);
    let found = differentiator.directional_derivative(dictionary, noisy, direction)?;
    job.finish("the derivative".into(), &found.solution, &found.report);
    Ok(found)
}

pub fn hessian_vector_product(
    differentiator: &Differentiator,
    dictionary: &Dictionary,
    [noisy, clean]: [&Signals; 2],
    direction: &Direction,
    reporter: Reporter<'_>,
) -> Result<HessianProduct> {
    let job = Job::start_on_dual_numbers(differentiator, dictionary, noisy, reporter);
    let found = differentiator.hessian_vector_product(dictionary, noisy, clean, direction)?;
    job.finish(format!("loss {:?},", found.solution.denoised.loss(clean)?), &found.solution, &found.report);
    Ok(found)
}

/// FISTA's default step, rounded down to a power of `2^(1/32)`, which costs at most 2.2%. It is then constant near any `D`, so
/// a layer that does not differentiate it is exact.
pub fn rounded_step(dictionary: &Dictionary, shape: Shape) -> Result<f64> {
    const STEPS_PER_OCTAVE: f64 = 32.0;
    fn octaves(squared_norm: f64) -> f64 {
        STEPS_PER_OCTAVE * safe_step(squared_norm).log2()
    }
    let round_up = |squared_norm: f64| safe_step(1.0) / (octaves(squared_norm).floor() / STEPS_PER_OCTAVE).exp2();
    let squared_norm = dictionary.bind(shape)?.rounded_squared_norm(round_up);
    Ok((octaves(squared_norm).round() / STEPS_PER_OCTAVE).exp2())
}

/// The settings for a user's training loop, which reads neither the duals nor the gap. The tests of stability are left out too
/// where they can find nothing: after few iterations with a step that is known to be safe.
pub fn for_training_loop(mut differentiator: Differentiator, has_safe_step: bool) -> Differentiator {
    let is_short = differentiator.solver.stop.is_some_and(|stop| stop.limit() < MIN_PROBED_ITERATIONS);
    differentiator.solver.certified = !(has_safe_step && is_short);
    Differentiator { keeps_duals: false, ..differentiator }
}

/// Runs a training loop's iterations, with no derivative and no certificate.
pub fn iterate(problem: &Problem, differentiator: &Differentiator, noisy: &Signals) -> Result<Signals> {
    Ok(problem.iterate(&Fista { certified: false, ..differentiator.solver.clone() }, noisy)?.denoised)
}

/// Warns of a derivative within a user's training loop, of which nothing is said unless it is unstable or does not exist.
pub fn warn_if_unreliable(solution: &Solution, report: &DerivativeReport, reporter: Reporter<'_>) {
    if solution.summary().status == Status::Diverged {
        reporter.report(Diagnostic::UnstableLayer { is_step_too_large: true });
    } else if report.amplification().is_some() {
        reporter.report(Diagnostic::UnstableLayer { is_step_too_large: false });
    } else if report.accuracy.contains(&Accuracy::Kink(Kink::DependentAtoms)) {
        reporter.report(Diagnostic::LayerAtKink);
    }
}

/// Why no derivative of this problem can be certified, if that is known before the solve.
fn obstacle_to_certificate(dictionary: &Dictionary, noisy: &Signals) -> Option<Diagnostic> {
    if Problem::plain(dictionary).penalty.has_hidden_layers() {
        return Some(Diagnostic::PenaltyNotCertifiable);
    }
    let (length, atoms) = (noisy.length(), dictionary.bind(noisy.shape()).ok()?.atoms());
    (!can_be_factorised(length, atoms)).then_some(Diagnostic::TooLargeToCertify { length, atoms })
}

/// One derivative that is being taken, and what the user is told of it.
struct Job<'a> {
    differentiator: &'a Differentiator,
    dictionary: &'a Dictionary,
    mode: Mode,
    /// Whether the exact derivative was asked for, and nothing that is known before the solve rules out its certificate.
    expects_certificate: bool,
    reporter: Reporter<'a>,
}

impl<'a> Job<'a> {
    fn start(
        differentiator: &'a Differentiator,
        dictionary: &'a Dictionary,
        noisy: &Signals,
        reporter: Reporter<'a>,
    ) -> Self {
        let mode = differentiator.mode_on(&Problem::plain(dictionary));
        reporter.report_all(differentiator.ineffective_settings(mode).into_iter().map(Diagnostic::Setting));
        let is_exact = mode == Mode::Implicit && differentiator.asks_for_exact();
        let obstacle = is_exact.then(|| obstacle_to_certificate(dictionary, noisy)).flatten();
        let expects_certificate = is_exact && obstacle.is_none();
        reporter.report_all(obstacle);
        Self { differentiator, dictionary, mode, expects_certificate, reporter }
    }

    fn start_on_dual_numbers(
        differentiator: &'a Differentiator,
        dictionary: &'a Dictionary,
        noisy: &Signals,
        reporter: Reporter<'a>,
    ) -> Self {
        if differentiator.solver.precision == Precision::F32 {
            let text = "f32 has no effect on a derivative along a direction, which runs in f64";
            reporter.report(Diagnostic::Setting(text.into()));
        }
        Self::start(differentiator, dictionary, noisy, reporter)
    }

    fn finish(&self, subject: String, solution: &Solution, report: &DerivativeReport) {
        let reporter = self.reporter;
        let (summary, total) = (solution.summary(), report.accuracy.len());
        let (residual, products) = (report.residual(), report.products);
        reporter.report(Diagnostic::GradientSolved { subject, report: summary, residual, products });
        if let Some(margins) = report.margins() {
            let count = report.signals_where(|accuracy| matches!(accuracy, Accuracy::Exact(_))).len();
            reporter.report(Diagnostic::Certified { margins, count, total });
        }
        for &kink in Kink::ALL {
            let signals = report.signals_where(|accuracy| accuracy == Accuracy::Kink(kink));
            reporter.report_all((!signals.is_empty()).then_some(Diagnostic::Kink { kink, signals, total }));
        }
        if self.expects_certificate && residual.is_some() {
            let signals = report.signals_where(|accuracy| matches!(accuracy, Accuracy::Approximate { .. }));
            reporter.report(Diagnostic::NotFinished { signals, total });
        } else if residual.is_some() {
            reporter.report(Diagnostic::NotCertified);
        }
        match report.amplification() {
            // An unstable step has a warning of its own, with the remedy.
            _ if summary.status == Status::Diverged => {}
            Some(amplification) => {
                let signals = report.signals_where(|accuracy| matches!(accuracy, Accuracy::BlownUp { .. }));
                reporter.report(Diagnostic::BlownUp { amplification, signals, total });
            }
            None if summary.status.fell_short() => {}
            None => reporter.report_all(self.early_stop().map(Diagnostic::InexactGradient)),
        }
        reporter.report_all(unconverged(&solution.reports, |worst| self.remedy(worst.status)));
    }

    /// The default rule that stopped the iterations that were differentiated, if one did. Even a small gap says nothing of
    /// their derivative, as a start at the solution shows. A count that a model was learned for defines its denoiser, and so is
    /// no early stop.
    fn early_stop(&self) -> Option<EarlyStop> {
        let has_own_stop = self.differentiator.solver.stop.is_some() || self.differentiator.tolerance.is_some();
        if has_own_stop || self.mode == Mode::Implicit || self.mode.has_epsilon() {
            return None;
        }
        let Some(penalty) = self.dictionary.penalty() else { return Some(EarlyStop::PaperRule) };
        penalty.weight_function.iterations.is_none().then_some(EarlyStop::DefaultCount)
    }

    fn remedy(&self, status: Status) -> Remedy {
        match status {
            Status::Diverged => Remedy::LowerStep,
            Status::Stalled | Status::InnerLimit if self.mode.has_epsilon() => Remedy::RaiseEpsilon,
            Status::Stalled if self.differentiator.solver.precision == Precision::F32 => Remedy::UseF64,
            Status::Stalled => Remedy::RemoveOffsetOrExtremes,
            Status::InnerLimit => Remedy::AddRidge,
            _ if self.mode == Mode::Implicit => Remedy::ShortenSignals,
            _ => Remedy::TakeExactGradient,
        }
    }
}
