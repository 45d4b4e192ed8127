//! Training that leaves a checkpoint as it goes, and takes one up.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Instant;

use super::{Gravity, Voice};
use crate::error::{Result, ensure_non_negative};
use crate::io::{at_fault, ensure_writable, unsuitable};
use crate::learn::{Checkpoint, Training};

pub struct Checkpoints {
    /// Without one, nothing is saved.
    path: Option<PathBuf>,
    seconds_between: f64,
}

impl Checkpoints {
    pub fn new(path: Option<PathBuf>, seconds_between: f64, voice: Voice<'_>) -> Result<Self> {
        ensure_non_negative(&voice.option("checkpoint-every"), seconds_between)?;
        path.as_deref().map_or(Ok(()), ensure_writable)?;
        // The file is replaced and then removed, so it must be no other file of the user's.
        if let Some(taken) = path.as_ref().filter(|path| path.exists() && Checkpoint::load(path).is_err()) {
            let message = "is there already, and is damaged, too new, or another kind of file than a checkpoint; move or remove it";
            return Err(unsuitable(taken, message));
        }
        Ok(Self { path, seconds_between })
    }

    pub fn take_up<'a>(&self, mut training: Training<'a>, resume: bool, voice: Voice<'_>) -> Result<Training<'a>> {
        let Some(path) = &self.path else { return Ok(training) };
        match (resume, path.exists()) {
            (true, true) => {
                training = at_fault(path, training.restore(Checkpoint::load(path)?))?;
                let (step, steps) = (training.steps_taken(), training.total_steps());
                (voice.say)(Gravity::Summary, format!("resuming at step {step} of {steps}"));
            }
            (true, false) => voice.note(format!("there is no {}, so training starts afresh", path.display())),
            (false, true) => voice.warn(format!(
                "{} is from an earlier run, and will be replaced; {} would go on from it",
                path.display(),
                voice.option("resume")
            )),
            (false, false) => {}
        }
        Ok(training)
    }

    /// As [`Training::run`]. It also saves when `observe` breaks.
    pub fn run(
        &self,
        training: &mut Training<'_>,
        mut observe: impl FnMut(&Training<'_>) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        let (mut saved_at, mut interval, mut saved) = (Instant::now(), self.seconds_between, Ok(()));
        training.run(|training| {
            let flow = observe(training);
            if flow.is_break() || saved_at.elapsed().as_secs_f64() >= interval {
                let started = Instant::now();
                saved = self.path.as_ref().map_or(Ok(()), |path| training.checkpoint().save(path));
                // Large checkpoints are spaced out, so that they take a small share of the time.
                (saved_at, interval) =
                    (Instant::now(), self.seconds_between.max(20.0 * started.elapsed().as_secs_f64()));
            }
            flow
        })?;
        saved.or_else(|error| if training.is_finished() { Ok(()) } else { Err(error) })
    }

    /// Once the model is safe. A checkpoint that stays behind does no harm.
    pub fn discard(self) {
        let _ = self.path.map(std::fs::remove_file);
    }
}
