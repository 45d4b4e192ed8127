"""The same computations in JAX, PyTorch and CVXPY, written to be fast. Signals are rows."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn.functional import conv2d, conv_transpose2d

jax.config.update("jax_enable_x64", True)
Array = NDArray[Any]


def momentum(iterations: int) -> list[float]:
    t = [1.0]
    for _ in range(iterations):
        t.append((1 + (1 + 4 * t[-1] ** 2) ** 0.5) / 2)
    return [(now - 1) / following for now, following in pairwise(t)]


def jax_loop(
    gradient_step: Callable[[jax.Array], jax.Array], zeros: jax.Array, iterations: int, unroll: int
) -> jax.Array:
    """FISTA's duals, by a scan."""

    def iteration(state: tuple[jax.Array, jax.Array], beta: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
        u = gradient_step(state[1])
        z = jnp.where(jnp.abs(u) <= 1, u, jnp.sign(u))
        return (z, z + beta * (z - state[0])), None

    betas = jnp.asarray(momentum(iterations), dtype=zeros.dtype)
    return jax.lax.scan(iteration, (zeros, zeros), betas, unroll=unroll)[0][0]


def jax_fista(noisy: jax.Array, d: jax.Array, iterations: int, step: float, unroll: int = 1) -> jax.Array:
    """The form with the iteration matrix A."""
    a, c = jnp.eye(d.shape[1], dtype=d.dtype) - step * d.T @ d, step * noisy @ d
    return noisy - jax_loop(lambda q: q @ a + c, jnp.zeros_like(c), iterations, unroll) @ d.T


def jax_fista_as_printed(noisy: jax.Array, d: jax.Array, iterations: int, step: float) -> jax.Array:
    """The paper's formulas, line for line."""
    return noisy - jax_loop(lambda q: q - step * (q @ d.T - noisy) @ d, jnp.zeros_like(noisy @ d), iterations, 1) @ d.T


def jax_filters_fista(noisy: jax.Array, filters: jax.Array, iterations: int, step: float) -> jax.Array:
    """FISTA on images, with filters that are placed only where they fit whole."""

    def analyse(images: jax.Array) -> jax.Array:
        return jax.lax.conv(images[:, None], filters[:, None], (1, 1), "VALID")

    def estimate(z: jax.Array) -> jax.Array:
        return noisy - jax.linear_transpose(analyse, noisy)(z)[0]

    return estimate(jax_loop(lambda q: q + step * analyse(estimate(q)), jnp.zeros_like(analyse(noisy)), iterations, 1))


def jax_gradient(
    denoise: Callable[[jax.Array, jax.Array], jax.Array], d: Array, noisy: Array, clean: Array, *, forward: bool = False
) -> Callable[[], Array]:
    """The compiled gradient of the loss, through any layer."""

    def loss(d: jax.Array, noisy: jax.Array, clean: jax.Array) -> jax.Array:
        return 0.5 * jnp.sum((denoise(noisy, d) - clean) ** 2) / len(clean)

    compiled = jax.jit(jax.jacfwd(loss) if forward else jax.grad(loss))
    arguments = [jnp.asarray(array) for array in (d, noisy, clean)]
    return lambda: np.asarray(compiled(*arguments))


def torch_fista(noisy: torch.Tensor, d: torch.Tensor, iterations: int, step: float) -> torch.Tensor:
    a, c = torch.eye(d.shape[1], dtype=d.dtype) - step * d.T @ d, step * noisy @ d
    z = q = torch.zeros_like(c)
    for beta in momentum(iterations):
        previous, z = z, torch.nn.functional.hardtanh(torch.addmm(c, q, a))
        q = torch.lerp(previous, z, 1 + beta)
    return noisy - z @ d.T


def torch_fista_as_printed(noisy: torch.Tensor, d: torch.Tensor, iterations: int, step: float) -> torch.Tensor:
    """The paper's formulas, line for line."""
    z = q = noisy.new_zeros(len(noisy), d.shape[1])
    for beta in momentum(iterations):
        previous, z = z, (q - step * (q @ d.T - noisy) @ d).clamp(-1, 1)
        q = z + beta * (z - previous)
    return noisy - z @ d.T


def torch_filters_fista(noisy: torch.Tensor, filters: torch.Tensor, iterations: int, step: float) -> torch.Tensor:
    """FISTA on images, with filters that are placed only where they fit whole."""
    y, bank = noisy[:, None], filters[:, None]
    z = q = torch.zeros_like(conv2d(y, bank))
    for beta in momentum(iterations):
        previous, z = z, torch.nn.functional.hardtanh(q.add(conv2d(y - conv_transpose2d(q, bank), bank), alpha=step))
        q = torch.lerp(previous, z, 1 + beta)
    return (y - conv_transpose2d(z, bank))[:, 0]


def torch_gradient(
    denoise: Callable[[torch.Tensor, torch.Tensor], torch.Tensor], d: Array, noisy: Array, clean: Array
) -> Callable[[], Array]:
    """A training step with any layer. Its step size is zero, so that every call does the same work."""
    weights, y, w = torch.tensor(d, requires_grad=True), torch.tensor(noisy), torch.tensor(clean)
    optimiser = torch.optim.SGD([weights], lr=0.0)

    def step() -> Array:
        optimiser.zero_grad()
        torch.autograd.backward(0.5 * (denoise(y, weights) - w).square().sum() / len(w))
        optimiser.step()
        return np.asarray(weights.grad)

    return step


@torch.no_grad()
def torch_convolution(noisy: Array, filters: Array, step: float, iterations: int, layout: torch.memory_format) -> Array:
    """FISTA in f32 with square filters of odd side, one a column, and a mirrored boundary."""
    side = round(len(filters) ** 0.5)
    bank = torch.tensor(filters.T.reshape(-1, 1, side, side), dtype=torch.float32).contiguous(memory_format=layout)
    y = torch.tensor(noisy - noisy.mean(), dtype=torch.float32).flatten()
    source = torch.tensor(np.pad(np.arange(noisy.size).reshape(noisy.shape), side // 2, mode="symmetric"))

    def primal(z: torch.Tensor) -> torch.Tensor:
        return y.index_add(0, source.flatten(), conv_transpose2d(z, bank).flatten(), alpha=-1)

    z = torch.zeros(1, len(bank), *noisy.shape).contiguous(memory_format=layout)
    q = z.clone()
    for beta in momentum(iterations):
        q.add_(conv2d(primal(q)[source][None, None].contiguous(memory_format=layout), bank), alpha=step).clamp_(-1, 1)
        z, q = q, z.lerp_(q, 1 + beta)
    return np.asarray(primal(z).numpy().reshape(noisy.shape) + noisy.mean())


def cvxpy_denoiser(d: Any, length: int, **tolerances: float) -> Callable[[Array], Array]:
    """Compiled once, with the signal as a parameter. `d` may be sparse."""
    y, w = cp.Parameter(length), cp.Variable(length)
    problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(w - y) + cp.norm1(d.T @ w)))

    def denoise(noisy: Array) -> Array:
        y.value = noisy
        problem.solve(solver=cp.CLARABEL, **tolerances)
        return np.asarray(w.value)

    return denoise
