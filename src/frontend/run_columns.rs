//! How a run appears among results: its name, and a column for each of its settings.
//!
//! Every table about training runs ends in these columns, so that rows of different runs stay apart when files are concatenated.

use serde_json::Value;

use super::Description;
use crate::data::{PIECES, SignalKind};
use crate::gradient::{DEFAULT_EPSILON, Mode};
use crate::io::{ResultTable, row};
use crate::learn::{HistoryPoint, Training};
use crate::penalty::PenaltyKind;
use crate::solve::Engine;

/// A longer name is cut, which leaves room for a hash, a seed and an extension within the usual limit of 255 bytes.
const MAX_NAME_BYTES: usize = 180;
/// The settings whose values say which setting they belong to, so that a name or a legend needs only the value.
pub(crate) const SELF_EXPLANATORY: [&str; 9] =
    ["signals", "recipe", "mode", "constraint", "operator", "engine", "penalty", "boundary", "precision"];
/// The settings with which every name starts or ends.
const IN_EVERY_NAME: [&str; 10] =
    ["signals", "rotated", "scale", "shift", "noisy_only", "length", "sigma", "recipe", "mode", "seed"];

/// The columns of a history, before those of the settings.
const HISTORY_COLUMNS: [&str; 7] =
    ["run", "step", "training_loss", "validation_loss", "gradient_norm", "products", "label"];

/// A setting's value as it stands in a cell or a legend.
pub(crate) fn setting_text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(members) => Vec::from_iter(members.iter().map(setting_text)).join(","),
        Value::Number(number) if number.is_f64() => number.as_f64().map_or_else(String::new, |real| {
            if real == 0.0 || (1e-5..1e15).contains(&real.abs()) { real.to_string() } else { format!("{real:e}") }
        }),
        other => other.to_string(),
    }
}

impl Description {
    /// The names of the settings' columns. `steps` and `atoms` are what a run took and kept, so those settings are renamed.
    pub(crate) fn columns() -> Vec<&'static str> {
        let column = |key| match key {
            "steps" => "given_steps",
            "atoms" => "given_atoms",
            _ => key,
        };
        Self::keys().map(column).collect()
    }

    /// The cells of [`Self::columns`]. A setting that has no value has an empty one.
    pub(crate) fn cells(&self) -> Vec<String> {
        let given = self.given();
        let cell = |key: &str| match key {
            "signals" => self.signals_name(),
            "recipe" => self.settings.recipe.to_string(),
            "seed" => self.settings.seed.to_string(),
            _ => given.iter().find(|(name, _)| *name == key).map_or_else(String::new, |(_, value)| setting_text(value)),
        };
        Self::keys().map(cell).collect()
    }

    /// The description for the tables, in which the main defaults are spelled out as this training has them.
    pub(crate) fn as_trained(&self, training: &Training<'_>) -> Self {
        let mut filled = self.clone();
        let (settings, used) = (&mut filled.settings, &training.checkpoint().settings);
        let mode = *settings.mode.get_or_insert(Mode::Reverse);
        settings.epsilon = settings.epsilon.or(mode.has_epsilon().then_some(DEFAULT_EPSILON));
        settings.engine.get_or_insert(Engine::Vectorised);
        settings.penalty = used.penalty.or(Some(PenaltyKind::L1));
        settings.ridge = used.ridge;
        settings.operator = Some(training.checkpoint().dictionary().kind());
        settings.constraint = Some(training.constraint());
        settings.step_size = Some(training.first_step_size());
        let generated = &mut filled.generated;
        generated.jumps = generated.jumps.or(generated.signals.is_some_and(SignalKind::has_jumps).then_some(PIECES));
        if generated.signals.is_some() {
            generated.length = Some(training.data().smallest_shape().size());
        } else {
            generated.length = Some(training.window().size());
            filled.sigma = Some(training.data().sigma());
        }
        filled
    }

    /// The kind of generated signals with any changes to them, or `own` for the user's.
    pub(crate) fn signals_name(&self) -> String {
        let generated = self.generated;
        let Some(kind) = generated.signals else { return self.source().map_or("", |_| "own").into() };
        let parts = [
            Some(kind.to_string()),
            generated.rotated.then(|| "rotated".into()),
            generated.scale.map(|factor| format!("times{factor:e}")),
            generated.shift.map(|offset| format!("plus{offset:e}")),
            generated.noisy_only.then(|| "noisy-only".into()),
        ];
        Vec::from_iter(parts.into_iter().flatten()).join("-")
    }

    /// A name that no run with other settings has, and that can be a file's.
    pub(crate) fn name(&self) -> String {
        format!("{}_seed{}", self.name_without_seed(), self.settings.seed)
    }

    pub(crate) fn name_without_seed(&self) -> String {
        let mut parts = vec![self.signals_name()];
        parts.extend(self.generated.length.map(|length| format!("p{length}")));
        parts.extend(self.sigma.map(|sigma| format!("sigma{}", setting_text(&sigma.into()))));
        parts.push(format!("{}_{}", self.settings.recipe, self.settings.mode.unwrap_or(Mode::Reverse)));
        // Text of the user's may not suit a file's name, and may differ from other text in its case alone.
        let mut has_users_text = false;
        let mut all_values = String::new();
        for (key, value) in self.given().into_iter().filter(|(key, _)| !IN_EVERY_NAME.contains(key)) {
            let (name, text) = (key.replace('_', "-"), setting_text(&value));
            all_values += &format!("{key}={value};");
            parts.push(match value {
                _ if SELF_EXPLANATORY.contains(&key) => text,
                Value::Bool(true) => name,
                Value::Bool(false) => format!("no-{name}"),
                Value::Number(_) => format!("{name}{text}"),
                _ if key == "without" => format!("no-{text}"),
                _ => {
                    has_users_text = true;
                    let file_name = text.rsplit(['/', '\\']).find(|part| !part.is_empty()).unwrap_or_default();
                    format!("{name}-{}", file_name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "-"))
                }
            });
        }
        let mut name = parts.join("_");
        if has_users_text || name.len() > MAX_NAME_BYTES {
            let hash = crc32fast::hash(format!("{name}{all_values}").as_bytes());
            name.truncate(MAX_NAME_BYTES);
            name += &format!("_{hash:08x}");
        }
        name
    }
}

/// A row for each point of the history of the run with this name and label, under [`HISTORY_COLUMNS`] and the settings' columns.
pub(crate) fn history_table(
    [name, label]: [&str; 2],
    setting_cells: &[String],
    history: &[HistoryPoint],
) -> ResultTable {
    let mut table = ResultTable::new(&[&HISTORY_COLUMNS[..], &Description::columns()].concat());
    let cell = |value: Option<f64>| value.map_or_else(String::new, |value| value.to_string());
    for &HistoryPoint { step, training_loss, validation_loss, gradient_norm, products } in history {
        let measures =
            row![name, step, cell(training_loss), cell(validation_loss), cell(gradient_norm), products, label];
        table.push([&measures[..], setting_cells].concat());
    }
    table
}
