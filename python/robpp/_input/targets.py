"""What belongs to a table's rows: reference values, weights, classes and specimens."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from robpp._input import grouping
from robpp._input.frames import column_labels, is_series, library_of
from robpp._input.reading import read_array
from robpp._input.table import Table
from robpp._running.reports import InputError, shown
from robpp._types import Data, Floats


class Responses(NamedTuple):
    #: With a column for each.
    values: Floats
    #: Their labels; None for a single one that has none.
    names: list[Any] | None
    #: Whether they came as a vector.
    is_flat: bool


def check_index(name: str, given: Data, table: Table) -> None:
    """Rows are paired by position, which is wrong if their labels say otherwise."""
    index = getattr(given, "index", None) if library_of(given) == "pandas" else None
    if index is None or table.index is None or len(index) != table.n_rows:
        return
    pairs = zip(table.index, index, strict=True) if not index.equals(table.index) else []
    for row, (ours, theirs) in enumerate(pairs):
        if str(ours) != str(theirs):
            raise table.labels.error(
                "index",
                f"the indexes of X and {name} differ: at position {row}, X has {shown(ours)} and "
                f"{name} has {shown(theirs)}; pass {name}.loc[X.index], or {name}.to_numpy() if "
                "the rows are in the same order",
            )


def read_responses(y: Data, table: Table) -> Responses:
    if y is None:
        raise ValueError(
            "RobustPLS requires y to be passed, but the target y is None; give each row's "
            "reference value"
        )
    check_index("y", y, table)
    try:
        values = read_array(y)
    except InputError as error:
        error.args = (f"in y, {error}",)
        raise
    if values.ndim not in (1, 2):
        raise ValueError(f"y must have a value or a row for each row, got shape {values.shape}")
    if len(values) != table.n_rows:
        raise table.labels.error(
            "shape", f"there are {table.n_rows} rows in X but {len(values)} in y"
        )
    if values.ndim == 2:
        return Responses(values, column_labels(y) or list(range(values.shape[1])), is_flat=False)
    name = getattr(y, "name", None) if is_series(y) else None
    return Responses(values[:, None], None if name in (None, "") else [name], is_flat=True)


def read_weights(sample_weight: Data, table: Table) -> Floats:
    """Rust checks their number and their values."""
    check_index("sample_weight", sample_weight, table)
    try:
        values = read_array(sample_weight)
    except InputError as error:
        error.args = (f"in sample_weight, {error}",)
        raise
    if values.ndim > 1 and values.shape[1:] != (1,):
        problem = f"sample_weight must have one number for each row, got shape {values.shape}"
        raise table.labels.error("shape", problem)
    return (
        np.full(table.n_rows, values) if values.ndim == 0 else np.ascontiguousarray(values.ravel())
    )


def read_classes(y: Data, table: Table) -> grouping.GroupLabels:
    check_index("y", y, table)
    return grouping.read_labels(y, table, "class")


def read_specimens(groups: Data, table: Table) -> NDArray[np.uintp] | None:
    if groups is None:
        return None
    check_index("groups", groups, table)
    labels = grouping.read_labels(groups, table)
    return grouping.encode(labels, grouping.distinct(labels))
