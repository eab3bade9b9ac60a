"""What sparse components give up."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, PercentFormatter
from sklearn.base import clone

from robpp._sparse import SparseRobustPCA
from robpp._types import Data
from robpp.plot import _drawing as draw
from robpp.plot import _rows
from robpp.plot._pipelines import takes_pipeline


@takes_pipeline
def sparsity(
    model: Any, X: Data, *, counts: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """The share of the variance that the components explain, against their nonzero loadings.

    Parameters
    ----------
    model : SparseRobustPCA
        It is marked at its mean count, and a copy is fitted for each of the ``counts``.
    X : table of shape (n, p)
        The fitted rows.
    counts : sequence of int or None, default None
        By default up to 12, from one to all columns.
    ax : Axes or None

    Returns
    -------
    Axes
    """
    if not isinstance(model := _rows.fitted(model), SparseRobustPCA):
        raise TypeError(f"expected a SparseRobustPCA as the model, got {type(model).__name__}")
    rows, p = model._read(X).values, model.n_features_in_
    tried = sorted(
        set(np.geomspace(1, p, 12).round().astype(int).tolist() if counts is None else counts)
    )
    other = clone(model).set_params(n_components=model.n_components_)

    def share(count: int) -> float:
        # The model's own fit has given them.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return float(
                other.set_params(n_nonzero=count).fit(rows).explained_variance_ratio_.sum()
            )

    ax, shares = draw.axes(ax), {count: share(count) for count in {*tried, p}}
    point = model.n_nonzero_.mean(), model.explained_variance_ratio_.sum()
    (curve,) = ax.plot(tried, [shares[count] for count in tried], "o-", ms=4, c=draw.BLUE)
    handles = {
        "same count in each": curve,
        "this fit": ax.plot(*point, "D", color=draw.RED)[0],
        "dense": ax.axhline(shares[p], color=draw.GREY, linestyle="--", linewidth=1),
    }
    ax.set(xscale="log", xlabel="Nonzero loadings of a component", ylim=(0, None))
    ax.set_ylabel("Share of the variance")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("{x:g}" if p < 20 else NullFormatter())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    draw.legend(ax, handles)
    return ax
