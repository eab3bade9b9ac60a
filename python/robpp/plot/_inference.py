"""Plots of the bootstrap and of influence functions."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from scipy.special import chdtri

from robpp._bootstrap import BootstrapResult, Method, Statistic
from robpp._running import parameters
from robpp.influence._models import theory_of
from robpp.plot import _drawing as draw
from robpp.plot._outliers import quadrants, two_parts
from robpp.plot._pipelines import takes_pipeline


def bootstrap_intervals(
    result: BootstrapResult,
    what: Statistic = "explained",
    *,
    component: int = 0,
    level: float = 0.95,
    method: Method = "bca",
    ax: Axes | None = None,
) -> Axes:
    """Estimates with their confidence intervals; for "loadings", those of one ``component``.

    Parameters
    ----------
    result : BootstrapResult
    what : {"variances", "eigenvalues", "loadings", "explained"}, default "explained"
    component : int, default 0
        Counted from 0.
    level : float, default 0.95
        The confidence level.
    method : {"bca", "basic", "percentile", "asymptotic"}, default "bca"
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    values = [result.estimate(what), *result.confidence_interval(what, level, method)]
    names = [f"PC{j + 1}" for j in range(len(result.feature_names))]
    titles = {"eigenvalues": "Shape eigenvalue", "explained": "Cumulative proportion"}
    title = titles.get(what, "Variance")
    ax = draw.axes(ax)
    if what == "loadings":
        values = [array[draw.component(component, len(names))] for array in values]
        names, title = result.feature_names, f"Loading on PC{component + 1}"
        ax.axhline(0, color=draw.GREY, linewidth=0.8)
    places = np.arange(len(names))
    ax.vlines(places, values[1], values[2], color=draw.SKY, linewidth=min(6, 100 / len(names)))
    ax.plot(places, values[0], "o", color=draw.BLUE, markersize=5)
    draw.named_ticks(ax, names)
    ax.set_ylabel(f"{title}, {100 * level:g}% interval")
    return ax


def loading_histogram(
    result: BootstrapResult, feature: Hashable = 0, *, component: int = 0, ax: Axes | None = None
) -> Axes:
    """The resampled values of one loading. ``feature`` is a position, or else a label.

    Parameters
    ----------
    result : BootstrapResult
    feature : int or label, default 0
    component : int, default 0
        Counted from 0.
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    names = result.feature_names
    # Columns of any labels also answer to the names that unlabelled ones have.
    places: dict[Hashable, int] = {key: j for j in range(len(names)) for key in (j, f"x{j}")}
    places |= {name: j for j, name in reversed(list(enumerate(names)))}
    if (j := places.get(feature, places.get(str(feature)))) is None:
        raise ValueError(f"there is no feature {feature!r}; choose one of {names}")
    values = result.loadings[:, draw.component(component, len(names)), j]
    ax = draw.axes(ax)
    ax.hist(values, bins=30, color=draw.SKY)
    draw.cutoff_lines(ax, x=result.estimate("loadings")[component, j])
    ax.set_xlabel(f"Loading of {names[j]} on PC{component + 1}", parse_math=False)
    ax.set_ylabel("Resamples")
    return ax


def angle_histogram(result: BootstrapResult, *, component: int = 0, ax: Axes | None = None) -> Axes:
    """The angles between the resampled and the estimated eigenvector; pi / 2 is the most.

    Parameters
    ----------
    result : BootstrapResult
    component : int, default 0
        Counted from 0.
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    angles = result.angles[:, draw.component(component, len(result.feature_names))]
    ax = draw.axes(ax)
    ax.hist(angles, bins=30, range=(0, angles.max() or 1), color=draw.SKY)
    ax.set(xlabel=f"Angle to the estimated PC{component + 1} (radians)", ylabel="Resamples")
    return ax


def influence_distance(
    result: BootstrapResult, *, level: float = 0.975, labels: int = 10, ax: Axes | None = None
) -> Axes:
    """Each row's empirical influence on the eigenvectors against its robust distance.

    Parameters
    ----------
    result : BootstrapResult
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
    cutoff = float(np.sqrt(chdtri(len(result.feature_names), 1 - level)))
    flagged, points = result.distances > cutoff, (result.distances, result.influence)
    x, y = quadrants(ax := draw.axes(ax), points, (cutoff, None), two_parts(flagged))
    draw.name_axes(ax, "Robust distance", "Influence on the eigenvectors")
    draw.label_rows(ax, x, y, flagged, result.influence, result.index, labels)
    return ax


@takes_pipeline
def influence_surface(
    model: Any,
    what: Literal["eigenvalue", "eigenvector"] = "eigenvalue",
    *,
    components: tuple[int, int] = (0, 1),
    group: int = 0,
    reach: float = 5.0,
    ax: Axes | None = None,
) -> Axes:
    """The influence on the first of two components, over the plane that they span.

    ``model`` is as in :func:`robpp.influence.influence_function`, and ``group`` a position. The
    plane reaches ``reach`` standard deviations. On a 3D ``ax`` it is a surface, or else contours.

    Parameters
    ----------
    model : fitted estimator, or PursuitTheory, MMTheory or CommonTheory
    what : {"eigenvalue", "eigenvector"}, default "eigenvalue"
    components : pair of int, default (0, 1)
        Counted from 0.
    group : int, default 0
    reach : float, default 5.0
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    parameters.choice("what", what, ("eigenvalue", "eigenvector"))
    theory = theory_of(model)
    j, m = (draw.component(index, theory._kept) for index in components)
    if not 0 <= group < len(theory._variances):
        raise ValueError(f"there is no group {group}; they are counted from 0")
    spreads = np.sqrt(theory._variances[group, [j, m]])
    x, y = np.meshgrid(*(np.linspace(-reach, reach, 101) * spread for spread in spreads))
    rows = np.c_[x.ravel(), y.ravel()] @ theory._components[[j, m]] + theory._centers[group]
    heights = []
    for block in np.array_split(rows, 101):
        found = theory._influence(block, group)
        if what == "eigenvalue":
            heights.append(found.eigenvalues.reshape(len(block), -1, theory._kept)[:, group, j])
        else:
            heights.append(np.linalg.norm(found.eigenvectors[:, j], axis=1))
    z = np.array(heights)
    if np.isnan(z).any():
        raise ValueError("the eigenvectors have no influence function here; see the warning")
    ax, top = draw.axes(ax), np.abs(z).max()
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
    label = f"Influence on {what} {j + 1}"
    if hasattr(ax, "plot_surface"):
        ax.plot_surface(x, y, z, **style)
        ax.set(zlabel=label)
    else:
        ax.figure.colorbar(ax.contourf(x, y, z, 20, **style), ax=ax, label=label)
    ax.set(xlabel=f"Score on PC{j + 1}", ylabel=f"Score on PC{m + 1}")
    return ax
