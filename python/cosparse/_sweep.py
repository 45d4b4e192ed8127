"""Sweeps on any `concurrent.futures` executor."""

from concurrent.futures import Executor, as_completed
from os import PathLike
from pathlib import Path

from ._core import Sweep


def _execute(plan: str, index: int) -> str:
    return Sweep(plan, "").execute(index)


def sweep(
    plan: str | PathLike[str], out: str | PathLike[str] | None = None, *, executor: Executor | None = None
) -> Path:
    """Do the runs of a TOML plan that have no result yet, merge all, and return the path of `summary.csv`.

    The plan and the folder `out` are those of `cosparse sweep`. For a Dask cluster, pass
    `client.get_executor()`. Results come back to this process, so workers need no shared disk.
    """
    folder = Path(plan).with_suffix(".results") if out is None else Path(out)
    try:
        text = Path(plan).read_text(encoding="utf-8")
        runs = Sweep(text, folder)
    except (OSError, ValueError) as error:
        raise ValueError(f"{plan}: {error}") from error

    if executor is None:
        for index in runs.pending():
            runs.store(index, runs.execute(index))
    else:
        futures = {executor.submit(_execute, text, index): index for index in runs.pending()}
        try:
            # One run's failure must not lose the results of the others.
            for future in as_completed(futures):
                if future.exception() is None:
                    runs.store(futures[future], future.result())
        finally:
            for future in futures:
                future.cancel()
        for future in futures:
            future.result()
    runs.merge()
    return folder / "summary.csv"
