"""Denoising and learning."""

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Array, count, matrix, sets, stack
from ._core import Model
from ._feedback import Error


def denoise(
    noisy: ArrayLike,
    model: Model | None = None,
    *,
    dictionary: ArrayLike | None = None,
    prior: str | None = None,
    lam: float | None = None,
    sigma: float | None = None,
    tolerance: float | None = None,
    max_iterations: int = 100_000,
    image: bool = False,
) -> Array:
    """Denoise with a model, a p × m dictionary, or a prior: "tv", "circular-tv", "trend2" or "trend3".

    `lam` multiplies the dictionary; a prior without it chooses it by Stein's risk estimate.
    `sigma` is the noise level, to which a model is rescaled; priors and image models estimate it.
    `tolerance` is the relative duality gap: 1e-6 by default, and looser on images.
    With `image=True` a 2-D array is one image, for which the built-in model is the default.
    Returns a float64 array of the input's shape, with a `ConvergenceWarning` if a solve fell short.
    """
    if model is not None and not isinstance(model, Model):
        raise Error("the second argument is a Model; give a matrix as dictionary=, or a name as prior=")
    weights = None if dictionary is None else matrix(dictionary, "the dictionary")
    given: list[Model | Array | str] = [choice for choice in (model, weights, prior) if choice is not None]
    if len(given) > 1 or not (given or image):
        raise Error("give exactly one of model, dictionary and prior")
    count(max_iterations, "max_iterations")
    signals = stack(noisy, "noisy", image or (model is not None and model.is_for_images))
    regulariser = given[0] if given else Model.for_images()
    return _core.denoise(signals, regulariser, lam, sigma, tolerance, max_iterations).reshape(np.shape(noisy))


def learn(
    clean: ArrayLike | None = None,
    noisy: ArrayLike | None = None,
    *,
    sigma: float | None = None,
    recipe: str = "fast",
    operator: str | None = None,
    atoms: int | None = None,
    taps: int | None = None,
    boundary: str | None = None,
    constraint: str | None = None,
    mode: str | None = None,
    steps: int | None = None,
    iterations: int | None = None,
    precision: str | None = None,
    seed: int = 0,
    image: bool = False,
) -> Model:
    """Learn a model from clean and noisy signals, or from either one with the noise level `sigma`.

    The settings are those of `cosparse learn`, and `atoms` also counts filters and edges.
    With `image=True` the signals are one image, a stack of them, or a stack of colour images with
    their planes first.
    """
    counts = {"atoms": atoms, "taps": taps, "steps": steps, "iterations": iterations, "seed": seed}
    names = {"recipe": recipe, "operator": operator, "boundary": boundary, "constraint": constraint, "mode": mode}
    settings = {name: count(value, name) for name, value in counts.items()} | names | {"precision": precision}
    return _core.learn(sets(clean, "clean", image), sets(noisy, "noisy", image), sigma, settings)
