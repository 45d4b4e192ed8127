"""From arrays, masked arrays and pandas objects to series side by side, and back."""

import operator
import re
import sys
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arguments import Array, numbers
from ._feedback import Error, warn

# Fewer columns than this are more likely series than the samples of a row.
FEW_COLUMNS = 16
TIME_NAMES = re.compile(r"(?i:year|date|day|time|timestamp|datetime|epoch)(\W.*|_.*)?|t")


class Timeline(NamedTuple):
    name: str
    times: Array
    are_dates: bool
    is_given: bool
    tells_time: bool


class Options(NamedTuple):
    """What says how to read the samples. For a DataFrame, the first three may name columns."""

    time: Any = None
    by: Any = None
    weights: Any = None
    missing: ArrayLike | None = None
    axis: int | None = None

    def refuse_on_images(self) -> None:
        for name, value in self._asdict().items():
            if value is not None:
                raise Error(f"{name} is for series, and this is an image; leave it out")


@dataclass
class Sheet:
    """`lines` has NaN at the gaps. `restore` gives an array of its shape the form of the input."""

    lines: Array
    restore: Callable[[NDArray[Any]], Any]
    names: list[str]
    timeline: Timeline | None = None
    groups: tuple[str, list[str], list[int]] | None = None
    weights: Array | None = None
    # What the user calls each line, each group and each sample.
    line_labels: Any = None
    group_labels: Any = None
    sample_labels: Any = None


def _is_pandas(value: object, *kinds: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, kind) for kind in kinds))


def _with_gaps(values: Any, name: str) -> Array:
    """With NaN for whatever is masked or NA. It may be the array itself."""
    if _is_pandas(values, "Series", "DataFrame", "Index"):
        dtypes = values.dtypes if values.ndim == 2 else [values.dtype]
        if all(dtype.kind in "biuf" for dtype in dtypes):
            return np.array(values.to_numpy(dtype=np.float64, na_value=np.nan))
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, numbers(values.data, name))
    return numbers(values, name)


def _timeline(values: Any, name: str, is_given: bool) -> Timeline:
    if _is_pandas(getattr(values, "dtype", None), "PeriodDtype"):
        values = sys.modules["pandas"].PeriodIndex(values).to_timestamp()
    if _is_pandas(getattr(values, "dtype", None), "DatetimeTZDtype"):
        values = sys.modules["pandas"].DatetimeIndex(values).tz_convert(None)
    array = np.asarray(values)
    if array.dtype.kind in "OU" and not all(isinstance(time, int | float) for time in array.flat):
        try:
            # NumPy would take any digits for a year.
            if not all(re.match(r"\d{4}-\d\d|NaT|None|nan|$", str(time)) for time in array.flat):
                raise ValueError("only dates such as 2024-01-31 are read from text")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                array = np.array([None if str(time) in ("NaT", "nan") else time for time in array], "datetime64[us]")
        except (TypeError, ValueError) as error:
            raise Error(f"time is not numbers or dates ({error}); convert it with pandas.to_datetime") from error
    if array.dtype.kind not in "mM":
        return Timeline(name, _with_gaps(values, "time"), False, is_given, bool(TIME_NAMES.fullmatch(name)))
    if array.dtype.kind == "M":
        # Months and years have no one length.
        array = array.astype(np.promote_types(array.dtype, "datetime64[s]"))
    known = array[~np.isnat(array)]
    seconds = (array - known[0]) / np.timedelta64(1, "s") if known.size else np.full(array.shape, np.nan)
    return Timeline(name, np.ascontiguousarray(seconds, np.float64), array.dtype.kind == "M", is_given, True)


def _is_sorted(values: Any) -> bool:
    return bool(values.is_monotonic_increasing or values.is_monotonic_decreasing)


def _holds_times(values: Any) -> bool:
    return values.dtype.kind in "mM" or _is_pandas(values.dtype, "PeriodDtype")


def _found_axis(data: Any, taken: list[Hashable]) -> Any:
    """The index or the column of a pandas object that holds its times, if any does."""
    columns = [data[name] for name in data.columns if name not in taken] if data.ndim == 2 else []
    named = [c for c in columns if c.dtype.kind in "iuf" and TIME_NAMES.fullmatch(str(c.name)) and _is_sorted(c)]
    is_measured = data.index.dtype.kind == "f" or (data.index.dtype.kind in "iu" and data.index.name is not None)
    index = [data.index] if is_measured and _is_sorted(data.index) else []
    return next(iter([*filter(_holds_times, [data.index, *columns]), *named, *index]), None)


def _along(data: Any, given: Any, what: str, taken: list[Hashable]) -> Any:
    """The values that an option gives, or names in a pandas object."""
    is_pandas = _is_pandas(data, "Series", "DataFrame")
    if isinstance(given, str | int) and is_pandas:
        if data.ndim == 2 and given in data.columns:
            taken.append(given)
            return data[given]
        if given in data.index.names or given == "index":
            return data.index if given == "index" else data.index.get_level_values(given)
    if np.ndim(given) == 0:
        raise Error(f"{what} is {given!r}, which names no column or index; give one value for each sample")
    if is_pandas and _is_pandas(given, "Series", "DataFrame") and not any(map(given.index.equals, data.axes)):
        raise Error(f"{what} has another index than the data; align them, or give {what}.to_numpy()")
    return given


def _is_narrow(shape: tuple[int, ...], own_length: int | None) -> bool:
    return 1 < shape[1] < FEW_COLUMNS and shape[0] >= max(8, 2 * shape[1]) and shape[1] != own_length


def _runs_down(frame: Any, has_axis: bool, own_length: int | None) -> bool:
    """Whether a DataFrame's columns are its series, and not its rows."""
    are_numbered = all(re.fullmatch(r"[a-zA-Z]?_?\d+", str(name)) for name in frame.columns)
    if frame.shape[1] in (1, own_length):
        return bool(frame.shape[1] == 1)
    return not are_numbered or (has_axis and (frame.shape[1] < FEW_COLUMNS or len(frame) > frame.shape[1] ** 2))


def _of_array(data: Any, name: str, axis: int | None) -> Sheet:
    array = _with_gaps(data, name)
    if array.ndim == 0 or (array.ndim > 2 and axis is None):
        raise Error(f"{name} has {array.ndim} dimensions; give one series or one a row, an axis, or say image=True")
    if axis is None:
        axis = 0 if array.shape[-1] == 1 else -1
    if not -array.ndim <= operator.index(axis) < array.ndim:
        raise Error(f"axis is {axis}, but {name} has {array.ndim} dimensions; give one of its axes")
    if array.size == 0:
        raise Error(f"{name} has no samples; give at least one signal")
    moved = np.moveaxis(array, axis, -1)

    def restore(lines: NDArray[Any]) -> NDArray[Any]:
        return np.ascontiguousarray(np.moveaxis(lines.reshape(moved.shape), -1, axis))

    return Sheet(np.ascontiguousarray(moved.reshape(-1, moved.shape[-1])), restore, [])


def _keeping_gaps(data: Any, name: str, restore: Callable[[NDArray[Any]], Any]) -> Callable[[NDArray[Any]], Any]:
    """Puts back what stood at each gap that is not filled: a code, or a mask."""

    def keep(lines: NDArray[Any]) -> Any:
        result = restore(lines)
        gaps = np.isnan(result)
        if result.dtype != bool and gaps.any():
            result[gaps] = (numbers(data.data, name) if np.ma.isMaskedArray(data) else _with_gaps(data, name))[gaps]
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


def _annotate(sheet: Sheet, by: Any, weights: Any, shape: tuple[int, ...], axis: int | None) -> None:
    length = sheet.lines.shape[1]
    for what, given in (("time", None if sheet.timeline is None else sheet.timeline.times), ("by", by)):
        if given is not None and np.shape(given) != (length,):
            raise Error(
                f"{what} has shape {np.shape(given)}, for series of {length} samples; give one each, or an axis"
            )
    if by is not None:
        numbering: dict[Any, int] = {}
        labels = by.tolist() if hasattr(by, "tolist") else list(by)
        if any(str(label) in ("None", "nan", "NaT", "<NA>") and not isinstance(label, str) for label in labels):
            raise Error("by has missing values; give each sample a group")
        of_sample = [numbering.setdefault(label, len(numbering)) for label in labels]
        sheet.groups = (str(getattr(by, "name", None) or "by"), [str(label) for label in numbering], of_sample)
        sheet.group_labels = list(numbering)
    if weights is not None:
        if np.shape(weights) not in (shape, (length,)):
            raise Error(f"weights has shape {np.shape(weights)}; give one for each of the {length} samples, or {shape}")
        sheet.weights = _of_array(weights, "weights", axis if np.ndim(weights) > 1 else None).lines.ravel()


def sheet(data: Any, name: str, options: Options, own_length: int | None = None, warns: bool = False) -> Sheet:
    """`own_length` is that of a model's signals. With `warns`, rows that may be no signals draw a warning."""
    taken: list[Hashable] = []
    time, by, weights = (
        None if given is None or given is False else _along(data, given, what, taken)
        for what, given in zip(Options._fields, options[:3])
    )
    is_pandas, axis, values, columns = _is_pandas(data, "Series", "DataFrame"), options.axis, data, None
    if is_pandas and data.ndim == 2 and not data.columns.is_unique:
        raise Error(f"{name} has two columns of one name; rename one")
    found: Any = _found_axis(data, taken) if is_pandas and time is None else None
    if is_pandas and data.ndim == 2:
        passed = [*taken, *([found.name] if _is_pandas(found, "Series") else [])]
        columns = data.columns[[data[c].dtype.kind in "iuf" and c not in passed for c in data.columns]]
        values = data[columns] if len(columns) else data
        if axis is None:
            is_by_row = any(np.shape(given) == (len(data),) for given in (time, by, weights) if given is not None)
            axis = 0 if is_by_row or _runs_down(values, found is not None, own_length) else None
    result = _of_array(values, name, axis)
    shape = np.shape(values)
    if warns and axis is None and len(shape) == 2 and _is_narrow(shape, own_length):
        warn(
            f"each of the {shape[0]} rows of {name} is taken as a signal of {shape[1]} samples; "
            "give axis=0 if the series run down the columns, and otherwise axis=1"
        )
    if options.missing is not None:
        codes, stored = numbers(options.missing, "missing").ravel(), np.asarray(values).dtype
        is_code = np.isin(result.lines, codes.astype(stored) if stored.kind == "f" else codes)
        result.lines = np.where(is_code, np.nan, result.lines)
    if options.missing is not None or weights is not None or np.ma.isMaskedArray(values):
        result.restore = _keeping_gaps(values, name, result.restore)
    if is_pandas:
        runs_down = values.ndim == 1 or axis in (0, -2) or (axis is None and shape[1] == 1)
        # Signals in numbered rows have no labels to keep, and come back as the array that they stand for.
        if (
            runs_down
            or any(given is not None for given in options)
            or not _is_pandas(data.index, "RangeIndex")
            or data.index.start
        ):
            result.restore = _in_pandas(data, values.columns if values.ndim == 2 else None, result.restore)
        line_labels = values.axes[1 if runs_down else 0] if values.ndim == 2 else [values.name]
        result.line_labels, result.sample_labels = line_labels, values.axes[0 if runs_down else 1]
        result.names = [str("value" if label is None else label) for label in line_labels] if runs_down else []
        found = found if runs_down and options.time is not False else None
    if time is not None or found is not None:
        times: Any = found if time is None else time
        default = "index" if _is_pandas(times, "Index") else "time"
        result.timeline = _timeline(times, str(getattr(times, "name", None) or default), time is not None)
        result.sample_labels = times.array if _is_pandas(times, "Series") else times
    _annotate(result, by, weights, shape, axis)
    return result
