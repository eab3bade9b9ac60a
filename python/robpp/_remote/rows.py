"""What Rust is given in the place of a table that lies elsewhere."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from robpp._input.table import Table, span_of
from robpp._remote.device import DeviceRows, to_host
from robpp._remote.products import Product
from robpp._types import Floats

Rows = NDArray[np.intp]
#: Gives a product's results for the blocks of some increasing rows, which may have weights. The
#: last argument says whether it must be in double precision.
Visit = Callable[[Product, Rows, Floats | None, bool], Iterable[Floats]]


class RemoteRows(NamedTuple):
    shape: tuple[int, int]
    is_single: bool
    multiplies_in_single: bool
    visit: Visit

    def product(
        self,
        name: str,
        rows: NDArray[np.uintp],
        placement: tuple[Floats, Floats],
        weights: Floats | None,
        factors: Sequence[Floats],
        is_double: bool,
    ) -> Floats:
        product, places, order = Product(name, placement, factors), rows.view(np.intp), None
        if not len(places):
            return product.of(np.empty((0, self.shape[1])), weights)
        if (places[1:] < places[:-1]).any():
            order = np.argsort(places)
            places, weights = places[order], None if weights is None else weights[order]
        results = self.visit(product, places, weights, is_double)
        if product.is_total:
            with np.errstate(all="ignore"):
                return reduce(np.add, results)
        stacked = np.concatenate(list(results))
        return stacked if order is None else stacked[np.argsort(order)]


def between(
    start: int, stop: int, rows: Rows, weights: Floats | None
) -> tuple[Rows, Floats | None]:
    """Those of the ``rows`` that lie in a block, counted from its ``start``, and their weights."""
    inside = span_of(rows, start, stop)
    return rows[inside] - start, None if weights is None else weights[inside]


def of_block(block: Table, product: Product, rows: Rows, weights: Floats | None) -> Floats:
    is_whole = len(rows) == block.n_rows and (np.diff(rows) == 1).all()
    return product.of(block.values if is_whole else block.values[rows], weights)


def _on_disk(
    table: Table, product: Product, rows: Rows, weights: Floats | None, _: bool
) -> Iterator[Floats]:
    for start in range(0, table.n_rows, table.block_rows):
        stop = start + table.block_rows
        some, their_weights = between(start, stop, rows, weights)
        if len(some):
            yield of_block(table.block(start, stop), product, some, their_weights)


def _on_device(
    X: DeviceRows, product: Product, rows: Rows, weights: Floats | None, is_double: bool
) -> Iterator[Floats]:
    for first in range(0, len(rows), X.block_rows):
        some = slice(first, first + X.block_rows)
        block: Any = X.taken(rows[some])
        if is_double and X.device.has_double:
            block = X.device.xp.astype(block, X.device.xp.float64, copy=False)
        elif is_double:
            block = to_host(block).astype(np.float64)
        yield product.of(block, None if weights is None else weights[some])


def remote_rows(table: Table) -> RemoteRows:
    """For a ``table`` that is read in blocks."""
    X = table.values
    is_single = X.dtype == np.float32
    if isinstance(X, DeviceRows):
        return RemoteRows(X.shape, is_single, is_single, partial(_on_device, X))
    return RemoteRows(tuple(X.shape), is_single, False, partial(_on_disk, table))
