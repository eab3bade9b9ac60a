"""Numbers that are stored as text or objects."""

import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robpp._types import Floats

DATES = "holds dates or times; drop it, make it the index, or convert it to a number"
#: The minus sign, the dashes that word processors put in its place, and the full-width signs.
_SIGNS = str.maketrans("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d\uff0b\uff0e", "-------+.")


class TextCellError(Exception):
    """A cell holds text that is no number. Why is for the whole table to tell."""

    def __init__(self, row: int) -> None:
        self.row = row


def is_missing(value: object) -> bool:
    return value is None or type(value).__name__ == "NAType"


def number_in(value: Any) -> float:
    """``None`` and blanks are NaN."""
    if not isinstance(value, str):
        return np.nan if is_missing(value) else float(value)
    # Python would read the label "2024_01" as a number.
    if "_" in value:
        raise ValueError(value)
    return float(value.translate(_SIGNS)) if value.strip() else np.nan


def as_floats(values: NDArray[Any], name: str) -> Floats:
    """One column, which errors call ``name``."""
    if values.dtype.kind in "biuf":
        return values.astype(np.float64, copy=False)
    if values.dtype.kind in "mM":
        raise TypeError(f"{name} {DATES}")
    converted = np.empty(len(values))
    for row, value in enumerate(values.tolist()):
        is_time = isinstance(value, datetime.date | datetime.time | datetime.timedelta)
        if is_time or type(value).__name__ == "Period":
            raise TypeError(f"{name} {DATES}")
        try:
            converted[row] = number_in(value)
        except TypeError as error:
            raise TypeError(f"{name} is not numeric at row {row}: {error}") from None
        except ValueError:
            raise TextCellError(row) from None
    return converted
