"""Plots of the components and the scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.special import chdtri

from robpp._common import CommonPCA
from robpp._types import Data
from robpp.plot import _drawing as draw
from robpp.plot import _rows
from robpp.plot._features import draw_by_feature


def scree(model: Any, *, ax: Axes | None = None) -> Axes:
    """Each component's robust variance; for ``CommonPCA`` a line for each group."""
    model, ax = _rows.fitted(model), draw.axes(ax)
    handles, curves = {}, np.atleast_2d(model.explained_variance_)
    numbers = np.arange(1, model.n_components_ + 1)
    for i, (name, variances) in enumerate(
        zip(getattr(model, "groups_", [""]), curves, strict=True)
    ):
        handles[str(name)] = ax.plot(numbers, variances, "o-", ms=4, color=draw.colour(i))[0]
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="Component", ylabel="Robust variance", ylim=(0, None))
    draw.legend(ax, handles)
    return ax


def scores(
    model: Any,
    X: Data,
    *,
    components: tuple[int, int] = (0, 1),
    groups: Data = None,
    level: float = 0.975,
    labels: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """The scores on two components with the tolerance ellipse, one a group for ``CommonPCA``.

    Without groups, outliers of any kind are red; they may lie inside the ellipse.
    """
    model = _rows.fitted(model)
    pair = [draw.component(index, model.n_components_) for index in components]
    found = _rows.diagnostics(model, X, groups, level)
    x, y = _rows.scores_of(model, X)[:, pair].T
    ax, radius = draw.axes(ax), np.sqrt(chdtri(2, 1 - level))
    spreads = np.sqrt(np.atleast_2d(model.explained_variance_)[:, pair])
    centers = np.atleast_2d(getattr(model, "centers_", model.center_)) - model.center_
    centers = centers @ model.components_[pair].T
    reach = (np.abs(centers) + radius * spreads).max(axis=0)
    draw.fit_axis(ax, "x", x, reach[0] or 1)
    draw.fit_axis(ax, "y", y, reach[1] or 1)
    parts = [("regular", ~found.is_outlier), ("outlier", found.is_outlier)]
    if found.groups is not None:
        parts = list(_rows.by_group(found))
    handles = {
        str(name): draw.cloud(ax, x[rows], y[rows], draw.colour(i), len(x))
        for i, (name, rows) in enumerate(parts)
    }
    turn = np.linspace(0, 2 * np.pi, 200)
    for center, spread in zip(centers, spreads, strict=True):
        outline = center[:, None] + radius * spread[:, None] * [np.cos(turn), np.sin(turn)]
        ax.plot(*outline, color="0.2", linestyle="--", linewidth=1)
    handles[f"{100 * level:g}% ellipse"] = Line2D([], [], color="0.2", linestyle="--", linewidth=1)
    ax.set(xlabel=_rows.component_name(model, pair[0]), ylabel=_rows.component_name(model, pair[1]))
    draw.legend(ax, handles)
    draw.label_rows(ax, x, y, found.is_outlier, found._extremity, found.index, labels)
    return ax


def biplot(
    model: Any,
    X: Data,
    *,
    components: tuple[int, int] = (0, 1),
    groups: Data = None,
    arrows: int = 10,
    labels: int = 5,
    ax: Axes | None = None,
) -> Axes:
    """:func:`scores`, with an arrow for each of the ``arrows`` features that load most."""
    ax = scores(model, X, components=components, groups=groups, labels=labels, ax=ax)
    model, pair = _rows.fitted(model), list(components)
    spreads = np.sqrt(_rows.pooled_variances(model)[pair])
    vectors = model.components_[pair].T * spreads
    lengths = np.linalg.norm(model.components_[pair], axis=0)
    vectors *= 2.7 / lengths.max()
    chosen, names = np.argsort(-lengths, kind="stable")[:arrows], model._feature_names()
    style = {"arrowstyle": "->", "color": "black", "linewidth": 1.1, "shrinkA": 0, "shrinkB": 0}
    for j in chosen:
        ax.annotate("", tuple(vectors[j]), (0, 0), arrowprops=style)
    draw.annotate(ax, ((vectors[j, 0], vectors[j, 1], names[j]) for j in chosen), arrows, "black")
    return ax


def loadings(
    model: Any, *, components: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """The loadings of the first three components, or of those given; as curves for spectra.

    Column names that are ordered numbers, such as wavelengths, become the horizontal axis.
    """
    model = _rows.fitted(model)
    chosen = range(min(3, model.n_components_)) if components is None else components
    chosen = [draw.component(index, model.n_components_) for index in chosen]
    series = {_rows.component_name(model, j): model.components_[j] for j in chosen}
    draw_by_feature(ax := draw.axes(ax), model._feature_names(), series)
    ax.set_ylabel("Loading" if len(series) > 1 else f"Loading on {next(iter(series))}")
    return ax


def score_boxplots(
    model: Any, X: Data, *, groups: Data = None, labels: int = 10, ax: Axes | None = None
) -> Axes:
    """A box of the scores on each component, which shows the axes along which rows stick out."""
    model = _rows.fitted(model)
    found = _rows.diagnostics(model, X, groups, 0.975)
    values = _rows.scores_of(model, X, groups if isinstance(model, CommonPCA) else None)
    ax, k = draw.axes(ax), values.shape[1]
    low, middle, high = np.percentile(values, [25, 50, 75], axis=0)
    beyond = np.maximum(low - values, values - high) / np.maximum(high - low, 1e-300)
    inside = np.where(beyond <= 1.5, values, middle)
    ends = zip(inside.min(axis=0), low, middle, high, inside.max(axis=0), strict=True)
    boxes = [dict(zip(("whislo", "q1", "med", "q3", "whishi"), box, strict=True)) for box in ends]
    draw.fit_axis(ax, "y", values, float(np.abs(inside).max()) or 1)
    style = {"color": draw.BLUE, "linewidth": 2}
    ax.bxp(boxes, range(k), widths=0.5, showfliers=False, medianprops=style, manage_ticks=False)
    rows, columns = np.nonzero(beyond > 1.5)
    draw.cloud(ax, columns.astype(float), values[rows, columns], draw.RED, len(values))
    draw.named_ticks(ax, model._component_labels())
    ax.set(ylabel="Score", xlim=(-0.6, k - 0.4))
    worst = beyond.argmax(axis=1)
    extremity, heights = (array[np.arange(len(values)), worst] for array in (beyond, values))
    flagged = found.is_outlier & (extremity > 1.5)
    draw.label_rows(ax, worst.astype(float), heights, flagged, extremity, found.index, labels)
    return ax
