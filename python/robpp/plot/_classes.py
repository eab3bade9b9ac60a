"""Plots of class models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from robpp._input import grouping
from robpp._input.targets import read_classes
from robpp._running.reports import shown
from robpp._simca import RobustSIMCA
from robpp._types import Data
from robpp.plot import _drawing as draw
from robpp.plot._outliers import quadrants
from robpp.plot._pipelines import takes_pipeline


def _places(model: RobustSIMCA, classes: Sequence[Any] | None) -> list[int]:
    known = model._class_labels
    pair = known[:2] if classes is None else list(classes)
    if len(pair) != 2:
        raise ValueError(
            "a Coomans plot compares two classes; for one, use outlier_map(model.estimators_[0], X)"
        )
    if unknown := [label for label in pair if label not in known]:
        raise ValueError(f"there is no class {shown(unknown[0])}; the fit has {known}")
    return [known.index(label) for label in pair]


@takes_pipeline
def coomans(
    model: Any,
    X: Data,
    y: Data = None,
    *,
    classes: Sequence[Any] | None = None,
    labels: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """Each row's distance from one class against that from another, as multiples of their limits.

    A class accepts the rows on the near side of its line. So the rows at the lower left belong to
    both, and those at the upper right to neither.

    Parameters
    ----------
    model : fitted RobustSIMCA, or a pipeline that ends in one
    X : table of shape (n, p)
    y : labels of shape (n,) or None, default None
        They colour the rows; by default the predicted classes do.
    classes : pair of labels or None, default None
        The two classes; by default the first two.
    labels : int, default 10
        How many of the rows that no class accepts get their label.
    ax : Axes or None, default None
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    if not isinstance(model, RobustSIMCA):
        raise TypeError(f"expected a fitted RobustSIMCA as the model, got {type(model).__name__}")
    check_is_fitted(model)
    places, table = _places(model, classes), model._read(X, in_place=True)
    accepted = model.accepts(X)
    ratios = []
    for place in places:
        # Each of the two distances takes half of the risk.
        extremity = (
            model.estimators_[place]._diagnose(table, float(np.sqrt(model._level)))._extremity
        )
        # The cut-offs of few rows are a little wider than the p-values, which decide.
        ratios.append(
            np.where(accepted[:, place], np.minimum(extremity, 1), np.maximum(extremity, 1))
        )
    given = list(model.predict(X)) if y is None else read_classes(y, table)
    names = grouping.distinct(given)
    codes = grouping.encode(given, names)
    parts = {
        str(name): (codes == code, *draw.group_style(code, len(names)))
        for code, name in enumerate(names)
    }
    ax = draw.axes(ax)
    x, y = quadrants(ax, (ratios[0], ratios[1]), (1.0, 1.0), parts)
    across, up = (f"Distance from {model.classes_[place]} / limit" for place in places)
    draw.name_axes(ax, across, up)
    draw.label_rows(ax, x, y, accepted.sum(axis=1) == 0, np.minimum(x, y), table.index, labels)
    return ax
