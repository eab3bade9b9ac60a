"""The plot of a fit's subgroups."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from robpp._results.subgroups import Subgroup
from robpp._types import Data, Floats
from robpp.plot import _drawing as draw
from robpp.plot import _rows
from robpp.plot._pipelines import takes_pipeline

#: The largest subgroups that get a strip.
_MOST_STRIPS = 12


@takes_pipeline
def subgroups(model: Any, X: Data, *, ax: Axes | None = None) -> Axes:
    """A histogram for each subgroup, along the direction that parts it from the main population.

    The dashed line is the border between the two. Heights are the square roots of the counts, so
    that a small group shows. Lone outliers are drawn where they fall within that range, and the
    other subgroups are not drawn. Only the 12 largest subgroups get a histogram.

    Parameters
    ----------
    model : fitted RobustPCA, SparseRobustPCA or CellwisePCA, or an OutlierDetector or pipeline
    X : table of shape (n, p)
        The fitted rows or new ones.
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    model = _rows.fitted(model)
    labels = _rows.subgroup_labels(_rows.diagnostics(model, X, None, 0.975))
    ax, groups = draw.axes(ax), model.subgroups_[:_MOST_STRIPS]
    if not groups:
        ax.text(0.5, 0.5, "The fit has found no subgroups", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return ax
    values = model._located(model._read(X, in_place=True), slice(2, None))
    for place, group in enumerate(groups):
        _draw_strip(ax, -place, values[:, place], labels, group)
    names = [_name(group, model._feature_names(), model._subgroups) for group in groups]
    ax.set_yticks(0.4 - np.arange(len(groups)), names, parse_math=False, fontsize="small")
    ax.set(ylim=(0.95 - len(groups), 1), xlabel="Standard deviations of the main population")
    parts = {"main population": draw.BLUE, "subgroup": draw.RED, "lone outliers": draw.GREY}
    draw.legend(ax, {name: Patch(color=color) for name, color in parts.items()})
    return ax


def _name(group: Subgroup, names: list[str], stored: list[dict[str, Any]]) -> str:
    columns = ", ".join(names[j] for j in stored[group.label - 1]["columns"][:2])
    fate = "used" if group.used else "left out"
    return f"subgroup {group.label}\n{group.size} rows, {fate}\n{columns}"


def _draw_strip(ax: Axes, bottom: int, values: Floats, labels: Any, group: Subgroup) -> None:
    """The border is where the ``values`` are zero."""
    main, in_group, lone = (values[labels == label] for label in (0, group.label, -1))
    if not len(both := np.r_[main, in_group]):
        return
    center = main.mean() if len(main) else 0.0
    # New rows may hold no main population, and that of an exact fit has no spread.
    unit = max(main.std() if len(main) else 0.0, np.abs(both - center).max() / 100) or 1.0
    edges = np.histogram_bin_edges((both - center) / unit, int(np.clip(len(both) // 4, 20, 80)))
    heights = [
        np.sqrt(np.histogram((rows - center) / unit, edges)[0]) for rows in (main, in_group, lone)
    ]
    for height, color in zip(heights, (draw.BLUE, draw.RED, draw.GREY), strict=True):
        top = bottom + 0.85 * height / np.max(heights)
        ax.stairs(top, edges, baseline=bottom, fill=True, color=color, alpha=0.75)
    ax.vlines(-center / unit, bottom, bottom + 0.85, draw.GREY, "--", linewidth=1)
