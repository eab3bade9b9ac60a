"""The one place where a user's data become an array of floats."""

import math
from collections.abc import Iterator, Mapping, Sequence, Set, ValuesView
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from robpp._input.cells import TextCellError, as_floats
from robpp._input.frames import (
    column_labels,
    columns_of,
    is_series,
    library_of,
    plain_values,
    series_label,
)
from robpp._input.remedies import text_problem
from robpp._input.table import Table
from robpp._running.reports import Labels, warn
from robpp._types import Data, Floats

#: Values that are converted at a time: 4 MB, beside which a call's own cost is small.
_BLOCK_SIZE = 1 << 19
#: DLPack's codes of ordinary memory, and of that which CUDA or ROCm has pinned.
_HOST_DEVICES = (1, 3, 11)


def _labels_of(X: Data) -> Labels:
    has_index = library_of(X) == "pandas" and hasattr(X, "iloc")
    return Labels(column_labels(X), X.index if has_index else None)


def _joined(columns: Sequence[NDArray[Any]], rows: int, labels: Labels) -> Floats:
    values = np.empty((rows, len(columns)), order="F")
    for place, column in enumerate(columns):
        try:
            values[:, place] = as_floats(column, labels.word("column", place))
        except TextCellError as cell:
            parts = text_problem(columns, labels.columns or range(len(columns)), cell.row, place)
            raise labels.error("not_numeric", *parts) from None
    return values


def _frame_values(X: Data, library: str) -> NDArray[Any]:
    if (values := plain_values(X, library)) is not None:
        return values
    labels = _labels_of(X)
    names = None if labels.columns is None else list(labels.columns)
    columns = columns_of(X, library, names)
    if names is None:
        return _joined(columns, len(X), Labels([series_label(X)], labels.index)).ravel()
    return _joined(columns, len(X), labels)


def _unmasked_rows(rows: Sequence[Any]) -> Sequence[Any]:
    if not any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, rows))):
        return rows
    if np.ma.isMaskedArray(rows[0]):
        return [np.ma.filled(np.ma.asarray(row, np.float64), np.nan) for row in rows]
    # As NaN they would be a new error for the fits that refuse it.
    if any(np.ndim(row) > 0 and np.ma.is_masked(row) for row in rows):
        warn("the rows' masks are ignored, as the first row has none; pass np.ma.vstack(X)")
    return rows


def _refuse_other_containers(X: Data) -> None:
    """NumPy would take each of these for a single cell."""
    kind = type(X).__name__
    if sparse.issparse(X):
        raise TypeError(
            "sparse input is not supported in this call; use X.toarray(). PCA and RobustPCA take "
            "it in fit, transform and diagnose"
        )
    if hasattr(X, "__array__"):
        return
    if isinstance(X, Iterator):
        raise TypeError(
            f"expected all rows at once, got a {kind}, which can be read only once; pass list(X), "
            "or join its parts if they are tables"
        )
    if isinstance(X, Mapping):
        raise TypeError(f"expected a table, got a {kind}; pass pandas.DataFrame(X)")
    if isinstance(X, Set | ValuesView):
        raise TypeError(f"expected values in order, got a {kind}; pass list(X)")
    if isinstance(X, PathLike):
        raise TypeError("expected a table, got a path; read the file first, as with read_csv")


def _through_dlpack(X: Data) -> NDArray[Any]:
    problem = f"it lies on {getattr(X, 'device', 'another device')}"
    if X.__dlpack_device__()[0] in _HOST_DEVICES:
        try:
            return np.from_dlpack(X)
        except (BufferError, RuntimeError) as error:
            problem = str(error)
    raise TypeError(
        f"this {type(X).__name__} cannot be read ({problem}); convert it to a NumPy array, or call "
        "sklearn.set_config(array_api_dispatch=True), under which PCA and RobustPCA take it"
    )


def _array_values(X: Data) -> NDArray[Any]:
    _refuse_other_containers(X)
    if _is_chunked(X) and library_of(getattr(X, "data", None)) == "dask":
        warn(
            "this call loads the Dask-backed array whole; pass X.compute() if that is meant. "
            "PCA and RobustPCA fit it in blocks, and so do transform, diagnose and score"
        )
    if hasattr(X, "__dlpack_device__") and not isinstance(X, np.ndarray):
        X = _through_dlpack(X)
    if isinstance(X, list | tuple):
        X = _unmasked_rows(X)
    if np.ma.is_masked(X):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    try:
        values = np.asarray(X)
    except ValueError as error:
        raise ValueError(f"the rows must all have the same length: {error}") from None
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported; pass real and imaginary parts as columns")
    if values.dtype.kind in "biuf":
        return values
    if values.dtype.names:
        raise TypeError("record arrays are not supported; pass pandas.DataFrame(X)")
    cells = values if values.ndim == 2 else values.reshape(-1, 1)
    return _joined(list(cells.T), len(cells), Labels()).reshape(values.shape)


def read_array(X: Data, *, keep_single: bool = False) -> NDArray[Any]:
    """Floats of any shape. Float arrays are not copied."""
    library = library_of(X)
    if library == "dask":
        raise TypeError(
            "this call needs the rows in memory and will not load Dask data silently; pass "
            "X.compute() or a sample of it. PCA and RobustPCA fit Dask data, and transform and "
            "diagnose of the PCA fits take them"
        )
    values = _frame_values(X, library) if library else _array_values(X)
    single = keep_single and values.dtype == np.float32
    return np.require(values, np.float32 if single else np.float64, "A")


def _is_chunked(X: Data) -> bool:
    """As arrays of xarray, HDF5 and Zarr can be."""
    return library_of(X) is None and hasattr(X, "dtype") and bool(getattr(X, "chunks", None))


def _is_on_disk(X: Data) -> bool:
    """A dataset of HDF5 need not have chunks."""
    return _is_chunked(X) or (hasattr(X, "chunks") and hasattr(X, "read_direct"))


def _block_size(X: Data) -> int | None:
    """For a table that Rust cannot read where it lies, and that may be too large to convert."""
    kind = getattr(X, "dtype", None)
    if not (isinstance(kind, np.dtype) and kind.kind in "biuf" and len(X.shape) == 2):
        return None
    if isinstance(X, np.ndarray):
        is_readable = X.size <= _BLOCK_SIZE or (
            kind in (np.float64, np.float32) and X.flags.aligned
        )
        return None if is_readable or np.ma.isMaskedArray(X) else _BLOCK_SIZE
    if not (_is_on_disk(X) and math.prod(X.shape) > 0):
        return None
    if not X.chunks:
        return _BLOCK_SIZE
    # A chunk is computed anew for each block that it touches.
    return int(max(_BLOCK_SIZE, 2 * np.max(X.chunks[0]) * X.shape[1]))


def read_table(X: Data, *, in_place: bool = False) -> Table:
    """With ``in_place``, single precision stays, and large data are left to be read in blocks."""
    if in_place and (size := _block_size(X)):
        return Table(X, _labels_of(X), block_size=size)
    values = read_array(X, keep_single=in_place)
    if values.ndim != 2:
        remedy = "Reshape your data: X.reshape(-1, 1) for one column, X.reshape(1, -1) for one row"
        if is_series(X):
            row = "X.iloc[[5]] and not X.iloc[5]" if library_of(X) == "pandas" else "X[5:6]"
            column = "X.select([2])" if library_of(X) == "pyarrow" else "series.to_frame()"
            remedy = f"For one row pass a frame, such as {row}; for one column, {column}"
        raise ValueError(
            f"expected a 2D table with one observation a row, got shape {values.shape}. {remedy}"
        )
    if values.shape[1] == 0:
        raise ValueError(
            f"the data have 0 feature(s) (shape={values.shape}) while a minimum of 1 is required."
        )
    return Table(values, _labels_of(X), library_of(X))
