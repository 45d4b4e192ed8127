//! Learning: one loop, which a recipe's stages steer.

mod batches;
mod concave;
mod constraint;
mod descent;
mod dictionary;
mod discretisation;
mod doubts;
mod draw;
mod learner;
mod lesson;
mod model;
mod optimiser;
mod prune;
mod recipe;
mod restoring;
mod settings;
mod setup;
mod shapes;
mod start;
mod statistics;
mod training;
mod treelets;
mod untangle;

pub use constraint::Constraint;
pub(crate) use discretisation::learn_discretisation;
pub use learner::Learner;
pub use lesson::Learned;
pub use model::{Model, Scores};
pub use settings::Recipe;
pub(crate) use settings::{Ingredient, Settings};
pub(crate) use shapes::operator_kind;
pub use training::{Checkpoint, Training};
