"""Values for each feature: bars for a few named ones, curves for spectra."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from robpp._types import Floats
from robpp.plot import _drawing as draw

_MOST_BARS = 25


def _wavelengths(names: Sequence[str]) -> Floats | None:
    try:
        places = np.array(names, dtype=float)
    except ValueError:
        return None
    return places if abs(np.sign(np.diff(places)).sum()) == len(places) - 1 else None


def draw_by_feature(ax: Axes, names: Sequence[str], series: dict[str, Floats]) -> None:
    places = np.arange(len(names), dtype=float)
    handles: dict[str, object] = {}
    wavelengths = _wavelengths(names) if len(names) > _MOST_BARS else None
    for i, (label, values) in enumerate(series.items()):
        if len(names) > _MOST_BARS:
            x = places if wavelengths is None else wavelengths
            handles[label] = ax.plot(x, values, color=draw.colour(i), linewidth=1.2)[0]
        else:
            width = 0.8 / len(series)
            bars = ax.bar(places - 0.4 + (i + 0.5) * width, values, width, color=draw.colour(i))
            handles[label] = bars[0]
    if wavelengths is None:
        draw.named_ticks(ax, names, _MOST_BARS if len(names) <= _MOST_BARS else 10)
    ax.axhline(0, color=draw.GREY, linewidth=0.8)
    draw.legend(ax, handles)
