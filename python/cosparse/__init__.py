"""Learn analysis-sparsity priors by differentiating through FISTA, and denoise and restore with them.

A dictionary D (p × m, one atom a column) defines the denoiser argmin ½‖y − w‖² + ‖Dᵀw‖₁.
Signals are any array-like or pandas object: one series, or one a row. Bad input raises `Error`, a ValueError.
The differentiable layers are in `cosparse.torch` and `cosparse.jax`.
"""

from ._core import Model
from ._denoising import Choice, Fit, Segment, choose_lambda, denoise, fit, restore
from ._feedback import ConvergenceWarning, Error, Report
from ._gradients import (
    CheckReport,
    Comparison,
    DirectionalDerivative,
    Gradient,
    HessianProduct,
    Margins,
    Pullback,
    check_gradients,
    directional_derivative,
    gradient,
    hessian_vector_product,
    pullback,
)
from ._learning import HistoryPoint, learn, sweep

__all__ = [
    "CheckReport",
    "Choice",
    "Comparison",
    "ConvergenceWarning",
    "DirectionalDerivative",
    "Error",
    "Fit",
    "Gradient",
    "HessianProduct",
    "HistoryPoint",
    "Margins",
    "Model",
    "Pullback",
    "Report",
    "Segment",
    "check_gradients",
    "choose_lambda",
    "denoise",
    "directional_derivative",
    "fit",
    "gradient",
    "hessian_vector_product",
    "learn",
    "pullback",
    "restore",
    "sweep",
]
