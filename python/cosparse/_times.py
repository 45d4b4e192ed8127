"""Converts times of any NumPy, pandas or Python type to numbers. Text is parsed by the code that reads files."""

import datetime
import sys
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arguments import Array, is_pandas, with_gaps
from ._feedback import Error

# A float64 holds every integer up to this one exactly.
MAX_EXACT_INTEGER = 2**53


class Timeline(NamedTuple):
    """The time of each sample. `origin` has been subtracted, so that nanoseconds since 1970 keep their last digits."""

    name: str
    times: Array
    origin: float
    are_dates: bool
    is_given: bool
    gives_order: bool


def has_time_type(values: Any) -> bool:
    """Whether a pandas Series or Index has a type of dates, durations or periods."""
    return values.dtype.kind in "mM" or is_pandas(values.dtype, "PeriodDtype")


def timeline_of_text(columns: list[list[str]], name: str, is_given: bool, gives_order: bool) -> Timeline:
    """Parse times from text. Several columns are joined row by row, such as a year, a month and a day."""
    try:
        times, are_dates, is_order_certain = _core.parse_times(columns, is_given)
    except Error as error:
        raise Error(f"time is not numbers or dates ({error}); convert it with pandas.to_datetime") from error
    return Timeline(name, times, 0.0, are_dates, is_given, gives_order and is_order_certain)


def timeline(values: Any, name: str, is_given: bool, gives_order: bool) -> Timeline:
    """Convert numbers, dates, durations, periods or text. Dates and durations become seconds."""
    array = _as_array(values)
    if array.dtype.kind in "OU" and not all(isinstance(time, Number) for time in array.flat):
        parsed = timeline_of_text([[str(time) for time in array.flat]], name, is_given, gives_order)
        return parsed._replace(times=parsed.times.reshape(array.shape))
    if array.dtype.kind in "mM":
        times, origin = _seconds_from_earliest(array)
    elif array.dtype.kind in "iu" and array.size and array.min() > MAX_EXACT_INTEGER:
        times, origin = (array - array.min()).astype(np.float64), float(array.min())
    else:
        times, origin = with_gaps(values, "time"), 0.0
    return Timeline(name, times, origin, array.dtype.kind == "M", is_given, gives_order)


def _as_array(values: Any) -> NDArray[Any]:
    """Return an array that holds periods, dates with a zone, and durations in NumPy's own types for times."""
    dtype = getattr(values, "dtype", None)
    if is_pandas(dtype, "PeriodDtype"):
        return np.asarray(sys.modules["pandas"].PeriodIndex(values).to_timestamp())
    if is_pandas(dtype, "DatetimeTZDtype"):
        return np.asarray(sys.modules["pandas"].DatetimeIndex(values).tz_convert(None))
    array = np.asarray(values)
    if array.dtype.kind == "O" and any(isinstance(time, datetime.timedelta) for time in array.flat):
        return np.array([time if isinstance(time, datetime.timedelta) else None for time in array.flat], "m8[us]")
    return array


def _seconds_from_earliest(array: NDArray[Any]) -> tuple[Array, float]:
    """Return dates or durations as seconds after the earliest of them, and that earliest one in seconds."""
    if array.dtype.kind == "M":
        # Months and years have no fixed length, so NumPy cannot divide them by a second.
        array = array.astype(np.promote_types(array.dtype, "datetime64[s]"))
    second = np.timedelta64(1, "s")
    zero = np.zeros((), array.dtype)
    known = array[~np.isnat(array)]
    earliest = known.min() if known.size else zero
    return np.ascontiguousarray((array - earliest) / second, np.float64), float((earliest - zero) / second)
