"""Training: one run by `learn`, and a grid of runs by `sweep`, on any `concurrent.futures` executor."""

import json
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from os import PathLike
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Array, as_dictionary_matrix, as_optional_matrix, image_sets
from ._core import Model, Sweep
from ._feedback import Error
from ._frames import are_aligned
from ._tables import ReadOptions, SeriesTable, series_table

# The arguments of `learn` that are read here or passed on as objects. All others are settings by the crate's names.
_NOT_SETTINGS = {"clean", "noisy", "init", "kernel", "matrix", "image", "colour", "time", "by", "weights", "missing"}
_NOT_SETTINGS |= {"axis", "callback", "checkpoint", "checkpoint_every", "resume"}


class HistoryPoint(NamedTuple):
    """One point of `Model.history`, with the dictionary's `weights` at that step."""

    step: int
    training_loss: float | None
    validation_loss: float | None
    gradient_norm: float | None
    products: int
    weights: Array


def learn(
    clean: ArrayLike | None = None,
    noisy: ArrayLike | None = None,
    *,
    sigma: float | None = None,
    init: Model | ArrayLike | None = None,
    noise: str | None = None,
    gain: float | None = None,
    offset: float | None = None,
    correlation: float | None = None,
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
    ridge: float | None = None,
    tolerance: float | None = None,
    truncate: int | None = None,
    momentum: bool = True,
    warm_start: bool = False,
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
    missing: ArrayLike | Literal[False] | None = None,
    axis: int | None = None,
    callback: Callable[[HistoryPoint], object] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_every: float = 1.0,
    resume: bool = False,
) -> Model:
    """Learn a model from clean and noisy signals, from clean ones with the noise level `sigma`, or from noisy ones.

    The noise of noisy signals alone is found as in `denoise`, with the same `noise`, `gain`, `offset` and `correlation`.
    The settings are those of `cosparse learn`, and `atoms` also counts filters and edges.
    With `image=True` the signals are one image, a stack of them, or a stack of colour images with
    their planes first. Only with `colour=True` do the filters span those planes. `penalty="concave"`
    learns the penalty too, and `mode="forward", engine="generic"` trains on dual numbers.

    With a `kernel`, a `matrix` or a `mask_fraction` (the fraction that is missing), the model is learned for `restore`,
    from clean signals, and `sigma` is that of the measured values. The `boundary` then applies to the blur too.

    Series may have gaps, and take `time`, `by`, `weights`, `missing` and `axis` as in `denoise`.
    The weights are those of the noisy series if there are any.

    Training starts from `init`, if that is given: a model, or a matrix with an atom in each column.
    The `callback` gets each `HistoryPoint` of the model's `history` as it is reached. If it returns True, training
    stops with the best model so far.

    With a `checkpoint` file, the same call with `resume=True` continues after Ctrl-C or a crash.
    The file is removed when training ends.
    """
    given = locals().copy()
    settings = [(name, _as_json(name, value)) for name, value in given.items() if name not in _NOT_SETTINGS]
    if resume and checkpoint is None:
        raise Error("resume needs the checkpoint's file; give checkpoint=")
    image = image or colour
    reading, missing_codes = ReadOptions.of(time, by, weights, missing, axis), missing is not False
    if image:
        reading.refuse("an image")
        if kernel is not None and np.ndim(kernel) != 2:
            raise Error(f"the kernel has {np.ndim(kernel)} dimensions, and these are images; give rows and columns")
    if time is None and not are_aligned(clean, noisy):
        raise Error("clean and noisy have the same labels in different orders; give noisy.reindex_like(clean)")
    clean_examples = _examples(clean, "clean", image, reading if noisy is None else reading._replace(weights=None))
    noisy_examples = _examples(noisy, "noisy", image, reading)
    kernel = as_optional_matrix(kernel, "the kernel")
    matrix = as_optional_matrix(matrix, "the matrix")
    if isinstance(init, str | PathLike):
        raise Error(f"init is a file's name; give init=cosparse.Model.load({str(init)!r})")
    if init is not None and not isinstance(init, Model):
        init = as_dictionary_matrix(init, "init")
    if callback is not None:
        callback = partial(_call_back, callback)
    # The compiled half takes each of the other arguments by its name.
    return _core.learn(clean_examples, noisy_examples, locals())


def _as_json(name: str, value: Any) -> str:
    try:
        return json.dumps(value, default=lambda array: array.tolist())
    except AttributeError as error:
        raise Error(f"{name} is {value!r}; give a number, a name, or True or False") from error


def _call_back(callback: Callable[..., object], *fields: Any) -> bool:
    result = callback(HistoryPoint(*fields))
    return isinstance(result, bool | np.bool_) and bool(result)


def _examples(data: ArrayLike | None, name: str, image: bool, reading: ReadOptions) -> list[Array] | SeriesTable | None:
    if data is None:
        return None
    return image_sets(data, name) if image else series_table(data, name, reading)


def sweep(
    plan: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    executor: Executor | None = None,
    width: float | None = None,
) -> Path:
    """Do the runs of a TOML plan that have no result yet, merge the results, and return the path of `summary.csv`.

    The plan, the folder `out` and the figure's `width` are those of `cosparse sweep`. For a Dask cluster, pass
    `client.get_executor()`. Results come back to this process, so workers need only any files that the plan names.
    If a run fails or is cancelled, the others are kept before its exception is raised; call again to resume.
    """
    folder = Path(plan).with_suffix(".results") if out is None else Path(out)
    base = Path(plan).absolute().parent
    try:
        text = Path(plan).read_text(encoding="utf-8")
        runs = Sweep(text, base, folder, width)
    except (OSError, ValueError) as error:
        raise Error(f"{plan}: {error}", "unreadable" if isinstance(error, OSError) else "unsuitable") from error

    if executor is None:
        for index in runs.pending():
            runs.store(index, runs.execute(index))
    else:
        _run_on_executor(runs, partial(_execute, text, base), executor)
    runs.merge()
    return folder / "summary.csv"


def _execute(plan: str, base: Path, index: int) -> str:
    return Sweep(plan, base, "", None).execute(index)


def _run_on_executor(runs: Sweep, execute: Callable[[int], str], executor: Executor) -> None:
    """Store each result as it comes, so that a run that fails or is cancelled loses no other."""
    futures: dict[Future[str], int] = {}
    # `as_completed` waits for ever on a future that was cancelled before it started.
    ended: SimpleQueue[Future[str]] = SimpleQueue()

    def store(future: Future[str]) -> None:
        if not future.cancelled() and future.exception() is None:
            runs.store(futures[future], future.result())

    try:
        for index in runs.pending():
            future = executor.submit(execute, index)
            futures[future] = index
            future.add_done_callback(ended.put)
        for _ in futures:
            store(ended.get())
    finally:
        for future in futures:
            future.cancel()
        while not ended.empty():
            store(ended.get())
    for future in futures:
        future.result()
