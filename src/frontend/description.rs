//! The description of one training run: its data, its files and its settings.
//!
//! `cosparse learn` fills one in from its flags, Python from its keyword arguments, and a plan from its keys. All three use the
//! same names, which are also the columns of the tables of results.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::learning::{read_training_data, training_data, with_init, with_measurement};
use super::{Examples, KernelFile, NoiseOptions};
use crate::data::{SignalKind, TrainingData};
use crate::error::{Error, Result, ensure};
use crate::io::{ReadOptions, read_matrix, with_file_context};
use crate::learn::{Learner, Settings};
use crate::named::parse_yes_or_no;
use crate::operator::OperatorKind;
use crate::pipeline::{Regulariser, Reporter, Strength};
use crate::signals::Matrix;

/// The names of the settings of generated signals.
#[rustfmt::skip]
pub(crate) const GENERATOR_KEYS: &[&str] = &[
    "signals", "length", "jumps", "graph_seed", "count", "rotated", "scale", "shift", "noisy_only",
];
/// The names of the settings that concern the user's signals alone.
#[rustfmt::skip]
pub(crate) const FILE_KEYS: &[&str] = &[
    "clean", "noisy", "colour", "noise", "gain", "offset", "correlation", "column", "sheet", "columns", "rows", "image",
    "time", "by", "weights", "missing", "dates", "header", "index", "delimiter", "decimal", "encoding", "skip_lines",
    "skip_footer", "skip_blank_lines",
];
/// The names of all other settings.
#[rustfmt::skip]
const TRAINING_KEYS: &[&str] = &[
    "sigma", "recipe", "mode", "constraint", "operator", "engine", "penalty", "epsilon", "step_size", "decay",
    "iterations", "batch", "steps", "atoms", "filters", "taps", "boundary", "window", "precision", "rounds", "ridge",
    "tolerance", "truncate", "momentum", "warm_start", "sigma_range", "mask_fraction", "kernel", "normalise", "matrix",
    "init", "without", "unit", "seed",
];

/// Signals that are generated for a run, and not read from files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Generated {
    pub signals: Option<SignalKind>,
    pub length: Option<usize>,
    pub jumps: Option<usize>,
    /// The seed of a random graph, if it is not that of the run.
    pub graph_seed: Option<u64>,
    /// The size of a fixed training set, as a file would give. Without one, every batch is drawn anew. The settings below
    /// change a fixed set in ways that should not keep the learner from the prior.
    pub count: Option<usize>,
    /// Whether the signals are multiplied by a random orthogonal matrix.
    pub rotated: bool,
    pub scale: Option<f64>,
    pub shift: Option<f64>,
    /// Whether the learner is denied the clean signals.
    pub noisy_only: bool,
}

/// One training run. The comments on the flags are their text in `--help`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
pub struct Description {
    /// The clean training signals: a file, or a folder of files
    #[cfg_attr(feature = "cli", arg(long, value_name = "PATH", required_unless_present = "noisy"))]
    pub(crate) clean: Option<PathBuf>,
    /// The noisy training signals: paired with --clean, or alone
    #[cfg_attr(feature = "cli", arg(long, value_name = "PATH"))]
    pub(crate) noisy: Option<PathBuf>,
    /// The standard deviation of the noise, in the data's units [default: measured from pairs, or estimated from noisy signals]
    #[cfg_attr(feature = "cli", arg(long, value_name = "S"))]
    pub(crate) sigma: Option<f64>,
    /// Start from this model, built-in model or matrix, whose atoms are all kept. The columns of a matrix are filters
    /// wherever a convolution is learned
    #[cfg_attr(feature = "cli", arg(long, value_name = "FILE"))]
    pub(crate) init: Option<PathBuf>,
    /// The number of filters of a convolution [default: 4; on images 32 for each plane, or 48 with a concave penalty]
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", conflicts_with = "atoms"))]
    pub(crate) filters: Option<usize>,
    /// Learn filters that span the red, green and blue planes of colour images
    #[cfg_attr(feature = "cli", arg(long, alias = "color"))]
    pub(crate) colour: bool,
    /// Learn for `restore --kernel` with this blur kernel. --boundary then applies to the blur too
    #[cfg_attr(feature = "cli", arg(long, value_name = "FILE", conflicts_with_all = ["noisy", "matrix"]))]
    pub(crate) kernel: Option<PathBuf>,
    /// Divide the kernel by its sum
    #[cfg_attr(feature = "cli", arg(long, alias = "normalize", requires = "kernel", conflicts_with_all = ["noisy", "matrix"]))]
    pub(crate) normalise: bool,
    /// Learn for `restore --matrix` with this sensing matrix
    #[cfg_attr(feature = "cli", arg(long, value_name = "FILE", conflicts_with = "noisy"))]
    pub(crate) matrix: Option<PathBuf>,
    #[cfg_attr(feature = "cli", arg(skip))]
    #[serde(flatten)]
    pub(crate) generated: Generated,
    #[cfg_attr(feature = "cli", command(flatten))]
    #[serde(flatten)]
    pub(crate) settings: Settings,
    #[cfg_attr(feature = "cli", command(flatten))]
    #[serde(flatten)]
    pub(crate) noise: NoiseOptions,
    #[cfg_attr(feature = "cli", command(flatten))]
    #[serde(flatten)]
    pub(crate) reading: ReadOptions,
}

/// The numbers that a run takes beside its signals. Python gives them directly, and the command line and plans by their files.
pub struct Operands {
    pub init: Option<Regulariser>,
    pub kernel: Option<Matrix>,
    pub matrix: Option<Matrix>,
}

impl Description {
    /// The name of every setting.
    pub(crate) fn keys() -> impl Iterator<Item = &'static str> {
        [GENERATOR_KEYS, FILE_KEYS, TRAINING_KEYS].into_iter().flatten().copied()
    }

    /// The key that a user means, who may have typed it as a flag.
    pub(crate) fn known_key(name: &str) -> Option<&'static str> {
        let name = name.to_lowercase().replace('-', "_").replace("color", "colour").replace("normalize", "normalise");
        Self::keys().find(|key| *key == name)
    }

    /// Makes a description of settings by their names. A value of null leaves its setting at the default.
    pub fn from_settings<'a>(settings: impl IntoIterator<Item = (&'a str, Value)>) -> Result<Self> {
        let mut values = Map::new();
        for (key, value) in settings {
            values.insert(key.into(), Self::checked_value(key, value)?);
        }
        Ok(Self::from_checked(values))
    }

    /// Makes a description of values that have passed [`Self::checked_value`].
    pub(crate) fn from_checked(mut values: Map<String, Value>) -> Self {
        values.retain(|_, value| !value.is_null());
        serde_json::from_value(values.into()).expect("each value has been checked")
    }

    /// Returns a setting's value in its one standard form, or null for the word `default`.
    pub(crate) fn checked_value(key: &str, value: Value) -> Result<Value> {
        if value.is_null() || value == "default" {
            return Ok(Value::Null);
        }
        let parse = |value: Value| serde_json::from_value::<Self>(Map::from_iter([(key.into(), value)]).into());
        let parsed = parse(value.clone())
            .or_else(|error| other_spellings(&value).into_iter().find_map(|other| parse(other).ok()).ok_or(error));
        match parsed {
            Ok(description) => Ok(description.values()?.remove(key).unwrap_or_default()),
            Err(error) => {
                let cause = error.to_string().replace("u64", "usize").replace("usize", "a whole number from 0 on");
                Err(Error::Invalid(format!(
                    "{key} is {value}, which does not suit it: {}",
                    cause.replace("f64", "a number")
                )))
            }
        }
    }

    /// The value of each setting. It fails on a path that is not UTF-8.
    fn values(&self) -> Result<Map<String, Value>> {
        match serde_json::to_value(self) {
            Ok(Value::Object(values)) => Ok(values),
            _ => Err(Error::Invalid("a file's name is not UTF-8, so it cannot stand in a table; rename it".into())),
        }
    }

    /// The settings that are not at their defaults, in the order of [`Self::keys`].
    pub(crate) fn given(&self) -> Vec<(&'static str, Value)> {
        static DEFAULTS: std::sync::LazyLock<Map<String, Value>> =
            std::sync::LazyLock::new(|| Description::default().values().unwrap_or_default());
        let mut values = self.with_files(|path| path.to_string_lossy().as_ref().into()).values().unwrap_or_default();
        let entry =
            |key: &'static str| Some((key, values.remove(key).filter(|value| DEFAULTS.get(key) != Some(value))?));
        Self::keys().filter_map(entry).collect()
    }

    /// The files and folders that the run reads.
    pub(crate) fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.clean, &self.noisy, &self.init, &self.kernel, &self.matrix].into_iter().flatten()
    }

    /// The same run with each of its [files](Self::files) replaced.
    pub(crate) fn with_files(&self, replace: impl Fn(&Path) -> PathBuf) -> Self {
        let [clean, noisy, init, kernel, matrix] = [&self.clean, &self.noisy, &self.init, &self.kernel, &self.matrix]
            .map(|path| path.as_deref().map(&replace));
        Self { clean, noisy, init, kernel, matrix, ..self.clone() }
    }

    /// The description of the run's signals alone.
    pub(crate) fn signals(&self) -> Self {
        let Self { clean, noisy, sigma, colour, generated, noise, reading, .. } = self.clone();
        Self { clean, noisy, sigma, colour, generated, noise, reading, ..Self::default() }
    }

    /// The file that an error about the signals names.
    pub(crate) fn source(&self) -> Option<&Path> {
        self.clean.as_deref().or(self.noisy.as_deref())
    }

    /// Whether the run learns to restore, and not to denoise.
    pub(crate) fn has_measurement(&self) -> bool {
        self.kernel.is_some() || self.matrix.is_some() || self.settings.mask_fraction.is_some()
    }

    /// The learner's settings. It fails if a count of filters conflicts with the others.
    pub(crate) fn learner_settings(&self) -> Result<Settings> {
        let mut settings = self.settings.clone();
        if let Some(filters) = self.filters {
            let operator = *settings.operator.get_or_insert(OperatorKind::Convolution);
            ensure!(
                operator == OperatorKind::Convolution && settings.atoms.replace(filters).is_none(),
                "filters goes with the operator convolution, in place of atoms; give one of the two"
            );
        }
        // Generated signals have a structure that suits them, whatever their length.
        if let Some(kind) = self.generated.signals.filter(|_| self.init.is_none()) {
            settings.operator.get_or_insert(match kind {
                SignalKind::Graph => OperatorKind::Graph,
                _ if kind == SignalKind::Shapes || settings.taps.is_some() => OperatorKind::Convolution,
                _ => OperatorKind::Dense,
            });
        }
        Ok(settings)
    }

    fn known_noise(&self) -> Strength {
        self.noise.added_to(Strength::new().sigma(self.sigma))
    }

    /// The training data of examples that have been read already.
    pub fn data_from(&self, clean_and_noisy: [Option<Examples>; 2], reporter: Reporter<'_>) -> Result<TrainingData> {
        training_data(clean_and_noisy, self.noise.noise, self.known_noise(), reporter)
    }

    /// The training data in the run's files.
    pub(crate) fn read_data(&self, reporter: Reporter<'_>) -> Result<TrainingData> {
        let reading = ReadOptions { takes_gaps: !self.reading.image, colour: self.colour, ..self.reading.clone() };
        let paths = [self.clean.as_deref(), self.noisy.as_deref()];
        read_training_data(paths, self.noise.noise, self.known_noise(), &reading, reporter)
    }

    /// The learner for these data, with the operands that the caller has in place of files.
    pub fn learner_with(&self, operands: Operands, data: &TrainingData, reporter: Reporter<'_>) -> Result<Learner> {
        let in_file = |path: Option<&PathBuf>, learner: Result<Learner>| match path {
            Some(path) => with_file_context(path, learner),
            None => learner,
        };
        let learner = Learner { settings: self.learner_settings()?, ..Learner::new() };
        let learner = in_file(self.init.as_ref(), with_init(learner, operands.init, data, reporter.interface))?;
        let learner = with_measurement(learner, [operands.kernel, operands.matrix], data, reporter);
        in_file(self.kernel.as_ref().or(self.matrix.as_ref()), learner)
    }

    /// The learner for these data, with the operands in the run's files.
    pub(crate) fn read_learner(&self, data: &TrainingData, reporter: Reporter<'_>) -> Result<Learner> {
        let (reading, note) = (&self.reading, &reporter.file_notes());
        let is_image = data.smallest_shape().is_image();
        let read_kernel = |path| KernelFile::read(path, self.normalise, reading, note)?.into_taps(is_image);
        let operands = Operands {
            init: self.init.as_deref().map(|path| Regulariser::read(path, reading, note)).transpose()?,
            kernel: self.kernel.as_deref().map(read_kernel).transpose()?,
            matrix: self.matrix.as_deref().map(|path| read_matrix(path, reading, note)).transpose()?,
        };
        self.learner_with(operands, data, reporter)
    }
}

/// What else a person may have meant by a value: a name in other letters, a switch by `yes` or `no`, a count by `1e4`, a column
/// by its number, or a list by its one member.
fn other_spellings(value: &Value) -> Vec<Value> {
    let as_text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
    match value {
        Value::String(text) => {
            let switch = parse_yes_or_no(text).ok().map(Value::from);
            [text.to_lowercase().replace('_', "-").into(), vec![text.clone()].into()]
                .into_iter()
                .chain(switch)
                .collect()
        }
        Value::Number(number) => {
            let count = number.as_f64().filter(|real| real.fract() == 0.0 && (0.0..1e15).contains(real));
            let count = count.map(|real| Value::from(real as u64));
            count.into_iter().chain([as_text(value).into(), vec![as_text(value)].into()]).collect()
        }
        Value::Array(members) => vec![members.iter().map(as_text).collect()],
        _ => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(feature = "cli")]
    fn every_flag_is_a_key() {
        use clap::Args;
        let command = Description::augment_args(clap::Command::new("learn"));
        for flag in command.get_arguments().filter_map(clap::Arg::get_long) {
            assert!(Description::keys().any(|key| key == flag.replace('-', "_")), "{flag}");
        }
    }

    #[test]
    fn every_key_is_a_field() {
        for key in Description::keys() {
            assert!(
                Description::checked_value(key, serde_json::json!({"no": "setting takes a table"})).is_err(),
                "{key}"
            );
        }
    }
}
