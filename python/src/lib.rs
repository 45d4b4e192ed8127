//! The compiled half of the Python package. Defaults, shapes and docstrings are in the Python half.

mod convert;
mod denoising;
mod feedback;
mod gradients;
mod job;
mod learning;
mod model;
mod sweep;
mod tables;
mod worker;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::denoising::{choose_lambda, fit, treat};
    #[pymodule_export]
    use crate::gradients::{check_gradients, default_step, directional_derivative, gradient, iterate, pullback};
    #[pymodule_export]
    use crate::tables::{assign_roles, is_narrow_grid, parse_times, sample_rows, series_run_down};
    #[pymodule_export]
    use crate::{learning::learn, model::Model, sweep::Sweep};
}
