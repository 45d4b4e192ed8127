"""From arrays, masked arrays and pandas objects to series side by side, and back."""

import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arguments import Array, is_pandas, numbers, with_gaps, with_masks, without_codes
from ._feedback import Error, note, warn
from ._frames import FEW_COLUMNS, divider, found_axis, orientation, series_columns
from ._times import Timeline, timeline


class Options(NamedTuple):
    """What says how to read the samples. For a DataFrame, the first three may name columns."""

    time: Any = None
    by: Any = None
    weights: Any = None
    missing: ArrayLike | None = None
    axis: int | None = None

    def refuse(self, instead: str) -> None:
        for name, value in self._asdict().items():
            if value is not None:
                raise Error(f"{name} is for series, and not for {instead}; leave it out")


@dataclass
class Sheet:
    """`lines` has NaN at the gaps. `restore` gives an array of its shape the form of the input."""

    lines: Array
    restore: Callable[[NDArray[Any]], Any]
    names: list[str]
    # The data's shape, their axis of samples, and a DataFrame's columns that are series.
    shape: tuple[int, ...]
    axis: int
    columns: Any = None
    timeline: Timeline | None = None
    groups: tuple[str, list[str], list[int]] | None = None
    group_column: tuple[str, bool] | None = None
    weights: Array | None = None
    # What the user calls each line, each group and each sample.
    line_labels: Any = None
    group_labels: Any = None
    sample_labels: Any = None

    def arrange(self, given: Any, what: str) -> Array:
        """As `lines`, or as one line for all, what has a value for each sample."""
        if self.columns is not None and is_pandas(given, "DataFrame") and set(given.columns) >= set(self.columns):
            given = given[self.columns]
        length = self.lines.shape[1]
        if np.shape(given) not in (self.shape, (length,)):
            raise Error(
                f"{what} has shape {np.shape(given)}; give one for each of the {length} samples, or {self.shape}"
            )
        return _of_array(given, what, self.axis if np.ndim(given) > 1 else None).lines


def _along(data: Any, given: Any, what: str, taken: list[Hashable]) -> Any:
    """The values that an option gives, or names in a pandas object."""
    is_labelled = is_pandas(data, "Series", "DataFrame")
    if is_labelled and data.ndim == 2 and isinstance(given, list) and len(given) not in data.shape:
        raise Error(
            f"{what} is a list of {len(given)}; give one column's name, or a value for each of the {len(data)} rows"
        )
    if isinstance(given, str | int) and is_labelled:
        if data.ndim == 2 and given in data.columns:
            taken.append(given)
            return data[given]
        if given in data.index.names or given == "index":
            return data.index if given == "index" else data.index.get_level_values(given)
    if np.ndim(given) == 0:
        raise Error(f"{what} is {given!r}, which names no column or index; give one value for each sample")
    if is_labelled and is_pandas(given, "Series", "DataFrame") and not any(map(given.index.equals, data.axes)):
        raise Error(f"{what} has another index than the data; align them, or give {what}.to_numpy()")
    return given


def _of_array(data: Any, name: str, axis: int | None) -> Sheet:
    array = with_gaps(data, name)
    if array.ndim == 0 or (array.ndim > 2 and axis is None):
        raise Error(f"{name} has {array.ndim} dimensions; give one series or one a row, an axis, or say image=True")
    if axis is None:
        axis = 0 if array.shape[-1] == 1 else -1
    if not isinstance(axis, int | np.integer) or not -array.ndim <= axis < array.ndim:
        raise Error(f"axis is {axis!r}, but {name} has {array.ndim} dimensions; give the number of one of its axes")
    if array.size == 0:
        raise Error(f"{name} has no samples; give at least one signal")
    moved = np.moveaxis(array, axis, -1)

    def restore(lines: NDArray[Any]) -> NDArray[Any]:
        return np.ascontiguousarray(np.moveaxis(lines.reshape(moved.shape), -1, axis))

    return Sheet(np.ascontiguousarray(moved.reshape(-1, moved.shape[-1])), restore, [], array.shape, axis)


def _keeping_gaps(data: Any, name: str, restore: Callable[[NDArray[Any]], Any]) -> Callable[[NDArray[Any]], Any]:
    """Puts back what stood at each gap that is not filled: a code, or a mask."""

    def keep(lines: NDArray[Any]) -> Any:
        result = restore(lines)
        gaps = np.isnan(result)
        if result.dtype != bool and gaps.any():
            result[gaps] = (numbers(data.data, name) if np.ma.isMaskedArray(data) else with_gaps(data, name))[gaps]
        is_masked = np.ma.isMaskedArray(data) and result.dtype != bool
        return np.ma.masked_array(result, gaps & np.ma.getmaskarray(data)) if is_masked else result

    return keep


def _in_pandas(data: Any, columns: Any, restore: Callable[[NDArray[Any]], Any]) -> Callable[[NDArray[Any]], Any]:
    def wrap(lines: NDArray[Any]) -> Any:
        pandas, values = sys.modules["pandas"], restore(lines)
        if data.ndim == 1:
            return pandas.Series(values, index=data.index, name=data.name)
        result = pandas.DataFrame(values, index=data.index, columns=columns)
        if values.dtype == bool or len(columns) == data.shape[1]:
            return result
        return pandas.concat([result, data.drop(columns=columns)], axis=1)[data.columns]

    return wrap


def _annotate(sheet: Sheet, by: Any, weights: Any) -> None:
    length = sheet.lines.shape[1]
    for what, given in (("time", None if sheet.timeline is None else sheet.timeline.times), ("by", by)):
        if given is not None and np.shape(given) != (length,):
            raise Error(
                f"{what} has shape {np.shape(given)}, for series of {length} samples; give one each, or an axis"
            )
    if by is not None:
        numbering: dict[Any, int] = {}
        labels = by.tolist() if hasattr(by, "tolist") else list(by)
        labels = [label.replace("\N{NO-BREAK SPACE}", " ") if isinstance(label, str) else label for label in labels]
        if any(str(label) in ("None", "nan", "NaT", "<NA>") and not isinstance(label, str) for label in labels):
            raise Error("by has missing values; give each sample a group")
        of_sample = [numbering.setdefault(label, len(numbering)) for label in labels]
        sheet.groups = (str(getattr(by, "name", None) or "by"), [str(label) for label in numbering], of_sample)
        sheet.group_labels = list(numbering)
    if weights is not None:
        sheet.weights = sheet.arrange(weights, "weights").ravel()


def _as_one_array(data: Any, name: str) -> Any:
    """A frame whose names repeat is no more than its numbers."""
    if is_pandas(data, "DataFrame") and not data.columns.is_unique:
        if data.shape[1] < FEW_COLUMNS:
            raise Error(f"{name} has two columns of one name; rename one")
        return with_gaps(data, name)
    return with_masks(data)


def _label(result: Sheet, data: Any, values: Any, runs_down: bool, has_options: bool) -> None:
    # Signals in numbered rows have no labels to keep, and come back as the array that they stand for.
    if runs_down or has_options or data.index.dtype.kind not in "iu" or data.index.name is not None:
        result.restore = _in_pandas(data, values.columns if values.ndim == 2 else None, result.restore)
    result.line_labels = values.axes[1 if runs_down else 0] if values.ndim == 2 else [values.name]
    result.sample_labels = values.axes[0 if runs_down else 1]
    result.names = [str("value" if label is None else label) for label in result.line_labels] if runs_down else []


def _runs_down(values: Any, name: str, options: Options, own_length: int | None) -> bool:
    """Whether the numbers show that the series are the columns, where no option and no model says otherwise."""
    if any(given is not None and given is not False for given in options[:3]) or np.ndim(values) != 2:
        return False
    grid = with_gaps(values, name)
    grid = grid if options.missing is None else without_codes(grid, values, options.missing)
    return grid.shape[1] != own_length and _core.series_run_down(np.ascontiguousarray(grid))


def sheet(
    data: Any, name: str, options: Options, own_length: int | None = None, warns: bool = False, finds_axis: bool = False
) -> Sheet:
    """`own_length` is that of a model's signals. With `warns`, rows that may be no signals draw a warning. With
    `finds_axis`, the numbers may decide that the series run down the columns."""
    taken: list[Hashable] = []
    data = _as_one_array(data, name)
    time, by, weights = (
        None if given is None or given is False else _along(data, given, what, taken)
        for what, given in zip(Options._fields, options[:3])
    )
    is_labelled, axis, values = is_pandas(data, "Series", "DataFrame"), options.axis, data
    found: Any = found_axis(data, taken) if is_labelled and time is None else None
    shape = np.shape(data) if is_labelled else ()
    is_in_doubt = False
    if len(shape) == 2:
        values = series_columns(data, taken, axis)
        if axis is None and any(np.shape(given) == shape[:1] for given in (time, by, weights) if given is not None):
            axis = 0
        elif axis is None:
            axis, is_in_doubt = orientation(values, found, own_length)
    if finds_axis and axis is None and _runs_down(values, name, options, own_length):
        note(f"neighbours are alike down the columns of {name}, so each is a series; give axis=1 if its rows are")
        axis = 0
    result = _of_array(values, name, axis)
    result.columns = values.columns if len(shape) == 2 else None
    shape = np.shape(values)
    is_narrow = len(shape) == 2 and 1 < shape[1] < FEW_COLUMNS and shape[0] >= max(8, 2 * shape[1])
    if warns and axis is None and (is_narrow or is_in_doubt) and shape[1] != own_length:
        warn(
            f"each of the {shape[0]} rows of {name} is taken as a signal of {shape[1]} samples; "
            "give axis=0 if the series run down the columns, and otherwise axis=1"
        )
    if options.missing is not None:
        result.lines = without_codes(result.lines, values, options.missing)
    if options.missing is not None or weights is not None or np.ma.isMaskedArray(values):
        result.restore = _keeping_gaps(values, name, result.restore)
    if is_labelled:
        runs_down = values.ndim == 1 or axis in (0, -2) or (axis is None and shape[1] == 1)
        _label(result, data, values, runs_down, any(given is not None for given in options))
        found = found if runs_down and options.time is not False else None
    if found is not None and found.isna().any():
        warn(
            f"`{found.name or 'index'}` has missing times, so the samples are taken in their own order; drop those rows"
        )
    elif time is not None or found is not None:
        times: Any = found if time is None else time
        default = "index" if is_pandas(times, "Index") else "time"
        result.timeline = timeline(times, str(getattr(times, "name", None) or default), time is not None)
        result.sample_labels = times.array if is_pandas(times, "Series") else times
    _annotate(result, by, weights)
    if result.timeline is not None and result.names and by is None:
        result.group_column = divider(data, values, result.timeline.times)
    return result
