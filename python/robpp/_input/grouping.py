"""Group labels of any hashable type, as the numbers that Rust takes."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robpp._input.cells import is_missing
from robpp._input.frames import decoded, is_series, library_of
from robpp._input.table import Table
from robpp._running.reports import Labels, shown
from robpp._types import Data

#: An array holds integers, which need no look at each.
GroupLabels = Sequence[Hashable] | NDArray[Any]


def _is_missing(label: object) -> bool:
    return is_missing(label) or bool(label != label)


def read_labels(groups: Data, table: Table, word: str = "group") -> GroupLabels:
    if groups is None:
        raise ValueError(
            "CommonPCA requires y to be passed, but the target y is None; give each row's group"
        )
    if library_of(groups) == "dask":
        raise TypeError(f"the {word} labels must be in memory; pass y.compute()")
    if hasattr(groups, "to_list"):
        # pandas 2.1 warns about the spelling that polars has.
        labels = groups.tolist() if hasattr(groups, "tolist") else groups.to_list()
    elif isinstance(groups, list | tuple):
        # Through NumPy, mixed labels would turn into strings and tuples into columns.
        labels = list(groups)
    else:
        is_arrow_column = library_of(groups) == "pyarrow" and is_series(groups)
        array = np.asarray(decoded(groups) if is_arrow_column else groups)
        if array.ndim == 0 or array.size != len(array):
            raise ValueError(f"the {word} labels must be one a row, got shape {array.shape}")
        labels = array.ravel() if array.dtype.kind in "biu" else list(array.ravel())
    if len(labels) != table.n_rows:
        raise ValueError(f"there are {table.n_rows} rows but {len(labels)} {word} labels")
    if isinstance(labels, np.ndarray):
        return labels
    for row, label in enumerate(labels):
        if not isinstance(label, Hashable) or _is_missing(label):
            problem = f" is missing or unusable ({shown(label)}); drop or label that row"
            raise table.labels.error("group", f"the {word} label of ", ("row", row), problem)
    return list(labels)


def distinct(labels: GroupLabels) -> NDArray[Any]:
    """Sorted if they can be, or else in order of appearance."""
    if isinstance(labels, np.ndarray):
        return np.unique(labels)
    found: list[Any] = list(dict.fromkeys(labels))
    with suppress(TypeError):
        found = sorted(found)
    if len({type(label) for label in found}) == 1 and np.isscalar(found[0]):
        # NumPy rounds integers that share no type, and strips trailing NULs from strings.
        typed = np.array(found)
        if set(typed) == set(found):
            return typed
    return np.fromiter(found, dtype=object, count=len(found))


def encode(labels: GroupLabels, groups: NDArray[Any]) -> NDArray[np.uintp]:
    if isinstance(labels, np.ndarray):
        found, inverse = np.unique(labels, return_inverse=True)
        return encode(list(found), groups)[inverse]
    places = {group: place for place, group in enumerate(groups)}
    try:
        return np.array([places[label] for label in labels], dtype=np.uintp)
    except KeyError as error:
        known = ", ".join(map(shown, groups[:10]))
        problem = f" was not seen in fit, whose groups are {known}"
        raise Labels(groups=error.args).error("group", ("group", 0), problem) from None


def members(codes: NDArray[np.uintp]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each group that occurs, with its rows."""
    order = np.argsort(codes, kind="stable")
    found, starts = np.unique(codes[order], return_index=True)
    return zip(found.tolist(), np.split(order, starts[1:]), strict=False)
