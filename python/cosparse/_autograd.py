"""FISTA and its two Jacobian products, as functions that autograd and torch.func can transform.

Each product is linear in its vector, and there the other is its adjoint. Its derivatives in the signals and the
dictionary are not offered: those two reach it only through `_Fence`, which raises if anything tries to cross.
"""

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from . import _core
from ._arguments import Array, matrix, numbers, solver
from ._feedback import Error


def _array(tensor: Tensor) -> Array:
    # Apple's GPU has no float64, and one call that both moves and converts is reported to give zeros there.
    return numbers(tensor.detach().cpu().double().numpy(), "a tensor")


def _stack(signals: Tensor) -> Array:
    return _array(signals).reshape(math.prod(signals.shape[:-1]), 1, signals.shape[-1])


def _like(values: Array, tensor: Tensor) -> Tensor:
    return torch.from_numpy(values.reshape(tensor.shape)).to(tensor.dtype).to(tensor.device)


def _solver(noisy: Tensor, iterations: int, step: Tensor) -> dict[str, Any]:
    return solver(iterations, float(step), None, "f64" if noisy.dtype == torch.float64 else "f32")


def _tamed(*vectors: Array) -> tuple[list[Array], float]:
    """The vectors with zeros for what is not finite, divided by a power of two so that no loss scale overflows."""
    finite = [np.where(np.isfinite(vector), vector, 0.0) for vector in vectors]
    unit = math.ldexp(0.5, math.frexp(max(np.abs(vector).max() for vector in finite))[1])
    return [vector / unit for vector in finite], unit


def _spoilt(stack: Array) -> Array:
    """NaN for each signal that has a value that is not finite, and 0 for the others."""
    return np.where(np.isfinite(stack).all(axis=2, keepdims=True), 0.0, np.nan)


def _refuse() -> NoReturn:
    message = "the layer has no second derivative in its signals or dictionary; detach the first derivative"
    raise Error(message, "unsupported")


class _Function(torch.autograd.Function):
    @classmethod
    def call(cls, *inputs: object) -> Any:
        return cls.apply(*inputs)  # type: ignore[no-untyped-call, unused-ignore]

    @classmethod
    def vmap(cls, info: Any, in_dims: Sequence[int | None], *inputs: Any) -> Any:  # type: ignore[override, unused-ignore]
        """One call for each member of the batch."""
        placed = list(zip(inputs, in_dims, strict=True))
        members = [
            [x if dim is None else x.select(dim, index) for x, dim in placed] for index in range(info.batch_size)
        ]
        results = [cls.call(*member) for member in members]
        if isinstance(results[0], Tensor):
            return torch.stack(results), 0
        return tuple(map(torch.stack, zip(*results, strict=True))), 0


class _Fence(_Function):
    """Autograd runs only the nodes that lead to what it is asked for, so this one raises only when it must."""

    @staticmethod
    def forward(tensor: Tensor) -> Tensor:
        return tensor.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> NoReturn:
        _refuse()

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> NoReturn:
        _refuse()


class _Product(_Function):
    """Its first inputs are the point: the signals, the dictionary, the iterations and the step."""

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        noisy, dictionary, ctx.iterations, step = inputs[:4]
        _remember(ctx, noisy, dictionary, step)


def _remember(ctx: Any, *tensors: Tensor) -> None:
    ctx.save_for_backward(*tensors)
    ctx.save_for_forward(*tensors)


def _point(ctx: Any) -> tuple[Tensor, Tensor, int, Tensor]:
    noisy, dictionary, step = ctx.saved_tensors
    return _Fence.call(noisy), _Fence.call(dictionary), ctx.iterations, step


def _crossings(ctx: Any) -> list[Tensor | None]:
    """Gradients in the point, which only serve to wake the fences."""
    noisy, dictionary, _ = ctx.saved_tensors
    return [torch.zeros_like(noisy), torch.zeros_like(dictionary), None, None]


class _Pullback(_Product):
    @staticmethod
    def forward(noisy: Tensor, dictionary: Tensor, iterations: int, step: Tensor, cotangent: Tensor) -> Any:
        given = _stack(cotangent)
        ((tamed,), unit), spoilt = _tamed(given), _spoilt(given)
        by_weight, by_sample = _core.pullback(
            _array(dictionary), _stack(noisy), tamed, _solver(noisy, iterations, step)
        )
        with np.errstate(over="ignore"):
            by_sample, by_weight = unit * by_sample.reshape(given.shape) + spoilt, unit * by_weight + spoilt.sum()
        return _like(by_sample, noisy), _like(by_weight, dictionary)

    @staticmethod
    def backward(ctx: Any, *tangents: Tensor) -> Any:
        return *_crossings(ctx), _Pushforward.call(*_point(ctx), *tangents)

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        return _Pullback.call(*_point(ctx), tangents[4])


class _Pushforward(_Product):
    @staticmethod
    def forward(noisy: Tensor, dictionary: Tensor, iterations: int, step: Tensor, *tangents: Tensor) -> Tensor:
        in_signals, in_weights = _stack(tangents[0]), _array(tangents[1])
        (tamed_signals, tamed_weights), unit = _tamed(in_signals, in_weights)
        changes, settings = (tamed_weights, tamed_signals, 0.0), solver(iterations, float(step), None, "f64")
        derivative = _core.directional_derivative(_array(dictionary), _stack(noisy), changes, settings)[0]
        spoilt = _spoilt(in_signals) + _spoilt(in_weights[None]).sum()
        with np.errstate(over="ignore"):
            return _like(unit * derivative.reshape(in_signals.shape) + spoilt, noisy)

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> Any:
        return *_crossings(ctx), *_Pullback.call(*_point(ctx), *cotangents)

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        return _Pushforward.call(*_point(ctx), *tangents[4:])


class Fista(_Function):
    """Returns the estimates, and the step that was taken."""

    @staticmethod
    def forward(noisy: Tensor, dictionary: Tensor, iterations: int, step: float | None) -> tuple[Tensor, Tensor]:
        weights, signals = matrix(_array(dictionary), "the dictionary"), _stack(noisy)
        if step is None:
            # Rounded down onto a grid, the step is constant near D, so leaving it undifferentiated is exact.
            step = 2 ** (math.floor(32 * math.log2(_core.default_step(weights, signals))) / 32)
        taken = torch.tensor(step, dtype=torch.float64, device="cpu")
        return _like(_core.iterate(weights, signals, _solver(noisy, iterations, taken)), noisy), taken

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        noisy, dictionary, ctx.iterations, _ = inputs
        ctx.mark_non_differentiable(output[1])
        _remember(ctx, noisy, dictionary, output[1])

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


class _PositiveCheck(_Function):
    """A function, because under vmap nothing else may look at a value."""

    @staticmethod
    def forward(lam: Tensor) -> Tensor:
        if not (lam.isfinite() & (lam > 0)).all():
            raise Error("lam has a value that is not positive and finite; learn its logarithm, or clamp it")
        return lam.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass


def ensure_positive(lam: Tensor) -> None:
    _PositiveCheck.call(lam.detach())
