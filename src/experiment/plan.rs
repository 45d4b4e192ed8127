//! A sweep's plan: a TOML file of lists, whose product is the grid of runs.

use serde::Deserialize;
use toml::de::DeTable;

use super::run::Run;
use super::task::Synthetic;
use crate::data::{Generator, SignalKind};
use crate::error::{Error, Result, ensure, ensure_positive};
use crate::gradient::Mode;
use crate::learn::{Constraint, Learner, Recipe};
use crate::operator::OperatorKind;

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
pub(super) fn runs(text: &str) -> Result<Vec<Run>> {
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
