"""Independent answers from JAX for truncated and piggyback gradients, ISTA, and second derivatives.

`python differentiation.py` rewrites differentiation.json. Needs: pip install numpy jax cvxpy
"""

import json
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from oracle import Array, loss, minimiser, problem


def clip(u: Array) -> Array:
    return jnp.where(jnp.abs(u) <= 1, u, jnp.sign(u))


def momenta(iterations: int, momentum: bool) -> list[float]:
    t = [1.0]
    for _ in range(iterations):
        t.append((1 + (1 + 4 * t[-1] ** 2) ** 0.5) / 2)
    return [(t[k] - 1) / t[k + 1] if momentum else 0.0 for k in range(iterations)]


def denoise(d: Array, noisy: Array, start: Array, step: float, iterations: int, truncate: int, momentum: bool) -> Array:
    z = q = jnp.asarray(start)
    for k, beta in enumerate(momenta(iterations, momentum)):
        if k == iterations - truncate:
            z, q = jax.lax.stop_gradient((z, q))
        z_next = clip(q + step * (noisy - q @ d.T) @ d)
        q, z = z_next + beta * (z_next - z), z_next
    return noisy - z @ d.T


def derivatives(denoiser: Callable[[Array], Array], d: Array, clean: Array, direction: Array) -> dict:
    """The gradient of the loss, and along the direction the derivatives of that gradient and of the estimates."""
    gradient, product = jax.jvp(jax.grad(lambda d: loss(denoiser(d), clean)), (d,), (direction,))
    estimate, derivative = jax.jvp(denoiser, (d,), (direction,))
    found = {"denoised": estimate, "gradient": gradient, "product": product, "derivative": derivative}
    return {"loss": float(loss(estimate, clean)), "direction": direction} | found


def truncated(d: Array, noisy: Array, clean: Array, direction: Array, **settings: float) -> dict:
    return derivatives(lambda d: denoise(d, noisy, **settings), d, clean, direction)


def piggyback(
    d: Array, noisy: Array, clean: Array, direction: Array, start: Array, step: float, iterations: int, momentum: bool
) -> dict:
    z = q = jnp.asarray(start)
    mu = nu = jnp.zeros_like(z)
    w = noisy - z @ d.T
    for beta in momenta(iterations, momentum):
        r, w = (w - clean) / len(clean), noisy - q @ d.T
        z_next, mu_next = jax.jvp(clip, (q + step * w @ d,), (nu + step * (r - nu @ d.T) @ d,))
        q, z, nu, mu = z_next + beta * (z_next - z), z_next, mu_next + beta * (mu_next - mu), mu_next

    def lagrangian(d: Array) -> Array:
        estimate = noisy - z @ d.T
        return loss(estimate, clean) - (mu * (estimate @ d)).sum()

    estimate = noisy - z @ d.T
    return {"loss": float(loss(estimate, clean)), "denoised": estimate, "gradient": jax.grad(lagrangian)(d)}


def closed_form(d: Array, noisy: Array, clean: Array, direction: Array) -> dict:
    """The exact denoiser as a projection, on the active set that CVXPY finds."""
    responses = minimiser(d, noisy) @ d
    signs = np.where(np.abs(responses) > 1e-7, np.sign(responses), 0.0)

    def denoiser(d: Array) -> Array:
        rows = []
        for y, sign in zip(noisy, signs):
            basis = jnp.linalg.qr(d[:, sign == 0])[0]
            shifted = y - d @ sign
            rows.append(shifted - basis @ (basis.T @ shifted))
        return jnp.stack(rows)

    return derivatives(denoiser, d, clean, direction)


def case(kind: str, seed: int, p: int, m: int, n: int, **settings: float) -> dict:
    inputs, random = problem(seed, p, m, n), np.random.default_rng(seed + 1)
    if kind != "closed-form":
        settings |= {"start": random.standard_normal((n, m)), "step": 0.95 / np.linalg.norm(inputs["d"], 2) ** 2}
    method = {"truncated": truncated, "piggyback": piggyback, "closed-form": closed_form}[kind]
    answer = method(**inputs, direction=random.standard_normal((p, m)), **settings)
    return {"kind": kind, "dictionary": inputs.pop("d"), **inputs, **settings, **answer}


if __name__ == "__main__":
    cases = [
        case("truncated", 1, 8, 6, 3, iterations=30, truncate=1, momentum=True),
        case("truncated", 2, 6, 14, 2, iterations=25, truncate=7, momentum=True),
        case("truncated", 3, 9, 9, 10, iterations=12, truncate=11, momentum=True),
        case("truncated", 4, 8, 7, 2, iterations=40, truncate=10, momentum=False),
        case("truncated", 5, 12, 13, 3, iterations=200, truncate=200, momentum=True),
        case("truncated", 6, 6, 14, 2, iterations=30, truncate=30, momentum=False),
        case("piggyback", 7, 8, 6, 3, iterations=1, momentum=True),
        case("piggyback", 8, 7, 13, 2, iterations=40, momentum=True),
        case("piggyback", 9, 9, 9, 2, iterations=25, momentum=False),
        case("closed-form", 10, 10, 9, 3),
        case("closed-form", 11, 8, 12, 2),
    ]
    lines = ",\n".join(json.dumps(c, default=lambda array: np.asarray(array).tolist()) for c in cases)
    Path(__file__).with_name("differentiation.json").write_text(f"[\n{lines}\n]\n")
