//! A grid of runs, each with a file of its own, so that any process may do any of them at any time.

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
use crate::io::{Tidy, at_fault, ensure_folder, read_bytes, write_bytes};
use crate::learn::{Constraint, Learner, Recipe};
use crate::operator::OperatorKind;
use crate::plot::{Chart, Curve, Mark};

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
        Ok(Self { runs: plan_runs(plan)?, folder: folder.into() })
    }

    /// Reads and checks a plan file.
    ///
    /// # Errors
    /// [`ErrorKind::Unreadable`](crate::ErrorKind::Unreadable), or
    /// [`ErrorKind::Unsuitable`](crate::ErrorKind::Unsuitable) where [`Self::new`] fails.
    pub fn load(plan: impl AsRef<Path>, folder: impl Into<PathBuf>) -> Result<Self> {
        at_fault(plan.as_ref(), Self::new(&String::from_utf8_lossy(&read_bytes(plan.as_ref())?), folder))
    }

    /// The runs' names. A run is known by its place in this list.
    pub fn names(&self) -> Vec<String> {
        self.runs.iter().map(Run::name).collect()
    }

    /// The runs that have no result yet.
    pub fn pending(&self) -> Vec<usize> {
        (0..self.runs.len()).filter(|&index| self.stored(&self.runs[index]).is_none()).collect()
    }

    fn path(&self, run: &Run) -> PathBuf {
        self.folder.join("runs").join(run.name() + ".json")
    }

    /// A file that is damaged, or was made with other settings, counts as no result.
    fn stored(&self, run: &Run) -> Option<Outcome> {
        parse(&std::fs::read(self.path(run)).ok()?, run)
    }

    fn run_at(&self, index: usize) -> Result<&Run> {
        self.runs
            .get(index)
            .ok_or_else(|| Error::Invalid(format!("there is no run {index}; give one below {}", self.runs.len())))
    }

    /// Does one run, and returns its result as text for [`Self::store`]. It touches no file, so it
    /// can be called on another machine. `progress` hears the share that is done, and may interrupt.
    ///
    /// # Errors
    /// [`Error::Invalid`] if there is no such run; [`ErrorKind::Interrupted`](crate::ErrorKind::Interrupted) if
    /// `progress` breaks.
    pub fn execute(&self, index: usize, progress: impl Fn(f64) -> ControlFlow<()> + Sync) -> Result<String> {
        let run = self.run_at(index)?;
        let task = Task::synthetic(run.signals.expect("a plan's runs are synthetic"), run.settings.seed)?;
        Ok(serde_json::to_string(&run.execute(&task, &progress)?).expect("plain data always serialises"))
    }

    /// Makes the folder.
    ///
    /// # Errors
    /// [`ErrorKind::Unwritable`](crate::ErrorKind::Unwritable) if it cannot take results, or has other files of
    /// their names.
    pub fn prepare(&self) -> Result<()> {
        ResultsFolder::Sweep.ensure_replaces_only_its_own(&self.folder)?;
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
            parse(result.as_bytes(), run).is_some(),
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
        let (outcomes, mut outputs, mut table) =
            (stored.into_iter().flatten().collect::<Vec<_>>(), Outputs::default(), Tidy::new(&Outcome::COLUMNS));
        outcomes.iter().for_each(|outcome| table.push(outcome.to_row("sweep")));
        let groups = summary::over_seeds(&outcomes);
        let readable = summary::readable(&groups);
        // The summary marks the folder as a sweep's, so it is written first.
        outputs.table("summary", &table);
        outputs.timings(&outcomes, &[]);
        outputs.table("summary_over_seeds", &summary::tidy_means(&groups));
        outputs.file("table.md", readable.to_markdown());
        outputs.file("table.tex", readable.to_latex());
        outputs.charts(
            "figure",
            summary::grouped(&outcomes, |outcome| outcome.run.signals.map(|signals| signals.kind))
                .iter()
                .map(|family| chart(family)),
        )?;
        ResultsFolder::Sweep.write(&mut outputs, &self.folder)?;
        Ok(readable.to_markdown())
    }
}

fn parse(result: &[u8], run: &Run) -> Option<Outcome> {
    serde_json::from_slice(result).ok().filter(|outcome: &Outcome| outcome.run.is_same_as(run))
}

fn chart(family: &[&Outcome]) -> Chart {
    let title = family[0].run.signals.map_or(String::new(), |signals| signals.signals());
    let mut chart = Chart::new(title, "σ", "loss ÷ tuned TV's").log_x().log_y();
    for method in summary::grouped(family.iter().copied(), |outcome| outcome.run.label.clone()) {
        let mut groups = summary::over_seeds(method.iter().copied());
        groups.sort_by(|a, b| a[0].sigma.total_cmp(&b[0].sigma));
        let (points, spreads) = groups
            .iter()
            .map(|group| (group[0].sigma, summary::spread(group, Outcome::ratio)))
            .map(|(sigma, (mean, spread))| ([sigma, mean], spread))
            .unzip();
        chart.curves.push(Curve { label: method[0].run.label.clone(), points, spreads, mark: Mark::Measured });
    }
    chart
}

const MOST_RUNS: usize = 100_000;
const LONGEST: usize = 2048;
const WIDEST_IMAGE: usize = 64;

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

struct PlanText<'a>(&'a str);

impl PlanText<'_> {
    fn blame<T>(&self, key: &str, result: Result<T>) -> Result<T> {
        result.or_else(|error| {
            let offset = DeTable::parse(self.0).ok().and_then(|table| Some(table.get_ref().get(key)?.span().start));
            self.blame_place(offset.unwrap_or(0), Err(error))
        })
    }

    fn blame_place<T>(&self, offset: usize, result: Result<T>) -> Result<T> {
        let line = self.0.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1;
        result.map_err(|error| Error::Invalid(format!("line {line}: {error}")))
    }

    /// One choice for each value, or the learner's default alone if the key is absent.
    fn axis<T: Copy + PartialEq>(&self, key: &str, axis: Option<&Vec<T>>) -> Result<Vec<Option<T>>> {
        let Some(values) = axis else { return Ok(vec![None]) };
        let check = || {
            ensure!(!values.is_empty(), "`{key}` is empty, which leaves no runs; list at least one value");
            ensure!(values.len() <= MOST_RUNS, "`{key}` has over {MOST_RUNS} values; split the plan");
            ensure!(
                (1..values.len()).all(|at| !values[..at].contains(&values[at])),
                "`{key}` repeats a value; list each once"
            );
            Ok(values.iter().copied().map(Some).collect())
        };
        self.blame(key, check())
    }

    fn set<T: Copy>(
        &self,
        learner: Learner,
        key: &str,
        value: Option<T>,
        set: fn(Learner, T) -> Learner,
    ) -> Result<Learner> {
        let Some(value) = value else { return Ok(learner) };
        let learner = set(learner, value);
        self.blame(key, learner.settings.validate()).map(|()| learner)
    }
}

/// Every run of the plan, with the seed varying fastest.
pub(super) fn plan_runs(text: &str) -> Result<Vec<Run>> {
    let text = PlanText(text.trim_start_matches('\u{feff}'));
    let plan: Plan = toml::from_str(text.0).or_else(|error| {
        let remedy =
            if error.message().contains("expected a sequence") { "; put the value in square brackets" } else { "" };
        text.blame_place(
            error.span().map_or(0, |span| span.start),
            Err(Error::Invalid(format!("{}{remedy}", error.message()))),
        )
    })?;
    let mut base = Learner::new();
    base = text.set(base, "atoms", plan.atoms, Learner::atoms)?;
    base = text.set(base, "steps", plan.steps, Learner::steps)?;
    base = text.set(base, "iterations", plan.iterations, Learner::iterations)?;
    base = text.set(base, "batch", plan.batch, Learner::batch)?;
    base = text.set(base, "step_size", plan.step_size, Learner::step_size)?;
    base = text.set(base, "decay", plan.decay, Learner::decay)?;
    let length = plan.length.unwrap_or(64);
    let (kinds, sigmas) = (text.axis("signals", Some(&plan.signals))?, text.axis("sigma", Some(&plan.sigma))?);
    let (recipes, modes) = (text.axis("recipe", plan.recipe.as_ref())?, text.axis("mode", plan.mode.as_ref())?);
    let (constraints, seeds) =
        (text.axis("constraint", plan.constraint.as_ref())?, text.axis("seed", plan.seed.as_ref())?);
    let count = [kinds.len(), sigmas.len(), recipes.len(), modes.len(), constraints.len(), seeds.len()]
        .into_iter()
        .fold(1, usize::saturating_mul);
    ensure!(count <= MOST_RUNS, "the grid has {count} runs, over the limit of {MOST_RUNS}; split the plan");

    let mut runs = Vec::new();
    for (kind, sigma) in
        kinds.iter().flatten().flat_map(|&kind| sigmas.iter().flatten().map(move |&sigma| (kind, sigma)))
    {
        let check_length = || {
            let most = if kind == SignalKind::Shapes { WIDEST_IMAGE } else { LONGEST };
            ensure!(length <= most, "a length of {length} is over the limit of {most}; use a shorter one");
            Generator::new(kind, length).map(drop)
        };
        text.blame("length", check_length())?;
        text.blame("sigma", ensure_positive("sigma", sigma))?;
        let operator = match kind {
            SignalKind::Graph => OperatorKind::Graph,
            SignalKind::Shapes => OperatorKind::Convolution,
            _ => OperatorKind::Dense,
        };
        if operator == OperatorKind::Graph
            && plan.constraint.as_ref().is_some_and(|listed| listed != &[Constraint::None])
        {
            return text.blame(
                "constraint",
                Err(Error::Invalid("a graph takes no constraint; give graph signals a plan of their own".into())),
            );
        }
        for (recipe, &mode) in
            recipes.iter().flat_map(|recipe| modes.iter().map(move |mode| (recipe.unwrap_or_default(), mode)))
        {
            for (&constraint, seed) in
                constraints.iter().flat_map(|constraint| seeds.iter().map(move |seed| (constraint, seed.unwrap_or(0))))
            {
                let learner =
                    base.clone().operator(operator).recipe(recipe).mode(mode).constraint(constraint).seed(seed);
                let label = format!("{recipe}, {}", mode.unwrap_or(Mode::Reverse))
                    + &constraint.map_or(String::new(), |constraint| format!(", {constraint}"));
                runs.push(Run::new(label, Some(Synthetic::new(kind, length, sigma)), learner).without_curve());
            }
        }
    }
    Ok(runs)
}
