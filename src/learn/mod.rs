//! Learning a dictionary, or the parts of a given problem, by projected stochastic gradient descent.
//!
//! A `recipe` turns the user's `settings` into stages, and `descent` runs them on an objective. `setup` and
//! `dictionary` define the objective of learning a dictionary from scratch, and `parts` that of a given problem.

mod constraint;
mod descent;
mod dictionary;
mod discretisation;
mod history;
mod model;
mod parts;
mod prune;
mod recipe;
mod restoring;
mod settings;
mod setup;
mod start;
mod training;

pub use constraint::Constraint;
pub(crate) use discretisation::learn_discretisation;
pub use history::HistoryPoint;
pub use model::{Model, Scores};
pub use parts::Learned;
pub use settings::Recipe;
pub(crate) use settings::{Ingredient, Settings, TRAINING_RIDGE};
pub(crate) use setup::operator_kind;
pub use training::{Checkpoint, Learner, Training};
