//! Reading and writing models and checkpoints.
//!
//! Both are JSON objects with a `format` name and a `version` beside their contents, and their numbers read back
//! exactly. Every version up to the newest is read. The files under `tests/formats` hold an example of each.

use std::path::Path;
use std::sync::LazyLock;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::file::{read_bytes, with_file_context};
use super::output::write_bytes;
use crate::error::{Error, Result, ensure, ensure_positive};
use crate::gradient::Mode;
use crate::learn::{Checkpoint, Model, Settings, TRAINING_RIDGE};
use crate::operator::Dictionary;

const NEWEST_VERSION: u64 = 3;
const MODEL_FORMAT: &str = "cosparse-model";
const CHECKPOINT_FORMAT: &str = "cosparse-checkpoint";

#[derive(Serialize)]
struct WithHeader<'a, T> {
    format: &'a str,
    version: u64,
    #[serde(flatten)]
    contents: &'a T,
}

#[derive(Deserialize)]
struct Header {
    format: String,
    version: u64,
}

/// Returns the oldest format version that describes a file correctly, so that as many releases as possible open it.
fn oldest_version(settings: &Settings, dictionary: &Dictionary, is_checkpoint: bool) -> u64 {
    // A reader of version 2 does not know piggyback mode, and would resume with another gradient than these settings ask for.
    let Settings { ridge, tolerance, truncate, momentum, warm_start, .. } = *settings;
    let has_other_gradient = ridge.is_some_and(|ridge| ridge != TRAINING_RIDGE)
        || tolerance.is_some()
        || truncate.is_some()
        || momentum.is_some()
        || warm_start.is_some();
    // It would also prune the atoms of a dictionary that was given as the start.
    let resuming_needs_version_3 = has_other_gradient || settings.init_checksum.is_some();
    if settings.mode == Some(Mode::Piggyback) || (is_checkpoint && resuming_needs_version_3) {
        return 3;
    }
    // A reader of version 1 does not know relaxed mode or colour. It would mistake a concave penalty for ℓ1, and a
    // model that was trained for restoration for a denoiser.
    let model_needs_version_2 = settings.mode == Some(Mode::Relaxed)
        || settings.is_concave()
        || settings.measurement.is_some()
        || dictionary.is_for_colour();
    // A reader of version 1 would resume with another recipe for a frame, on another engine, or at one noise level.
    let resuming_needs_version_2 =
        settings.asks_for_frame() || settings.engine.is_some() || settings.sigma_range.is_some();
    if model_needs_version_2 || (is_checkpoint && resuming_needs_version_2) { 2 } else { 1 }
}

fn encode<T: Serialize>(format: &str, version: u64, contents: &T) -> String {
    serde_json::to_string(&WithHeader { format, version, contents }).expect("plain data always serialises") + "\n"
}

/// Parses a file of the `expected` format. The header is checked first, so that a newer file is not called damaged.
fn decode<T: DeserializeOwned>(expected: &str, text: &[u8]) -> Result<T> {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    let unreadable = |error: serde_json::Error| {
        let cause = if error.is_eof() { "is cut off" } else { "is damaged, or another kind of file" };
        Error::Invalid(format!("{cause} ({error}); give a whole {expected} file, as `cosparse learn` writes"))
    };
    let Header { format, version } = serde_json::from_slice(text).map_err(unreadable)?;
    ensure!(format == expected, "is a {format} file; give a {expected} file");
    ensure!(
        version <= NEWEST_VERSION,
        "has format version {version}, newer than the {NEWEST_VERSION} that this cosparse reads; upgrade cosparse"
    );
    serde_json::from_slice(text).map_err(unreadable)
}

fn shipped(json: &str) -> Model {
    Model::from_json(json).expect("the shipped models are tested")
}

impl Model {
    /// Returns the best grey model that ships with the crate, for values from 0 to 255. Its penalty is concave.
    pub fn for_grey_images() -> Self {
        static MODEL: LazyLock<Model> = LazyLock::new(|| shipped(include_str!("../../models/grey.json")));
        MODEL.clone()
    }

    /// Returns the model for [colour images](crate::Shape::colour) that ships with the crate, for values from 0 to 255.
    pub fn for_colour_images() -> Self {
        static MODEL: LazyLock<Model> = LazyLock::new(|| shipped(include_str!("../../models/colour.json")));
        MODEL.clone()
    }

    /// Returns the model for colour photographs whose noise a camera has demosaiced and compressed.
    pub fn for_cameras() -> Self {
        static MODEL: LazyLock<Model> = LazyLock::new(|| shipped(include_str!("../../models/camera.json")));
        MODEL.clone()
    }

    /// Returns the model for grey images that optics have blurred, such as those of a fluorescence microscope.
    pub fn for_microscopes() -> Self {
        static MODEL: LazyLock<Model> = LazyLock::new(|| shipped(include_str!("../../models/microscope.json")));
        MODEL.clone()
    }

    /// Returns the convex model for grey images that ships with the crate, for values from 0 to 255. The command line calls it
    /// `images`. The default there is [`Self::for_grey_images`].
    pub fn for_images() -> Self {
        static MODEL: LazyLock<Model> = LazyLock::new(|| shipped(include_str!("../../models/image.json")));
        MODEL.clone()
    }

    /// Loads a model file, or returns the built-in model of that name if there is no such file.
    pub(crate) fn named(path: &Path) -> Result<Self> {
        path.to_str().filter(|_| !path.is_file()).and_then(Self::built_in).map_or_else(|| Self::load(path), Ok)
    }

    pub(crate) fn built_in(name: &str) -> Option<Self> {
        match name {
            "images" => Some(Self::for_images()),
            "grey" | "gray" => Some(Self::for_grey_images()),
            "colour" | "color" => Some(Self::for_colour_images()),
            "camera" => Some(Self::for_cameras()),
            "microscope" => Some(Self::for_microscopes()),
            _ => None,
        }
    }

    /// Returns the contents of a model file.
    pub fn to_json(&self) -> String {
        // A reader of version 2 needs a σ and scores, and does not know a sparse matrix.
        let version = if self.is_learned() { oldest_version(&self.settings, &self.dictionary, false) } else { 3 };
        encode(MODEL_FORMAT, version, self)
    }

    /// Reads the contents of a model file of this or any earlier version.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the text is damaged, is no model, or is from a newer version.
    pub fn from_json(text: impl AsRef<[u8]>) -> Result<Self> {
        let model: Self = decode(MODEL_FORMAT, text.as_ref())?;
        ensure_positive("its sigma", model.sigma())?;
        ensure!(
            model.steps == 0 || (model.has_sigma() && model.is_learned()),
            "was learned, but lacks its sigma or its losses; give a whole {MODEL_FORMAT} file"
        );
        ensure!(
            !model.settings.is_concave() || model.dictionary.penalty().is_some(),
            "was learned with a concave penalty, but lacks it; give a whole {MODEL_FORMAT} file"
        );
        Ok(model)
    }

    /// Writes a model file, atomically.
    ///
    /// # Errors
    /// [`ErrorKind::Unwritable`](crate::ErrorKind::Unwritable), and any earlier file stays as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        write_bytes(path.as_ref(), self.to_json())
    }

    /// Reads a model file.
    ///
    /// # Errors
    /// [`ErrorKind::Unreadable`](crate::ErrorKind::Unreadable), or
    /// [`ErrorKind::Unsuitable`](crate::ErrorKind::Unsuitable) if it is damaged or from a newer version.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        with_file_context(path.as_ref(), Self::from_json(read_bytes(path.as_ref())?))
    }
}

impl Checkpoint {
    /// Writes a checkpoint file, atomically.
    ///
    /// # Errors
    /// [`ErrorKind::Unwritable`](crate::ErrorKind::Unwritable), and any earlier file stays as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let version = oldest_version(&self.settings, self.dictionary(), true);
        write_bytes(path.as_ref(), encode(CHECKPOINT_FORMAT, version, self))
    }

    /// Reads a checkpoint file.
    ///
    /// # Errors
    /// [`ErrorKind::Unreadable`](crate::ErrorKind::Unreadable), or
    /// [`ErrorKind::Unsuitable`](crate::ErrorKind::Unsuitable) if it is damaged or from a newer version.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        with_file_context(path.as_ref(), decode(CHECKPOINT_FORMAT, &read_bytes(path.as_ref())?))
    }
}
