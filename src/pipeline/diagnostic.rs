//! What a job has to tell its user, as typed diagnostics.

use std::cell::RefCell;
use std::path::PathBuf;

use super::Strength;
use super::regulariser::BuiltIn;
use crate::gradient::Kink;
use crate::noise::Symptom;
use crate::solve::{Margins, Report, Status};

/// Where the user is, which decides how an option is spelled.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Interface {
    CommandLine,
    Python,
}

/// How much a diagnostic matters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Severity {
    /// What was done, in a line.
    Summary,
    /// Something to know.
    Note,
    /// A reason to doubt the result.
    Warning,
}

/// Takes diagnostics as they arise, so that a job on many files or pages can show them as it goes.
#[derive(Clone, Copy)]
pub struct Reporter<'a> {
    pub interface: Interface,
    pub sink: &'a dyn Fn(Diagnostic),
}

impl Reporter<'_> {
    /// The reporter for work whose diagnostics have been given already, or have no reader.
    pub(crate) const SILENT: Reporter<'static> = Reporter { interface: Interface::CommandLine, sink: &drop };

    /// Runs some work, and returns its diagnostics with its result, so that another thread can report them.
    pub fn collect<T>(interface: Interface, work: impl FnOnce(Reporter<'_>) -> T) -> (T, Vec<Diagnostic>) {
        let diagnostics = RefCell::new(Vec::new());
        let result = work(Reporter { interface, sink: &|diagnostic| diagnostics.borrow_mut().push(diagnostic) });
        (result, diagnostics.into_inner())
    }

    pub fn report(self, diagnostic: Diagnostic) {
        (self.sink)(diagnostic);
    }

    pub fn report_all(self, diagnostics: impl IntoIterator<Item = Diagnostic>) {
        diagnostics.into_iter().for_each(self.sink);
    }

    /// Runs some work whose diagnostics are about a part, such as a page or a column. An empty label adds nothing.
    pub(crate) fn within<T>(self, label: &str, work: impl FnOnce(Reporter<'_>) -> T) -> T {
        work(Reporter { sink: &|diagnostic| self.report(diagnostic.within(label)), ..self })
    }

    /// The callback by which a reader of files gives its notes.
    pub(crate) fn file_notes(self) -> impl Fn(String) {
        move |text| self.report(Diagnostic::File(Severity::Note, text))
    }
}

/// One thing to tell the user. [`Self::message`] has the words of each.
#[derive(Clone, Debug)]
pub enum Diagnostic {
    /// Another diagnostic, about the part with this label.
    Within(String, Box<Diagnostic>),
    /// What a reader or a writer says of a file, or a command of its files, in words of its own.
    File(Severity, String),
    /// What training or a gradient mode says of its settings or its course, in words of its own.
    Setting(String),

    // Solves.
    Solved(Box<SolveSummary>),
    Unconverged {
        count: usize,
        total: usize,
        worst: Report,
        remedy: Remedy,
    },
    FarFromSolved,
    GapIsRounding,
    DenoisedInWindows {
        window: usize,
        length: usize,
    },
    Unused(UnusedOption),

    // The noise and λ.
    Found(Box<Findings>),
    SlowSearch,
    LambdaGoesWithSigma,
    NoNoiseFound {
        in_some: bool,
    },
    NoNoiseFoundAroundGaps,
    ExpectedErrorAboveSigma,
    /// A symptom of all the series, or of the one that is named and of so many others.
    Symptom(Symptom, Option<(String, usize)>),
    UnequalNoiseInPlanes {
        sigmas: [f64; 3],
        is_sigma_given: bool,
    },
    RepeatsCountOnce {
        repeats: usize,
    },

    // Gaps and outliers.
    Gaps {
        count: usize,
        are_filled: bool,
    },
    /// This many values are a usual code for a missing one, and are taken as gaps.
    MissingCode {
        code: f64,
        count: usize,
    },
    BlankImage,
    BlankSeries {
        name: String,
        others: usize,
    },
    FillRunsAway {
        name: String,
    },
    HotPixelsKept,
    RoundingIsCoarse,
    /// Spikes of one sign kept their height in all the series, or in the one that is named and in so many others.
    PeaksKept(Option<(String, usize)>),
    HotPixelsReplaced {
        count: usize,
    },
    /// `listed` are the first few, and `unit` is "row" or "sample".
    OutliersLeftOut {
        count: usize,
        unit: &'static str,
        listed: Vec<String>,
    },
    LongRunOfOutliers {
        length: usize,
    },

    // The measurement.
    MaskHides {
        fraction: f64,
    },
    MaskHidesNothing,
    MaskHasManyLevels,
    MaskMayBeInverted,
    BoundaryIsMirrored,
    KernelSumsToZero,
    KernelIsNotNormalised {
        sum: f64,
    },
    KernelPeaksInCorner,
    KernelActsAlongRisingTime,
    SpectrumIsNotReal {
        fraction: f64,
    },
    MeanIsNotMeasured,
    ValuesOutsideRange {
        values: [f64; 2],
    },
    ModelIsForRestoring {
        flag: &'static str,
    },
    ModelIsForAnotherMeasurement {
        flag: &'static str,
    },

    // Tables.
    /// A problem with the time column `name`. `group_column` is a column that may divide the rows into series.
    Time {
        name: String,
        group_column: Option<String>,
        has_groups: bool,
        problem: TimeProblem,
    },
    UnusedGroupColumn {
        name: String,
    },
    PairedTimesDiffer,

    // Gradients.
    /// `residual` is that of the linear systems that were solved iteratively.
    GradientSolved {
        subject: String,
        report: Report,
        residual: Option<f64>,
        products: u64,
    },
    Certified {
        margins: Margins,
        count: usize,
        total: usize,
    },
    /// An approximation to the exact derivative was asked for.
    NotCertified,
    Kink {
        kink: Kink,
        signals: Vec<usize>,
        total: usize,
    },
    /// The exact gradient was asked for, but `D` is too large to finish a solve directly.
    TooLargeToCertify {
        length: usize,
        atoms: usize,
    },
    /// The exact gradient was asked for, but the weight function has several layers.
    PenaltyNotCertifiable,
    /// The exact gradient was asked for, but rounding kept these signals from being finished directly.
    NotFinished {
        signals: Vec<usize>,
        total: usize,
    },
    BlownUp {
        amplification: f64,
        signals: Vec<usize>,
        total: usize,
    },
    /// The warning of a framework's layer. It has no figures, so that Python shows it once and not at every step.
    UnstableLayer {
        is_step_too_large: bool,
    },
    /// A layer in implicit mode has met [`Kink::DependentAtoms`]. This too has no figures.
    LayerAtKink,
    /// A default stop ended the iterations that were differentiated.
    InexactGradient(EarlyStop),
    FiniteDifferencesInF32,

    // Training and evaluation.
    SigmaFromData {
        found: f64,
        given: f64,
        is_from_pairs: bool,
    },
    ImpossibleLoss,
    TrainingRidge(f64),
    TrainingProducts(u64),
    Resuming {
        step: usize,
        steps: usize,
    },
    NoCheckpoint(PathBuf),
    CheckpointWillBeReplaced(PathBuf),
    StoppedBeforeConcave,
    ScoresAreUnconverged {
        gap: f64,
        is_denoising: bool,
    },
    RestorationModelScoredAsDenoiser,
    BaselineIsUnconverged {
        prior: &'static str,
        status: Status,
    },
}

/// What was found of the noise, and what was chosen for it.
#[derive(Clone, Debug)]
pub struct Findings {
    pub(super) used: Vec<Strength>,
    /// Whether the noise was sought, and not taken to be white.
    pub(super) has_noise: bool,
    pub(super) has_spikes: bool,
    pub(super) differ_in_noise: bool,
    pub(super) is_composite: bool,
    pub(super) chosen: Vec<BuiltIn>,
    /// Whether the job has an option for unequal noise, as learning does not.
    pub(super) names_treatment: bool,
    /// Whether spikes, or the way that a series was logged, were allowed for, as they are only under automatic noise.
    pub(super) needs_automatic_noise: bool,
    pub(super) is_denoising: bool,
}

/// The strengths of a run, how each was found, and how far its solves got.
#[derive(Clone, Debug)]
pub struct SolveSummary {
    pub(super) given: Strength,
    pub(super) used: Vec<Strength>,
    pub(super) lambda: Selection,
    pub(super) threshold: Selection,
    pub(super) stabilisation: Option<VarianceStabilisation>,
    pub(super) report: Report,
    pub(super) rounds: Option<usize>,
}

/// How a λ or a threshold was found, if it was not given.
#[derive(Clone, Copy, Debug)]
pub(super) enum Selection {
    BySure,
    ForWeights,
    ForRestoration,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum VarianceStabilisation {
    Anscombe,
    Weights,
}

/// An option that was given, and had no effect.
#[derive(Clone, Copy, Debug)]
pub enum UnusedOption {
    Iterations,
    Rounds,
    CorrelatedNoise,
    Separately,
    SigmaBesideLambda,
    SigmaOfDictionary,
}

/// What to do about a solve that did not converge.
#[derive(Clone, Debug)]
pub enum Remedy {
    ExtremesDominate,
    RemoveExtremesOrLoosen,
    MoreIterationsOrLoosen,
    RaiseEpsilon,
    UseF64,
    RemoveOffsetOrExtremes,
    AddRidge,
    LowerStep,
    ShortenSignals,
    TakeExactGradient,
    /// There is none, and the score of this method may be off.
    DistrustScore(String),
}

#[derive(Clone, Copy, Debug)]
pub enum TimeProblem {
    /// This many samples repeat a time, and are pooled.
    Pooled(usize),
    /// This many samples repeat a time, and are taken one after another.
    NotPooled(usize),
    Sorted,
    /// The times run back this many times, and are not sorted.
    NotSorted(usize),
    OnlyOrderIsUsed,
    SpacingIsIgnored,
    SpacingIsUsed,
}

#[derive(Clone, Copy, Debug)]
pub enum EarlyStop {
    PaperRule,
    DefaultCount,
}

impl Diagnostic {
    /// This diagnostic, as one about the part with this label.
    pub(crate) fn within(self, label: &str) -> Self {
        if label.is_empty() { self } else { Self::Within(label.into(), Box::new(self)) }
    }

    /// The diagnostic without its labels.
    pub(crate) fn unlabelled(&self) -> &Self {
        if let Self::Within(_, inner) = self { inner.unlabelled() } else { self }
    }

    pub fn severity(&self) -> Severity {
        match self.unlabelled() {
            Self::File(severity, _) => *severity,
            Self::Solved(_)
            | Self::Found(_)
            | Self::MaskHides { .. }
            | Self::GradientSolved { .. }
            | Self::Certified { .. }
            | Self::NotCertified
            | Self::TrainingProducts(_)
            | Self::Resuming { .. } => Severity::Summary,
            Self::GapIsRounding
            | Self::DenoisedInWindows { .. }
            | Self::SlowSearch
            | Self::LambdaGoesWithSigma
            | Self::RepeatsCountOnce { .. }
            | Self::MissingCode { .. }
            | Self::HotPixelsKept
            | Self::PeaksKept(_)
            | Self::Time { problem: TimeProblem::SpacingIsUsed, .. }
            | Self::Gaps { .. }
            | Self::HotPixelsReplaced { .. }
            | Self::OutliersLeftOut { .. }
            | Self::BoundaryIsMirrored
            | Self::ModelIsForAnotherMeasurement { .. }
            | Self::Time { problem: TimeProblem::Sorted, .. }
            | Self::Time { problem: TimeProblem::Pooled(_), has_groups: true, .. }
            | Self::TrainingRidge(_)
            | Self::NoCheckpoint(_) => Severity::Note,
            _ => Severity::Warning,
        }
    }

    /// The worst report, if this is a warning that solves did not converge.
    pub fn unconverged_report(&self) -> Option<Report> {
        if let Self::Unconverged { worst, .. } = self.unlabelled() { Some(*worst) } else { None }
    }
}
