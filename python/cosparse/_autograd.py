"""FISTA and its two Jacobian products, as functions that autograd and torch.func can transform.

The pushforward is the Jacobian-vector product, and the pullback the vector-Jacobian product. Each is linear in its
vector, and the other is its adjoint. Their derivatives in the signals and the dictionary are not offered: those two
reach a product only through `_NoDerivative`, which raises an error if it is differentiated.
"""

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from . import _core
from ._arguments import Array, as_dictionary_matrix, check_counts, numbers
from ._feedback import Error
from ._gradients import Solve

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
        message = "the layer has no second derivative in its signals or dictionary; detach the first derivative"
        raise Error(message, "unsupported")

    jvp = backward


class _Product(_Function):
    """A Jacobian product. Its first inputs are the point: the signals, the dictionary, the iterations and the step."""

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        noisy, dictionary, ctx.iterations, step = inputs[:4]
        _save(ctx, noisy, dictionary, step)


def _save(ctx: Any, *tensors: Tensor) -> None:
    ctx.save_for_backward(*tensors)
    ctx.save_for_forward(*tensors)


def _point(ctx: Any) -> tuple[Tensor, Tensor, int, Tensor]:
    noisy, dictionary, step = ctx.saved_tensors
    return _NoDerivative.call(noisy), _NoDerivative.call(dictionary), ctx.iterations, step


def _zero_gradients(ctx: Any) -> list[Tensor | None]:
    """Return gradients in the point, which serve only to make autograd reach `_NoDerivative`."""
    noisy, dictionary, _ = ctx.saved_tensors
    return [torch.zeros_like(noisy), torch.zeros_like(dictionary), None, None]


class _Pullback(_Product):
    @staticmethod
    def forward(noisy: Tensor, dictionary: Tensor, iterations: int, step: Tensor, cotangent: Tensor) -> Any:
        given = _signals(cotangent)
        (normalised,), scale = _normalised(given)
        nans = _nan_if_not_finite(given)
        in_weights, in_signals = _core.pullback(_solve(noisy, dictionary, iterations, float(step)), normalised)
        with np.errstate(over="ignore"):
            in_signals = scale * in_signals.reshape(given.shape) + nans
            in_weights = scale * in_weights + nans.sum()
        return _like(in_signals, noisy), _like(in_weights, dictionary)

    @staticmethod
    def backward(ctx: Any, *tangents: Tensor) -> Any:
        return *_zero_gradients(ctx), _Pushforward.call(*_point(ctx), *tangents)

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        return _Pullback.call(*_point(ctx), tangents[4])


class _Pushforward(_Product):
    @staticmethod
    def forward(noisy: Tensor, dictionary: Tensor, iterations: int, step: Tensor, *tangents: Tensor) -> Tensor:
        in_signals, in_weights = _signals(tangents[0]), _array(tangents[1])
        (signals_tangent, weights_tangent), scale = _normalised(in_signals, in_weights)
        nans = _nan_if_not_finite(in_signals) + _nan_if_not_finite(in_weights[None]).sum()
        solve = Solve(_array(dictionary), _signals(noisy), iterations, float(step))
        derivative, _, _ = _core.directional_derivative(solve, weights_tangent, signals_tangent, 0.0)
        with np.errstate(over="ignore"):
            return _like(scale * derivative.reshape(in_signals.shape) + nans, noisy)

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> Any:
        return *_zero_gradients(ctx), *_Pullback.call(*_point(ctx), *cotangents)

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        return _Pushforward.call(*_point(ctx), *tangents[4:])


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
