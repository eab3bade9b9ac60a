"""Plots of the components and the scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter
from scipy.special import chdtri

from robpp._common import CommonPCA
from robpp._running.reports import InputError
from robpp._sparse import SparseRobustPCA
from robpp._types import Data, Floats
from robpp.plot import _drawing as draw
from robpp.plot import _rows
from robpp.plot._features import draw_by_feature
from robpp.plot._pipelines import takes_pipeline

#: In correlations: the tips of two arrows are at least this far apart.
_APART = 0.15


@takes_pipeline
def scree(model: Any, X: Data = None, *, log: bool = False, ax: Axes | None = None) -> Axes:
    """Each component's robust variance and share, with the cumulative share on the right.

    Given the rows ``X``, the next variances are drawn hollow; otherwise a line shows the mean of
    the rest. A ``CommonPCA`` has only a line of variances for each group.

    Parameters
    ----------
    model : fitted PCA, OutlierDetector or pipeline
    X : table of shape (n, p) or None, default None
    log : bool, default False
        A logarithmic axis for the variances.
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    model, ax = _rows.fitted(model), draw.axes(ax)
    handles, curves = {}, np.atleast_2d(model.explained_variance_)
    numbers = np.arange(1, model.n_components_ + 1)
    for i, name in enumerate(getattr(model, "groups_", ["variance"])):
        color, marker = draw.group_style(i, len(curves))
        handles[str(name)] = ax.plot(numbers, curves[i], marker=marker, ms=4, color=color)[0]
    if log:
        ax.set_yscale("log")
    if not isinstance(model, CommonPCA):
        handles |= _draw_rest(ax, model, X) | _draw_shares(ax, model)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="Component", ylabel="Robust variance", ylim=(None if log else 0, None))
    draw.legend(ax, handles)
    return ax


def _draw_rest(ax: Axes, model: Any, X: Data) -> dict[str, Line2D]:
    k, explained = model.n_components_, model.explained_variance_ratio_.sum()
    count = min(model.n_features_in_, getattr(model, "n_support_", model.n_samples_) - 1) - k
    if count < 1 or explained > 1 - 1e-12:
        return {}
    if X is None:
        mean = model.explained_variance_.sum() * (1 / explained - 1) / count
        ends = [k + 0.6, k + min(count, 3) + 0.4]
        return {f"mean of the other {count}": ax.plot(ends, [mean] * 2, ":", color=draw.GREY)[0]}
    rest = model.remaining_variances(X)[: max(5, k)]
    numbers = k + 1 + np.arange(len(rest))
    return {"not kept": ax.plot(numbers, rest, "o:", ms=4, color=draw.GREY, mfc="none")[0]}


def _draw_shares(ax: Axes, model: Any) -> dict[str, Line2D]:
    shares, twin = model.explained_variance_ratio_, ax.twinx()
    numbers = np.arange(1, len(shares) + 1)
    (line,) = twin.plot(numbers, shares.cumsum(), ".--", linewidth=1, color=draw.RED)
    twin.set(ylim=(0, 1.05), ylabel="Cumulative share")
    twin.yaxis.set_major_formatter(PercentFormatter(1))
    twin.grid(False)
    ax.margins(y=0.1)
    texts = (f"{share:.1%}" for share in shares)
    draw.annotate(ax, zip(numbers, model.explained_variance_, texts, strict=True), 5)
    return {"cumulative share": line}


@takes_pipeline
def scores(
    model: Any,
    X: Data,
    *,
    components: tuple[int, int] = (0, 1),
    groups: Data = None,
    color: Data = None,
    level: float = 0.975,
    labels: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """The scores on two components with the tolerance ellipse, one a group for ``CommonPCA``.

    ``color`` is a number for each row, and gets a colour bar; so do ``groups`` of fractional
    numbers. Without either, outliers of any kind are red; they may lie inside the ellipse.

    Parameters
    ----------
    model : fitted PCA, RobustPLS, OutlierDetector or pipeline
    X : table of shape (n, p)
    components : pair of int, default (0, 1)
        Counted from 0.
    groups : labels of shape (n,), "subgroups" or None, default None
        Each row's group, or the subgroups that the fit has found.
    color : numbers of shape (n,) or None, default None
    level : float, default 0.975
        The probability that a good row stays within each cut-off.
    labels : int, default 10
        How many of the most outlying rows get their label.
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    model = _rows.with_components(model)
    pair = [draw.component(index, model.n_components_) for index in components]
    if color is None and not isinstance(model, CommonPCA) and _is_measured(groups):
        color, groups = groups, None
    found = _rows.diagnostics(model, X, groups, level)
    x, y = _rows.scores_of(model, X)[:, pair].T
    ax, radius = draw.axes(ax), np.sqrt(chdtri(2, 1 - level))
    spreads, correlation = np.sqrt(np.atleast_2d(model.explained_variance_)[:, pair]), 0.0
    if isinstance(model, SparseRobustPCA):
        spreads = np.sqrt(_rows.pooled_variances(model)[None, pair])
        correlation = np.clip(model.score_covariance_[pair[0], pair[1]] / spreads.prod(), -1, 1)
    centers = np.atleast_2d(getattr(model, "centers_", model.center_)) - model.center_
    centers = centers / model.feature_scale_ @ model.components_[pair].T
    reach = (np.abs(centers) + radius * spreads).max(axis=0)
    draw.fit_axis(ax, "x", x, reach[0] or 1)
    draw.fit_axis(ax, "y", y, reach[1] or 1)
    parts = {"regular": (~found.is_outlier, draw.BLUE, "o")}
    parts["outlier"] = found.is_outlier, draw.RED, "o"
    if color is not None:
        parts = {}
        _draw_by_number(ax, x, y, color)
    elif found.groups is not None:
        parts = _rows.by_group(found)
    handles = {
        name: draw.cloud(ax, x[rows], y[rows], shade, len(x), marker)
        for name, (rows, shade, marker) in parts.items()
    }
    turn, style = np.linspace(0, 2 * np.pi, 200), dict[str, Any](linestyle="--", linewidth=1)
    for center, spread in zip(centers, spreads, strict=True):
        outline = center[:, None] + radius * spread[:, None] * [
            np.cos(turn),
            np.sin(turn + np.arcsin(correlation)),
        ]
        ax.plot(*outline, color=draw.GREY, **style)
    handles[f"{100 * level:g}% ellipse"] = Line2D([], [], color=draw.GREY, **style)
    draw.name_axes(ax, _rows.component_name(model, pair[0]), _rows.component_name(model, pair[1]))
    draw.legend(ax, handles)
    draw.label_rows(ax, x, y, found.is_outlier, found._extremity, found.index, labels)
    return ax


def _is_measured(groups: Data) -> bool:
    values = np.asarray(groups)
    return values.dtype.kind == "f" and len(np.unique(values)) > 12


def _draw_by_number(ax: Axes, x: Floats, y: Floats, numbers: Data) -> None:
    values = np.asarray(numbers)
    if values.shape != x.shape or values.dtype.kind not in "biuf":
        raise ValueError(f"color must be {len(x)} numbers, one for each row; labels are groups")
    values = values.astype(float)
    # A few far values would take the whole range of colours.
    low, high = np.nanpercentile(values, [2, 98])
    style: dict[str, Any] = {"s": draw.marker_size(len(x)), "lw": 0, "rasterized": len(x) > 5000}
    cloud = ax.scatter(x, y, c=values, vmin=low, vmax=high, **style)
    bar = ax.figure.colorbar(cloud, ax=ax, extend="both")
    bar.set_label(str(getattr(numbers, "name", None) or ""), parse_math=False)


@takes_pipeline
def biplot(
    model: Any,
    X: Data,
    *,
    components: tuple[int, int] = (0, 1),
    groups: Data = None,
    color: Data = None,
    arrows: int = 10,
    labels: int = 5,
    ax: Axes | None = None,
) -> Axes:
    """:func:`scores`, with arrows for the features that correlate most with the two components.

    An arrow that reaches the ellipse is a correlation of 1. Of features whose arrows would
    coincide, only the longest is drawn.

    Parameters
    ----------
    model : fitted PCA, OutlierDetector or pipeline
    X : table of shape (n, p)
    components : pair of int, default (0, 1)
        Counted from 0.
    groups : labels of shape (n,), "subgroups" or None, default None
        Each row's group, or the subgroups that the fit has found.
    color : numbers of shape (n,) or None, default None
    arrows : int, default 10
        The most features to draw.
    labels : int, default 5
        How many of the most outlying rows get their label.
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    model = _rows.fitted(model)
    ax = scores(model, X, components=components, groups=groups, color=color, labels=labels, ax=ax)
    pair = list(components)
    tips, chosen = _correlations(model, X, groups)[:, pair], list[int]()
    for j in np.argsort(-np.linalg.norm(tips, axis=1), kind="stable"):
        if len(chosen) < arrows and (np.linalg.norm(tips[chosen] - tips[j], axis=1) > _APART).all():
            chosen.append(j)
    tips *= np.sqrt(chdtri(2, 0.025) * _rows.pooled_variances(model)[pair])
    style = {
        "arrowstyle": "->",
        "color": draw.ink(ax),
        "linewidth": 1.1,
        "shrinkA": 0,
        "shrinkB": 0,
    }
    for j in chosen:
        ax.annotate("", tuple(tips[j]), (0, 0), arrowprops=style)
    names = model._feature_names()
    draw.annotate(ax, ((tips[j, 0], tips[j, 1], names[j]) for j in chosen), arrows)
    return ax


def _correlations(model: Any, X: Data, groups: Data) -> Floats:
    try:
        if isinstance(model, CommonPCA):
            return np.asarray(np.nanmean(model.correlations(X, groups), axis=0))
        return np.asarray(model._correlations(X))
    except InputError as error:
        if error.kind != "too_few_rows":
            raise
    # With too few regular rows to correlate, the loadings give the directions.
    return np.asarray(model.components_.T / np.abs(model.components_).max())


@takes_pipeline
def loadings(
    model: Any, *, components: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """The loadings of the first three components, or of those given.

    Above 25 columns the largest get bars. Spectra, whose column names are ordered numbers such as
    wavelengths, get curves.

    Parameters
    ----------
    model : fitted PCA, RobustPLS, OutlierDetector or pipeline
    components : sequence of int or None, default None
        Counted from 0.
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    model = _rows.with_components(model)
    chosen = range(min(3, model.n_components_)) if components is None else components
    chosen = [draw.component(index, model.n_components_) for index in chosen]
    series = {_rows.component_name(model, j): model.components_[j] for j in chosen}
    draw_by_feature(ax := draw.axes(ax), model._feature_names(), series)
    ax.set_ylabel("Loading" if len(series) > 1 else f"Loading on {next(iter(series))}")
    return ax


@takes_pipeline
def score_boxplots(
    model: Any, X: Data, *, groups: Data = None, labels: int = 10, ax: Axes | None = None
) -> Axes:
    """A box of the scores on each component, which shows the axes along which rows stick out.

    Parameters
    ----------
    model : fitted PCA, OutlierDetector or pipeline
    X : table of shape (n, p)
    groups : labels of shape (n,) or None, default None
        Each row's group.
    labels : int, default 10
        How many of the most outlying rows get their label.
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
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
    ax.set_xlim(-0.6, k - 0.4)
    draw.name_axes(ax, None, "Score")
    worst = beyond.argmax(axis=1)
    extremity, heights = (array[np.arange(len(values)), worst] for array in (beyond, values))
    flagged = found.is_outlier & (extremity > 1.5)
    draw.label_rows(ax, worst.astype(float), heights, flagged, extremity, found.index, labels)
    return ax
