//! The words of each diagnostic, with options spelled as they are on the command line or in Python.

use super::diagnostic::{
    EarlyStop, Findings, Remedy, Selection, SolveSummary, TimeProblem, UnusedOption, VarianceStabilisation,
};
use super::regulariser::BuiltIn;
use super::{Diagnostic, Interface, Strength};
use crate::gradient::Kink;
use crate::io::{format_count, format_significant};
use crate::noise::Symptom;
use crate::solve::{Margins, Status};

impl Interface {
    /// The user's name for the option that has this flag.
    pub(crate) fn option(self, flag: &str) -> String {
        match self {
            Self::CommandLine => format!("--{flag}"),
            Self::Python if flag == "lambda" => "`lam`".into(),
            Self::Python => format!("`{}`", flag.replace('-', "_")),
        }
    }

    /// An option with a value, as it would be typed.
    pub(crate) fn setting(self, flag: &str, value: &str) -> String {
        let needs_no_quotes = value.chars().all(|c| c.is_alphanumeric() || "_-+.,".contains(c));
        match self {
            Self::CommandLine if needs_no_quotes => format!("--{flag} {value}"),
            Self::CommandLine => format!("--{flag} '{}'", value.replace('\'', "'\\''")),
            Self::Python if value == "none" => format!("`{flag}=False`"),
            Self::Python if flag == "lambda" && value != "auto" => format!("`lam={value}`"),
            Self::Python if value.parse::<f64>().is_ok() => format!("`{flag}={value}`"),
            Self::Python if flag == "lambda" => format!("`lam={value:?}`"),
            Self::Python => format!("`{flag}={value:?}`"),
        }
    }

    /// An option that is only turned on, as it would be typed.
    pub(crate) fn switch(self, flag: &str) -> String {
        match self {
            Self::CommandLine => format!("--{flag}"),
            Self::Python => format!("`{flag}=True`"),
        }
    }

    /// Some of `total` signals, with the first few by number. The command line counts from 1, and Python from 0.
    fn some_signals(self, signals: &[usize], total: usize) -> String {
        const MAX_LISTED: usize = 10;
        let first = usize::from(self == Self::CommandLine);
        let listed = Vec::from_iter(signals.iter().take(MAX_LISTED).map(|signal| (signal + first).to_string()));
        let more = if signals.len() > MAX_LISTED { ", …" } else { "" };
        match signals.len() {
            _ if total == 1 => "the signal".into(),
            count if count == total => format!("all {total} signals"),
            count => format!("{count} of {total} signals (number {}{more})", listed.join(", ")),
        }
    }

    fn how_to_be_exact(self) -> String {
        let [iterations, tolerance] = ["iterations", "tolerance"].map(|flag| self.option(flag));
        format!(
            "for the exact derivative, give {}, without {iterations} or {tolerance}",
            self.setting("mode", "implicit")
        )
    }
}

impl Diagnostic {
    /// The diagnostic in words, with options spelled as they are on this interface.
    pub fn message(&self, interface: Interface) -> String {
        let [sigma, lambda, tolerance] = ["sigma", "lambda", "tolerance"].map(|flag| interface.option(flag));
        let outliers = interface.switch("outliers");
        let list = |values: &[f64]| Vec::from_iter(values.iter().copied().map(format_significant)).join(", ");
        let in_series = |some: &Option<(String, usize)>| match some {
            None => String::new(),
            Some((name, 0)) => format!("in {name}, "),
            Some((name, others)) => format!("in {name} and {} more, ", format_count(*others)),
        };
        match self {
            Self::Within(label, inner) => match inner.message(interface) {
                message if message.starts_with(label) => message,
                message => format!("{label}: {message}"),
            },
            Self::File(_, text) | Self::Setting(text) => text.clone(),

            Self::Solved(summary) => summary.message(),
            Self::Unconverged { count, total, worst, remedy } => {
                let cause = match worst.status {
                    Status::Stalled => "but stalled on rounding errors, which more iterations do not cure",
                    Status::InnerLimit => "in a solve within the gradient, which is therefore inexact",
                    Status::Diverged => "but diverged, because the step size is past the stable limit",
                    _ => "within the limit on iterations",
                };
                format!(
                    "{count} of {total} signals did not converge {cause}; the worst stopped after {} iterations at a duality gap of {:.2e}, or {:.1e} of its objective. {}",
                    worst.iterations, worst.gap, worst.relative_gap(), remedy.message(interface)
                )
            }
            Self::FarFromSolved => format!("the model's own number of iterations has left the last round far from solved; give {tolerance}"),
            Self::GapIsRounding => "the gap is above the tolerance, but f64's rounding accounts for it: no more can be certified".into(),
            Self::DenoisedInWindows { window, length } => {
                format!("the dictionary is for {window} samples, so signals of {length} were denoised in overlapping windows")
            }
            Self::Unused(option) => option.message(interface),

            Self::Found(findings) => findings.message(interface),
            Self::SlowSearch => "choosing λ on an image takes ten or more solves".into(),
            Self::LambdaGoesWithSigma => format!("λ is for the model as rescaled to that σ, so to repeat this give both {lambda} and {sigma}"),
            Self::NoNoiseFound { in_some } => {
                let place = if *in_some { " in some signals" } else { "" };
                format!("no noise was found{place}, so nothing is smoothed; if there is some, give {sigma}")
            }
            Self::NoNoiseFoundAroundGaps => format!("no noise was found; if there is some, give {sigma}"),
            Self::ExpectedErrorAboveSigma => format!(
                "the error that is expected is above σ, so this prior does not suit the data; give a smaller {lambda}, or take another"
            ),
            Self::Symptom(symptom, some) => in_series(some) + &symptom_message(*symptom, interface),
            Self::UnequalNoiseInPlanes { sigmas, is_sigma_given } => {
                let (taken, without) = if *is_sigma_given { ("the given σ for each", format!(" without {sigma}")) } else { ("the median", String::new()) };
                format!(
                    "brightness and the two colour differences show σ = {}, and the colour model takes {taken}; if the rest is noise and not texture, use the grey model{without}, which takes each by itself",
                    list(sigmas)
                )
            }
            Self::RepeatsCountOnce { repeats } => format!("each reading comes about {repeats} times in a row, and counts once"),

            Self::MissingCode { code, count } => format!(
                "{} is a usual code for a missing value, so its {} taken as {}; if it is a reading, give {}",
                format_code(*code),
                if *count == 1 { "one occurrence is".into() } else { format!("{} occurrences are", format_count(*count)) },
                if *count == 1 { "a gap" } else { "gaps" },
                interface.setting("missing", "none")
            ),
            Self::Gaps { count: 1, are_filled: true } => "one gap is filled".into(),
            Self::Gaps { count: 1, are_filled: false } => format!("one gap is left as it is; to fill it, give {}", interface.switch("fill")),
            Self::Gaps { count, are_filled: true } => format!("{} gaps are filled", format_count(*count)),
            Self::Gaps { count, are_filled: false } => {
                format!("{} gaps are left as they are; to fill them, give {}", format_count(*count), interface.switch("fill"))
            }
            Self::BlankImage => "an image or a signal is all gaps, and is left as it is".into(),
            Self::BlankSeries { name, others } => {
                let others = if *others > 0 { format!(", and so are {} more", format_count(*others)) } else { String::new() };
                format!("{name} is all gaps{others}; that is left as it is")
            }
            Self::FillRunsAway { name } => format!("what is filled into {name} runs far beyond its readings, so do not rely on it"),
            Self::RoundingIsCoarse => "the result is below 1 on average, so whole numbers lose much of it; write a .npy".into(),
            Self::HotPixelsKept => format!("single pixels stand far out, and are kept; if they are errors, give {outliers}"),
            Self::PeaksKept(some) => format!(
                "{}single samples stand far out, and keep their height, since they may be true peaks; if they are errors, give {outliers}",
                in_series(some)
            ),
            Self::HotPixelsReplaced { count } => format!("{} outliers are left out of the fit, and replaced", format_count(*count)),
            Self::OutliersLeftOut { count: 0, .. } => "there are no outliers".into(),
            Self::OutliersLeftOut { count: 1, unit, listed } => format!("1 outlier is left out of the fit: {unit} {}", listed[0]),
            Self::OutliersLeftOut { count, unit, listed } => {
                let more = if *count > listed.len() { ", …" } else { "" };
                format!("{} outliers are left out of the fit: {unit}s {}{more}", format_count(*count), listed.join(", "))
            }
            Self::LongRunOfOutliers { length } => format!(
                "up to {length} outliers come one after another; if those are true peaks, leave {outliers} out, or take trend2"
            ),

            Self::MaskHides { fraction } => format!("the mask's zeros hide {}% of the values", format_significant(100.0 * fraction)),
            Self::MaskHidesNothing => {
                "the mask has no zeros, so it hides nothing; make it 0, and not transparent, where a value is missing".into()
            }
            Self::MaskHasManyLevels => "the mask has more than two levels, as a JPEG or a soft brush leaves, and all but 0 count as known; set the others to 0 if they are not".into(),
            Self::MaskMayBeInverted => "all known values are equal, so the mask may be inverted; make it 0 where a value is missing".into(),
            Self::BoundaryIsMirrored => format!(
                "the dictionary has no samples beyond the ends, so the signal is taken to be mirrored there; if it wraps around, give {}",
                interface.setting("boundary", "wrap")
            ),
            Self::KernelSumsToZero => "the kernel sums to 0, so the result's level is unknown".into(),
            Self::KernelIsNotNormalised { sum } => format!(
                "the kernel sums to {}, and is used as it is, so the result is not on the scale of the input; for that, {}",
                format_significant(*sum),
                if interface == Interface::CommandLine { "give --normalise" } else { "divide it by its sum" }
            ),
            Self::KernelPeaksInCorner => "the kernel peaks at its first entry, but its middle one is taken as no shift; if that is not meant, apply fftshift, or put zeros before it".into(),
            Self::KernelActsAlongRisingTime => "the samples are not in rising time, and the kernel acts along rising time; if it was written for falling time, reverse it".into(),
            Self::SpectrumIsNotReal { fraction } => format!(
                "opposite frequencies are not each other's conjugates (they are off by {:.0}%), as they are for a real image, and only a real one is restored; take any phase out first, and put zero frequency at the centre with fftshift",
                100.0 * fraction
            ),
            Self::MeanIsNotMeasured => "the centre of the Fourier mask is not measured, so the result's level is unknown; if zero frequency is in a corner, apply fftshift to the mask and the data".into(),
            Self::ValuesOutsideRange { values } => {
                let [min, max] = values.map(format_significant);
                format!("nearly all values, which run from {min} to {max}, lie outside the range; give it in their units")
            }
            Self::ModelIsForRestoring { flag } => format!(
                "the model was learned for restoring with {}, and is too weak to denoise; give {}",
                interface.option(flag),
                interface.setting("lambda", "auto")
            ),
            Self::ModelIsForAnotherMeasurement { flag } => format!(
                "the model was learned for another measurement, given as {}, and may do less well on this one",
                interface.option(flag)
            ),

            Self::Time { name, group_column, has_groups, problem } => problem.message(name, group_column.as_deref(), *has_groups, interface),
            Self::UnusedGroupColumn { name } => format!(
                "`{}` seems to divide the rows into several series, which are taken as one; give {}",
                name.escape_debug(),
                interface.setting("by", name)
            ),
            Self::PairedTimesDiffer => format!(
                "the clean and the noisy series start or end at different times, but are paired row by row; cut both to the times that they share, or give {}",
                interface.setting("time", "none")
            ),

            Self::GradientSolved { subject, report, residual, products } => format!(
                "{subject} after at most {} iteration{}, at a relative duality gap of {:.1e}{}, in {} products with D",
                report.iterations,
                if report.iterations == 1 { "" } else { "s" },
                report.relative_gap(),
                residual.map_or(String::new(), |residual| format!(" and a linear residual of {residual:.1e}")),
                format_count(*products as usize)
            ),
            Self::Certified { margins: Margins { dual, response, independence }, count, total } => format!(
                "exact{}, with the margins: dual {dual:.1e}, response {response:.1e}, independence {independence:.1e}",
                if count < total { format!(" for {count} of {total} signals") } else { String::new() }
            ),
            Self::NotCertified => "approximate: no certificate, and even a small gap and residual do not bound the error".into(),
            Self::Kink { kink, signals, total } => {
                let signals = interface.some_signals(signals, *total);
                match kink {
                    Kink::Tie => format!("there is a kink, and so no derivative, for {signals}: a dual is on its bound while its response is zero. That share of the result belongs to one of the smooth pieces that meet there"),
                    Kink::DependentAtoms => format!("there is a kink, and so no derivative, for {signals}: the free atoms are linearly dependent, and a change in D can make them independent. That share of the result is the implicit formula with the shortest multipliers, which holds only along changes that keep those atoms dependent, such as a factor λ, and usually any that keeps centred filters centred"),
                }
            }
            Self::TooLargeToCertify { length, atoms } => format!(
                "with {} samples and {} atoms, a signal is too large for a certificate. It is solved iteratively, which can take minutes, and for overlapping filters the result can be wrong by orders of magnitude at a tiny gap. Cut the signals into shorter ones, or differentiate a count of {}",
                format_count(*length),
                format_count(*atoms),
                interface.option("iterations")
            ),
            Self::PenaltyNotCertifiable => "the network of this penalty has kinks that no certificate covers, so nothing is known of the result beyond the gap and the residual".into(),
            Self::NotFinished { signals, total } => format!(
                "there is no certificate for {}, since the free atoms are too nearly dependent to finish the solve directly. That share of the result can be far off; differentiate a count of {}, or give a {}",
                interface.some_signals(signals, *total),
                interface.option("iterations"),
                interface.option("ridge")
            ),
            Self::BlownUp { amplification, signals, total } => format!(
                "the derivative of these iterations has blown up for {}: it amplifies a change in the signal by up to {}, where the exact denoiser has 1. More iterations do not help; {}",
                interface.some_signals(signals, *total),
                format_significant(*amplification),
                interface.how_to_be_exact()
            ),
            Self::UnstableLayer { is_step_too_large: true } => {
                "the step is past the stable limit, so the iterations diverge; lower it, or leave it out".into()
            }
            Self::UnstableLayer { is_step_too_large: false } => {
                "the derivative of these iterations has blown up, and is far from the exact denoiser's; give fewer iterations".into()
            }
            Self::LayerAtKink => {
                "the free atoms are linearly dependent, so the exact denoiser has no derivative in the dictionary, though it has in the signals and the weights; to learn the dictionary, use reverse mode or give a ridge".into()
            }
            Self::InexactGradient(stop) => format!(
                "{} stopped the solve, and this is the derivative of those iterations. It can be far from the exact denoiser's; {}",
                stop.name(),
                interface.how_to_be_exact()
            ),
            Self::FiniteDifferencesInF32 => {
                format!("finite differences in f32 can be several percent off; give {} f64", interface.option("precision"))
            }

            Self::SigmaFromData { found, given, is_from_pairs } => {
                let subject = if *is_from_pairs { "the pairs have" } else { "brought to one weight, the samples have" };
                format!("{subject} noise of σ = {found:.4}, which is used in place of {sigma} {given}")
            }
            Self::ImpossibleLoss => format!(
                "a held-out loss is far below 0, which no error can be, so σ is too high for these data, or their noise is not as assumed; give a lower {sigma}, or none if you gave one"
            ),
            Self::TrainingRidge(ridge) => format!(
                "implicit mode trains with {}, so its gradients are not exact; for those, which are far slower, give {} and no ridge",
                interface.setting("ridge", &ridge.to_string()),
                interface.setting("tolerance", "0")
            ),
            Self::TrainingProducts(products) => format!("the gradients took {} products with D", format_count(*products as usize)),
            Self::Resuming { step, steps } => format!("resuming at step {step} of {steps}"),
            Self::NoCheckpoint(path) => format!("there is no {}, so training starts afresh", path.display()),
            Self::CheckpointWillBeReplaced(path) => format!(
                "{} is from an earlier run, and will be replaced; {} would go on from it",
                path.display(),
                interface.option("resume")
            ),
            Self::StoppedBeforeConcave => "training stopped before it came to the concave penalty, so this model has ℓ1".into(),
            Self::ScoresAreUnconverged { gap, is_denoising } => {
                let remedy = if *is_denoising { "; `cosparse evaluate` solves for longer" } else { "" };
                format!("the held-out losses rest on solves that did not converge, at a relative duality gap of {gap:.1e}{remedy}")
            }
            Self::RestorationModelScoredAsDenoiser => {
                "the model was learned for a restoration, and is scored here as a denoiser, at the wrong λ".into()
            }
            Self::BaselineIsUnconverged { prior, status } => format!(
                "{prior} was tuned on a solve that did not converge ({status}), so another λ may do better; take out any extreme values"
            ),
        }
    }
}

impl Findings {
    /// A line such as "found correlated noise, and chose the model: --noise correlated --sigma 5.1 --correlation 0.6 --model camera".
    fn message(&self, interface: Interface) -> String {
        let any = |field: fn(&Strength) -> Option<f64>| self.used.iter().any(|used| field(used).is_some());
        let (kind, noise) = match (any(|used| used.gain), any(|used| used.correlation)) {
            (true, true) => ("poisson", "correlated noise that grows with the level"),
            (true, false) => ("poisson", "noise that grows with the level"),
            (false, true) => ("correlated", "correlated noise"),
            (false, false) if self.used.iter().all(|used| used.sigma == Some(0.0)) => ("white", "no noise"),
            (false, false) => ("white", "white noise"),
        };
        if self.is_composite {
            return format!("found unrelated channels with {noise}, and took each as a grey image");
        }
        let (mut clauses, mut options) = (Vec::new(), Vec::new());
        if self.has_noise {
            let unequal = if self.differ_in_noise { ", of another level in each signal" } else { "" };
            clauses.push(format!("found {noise}{unequal}{}", if self.has_spikes { ", with spikes" } else { "" }));
            if let [used] = self.used[..] {
                options.push(interface.setting("noise", if self.needs_automatic_noise { "auto" } else { kind }));
                let numbers = [
                    ("gain", used.gain),
                    ("offset", used.offset),
                    ("sigma", used.sigma),
                    ("correlation", used.correlation),
                ];
                // An offset matters beside the noise, however large it is itself.
                let digits = |flag: &str, value: f64| {
                    if flag == "offset" && value.abs() >= 1e3 {
                        format!("{value:.1}")
                    } else {
                        format_significant(value)
                    }
                };
                options.extend(
                    numbers.iter().filter_map(|&(flag, value)| Some(interface.setting(flag, &digits(flag, value?)))),
                );
            }
            options.extend((self.differ_in_noise && self.names_treatment).then(|| interface.switch("separately")));
        }
        let name = |chosen: &BuiltIn| match chosen {
            BuiltIn::Prior(prior) => ("prior", prior.name()),
            BuiltIn::Model(name) => ("model", *name),
        };
        match &self.chosen[..] {
            [] => {}
            [only] => {
                let (flag, name) = name(only);
                clauses.push(format!("chose the {flag}"));
                options.push(interface.setting(flag, name));
                let is_concave = flag == "prior" && self.used.iter().all(|used| used.threshold.is_some());
                options.extend(is_concave.then(|| interface.setting("penalty", "concave")));
                // A convex prior finds its λ again by itself. A named model keeps a λ of 1, and named concave total variation
                // seeks the least risk and not the clear jumps.
                if let ([used], true) =
                    (&self.used[..], self.is_denoising && (flag == "model" || (is_concave && name == "tv")))
                {
                    let numbers = [("lambda", used.lambda), ("threshold", used.threshold.filter(|_| is_concave))];
                    let setting =
                        |(flag, value): (&str, Option<f64>)| Some(interface.setting(flag, &format_significant(value?)));
                    options.extend(numbers.into_iter().filter_map(setting));
                }
            }
            several => clauses.push(format!(
                "chose among {}",
                Vec::from_iter(several.iter().map(|chosen| name(chosen).1)).join(", ")
            )),
        }
        let separator = if interface == Interface::CommandLine { " " } else { ", " };
        [clauses.join(", and "), options.join(separator)].join(if options.is_empty() { "" } else { ": " })
    }
}

impl SolveSummary {
    /// A line such as "σ = 25.1 (estimated), λ = 0.8 (by SURE), relative duality gap 9.1e-5".
    fn message(&self) -> String {
        let span = |field: fn(&Strength) -> Option<f64>| {
            let [min, max] = [f64::min, f64::max]
                .map(|extreme| self.used.iter().filter_map(field).reduce(extreme).map(format_significant));
            min.zip(max).map(|(min, max)| if min == max { min } else { format!("{min} to {max}") })
        };
        let describe = |name: &str, field: fn(&Strength) -> Option<f64>, how: &str| {
            span(field).map(|values| {
                format!("{name} = {values} ({})", if field(&self.given).is_some() { "given" } else { how })
            })
        };
        let how = |selection: Selection| match selection {
            Selection::BySure => "by SURE",
            Selection::ForWeights => "for the weights",
            Selection::ForRestoration => "chosen",
        };
        let stabilisation = self.stabilisation.map(|stabilisation| match stabilisation {
            VarianceStabilisation::Anscombe => "after Anscombe's transform".into(),
            VarianceStabilisation::Weights => "with each count weighted by its inverse mean".into(),
        });
        let expected_error = span(|used| used.expected_error.filter(|_| !used.has_no_noise())).map(|values| {
            if self.used.iter().all(|used| used.expected_error == Some(0.0)) {
                "expected error too small to estimate (or σ is too large)".into()
            } else {
                format!("expected error {values} (root mean square, if σ is right)")
            }
        });
        let parts = [
            stabilisation,
            describe("gain", |strength| strength.gain, "estimated"),
            describe("σ", |strength| strength.sigma, "estimated"),
            describe("correlation", |strength| strength.correlation, "estimated"),
            describe("λ", |strength| strength.lambda, how(self.lambda)),
            describe("threshold", |strength| strength.threshold, how(self.threshold)),
            expected_error,
            Some(self.convergence()),
        ];
        Vec::from_iter(parts.into_iter().flatten()).join(", ")
    }

    fn convergence(&self) -> String {
        let gap = format!("relative duality gap {:.1e}", self.report.relative_gap().max(0.0));
        let count = (self.report.status == Status::Counted).then(|| self.report.iterations / self.rounds.unwrap_or(1));
        match (self.rounds.filter(|&rounds| rounds > 1), count) {
            (None, None) => gap,
            (None, Some(count)) => format!("{gap} after {count} iterations"),
            (Some(rounds), _) => format!(
                "{gap} in round {rounds} of {rounds}{} (each round of reweighting is convex, but the whole is not convex)",
                count.map(|count| format!(", after {count} iterations in each")).unwrap_or_default()
            ),
        }
    }
}

impl UnusedOption {
    fn message(self, interface: Interface) -> String {
        let [sigma, lambda] = ["sigma", "lambda"].map(|flag| interface.option(flag));
        match self {
            Self::Iterations => format!("{} has no effect here, where no FISTA runs", interface.option("iterations")),
            Self::Rounds => format!("{} has no effect on ℓ1, which takes one", interface.option("rounds")),
            Self::CorrelatedNoise => {
                format!("{} has no effect where {lambda} is given", interface.setting("noise", "correlated"))
            }
            Self::Separately => {
                format!("{} has no effect where σ and λ are not estimated", interface.switch("separately"))
            }
            Self::SigmaBesideLambda => format!("{sigma} has no effect where {lambda} is given"),
            Self::SigmaOfDictionary => format!("{sigma} has no effect on a dictionary matrix; scale it with {lambda}"),
        }
    }
}

impl Remedy {
    fn message(&self, interface: Interface) -> String {
        let option = |flag: &str| interface.option(flag);
        match self {
            Self::ExtremesDominate => {
                "That is small only because extreme values are most of the objective; take them out.".into()
            }
            Self::RemoveExtremesOrLoosen => {
                format!("Take out any extreme values, raise {}, or lower {}.", option("tolerance"), option("lambda"))
            }
            Self::MoreIterationsOrLoosen => format!("Raise {} or {}.", option("max-iterations"), option("tolerance")),
            Self::RaiseEpsilon => format!("Raise {}, or give {} reverse.", option("epsilon"), option("mode")),
            Self::UseF64 => format!("Give {} f64.", option("precision")),
            Self::RemoveOffsetOrExtremes => "Take any large offset or extreme value out of the signals.".into(),
            Self::AddRidge => format!(
                "Give a {}, such as 1e-8, or differentiate a count of {}.",
                option("ridge"),
                option("iterations")
            ),
            Self::LowerStep => format!("Lower {} below 1 / ‖DᵀD‖₂, or leave it out.", option("step")),
            Self::ShortenSignals => "Shorter signals converge sooner.".into(),
            Self::TakeExactGradient => {
                format!("This is the derivative of those iterations; {}.", interface.how_to_be_exact())
            }
            Self::DistrustScore(method) => format!("The score of {method} may be off."),
        }
    }
}

impl TimeProblem {
    fn message(self, name: &str, group_column: Option<&str>, has_groups: bool, interface: Interface) -> String {
        let (time, name) = (interface.setting("time", name), name.escape_debug());
        let by = group_column.map_or(interface.option("by"), |column| interface.setting("by", column));
        let or_divide = if has_groups { String::new() } else { format!(", or {by} if they are several series") };
        match self {
            Self::Pooled(count) => {
                let advice =
                    if has_groups { String::new() } else { format!("; if they belong to different series, give {by}") };
                format!("{count} samples repeat a `{name}`, and are pooled with the others of that time{advice}")
            }
            Self::NotPooled(count) => {
                format!(
                    "{count} samples repeat a `{name}`, but are taken one after another; give {time} to pool them{or_divide}"
                )
            }
            Self::Sorted => format!(
                "the samples are taken in order of `{name}`, and put back in their own; give {} to keep that",
                interface.setting("time", "none")
            ),
            Self::NotSorted(reversals) => {
                let often = if reversals == 1 { "once".into() } else { format!("{reversals} times") };
                format!(
                    "`{name}` runs back {often}, but the samples are taken in their own order; give {time} to sort them{or_divide}"
                )
            }
            Self::OnlyOrderIsUsed => format!(
                "`{name}` is unevenly spaced, and no regular clock with ticks left out, so the model takes only its order; trend2 and trend3 follow any spacing"
            ),
            Self::SpacingIsUsed => format!(
                "`{name}` is unevenly spaced, and the fit follows it, as with {time}; to take the samples as evenly spaced, give {}",
                interface.setting("time", "none")
            ),
            Self::SpacingIsIgnored => {
                format!(
                    "`{name}` is unevenly spaced, but the samples are taken as evenly spaced; give {time} to follow it"
                )
            }
        }
    }
}

impl EarlyStop {
    fn name(self) -> &'static str {
        match self {
            Self::PaperRule => "the paper's rule",
            Self::DefaultCount => "the default count of iterations",
        }
    }
}

/// A code for a missing value, with all its digits.
fn format_code(code: f64) -> String {
    if code.abs() < 1e15 { code.to_string() } else { format!("{code:e}") }
}

/// What a symptom means, with the option that treats it.
fn symptom_message(symptom: Symptom, interface: Interface) -> String {
    match symptom {
        Symptom::Sentinel(value) => {
            let value = format_code(value);
            let missing = interface.setting("missing", &value);
            format!(
                "the value {value} lies far from all others, but is taken as data; if it marks a gap, give {missing}"
            )
        }
        Symptom::Spikes => format!(
            "single samples stand far out, and pull the fit with them; if they are errors, give {}",
            interface.switch("outliers")
        ),
        Symptom::Correlation => format!(
            "neighbouring errors are correlated, so the fit follows their wander; if that is noise and not signal, give {}",
            interface.setting("noise", "correlated")
        ),
        Symptom::CountingNoise => format!(
            "the noise grows with the level, as that of counts does; if these are counts, give {}",
            interface.setting("noise", "poisson")
        ),
        Symptom::UnequalNoise(min, max) => format!(
            "the series share one λ, but their σ runs from {} to {}; give {} for one each",
            format_significant(min),
            format_significant(max),
            interface.switch("separately")
        ),
    }
}
