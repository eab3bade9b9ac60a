"""Values for each feature: bars for named ones, curves for spectra."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from robpp._types import Floats
from robpp.plot import _drawing as draw

_MOST_BARS = 25
#: Of more columns, so many of the largest get bars.
_LARGEST = 15
#: Up to so many columns that are only numbered, such as x0 and x1, are no spectrum.
_MOST_NUMBERED = 60
_NUMBERED = re.compile(r"(\D*?)(\d+\.?\d*(?:e[-+]?\d+)?)(\D*)")


def _spectral_axis(names: Sequence[str]) -> Floats | None:
    """The ordered numbers in the names of many columns, such as 400.5 or "nm_400.5"."""
    if len(names) <= _MOST_BARS:
        return None
    try:
        places = np.array(names, dtype=float)
    except ValueError:
        parts = [match.groups() for name in names if (match := _NUMBERED.fullmatch(name))]
        if len(parts) < len(names) or len({(head, tail) for head, _, tail in parts}) > 1:
            return None
        places = np.array([number for _, number, _ in parts], dtype=float)
        if len(names) <= _MOST_NUMBERED and places[0] <= 1:
            return None
    return places if abs(np.sign(np.diff(places)).sum()) == len(places) - 1 else None


def draw_by_feature(ax: Axes, names: Sequence[str], series: dict[str, Floats]) -> None:
    handles: dict[str, object] = {}
    if (axis := _spectral_axis(names)) is not None:
        for i, (label, values) in enumerate(series.items()):
            handles[label] = ax.plot(axis, values, color=draw.colour(i), linewidth=1.2)[0]
    else:
        shown, width = np.arange(len(names)), 0.8 / len(series)
        if len(names) > _MOST_BARS:
            sizes = np.abs(list(series.values())).max(axis=0)
            shown = np.argsort(-sizes, kind="stable")[:_LARGEST]
            ax.set_xlabel(f"The {_LARGEST} largest of {len(names)} columns")
        for i, (label, values) in enumerate(series.items()):
            places = np.arange(len(shown)) - 0.4 + (i + 0.5) * width
            handles[label] = ax.bar(places, values[shown], width, color=draw.colour(i))[0]
        draw.named_ticks(ax, [names[j] for j in shown.tolist()], _MOST_BARS)
    ax.axhline(0, color=draw.GREY, linewidth=0.8)
    draw.legend(ax, handles)
