//! The random part of a step, made one step ahead.

use std::sync::{Mutex, PoisonError};

use crate::parallel;
use crate::signals::Signals;

pub(super) struct Draw {
    pub input: Signals,
    pub target: Signals,
    pub loss_weights: Option<Signals>,
    pub start: Option<Signals>,
}

/// All that a draw depends on: the stage, the step, and the count of atoms.
pub(super) type Occasion = [usize; 3];

#[derive(Default)]
pub(super) struct Lookahead(Mutex<Option<(Occasion, Draw)>>);

impl Lookahead {
    /// Gives `work` this step's draw. Meanwhile the next step's is made, by a thread that would wait for the solves.
    pub fn with_draw<R: Send>(
        &self,
        occasion @ [stage, step, atoms]: Occasion,
        draw: impl Fn(Occasion) -> Draw + Sync,
        work: impl FnOnce(Draw) -> R + Send,
    ) -> R {
        let (kept, next) = (|| self.0.lock().unwrap_or_else(PoisonError::into_inner), [stage, step + 1, atoms]);
        let ready = kept().take().filter(|(made_for, _)| *made_for == occasion);
        let own = ready.map_or_else(|| draw(occasion), |(_, ready)| ready);
        let (result, ahead) = parallel::join(|| work(own), || draw(next));
        *kept() = Some((next, ahead));
        result
    }
}
