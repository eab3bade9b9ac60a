"""The labels and the columns of data frames, read through narwhals."""

import sys
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies as imported
from numpy.typing import NDArray

from robpp._input.cells import DATES
from robpp._input.remedies import LABELS
from robpp._running.reports import shown
from robpp._types import Data


def library_of(X: Data) -> str | None:
    """Which library made a table or a column. None is imported to find that out."""
    if (pd := imported.get_pandas()) and isinstance(
        X, pd.DataFrame | pd.Series | pd.Index | pd.api.extensions.ExtensionArray
    ):
        return "pandas"
    if (pl := imported.get_polars()) and isinstance(X, pl.DataFrame | pl.Series | pl.LazyFrame):
        return "polars"
    if (pa := imported.get_pyarrow()) and isinstance(
        X, pa.Table | pa.RecordBatch | pa.Array | pa.ChunkedArray
    ):
        return "pyarrow"
    if (dd := imported.get_dask_dataframe()) and isinstance(X, dd.DataFrame | dd.Series):
        return "dask"
    # narwhals does not know Dask's arrays.
    return "dask" if (da := sys.modules.get("dask.array")) and isinstance(X, da.Array) else None


def column_labels(X: Data) -> list[Any] | None:
    if (library := library_of(X)) is None:
        # An xarray.DataArray.
        has_index = hasattr(X, "indexes") and getattr(X, "ndim", 0) == 2 and X.dims[1] in X.indexes
        return list(X.indexes[X.dims[1]]) if has_index else None
    if library == "polars" and not hasattr(X, "to_numpy"):
        raise TypeError("a polars LazyFrame has no rows yet; pass X.collect()")
    labels = getattr(X, "column_names" if library == "pyarrow" else "columns", None)
    return None if labels is None else list(labels)


def is_series(X: Data) -> bool:
    return library_of(X) in ("pandas", "polars", "pyarrow") and not hasattr(X, "columns")


def series_label(X: Data) -> Any:
    name = getattr(X, "name", None)
    return 0 if name is None or (isinstance(name, str) and not name) else name


def decoded(column: Any) -> Any:
    """An Arrow column as plain values. pyarrow would give NumPy a dictionary's nulls as values."""
    import pyarrow
    import pyarrow.compute

    if isinstance(column, pyarrow.Array):
        column = pyarrow.chunked_array([column])
    while True:
        if pyarrow.types.is_dictionary(column.type):
            parts = [part.dictionary_decode() for part in column.chunks]
            column = pyarrow.chunked_array(parts, column.type.value_type)
        elif pyarrow.types.is_run_end_encoded(column.type):
            column = pyarrow.compute.run_end_decode(column)
        else:
            return column


def plain_values(X: Data, library: str) -> NDArray[Any] | None:
    """All columns at once, if that needs no look at each; a wide frame has too many for it."""
    kinds = set(X.dtypes) if hasattr(X, "to_numpy") and not is_series(X) else {None}
    if library == "pandas" and all(isinstance(k, np.dtype) and k.kind in "biuf" for k in kinds):
        return np.asarray(X, dtype=np.float64)
    if library == "pandas" and all(getattr(k, "kind", "O") in "biuf" for k in kinds):
        return np.asarray(X.to_numpy(np.float64, na_value=np.nan))
    if library == "polars" and set(map(str, kinds)) <= {"Float64", "Float32"}:
        return np.asarray(X.to_numpy())
    return None


def columns_of(X: Data, library: str, labels: list[Any] | None) -> list[NDArray[Any]]:
    """Numbers, or the text and objects that may spell them. ``labels`` is None for a series."""
    if labels is None:
        if library == "pandas":
            import pandas

            # Its indexes and arrays are no series to narwhals.
            X = pandas.Series(X)
        return [_values(X, series_label(X), library)]
    if library == "pandas":
        columns = [column for _, column in X.items()]
    else:
        columns = X.get_columns() if library == "polars" else X.columns
    return [_values(column, label, library) for column, label in zip(columns, labels, strict=True)]


def _values(native: Any, label: object, library: str) -> NDArray[Any]:
    if library == "pandas" and hasattr(native.dtype, "pyarrow_dtype"):
        native, library = native.array.__arrow_array__(), "pyarrow"
    column = nw.from_native(decoded(native) if library == "pyarrow" else native, series_only=True)
    name, kind = f"column {shown(label)}", column.dtype
    if kind.is_temporal():
        raise TypeError(f"{name} {DATES}")
    if kind.is_nested():
        raise TypeError(f"{name} is not numeric but {kind}; {LABELS}")
    if kind in (nw.Categorical, nw.Enum):
        raise TypeError(f"{name} is categorical; {LABELS}")
    # NumPy has no type for the widest numbers of polars.
    if library == "polars" and kind.is_numeric():
        column = column.cast(nw.Float64)
    return np.asarray(column.to_numpy())


def is_single_frame(X: Data) -> bool:
    """Whether it has columns, and all are in single precision."""
    kinds = getattr(X, "dtypes", None)
    return kinds is not None and all(str(kind).lower() == "float32" for kind in kinds)
