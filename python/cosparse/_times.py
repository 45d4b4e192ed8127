"""Times of any kind, as numbers."""

import datetime
import re
import sys
import warnings
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arguments import Array, is_pandas, with_gaps
from ._feedback import Error

# NumPy would take any digits for a year.
ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d[\d:.+Z-]*)?)?")
NO_TIME = ("NaT", "None", "nan", "<NA>", "")


class Timeline(NamedTuple):
    """The origin has been taken off the times, so that nanoseconds since 1970 keep their last digits."""

    name: str
    times: Array
    origin: float
    are_dates: bool
    is_given: bool
    gives_order: bool


def holds_times(column: Any) -> bool:
    """Of a pandas Series or Index."""
    if column.dtype.kind in "mM" or is_pandas(column.dtype, "PeriodDtype"):
        return True
    known = column.dropna() if column.dtype.kind == "O" else []
    return len(known) > 0 and all(ISO_DATE.fullmatch(str(time)) for time in known)


def _from_objects(array: NDArray[Any]) -> NDArray[Any]:
    times = [None if str(time) in NO_TIME else time for time in array.flat]
    try:
        if all(time is None or isinstance(time, datetime.timedelta) for time in times):
            return np.array(times, "timedelta64[us]")
        if not all(time is None or ISO_DATE.match(str(time)) for time in times):
            raise ValueError("only dates such as 2024-01-31 are read from text")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.array(times, "datetime64[us]")
    except (TypeError, ValueError) as error:
        raise Error(f"time is not numbers or dates ({error}); convert it with pandas.to_datetime") from error


def timeline(values: Any, name: str, is_given: bool) -> Timeline:
    gives_order = is_pandas(values, "Index") or _core.read_name(name)[0]
    if is_pandas(getattr(values, "dtype", None), "PeriodDtype"):
        values = sys.modules["pandas"].PeriodIndex(values).to_timestamp()
    if is_pandas(getattr(values, "dtype", None), "DatetimeTZDtype"):
        values = sys.modules["pandas"].DatetimeIndex(values).tz_convert(None)
    array = np.asarray(values)
    if array.dtype.kind in "OU" and not all(isinstance(time, Number) for time in array.flat):
        array = _from_objects(array)
    if array.dtype.kind in "iu" and array.size and array.min() > 2**53:
        return Timeline(
            name, (array - array.min()).astype(np.float64), float(array.min()), False, is_given, gives_order
        )
    if array.dtype.kind not in "mM":
        return Timeline(name, with_gaps(values, "time"), 0.0, False, is_given, gives_order)
    are_dates, second = array.dtype.kind == "M", np.timedelta64(1, "s")
    if are_dates:
        # Months and years have no one length.
        array = array.astype(np.promote_types(array.dtype, "datetime64[s]"))
    zero, known = np.zeros((), array.dtype), array[~np.isnat(array)]
    first = known.min() if known.size else zero
    seconds = np.ascontiguousarray((array - first) / second, np.float64)
    return Timeline(name, seconds, float((first - zero) / second), are_dates, is_given, gives_order)
