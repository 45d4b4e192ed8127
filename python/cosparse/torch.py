"""The denoiser as a PyTorch layer, differentiable in the signals and in the dictionary."""

import math
from typing import Any

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("cosparse.torch needs PyTorch; install it with: pip install torch") from error

from . import _core
from ._arguments import Array, matrix, numbers, solver
from ._feedback import Error

__all__ = ["Denoiser", "denoise"]


def _array(tensor: torch.Tensor) -> Array:
    return numbers(tensor.detach().to("cpu", torch.float64).numpy(), "a tensor")


def _stack(signals: torch.Tensor) -> Array:
    return _array(signals).reshape(math.prod(signals.shape[:-1]), 1, signals.shape[-1])


class _Fista(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, noisy: torch.Tensor, dictionary: torch.Tensor, iterations: int, step: float | None) -> Any:
        weights, signals = matrix(_array(dictionary), "the dictionary"), _stack(noisy)
        if step is None:
            # Rounded down onto a grid, the step is constant near D, so leaving it undifferentiated is exact.
            step = 2 ** (math.floor(32 * math.log2(_core.default_step(weights, signals))) / 32)
        dtype = torch.promote_types(torch.promote_types(noisy.dtype, dictionary.dtype), torch.float32)
        ctx.solver = solver(iterations, step, None, "f64" if dtype == torch.float64 else "f32")
        ctx.save_for_backward(noisy, dictionary)
        return torch.from_numpy(_core.iterate(weights, signals, ctx.solver).reshape(noisy.shape)).to(
            noisy.device, dtype
        )

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, cotangent: torch.Tensor) -> Any:
        noisy, dictionary = ctx.saved_tensors
        by_weight, by_sample = _core.pullback(_array(dictionary), _stack(noisy), _stack(cotangent), ctx.solver)
        return (
            torch.from_numpy(by_sample.reshape(noisy.shape)).to(noisy) if ctx.needs_input_grad[0] else None,
            torch.from_numpy(by_weight).to(dictionary) if ctx.needs_input_grad[1] else None,
            None,
            None,
        )


def denoise(
    noisy: torch.Tensor, dictionary: torch.Tensor, iterations: int = 200, step: float | None = None
) -> torch.Tensor:
    """Run FISTA from zero on signals of shape (..., p), with a p × m dictionary.

    The `step` is a constant to autograd. Its default is within 2.2% below 0.95 / ‖DᵀD‖₂.
    The work is done on the CPU, in float64 if either tensor is, and otherwise in float32.
    """
    if noisy.ndim == 0 or noisy.is_complex() or dictionary.is_complex():
        raise Error("give real tensors: signals of shape (..., p), and a p × m dictionary")
    denoised: torch.Tensor = _Fista.apply(noisy, dictionary, iterations, step)  # type: ignore[no-untyped-call, unused-ignore]
    return denoised


class Denoiser(torch.nn.Module):
    """`denoise`, with a copy of the dictionary as its parameter."""

    def __init__(self, dictionary: torch.Tensor, iterations: int = 200) -> None:
        super().__init__()
        self.dictionary = torch.nn.Parameter(torch.as_tensor(dictionary).detach().clone())
        self.iterations = iterations

    def forward(self, noisy: torch.Tensor) -> torch.Tensor:
        return denoise(noisy, self.dictionary, self.iterations)
