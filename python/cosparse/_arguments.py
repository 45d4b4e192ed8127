"""Checks the caller's arrays and numbers, and converts them to what the compiled half takes.

In each function, `name` is what messages call the argument.
"""

import math
import operator
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._feedback import Error

Array: TypeAlias = NDArray[np.float64]
# The most entries of a sparse matrix that is made dense, which then takes 512 MiB.
MAX_DENSE_ENTRIES = 2**26


def numbers(values: ArrayLike, name: str) -> Array:
    """Return a C-contiguous, aligned float64 array, which may be `values` itself."""
    if np.ma.is_masked(values):  # type: ignore[no-untyped-call, unused-ignore]
        raise Error(f"{name} has masked values; fill them in")
    if np.iscomplexobj(values) or np.asarray(values).dtype.kind in "mM":
        raise Error(f"{name} holds complex numbers or times; give real numbers")
    try:
        return np.require(np.asarray(values, dtype=np.float64), requirements=["C", "A"])
    except (TypeError, ValueError) as error:
        raise Error(f"{name} is not an array of numbers ({error}); give only its numeric columns") from error


def as_signals(values: ArrayLike, name: str, image: bool) -> Array:
    """Return signals as count × height × width. As in a file, a single column is one series."""
    array = numbers(values, name)
    if array.ndim not in ((2, 3) if image else (1, 2)):
        wanted = "one image or a stack of them" if image else "one series or one a row, or say image=True"
        raise Error(f"{name} has {array.ndim} dimensions; give {wanted}")
    if image and array.ndim == 3 and array.shape[2] in (3, 4) and array.shape[1] > 4:
        raise Error(f"{name} looks like a colour image; put its channels first, with np.moveaxis(image, -1, 0)")
    if image:
        return array if array.ndim == 3 else array[None]
    return array.reshape(1, 1, array.size) if array.ndim == 1 or array.shape[1] == 1 else array[:, None, :]


def image_sets(values: ArrayLike, name: str) -> list[Array]:
    """Return images to learn from, in sets. Each colour image is a set, so that its planes stay together."""
    array = numbers(values, name)
    return [as_signals(part, name, True) for part in (array if array.ndim == 4 else [array])]


def is_sparse(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def as_dictionary_matrix(values: Any, name: str) -> Array:
    """Return a dense matrix, even for a sparse one."""
    if is_sparse(values) and math.prod(values.shape) > MAX_DENSE_ENTRIES:
        raise Error(f"{name} has shape {values.shape}, which is too large to be dense; give Model.from_matrix of it")
    array = numbers(values.toarray() if is_sparse(values) else values, name)
    if array.ndim != 2:
        raise Error(f"{name} has {array.ndim} dimensions; give a matrix with one atom a column")
    return array


def as_dense_or_sparse(values: Any) -> Array | tuple[tuple[int, int], NDArray[np.uintp], Array]:
    """Return a dense matrix, or the shape of a sparse one with the positions and the values of its entries, row by row."""
    if not is_sparse(values) or values.ndim != 2:
        return as_dictionary_matrix(values, "the matrix")
    by_rows = values.tocsr(copy=True)
    by_rows.sum_duplicates()
    entries = by_rows.tocoo()
    positions = np.ascontiguousarray(np.column_stack([entries.row, entries.col]), dtype=np.uintp)
    return entries.shape, positions, numbers(entries.data, "the matrix")


def as_filters(values: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """Return filters as the columns of a matrix, with the planes, the height and the width of one."""
    filters = np.atleast_2d(numbers(values, "the filters"))
    if filters.ndim > 4 or filters.size == 0 or (filters.ndim == 4 and filters.shape[1] not in (1, 3)):
        shapes = "count × taps, count × height × width, or count × 3 × height × width"
        raise Error(f"the filters have shape {filters.shape}; give {shapes}")
    return np.ascontiguousarray(filters.reshape(len(filters), -1).T), (1, 1, *filters.shape[1:])[-3:]


def as_optional_matrix(values: ArrayLike | None, name: str) -> Array | None:
    """Return a kernel or a sensing matrix, if one is given. A vector is one row."""
    array = None if values is None else np.atleast_2d(numbers(values, name))
    if array is not None and array.ndim > 2:
        raise Error(f"{name} has {array.ndim} dimensions; give one or two")
    return array


def check_counts(**counts: int | None) -> None:
    """Raise an error unless each value is None or fits an unsigned 64-bit integer."""
    for name, value in counts.items():
        if value is not None and not 0 <= operator.index(value) < 2**64:
            raise Error(f"{name} is {value}; give a whole number that is not negative")


def is_pandas(value: object, *kinds: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, kind) for kind in kinds))


def holds_numbers(column: Any) -> bool:
    """Whether a pandas Series or Index holds numbers. One `NA` in a list is enough to make its numbers objects."""
    if column.dtype != object:
        return column.dtype.kind in "iuf"
    kind = sys.modules["pandas"].api.types.infer_dtype(column)
    return kind in ("integer", "floating", "mixed-integer-float", "decimal")


def with_gaps(values: Any, name: str) -> Array:
    """Return an array with NaN for whatever is masked or NA. It may be `values` itself."""
    if is_pandas(values, "Series", "DataFrame", "Index"):
        columns = [column for _, column in values.items()] if values.ndim == 2 else [values]
        if all(column.dtype.kind == "b" or holds_numbers(column) for column in columns):
            known = values.where(values.notna(), np.nan) if any(c.dtype == object for c in columns) else values
            return np.array(known.to_numpy(dtype=np.float64, na_value=np.nan))
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, numbers(values.data, name))
    return numbers(values, name)


def with_masks(values: Any) -> Any:
    """Return one masked array for a list of them, which would otherwise lose its masks."""
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        return np.ma.array(values)
    return values


def without_codes(array: Array, given: Any, missing: Any) -> Array:
    """Return the array with NaN for each code in `missing`, rounded as each type of the `given` data would round it."""
    codes = numbers(list(missing) if isinstance(missing, set | frozenset) else missing, "missing").ravel()
    types = set(given.dtypes) if is_pandas(given, "DataFrame") else {np.asarray(given).dtype}
    # pandas wraps NumPy's type in its nullable and its sparse ones.
    plain = [getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)) for dtype in types]
    with np.errstate(over="ignore"):
        rounded = [codes.astype(dtype) for dtype in plain if dtype.kind == "f"]
    return np.where(np.isin(array, np.concatenate([codes, *rounded])), np.nan, array)


def as_switch(value: object, name: str) -> bool:
    """Return a setting that is on or off. It may also be "yes" or "no", as on the command line."""
    if isinstance(value, str) and value in ("yes", "no"):
        return value == "yes"
    if not isinstance(value, bool | np.bool_):
        raise Error(f"{name} is {value!r}; give True or False")
    return bool(value)
