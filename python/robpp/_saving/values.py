"""Parameters, labels and arrays as strict JSON, and back.

What JSON has no form for is an object with one key, which names its kind.
"""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from robpp._saving import labels

_DTYPE = re.compile(
    r"bool|u?int(8|16|32|64)|float(16|32|64)|str|object|(datetime|timedelta)64\[\w\w?\]"
)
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
    array = array.astype(object) if array.dtype.kind == "S" else array
    dtype, cells = "str" if array.dtype.kind == "U" else array.dtype.name, array.ravel()
    if not _DTYPE.fullmatch(dtype):
        return other(array.dtype)
    data = cells.astype({"M": str, "m": np.int64}.get(array.dtype.kind, array.dtype)).tolist()
    if dtype == "object" or (array.dtype.kind == "f" and not np.isfinite(cells).all()):
        data = encoded(data, other)
    return {"array": {"dtype": dtype, "shape": array.shape, "data": data}}


def encoded(value: Any, other: Callable[[Any], Any]) -> Any:
    """``other`` takes any value of a kind that is not known here."""
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64 | np.timedelta64):
        value = value.item()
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
        case np.random.RandomState():
            return {"random_state": encoded(value.get_state(legacy=False), other)}
        case np.random.Generator():
            return {"generator": encoded(value.bit_generator.state, other)}
    if label := labels.described(value):
        return {label[0]: encoded(label[1], other)}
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
        case _ if kind in labels.KINDS:
            return labels.made(kind, decoded(content, other))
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
        "generator": lambda state: np.random.Generator(_generator(state)),
    }
    return readers[kind](decoded(content, other)) if kind in readers else other(kind, content)
