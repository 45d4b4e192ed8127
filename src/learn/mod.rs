//! Learning a dictionary: one loop, which a recipe's stages steer.

mod constraint;
mod learner;
mod model;
mod optimiser;
mod prune;
mod recipe;
mod regulariser;
mod setup;
mod statistics;
mod training;
mod untangle;

pub use constraint::Constraint;
pub use learner::Learner;
pub(crate) use learner::{Ingredient, Settings};
pub(crate) use model::tuned_tv;
pub use model::{Model, Scores};
pub use recipe::Recipe;
pub use regulariser::{Regulariser, Strength};
pub use training::{Checkpoint, Training};
