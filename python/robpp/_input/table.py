"""A user's data as floats with labels."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from robpp._input.remedies import separator_remedy
from robpp._running.reports import InputError, Labels, Part, Report, listed_columns
from robpp._types import Floats

_IDENTIFIER = re.compile(
    r"(?i:|id|index|row|rownames|unnamed: \d+|level_0|id[_. ].*|.*[_. ]id)|.*[a-z](Id|ID)"
)
#: Of these libraries, names that differ from the fit's and row identifiers are errors. Tables of
#: any other get a warning, as programs may rely on their being taken like arrays.
STRICT_LIBRARIES = ("pandas", "polars", "dask")


def span_of(places: NDArray[np.intp], start: int, stop: int) -> slice:
    """Which of the increasing ``places`` lie in the block of rows from ``start`` to ``stop``."""
    return slice(*np.searchsorted(places, [start, stop]))


@dataclass(frozen=True)
class Table:
    #: An array of floats; with ``block_size``, any array that gives slices of its rows.
    values: Any
    labels: Labels = field(default_factory=Labels)
    library: str | None = None
    #: How many values to convert at a time, if they are not to be converted at once.
    block_size: int | None = None

    @property
    def columns(self) -> list[Any] | None:
        return None if self.labels.columns is None else list(self.labels.columns)

    @property
    def n_rows(self) -> int:
        # A Zarr array has no ``len``.
        return int(self.values.shape[0])

    @property
    def index(self) -> Any:
        return self.labels.index

    def labelled(self, **labels: Any) -> "Table":
        return replace(self, labels=replace(self.labels, **labels))

    def reordered(self, order: list[int] | None) -> "Table":
        if order is None or (columns := self.columns) is None:
            return self
        moved = replace(self, values=self.values[:, order])
        return moved.labelled(columns=[columns[j] for j in order])

    @property
    def block_rows(self) -> int:
        rows, width = self.values.shape
        return int(max(1, rows if self.block_size is None else self.block_size // width))

    def block(self, start: int, stop: int) -> "Table":
        rows = self.values[start:stop]
        rows = rows.toarray() if isinstance(rows, sparse.csr_array) else np.asarray(rows)
        values = np.require(rows, np.float64, "A")
        return replace(self, values=values, block_size=None).labelled(first_row=start)

    def rows(self, places: NDArray[np.intp]) -> Floats:
        """The rows at increasing ``places``. Not every library can pick rows itself."""
        if self.block_size is None:
            return np.require(self.values[places], np.float64, "A")
        parts = [np.empty((0, self.values.shape[1]))]
        for start in np.unique(places // self.block_rows) * self.block_rows:
            block = self.block(int(start), int(start) + self.block_rows)
            inside = span_of(places, start, start + self.block_rows)
            parts.append(block.values[places[inside] - start])
        return np.concatenate(parts)

    def blocks(self) -> Iterator["Table"]:
        if self.block_size is None:
            yield self
            return
        for start in range(0, max(1, self.n_rows), self.block_rows):
            yield self.block(start, start + self.block_rows)

    def by_rows(self, work: Callable[[NDArray[Any]], NDArray[Any]]) -> NDArray[Any]:
        """What ``work`` gives for each block of rows, joined."""
        parts = []
        for block in self.blocks():
            with block.labelled_errors():
                parts.append(work(block.values))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    @contextmanager
    def labelled_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if error._report is None:
                raise
            raise self.labels.worded(self._explained(error._report), InputError) from None

    def _explained(self, report: Report) -> Report:
        """A NaN may be one of a whole row or column of them."""
        row, column = report.first("row"), report.first("column")
        if report.kind != "non_finite" or row is None or column is None or self.block_size:
            return report
        parts: list[Part] = list(report.parts)
        if self.values.shape[1] > 1 and np.isnan(self.values[row]).all():
            remedy = "drop empty rows, as dropna(how='all') does"
            parts = [("row", row), ("words", f" is empty (all NaN); {remedy}")]
        elif self.n_rows > 1 and row == 0 and np.isnan(self.values[0, column]):
            blank = np.flatnonzero(np.isnan(self.values[0])).tolist()
            if empty := [j for j in blank if np.isnan(self.values[:, j]).all()]:
                verb, them = ("is", "that column") if len(empty) == 1 else ("are", "those columns")
                parts = [*listed_columns(empty), ("words", f" {verb} empty (all NaN); drop {them}")]
        return Report(report.kind, parts)

    @np.errstate(all="ignore")
    def check_measurements(self) -> None:
        """Some columns are numeric by accident: a row number would become the first component."""
        if (columns := self.columns) is None:
            return
        if self.block_size:
            return self.block(0, self.block_rows).check_measurements()
        if len(columns) == 1 and (remedy := separator_remedy(columns[0])):
            self.labels.warn(
                "separator", "there is only ", ("column", 0), f"; if that is a header, {remedy}"
            )
        if self.n_rows < 5:
            return
        for place in np.flatnonzero((self.values[:5] % 1 == 0).all(axis=0)):
            name, values = columns[place], self.values[:, place]
            if isinstance(name, str) and _IDENTIFIER.fullmatch(name):
                if (values % 1 == 0).all() and len(np.unique(values)) == len(values):
                    self._refuse_identifier(int(place))
            elif len(values) >= 10 and (np.diff(values) == 1).all():
                problem = " only counts the rows; drop it unless that is meant"
                self.labels.warn("identifier", ("column", int(place)), problem)

    def _refuse_identifier(self, place: int) -> None:
        remedy = "drop it, make it the index, or rename it if it is a measurement"
        parts = ("column", place), f" looks like a row identifier; {remedy}"
        if self.library in STRICT_LIBRARIES:
            raise self.labels.error("identifier", *parts)
        self.labels.warn("identifier", *parts)
