"""Whatever an estimator may be given: its numeric columns, and some of its rows."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from robpp._input.cells import as_floats, is_missing
from robpp._input.frames import column_labels, is_series, library_of
from robpp._input.reading import read_array
from robpp._input.sparse import is_sparse, is_sparse_frame, read_sparse
from robpp._results.frames import make_table
from robpp._running.reports import Labels, shown
from robpp._types import Bools, Data


def _holds_numbers(cells: NDArray[Any]) -> bool:
    """Text that spells a number is still text, as a postcode is."""
    if cells.dtype != object:
        return cells.dtype.kind in "biuf"
    examples = dict(zip(map(type, cells), cells, strict=True)).values()
    return all(isinstance(v, Real | Decimal | np.bool_) or is_missing(v) for v in examples)


def _frame_of(X: Data) -> Data:
    """A series as a frame of one column."""
    if not is_series(X):
        return X
    if library_of(X) == "pyarrow":
        import pyarrow

        return pyarrow.table({"x0": X})
    return X.to_frame() if hasattr(X, "to_frame") else np.asarray(X)


def _cells_of(X: Data) -> NDArray[Any]:
    """With a row for each row, and all that it holds as its columns."""
    if isinstance(X, list | tuple) and not all(isinstance(row, np.ndarray) for row in X):
        # NumPy would make text of the numbers beside it.
        cells = np.array(X, dtype=object)
    elif isinstance(X, list | tuple) and len({row.shape for row in X}) > 1:
        cells = np.fromiter(X, dtype=object)
    else:
        cells = read_array(X) if np.ma.is_masked(X) else np.asarray(X)
    if cells.ndim == 0:
        raise TypeError(f"expected all rows at once, got a {type(X).__name__}; pass a list of them")
    return cells.reshape(len(cells), int(np.prod(cells.shape[1:])))


class MixedTable:
    """Columns of any type. A list of documents is one column of text."""

    def __init__(self, X: Data) -> None:
        if library_of(X) == "dask":
            raise TypeError("this call needs the rows in memory; pass X.compute()")
        self.is_flat, X = is_series(X) or getattr(X, "ndim", 2) == 1, _frame_of(X)
        self.library, self.labels = library_of(X), column_labels(X)
        self.index = X.index if self.library == "pandas" else None
        if is_sparse_frame(X):
            X, self.library = X.sparse.to_coo(), None
        if is_sparse(X):
            self._data = read_sparse(X).values
        else:
            self._data = X if self.library else _cells_of(X)
        self.n_rows, self.width = self._data.shape

    def _objects(self, place: int) -> NDArray[Any]:
        return np.asarray(self._data.iloc[:, place] if self.library else self._data[:, place])

    def numeric_columns(self) -> list[int]:
        """Their positions."""
        if self.library in ("polars", "pyarrow"):
            kinds = nw.from_native(self._data).schema.values()
            return [j for j, kind in enumerate(kinds) if kind.is_numeric() or kind == nw.Boolean]
        if not self.library and self._data.dtype != object:
            return list(range(self.width)) if self._data.dtype.kind in "biuf" else []
        kinds = self._data.dtypes if self.library else [self._data.dtype] * self.width
        return [
            j
            for j, kind in enumerate(kinds)
            if kind.kind in "biuf" or (str(kind) == "object" and _holds_numbers(self._objects(j)))
        ]

    def numbers(self, columns: list[int]) -> Any:
        """Those columns as floats, which are sparse if the table is. They are seldom copied."""
        data = self._data
        if columns != list(range(self.width)):
            if self.library == "pyarrow":
                data = data.select(columns)
            else:
                data = data.iloc[:, columns] if self.library == "pandas" else data[:, columns]
        if is_sparse(data):
            return data
        if self.library or data.dtype != object:
            return read_array(data, keep_single=True)
        return np.transpose([as_floats(data[:, at], f"column {j}") for at, j in enumerate(columns)])

    def places_of(self, labels: Sequence[Any]) -> list[int]:
        """Of the columns that have these ``labels``."""
        places = {label: place for place, label in enumerate(self.labels or ())}
        if missing := [shown(label) for label in labels if label not in places]:
            problem = f"the columns differ from those of the fit: add the missing {missing[0]}"
            raise Labels().error("labels", problem)
        return [places[label] for label in labels]


def row_count(value: Any) -> int | None:
    """``None`` for what has no rows, such as a number, a word or a dictionary."""
    if shape := getattr(value, "shape", None):
        return int(shape[0])
    if isinstance(value, str | bytes | Mapping) or shape is not None:
        return None
    if isinstance(value, Sequence) or library_of(value):
        return len(value)
    return row_count(np.asarray(value)) if hasattr(value, "__array__") else None


def rows_of(value: Any, chosen: Bools) -> Any:
    """The ``chosen`` rows, in the same kind of container."""
    if chosen.all():
        return value
    match library_of(value):
        case "pandas":
            return value[chosen]
        case "polars" | "pyarrow":
            return value.filter(chosen)
    if is_sparse(value):
        return value.tocsr()[chosen].asformat(value.format)
    if isinstance(value, Sequence):
        return [row for row, is_chosen in zip(value, chosen, strict=True) if is_chosen]
    return value[chosen] if hasattr(value, "dims") else np.asanyarray(value)[chosen]


def joined(inside: Data, outside: Data, chosen: Bools) -> Data:
    """The reverse of taking the ``chosen`` rows and the others."""
    order = np.argsort(np.argsort(~chosen, kind="stable"))
    if is_sparse(inside):
        return sparse.vstack([inside, outside], format="csr")[order].asformat(inside.format)
    if not library_of(inside):
        return np.concatenate([inside, outside])[order]
    if library_of(inside) == "pandas":
        import pandas

        return pandas.concat([inside, outside]).iloc[order]
    return nw.concat([nw.from_native(inside), nw.from_native(outside)])[order].to_native()


def blank_rows(table: Data, count: int) -> Data:
    """So many rows of NaN, in the form of that table."""
    values = np.full((count, *table.shape[1:]), np.nan, np.asarray(table[:1]).dtype)
    return make_table(values, column_labels(table), library_of(table), None)
