"""The labels that JSON has no form for. Each is the name of its kind, and what makes it again."""

import datetime
import importlib
import re
import sys
from collections.abc import Callable
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

#: What earlier releases of pandas call the periods' frequencies.
_EARLIER_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def _called(kind: Any, content: Any) -> Any:
    return kind(*content) if isinstance(content, list) else kind(content)


class _Kind(NamedTuple):
    #: Of the type or of its only value, with its module.
    name: str
    #: Text, or a list of arguments.
    content: Callable[[Any], Any] = str
    make: Callable[[Any, Any], Any] = _called


def _with_zone(moment: Any) -> str:
    """As in RFC 9557, since an offset alone does not say when the clocks change."""
    zone = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
    if not zone:
        return str(moment.isoformat())
    # Not every reader takes the seconds that an old offset has.
    in_utc = moment if isinstance(moment, datetime.time) else moment.astimezone(datetime.UTC)
    return f"{in_utc.isoformat()}[{zone}]"


def _moment(kind: Any, text: str) -> Any:
    plain, _, zone = text.removesuffix("]").partition("[")
    # That of pandas would drop the nanoseconds.
    moment = kind.fromisoformat(plain) if kind.__module__ == "datetime" else kind(plain)
    if not zone:
        return moment
    if isinstance(moment, datetime.time):
        return moment.replace(tzinfo=ZoneInfo(zone))
    return moment.astimezone(ZoneInfo(zone))


def _frequency(text: str) -> str:
    return re.sub(r"^(\d*)([AHTSLUN])\b", lambda found: found[1] + _EARLIER_UNITS[found[2]], text)


def _period(kind: Any, content: list[Any]) -> Any:
    place, frequency = content
    # Format 1 has the period's start.
    given = {"value" if isinstance(place, str) else "ordinal": place}
    try:
        return kind(**given, freq=_frequency(frequency))
    except ValueError:
        # pandas 2.1 knows today's names but for that of a year.
        return kind(**given, freq=re.sub(r"^(\d*)Y", r"\1A", frequency))


#: A subclass stands before its base.
_KINDS = {
    "nat": _Kind("pandas.NaT", make=lambda value, _: value),
    "na": _Kind("pandas.NA", make=lambda value, _: value),
    "timestamp": _Kind("pandas.Timestamp", _with_zone, _moment),
    "duration": _Kind("pandas.Timedelta"),
    "period": _Kind("pandas.Period", lambda at: [at.ordinal, _frequency(at.freqstr)], _period),
    "interval": _Kind("pandas.Interval", lambda span: [span.left, span.right, span.closed]),
    "series": _Kind("pandas.Series", lambda values: [values.tolist(), values.index.tolist()]),
    "datetime64": _Kind("numpy.datetime64"),
    "timedelta64": _Kind(
        "numpy.timedelta64", lambda span: [span.astype(int), np.datetime_data(span.dtype)[0]]
    ),
    "datetime": _Kind("datetime.datetime", _with_zone, _moment),
    "date": _Kind("datetime.date", str, _moment),
    "time": _Kind("datetime.time", _with_zone, _moment),
    "timedelta": _Kind("datetime.timedelta", lambda t: [t.days, t.seconds, t.microseconds]),
    "decimal": _Kind("decimal.Decimal"),
    "fraction": _Kind("fractions.Fraction", lambda ratio: [ratio.numerator, ratio.denominator]),
    "uuid": _Kind("uuid.UUID"),
    "path": _Kind("pathlib.Path"),
    "bytes": _Kind("builtins.bytes", bytes.hex, lambda _, text: bytes.fromhex(text)),
    "complex": _Kind("builtins.complex"),
}
KINDS = frozenset(_KINDS)


def described(label: object) -> tuple[str, Any] | None:
    """Its kind and its content, if it is of one of the kinds."""
    for key, kind in _KINDS.items():
        module, _, name = kind.name.partition(".")
        # No label is of a module that nobody has imported.
        known = getattr(sys.modules.get(module), name, ())
        if isinstance(label, known) if isinstance(known, type | tuple) else label is known:
            return key, kind.content(label)
    return None


def made(key: str, content: Any) -> Any:
    module, _, name = _KINDS[key].name.partition(".")
    return _KINDS[key].make(getattr(importlib.import_module(module), name), content)
