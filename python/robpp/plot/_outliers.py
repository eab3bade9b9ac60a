"""Plots that show which rows are outliers, and why."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import chdtri

from robpp import _core
from robpp._common import CommonPCA
from robpp._drop_in import PlainPCA
from robpp._results.diagnostics import KINDS, Diagnostics
from robpp._scatter import BaseCovariance
from robpp._types import Bools, Data, Floats
from robpp.plot import _drawing as draw
from robpp.plot import _rows
from robpp.plot._features import draw_by_feature
from robpp.plot._pipelines import takes_pipeline

KIND_STYLES = ((draw.BLUE, "o"), (draw.GREEN, "s"), (draw.ORANGE, "^"), (draw.RED, "D"))


def quadrants(
    ax: Axes,
    points: tuple[Floats, Floats],
    cutoffs: tuple[float | None, float | None],
    parts: dict[str, tuple[Bools, str, str]],
) -> tuple[Floats, Floats]:
    """Two measures against each other with their cut-offs. Returns the points as drawn."""
    drawn = []
    for axis, values, cutoff in zip(("x", "y"), points, cutoffs, strict=True):
        typical = (
            cutoff if cutoff and np.isfinite(cutoff) else float(np.median(values)) * 4
        ) or 1.0
        drawn.append(draw.bounded(values, typical))
        draw.fit_axis(ax, "x" if axis == "x" else "y", drawn[-1], typical)
    x, y = drawn
    handles = {
        name: draw.cloud(ax, x[rows], y[rows], color, len(x), marker)
        for name, (rows, color, marker) in parts.items()
        if rows.any()
    }
    draw.cutoff_lines(ax, *cutoffs)
    draw.legend(ax, handles)
    return x, y


def two_parts(flagged: Bools) -> dict[str, tuple[Bools, str, str]]:
    return {"regular": (~flagged, draw.BLUE, "o"), "outlier": (flagged, draw.RED, "D")}


@takes_pipeline
def outlier_map(
    model: Any,
    X: Data = None,
    *,
    groups: Data = None,
    level: float = 0.975,
    labels: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """Orthogonal against score distance, with the cut-offs that part the four kinds of row.

    ``model`` may also be the result of ``diagnose``. A fit with all components has no orthogonal
    distances, so its score distances are shown by row. ``groups`` colour the rows. Those of a
    ``CommonPCA`` have their own cut-offs, so there the distances are multiples of those.

    Parameters
    ----------
    model : fitted PCA, OutlierDetector or pipeline
    X : table of shape (n, p) or None, default None
    groups : labels of shape (n,) or None, default None
        Each row's group.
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
    found, ax = _rows.diagnostics(model, X, groups, level), draw.axes(ax)
    points = [found.score_distance, found.orthogonal_distance]
    cutoffs = [found.score_distance_cutoff, found.orthogonal_distance_cutoff]
    names = ["Score distance", "Orthogonal distance"]
    if np.ndim(cutoffs[0]):
        points, cutoffs = list(found._ratios), [1.0, 1.0]
        names = [f"{name} / cut-off" for name in names]
    codes = found._codes
    parts = {kind: (codes == i, *KIND_STYLES[i]) for i, kind in enumerate(KINDS)}
    if not points[1].any():
        points, names = [np.arange(len(points[0]), dtype=float), points[0]], ["Row", names[0]]
        cutoffs, parts = [None, cutoffs[0]], two_parts(codes > 0)
    if found.groups is not None:
        parts = _rows.by_group(found)
    x, y = quadrants(ax, (points[0], points[1]), (cutoffs[0], cutoffs[1]), parts)
    draw.name_axes(ax, names[0], names[1])
    draw.label_rows(ax, x, y, found.is_outlier, found._extremity, found.index, labels)
    return ax


@takes_pipeline
def iml_imb(
    model: Any,
    X: Data = None,
    *,
    groups: Data = None,
    level: float = 0.975,
    labels: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """Each row's influence on the eigenvectors (IMB) and on the eigenvalues (IML), by group.

    ``model`` may also be the result of ``diagnose``.

    Parameters
    ----------
    model : fitted PCA, OutlierDetector or pipeline
    X : table of shape (n, p) or None, default None
    groups : labels of shape (n,) or None, default None
        Each row's group.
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
    found, ax = _rows.diagnostics(model, X, groups, level), draw.axes(ax)
    with np.errstate(over="ignore"):
        extremity = np.maximum(found.iml / found.iml_cutoff, found.imb / (found.imb_cutoff or 1))
    parts = two_parts(extremity > 1)
    if found.groups is not None:
        parts = _rows.by_group(found)
    x, y = quadrants(ax, (found.iml, found.imb), (found.iml_cutoff, found.imb_cutoff), parts)
    draw.name_axes(ax, "IML: influence on eigenvalues", "IMB: influence on eigenvectors")
    draw.label_rows(ax, x, y, extremity > 1, extremity, found.index, labels)
    return ax


def _classical_distances(rows: Floats, k: int) -> Floats:
    """Sentinels are brought in first, or their squares would overflow."""
    halves = rows / 2 - np.median(rows / 2, axis=0)
    unit = np.median(np.abs(halves).max(axis=1)) or 1.0
    placed = np.clip(halves, -1e12 * unit, 1e12 * unit) / unit
    pca = PlainPCA(min(k, len(rows) - 1), random_state=0).set_output(transform="default")
    scores = pca.fit_transform(placed)
    spreads = scores.std(axis=0, ddof=1)
    live = spreads > 1e-14 * spreads[0]
    return np.asarray(np.linalg.norm(scores[:, live] / spreads[live], axis=1))


@takes_pipeline
def distance_distance(
    model: Any, X: Data, *, level: float = 0.975, labels: int = 10, ax: Axes | None = None
) -> Axes:
    """Robust against classical score distances. At the upper left are outliers that PCA hides.

    ``model`` may also be a fitted estimator from :mod:`robpp.covariance`.

    Parameters
    ----------
    model : fitted PCA, OutlierDetector or pipeline
    X : table of shape (n, p)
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
    if isinstance(model, CommonPCA):
        raise TypeError("this plot is for one group; for a CommonPCA use outlier_map or iml_imb")
    if isinstance(model, BaseCovariance):
        table, robust = model._read(X), np.sqrt(model.mahalanobis(X))
        k, scales = model.n_features_in_, np.sqrt(np.diag(model.covariance_))
        cutoff = float(np.sqrt(chdtri(k, 1 - level)))
    else:
        model = _rows.fitted(model)
        table, found = model._read(X), _rows.diagnostics(model, X, None, level)
        k, scales = model.n_components_, model.feature_scale_
        robust, cutoff = found.score_distance, found.score_distance_cutoff
        if model._has_cells:
            # Classical PCA gets the bad cells as they are, and the missing ones filled.
            table = model._read(model.impute(X))
    scales = np.where(scales > 0, scales, scales.max())
    classical = _classical_distances(table.values * (scales.min() / scales), k)
    cutoffs = (float(np.sqrt(chdtri(k, 1 - level))), cutoff)
    x, y = quadrants(ax := draw.axes(ax), (classical, robust), cutoffs, two_parts(robust > cutoff))
    draw.name_axes(ax, "Classical distance", "Robust distance")
    draw.label_rows(ax, x, y, robust > cutoff, robust, table.index, labels)
    return ax


@takes_pipeline
def contributions(
    model: Any, X: Data, row: Any, *, groups: Data = None, ax: Axes | None = None
) -> Axes:
    """Which variables make one row outlying: its squared distances, split up by variable.

    ``row`` is a label of a pandas index, or else a position. Each distance is taken over its
    cut-off, so the row exceeds a cut-off when that colour sums to more than 1. Nearly dependent
    columns have huge contributions to the score distance that cancel. That distance is then shared
    out by how far a correction of each column would lower it, as for the causes of ``to_frame``.

    Parameters
    ----------
    model : fitted PCA, OutlierDetector or pipeline
    X : table of shape (n, p)
    row : label or int
    groups : labels of shape (n,) or None, default None
        Each row's group.
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    model = _rows.fitted(model)
    table = model._read(X)
    places = [row] if table.index is None else table.index.get_indexer_for([row])
    count = table.n_rows
    if len(places) != 1 or not (isinstance(places[0], int | np.integer) and 0 <= places[0] < count):
        raise ValueError(
            f"{row!r} does not name exactly one row of X; give a unique label of its index"
        )
    values = table.values[places]
    center, group, code = model.center_, None, None
    if isinstance(model, CommonPCA) and groups is not None:
        code = int(model._read_grouped(X, groups)[1][places[0]])
        center, group = model.centers_[code], model.groups_[[code]]
    found: Diagnostics = _rows.diagnostics(model, values, group, 0.975)
    reach = 1e6 * np.sqrt(model.explained_variance_.max()) * model.feature_scale_
    clipped = np.clip(values, center - reach, center + reach)
    given = [clipped, *[group] * (group is not None)]
    series = {}
    for of in "score", "orthogonal":
        if of == "score" or found.orthogonal_distance[0] > 0:
            cutoff = np.maximum(found.cutoffs[f"{of}_distance"], 1e-100)
            with np.errstate(all="ignore"):
                shares = model.contributions(*given, of=of)[0] / cutoff / cutoff
                if of == "score":
                    ranked = _core.score_shares(model._model, clipped, code, model._quiet_run())
                    shares = shares.sum() * ranked[0]
            series[f"{of} distance"] = np.clip(np.nan_to_num(shares), -1e15, 1e15)
    draw_by_feature(ax := draw.axes(ax), model._feature_names(), series)
    ax.set_ylabel(f"Share of the squared cut-off\nrow {row}", parse_math=False)
    return ax
