"""SciPy's sparse tables, in the compressed rows that Rust reads."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from robpp._input.frames import library_of
from robpp._input.table import Table
from robpp._running.reports import Labels
from robpp._types import Data, Floats

#: The cells of the rows that are made dense at a time.
_BLOCK_SIZE = 1 << 20


class CompressedRows(NamedTuple):
    width: int
    starts: NDArray[np.uintp]
    columns: NDArray[np.uintp]
    values: Floats


def read_sparse(X: Data) -> Table:
    """With sorted columns and no cell stored twice. ``X`` itself is left as it is."""
    if X.ndim != 2 or X.shape[1] == 0:
        raise ValueError(f"expected a 2D table with at least one column, got shape {X.shape}")
    if X.dtype.kind == "c":
        raise ValueError("Complex data not supported; pass real and imaginary parts as columns")
    rows = sparse.csr_array(X, dtype=np.float32 if X.dtype == np.float32 else np.float64)
    rows.check_format()
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return Table(rows, block_size=_BLOCK_SIZE)


def is_sparse(X: Data) -> bool:
    """Whether it is one of SciPy's sparse tables."""
    return sparse.issparse(X)


def is_sparse_frame(X: Data) -> bool:
    """Whether it is a pandas frame whose columns all store only the numbers that are not zero."""
    kinds = set(X.dtypes) if library_of(X) == "pandas" and hasattr(X, "columns") else set()
    return bool(kinds) and all(
        hasattr(kind, "fill_value") and kind.kind in "biuf" and np.array_equal(kind.fill_value, 0)
        for kind in kinds
    )


def read_sparse_frame(X: Data) -> Table:
    table = read_sparse(X.sparse.to_coo())
    return replace(table, labels=Labels(list(X.columns), X.index), library="pandas")


def compressed(table: Table) -> CompressedRows:
    rows = table.values
    starts, columns = rows.indptr.astype(np.uintp), rows.indices.astype(np.uintp)
    return CompressedRows(
        rows.shape[1], starts, columns, np.require(rows.data, np.float64, ["C", "A"])
    )


def for_rust(table: Table) -> Any:
    """Its rows as an array, or compressed if they are sparse."""
    return compressed(table) if sparse.issparse(table.values) else table.values
