"""Parameters, labels and arrays as strict JSON, and back.

What JSON has no form for is an object with one key, which names its kind.
"""

import datetime
import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from narwhals.dependencies import get_pandas, is_pandas_series

_DTYPE = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64)|str|object|datetime64\[\w{1,2}\]")
_GENERATORS = {
    kind.__name__: kind
    for kind in (
        np.random.MT19937,
        np.random.PCG64,
        np.random.PCG64DXSM,
        np.random.Philox,
        np.random.SFC64,
    )
}


def _encoded_array(array: Any, other: Callable[[Any], Any]) -> Any:
    dtype, cells = "str" if array.dtype.kind == "U" else array.dtype.name, array.ravel()
    if not _DTYPE.fullmatch(dtype):
        return other(array.dtype)
    data = (cells.astype(str) if array.dtype.kind == "M" else cells).tolist()
    if dtype == "object" or (array.dtype.kind == "f" and not np.isfinite(cells).all()):
        data = encoded(data, other)
    return {"array": {"dtype": dtype, "shape": array.shape, "data": data}}


def encoded(value: Any, other: Callable[[Any], Any]) -> Any:
    """``other`` takes any value of a kind that is not known here."""
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64 | np.timedelta64):
        value = value.item()
    pd = get_pandas()
    match value:
        case float() if not math.isfinite(value):
            return {"float": str(value)}
        case int() if not -(2**63) <= value < 2**64:
            return {"int": str(value)}
        case _ if type(value) in (type(None), bool, int, float, str):
            return value
        case list() | range():
            return [encoded(item, other) for item in value]
        case tuple():
            return {"tuple": encoded(list(value), other)}
        case Mapping():
            return {"dict": [encoded(list(pair), other) for pair in value.items()]}
        case np.ndarray():
            return _encoded_array(value, other)
        case np.datetime64():
            return {"datetime64": str(value)}
        case _ if pd and isinstance(value, pd.Timestamp):
            return {"timestamp": value.isoformat()}
        case datetime.datetime():
            return {"datetime": value.isoformat()}
        case datetime.date():
            return {"date": value.isoformat()}
        case Decimal():
            return {"decimal": str(value)}
        case bytes():
            return {"bytes": value.hex()}
        case np.random.RandomState():
            return {"random_state": encoded(value.get_state(legacy=False), other)}
        case np.random.Generator():
            return {"generator": encoded(value.bit_generator.state, other)}
        case datetime.timedelta():
            return {"timedelta": [value.days, value.seconds, value.microseconds]}
        case _ if pd and isinstance(value, pd.Period):
            return {"period": [str(value.start_time), value.freqstr]}
        case _ if pd and isinstance(value, pd.Interval):
            return {"interval": encoded([value.left, value.right, value.closed], other)}
        case _ if is_pandas_series(value):
            return {"series": encoded([value.tolist(), value.index.tolist()], other)}
    return other(value)


def _decoded_array(content: Any, other: Callable[[str, Any], Any]) -> Any:
    dtype, data = content["dtype"], content["data"]
    if not _DTYPE.fullmatch(dtype):
        raise ValueError(f"an array has the type {dtype[:40]!r}")
    if any(isinstance(cell, dict | list) for cell in data):
        data = decoded(data, other)
    # NumPy gives every string the room of the longest.
    lengths = [len(cell) for cell in data] if dtype == "str" else []
    if dtype == "object" or len(lengths) * max(lengths, default=0) > 64 * (sum(lengths) + 64):
        return np.fromiter(data, dtype=object, count=len(data)).reshape(content["shape"])
    return np.array(data, dtype=dtype).reshape(content["shape"])


def _generator(state: Any) -> Any:
    generator = _GENERATORS[state["bit_generator"]](0)
    generator.state = state
    return generator


def decoded(value: Any, other: Callable[[str, Any], Any]) -> Any:
    """``other`` takes the name and the content of any kind that is not known here."""
    if isinstance(value, list):
        return [decoded(item, other) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    match kind:
        case "array":
            return _decoded_array(content, other)
        case "series" | "timestamp" | "period" | "interval":
            import pandas

            parts = decoded(content, other)
            return getattr(pandas, kind.title())(*([parts] if kind == "timestamp" else parts))
        case "random_state":
            state = decoded(content, other)
            legacy = np.random.RandomState(_generator(state))
            legacy.set_state(state)
            return legacy
    readers: dict[str, Callable[[Any], Any]] = {
        "float": float,
        "int": int,
        "tuple": tuple,
        "dict": dict,
        "datetime64": np.datetime64,
        "datetime": datetime.datetime.fromisoformat,
        "date": datetime.date.fromisoformat,
        "timedelta": lambda parts: datetime.timedelta(*parts),
        "decimal": Decimal,
        "bytes": bytes.fromhex,
        "generator": lambda state: np.random.Generator(_generator(state)),
    }
    return readers[kind](decoded(content, other)) if kind in readers else other(kind, content)
