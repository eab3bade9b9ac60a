"""A Dask table for the fit of PCA, which needs only its products."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import dask
import numpy as np

from robpp._dask.chunks import Chunks, added, empty_table, is_frame, whole_rows
from robpp._input.frames import is_single_frame
from robpp._input.table import Table
from robpp._remote.products import Product
from robpp._remote.rows import RemoteRows, Rows, between, of_block
from robpp._types import Data, Floats


def _visit(
    chunks: Chunks, product: Product, rows: Rows, weights: Floats | None, _: bool
) -> Iterable[Floats]:
    once = dask.delayed(product, traverse=False)

    def arguments(start: int, stop: int) -> tuple[object, ...] | None:
        some, their_weights = between(start, stop, rows, weights)
        return (once, some, their_weights) if len(some) else None

    tasks = chunks.tasks(of_block, arguments)
    return [added(tasks)] if product.is_total else list(dask.compute(*tasks))


def remote_rows(X: Data) -> tuple[Table, RemoteRows]:
    """The table has the shape, the precision and the labels of ``X``, but none of its values."""
    X = whole_rows(X)
    columns, chunks = empty_table(X), Chunks(X)
    is_single = is_single_frame(X) if is_frame(X) else X.dtype == np.float32
    shape = chunks.n_rows, columns.values.shape[1]
    outline = np.broadcast_to(np.zeros((), np.float32 if is_single else np.float64), shape)
    table = replace(columns, values=outline).labelled(index=None)
    return table, RemoteRows(shape, is_single, False, partial(_visit, chunks))
