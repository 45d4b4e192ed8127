"""The denoiser as a JAX function, under `jit`, `grad`, `jvp` and `vmap`."""

try:
    import jax
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("cosparse.jax needs JAX; install it with: pip install jax") from error

import jax.numpy as jnp

from ._feedback import Error
from ._layer import Layer, Product, dictionary_or_filters
from ._primitive import apply

__all__ = ["denoise"]


def denoise(
    noisy: jax.typing.ArrayLike,
    dictionary: jax.typing.ArrayLike | None = None,
    iterations: int | None = None,
    step: float | None = None,
    *,
    filters: jax.typing.ArrayLike | None = None,
    boundary: str | None = None,
    lam: jax.typing.ArrayLike | None = None,
    atom_weights: jax.typing.ArrayLike | None = None,
    mode: str = "reverse",
    tolerance: float | None = None,
    ridge: float | None = None,
) -> jax.Array:
    """Denoise signals of shape (..., p) with a p × m `dictionary`, or with `filters`.

    Filters are count × taps for series, and count × height × width for images of shape (..., height, width). Their
    `boundary` is "open", "mirror" or "wrap": by default open for series and mirrored for images.

    The penalty is λ Σ bⱼ |(Dᵀw)ⱼ|. `lam` is one number, or has shape (...) with one for each signal. The `atom_weights` b
    broadcast to (..., m), or for filters to (..., count, *positions), so λ may vary in space.

    In reverse mode, FISTA runs 200 `iterations` from zero, and those are differentiated. Its `step` is a constant, by
    default within 2.2% below 0.95 / ‖DᵀD‖₂. With `mode="implicit"` the solution is exact, and so is its derivative,
    unless `iterations` or a `tolerance` end the solve sooner. A `ridge` then keeps the derivative bounded.

    The result is float64 if the signals or the dictionary are, and otherwise float32. The work is done on the CPU.
    """
    signals, weights = jnp.asarray(noisy), jnp.asarray(dictionary_or_filters(dictionary, filters))
    if jnp.iscomplexobj(signals) or jnp.iscomplexobj(weights):
        raise Error("the signals or the dictionary are complex; give real arrays")
    layer = Layer(boundary, mode, iterations, step, tolerance, ridge)
    layer = layer.completed(signals.shape, weights.shape, has_filters=filters is not None)
    dtype = jnp.result_type(signals, weights, jnp.float32)
    factors = [None if x is None else jnp.asarray(x, dtype) for x in (lam, atom_weights)]
    point = layer.point(signals.astype(dtype), weights.astype(dtype), factors[0], factors[1], jnp.broadcast_to)
    return apply(Product(layer, len(point)), point)[0]
