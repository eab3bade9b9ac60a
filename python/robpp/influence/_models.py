"""The theory of a fitted model, or the reason why it has none."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from robpp._common import CommonPCA
from robpp._input import grouping
from robpp._projection_pursuit import ProjectionPursuitPCA
from robpp._running import parameters
from robpp._running.reports import warn
from robpp._scatter_pca import ScatterPCA
from robpp._types import Data
from robpp.influence import _laws
from robpp.influence._base import Influence, Theory, TheoryWarning, Uncertainty
from robpp.influence._biweight import RescaledLaw
from robpp.influence._theories import CommonTheory, MMTheory, PursuitTheory

#: In radians: an axis that is less certain than this is beyond a first-order theory.
_LOOSE_AXIS = 0.35


def theory_of(model: Any) -> Theory:
    if isinstance(model, Theory):
        return model
    if not isinstance(model, ProjectionPursuitPCA | ScatterPCA | CommonPCA):
        raise TypeError(
            f"the theory does not cover {type(model).__name__}; it covers ProjectionPursuitPCA, "
            "ScatterPCA and CommonPCA. ScatterPCA also has a bootstrap"
        )
    check_is_fitted(model)
    if (model.feature_scale_ != 1).any():
        raise ValueError(
            "the theory does not cover standardize=True, whose scales are estimated; "
            "scale the columns by known values before the fit"
        )
    if not (model.explained_variance_ > 0).all():
        raise ValueError("the theory does not hold with a variance of zero; lower n_components")
    if isinstance(model, ScatterPCA):
        return _of_scatter(model)
    method = model._method
    if method.get("method") != "plugin" and method["search"] == "observations":
        message = "the search through the observations stops short of the maximum that the theory"
        warn(f"{message} is about, so it varies more; use search='refined'", TheoryWarning)
    if isinstance(model, ProjectionPursuitPCA):
        variances = model.explained_variance_
        return PursuitTheory(variances, model.components_, model.center_, scale=method["scale"])
    return CommonTheory(
        model.explained_variance_,
        model.components_,
        model.centers_,
        model.group_sizes_,
        estimator=model.estimators_[0] if model.estimators_ else None,
        reweight=model.weights_ is not None,
        **{key: method[key] for key in ("method", "scale", "criterion", "weight")},
    )


def _of_scatter(model: ScatterPCA) -> Theory:
    """The components that the model did not keep come from its scatter matrix."""
    values, vectors = np.linalg.eigh(model.estimator_.covariance_)
    if values[0] <= 1e-14 * values[-1] and model.n_components_ < len(values):
        raise ValueError(
            "the theory does not hold for a singular scatter matrix; "
            "drop constant or dependent columns"
        )
    k, variances, components = model.n_components_, values[::-1], vectors.T[::-1]
    variances = variances * model.explained_variance_[0] / variances[0]
    variances[:k], components[:k] = model.explained_variance_, model.components_
    theory = MMTheory(variances, components, model.center_, estimator=model.estimator_)
    if theory._biweight:
        rescaled = RescaledLaw(theory._biweight)
        theory._law = _laws.plugin(theory._variances, theory._shares, rescaled)
    theory._kept = k
    return theory


def influence_function(model: Any, X: Data, groups: Data = None) -> Influence:
    """The change of the eigenvalues and eigenvectors per unit of mass added at each row of ``X``.

    Parameters
    ----------
    model : fitted estimator, or PursuitTheory, MMTheory or CommonTheory
    X : array-like of shape (n, p)
    groups : array-like of shape (n,), optional
        For common components, the group that each row is added to: labels for a fitted model,
        and numbers from 0 (or one for all rows) for a theory.

    Returns
    -------
    Influence
    """
    theory = theory_of(model)
    if not isinstance(model, Theory):
        table = model._read(X)
        X = table.values
        if isinstance(model, CommonPCA):
            groups = grouping.encode(grouping.read_labels(groups, table), model.groups_)
    return theory._influence(X, groups)


def asymptotic_variances(model: Any) -> Uncertainty:
    """The limits of n times the variances, with n the rows of all groups together.

    Parameters
    ----------
    model : fitted estimator, or PursuitTheory, MMTheory or CommonTheory

    Returns
    -------
    Uncertainty
    """
    theory = theory_of(model)
    errors = theory._errors(theory._turn_variances(), 1)
    shape = None if errors.shape_eigenvalues is None else errors.shape_eigenvalues**2
    return Uncertainty(errors.eigenvalues**2, errors.loadings**2, shape)


def standard_errors(model: Any, n_samples: int | None = None) -> Uncertainty:
    """Standard errors of the variances and the loadings, for normal data without outliers.

    ``n_samples`` is by default that of the fit. Where the theory does not hold, this raises an
    error or a :class:`TheoryWarning` that says why.

    Parameters
    ----------
    model : fitted estimator, or PursuitTheory, MMTheory or CommonTheory
    n_samples : int or None, default None

    Returns
    -------
    Uncertainty

    References
    ----------
    Kim and Pollard (1990). Cube root asymptotics. The Annals of Statistics 18.
    """
    theory = theory_of(model)
    n = getattr(model, "n_samples_", None) if n_samples is None else n_samples
    n = parameters.integer("n_samples", n, 2)
    turns = theory._law.in_a_sample(theory._turn_variances(), n)
    for j, m in np.argwhere(np.triu(turns)[: theory._kept] > n * _LOOSE_AXIS**2)[:1]:
        warn(
            f"the eigenvalues of components {j + 1} and {m + 1} are too nearly tied for {n} rows "
            "to tell their axes apart, so their standard errors are unreliable; "
            "interpret the plane of the two, and not each axis",
            TheoryWarning,
        )
    errors = theory._errors(turns, n)
    if not theory._law.is_jagged:
        return errors
    # An axis that turns towards a wider one gains their gap times the square of the angle.
    gaps = np.maximum(theory._variances[:, :, None] - theory._variances[:, None, :], 0)
    gains = np.linalg.norm(gaps * np.nan_to_num(turns) / n, axis=1)
    eigenvalues = np.hypot(errors.eigenvalues, np.sqrt(2) * theory._ungrouped(gains))
    return replace(errors, eigenvalues=eigenvalues)
