"""The order in which rows were measured."""

from datetime import UTC, date, datetime, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robpp._types import Data

_HOUR = np.timedelta64(1, "h")


def instants(time: Data) -> tuple[NDArray[Any], tzinfo | None]:
    """The labels as an array, and their time zone. If they have one, the array is in UTC."""
    time = getattr(time, "array", time)
    if hasattr(time, "to_timestamp"):
        time = time.to_timestamp()
    if (zone := getattr(time, "tz", None)) is not None:
        return np.asarray(time.tz_convert(None)), zone
    values = np.asarray(time)
    if values.dtype != object or not all(isinstance(v, date) and v == v for v in values):
        return values, None
    if len(values) and all(isinstance(v, datetime) and v.tzinfo for v in values):
        zone = values[0].tzinfo
        values = np.array([v.astimezone(UTC).replace(tzinfo=None) for v in values])
    return values.astype("datetime64[us]"), zone


def order_of(places: NDArray[Any]) -> NDArray[np.intp]:
    """Times that rise, but for the clocks going back once a year, are in their order already."""
    if places.dtype.kind == "M" and len(places) > 1:
        steps = np.diff(places)
        back = np.flatnonzero(steps < np.timedelta64(0))
        is_yearly = (np.diff(places[back]) > 300 * 24 * _HOUR).all()
        if is_yearly and (-steps[back] <= _HOUR).all() and not np.isnat(places).any():
            return np.arange(len(places))
    return np.argsort(places, kind="stable")
