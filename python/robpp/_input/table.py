"""The one place where a user's data become an array of floats with labels."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from robpp._input.columns import convert_column, frame_values, library_of
from robpp._running.run import warn
from robpp._types import Data

_POSITION = re.compile(r"\b(row|column|group) (\d+)\b")
_NON_FINITE = re.compile(r"contain NaN at row (\d+), column (\d+)")
_IDENTIFIER = re.compile(
    r"(?i:|id|index|row|rownames|unnamed: \d+|level_0|id[_. ].*|.*[_. ]id)|.*[a-z](Id|ID)"
)


def shown(label: object) -> str:
    return repr(label.item() if isinstance(label, np.generic) else label)


@dataclass(frozen=True)
class Table:
    values: NDArray[Any]
    columns: list[Any] | None = None
    index: Any = None
    library: str | None = None
    groups: Sequence[Any] | None = None
    #: Where a chunk's rows start in the whole data.
    first_row: int = 0

    @property
    def feature_names(self) -> NDArray[np.object_] | None:
        named = self.columns is not None and all(isinstance(name, str) for name in self.columns)
        return np.array(self.columns, dtype=object) if named else None

    def _count(self, what: str) -> int:
        rows, columns = self.values.shape
        return int({"row": rows, "column": columns, "group": len(self.groups or [])}[what])

    def relabel(self, message: str) -> str:
        """Puts the user's labels into a message that counts rows, columns and groups."""

        def label(match: re.Match[str]) -> str:
            what, place = match[1], int(match[2])
            if place >= self._count(what):
                return match[0]
            if what == "row":
                row = place + self.first_row
                name = row if self.index is None else self.index[place]
                return f"row {row}" if shown(name) == str(row) else f"row {row} ({shown(name)})"
            labels = self.columns if what == "column" else self.groups
            return match[0] if labels is None else f"{what} {shown(labels[place])}"

        return _POSITION.sub(label, message)

    @contextmanager
    def labelled_errors(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(self.relabel(self._explained(str(error)))) from None

    def _explained(self, message: str) -> str:
        if not ((match := _NON_FINITE.search(message)) and len(self.values)):
            return message
        row, column = int(match[1]), int(match[2])
        if self.values.shape[1] > 1 and np.isnan(self.values[row]).all():
            return f"row {row} is empty (all NaN); drop empty rows, as dropna(how='all') does"
        if len(self.values) > 1 and np.isnan(self.values[:, column]).all():
            return f"column {column} is empty (all NaN); drop that column"
        return message

    @np.errstate(all="ignore")
    def refuse_identifiers(self) -> None:
        """A row number is numeric, and would silently become the first component."""
        for name, values in zip(self.columns or [], self.values.T, strict=False):
            if len(values) < 5 or (values[:5] % 1 != 0).any():
                continue
            if isinstance(name, str) and _IDENTIFIER.fullmatch(name):
                if (values % 1 == 0).all() and len(np.unique(values)) == len(values):
                    raise ValueError(
                        f"column {name!r} looks like a row identifier; drop it, make it the "
                        "index, or rename it if it is a measurement"
                    )
            elif len(values) >= 10 and (np.diff(values) == 1).all():
                warn(f"column {shown(name)} only counts the rows; drop it unless that is meant")


def column_names(X: Data) -> list[Any] | None:
    return list(X.columns) if library_of(X) and hasattr(X, "columns") else None


def read_array(X: Data, *, keep_single: bool = False) -> NDArray[Any]:
    """Floats of any shape. Float arrays are not copied."""
    library = library_of(X)
    if library == "dask":
        raise TypeError(
            "this call needs the rows in memory and will not load Dask data silently; pass "
            "X.compute() or a sample of it. RobustPCA.fit takes Dask data, and so do transform "
            "and diagnose of the PCA fits"
        )
    if library:
        return frame_values(X, library)
    if sparse.issparse(X):
        raise TypeError("sparse input is not supported, as centring fills it in; use X.toarray()")
    if np.ma.is_masked(X):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    try:
        values = np.asarray(X)
    except ValueError as error:
        raise ValueError(f"the rows must all have the same length: {error}") from None
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported; pass real and imaginary parts as columns")
    if values.dtype.kind not in "biuf":
        if values.dtype.names:
            raise TypeError("record arrays are not supported; pass pandas.DataFrame(X)")
        if values.ndim != 2:
            return convert_column(values.ravel(), "the data").reshape(values.shape)
        columns = [convert_column(column, f"column {j}") for j, column in enumerate(values.T)]
        return np.array(columns, dtype=np.float64).reshape(values.T.shape).T
    single = keep_single and values.dtype == np.float32
    return np.require(values, np.float32 if single else np.float64, "A")


def read_table(X: Data, *, keep_single: bool = False) -> Table:
    values = read_array(X, keep_single=keep_single)
    if values.ndim != 2:
        raise ValueError(
            f"expected a 2D table with one observation a row, got shape {values.shape}. Reshape "
            "your data: X.reshape(-1, 1) for one column, X.reshape(1, -1) for one row"
        )
    if values.shape[1] == 0:
        raise ValueError(
            f"the data have 0 feature(s) (shape={values.shape}) while a minimum of 1 is required."
        )
    library = library_of(X)
    return Table(values, column_names(X), X.index if library == "pandas" else None, library)


def in_fitted_order(X: Data, fitted: NDArray[np.object_] | None) -> Data:
    """A frame's columns in the order of the fit."""
    given = column_names(X)
    if given is None or fitted is None or given == list(fitted):
        return X
    if not any(isinstance(name, str) for name in given):
        return X
    present, known = set(given), set(fitted)
    problems = [
        f"{what} {', '.join(map(shown, names[:5]))}{' and more' * (len(names) > 5)}"
        for what, names in [
            ("add the missing", [name for name in fitted if name not in present]),
            ("drop the unexpected", [name for name in given if name not in known]),
        ]
        if names
    ]
    if problems or len(present) < len(given) or len(known) < len(fitted):
        remedy = "; ".join(problems) or "some names repeat, so put them in the same order"
        raise ValueError(f"the columns differ from those of the fit: {remedy}")
    return X[list(fitted)]
