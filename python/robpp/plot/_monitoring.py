"""Distances in the order in which the rows were measured."""

import copy
from datetime import tzinfo
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from robpp._results.diagnostics import Diagnostics
from robpp._results.times import instants, order_of
from robpp._types import Data, Floats
from robpp.plot import _drawing as draw
from robpp.plot import _rows
from robpp.plot._pipelines import takes_pipeline


def _places(time: Data, count: int) -> tuple[Any, list[str] | None, tzinfo | None]:
    """Where the rows stand on the axis, their names unless they are numbers or dates; the zone."""
    if time is None:
        return np.arange(count), None, None
    if len(time) != count:
        raise ValueError(f"expected {count} times, one for each row")
    if getattr(time, "nlevels", 1) > 1:
        return np.arange(count), [", ".join(map(str, label)) for label in time], None
    values, zone = instants(time)
    if values.ndim == 1 and values.dtype.kind in "iufM":
        return values, None, zone
    return np.arange(count), [str(label) for label in time], None


def _distances(found: Diagnostics) -> dict[str, Floats]:
    """As multiples of their limits, by their labels. An empty row leaves a gap."""
    kinds = list(found.cutoffs.items())[: 2 if (found.orthogonal_distance > 0).any() else 1]
    return {
        name.replace("_", " ") + ("" if np.ndim(cutoff) else f" / {cutoff:.3g}"): np.where(
            np.isnan(found.score_distance), np.nan, draw.bounded(ratio, 1)
        )
        for (name, cutoff), ratio in zip(kinds, found._ratios, strict=False)
    }


@takes_pipeline
def control_chart(
    model: Any,
    X: Data = None,
    *,
    time: Data = None,
    groups: Data = None,
    level: float | None = None,
    smoothing: float | None = None,
    run: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Both distances over time, each as a multiple of its limit. A row above the line is flagged.

    ``model`` may also be the result of ``diagnose``, which has its own level. ``level`` is by
    default a detector's, or else 0.975, and ``time`` the frame's index. With ``smoothing`` or
    ``run``, the statistic of :meth:`robpp.Diagnostics.chart` is drawn in their place. A ``drift_``
    above 1 is written across the top.

    Parameters
    ----------
    model : fitted PCA, OutlierDetector or pipeline
    X : table of shape (n, p) or None, default None
    time : sequence of shape (n,) or None, default None
    groups : labels of shape (n,) or None, default None
        Each row's group.
    level : float or None, default None
        The probability that a good row stays within each cut-off.
    smoothing : float or None, default None
        The newest row's weight in an exponentially weighted mean.
    run : int or None, default None
        How many consecutive rows an alarm needs.
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    level = getattr(model, "level", 0.975) if level is None else level
    found, ax = _rows.diagnostics(model, X, groups, level), draw.axes(ax)
    time = found.index if time is None else time
    x, names, zone = _places(time, len(found.iml))
    order, handles = order_of(x), {}
    if smoothing is None and run is None:
        series, limit, name = _distances(found), 1.0, "Distance / limit"
        draw.fit_axis(ax, "y", np.nan_to_num(np.max(list(series.values()), axis=0)), 1)
    else:
        in_order = copy.copy(found)
        in_order.p_value = found.p_value[order]
        chart = in_order.chart(smoothing=smoothing, run=run)
        label = f"least of {run} rows" if run else f"weighted mean ({smoothing:g})"
        series, limit = {label: chart.statistic[np.argsort(order)]}, chart.limit
        name = "P-value, as standard deviations"
    for i, (label, values) in enumerate(series.items()):
        style: dict[str, Any] = {"linewidth": 0.9, "marker": "." if len(x) < 200 else ""}
        handles[label] = ax.plot(x[order], values[order], c=draw.colour(i), **style)[0]
    draw.cutoff_lines(ax, y=limit)
    if np.isfinite(limit):
        handles[f"limit at {found.level:g}"] = ax.lines[-1]
    if (drift := found._drift) and drift.is_alarm:
        style = {"color": draw.RED, "transform": ax.transAxes, "va": "top", "parse_math": False}
        ax.text(0.01, 0.98, f"Alarm: {drift._sentence()}", **style)
    if names:
        draw.named_ticks(ax, names, 10)
    elif x.dtype.kind == "M":
        ax.xaxis.set_major_locator(ticks := AutoDateLocator(zone, 3, 7))  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ticks, zone))  # type: ignore[no-untyped-call]
    fallback = "Time" if x.dtype.kind == "M" else "Row"
    draw.name_axes(ax, str(getattr(time, "name", None) or fallback), name)
    if smoothing is None and run is None:
        ax.set_ylim(bottom=0)
    draw.legend(ax, handles)
    return ax
