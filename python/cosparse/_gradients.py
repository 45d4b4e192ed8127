"""Derivatives of the denoiser, and the check of a gradient across modes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Array, as_dictionary_matrix, as_signals, as_switch, check_counts, numbers
from ._core import Model
from ._feedback import Error, Report


class Margins(NamedTuple):
    """How far the certified solutions are from a change of their active set.

    `dual` is the least distance of a free dual from its bound, `response` the least response of a clipped atom of
    norm 1, and `independence` the smallest singular value of a basis of the free atoms.
    """

    dual: float
    response: float
    independence: float


@dataclass(frozen=True, kw_only=True)
class _Derivative:
    """What every derivative tells of its solve and of its own accuracy."""

    duals: Array | None = None
    """The final dual variables z, with a row for each signal, as `start` takes them."""
    exact: bool = False
    """Whether the result is certified to be the derivative of the exact denoiser, for every signal."""
    margins: Margins | None = None
    """The certificate of the signals that have one."""
    kinks: tuple[int, ...] = ()
    """The indices of the signals at which the exact denoiser has no derivative."""
    residual: float | None = None
    """The largest relative residual of the linear systems that were solved iteratively, if any were."""
    amplification: float | None = None
    """If the derivative of the iterations has blown up, ‖2Jᵀr − r‖ / ‖r‖, which is 1 for the exact denoiser."""
    products: int = 0
    """The cost for all signals, in products of D or Dᵀ with one vector."""


@dataclass(frozen=True)
class Gradient(_Derivative):
    """The mean over signals of ½‖ŵ − w‖², its gradient in the dictionary's weights, ŵ, and how far its solve got.

    `parameters` is the gradient with respect to the parameters of a concave model's penalty. `exact` is true only if
    the gradient is certified, with `margins`. There are also `kinks`, `duals`, `products`, `residual` and
    `amplification`.
    """

    loss: float
    gradient: Array
    denoised: Array
    report: Report | None = None
    parameters: Array | None = None


@dataclass(frozen=True)
class Pullback(_Derivative):
    """The gradients of ⟨cotangent, ŵ⟩: `gradient` in the dictionary's weights, and `noisy_gradient` in the signals.

    `parameters` is the gradient in the `atom_weights`, or in the parameters of a concave model's penalty. The rest is as
    in `Gradient`.
    """

    gradient: Array
    noisy_gradient: Array
    denoised: Array
    report: Report
    parameters: Array | None = None


@dataclass(frozen=True)
class DirectionalDerivative(_Derivative):
    """The derivative of ŵ along a direction, ŵ itself, and how far its solve got. The rest is as in `Gradient`."""

    derivative: Array
    denoised: Array
    report: Report


@dataclass(frozen=True)
class HessianProduct(_Derivative):
    """The Hessian of the loss times a direction, ŵ, and how far its solve got. The rest is as in `Gradient`."""

    product: Array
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
    """A dictionary, the noisy signals, and the settings of FISTA and of its derivative, for the compiled half."""

    dictionary: Model | Array
    noisy: Array
    iterations: int | None = None
    step: float | None = None
    start: Array | None = None
    precision: str = "f64"
    engine: str = "vectorised"
    momentum: bool = True
    mode: str | None = None
    epsilon: float | None = None
    ridge: float | None = None
    tolerance: float | None = None
    truncate: int | None = None
    has_safe_step: bool = False
    atom_weights: Array | None = None


class Tangents(NamedTuple):
    """A change in the weights, in the noisy signals, in λ and in the atoms' own weights, for the compiled half."""

    weights: Array | None = None
    noisy: Array | None = None
    lam: float = 0.0
    atom_weights: Array | None = None


def _solve(arguments: dict[str, Any]) -> Solve:
    """Take each field from the argument of the same name, among the `locals()` of a public function."""
    given = Solve(**{name: arguments[name] for name in Solve._fields if name in arguments})
    check_counts(iterations=given.iterations, truncate=given.truncate)
    if given.iterations is not None and given.tolerance is not None:
        raise Error("iterations is exact, whatever the tolerance; give one of the two")
    dictionary = given.dictionary
    return given._replace(
        dictionary=dictionary if isinstance(dictionary, Model) else as_dictionary_matrix(dictionary, "the dictionary"),
        noisy=_signals(dictionary, given.noisy, "noisy"),
        start=None if given.start is None else np.atleast_2d(numbers(given.start, "start"))[:, None, :],
        momentum=as_switch(given.momentum, "momentum"),
        atom_weights=None if given.atom_weights is None else numbers(given.atom_weights, "atom_weights").ravel(),
    )


def _check_axes(atom_weights: tuple[int, ...], solve: Solve) -> None:
    """Refuse weights whose axes are in another order than signals, filters, positions. The crate checks their number."""
    filters = solve.dictionary.filters if isinstance(solve.dictionary, Model) else None
    of_one_signal = [atom_weights, *([atom_weights[1:]] if atom_weights[:1] in [(1,), (len(solve.noisy),)] else [])]
    if not any(len(shape) <= 1 or (filters is not None and shape[0] == len(filters)) for shape in of_one_signal):
        atoms = "atoms" if filters is None else "filters × positions"
        raise Error(f"atom_weights has shape {atom_weights}; give {atoms}, or signals × {atoms}")


def _signals(dictionary: Model | ArrayLike, values: ArrayLike, name: str) -> Array:
    return as_signals(values, name, isinstance(dictionary, Model) and dictionary.is_for_images)


def _solve_fields(fields: dict[str, Any], solve: Solve, noisy: ArrayLike) -> dict[str, Any]:
    """Give the compiled half's fields of a derivative their Python types and shapes."""
    is_one_colour_image = isinstance(solve.dictionary, Model) and solve.dictionary.is_for_colour
    return fields | {
        "denoised": fields["denoised"].reshape(np.shape(noisy)),
        "report": Report(*fields["report"]),
        "duals": fields["duals"].reshape(1 if is_one_colour_image else len(solve.noisy), -1),
        "margins": fields["margins"] and Margins(*fields["margins"]),
        "kinks": tuple(fields["kinks"]),
    }


def gradient(
    dictionary: Model | ArrayLike,
    noisy: ArrayLike,
    clean: ArrayLike,
    *,
    mode: str | None = None,
    iterations: int | None = None,
    step: float | None = None,
    start: ArrayLike | None = None,
    momentum: bool = True,
    truncate: int | None = None,
    tolerance: float | None = None,
    ridge: float | None = None,
    epsilon: float | None = None,
    precision: str = "f64",
    engine: str = "vectorised",
) -> Gradient:
    """Differentiate the loss: by default that of the exact denoiser, with a certificate, and a warning at a kink.

    With `iterations`, it is the derivative of exactly so many, in reverse mode. The `mode` may also be "forward",
    "reverse", "implicit", "piggyback", "smoothed", "relaxed" or "finite-difference". Without `iterations`, forward,
    reverse and piggyback mode and finite differences stop by the paper's rule.

    FISTA's `step`, 0.95 / ‖DᵀD‖₂ by default, counts as a constant, and its duals `start` at zero. `momentum=False` is
    ISTA, and `truncate` differentiates only the last so many iterations. `tolerance` solves only to that duality gap,
    and `ridge` regularises implicit mode. `epsilon` smooths the smoothed and relaxed modes; it is 1e-3 by default.
    `engine="generic"` runs the definition of FISTA: in forward mode, on dual numbers.
    """
    solve = _solve(locals())
    loss, weights, slopes, fields = _core.gradient(solve, _signals(dictionary, clean, "clean"))
    return Gradient(
        loss, weights, parameters=np.array(slopes) if slopes else None, **_solve_fields(fields, solve, noisy)
    )


def pullback(
    dictionary: Model | ArrayLike,
    noisy: ArrayLike,
    cotangent: ArrayLike,
    *,
    atom_weights: ArrayLike | None = None,
    mode: str | None = None,
    iterations: int | None = None,
    step: float | None = None,
    start: ArrayLike | None = None,
    momentum: bool = True,
    truncate: int | None = None,
    tolerance: float | None = None,
    ridge: float | None = None,
    epsilon: float | None = None,
    precision: str = "f64",
    engine: str = "vectorised",
) -> Pullback:
    """Differentiate any loss, from its gradient `cotangent` in the denoised signals: a vector-Jacobian product.

    With `atom_weights` b, the penalty is Σ bⱼ |(Dᵀw)ⱼ|. There is one for each atom, or for each atom of each signal, and
    the atoms of filters are filters × positions. The other arguments are those of `gradient`.
    """
    solve = _solve(locals())
    if atom_weights is not None:
        _check_axes(np.shape(atom_weights), solve)
    weights, in_noisy, slopes, fields = _core.pullback(solve, _signals(dictionary, cotangent, "the cotangent"))
    parameters = slopes.reshape(-1 if atom_weights is None else np.shape(atom_weights)) if slopes.size else None
    return Pullback(
        weights, in_noisy.reshape(np.shape(noisy)), parameters=parameters, **_solve_fields(fields, solve, noisy)
    )


def directional_derivative(
    dictionary: Model | ArrayLike,
    noisy: ArrayLike,
    direction: ArrayLike | None = None,
    *,
    noisy_direction: ArrayLike | None = None,
    lam_direction: float | None = None,
    mode: str | None = None,
    iterations: int | None = None,
    step: float | None = None,
    start: ArrayLike | None = None,
    momentum: bool = True,
    truncate: int | None = None,
    tolerance: float | None = None,
    ridge: float | None = None,
) -> DirectionalDerivative:
    """Compute a Jacobian-vector product of the exact denoiser, or of so many `iterations` on dual numbers.

    `direction` is a change in the dictionary's weights, `noisy_direction` one in the signals, and
    `lam_direction` one in the regularisation weight λ, at λ = 1. They are added. The other arguments are
    those of `gradient`.
    """
    if direction is None and noisy_direction is None and lam_direction is None:
        raise Error("there is no direction; give direction, noisy_direction or lam_direction")
    solve = _solve(locals())
    tangents = Tangents(
        None if direction is None else as_dictionary_matrix(direction, "the direction"),
        None if noisy_direction is None else _signals(dictionary, noisy_direction, "noisy_direction"),
        0.0 if lam_direction is None else lam_direction,
    )
    derivative, fields = _core.directional_derivative(solve, tangents)
    return DirectionalDerivative(derivative.reshape(np.shape(noisy)), **_solve_fields(fields, solve, noisy))


def hessian_vector_product(
    dictionary: Model | ArrayLike,
    noisy: ArrayLike,
    clean: ArrayLike,
    direction: ArrayLike,
    *,
    mode: str | None = None,
    iterations: int | None = None,
    step: float | None = None,
    start: ArrayLike | None = None,
    momentum: bool = True,
    truncate: int | None = None,
    tolerance: float | None = None,
    ridge: float | None = None,
) -> HessianProduct:
    """Multiply the Hessian of the loss by a `direction`, which is shaped like the dictionary's weights.

    The loss is that of the exact denoiser, or of so many `iterations`. The other arguments are those of `gradient`.
    """
    solve = _solve(locals())
    tangents = Tangents(as_dictionary_matrix(direction, "the direction"))
    product, fields = _core.hessian_vector_product(solve, _signals(dictionary, clean, "clean"), tangents)
    return HessianProduct(product, **_solve_fields(fields, solve, noisy))


def check_gradients(
    dictionary: Model | ArrayLike,
    noisy: ArrayLike,
    clean: ArrayLike,
    *,
    candidate: ArrayLike | None = None,
    exact: bool = False,
    tolerance: float | None = None,
    mode: str | None = None,
    iterations: int | None = None,
    step: float | None = None,
    start: ArrayLike | None = None,
    momentum: bool = True,
    truncate: int | None = None,
    solve_tolerance: float | None = None,
    ridge: float | None = None,
    epsilon: float | None = None,
) -> CheckReport:
    """Compare the gradient across modes, and against your own `candidate`.

    The candidate is the gradient through the same iterations, 200 by default, or that of another `mode`. If `exact`,
    it is that of the exact denoiser. Its `tolerance` is 1e-8 by default, or 1e-5 if the reference comes from a linear
    system. `solve_tolerance` is the `tolerance` of `gradient`, and the other arguments are as there.
    """
    solve = _solve(locals() | {"tolerance": solve_tolerance})
    candidate = None if candidate is None else as_dictionary_matrix(candidate, "the candidate")
    pairs = _core.check_gradients(solve, _signals(dictionary, clean, "clean"), candidate, exact, tolerance)
    return CheckReport([Comparison(*pair) for pair in pairs])
