"""Results as data frames."""

from typing import Any

import numpy as np

from robpp._types import Data, Floats


def make_table(values: Floats, columns: list[Any] | None, library: str | None, index: Any) -> Data:
    """Numbers in the form of the user's data: a pandas or polars frame, or else as they are."""
    if library == "pandas":
        import pandas

        return pandas.DataFrame(values, index=index, columns=columns)
    if library == "polars" and columns is not None:
        import polars

        return polars.DataFrame(values, schema=list(map(str, columns)), orient="row")
    return values


def _for_polars(label: object) -> object:
    """It would force the parts of a tuple into one type, and misreads NumPy's units of time."""
    if isinstance(label, np.datetime64):
        return label.astype("datetime64[us]").item()
    return str(label) if isinstance(label, tuple) else label


def make_frame(columns: dict[str, Any], library: str | None, index: Any = None) -> Data:
    """A polars frame if the user's data were one, or else a pandas frame."""
    if library == "polars":
        import polars

        as_lists = {
            name: list(map(_for_polars, values)) if values.dtype == object else values
            for name, values in columns.items()
        }
        return polars.DataFrame(as_lists, strict=False)
    try:
        import pandas
    except ImportError as error:
        raise ImportError("a data frame needs pandas: pip install pandas") from error
    return pandas.DataFrame(columns, index=pandas.Index(index) if type(index) is list else index)
