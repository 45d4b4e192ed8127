"""The package's exception and warning, and the functions by which the compiled half gives its diagnostics."""

import inspect
import logging
import warnings
from typing import NamedTuple


class Report(NamedTuple):
    """How far a solve got. The status is "converged", "counted", "iteration-limit", "stalled" or "inner-limit"."""

    status: str
    iterations: int
    relative_gap: float


class Error(ValueError):
    """A call failed.

    `kind` is "invalid", "unreadable", "unwritable", "unsuitable", "overflow", "unsupported" or "unconverged".
    """

    def __init__(self, message: str, kind: str = "invalid") -> None:
        super().__init__(message)
        self.kind = kind


class ConvergenceWarning(RuntimeWarning):
    """A solve did not converge. `report` is that of the worst signal."""

    def __init__(self, message: str, report: Report | None = None) -> None:
        super().__init__(message)
        self.report = report


def note(text: str) -> None:
    logging.getLogger("cosparse").info("%s", text)


def warn(text: str, report: tuple[str, int, float] | None = None) -> None:
    """Issue a warning that points at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warning = RuntimeWarning(text) if report is None else ConvergenceWarning(text, Report(*report))
    warnings.warn(warning, stacklevel=level)
