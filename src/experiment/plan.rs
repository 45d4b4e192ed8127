//! Plans: TOML files that describe a grid of runs and its figure.
//!
//! A plan's keys are those of a [`Description`]. A list makes a run for each of its values, and several lists make a run for each
//! combination. Each `[[variant]]` table repeats that grid with some keys of its own.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::{Map, Value};
use toml::Spanned;
use toml::de::{DeTable, DeValue, ValueDeserializer};

use super::plan_figure::FigurePlan;
use super::run::Run;
use super::task::{DEFAULT_LENGTH, Synthetic};
use crate::error::{Error, Result, ensure};
use crate::frontend::{Description, FILE_KEYS, GENERATOR_KEYS, setting_text};
use crate::gradient::Mode;
use crate::io::is_stream;

/// The maximum number of runs in a plan. It is a heuristic, which refuses a mistyped plan before it exhausts time or memory.
const MAX_RUNS: usize = 100_000;
/// The settings whose one value is a list. Only a list of lists varies them.
const LIST_VALUED: [&str; 3] = ["sigma_range", "time", "missing"];

#[derive(Clone, Debug)]
pub(super) struct Plan {
    /// The runs, variant after variant, with the seed varying fastest.
    pub runs: Vec<Run>,
    pub has_variants: bool,
    pub figure: FigurePlan,
}

/// A key of a plan with its checked values.
#[derive(Clone)]
struct Setting {
    key: &'static str,
    values: Vec<Value>,
    line: usize,
}

struct Variant {
    label: Option<String>,
    settings: Vec<Setting>,
    line: usize,
}

fn at_line(line: usize, message: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("line {line}: {message}"))
}

impl Plan {
    pub fn parse(text: &str) -> Result<Self> {
        let parser = Parser(text.trim_start_matches('\u{feff}'));
        let document = DeTable::parse(parser.0).map_err(|error| parser.syntax_error(&error))?.into_inner();
        let (mut common, mut variants, mut figure) = (DeTable::new(), Vec::new(), FigurePlan::default());
        for (key, value) in document {
            let line = parser.line(key.span().start);
            match (key.get_ref().as_ref(), value.get_ref()) {
                ("variant", DeValue::Array(tables)) => variants = parser.variants(tables)?,
                ("variant", _) => return Err(at_line(line, "start each variant with [[variant]], in two brackets")),
                ("figure", _) => {
                    figure = FigurePlan::deserialize(ValueDeserializer::from(value))
                        .map_err(|error| parser.syntax_error(&error))?;
                    figure = figure.checked().map_err(|error| at_line(line, error))?;
                }
                _ => _ = common.insert(key, value),
            }
        }
        let common = parser.variant(&common, 1)?;
        let has_variants = !variants.is_empty();
        if !has_variants {
            variants.push(Variant { label: None, settings: Vec::new(), line: 1 });
        }
        let grids = Vec::from_iter(variants.iter().map(|variant| variant.grid(&common)));
        let count = grids.iter().map(|grid| run_count(grid)).fold(0, usize::saturating_add);
        ensure!(count <= MAX_RUNS, "the grid has {count} runs, over the limit of {MAX_RUNS}; split the plan");

        let mut runs = Vec::new();
        let mut lines_by_name = HashMap::new();
        for (variant, grid) in variants.iter().zip(&grids) {
            let label = variant
                .label
                .clone()
                .or_else(|| has_variants.then(|| variant.default_label()))
                .or(common.label.clone());
            for index in 0..run_count(grid) {
                let description = checked_description(&combination(grid, index))?;
                if let Some(line) = lines_by_name.insert(description.name(), variant.line) {
                    let place = if line == variant.line {
                        "twice".into()
                    } else {
                        format!("as the variant at line {line} does")
                    };
                    let message = format!("the plan makes the run {} {place}; list each run once", description.name());
                    return Err(at_line(variant.line, message));
                }
                let label = label.clone().unwrap_or_else(|| default_label(&description));
                runs.push(Run { label, description, keeps_snapshots: false });
            }
        }
        Ok(Self { runs, has_variants, figure })
    }

    /// The text of a plan of these runs, with each at all of the seeds. What they share comes first, and each is a variant.
    pub fn text_of(runs: &[Run], seeds: &[u64]) -> String {
        let line = |(key, value): &(&str, Value)| match value {
            Value::Array(members) if !LIST_VALUED.contains(key) && members.len() > 1 => format!("{key} = [{value}]\n"),
            _ => format!("{key} = {value}\n"),
        };
        let without_seed =
            |run: &Run| Vec::from_iter(run.description.given().into_iter().filter(|(key, _)| *key != "seed"));
        let given = Vec::from_iter(runs.iter().map(without_seed));
        let is_shared = |setting: &&(&str, Value)| given.iter().all(|settings| settings.contains(setting));
        let mut text: String = given[0].iter().filter(is_shared).map(line).collect();
        text += &format!("seed = {seeds:?}\n");
        for (run, settings) in runs.iter().zip(&given) {
            text += &format!("\n[[variant]]\n{}", line(&("label", run.label.as_str().into())));
            text.extend(settings.iter().filter(|setting| !is_shared(setting)).map(line));
        }
        text + "\n[figure]\nx = \"step\"\n"
    }
}

/// The text of a plan, which is kept while the plan is read so that an error can name its line.
struct Parser<'a>(&'a str);

impl Parser<'_> {
    fn line(&self, offset: usize) -> usize {
        self.0.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
    }

    fn syntax_error(&self, error: &toml::de::Error) -> Error {
        at_line(self.line(error.span().map_or(0, |span| span.start)), error.message())
    }

    fn variants(&self, tables: &[Spanned<DeValue<'_>>]) -> Result<Vec<Variant>> {
        let variant = |table: &Spanned<DeValue<'_>>| match (table.get_ref(), self.line(table.span().start)) {
            (DeValue::Table(table), line) => self.variant(table, line),
            (_, line) => Err(at_line(line, "a variant is a table of settings; start it with [[variant]]")),
        };
        tables.iter().map(variant).collect()
    }

    fn variant(&self, table: &DeTable<'_>, line: usize) -> Result<Variant> {
        let mut variant = Variant { label: None, settings: Vec::new(), line };
        for (name, value) in table {
            let line = self.line(name.span().start);
            let value = Value::deserialize(ValueDeserializer::from(value.clone()))
                .map_err(|error| self.syntax_error(&error))?;
            if name.get_ref() == "label" {
                if value.is_array() {
                    return Err(at_line(line, "`label` is a list; give each label a [[variant]] of its own"));
                }
                variant.label = Some(setting_text(&value));
                continue;
            }
            let (key, values) = checked_setting(name.get_ref(), value).map_err(|error| at_line(line, error))?;
            if variant.settings.iter().any(|setting| setting.key == key) {
                return Err(at_line(line, format!("`{key}` is given twice; keep one")));
            }
            variant.settings.push(Setting { key, values, line });
        }
        variant.settings.sort_by_key(|setting| setting.line);
        Ok(variant)
    }
}

/// Returns a key in its standard spelling, with the values that it takes in turn.
fn checked_setting(name: &str, value: Value) -> Result<(&'static str, Vec<Value>)> {
    let Some(key) = Description::known_key(name) else {
        let closest =
            Description::keys().chain(["label", "variant", "figure"]).min_by_key(|key| strsim::osa_distance(key, name));
        let remedy = match (name, closest) {
            ("x" | "y" | "series" | "panels" | "width", _) => "put it under [figure]".into(),
            (_, Some(key)) if strsim::osa_distance(key, name) <= name.len() / 3 => format!("did you mean `{key}`?"),
            _ => format!("give [[variant]], [figure], or one of: {}", Vec::from_iter(Description::keys()).join(", ")),
        };
        return Err(Error::Invalid(format!("unknown field `{name}`; {remedy}")));
    };
    ensure!(
        !value.as_str().is_some_and(|text| key == "seed" && text.contains("..")),
        "`seed` is a range; list its members, as in [0, 1, 2]"
    );
    let values = match value {
        Value::Array(values) if !LIST_VALUED.contains(&key) || values.iter().any(Value::is_array) => values,
        value => vec![value],
    };
    ensure!(!values.is_empty(), "`{key}` is empty, which leaves no runs; list at least one value");
    ensure!(values.len() <= MAX_RUNS, "`{key}` has over {MAX_RUNS} values; split the plan");
    // TOML has no null, so one here stands for a number that JSON cannot hold.
    ensure!(!values.contains(&Value::Null), "`{key}` is not finite; give a finite number");
    let values = values.into_iter().map(|value| Description::checked_value(key, value)).collect::<Result<Vec<_>>>()?;
    let distinct = std::collections::HashSet::<&Value>::from_iter(&values);
    ensure!(distinct.len() == values.len(), "`{key}` repeats a value; list each once");
    Ok((key, values))
}

impl Variant {
    /// The variant's settings with the common ones that it does not replace, in the order of the keys.
    fn grid<'a>(&'a self, common: &'a Self) -> Vec<&'a Setting> {
        let find = |key: &str| self.settings.iter().chain(&common.settings).find(|setting| setting.key == key);
        Description::keys().filter_map(find).collect()
    }

    fn default_label(&self) -> String {
        let single = self.settings.iter().filter(|setting| setting.values.len() == 1);
        let parts =
            Vec::from_iter(single.map(|setting| format!("{} = {}", setting.key, setting_text(&setting.values[0]))));
        if parts.is_empty() { "default".into() } else { parts.join(", ") }
    }
}

fn default_label(description: &Description) -> String {
    let settings = &description.settings;
    let constraint = settings.constraint.map_or(String::new(), |constraint| format!(", {constraint}"));
    format!("{}, {}{constraint}", settings.recipe, settings.mode.unwrap_or(Mode::Reverse))
}

fn run_count(grid: &[&Setting]) -> usize {
    grid.iter().map(|setting| setting.values.len()).fold(1, usize::saturating_mul)
}

/// Each setting with its value in the run of this index. The last setting varies fastest.
fn combination<'a>(grid: &[&'a Setting], mut index: usize) -> Vec<(&'a Setting, &'a Value)> {
    let mut chosen = Vec::new();
    for &setting in grid.iter().rev() {
        chosen.push((setting, &setting.values[index % setting.values.len()]));
        index /= setting.values.len();
    }
    chosen
}

/// The description with these values. An error names the last line without which it would not arise.
fn checked_description(chosen: &[(&Setting, &Value)]) -> Result<Description> {
    let without = |left_out: &str| {
        let kept = chosen.iter().filter(|(setting, _)| setting.key != left_out);
        let values: Map<String, Value> = kept.map(|&(setting, value)| (setting.key.into(), value.clone())).collect();
        complete(Description::from_checked(values)).map_err(|error| error.to_string())
    };
    without("").map_err(|message| {
        let causes = |setting: &&Setting| without(setting.key).err().as_ref() != Some(&message);
        let fixes = |setting: &&Setting| without(setting.key).is_ok();
        let settings = || chosen.iter().map(|&(setting, _)| setting);
        // Leaving out the signals or their noise changes any error, so those keys are suspected last.
        let suspects = [Vec::from_iter(settings().filter(fixes)), Vec::from_iter(settings().filter(causes))];
        match suspects.iter().find_map(|suspects| suspects.iter().map(|setting| setting.line).max()) {
            Some(line) => at_line(line, message),
            None => Error::Invalid(message),
        }
    })
}

/// Checks all that can be checked without the data, and fills in the length of generated signals.
fn complete(mut description: Description) -> Result<Description> {
    let first_among =
        |keys: &[&str]| description.given().into_iter().map(|(key, _)| key).find(|key| keys.contains(key));
    let (generator_key, file_key) = (first_among(GENERATOR_KEYS), first_among(FILE_KEYS));
    if Synthetic::of(&description)?.is_some() {
        let key = file_key.unwrap_or_default();
        ensure!(key.is_empty(), "`{key}` is for your own files, and `signals` generates others; give one of the two");
        description.generated.length.get_or_insert(DEFAULT_LENGTH);
    } else {
        ensure!(
            description.source().is_some(),
            "there are no signals; give `signals`, or your own `clean` or `noisy` file"
        );
        let key = generator_key.unwrap_or_default();
        ensure!(key.is_empty(), "`{key}` is for generated signals; leave it out, and cut your own by `window`");
        ensure!(
            description.noisy.is_some() || description.sigma.is_some(),
            "give `clean` with `noisy` or with `sigma`"
        );
    }
    ensure!(
        !(description.reading.rows && description.reading.columns),
        "`rows` and `columns` conflict; give one of the two"
    );
    ensure!(
        description.kernel.is_some() || !description.normalise,
        "`normalise` is for a `kernel`; give one, or leave it out"
    );
    ensure!(
        !description.files().any(|file| is_stream(file)),
        "every run reads its files anew; name files, and not `-`"
    );
    description.learner_settings()?.validate()?;
    Ok(description)
}
