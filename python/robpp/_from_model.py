"""The attributes that an estimator reads from its Rust model."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from sklearn.base import BaseEstimator

_Value = TypeVar("_Value")


class FromModel(Generic[_Value]):
    """The model's attribute of this name, or what ``read`` makes of the estimator.

    An array is kept once it has been read, so it can be changed in place. The estimator's
    ``_model`` takes such changes up.
    """

    def __init__(self, read: Callable[[Any], _Value] | None = None) -> None:
        self._read = read

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, fit: Any, owner: type | None = None) -> _Value:
        if fit is None:
            return self  # type: ignore[return-value]
        if "_fitted" not in vars(fit):
            raise AttributeError(f"{type(fit).__name__!r} object has no attribute {self._name!r}")
        model = fit._fitted
        value: _Value = self._read(fit) if self._read else model.attribute(self._name)
        # Another thread may have updated the model, and this would then pass for an edit.
        if not isinstance(value, int | float | None) and fit._fitted is model:
            vars(fit)[self._name] = value
        return value


def is_from_model(fit: object, name: str) -> bool:
    return isinstance(getattr(type(fit), name, None), FromModel)


def are_same(a: Any, b: Any) -> bool:
    """Whether two values of an attribute are equal, and of one type."""
    if type(a) is not type(b):
        return False
    if isinstance(a, np.ndarray):
        return a.dtype == b.dtype and np.array_equal(a, b, equal_nan=a.dtype.kind == "f")
    if isinstance(a, BaseEstimator):
        return are_same(a.__getstate__(), b.__getstate__())
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(are_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(are_same, a, b))
    return bool(a == b)
