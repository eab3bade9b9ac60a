"""Arrays of the libraries that follow the array API, under scikit-learn's dispatch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import array_api_compat as compat
import numpy as np
from numpy.typing import NDArray
from sklearn import get_config

from robpp._types import Data

#: The cells that are worked on at a time. They keep a GPU busy, and their copies stay small.
BLOCK_SIZE = 1 << 24


def to_host(array: Any) -> NDArray[Any]:
    if isinstance(array, np.ndarray):
        return array
    # Only their latest releases copy to the host through DLPack.
    if compat.is_torch_array(array) or compat.is_cupy_array(array):
        array = compat.to_device(array.detach() if hasattr(array, "detach") else array, "cpu")
        return np.asarray(array)
    if compat.is_jax_array(array):
        return np.asarray(array)
    return np.from_dlpack(compat.to_device(array, _default_device(array)))


def _default_device(array: Any) -> Any:
    return compat.array_namespace(array).__array_namespace_info__().default_device()


@dataclass(frozen=True)
class Device:
    """A library, and where its arrays lie."""

    xp: Any
    place: Any

    @classmethod
    def of(cls, X: Data) -> "Device | None":
        """None for NumPy's arrays and Dask's, for other tables, and without dispatch."""
        if isinstance(X, np.ndarray) or not get_config()["array_api_dispatch"]:
            return None
        if not (compat.is_array_api_obj(X) and hasattr(X, "__dlpack__")):
            return None
        return cls(compat.array_namespace(X), compat.device(X))

    def __str__(self) -> str:
        return f"{self.xp.__name__.removeprefix('array_api_compat.')} on {self.place}"

    def __deepcopy__(self, memo: object) -> "Device":
        return self

    @cached_property
    def has_double(self) -> bool:
        return "float64" in self.xp.__array_namespace_info__().dtypes(device=self.place)

    def kind(self, kind: Any) -> Any:
        """Its own type for one of NumPy's."""
        name = np.dtype(kind).name
        return getattr(self.xp, "float32" if name == "float64" and not self.has_double else name)

    def put(self, values: NDArray[Any]) -> Any:
        kind = self.kind(values.dtype)
        return self.xp.asarray(np.require(values, requirements="W"), dtype=kind, device=self.place)


class DeviceRows:
    """A table on a device. To the code that reads tables in blocks, it looks like one on disk."""

    ndim = 2

    def __init__(self, X: Data, device: Device) -> None:
        if X.ndim != 2 or X.shape[1] == 0:
            shape = tuple(X.shape)
            raise ValueError(f"expected a 2D table with at least one column, got shape {shape}")
        if device.xp.isdtype(X.dtype, "complex floating"):
            raise ValueError("Complex data not supported; pass real and imaginary parts as columns")
        self.array, self.device, self.shape = X, device, (int(X.shape[0]), int(X.shape[1]))
        is_short = device.xp.isdtype(X.dtype, "real floating") and X.dtype != device.xp.float64
        self.dtype = np.dtype(np.float32 if is_short or not device.has_double else np.float64)
        self.block_rows = max(1, BLOCK_SIZE // self.shape[1])
        self.chunks = (max(1, self.block_rows // 16), self.shape[1])

    def floats(self, block: Any) -> Any:
        return self.device.xp.astype(block, self.device.kind(self.dtype), copy=False)

    def block(self, start: int, stop: int) -> Any:
        return self.floats(self.array[start : min(stop, self.shape[0]), :])

    def taken(self, rows: NDArray[np.intp]) -> Any:
        if (np.diff(rows) == 1).all():
            return self.block(int(rows[0]), int(rows[-1]) + 1)
        xp, place = self.device.xp, self.device.place
        return self.floats(xp.take(self.array, xp.asarray(rows, device=place), axis=0))

    def __getitem__(self, key: slice | tuple[slice, slice]) -> NDArray[Any]:
        parts = key if isinstance(key, tuple) else (key, slice(None))
        rows, columns = (
            slice(*part.indices(size)) for part, size in zip(parts, self.shape, strict=True)
        )
        return to_host(self.floats(self.array[rows, columns]))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)


def readable(X: Data) -> Data:
    """``X`` in a form that the host can read."""
    return X if (device := Device.of(X)) is None else DeviceRows(X, device)


def hosted(values: Data) -> Data:
    """The same for a small array of any shape."""
    return values if Device.of(values) is None else to_host(values)
