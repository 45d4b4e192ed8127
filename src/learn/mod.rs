//! Learning: one loop, which a recipe's stages steer.

mod constraint;
mod descent;
mod dictionary;
mod discretisation;
mod model;
mod parts;
mod prune;
mod recipe;
mod restoring;
mod settings;
mod setup;
mod start;
mod statistics;
mod training;

pub use constraint::Constraint;
pub(crate) use discretisation::learn_discretisation;
pub use model::{Model, Scores};
pub use parts::Learned;
pub use settings::Recipe;
pub(crate) use settings::{Ingredient, Settings};
pub(crate) use setup::operator_kind;
pub use training::Learner;
pub use training::{Checkpoint, Training};
