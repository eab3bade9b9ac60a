"""The products that Rust asks of a block of rows, in the terms of the array API."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import array_api_compat as compat
import numpy as np

from robpp._remote.device import to_host
from robpp._types import Floats


def _scores(xp: Any, rows: Any, axes: Any) -> Any:
    return xp.concat([xp.sum(rows * rows, axis=1, keepdims=True), rows @ axes], axis=1)


def _squares(xp: Any, rows: Any, axes: Any, weights: Any) -> Any:
    scores = rows @ axes
    squares, residuals = scores * scores, rows[:, :0]
    if axes.shape[1] < axes.shape[0]:
        residuals = rows - scores @ axes.T
    outside = xp.sum(residuals * residuals, axis=1, keepdims=True)
    terms = squares * weights[:, 0]
    earlier = xp.cumulative_sum(terms, axis=1, include_initial=True)[:, :-1]
    pairs = xp.sum(terms * earlier, axis=1, keepdims=True)
    return xp.concat([outside, squares @ weights, pairs], axis=1)


def _peaks(xp: Any, rows: Any) -> Any:
    columns = xp.argmax(xp.abs(rows), axis=1)
    places = xp.arange(rows.shape[1], dtype=columns.dtype, device=compat.device(rows))
    is_peak, zero = places == columns[:, None], xp.zeros_like(rows[:1, :1])
    values = xp.sum(xp.where(is_peak, rows, zero), axis=1)
    rests = xp.sum(xp.where(is_peak, zero, rows) ** 2, axis=1)
    return xp.stack([xp.astype(columns, rows.dtype), values, rests], axis=1)


def _sums(xp: Any, rows: Any, weights: Any) -> Any:
    return rows.T @ weights


def _times(xp: Any, rows: Any, weights: Any, axes: Any) -> Any:
    return rows.T @ (weights * (rows @ axes))


def _gram(xp: Any, rows: Any, factors: Any = None) -> Any:
    rows = rows if factors is None else rows * factors
    return xp.concat([xp.sum(rows, axis=0, keepdims=True), rows.T @ rows])


def _powers(xp: Any, rows: Any, weights: Any) -> Any:
    squares = rows * rows
    return xp.concat([weights.T @ powers for powers in (rows, squares, squares * squares)])


_OF_EACH_ROW: dict[str, Callable[..., Any]] = {
    "scores": _scores,
    "squares": _squares,
    "peaks": _peaks,
}
_TOTALS: dict[str, Callable[..., Any]] = {
    "sums": _sums,
    "times": _times,
    "gram": _gram,
    "powers": _powers,
}


class Product(NamedTuple):
    """One of those, or "cells" for the rows as they are."""

    name: str
    #: The rows are first centred on one, and multiplied by the other.
    placement: tuple[Floats, Floats]
    factors: Sequence[Floats]

    @property
    def is_total(self) -> bool:
        """Whether the blocks' results are added up, and not stacked."""
        return self.name in _TOTALS

    @np.errstate(all="ignore")
    def of(self, block: Any, weights: Floats | None) -> Floats:
        """In the precision of the ``block``, whose rows may have ``weights``."""
        if self.name == "cells":
            return np.asarray(to_host(block), np.float64)
        xp, place = compat.array_namespace(block), compat.device(block)
        given = *self.placement, *([] if weights is None else [weights]), *self.factors
        origin, multipliers, *factors = (
            xp.asarray(np.require(part, requirements="W"), dtype=block.dtype, device=place)
            for part in given
        )
        rows = block - origin
        if block.dtype == xp.float32:
            # A large offset has more digits than single precision holds.
            rest = self.placement[0] - self.placement[0].astype(np.float32)
            if (abs(rest * self.placement[1]) > np.finfo(np.float32).eps).any():
                rows -= xp.asarray(rest, dtype=block.dtype, device=place)
        rows *= multipliers
        found = (_TOTALS | _OF_EACH_ROW)[self.name](xp, rows, *factors)
        return np.asarray(to_host(found), np.float64)
