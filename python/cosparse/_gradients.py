"""Derivatives of the denoiser, and the check of a gradient across modes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Array, as_dictionary_matrix, as_signals, check_counts, numbers
from ._core import Model
from ._feedback import Error, Report


@dataclass(frozen=True)
class Gradient:
    """The mean over signals of ½‖ŵ − w‖², its gradient in the dictionary's weights, ŵ, and how far its solve got.

    `parameters` is the gradient with respect to the parameters of a concave model's penalty.
    """

    loss: float
    gradient: Array
    denoised: Array
    report: Report | None = None
    parameters: Array | None = None


@dataclass(frozen=True)
class DirectionalDerivative:
    """The derivative of ŵ along a direction, ŵ itself, and how far its solve got."""

    derivative: Array
    denoised: Array
    report: Report


@dataclass(frozen=True)
class Comparison:
    """Two gradients that should be equal. The verdict is "agree", "kink", "unconverged" or "disagree"."""

    tested: str
    reference: str
    relative_error: float
    tolerance: float
    worst_entry: tuple[int, int]
    verdict: str
    explanation: str
    in_penalty: bool = False


@dataclass(frozen=True)
class CheckReport:
    """Every pair that was compared. It is true, and `passed`, unless some pair really disagrees."""

    comparisons: list[Comparison]

    @property
    def passed(self) -> bool:
        return all(pair.verdict != "disagree" for pair in self.comparisons)

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return "\n".join(
            f"{pair.tested} against {pair.reference}: {pair.relative_error:.1e} (tolerance {pair.tolerance:.0e}), "
            f"worst at {pair.worst_entry}{' of the penalty' * pair.in_penalty}, {pair.verdict}. {pair.explanation}".rstrip()
            for pair in self.comparisons
        )


class Solve(NamedTuple):
    """A dictionary, the noisy signals and the settings of FISTA, as the compiled half takes them."""

    dictionary: Model | Array
    noisy: Array
    iterations: int | None = None
    step: float | None = None
    start: Array | None = None
    precision: str = "f64"
    engine: str = "vectorised"


def _solve(
    dictionary: Model | ArrayLike, noisy: ArrayLike, iterations: int | None, step: float | None, start: ArrayLike | None
) -> Solve:
    check_counts(iterations=iterations)
    duals = None if start is None else np.atleast_2d(numbers(start, "start"))[:, None, :]
    converted = dictionary if isinstance(dictionary, Model) else as_dictionary_matrix(dictionary, "the dictionary")
    return Solve(converted, _signals(dictionary, noisy, "noisy"), iterations, step, duals)


def _signals(dictionary: Model | ArrayLike, values: ArrayLike, name: str) -> Array:
    return as_signals(values, name, isinstance(dictionary, Model) and dictionary.is_for_images)


def gradient(
    dictionary: Model | ArrayLike,
    noisy: ArrayLike,
    clean: ArrayLike,
    *,
    mode: str = "reverse",
    iterations: int | None = None,
    step: float | None = None,
    start: ArrayLike | None = None,
    epsilon: float | None = None,
    precision: str = "f64",
    engine: str = "vectorised",
) -> Gradient:
    """Differentiate the loss in "forward", "reverse", "implicit", "smoothed", "relaxed" or "finite-difference" mode.

    `iterations` is exact, with no early stop. FISTA's `step`, 0.95 / ‖DᵀD‖₂ by default, counts as a
    constant, and its duals `start` at zero. `epsilon` smooths the smoothed and relaxed modes; it is 1e-3 by default.
    `engine="generic"` runs the definition of FISTA: in forward mode, on dual numbers.

    Without `iterations`, forward, reverse and finite differences stop by the paper's rule. Their gradient
    can then be several percent from that of the exact denoiser, which implicit mode gives.
    """
    solve = _solve(dictionary, noisy, iterations, step, start)._replace(precision=precision, engine=engine)
    loss, weights, denoised, report, slopes = _core.gradient(solve, _signals(dictionary, clean, "clean"), mode, epsilon)
    parameters = np.array(slopes) if slopes else None
    return Gradient(loss, weights, denoised.reshape(np.shape(noisy)), Report(*report), parameters)


def directional_derivative(
    dictionary: Model | ArrayLike,
    noisy: ArrayLike,
    direction: ArrayLike | None = None,
    *,
    noisy_direction: ArrayLike | None = None,
    lam_direction: float | None = None,
    iterations: int | None = None,
    step: float | None = None,
    start: ArrayLike | None = None,
) -> DirectionalDerivative:
    """Compute a Jacobian-vector product of the denoiser, from one solve on dual numbers.

    `direction` is a change in the dictionary's weights, `noisy_direction` one in the signals, and
    `lam_direction` one in the regularisation weight λ, at λ = 1. They are added. The other arguments are
    those of `gradient`.
    """
    if direction is None and noisy_direction is None and lam_direction is None:
        raise Error("there is no direction; give direction, noisy_direction or lam_direction")
    solve = _solve(dictionary, noisy, iterations, step, start)
    derivative, denoised, report = _core.directional_derivative(
        solve,
        None if direction is None else as_dictionary_matrix(direction, "the direction"),
        None if noisy_direction is None else _signals(dictionary, noisy_direction, "noisy_direction"),
        0.0 if lam_direction is None else lam_direction,
    )
    return DirectionalDerivative(
        derivative.reshape(np.shape(noisy)), denoised.reshape(np.shape(noisy)), Report(*report)
    )


def check_gradients(
    dictionary: Model | ArrayLike,
    noisy: ArrayLike,
    clean: ArrayLike,
    *,
    candidate: ArrayLike | None = None,
    exact: bool = False,
    tolerance: float | None = None,
    iterations: int = 200,
    step: float | None = None,
    start: ArrayLike | None = None,
) -> CheckReport:
    """Compare the gradient across modes, and against your own `candidate`.

    The candidate is the gradient through the same iterations or, if `exact`, that of the exact
    denoiser. Its `tolerance` is 1e-8 by default, or 1e-5 if exact.
    """
    solve = _solve(dictionary, noisy, iterations, step, start)
    candidate = None if candidate is None else as_dictionary_matrix(candidate, "the candidate")
    pairs = _core.check_gradients(solve, _signals(dictionary, clean, "clean"), candidate, exact, tolerance)
    return CheckReport([Comparison(*pair) for pair in pairs])
