"""Plots of a calibration."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from sklearn.utils.validation import check_is_fitted

from robpp._pls import RobustPLS
from robpp._results.regression import KINDS, RegressionDiagnostics
from robpp._running import parameters
from robpp._types import Bools, Data, Floats
from robpp.plot import _drawing as draw
from robpp.plot._features import draw_by_feature
from robpp.plot._outliers import KIND_STYLES, quadrants
from robpp.plot._pipelines import takes_pipeline


def _fitted(model: Any) -> RobustPLS:
    if not isinstance(model, RobustPLS):
        raise TypeError(f"expected a fitted RobustPLS as the model, got {type(model).__name__}")
    check_is_fitted(model)
    return model


def _diagnostics(model: Any, X: Data, y: Data, level: float) -> RegressionDiagnostics:
    if isinstance(model, RegressionDiagnostics):
        return model
    pls = _fitted(model)
    if X is None or y is None:
        raise TypeError(
            "the rows are missing; pass the rows to plot as X, and their reference values as y"
        )
    return pls._diagnose_with(pls._read(X), y, parameters.number("level", level))


def _response(index: int, names: list[str]) -> str:
    if not 0 <= parameters.integer("response", index) < len(names):
        raise ValueError(f"there is no response {index}: the fit has {len(names)}, counted from 0")
    return names[index]


def _by_kind(found: RegressionDiagnostics) -> dict[str, tuple[Bools, str, str]]:
    return {kind: (found._codes == i, *KIND_STYLES[i]) for i, kind in enumerate(KINDS)}


def _within_sight(values: Floats, regular: Floats) -> Floats:
    """Far values are drawn at the edge, or they would crush the others."""
    low, high = np.quantile(regular, [0, 1]) if len(regular) else (-1e100, 1e100)
    reach = 2 * (high - low) or np.inf
    return np.asarray(np.clip(values, low - reach, high + reach))


@takes_pipeline
def predictions(
    model: Any,
    X: Data = None,
    y: Data = None,
    *,
    response: int = 0,
    level: float = 0.975,
    labels: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """Predicted against reference values, with the line on which they agree.

    A value so far out that it would crush the others is drawn nearer, with a ring. Its label then
    has its true reference and predicted value.

    Parameters
    ----------
    model : fitted RobustPLS, a pipeline that ends in one, or the result of its ``diagnose(X, y)``
    X : table of shape (n, p) or None, default None
    y : reference values or None, default None
    response : int, default 0
        Which of several responses, counted from 0.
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
    found, ax = _diagnostics(model, X, y, level), draw.axes(ax)
    name = _response(response, found._names)
    given, predicted, ratios = (
        found._by_response(values)[response]
        for values in (found._reference, found.prediction, found.residual_ratio)
    )
    x, y = (_within_sight(values, given[~found.is_outlier]) for values in (given, predicted))
    handles = {
        kind: draw.cloud(ax, x[rows], y[rows], color, len(x), marker)
        for kind, (rows, color, marker) in _by_kind(found).items()
        if rows.any()
    }
    middle = float(np.median(x))
    ax.axline((middle, middle), slope=1, color=draw.GREY, linewidth=1, zorder=0)
    draw.legend(ax, handles)
    notes = [", far values drawn nearer" * bool(far.any()) for far in (x != given, y != predicted)]
    draw.name_axes(ax, f"Reference {name}{notes[0]}", f"Predicted {name}{notes[1]}")
    names = np.array(range(len(x)) if found.index is None else found.index, dtype=object)
    is_moved = (x != given) | (y != predicted)
    for row in np.flatnonzero(is_moved):
        names[row] = f"{names[row]} ({given[row]:.4g}, {predicted[row]:.4g})"
    if is_moved.any():
        ax.plot(x[is_moved], y[is_moved], "o", color=draw.GREY, fillstyle="none", markersize=11)
    draw.label_rows(ax, x, y, is_moved | (np.abs(ratios) > 1), np.abs(ratios), names, labels)
    return ax


@takes_pipeline
def regression_outlier_map(
    model: Any,
    X: Data = None,
    y: Data = None,
    *,
    level: float = 0.975,
    labels: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """Each row's residual against its spectrum's distance, both as multiples of their limits.

    The distance is the larger of the score and the orthogonal one, and of several residuals the
    largest is shown.

    Parameters
    ----------
    model : fitted RobustPLS, a pipeline that ends in one, or the result of its ``diagnose(X, y)``
    X : table of shape (n, p) or None, default None
    y : reference values or None, default None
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
    found, ax = _diagnostics(model, X, y, level), draw.axes(ax)
    ratios = found._by_response(found.residual_ratio)
    worst = np.take_along_axis(ratios, np.abs(ratios).argmax(axis=0)[None], axis=0)[0]
    x, y = quadrants(ax, (found.spectra._extremity, worst), (1.0, 1.0), _by_kind(found))
    draw.cutoff_lines(ax, y=-1)
    draw.name_axes(ax, "Distance of the spectrum / limit", "Residual / limit")
    draw.label_rows(ax, x, y, found.is_outlier, np.maximum(x, np.abs(y)), found.index, labels)
    return ax


@takes_pipeline
def rmsecv(model: Any, *, ax: Axes | None = None) -> Axes:
    """The cross-validated error by the number of components, with the model's own number marked.

    Parameters
    ----------
    model : fitted RobustPLS, or a pipeline that ends in one
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    pls, ax = _fitted(model), draw.axes(ax)
    counts = np.arange(1, len(pls._rmsecv) + 1)
    handles = {
        name: ax.plot(counts, errors, marker="o", color=draw.colour(j))[0]
        for j, (name, errors) in enumerate(zip(pls._response_names, pls._rmsecv.T, strict=True))
    }
    draw.cutoff_lines(ax, x=pls.n_components_)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_ylim(0, 1.08 * pls._rmsecv.max() or None)
    draw.legend(ax, handles)
    draw.name_axes(ax, "Components", "Cross-validated error (RMSECV)")
    return ax


@takes_pipeline
def coefficients(model: Any, *, ax: Axes | None = None) -> Axes:
    """The regression coefficients: curves by wavelength for spectra, and else bars.

    Parameters
    ----------
    model : fitted RobustPLS, or a pipeline that ends in one
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    pls, ax = _fitted(model), draw.axes(ax)
    series = dict(zip(pls._response_names, pls.coef_, strict=True))
    draw_by_feature(ax, pls._feature_names(), series)
    draw.name_axes(ax, None, "Coefficient")
    return ax


@takes_pipeline
def vip(model: Any, *, ax: Axes | None = None) -> Axes:
    """The variable importance in projection, by wavelength. Above the line it exceeds the average.

    Parameters
    ----------
    model : fitted RobustPLS, or a pipeline that ends in one
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    pls, ax = _fitted(model), draw.axes(ax)
    draw_by_feature(ax, pls._feature_names(), {"VIP": pls.vip_})
    draw.cutoff_lines(ax, y=1)
    draw.name_axes(ax, None, "Variable importance (VIP)")
    return ax
