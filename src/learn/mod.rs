//! Learning a dictionary: one loop, which a recipe's stages steer.

mod constraint;
mod learner;
mod model;
mod optimiser;
mod prune;
mod recipe;
mod setup;
mod statistics;
mod training;

pub use constraint::Constraint;
pub use learner::Learner;
pub(crate) use learner::{Ingredient, Settings};
pub use model::{Model, Scores};
pub use recipe::Recipe;
pub(crate) use statistics::closest_pairs;
pub use training::{Checkpoint, Training};
