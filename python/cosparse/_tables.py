"""Converts arrays, masked arrays and pandas objects to series side by side, and results back to the input's form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arguments import Array, is_pandas, numbers, with_gaps, with_masks, without_codes
from ._feedback import Error, note, warn
from ._frames import Frame, RoleOptions, Roles
from ._times import Timeline, timeline


class ReadOptions(NamedTuple):
    """The options that say how to read the samples. For a pandas object, `time`, `by` and `weights` may be names."""

    time: Any = None
    by: Any = None
    weights: Any = None
    missing: ArrayLike | None = None
    axis: int | None = None

    @classmethod
    def of(cls, time: Any, by: Any, weights: Any, missing: Any, axis: int | None) -> "ReadOptions":
        """Take a function's arguments, in which `missing=False` means that no value is a code for a gap."""
        return cls(time, by, weights, None if missing is False else missing, axis)

    def refuse(self, instead: str) -> None:
        """Raise an error if any option is given, since the data are not series but `instead`."""
        for name, value in self._asdict().items():
            if value is not None:
                raise Error(f"{name} is for series, and not for {instead}; leave it out")


@dataclass
class SeriesTable:
    """Series of equal length, with what is known of their samples."""

    # Each row is a series, with NaN at its gaps.
    values: Array
    # This function gives an array of the shape of `values` the form of the input.
    to_input_form: Callable[[NDArray[Any]], Any]
    # The series have names only if they are the columns of a pandas object.
    names: list[str]
    # The shape of the input's values, their axis of samples, and the labels of a DataFrame's columns of values.
    shape: tuple[int, ...]
    axis: int
    columns: Any = None
    timeline: Timeline | None = None
    # The name of `by`, the label of each group, and the group of each sample.
    groups: tuple[str, list[str], list[int]] | None = None
    group_column: tuple[str, bool] | None = None
    weights: Array | None = None
    # The caller's own labels for the series, the groups and the samples.
    series_labels: Any = None
    group_labels: Any = None
    sample_labels: Any = None

    def arrange(self, given: Any, what: str) -> Array:
        """Lay out an argument that has a value for each sample, either like `values` or as one row for all."""
        has_columns = self.columns is not None and is_pandas(given, "DataFrame")
        if has_columns and given.columns.is_unique and set(given.columns) >= set(self.columns):
            given = given[self.columns]
        length = self.values.shape[1]
        if np.shape(given) not in (self.shape, (length,)):
            raise Error(
                f"{what} has shape {np.shape(given)}; give one for each of the {length} samples, or {self.shape}"
            )
        return _of_array(given, what, self.axis if np.ndim(given) > 1 else None).values


class _Argument(NamedTuple):
    """The values of `time`, `by` or `weights`, and the positions of the columns that they come from, if any."""

    values: Any
    positions: list[int]


def series_table(
    data: Any,
    name: str,
    options: ReadOptions,
    signal_length: int | None = None,
    warns: bool = False,
    finds_axis: bool = False,
) -> SeriesTable:
    """Convert `data`, which messages call `name`, to series.

    `signal_length` is the length of a model's signals. With `warns`, taking rows as signals draws a warning where the
    columns could be the series. With `finds_axis`, the numbers may decide that the series run down the columns.
    """
    data = with_masks(data)
    frame = Frame(data, name) if is_pandas(data, "Series", "DataFrame") else None
    time = _resolve(frame, options.time, "time")
    by = _resolve(frame, options.by, "by")
    weights = _resolve(frame, options.weights, "weights")
    given = [argument.values for argument in (time, by, weights) if argument.values is not None]
    values, axis, roles = data, options.axis, None
    if frame is not None:
        has_value_for_each_row = any(np.shape(each) == data.shape[:1] for each in given)
        role_options = RoleOptions(
            series=[frame.index_levels] if data.ndim == 1 else [],
            time=time.positions,
            groups=next(iter(by.positions), None),
            weights=next(iter(weights.positions), None),
            ignores_axis=options.time is not None and not time.positions,
            runs_down=has_value_for_each_row if axis is None else axis in (0, -2),
            rows=data.ndim == 2 and axis in (1, -1),
            signal_length=signal_length,
        )
        roles = frame.roles(role_options)
        values = frame.select(roles.values)
        if axis is None and roles.runs_down:
            axis = 0
    if finds_axis and axis is None and not given and _numbers_run_down(values, name, options.missing, signal_length):
        note(f"neighbours are alike down the columns of {name}, so each is a series; give axis=1 if its rows are")
        axis = 0
        if frame is not None:
            roles = frame.roles(role_options._replace(runs_down=True))
            values = frame.select(roles.values)

    table = _of_array(values, name, axis)
    if warns and axis is None and len(table.shape) == 2 and table.shape[1] != signal_length:
        height, width = table.shape
        if _core.is_narrow_grid(height, width) or (roles is not None and roles.is_rows_by_default):
            warn(
                f"each of the {height} rows of {name} is taken as a signal of {width} samples; "
                "give axis=0 if the series run down the columns, and otherwise axis=1"
            )
    if options.missing is not None:
        table.values = without_codes(table.values, values, options.missing)
    if options.missing is not None or weights.values is not None or np.ma.isMaskedArray(values):
        _keep_gaps(table, values, name)
    if frame is not None and roles is not None:
        _add_frame(table, frame, roles, options)
    if time.values is not None and table.timeline is None:
        default_name = "index" if is_pandas(time.values, "Index") else "time"
        time_name = str(getattr(time.values, "name", None) or default_name)
        _set_timeline(table, timeline(time.values, time_name, is_given=True, gives_order=True), time.values)
    if by.values is not None:
        _set_groups(table, by.values)
    if weights.values is not None:
        table.weights = table.arrange(weights.values, "weights").ravel()
    return table


def _resolve(frame: Frame | None, given: Any, what: str) -> _Argument:
    """Return the values that the option `what` gives, or that it names in a pandas object."""
    if given is None or given is False:
        return _Argument(None, [])
    if frame is not None:
        data = frame.data
        if data.ndim == 2 and isinstance(given, list) and len(given) not in data.shape:
            raise Error(
                f"{what} is a list of {len(given)}; give one column's name, or a value for each of the {len(data)} rows"
            )
        if is_pandas(given, "Series", "DataFrame") and not any(map(given.index.equals, data.axes)):
            raise Error(f"{what} has another index than the data; align them, or give {what}.to_numpy()")
        positions = frame.find(given) if isinstance(given, str | int) else []
        if not positions and what == "time" and isinstance(given, str):
            # An axis may lie in several columns, and messages then name it as "year,month,day".
            parts = [frame.find(part) for part in given.split(",")]
            positions = [position for part in parts for position in part] if all(parts) else []
        if positions:
            return _Argument(frame.labels(positions), positions)
    if np.ndim(given) == 0:
        raise Error(f"{what} is {given!r}, which names no column or index; give one value for each sample")
    return _Argument(given, [])


def _numbers_run_down(values: Any, name: str, missing: ArrayLike | None, signal_length: int | None) -> bool:
    """Whether the numbers show that the series are the columns, and no model takes the rows as its signals."""
    if np.ndim(values) != 2:
        return False
    grid = with_gaps(values, name)
    if missing is not None:
        grid = without_codes(grid, values, missing)
    return grid.shape[1] != signal_length and _core.series_run_down(np.ascontiguousarray(grid))


def _of_array(data: Any, name: str, axis: int | None) -> SeriesTable:
    """Take the series along `axis`. By default they are the rows, but a single column is one series."""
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

    def to_input_form(values: NDArray[Any]) -> NDArray[Any]:
        return np.ascontiguousarray(np.moveaxis(values.reshape(moved.shape), -1, axis))

    return SeriesTable(np.ascontiguousarray(moved.reshape(-1, moved.shape[-1])), to_input_form, [], array.shape, axis)


def _keep_gaps(table: SeriesTable, data: Any, name: str) -> None:
    """Make results get back what stood at each gap that was not filled: a code, or a mask."""
    as_array = table.to_input_form

    def with_original_gaps(values: NDArray[Any]) -> Any:
        result = as_array(values)
        if result.dtype == bool:
            return result
        is_masked = np.ma.isMaskedArray(data)
        gaps = np.isnan(result)
        if gaps.any():
            result[gaps] = (numbers(data.data, name) if is_masked else with_gaps(data, name))[gaps]
        return np.ma.masked_array(result, gaps & np.ma.getmaskarray(data)) if is_masked else result

    table.to_input_form = with_original_gaps


def _add_frame(table: SeriesTable, frame: Frame, roles: Roles, options: ReadOptions) -> None:
    """Give the series the labels and the axis of the pandas object that they come from."""
    for text in roles.notes:
        note(text)
    data = frame.data
    if data.ndim == 2:
        table.columns = frame.select(roles.values).columns
    runs_down = data.ndim == 1 or table.axis in (0, -2)
    has_numbered_rows = data.index.dtype.kind in "iu" and data.index.name is None
    # Signals in numbered rows have no labels to keep, and come back as the array that they stand for.
    if runs_down or not has_numbered_rows or any(option is not None for option in options):
        as_array = table.to_input_form
        table.to_input_form = lambda values: frame.with_values(roles.values, as_array(values))
    if not runs_down:
        table.series_labels = data.index
        table.sample_labels = table.columns
        return
    table.series_labels = table.columns if data.ndim == 2 else [data.name]
    table.sample_labels = data.index
    table.names = [str("value" if label is None else label) for label in table.series_labels]
    if options.by is None or options.by is False:
        table.group_column = roles.group_column
    if roles.axis:
        _add_axis(table, frame, roles, is_given=options.time is not None)


def _add_axis(table: SeriesTable, frame: Frame, roles: Roles, is_given: bool) -> None:
    """Set the times from the columns of the axis. An axis that was only detected is dropped if it is faulty."""
    try:
        times = frame.timeline(roles, is_given)
    except Error as error:
        if is_given:
            raise
        note(f"the samples are taken in their own order, and not in that of `{roles.axis_name}`: {error}")
        return
    if is_given or not np.isnan(times.times).any():
        _set_timeline(table, times, frame.labels(roles.axis))
    else:
        warn(f"`{roles.axis_name}` has missing times, so the samples are taken in their own order; drop those rows")


def _ensure_one_for_each_sample(table: SeriesTable, given: Any, what: str) -> None:
    length = table.values.shape[1]
    if np.shape(given) != (length,):
        raise Error(f"{what} has shape {np.shape(given)}, for series of {length} samples; give one each, or an axis")


def _set_timeline(table: SeriesTable, times: Timeline, labels: Any) -> None:
    _ensure_one_for_each_sample(table, times.times, "time")
    table.timeline = times
    # A Series would be indexed by its labels, and not by position.
    table.sample_labels = labels.array if is_pandas(labels, "Series") else labels


def _set_groups(table: SeriesTable, by: Any) -> None:
    _ensure_one_for_each_sample(table, by, "by")
    labels = by.tolist() if hasattr(by, "tolist") else list(by)
    labels = [label.replace("\N{NO-BREAK SPACE}", " ") if isinstance(label, str) else label for label in labels]
    if any(str(label) in ("None", "nan", "NaT", "<NA>") and not isinstance(label, str) for label in labels):
        raise Error("by has missing values; give each sample a group")
    group_of_label: dict[Any, int] = {}
    of_sample = [group_of_label.setdefault(label, len(group_of_label)) for label in labels]
    table.groups = (str(getattr(by, "name", None) or "by"), [str(label) for label in group_of_label], of_sample)
    table.group_labels = list(group_of_label)
