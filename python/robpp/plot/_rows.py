"""A fit's view of some rows, whichever kind of fit it is."""

import copy
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from robpp._common import CommonPCA
from robpp._components import ComponentsEstimator
from robpp._detector import OutlierDetector
from robpp._input import grouping
from robpp._input.frames import library_of
from robpp._pls import RobustPLS
from robpp._results.diagnostics import Diagnostics
from robpp._types import Bools, Data, Floats
from robpp.plot import _drawing as draw


def fitted(model: Any) -> Any:
    if isinstance(model, _Latent):
        return model.pls._range
    if isinstance(model, RobustPLS):
        check_is_fitted(model)
        return model._range
    if not isinstance(model, ComponentsEstimator | OutlierDetector):
        raise TypeError(f"expected a fitted robpp PCA as the model, got {type(model).__name__}")
    check_is_fitted(model)
    return model.estimator_ if isinstance(model, OutlierDetector) else model


class _Latent:
    """A calibration's own components, under the names that a PCA has for its."""

    def __init__(self, pls: Any) -> None:
        self.pls, self.n_components_, self._feature_names = (
            pls,
            pls.n_components_,
            pls._feature_names,
        )
        self.center_, self.feature_scale_ = pls.center_, pls.feature_scale_
        self.components_, self.transform = pls.x_loadings_.T, pls.transform
        self.explained_variance_ = pls._fitted.attribute("_score_variances")
        self.explained_variance_ratio_ = pls._x_shares


def with_components(model: Any) -> Any:
    """As ``fitted``, but a calibration shows its components and not the axes of its range."""
    found = fitted(model)
    return _Latent(model) if isinstance(model, RobustPLS) else found


def diagnostics(model: Any, X: Data, groups: Data, level: float) -> Diagnostics:
    if library_of(getattr(model, "iml", X)) == "dask":
        raise TypeError("a plot needs its rows in memory; pass a computed sample of the Dask data")
    if isinstance(model, Diagnostics):
        return model if groups is None else _with_groups(copy.copy(model), groups)
    model = fitted(model)
    if X is None or (isinstance(model, CommonPCA) and groups is None):
        raise TypeError(
            "the rows are missing; pass the rows to plot as X, and for a CommonPCA their groups"
        )
    if isinstance(model, CommonPCA):
        return model.diagnose(X, groups, level)
    found: Diagnostics = model.diagnose(X, level)
    return found if groups is None else _with_groups(found, groups)


def subgroup_labels(found: Diagnostics) -> Any:
    if (labels := found.subgroup) is None:
        raise TypeError(
            "this fit has not looked for subgroups; fit a RobustPCA, SparseRobustPCA or CellwisePCA"
        )
    return labels


def _with_groups(found: Diagnostics, groups: Data) -> Diagnostics:
    if isinstance(groups, str) and groups == "subgroups":
        labels = subgroup_labels(found)
        names = [
            "main",
            *(f"subgroup {label + 1}" for label in range(labels.max(initial=0))),
            "outlier",
        ]
        groups = np.array(names)[labels]
    has_tuples = isinstance(groups, list) and any(isinstance(label, tuple) for label in groups)
    found.groups = np.fromiter(groups, dtype=object) if has_tuples else np.asarray(groups)
    if found.groups.shape != found.iml.shape:
        raise ValueError(f"expected {len(found.iml)} group labels, one for each row")
    return found


def by_group(found: Diagnostics) -> dict[str, tuple[Bools, str, str]]:
    """Each group's rows, colour and marker, in the order of ``groups_`` in every plot."""
    labels = found.groups.tolist()
    groups = grouping.distinct(labels)
    codes = grouping.encode(labels, groups)
    return {
        str(group): (codes == code, *draw.group_style(code, len(groups)))
        for code, group in enumerate(groups)
    }


def scores_of(model: Any, X: Data, groups: Data = None) -> Floats:
    """Not whitened, and with sentinels at a finite distance."""
    scores = model.transform(X, groups) if isinstance(model, CommonPCA) else model.transform(X)
    spreads = np.sqrt(pooled_variances(model))
    scores = np.asarray(scores)
    if getattr(model, "_whitened", False):
        scores = np.clip(scores, -1e6, 1e6) * spreads
    return np.asarray(np.clip(scores, -1e6 * spreads[0], 1e6 * spreads[0]))


def pooled_variances(model: Any) -> Floats:
    """Of the scores."""
    if hasattr(model, "score_covariance_"):
        return np.asarray(np.diag(model.score_covariance_))
    variances = np.atleast_2d(model.explained_variance_)
    return np.asarray(np.average(variances, 0, getattr(model, "group_sizes_", None)))


def component_name(model: Any, index: int) -> str:
    shares = getattr(model, "explained_variance_ratio_", None)
    name = "Component " if isinstance(model, _Latent) else "PC"
    return f"{name}{index + 1}" + ("" if shares is None else f" ({shares[index]:.1%})")
