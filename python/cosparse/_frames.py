"""Describes a pandas object to the compiled half, which gives each column its role by the rules for files.

A column is known by its position among the levels of the index and then the columns, as `to_csv` would write them.
"""

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arguments import holds_numbers, is_pandas, with_gaps
from ._feedback import Error
from ._times import Timeline, has_time_type, timeline, timeline_of_text


class ColumnSample(NamedTuple):
    """The first rows of a column: as `numbers` if it holds numbers, and otherwise as `texts`."""

    name: str
    numbers: list[float] | None
    texts: list[str]
    has_time_type: bool


class RoleOptions(NamedTuple):
    """What the caller has said of the columns. The crate's `RoleOptions` documents the fields."""

    series: list[int]
    time: list[int]
    groups: int | None
    weights: int | None
    ignores_axis: bool
    runs_down: bool
    rows: bool
    signal_length: int | None


class Roles(NamedTuple):
    """The columns that hold the values and the axis, and which way the series run."""

    values: list[int]
    runs_down: bool
    is_rows_by_default: bool
    axis: list[int]
    axis_name: str
    axis_gives_order: bool
    # The name of a column that seems to group the rows, and whether that is certain.
    group_column: tuple[str, bool] | None
    notes: list[str]


class Frame:
    """A pandas Series or DataFrame as a list of columns. `name` is what messages call it."""

    def __init__(self, data: Any, name: str) -> None:
        self.data = data
        self.name = name
        self.index_levels: int = data.index.nlevels
        levels = [sys.modules["pandas"].Series(data.index.get_level_values(i)) for i in range(self.index_levels)]
        self.columns: list[Any] = levels + ([column for _, column in data.items()] if data.ndim == 2 else [data])

    def find(self, label: str | int) -> list[int]:
        """Return the positions of the column or index with this label, or an empty list if there is none."""
        if self.data.ndim == 2 and label in self.data.columns:
            found = np.atleast_1d(np.arange(self.data.shape[1])[self.data.columns.get_loc(label)])
            if len(found) > 1:
                raise Error(f"{self.name} has two columns called {label!r}; rename one")
            return [self.index_levels + int(found[0])]
        if label == "index":
            return list(range(self.index_levels))
        return [self.data.index.names.index(label)] if label in self.data.index.names else []

    def select(self, positions: list[int]) -> Any:
        """Return the Series itself, or these columns of the DataFrame."""
        return self.data if self.data.ndim == 1 else self.data.iloc[:, [i - self.index_levels for i in positions]]

    def labels(self, positions: list[int]) -> Any:
        """Return each row's value in one column, or its tuple of values in several."""
        columns = [self.data.index.get_level_values(i) if i < self.index_levels else self.columns[i] for i in positions]
        return columns[0] if len(columns) == 1 else sys.modules["pandas"].MultiIndex.from_arrays(columns)

    def roles(self, options: RoleOptions) -> Roles:
        """Assign the roles that the options leave open."""
        are_numbers = [holds_numbers(column) for column in self.columns]
        named = {*options.time, options.groups, options.weights}
        free = [position for position in range(self.index_levels, len(self.columns)) if position not in named]
        if not any(are_numbers[position] for position in free):
            # Without a numeric type anywhere, the values are converted as those of an array would be.
            for position in free:
                are_numbers[position] = True
        samples = [self._sample(column, as_numbers) for column, as_numbers in zip(self.columns, are_numbers)]
        has_times_as_names = self.data.ndim == 2 and has_time_type(self.data.columns)
        return Roles(**_core.assign_roles(samples, self.index_levels, has_times_as_names, options))

    def _sample(self, column: Any, as_numbers: bool) -> ColumnSample:
        name = "" if column.name is None else str(column.name)
        first_rows = column.iloc[: _core.SAMPLE_ROWS]
        if as_numbers:
            return ColumnSample(name, with_gaps(first_rows, self.name).tolist(), [], False)
        return ColumnSample(name, None, _texts(first_rows), has_time_type(column))

    def timeline(self, roles: Roles, is_given: bool) -> Timeline:
        """Convert the columns of the axis to times."""
        columns = [self.columns[position] for position in roles.axis]
        if len(columns) == 1:
            return timeline(columns[0], roles.axis_name, is_given, roles.axis_gives_order)
        # A gap makes a column of years one of floats, and `2021.0` is no field of a date.
        texts = [_texts(column.convert_dtypes()) for column in columns]
        return timeline_of_text(texts, roles.axis_name, is_given, roles.axis_gives_order)

    def with_values(self, positions: list[int], values: NDArray[Any]) -> Any:
        """Return the object with new values in these columns. A mask comes back without the other columns."""
        pandas = sys.modules["pandas"]
        if self.data.ndim == 1:
            return pandas.Series(values, index=self.data.index, name=self.data.name)
        result = pandas.DataFrame(values, index=self.data.index, columns=self.select(positions).columns)
        others = sorted(set(range(self.index_levels, len(self.columns))) - set(positions))
        if values.dtype == bool or not others:
            return result
        return pandas.concat([result, self.select(others)], axis=1).iloc[:, np.argsort(positions + others)]


def _texts(column: Any) -> list[str]:
    """Return a column's values as text, with an empty string for each missing one."""
    # pandas leaves out the time of day if all the dates are at midnight, as `str` of each one would not.
    values = column.astype(str) if column.dtype.kind == "M" else column
    return ["" if is_missing else str(value) for value, is_missing in zip(values, column.isna())]


def are_aligned(clean: Any, noisy: Any) -> bool:
    """Whether two objects that have the same labels also have them in one order."""
    if not (is_pandas(clean, "Series", "DataFrame") and is_pandas(noisy, "Series", "DataFrame")):
        return True
    return all(a.equals(b) or set(a) != set(b) for a, b in zip(clean.axes, noisy.axes))
