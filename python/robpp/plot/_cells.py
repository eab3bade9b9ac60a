"""The map of flagged and missing cells."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from robpp._results.diagnostics import CELL_CUTOFF, Diagnostics
from robpp._running import parameters
from robpp._types import Data, Floats
from robpp.plot import _drawing as draw
from robpp.plot._pipelines import takes_pipeline
from robpp.plot._rows import diagnostics

#: Beyond so many rows or columns, a cell would be too thin to see.
_MOST_CELLS = 150
_MOST_LABELS = 40
_REGULAR, _MISSING = "#F3F0E6", "0.6"
#: The residual that gets the full colour.
_STRONG = 12.0
_COLOURS = LinearSegmentedColormap.from_list(
    "cells", ["#00446B", draw.BLUE, _REGULAR, draw.RED, "#8F2D00"]
).with_extremes(bad=_MISSING)


def _chosen_rows(found: Diagnostics, rows: int | Sequence[Any] | None) -> NDArray[np.intp]:
    count = len(found.iml)
    if rows is None:
        return np.arange(count)
    if isinstance(rows, Integral):
        worst = np.nan_to_num(np.fmax.reduce(np.abs(found.cell_residuals), axis=1))
        return np.sort(np.argsort(-worst, kind="stable")[: parameters.integer("rows", rows, 1)])
    labels = range(count) if found.index is None else found.index
    places = {label: place for place, label in enumerate(labels)}
    wanted = list(rows)  # type: ignore[arg-type]
    if unknown := [label for label in wanted if label not in places]:
        raise ValueError(f"there is no row labelled {unknown[0]!r}")
    return np.array([places[label] for label in wanted], dtype=np.intp)


def _by_cell(residuals: Floats) -> Floats:
    """From -1 to 1. A cell that is only just flagged already has a clear colour."""
    sizes = np.clip(np.abs(residuals), CELL_CUTOFF, _STRONG)
    depth = 0.25 + 0.75 * np.log(sizes / CELL_CUTOFF) / np.log(_STRONG / CELL_CUTOFF)
    return np.asarray(np.sign(residuals) * depth * (sizes > CELL_CUTOFF))


def _by_block(residuals: Floats, rows: NDArray[np.intp], height: int, width: int) -> Floats:
    """The share of flagged cells, with the sign of most of them; NaN if most cells are missing."""
    starts, shares = np.arange(0, residuals.shape[1], width), []
    for first in range(0, len(rows), height):
        band = residuals[rows[first : first + height]]
        high, low, missing, cells = (
            np.add.reduceat(chosen.sum(axis=0), starts)
            for chosen in (
                band > CELL_CUTOFF,
                band < -CELL_CUTOFF,
                np.isnan(band),
                np.ones_like(band, bool),
            )
        )
        share = np.where(high >= low, 1, -1) * (high + low) / np.maximum(cells - missing, 1)
        shares.append(np.where(2 * missing > cells, np.nan, share))
    return np.array(shares)


@takes_pipeline
def cell_map(
    model: Any,
    X: Data = None,
    *,
    rows: int | Sequence[Any] | None = None,
    level: float = 0.975,
    ax: Axes | None = None,
) -> Axes:
    """The table as a picture: cells that are too high, too low or missing, and outlying rows.

    Over 150 rows or columns are drawn in blocks, coloured by their share of flagged cells.

    Parameters
    ----------
    model : CellwisePCA, RobustPCA with ``nan_policy="impute"``, or the Diagnostics of one
    X : table of shape (n, p)
    rows : int, sequence or None, default None
        Only so many rows with the largest residuals, or those with these labels.
    level : float, default 0.975
        For the marks beside outlying rows.
    ax : Axes or None

    Returns
    -------
    Axes
    """
    found = diagnostics(model, X, None, level)
    if (residuals := found.cell_residuals) is None:
        raise TypeError("a cell map needs a CellwisePCA, or a RobustPCA with nan_policy='impute'")
    chosen, p = _chosen_rows(found, rows), residuals.shape[1]
    if not (n := len(chosen)):
        raise ValueError("there are no rows to draw")
    if ax is None:
        size = (7.0, float(np.clip(1.8 + 0.19 * n, 3.2, 7.5 if n <= _MOST_CELLS else 5.5)))
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    height, width = -(-n // _MOST_CELLS), -(-p // _MOST_CELLS)
    in_blocks = height * width > 1
    picture = (
        _by_block(residuals, chosen, height, width) if in_blocks else _by_cell(residuals[chosen])
    )
    # In blocks, a few percent are by chance, and must stay pale.
    top = float(np.fmax.reduce(np.abs(picture), None, initial=0.2)) if in_blocks else 1.0
    extent = (-0.5, width * picture.shape[1] - 0.5, height * len(picture) - 0.5, -0.5)
    style: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "extent": extent}
    image = ax.imshow(picture, _COLOURS, Normalize(-top, top), **style)
    ax.set(xlim=(-0.5, p - 0.5), ylim=(n - 0.5, -0.5))

    draw.named_ticks(ax, found._feature_names, 25 if p <= 25 else 12)
    places = range(0, n, -(-n // (_MOST_LABELS if n <= _MOST_LABELS else 15)))
    labels = [str(i if found.index is None else found.index[i]) for i in chosen[list(places)]]
    ax.set_yticks(places, labels, parse_math=False, fontsize="small")
    if max(n, p) <= _MOST_LABELS:
        ax.hlines(np.arange(n - 1) + 0.5, -0.5, p - 0.5, "white", linewidth=0.8)
        ax.vlines(np.arange(p - 1) + 0.5, -0.5, n - 0.5, "white", linewidth=0.8)

    entries: dict[str, Any] = {
        "too high": Patch(color=draw.RED),
        "too low": Patch(color=draw.BLUE),
        "mostly missing" if in_blocks else "missing": Patch(color=_MISSING),
    }
    starts = np.arange(0, n, height)
    outlying = np.add.reduceat(found.is_outlier[chosen], starts) / np.diff(starts, append=n) > 0.5
    if outlying.any():
        middles = starts[outlying] + (height - 1) / 2
        style = {"transform": ax.get_yaxis_transform(), "clip_on": False, "linestyle": ""}
        name = "mostly outlying rows" if height > 1 else "outlying row"
        marks = ax.plot(np.full(len(middles), 1.015), middles, "<", c=draw.ink(ax), ms=4, **style)
        entries[name] = marks[0]
    draw.legend(ax, entries)
    if in_blocks:
        percent = PercentFormatter(1, 0)
        bar = ax.figure.colorbar(
            image, ax=ax, pad=0.04, format=lambda v, _: percent.format_pct(abs(v), 1)
        )
        bar.set_label(f"Flagged cells in blocks of {height} x {width}")
    return ax
