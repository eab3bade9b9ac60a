"""Detection limits, as the user gives them."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from robpp._input.cells import is_missing
from robpp._input.matching import are_positions, order_of
from robpp._running import parameters
from robpp._running.reports import Labels, shown
from robpp._types import DetectionLimit


def _number(limit: object) -> float:
    return np.nan if is_missing(limit) else parameters.number("detection_limit", limit)


def limits_for(given: DetectionLimit, columns: list[Any]) -> float | list[float] | None:
    """One limit, or one for each of these columns. Rust checks their number and their range."""
    if given is None or isinstance(given, Real | str):
        return parameters.optional_number("detection_limit", given)
    limits: Any = given
    if hasattr(limits, "keys") and not isinstance(limits, Mapping):
        # A pandas Series says which limit is whose, unless one side has no labels.
        labels = list(limits.keys())
        if order := order_of(labels, columns, None):
            limits = np.asarray(limits)[order]
        elif not (are_positions(labels) or are_positions(columns)):
            limits = dict(limits)
    if isinstance(limits, Mapping):
        if unknown := limits.keys() - set(columns):
            name = min(map(shown, unknown))
            raise Labels().error("parameter", f"invalid detection_limit: there is no column {name}")
        return [_number(limits.get(label)) for label in columns]
    values = np.asarray(limits, dtype=object)
    if values.ndim > 1:
        raise Labels().error(
            "parameter",
            f"invalid detection_limit: got the shape {values.shape}; give a number or one a column",
        )
    return [*map(_number, values)] if values.ndim else _number(values.item())
