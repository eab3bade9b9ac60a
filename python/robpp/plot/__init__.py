"""Plots, with matplotlib. Each takes ``ax`` (by default a new figure) and returns the axes.

``model`` is a fitted PCA, an ``OutlierDetector``, a pipeline that has one, or a ``CommonPCA``; with
the last, pass ``groups``. ``groups="subgroups"`` colours the rows by the subgroups that a fit has
found. ``labels`` is how many of the most outlying rows get their index label.
The plots of a calibration take a ``RobustPLS``, and ``coomans`` takes a ``RobustSIMCA``.
Components count from 0. Legends stand above the axes, so give a title ``pad=20``.

More than 20,000 points are shaded by their density. If far rows would crush the rest, an axis turns
logarithmic in a shaded band. Codes such as 1e30 are drawn at a million times the regular rows'
size.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("robpp.plot needs matplotlib: pip install matplotlib") from error

from robpp.plot._calibration import coefficients, predictions, regression_outlier_map, rmsecv, vip
from robpp.plot._cells import cell_map
from robpp.plot._classes import coomans
from robpp.plot._components import biplot, loadings, score_boxplots, scores, scree
from robpp.plot._inference import (
    angle_histogram,
    bootstrap_intervals,
    influence_distance,
    influence_surface,
    loading_histogram,
)
from robpp.plot._monitoring import control_chart
from robpp.plot._outliers import contributions, distance_distance, iml_imb, outlier_map
from robpp.plot._sparse import sparsity
from robpp.plot._subgroups import subgroups

__all__ = [
    "angle_histogram",
    "biplot",
    "bootstrap_intervals",
    "cell_map",
    "coefficients",
    "contributions",
    "control_chart",
    "coomans",
    "distance_distance",
    "iml_imb",
    "influence_distance",
    "influence_surface",
    "loading_histogram",
    "loadings",
    "outlier_map",
    "predictions",
    "regression_outlier_map",
    "rmsecv",
    "score_boxplots",
    "scores",
    "scree",
    "sparsity",
    "subgroups",
    "vip",
]
