//! The compiled half of the Python package, `cosparse._core`. Defaults, shapes and docstrings are in the Python half.
//!
//! A type whose name ends in `Like` receives a Python object, from which it makes the crate's type of that name.

mod convert;
mod denoising;
mod gradients;
mod layer;
mod learning;
mod model;
mod tables;
mod worker;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::{
        denoising::{choose_lambda, run_array, run_table},
        gradients::{check_gradients, directional_derivative, gradient, hessian_vector_product, pullback},
        layer::{default_step, iterate, layer_pullback, layer_pushforward},
        learning::{Sweep, learn},
        model::Model,
        tables::{assign_roles, is_narrow_grid, parse_times, series_run_down},
    };

    /// The number of rows that `assign_roles` needs of each column.
    #[pymodule_export]
    const SAMPLE_ROWS: usize = cosparse::frontend::SAMPLE_ROWS;
}
