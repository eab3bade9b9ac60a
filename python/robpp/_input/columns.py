"""Columns of data frames as floats, or an error that says what is wrong with them."""

import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robpp._types import Data, Floats

_COMMA_NUMBER = re.compile(r"\s*[-+]?[\d.\s]*,[\d,.]*\d([eE][-+]?\d+)?\s*")
_DATES = "holds dates or times; drop it, make it the index, or convert it to a number"
_LABELS = "drop it or make it the index, as only measurements can be analysed"


def library_of(X: Data) -> str | None:
    """Which library made a table, found without importing any."""
    for kind in type(X).__mro__:
        root = kind.__module__.partition(".")[0]
        if root in ("pandas", "polars", "dask"):
            return root
    return None


def convert_column(values: NDArray[Any], name: str) -> Floats:
    """Numbers stored as objects or text. ``None`` and blanks become NaN."""
    if values.dtype.kind in "mM":
        raise TypeError(f"{name} {_DATES}")
    converted = np.empty(len(values))
    for row, value in enumerate(values.tolist()):
        if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
            raise TypeError(f"{name} {_DATES}")
        blank = value is None or type(value).__name__ == "NAType"
        try:
            converted[row] = np.nan if blank or _is_blank_text(value) else _to_float(value)
        except TypeError as error:
            raise TypeError(f"{name} is not numeric at row {row}: {error}") from None
        except ValueError:
            raise ValueError(f"{name} {_text_problem(str(value), row)}") from None
    return converted


def _is_blank_text(value: object) -> bool:
    return isinstance(value, str) and not value.strip()


def _to_float(value: Any) -> float:
    # Python would read the label "2024_01" as a number.
    if isinstance(value, str) and "_" in value:
        raise ValueError(value)
    return float(value)


def _text_problem(text: str, row: int) -> str:
    if _COMMA_NUMBER.fullmatch(text):
        return (
            f"holds numbers as text with a comma, such as {text!r}; read the file again with "
            "decimal=',' (polars: decimal_comma=True), or thousands=',' if it groups digits"
        )
    return (
        f"is not numeric: row {row} holds the text {text!r}; {_LABELS}. If that text marks a "
        "missing value, drop or impute those rows"
    )


def frame_values(X: Data, library: str) -> Floats:
    if library == "polars" and not hasattr(X, "to_numpy"):
        raise TypeError("a polars LazyFrame has no rows yet; pass X.collect()")
    convert = _pandas_column if library == "pandas" else _polars_column
    if not hasattr(X, "columns"):
        return convert(X)
    if library == "pandas" and all(_is_plain(dtype) for dtype in set(X.dtypes)):
        return np.require(np.asarray(X, dtype=np.float64), np.float64, "A")
    columns = (column for _, column in X.items()) if library == "pandas" else X.iter_columns()
    values = np.empty(X.shape, order="F")
    for j, column in enumerate(columns):
        values[:, j] = convert(column)
    return values


def _is_plain(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _pandas_column(column: Data) -> Floats:
    name, kind = f"column {getattr(column, 'name', 0)!r}", column.dtype.kind
    if kind in "biuf":
        return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))
    if kind in "mM" or column.dtype.name.startswith("period"):
        raise TypeError(f"{name} {_DATES}")
    if column.dtype.name == "category":
        raise TypeError(f"{name} is categorical; {_LABELS}")
    return convert_column(column.to_numpy(dtype=object), name)


def _polars_column(column: Data) -> Floats:
    import polars

    name, dtype = f"column {column.name!r}", column.dtype
    if dtype.is_numeric() or dtype in (polars.Boolean, polars.Null):
        return np.asarray(column.cast(polars.Float64).to_numpy())
    if dtype.is_temporal():
        raise TypeError(f"{name} {_DATES}")
    if dtype != polars.String:
        raise TypeError(f"{name} is not numeric but {dtype}; {_LABELS}")
    return convert_column(column.to_numpy(), name)


def make_frame(columns: dict[str, Any], library: str | None, index: Any = None) -> Data:
    """A polars frame if the user's data were one, or else a pandas frame."""
    if library == "polars":
        import polars

        as_lists = {
            name: values.tolist() if values.dtype == object else values
            for name, values in columns.items()
        }
        return polars.DataFrame(as_lists, strict=False)
    try:
        import pandas
    except ImportError as error:
        raise ImportError("a data frame needs pandas: pip install pandas") from error
    return pandas.DataFrame(columns, index=index)
