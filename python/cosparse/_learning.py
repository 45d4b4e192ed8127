"""Learning a model."""

from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import count, image_sets, rows_of
from ._core import Model
from ._feedback import Error
from ._frames import are_aligned
from ._tables import Options, sheet


def learn(
    clean: ArrayLike | None = None,
    noisy: ArrayLike | None = None,
    *,
    sigma: float | None = None,
    sigma_range: tuple[float, float] | None = None,
    penalty: str | None = None,
    rounds: int | None = None,
    mask_fraction: float | None = None,
    kernel: ArrayLike | None = None,
    matrix: ArrayLike | None = None,
    recipe: str = "fast",
    operator: str | None = None,
    atoms: int | None = None,
    filters: int | None = None,
    taps: int | None = None,
    boundary: str | None = None,
    window: int | None = None,
    constraint: str | None = None,
    mode: str | None = None,
    engine: str | None = None,
    epsilon: float | None = None,
    steps: int | None = None,
    iterations: int | None = None,
    batch: int | None = None,
    step_size: float | None = None,
    decay: float | None = None,
    precision: str | None = None,
    seed: int = 0,
    image: bool = False,
    colour: bool = False,
    time: Any = None,
    by: Any = None,
    weights: Any = None,
    missing: ArrayLike | None = None,
    axis: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_every: float = 1.0,
    resume: bool = False,
) -> Model:
    """Learn a model from clean and noisy signals, or from either one with the noise level `sigma`.

    The settings are those of `cosparse learn`, and `atoms` also counts filters and edges.
    With `image=True` the signals are one image, a stack of them, or a stack of colour images with
    their planes first. Only with `colour=True` do the filters span those planes. `penalty="concave"`
    learns the penalty too, and `mode="forward", engine="generic"` trains on dual numbers.

    With a `kernel`, a `matrix` or a `mask_fraction` (the share that is missing), it is learned for `restore`, from
    clean signals, and `sigma` is that of the measured values. The `boundary` is then the kernel's too.

    Series may have gaps, and take `time`, `by`, `weights`, `missing` and `axis` as in `denoise`.
    The weights are those of the noisy series if there are any.

    With a `checkpoint` file, the same call with `resume=True` goes on after Ctrl-C or a crash.
    The file is removed when training ends.
    """
    if filters is not None:
        if atoms is not None or operator not in (None, "convolution"):
            raise Error("filters goes with a convolution, in place of atoms; give one of the two")
        operator, atoms = "convolution", filters
    if resume and checkpoint is None:
        raise Error("resume needs the checkpoint's file; give checkpoint=")
    counts = {"atoms": atoms, "taps": taps, "window": window, "steps": steps, "iterations": iterations, "batch": batch}
    settings: dict[str, object] = {name: count(value, name) for name, value in (counts | {"seed": seed}).items()}
    settings |= {"penalty": penalty, "rounds": count(rounds, "rounds"), "sigma_range": sigma_range, "colour": colour}
    settings["mask_fraction"] = mask_fraction
    image = image or colour
    settings |= {"recipe": recipe, "operator": operator, "boundary": boundary, "constraint": constraint, "mode": mode}
    settings |= {"engine": engine, "epsilon": epsilon, "step_size": step_size, "decay": decay, "precision": precision}
    options = Options(time, by, weights, missing, axis)
    if image:
        options.refuse("an image")
        if kernel is not None and np.ndim(kernel) != 2:
            raise Error(f"the kernel has {np.ndim(kernel)} dimensions, and these are images; give rows and columns")
    if time is None and not are_aligned(clean, noisy):
        raise Error("clean and noisy have the same labels in different orders; give noisy.reindex_like(clean)")
    sides = ((clean, "clean", options if noisy is None else options._replace(weights=None)), (noisy, "noisy", options))
    examples = [
        None if data is None else image_sets(data, name) if image else sheet(data, name, read)
        for data, name, read in sides
    ]
    measurement = rows_of(kernel, "the kernel"), rows_of(matrix, "the matrix")
    return _core.learn(examples[0], examples[1], sigma, settings, measurement, (checkpoint, checkpoint_every, resume))
