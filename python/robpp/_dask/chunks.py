"""A Dask table as a list of row chunks, and the reduction of a task over them."""

import itertools
from collections.abc import Callable
from typing import Any

import dask
import numpy as np

from robpp._input.reading import read_table
from robpp._input.table import Table
from robpp._types import Data, Floats

#: How many results one task merges.
_FAN_IN = 8


def is_frame(X: Data) -> bool:
    return hasattr(X, "columns")


def whole_rows(X: Data) -> Data:
    """With every chunk holding all columns."""
    if X.ndim != 2:
        raise ValueError(f"expected a 2D table with one observation a row, got {X.ndim}D Dask data")
    if is_frame(X):
        return X
    if np.isnan(X.shape[1]):
        raise ValueError("the number of columns is unknown; call X.compute_chunk_sizes() first")
    return X if X.numblocks[1] == 1 else X.rechunk({1: -1})


def empty_table(X: Data) -> Table:
    """The columns with no rows, which is enough to refuse a column of the wrong type."""
    return read_table(X._meta if is_frame(X) else np.empty((0, X.shape[1]), X.dtype))


def _on_chunk(task: Callable[..., Any], chunk: Data, first_row: int, *arguments: Any) -> Any:
    table = read_table(chunk).labelled(first_row=first_row)
    with table.labelled_errors():
        return task(table, *arguments)


class Chunks:
    def __init__(self, X: Data) -> None:
        self.parts = list(X.to_delayed() if is_frame(X) else X.to_delayed().ravel())
        if is_frame(X) or np.isnan(X.shape[0]):
            lengths = dask.compute(*map(dask.delayed(len), self.parts))
        else:
            lengths = X.chunks[0]
        self.starts = [0, *itertools.accumulate(lengths)]

    @property
    def n_rows(self) -> int:
        return int(self.starts[-1])

    def tasks(self, task: Callable[..., Any], arguments: Callable[[int, int], Any]) -> list[Any]:
        """``task(table, *arguments(start, stop))`` for each chunk that has rows and arguments."""
        return [
            dask.delayed(_on_chunk)(task, part, start, *given)
            for part, (start, stop) in zip(self.parts, itertools.pairwise(self.starts), strict=True)
            if stop > start and (given := arguments(start, stop)) is not None
        ]

    def total(self, task: Callable[..., Floats], *shared: Any) -> Floats:
        once = [dask.delayed(value, traverse=False) for value in shared]
        return added(self.tasks(task, lambda start, stop: once))


def added(tasks: list[Any]) -> Floats:
    """The sum of their results, added along a fixed tree so that reruns agree."""
    while len(tasks) > 1:
        groups = range(0, len(tasks), _FAN_IN)
        tasks = [dask.delayed(sum)(tasks[i : i + _FAN_IN]) for i in groups]
    return np.asarray(tasks[0].compute())
