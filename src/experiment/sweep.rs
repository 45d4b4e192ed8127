//! Sweeps: a grid of runs, each with a result file of its own, so that any process may execute any run at any time.
//!
//! The grid comes from a plan, which is a TOML file of lists. It has a run for each combination of their values.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::de::DeTable;

use super::outputs::{Outputs, ResultsFolder};
use super::run::{Outcome, Run};
use super::summary;
use super::task::{Synthetic, Task};
use crate::data::{Generator, SignalKind};
use crate::error::{Error, Result, ensure, ensure_positive};
use crate::gradient::Mode;
use crate::io::{ensure_folder, read_bytes, with_file_context, write_bytes};
use crate::learn::{Constraint, Learner, Recipe};
use crate::operator::OperatorKind;
use crate::plot::{Chart, Curve, Mark};

/// The maximum number of runs in a plan. All the limits on a plan are heuristics, which refuse a mistyped plan
/// before it exhausts time or memory.
const MAX_RUNS: usize = 100_000;
/// The maximum length of a series. The size of a dense dictionary grows with its square.
const MAX_LENGTH: usize = 2048;
/// The maximum side of an image of shapes.
const MAX_IMAGE_SIDE: usize = 64;
/// The length of the signals if a plan gives none, as in the paper.
const DEFAULT_LENGTH: usize = 64;

/// The runs of a plan, and the folder that holds their results.
#[derive(Clone, Debug)]
pub struct Sweep {
    runs: Vec<Run>,
    folder: PathBuf,
}

impl Sweep {
    /// Checks the text of a plan, before any run starts.
    ///
    /// # Errors
    /// [`Error::Invalid`] for a key or value that no run could take.
    pub fn new(plan: &str, folder: impl Into<PathBuf>) -> Result<Self> {
        Ok(Self { runs: PlanText::new(plan).runs()?, folder: folder.into() })
    }

    /// Reads and checks a plan file.
    ///
    /// # Errors
    /// [`ErrorKind::Unreadable`](crate::ErrorKind::Unreadable), or
    /// [`ErrorKind::Unsuitable`](crate::ErrorKind::Unsuitable) where [`Self::new`] fails.
    pub fn load(plan: impl AsRef<Path>, folder: impl Into<PathBuf>) -> Result<Self> {
        with_file_context(plan.as_ref(), Self::new(&String::from_utf8_lossy(&read_bytes(plan.as_ref())?), folder))
    }

    /// The runs' names. A run is known by its index in this list.
    pub fn names(&self) -> Vec<String> {
        self.runs.iter().map(Run::name).collect()
    }

    /// The indices of the runs that have no result yet.
    pub fn pending(&self) -> Vec<usize> {
        (0..self.runs.len()).filter(|&index| self.stored(&self.runs[index]).is_none()).collect()
    }

    fn path(&self, run: &Run) -> PathBuf {
        self.folder.join("runs").join(run.name() + ".json")
    }

    /// The stored outcome of a run. A file that is damaged, or was made with other settings, counts as no result.
    fn stored(&self, run: &Run) -> Option<Outcome> {
        parse_outcome(&std::fs::read(self.path(run)).ok()?, run)
    }

    fn run_at(&self, index: usize) -> Result<&Run> {
        self.runs
            .get(index)
            .ok_or_else(|| Error::Invalid(format!("there is no run {index}; give one below {}", self.runs.len())))
    }

    /// Executes one run, and returns its result as text for [`Self::store`]. It touches no file, so it
    /// can be called on another machine. `progress` is called with the fraction that is done, and may
    /// interrupt the run.
    ///
    /// # Errors
    /// [`Error::Invalid`] if there is no such run; [`ErrorKind::Interrupted`](crate::ErrorKind::Interrupted) if
    /// `progress` breaks.
    pub fn execute(&self, index: usize, progress: impl Fn(f64) -> ControlFlow<()> + Sync) -> Result<String> {
        let run = self.run_at(index)?;
        let task = Task::synthetic(run.signals.expect("a plan's runs are synthetic"), run.settings.seed)?;
        Ok(serde_json::to_string(&run.execute(&task, &progress)?).expect("plain data always serialises"))
    }

    /// Creates the folder for the results.
    ///
    /// # Errors
    /// [`ErrorKind::Unwritable`](crate::ErrorKind::Unwritable) if the folder cannot be written, or holds other
    /// files with the names of the results.
    pub fn prepare(&self) -> Result<()> {
        ResultsFolder::Sweep.ensure_no_foreign_files(&self.folder)?;
        ensure_folder(&self.folder.join("runs"))
    }

    /// Writes the result of a run, atomically.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the text is not that run's result;
    /// [`ErrorKind::Unwritable`](crate::ErrorKind::Unwritable).
    pub fn store(&self, index: usize, result: &str) -> Result<()> {
        let run = self.run_at(index)?;
        ensure!(
            parse_outcome(result.as_bytes(), run).is_some(),
            "this is not the result of the run {}; store each under its own index",
            run.name()
        );
        ensure_folder(&self.folder.join("runs"))?;
        write_bytes(&self.path(run), result)
    }

    /// Writes `summary.csv`, the tables of means and the figure, and returns the Markdown table.
    ///
    /// # Errors
    /// If runs are missing, the error names them, and nothing is written. Otherwise
    /// [`ErrorKind::Unwritable`](crate::ErrorKind::Unwritable).
    pub fn merge(&self) -> Result<String> {
        let stored: Vec<Option<Outcome>> = self.runs.iter().map(|run| self.stored(run)).collect();
        let missing: Vec<String> =
            self.runs.iter().zip(&stored).filter(|(_, stored)| stored.is_none()).map(|(run, _)| run.name()).collect();
        ensure!(
            missing.is_empty(),
            "{} of {} runs are missing; run the sweep again to do them:\n  {}",
            missing.len(),
            stored.len(),
            missing.join("\n  ")
        );
        self.prepare()?;
        let outcomes = Vec::from_iter(stored.into_iter().flatten());
        let mut table = Outcome::table();
        for outcome in &outcomes {
            table.push(outcome.to_row("sweep"));
        }
        let groups = summary::group_seeds(&outcomes);
        let readable_table = summary::readable_table(&groups);
        let mut outputs = Outputs::default();
        // The summary marks the folder as a sweep's, so it is written first.
        outputs.table("summary", &table);
        outputs.timings(&outcomes, &[]);
        outputs.table("summary_over_seeds", &summary::means_table(&groups));
        outputs.file("table.md", readable_table.to_markdown());
        outputs.file("table.tex", readable_table.to_latex());
        let by_kind = summary::group_by(&outcomes, |outcome| outcome.run.signals.map(|signals| signals.kind));
        outputs.charts("figure", by_kind.iter().map(|outcomes| loss_against_sigma(outcomes)))?;
        ResultsFolder::Sweep.write(&mut outputs, &self.folder)?;
        Ok(readable_table.to_markdown())
    }
}

fn parse_outcome(result: &[u8], run: &Run) -> Option<Outcome> {
    serde_json::from_slice(result).ok().filter(|outcome: &Outcome| outcome.run.is_same_as(run))
}

/// A chart for one kind of signals, with a curve for each method and error bars over the seeds.
fn loss_against_sigma(outcomes: &[&Outcome]) -> Chart {
    let mut chart = Chart::new(outcomes[0].run.signals_name(), "σ", "loss ÷ tuned TV's").log_log();
    for method in summary::group_by(outcomes.iter().copied(), |outcome| outcome.run.label.clone()) {
        let mut groups = summary::group_seeds(method.iter().copied());
        groups.sort_by(|a, b| a[0].sigma.total_cmp(&b[0].sigma));
        let point = |group: &Vec<&Outcome>| {
            let mean = summary::mean_of(group, Outcome::loss_over_tv);
            ([group[0].sigma, mean], summary::deviation_of(group, Outcome::loss_over_tv))
        };
        let (points, spreads) = groups.iter().map(point).unzip();
        let (label, mark) = (method[0].run.label.clone(), Mark::LineWithMarkers);
        chart.curves.push(Curve { label, mark, points, spreads, details: Vec::new() });
    }
    chart
}

/// The keys of a plan. Each list is an axis of the grid, and each single value applies to every run.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Plan {
    signals: Vec<SignalKind>,
    sigma: Vec<f64>,
    recipe: Option<Vec<Recipe>>,
    mode: Option<Vec<Mode>>,
    constraint: Option<Vec<Constraint>>,
    seed: Option<Vec<u64>>,
    length: Option<usize>,
    atoms: Option<usize>,
    steps: Option<usize>,
    iterations: Option<usize>,
    batch: Option<usize>,
    step_size: Option<f64>,
    decay: Option<f64>,
}

/// The text of a plan, which is kept while the plan is checked so that an error can name its line.
struct PlanText<'a>(&'a str);

impl<'a> PlanText<'a> {
    fn new(text: &'a str) -> Self {
        Self(text.trim_start_matches('\u{feff}'))
    }

    fn error_at(&self, offset: usize, message: impl std::fmt::Display) -> Error {
        let line = self.0.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1;
        Error::Invalid(format!("line {line}: {message}"))
    }

    /// Adds the line of the key to an error.
    fn at_key<T>(&self, key: &str, result: Result<T>) -> Result<T> {
        result.map_err(|error| {
            let offset = DeTable::parse(self.0).ok().and_then(|table| Some(table.get_ref().get(key)?.span().start));
            self.error_at(offset.unwrap_or(0), error)
        })
    }

    fn parse(&self) -> Result<Plan> {
        toml::from_str(self.0).map_err(|error| {
            let cause = error.message();
            let remedy = if cause.contains("expected a sequence") { "; put the value in square brackets" } else { "" };
            self.error_at(error.span().map_or(0, |span| span.start), format!("{cause}{remedy}"))
        })
    }

    /// The checked values of an axis. If the key is absent, the only value is `None`, for the learner's default.
    fn axis<T: Copy + PartialEq>(&self, key: &str, values: Option<&Vec<T>>) -> Result<Vec<Option<T>>> {
        let Some(values) = values else { return Ok(vec![None]) };
        let check = || {
            ensure!(!values.is_empty(), "`{key}` is empty, which leaves no runs; list at least one value");
            ensure!(values.len() <= MAX_RUNS, "`{key}` has over {MAX_RUNS} values; split the plan");
            let are_distinct = (1..values.len()).all(|index| !values[..index].contains(&values[index]));
            ensure!(are_distinct, "`{key}` repeats a value; list each once");
            Ok(values.iter().copied().map(Some).collect())
        };
        self.at_key(key, check())
    }

    /// Applies a setting, if the plan has it. Validating after each setting tells which key is at fault.
    fn set<T>(
        &self,
        learner: Learner,
        key: &str,
        value: Option<T>,
        setter: fn(Learner, T) -> Learner,
    ) -> Result<Learner> {
        let Some(value) = value else { return Ok(learner) };
        let learner = setter(learner, value);
        self.at_key(key, learner.settings.validate())?;
        Ok(learner)
    }

    /// Every run of the plan, with the seed varying fastest.
    fn runs(&self) -> Result<Vec<Run>> {
        let plan = self.parse()?;
        let mut base = Learner::new();
        base = self.set(base, "atoms", plan.atoms, Learner::atoms)?;
        base = self.set(base, "steps", plan.steps, Learner::steps)?;
        base = self.set(base, "iterations", plan.iterations, Learner::iterations)?;
        base = self.set(base, "batch", plan.batch, Learner::batch)?;
        base = self.set(base, "step_size", plan.step_size, Learner::step_size)?;
        base = self.set(base, "decay", plan.decay, Learner::decay)?;
        let kinds = self.axis("signals", Some(&plan.signals))?;
        let sigmas = self.axis("sigma", Some(&plan.sigma))?;
        let recipes = self.axis("recipe", plan.recipe.as_ref())?;
        let modes = self.axis("mode", plan.mode.as_ref())?;
        let constraints = self.axis("constraint", plan.constraint.as_ref())?;
        let seeds = self.axis("seed", plan.seed.as_ref())?;
        let sizes = [kinds.len(), sigmas.len(), recipes.len(), modes.len(), constraints.len(), seeds.len()];
        let count = sizes.into_iter().fold(1, usize::saturating_mul);
        ensure!(count <= MAX_RUNS, "the grid has {count} runs, over the limit of {MAX_RUNS}; split the plan");

        let length = plan.length.unwrap_or(DEFAULT_LENGTH);
        let mut runs = Vec::new();
        for (&kind, &sigma) in product(&plan.signals, &plan.sigma) {
            self.at_key("length", check_length(kind, length))?;
            self.at_key("sigma", ensure_positive("sigma", sigma))?;
            self.at_key("constraint", check_constraints(kind, &constraints))?;
            let operator = match kind {
                SignalKind::Graph => OperatorKind::Graph,
                SignalKind::Shapes => OperatorKind::Convolution,
                _ => OperatorKind::Dense,
            };
            for (recipe, &mode) in product(&recipes, &modes) {
                let recipe = recipe.unwrap_or_default();
                for (&constraint, seed) in product(&constraints, &seeds) {
                    let learner = base.clone().operator(operator).recipe(recipe).mode(mode).constraint(constraint);
                    let suffix = constraint.map_or(String::new(), |constraint| format!(", {constraint}"));
                    let label = format!("{recipe}, {}{suffix}", mode.unwrap_or(Mode::Reverse));
                    let signals = Synthetic::new(kind, length, sigma);
                    runs.push(Run::new(label, Some(signals), learner.seed(seed.unwrap_or(0))).without_curve());
                }
            }
        }
        Ok(runs)
    }
}

/// The Cartesian product of two lists, with the second varying faster.
fn product<'a, A, B>(first: &'a [A], second: &'a [B]) -> impl Iterator<Item = (&'a A, &'a B)> {
    first.iter().flat_map(move |a| second.iter().map(move |b| (a, b)))
}

fn check_length(kind: SignalKind, length: usize) -> Result<()> {
    let limit = if kind == SignalKind::Shapes { MAX_IMAGE_SIDE } else { MAX_LENGTH };
    ensure!(length <= limit, "a length of {length} is over the limit of {limit}; use a shorter one");
    Generator::new(kind, length).map(drop)
}

fn check_constraints(kind: SignalKind, constraints: &[Option<Constraint>]) -> Result<()> {
    ensure!(
        kind != SignalKind::Graph || matches!(constraints, [None | Some(Constraint::None)]),
        "a graph takes no constraint; give graph signals a plan of their own"
    );
    Ok(())
}
