"""Checks of the types of parameters. Their ranges are checked where they are used, in Rust."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from robpp import _core
from robpp._running.reports import Labels
from robpp._types import Count

#: What each option of a few choices may be.
CHOICES = _core.option_names()


class PcaOptions(NamedTuple):
    n_components: Count
    standardize: bool
    whiten: bool


class RobustOptions(NamedTuple):
    """Of the fits that choose their rows."""

    pca: PcaOptions
    max_outlier_fraction: float | None
    imputes: bool
    subgroups: str
    detection_limit: float | list[float] | None = None
    #: Components that would span all columns are one fewer.
    leave_room: bool = False


def choice(name: str, value: object, allowed: Collection[str] | None = None) -> str:
    allowed = CHOICES[name] if allowed is None else allowed
    if isinstance(value, str) and value in allowed:
        return value
    raise Labels().error(
        "parameter", f"invalid {name}: got {value!r}; choose one of {list(allowed)}"
    )


def flag(name: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise TypeError(f"invalid {name}: got {value!r}; it must be True or False")


def number(name: str, value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    raise TypeError(f"invalid {name}: got {value!r}; it must be a number")


def optional_number(name: str, value: object) -> float | None:
    return None if value is None else number(name, value)


def integer(name: str, value: object, least: int | None = None) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise TypeError(f"invalid {name}: got {value!r}; it must be an integer")
    if least is not None and not least <= int(value) < 2**64:
        raise Labels().error(
            "parameter", f"invalid {name}: got {value}; it must be at least {least} and below 2^64"
        )
    return int(value)


def component_count(value: object) -> Count:
    if value is None:
        return None
    if isinstance(value, str) and value == "auto":
        return "auto"
    if isinstance(value, Integral):
        return integer("n_components", value, 1)
    if isinstance(value, Real):
        return float(value)
    raise TypeError(
        f"invalid n_components: got {value!r}; give an integer, a fraction, 'auto' or None"
    )
