"""The part of each column of a pandas object. What a name suggests is decided as it is for a file."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np

from . import _core
from ._arguments import Array, holds_numbers, is_pandas
from ._times import holds_times

# Fewer columns than this are more likely series than the samples of a row.
FEW_COLUMNS = 16


def _levels(data: Any) -> list[Any]:
    return [data.index.get_level_values(level) for level in range(data.index.nlevels)]


def _columns(data: Any, without: Any) -> list[Any]:
    return [column for name, column in data.items() if name not in without] if data.ndim == 2 else []


def _runs_one_way(column: Any) -> bool:
    """Nearly always, since a clock may be reset, and a position starts again in each group."""
    steps = np.diff(column.to_numpy(dtype=np.float64, na_value=np.nan))
    return bool(10 * min((steps > 0).sum(), (steps < 0).sum()) <= len(steps) - 1)


def _is_axis(column: Any) -> bool:
    is_order, is_position, _ = _core.read_name(str(column.name))
    is_numbered = str(column.name)[-1:].isdigit()
    return holds_numbers(column) and not is_numbered and (is_order or (is_position and _runs_one_way(column)))


def _is_key(column: Any) -> bool:
    return column.dtype.kind in "iu" and _core.names_a_key(str(column.name))


def found_axis(data: Any, taken: list[Hashable]) -> Any:
    """The index or the column that holds the times, if any does."""
    levels, columns = _levels(data), _columns(data, taken)
    columns = columns if len(columns) > 1 else []
    is_measured = data.index.dtype.kind == "f" or (data.index.dtype.kind in "iu" and data.index.name is not None)
    is_sorted = data.index.is_monotonic_increasing or data.index.is_monotonic_decreasing
    named = (column for column in [*columns, *levels] if _is_axis(column) and str(column.name).lower() != "id")
    found = next(filter(holds_times, [*levels, *columns]), None)
    return next(named, data.index if is_measured and is_sorted else None) if found is None else found


def series_columns(frame: Any, taken: list[Hashable], axis: int | None) -> Any:
    """The frame without the columns that have another part. Under `axis=1`, only those are left out that hold no numbers."""
    numeric = [column for column in _columns(frame, taken) if holds_numbers(column)]
    measured = [column for column in numeric if axis in (1, -1) or not (_is_axis(column) or _is_key(column))]
    chosen = measured or numeric
    return frame.loc[:, frame.columns.isin([column.name for column in chosen])] if chosen else frame


def orientation(frame: Any, found: Any, own_length: int | None) -> tuple[int | None, bool]:
    """0 if the columns are the series, or else `None`; and whether that is in doubt."""
    rows, columns = frame.shape
    if columns in (1, own_length) or holds_times(frame.columns):
        return 0 if columns == 1 else None, False
    stems = {re.sub(r"[ _-]?\d[\d.]*$", "", str(name)) for name in frame.columns}
    are_channels = len(stems) > 1 or _core.names_channels(stems.pop(), found is not None)
    if columns < FEW_COLUMNS:
        return 0 if are_channels or found is not None else None, False
    if found is not None and are_channels:
        return 0, False
    return None, rows > columns and (found is not None or are_channels)


def divider(data: Any, series: Any, times: Array) -> tuple[str, bool] | None:
    """A column or level whose few values tell apart the rows of one time, and whether those take turns."""
    if 3 * len(np.unique(times)) > 2 * len(times):
        return None
    for column in [*_columns(data, series.columns if is_pandas(series, "DataFrame") else []), *_levels(data)]:
        if column.name is None or _core.read_name(str(column.name))[2]:
            continue
        codes, labels = column.astype(str).factorize()
        if 4 * len(labels) <= len(times) and 10 * len(set(zip(times, codes))) >= 9 * len(times):
            return str(column.name), bool(4 * np.count_nonzero(np.diff(codes)) >= len(times))
    return None


def are_aligned(clean: Any, noisy: Any) -> bool:
    """Whether two objects that have the same labels also have them in one order."""
    if not (is_pandas(clean, "Series", "DataFrame") and is_pandas(noisy, "Series", "DataFrame")):
        return True
    return all(a.equals(b) or set(a) != set(b) for a, b in zip(clean.axes, noisy.axes))
