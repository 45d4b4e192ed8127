"""FISTA and its first and second derivatives, as functions that autograd and torch.func can transform.

The *point* is the signals, the dictionary, the iterations and the step. With the Jacobian J there, a cotangent c, and
tangents s and t of the signals and the dictionary, there are four products:

    pullback               Jᵀc
    pushforward            Jt
    pullback derivative    the derivative of Jᵀc along t, which is a Hessian-vector product
    pushforward derivative the derivative of Jt along s

Each is linear in each of its vectors, and its derivative in one is another of the four. Third derivatives are not
offered: the point reaches the last two only through `_NoDerivative`, which raises an error if it is differentiated.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
import torch
from torch import Tensor

from . import _core
from ._arguments import Array, as_dictionary_matrix, check_counts, numbers
from ._feedback import Error
from ._gradients import Solve, Tangents

# The default step is rounded down to a power of 2^(1/32), which costs at most 2.2%. It is then constant near any D, so
# leaving it undifferentiated is exact.
STEPS_PER_OCTAVE = 32


def _array(tensor: Tensor) -> Array:
    # Apple's GPU has no float64, and one call that both moves and converts is reported to give zeros there.
    return numbers(tensor.detach().cpu().double().numpy(), "a tensor")


def _signals(signals: Tensor) -> Array:
    return _array(signals).reshape(math.prod(signals.shape[:-1]), 1, signals.shape[-1])


def _like(values: Array, tensor: Tensor) -> Tensor:
    return torch.from_numpy(values.reshape(tensor.shape)).to(tensor.dtype).to(tensor.device)


def _solve(noisy: Tensor, dictionary: Tensor, iterations: int, step: float | None) -> Solve:
    weights = as_dictionary_matrix(_array(dictionary), "the dictionary")
    precision = "f64" if noisy.dtype == torch.float64 else "f32"
    return Solve(weights, _signals(noisy), iterations, step, precision=precision)


def _normalised(*vectors: Array) -> tuple[list[Array], float]:
    """Replace non-finite values by zero, and divide by a power of two, so that loss scaling cannot cause an overflow.

    Returns the vectors and that power of two.
    """
    finite = [np.where(np.isfinite(vector), vector, 0.0) for vector in vectors]
    scale = math.ldexp(0.5, math.frexp(max(np.abs(vector).max() for vector in finite))[1])
    return [vector / scale for vector in finite], scale


def _nan_if_not_finite(signals: Array) -> Array:
    """Return NaN for each signal that has a non-finite value, and 0 for the others."""
    return np.where(np.isfinite(signals).all(axis=2, keepdims=True), 0.0, np.nan)


class _Function(torch.autograd.Function):
    @classmethod
    def call(cls, *inputs: object) -> Any:
        return cls.apply(*inputs)  # type: ignore[no-untyped-call, unused-ignore]

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @classmethod
    def vmap(cls, info: Any, in_dims: Sequence[int | None], *inputs: Any) -> Any:  # type: ignore[override, unused-ignore]
        """Call the function once for each member of the batch."""
        batched = list(zip(inputs, in_dims, strict=True))
        members = [
            [x if dim is None else x.select(dim, index) for x, dim in batched] for index in range(info.batch_size)
        ]
        results = [cls.call(*member) for member in members]
        if isinstance(results[0], Tensor):
            return torch.stack(results), 0
        return tuple(map(torch.stack, zip(*results, strict=True))), 0


class _NoDerivative(_Function):
    """An identity that raises an error if it is differentiated. Autograd skips it unless its input is asked for."""

    @staticmethod
    def forward(tensor: Tensor) -> Tensor:
        return tensor.clone()

    @staticmethod
    def backward(ctx: Any, *vectors: Tensor) -> NoReturn:
        message = "the layer has no third derivative in its signals or dictionary; detach the second derivative"
        raise Error(message, "unsupported")

    jvp = backward


class _Product(_Function):
    """One of the four products. Its inputs are the point, and then its vectors."""

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        noisy, dictionary, ctx.iterations, step, *vectors = inputs
        _save(ctx, noisy, dictionary, step, *vectors)


def _save(ctx: Any, *tensors: Tensor) -> None:
    ctx.save_for_backward(*tensors)
    ctx.save_for_forward(*tensors)


def _point(ctx: Any) -> tuple[Tensor, Tensor, int, Tensor]:
    noisy, dictionary, step = ctx.saved_tensors[:3]
    return noisy, dictionary, ctx.iterations, step


def _last_point(ctx: Any) -> tuple[Tensor, Tensor, int, Tensor]:
    """Return the point for a second derivative, which cannot be differentiated in it again."""
    noisy, dictionary, iterations, step = _point(ctx)
    return _NoDerivative.call(noisy), _NoDerivative.call(dictionary), iterations, step


def _vectors(ctx: Any) -> tuple[Tensor, ...]:
    return tuple(ctx.saved_tensors[3:])


def _zero_gradients(ctx: Any) -> list[Tensor | None]:
    """Return gradients in the point, which serve only to make autograd reach `_NoDerivative`."""
    noisy, dictionary, _, _ = _point(ctx)
    return [torch.zeros_like(noisy), torch.zeros_like(dictionary), None, None]


def _added(first: Sequence[Tensor], second: Sequence[Tensor]) -> tuple[Tensor, ...]:
    return tuple(a + b for a, b in zip(first, second, strict=True))


class _Scaled(NamedTuple):
    """A vector divided by a power of two, and NaN for each signal that a non-finite entry of it reaches, else 0."""

    vector: Any
    scale: float
    nans: Array


def _scaled_cotangent(cotangent: Tensor) -> _Scaled:
    given = _signals(cotangent)
    (normalised,), scale = _normalised(given)
    return _Scaled(normalised, scale, _nan_if_not_finite(given))


def _scaled_tangents(noisy_tangent: Tensor, weights_tangent: Tensor) -> _Scaled:
    in_signals, in_weights = _signals(noisy_tangent), _array(weights_tangent)
    nans = _nan_if_not_finite(in_signals) + _nan_if_not_finite(in_weights[None]).sum()
    (in_signals, in_weights), scale = _normalised(in_signals, in_weights)
    return _Scaled(Tangents(in_weights, in_signals), scale, nans)


def _as_signals(product: Array, factors: Sequence[_Scaled], noisy: Tensor) -> Tensor:
    """Return a product of scaled vectors that is shaped like the signals, at its true scale."""
    with np.errstate(over="ignore"):
        for factor in factors:
            product = factor.scale * product.reshape(len(factor.nans), 1, -1) + factor.nans
    return _like(product, noisy)


def _as_weights(product: Array, factors: Sequence[_Scaled], dictionary: Tensor) -> Tensor:
    """Return a product of scaled vectors that is shaped like the dictionary, at its true scale."""
    with np.errstate(over="ignore"):
        for factor in factors:
            product = factor.scale * product + factor.nans.sum()
    return _like(product, dictionary)


def _dual_solve(noisy: Tensor, dictionary: Tensor, iterations: int, step: Tensor) -> Solve:
    """Return the solve on dual numbers, which is always in float64."""
    return Solve(_array(dictionary), _signals(noisy), iterations, float(step))


class _Pullback(_Product):
    @staticmethod
    def forward(noisy: Tensor, dictionary: Tensor, iterations: int, step: Tensor, cotangent: Tensor) -> Any:
        c = _scaled_cotangent(cotangent)
        in_weights, in_signals = _core.pullback(_solve(noisy, dictionary, iterations, float(step)), c.vector)
        return _as_signals(in_signals, [c], noisy), _as_weights(in_weights, [c], dictionary)

    @staticmethod
    def backward(ctx: Any, *tangents: Tensor) -> Any:
        in_point = _PullbackDerivative.call(*_last_point(ctx), *_vectors(ctx), *tangents)
        return *in_point, None, None, _Pushforward.call(*_point(ctx), *tangents)

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        along_point = _PullbackDerivative.call(*_last_point(ctx), *_vectors(ctx), *tangents[:2])
        return _added(along_point, _Pullback.call(*_point(ctx), tangents[4]))


class _Pushforward(_Product):
    @staticmethod
    def forward(noisy: Tensor, dictionary: Tensor, iterations: int, step: Tensor, *tangents: Tensor) -> Tensor:
        t = _scaled_tangents(*tangents)
        return _as_signals(_core.pushforward(_dual_solve(noisy, dictionary, iterations, step), t.vector), [t], noisy)

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> Any:
        in_point = _PullbackDerivative.call(*_last_point(ctx), *cotangents, *_vectors(ctx))
        return *in_point, None, None, *_Pullback.call(*_point(ctx), *cotangents)

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        along_point = _PushforwardDerivative.call(*_last_point(ctx), *_vectors(ctx), *tangents[:2])
        return along_point + _Pushforward.call(*_point(ctx), *tangents[4:])


class _PullbackDerivative(_Product):
    @staticmethod
    def forward(noisy: Tensor, dictionary: Tensor, iterations: int, step: Tensor, *vectors: Tensor) -> Any:
        c, t = _scaled_cotangent(vectors[0]), _scaled_tangents(*vectors[1:])
        solve = _dual_solve(noisy, dictionary, iterations, step)
        in_weights, in_signals = _core.pullback_derivative(solve, c.vector, t.vector)
        return _as_signals(in_signals, [c, t], noisy), _as_weights(in_weights, [c, t], dictionary)

    @staticmethod
    def backward(ctx: Any, *s: Tensor) -> Any:
        c, *t = _vectors(ctx)
        in_cotangent = _PushforwardDerivative.call(*_point(ctx), *t, *s)
        return *_zero_gradients(ctx), in_cotangent, *_PullbackDerivative.call(*_point(ctx), c, *s)

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        c, *t = _vectors(ctx)
        along_cotangent = _PullbackDerivative.call(*_point(ctx), tangents[4], *t)
        return _added(along_cotangent, _PullbackDerivative.call(*_point(ctx), c, *tangents[5:]))


class _PushforwardDerivative(_Product):
    @staticmethod
    def forward(noisy: Tensor, dictionary: Tensor, iterations: int, step: Tensor, *tangents: Tensor) -> Tensor:
        t, s = _scaled_tangents(*tangents[:2]), _scaled_tangents(*tangents[2:])
        solve = _dual_solve(noisy, dictionary, iterations, step)
        return _as_signals(_core.pushforward_derivative(solve, t.vector, s.vector), [t, s], noisy)

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> Any:
        t, s = _vectors(ctx)[:2], _vectors(ctx)[2:]
        in_t, in_s = (_PullbackDerivative.call(*_point(ctx), *cotangents, *other) for other in (s, t))
        return *_zero_gradients(ctx), *in_t, *in_s

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        t, s = _vectors(ctx)[:2], _vectors(ctx)[2:]
        along_t = _PushforwardDerivative.call(*_point(ctx), *tangents[4:6], *s)
        return along_t + _PushforwardDerivative.call(*_point(ctx), *t, *tangents[6:])


class Fista(_Function):
    """FISTA's iterations, which return the denoised signals and the step size that was used."""

    @staticmethod
    def forward(noisy: Tensor, dictionary: Tensor, iterations: int, step: float | None) -> tuple[Tensor, Tensor]:
        check_counts(iterations=iterations)
        solve = _solve(noisy, dictionary, iterations, None)
        if step is None:
            step = 2 ** (math.floor(STEPS_PER_OCTAVE * math.log2(_core.default_step(solve))) / STEPS_PER_OCTAVE)
        used = torch.tensor(step, dtype=torch.float64, device="cpu")
        return _like(_core.iterate(solve._replace(step=float(used))), noisy), used

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        noisy, dictionary, ctx.iterations, _ = inputs
        ctx.mark_non_differentiable(output[1])
        _save(ctx, noisy, dictionary, output[1])

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> Any:
        return *_Pullback.call(*_point(ctx), cotangents[0]), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        return _Pushforward.call(*_point(ctx), *tangents[:2]), None

    @classmethod
    def vmap(cls, info: Any, in_dims: Sequence[int | None], *inputs: Any) -> Any:  # type: ignore[override, unused-ignore]
        """Signals that share a dictionary are one batch."""
        if in_dims[1] is not None:
            return super().vmap(info, in_dims, *inputs)
        return cls.call(inputs[0].movedim(in_dims[0], 0), *inputs[1:]), (0, None)


class PositiveCheck(_Function):
    """Raises an error unless λ is positive. Under vmap, only an autograd function may look at a value."""

    @staticmethod
    def forward(lam: Tensor) -> Tensor:
        if not (lam.isfinite() & (lam > 0)).all():
            raise Error("lam has a value that is not positive and finite; learn its logarithm, or clamp it")
        return lam.clone()
