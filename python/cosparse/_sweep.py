"""Sweeps on any `concurrent.futures` executor."""

from concurrent.futures import Executor, Future
from os import PathLike
from pathlib import Path
from queue import SimpleQueue

from ._core import Sweep
from ._feedback import Error


def _execute(plan: str, index: int) -> str:
    return Sweep(plan, "").execute(index)


def _spread(runs: Sweep, plan: str, executor: Executor) -> None:
    """Store each result as it comes, so that a run that fails or is cancelled loses no other."""
    futures: dict[Future[str], int] = {}
    # `as_completed` waits for ever on a future that was cancelled before it started.
    ended: SimpleQueue[Future[str]] = SimpleQueue()

    def store(future: Future[str]) -> None:
        if not future.cancelled() and future.exception() is None:
            runs.store(futures[future], future.result())

    try:
        for index in runs.pending():
            future = executor.submit(_execute, plan, index)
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


def sweep(
    plan: str | PathLike[str], out: str | PathLike[str] | None = None, *, executor: Executor | None = None
) -> Path:
    """Do the runs of a TOML plan that have no result yet, merge all, and return the path of `summary.csv`.

    The plan and the folder `out` are those of `cosparse sweep`. For a Dask cluster, pass
    `client.get_executor()`. Results come back to this process, so workers need no shared disk.
    If a run fails or is cancelled, the others are kept before its exception is raised; call again to go on.
    """
    folder = Path(plan).with_suffix(".results") if out is None else Path(out)
    try:
        text = Path(plan).read_text(encoding="utf-8")
        runs = Sweep(text, folder)
    except (OSError, ValueError) as error:
        raise Error(f"{plan}: {error}", "unreadable" if isinstance(error, OSError) else "unsuitable") from error

    if executor is None:
        for index in runs.pending():
            runs.store(index, runs.execute(index))
    else:
        _spread(runs, text, executor)
    runs.merge()
    return folder / "summary.csv"
